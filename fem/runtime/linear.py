"""Conjugate gradients under PETSc, stopped on the error in the energy.

A factorization's answers are held to the same rule, and improved by it if they fall short.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI  # noqa: F401  (PETSc's wheel finds the MPI library only once it is loaded)
from petsc4py import PETSc
from scipy.sparse import csr_matrix

from fem.runtime.parallel import total
from fem.runtime.stopping import ASSUMED_FLOOR, LEAST_ENERGY, Progress
from fem.runtime.types import KSP, PC, Comm, Mat, Vec
from moduli.errors import Array, InputError, SolverError

_SPARE = "mat_mumps_icntl_14"  # per cent of spare workspace, which costs nothing until it is used
_OUT_OF_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
# On a few ranks, nested dissection (5) takes longer to find than it saves over least fill (2).
_ORDERING, _DISSECT_FROM_RANKS = "mat_mumps_icntl_7", 5
# MUMPS's plain Cholesky updates by GEMMT, which OpenBLAS runs a column at a time. Its block
# low-rank form uses GEMM, up to three times as fast. The scaled blocks drop only round-off.
_IN_BLOCKS = {"mat_mumps_icntl_35": 2, "mat_mumps_icntl_8": 1, "mat_mumps_cntl_7": 1e-16}
_LARGE = 100_000  # unknowns
_NO_MEMORY = 55  # PETSc's error code
_OUT_OF_ITERATIONS = -3  # PETSc's reason for stopping, whose name changes between releases
MAX_INDEX = int(np.iinfo(PETSc.IntType).max)
DIRECT = {
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    _SPARE: 100,
    "ksp_max_it": 25,
}
DIRECT_IN_3D = DIRECT | _IN_BLOCKS | {_ORDERING: 5}
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", _SPARE: 100}
LU_IN_3D = LU | {_ORDERING: 5}
# For a symmetric matrix of any sign, with MUMPS's own scaling.
SYMMETRIC_IN_BLOCKS = {"pc_type": "cholesky", "mat_mumps_icntl_35": 2, "mat_mumps_cntl_7": 1e-16}
UNSCALED = {
    "mat_mumps_icntl_8": 0,
    "mat_mumps_icntl_12": 1,
    "mat_mumps_cntl_1": 1e-5,
}  # the caller scales
AMG = {"pc_type": "gamg", "pc_gamg_threshold": 0.01, "ksp_max_it": 1000}
# Gauss-Seidel at the element's own degree, over a coarse level of degree 1. Across ranks PETSc's
# sweep is block Jacobi, which can overshoot and make the cycle indefinite. Chebyshev's step is
# scaled by the largest eigenvalue, so it does not.
TWO_LEVELS = {
    "pc_type": "mg",
    "pc_mg_levels": 2,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_esteig_ksp_type": "cg",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "mg_coarse_ksp_type": "preonly",
    "ksp_max_it": 1000,
}
TWO_LEVEL_FLOOR = 1e-4  # in trials, the least eigenvalue stays above 0.5 - nu on any ranks
_prefixes = itertools.count()
Levels = Callable[[PC, Mat], Mapping[str, Any]]  # of the preconditioner and the matrix


@dataclass
class Krylov:
    """Minimizes energies `start - 2 b.x + x.K.x`, and remembers how that went."""

    ksp: KSP
    floor: float  # under the eigenvalues of the preconditioned operator
    tolerance: float
    factorized: bool
    iterations: int = 0
    converged: bool = True
    broke_down: bool = False  # it stopped short for a reason that more iterations would not cure

    def minimize(self, b: Vec, x: Vec, start: float) -> None:
        """Solve K x = b until the energy's relative error is under the tolerance.

        The rule is that of `stopping`. With no `start`, the error is relative to the work b.x.
        """
        progress, met = Progress(start), False

        def test(ksp: KSP, step: int, norm: float) -> int:
            nonlocal met
            if not np.isfinite(norm):
                return ksp.ConvergedReason.DIVERGED_NANORINF
            progress.record(norm**2)
            if step and not start:
                progress.energy = b.dot(x)
            # The energy only falls, so it is measured only when the last value would do.
            elif step and progress.error(self.floor) <= self.tolerance * progress.energy:
                progress.energy = max(start - b.dot(x), LEAST_ENERGY * start)
            met = progress.meets(self.tolerance, self.floor)
            return ksp.ConvergedReason.CONVERGED_RTOL if met else 0

        x.zeroEntries()
        if b.norm() > 0:
            self.ksp.setConvergenceTest(test)
            self.ksp.solve(b, x)
            self.ksp.setConvergenceTest(None)
            self.iterations = max(self.iterations, self.ksp.getIterationNumber())
            reason = self.ksp.getConvergedReason()
            exact = reason > 0 and self.ksp.getResidualNorm() == 0 and progress.harmonic > 0
            if not (met or exact):
                self.converged = False
                self.broke_down |= reason != _OUT_OF_ITERATIONS

    def solve(self, loads: Array, starts: Array | None = None) -> Array:
        """This rank's rows of the solutions, from its rows of `loads`, both [row, load].

        `starts` are the energies with no fluctuation. Without them the factorization is taken at
        its word: enough where any answer is admissible.
        """
        matrix = self.ksp.getOperators()[0]
        comm = self.ksp.comm.tompi4py()
        mine = np.asfortranarray(loads)
        solved, unsettled = np.zeros_like(mine), np.arange(mine.shape[1])
        x, b = matrix.createVecs()
        with destroying(x, b):
            if self.factorized:
                solved = self._by_factor(mine)
            if self.factorized and starts is not None and self.ksp.getTolerances()[3]:
                residual = mine.copy(order="F")
                for column in unsettled:
                    x.array[:] = solved[:, column]
                    matrix.mult(x, b)
                    residual[:, column] -= b.array_r
                sums = np.array([residual * self._by_factor(residual), mine * solved]).sum(axis=1)
                error, work = total(comm, sums)
                energy = np.maximum(starts - work, LEAST_ENERGY * starts)
                unsettled = unsettled[~(np.abs(error) / self.floor <= self.tolerance * energy)]
                self.iterations = max(self.iterations, 1)
            for column in unsettled if starts is not None else ():
                b.array[:] = mine[:, column]
                self.minimize(b, x, np.asarray(starts)[column])
                solved[:, column] = x.array_r
        return solved

    def _by_factor(self, columns: Array) -> Array:
        """All columns in one sweep through the factor."""
        matrix = self.ksp.getOperators()[0]
        sizes = matrix.getSizes()[0], (PETSc.DECIDE, columns.shape[1])
        given, found = (PETSc.Mat().createDense(sizes, comm=matrix.comm) for _ in range(2))
        with destroying(given, found):
            for dense in (given, found):
                dense.setUp()
                dense.assemble()
            given.getDenseArray()[...] = columns
            self.ksp.pc.getFactorMatrix().matSolve(given, found)
            return np.array(found.getDenseArray(), order="F")


def check_countable(unknowns: int, entries_on_a_rank: float) -> None:
    """PETSc numbers the unknowns of all ranks, and the matrix entries of each."""
    if max(unknowns, entries_on_a_rank) > MAX_INDEX:
        raise SolverError(
            f"The matrix of this job's {unknowns:,} unknowns has more entries than the integers of "
            "this PETSc can count. Use a coarser cell, more ranks, or a PETSc built with 64-bit "
            "indices."
        )


def from_rows(comm: Comm, rows: csr_matrix, owned_columns: int, block: int = 1) -> Mat:
    """The PETSc matrix with the rows of that SciPy matrix on this rank."""
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = (rows.shape[0], None), (owned_columns, None)
    return PETSc.Mat().createAIJ(sizes, block, csr=csr, comm=comm)


@contextmanager
def destroying(*handles: Mat | Vec | KSP) -> Iterator[None]:
    """Destroy PETSc objects at the end. Left to Python's collector, they would pile up."""
    try:
        yield
    finally:
        for handle in handles:
            handle.destroy()


@contextmanager
def krylov(
    matrix: Mat,
    options: Mapping[str, Any],
    tolerance: float,
    levels: Levels | None = None,
    definite: bool = True,
) -> Iterator[Krylov]:
    """A solver that is set up for `matrix`, which it destroys at the end.

    `levels` gives a multigrid preconditioner its coarse level, and returns options for that.
    """
    matrix.setOption(PETSc.Mat.Option.SPD if definite else PETSc.Mat.Option.SYMMETRIC, True)
    if matrix.size[0] > _LARGE:
        options = {**_IN_BLOCKS, **options}
    with destroying(matrix), solver(matrix, {"ksp_type": "cg", **options}, levels, _as_cg) as ksp:
        if (status := mumps_status(ksp)) < 0:
            raise SolverError(
                f"The factorization failed (MUMPS status {status}): memory ran out, or the "
                "contrast is past what double precision can hold. Use a coarser cell, or a void in "
                "place of a very soft phase."
            )
        if is_factorized(ksp):
            yield Krylov(ksp, 1e-2, tolerance, factorized=True)
        else:
            yield Krylov(ksp, TWO_LEVEL_FLOOR if levels else ASSUMED_FLOOR, tolerance, False)


def _as_cg(ksp: KSP) -> None:
    if ksp.getType() not in ("cg", "pipecg", "groppcg", "fcg"):
        raise InputError("ksp_type must be a kind of CG: the stopping rule relies on it.")
    ksp.setNormType(ksp.NormType.NATURAL)


@contextmanager
def solver(
    matrix: Mat,
    options: Mapping[str, Any],
    levels: Levels | None = None,
    adjust: Callable[[KSP], None] | None = None,
) -> Iterator[KSP]:
    """A KSP that is set up for `matrix`. Whether a factorization worked is its `mumps_status`.

    `adjust` sees the KSP once it has read its options.
    """
    dissects = matrix.size[0] > _LARGE and matrix.comm.size >= _DISSECT_FROM_RANKS
    options = {_ORDERING: 5 if dissects else 2, **options}
    # On several ranks MUMPS can underestimate its workspace by far. Then it gets more.
    attempts: tuple[dict[str, int], ...] = ({}, {_SPARE: 1000}, {_SPARE: 10_000})
    for more in attempts:
        with _private_ksp(matrix, {**options, **more}, levels, adjust) as ksp:
            if more is attempts[-1] or mumps_status(ksp) not in _OUT_OF_WORKSPACE:
                yield ksp
                return


def is_factorized(ksp: KSP) -> bool:
    return ksp.pc.getType() in ("cholesky", "lu")


def mumps_status(ksp: KSP) -> int:
    """Negative if MUMPS was to factorize, and failed."""
    by_mumps = is_factorized(ksp) and ksp.pc.getFactorSolverType() == "mumps"
    return ksp.pc.getFactorMatrix().getMumpsInfog(1) if by_mumps else 0


@contextmanager
def _lean_products() -> Iterator[None]:
    """Drop the workspace of multigrid's matrix products: a quarter of a parallel solve's memory.

    Products read no prefix, so the option is global while the context lasts.
    """
    database, name = PETSc.Options(), "mat_product_clear"
    is_ours = name not in database
    if is_ours:
        database[name] = True
    try:
        yield
    finally:
        if is_ours:
            del database[name]


@contextmanager
def _private_ksp(
    matrix: Mat,
    options: Mapping[str, Any],
    levels: Levels | None,
    adjust: Callable[[KSP], None] | None,
) -> Iterator[KSP]:
    """A KSP that is set up, and whose options neither see nor disturb the caller's own."""
    prefix = f"exactcell{next(_prefixes)}_"
    database = PETSc.Options(prefix)
    ksp = PETSc.KSP().create(matrix.comm)
    try:
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(matrix)
        if levels is not None:
            with _lean_products():
                options = {**levels(ksp.pc, matrix), **options}
        for key, value in options.items():
            database[key] = value
        try:
            ksp.setFromOptions()
            if adjust is not None:
                adjust(ksp)
            with _lean_products():
                ksp.setUp()
        except PETSc.Error as error:
            if error.ierr == _NO_MEMORY:
                raise MemoryError from None
            lines = [line for line in str(error).splitlines() if " at " not in line]
            raise SolverError(
                f"PETSc could not set up its solver. Check petsc_options. ({' '.join(lines[:3])})"
            ) from None
        yield ksp
    finally:
        ksp.destroy()
        for key in options:
            del database[key]
