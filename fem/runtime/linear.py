"""Conjugate gradients under PETSc, stopped on the error in the energy.

Every assembled path uses them: with a Cholesky factor as the preconditioner they take one step,
which checks the factorization as well.
"""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

# isort: split
from petsc4py import PETSc
from scipy import sparse

from moduli.errors import Array, InputError, SolverError

_SPARE = "mat_mumps_icntl_14"  # per cent of spare workspace, which costs nothing until it is used
_OUT_OF_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
_NO_MEMORY = 55  # PETSc's error code
MAX_INDEX = int(np.iinfo(PETSc.IntType).max)
# On plane meshes, nested dissection takes longer to find than it saves over minimum degree (6).
DIRECT = {
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_7": 6,
    _SPARE: 100,
    "ksp_max_it": 25,
}
AMG = {"pc_type": "gamg", "pc_gamg_threshold": 0.01, "ksp_max_it": 1000}
# Where no floor under the preconditioned spectrum can be proved, this share of its bulk is used.
ASSUMED_FLOOR = 1e-6
_prefixes = itertools.count()


def distributed_matrix(comm: Any, rows: sparse.csr_matrix) -> Any:
    """The PETSc matrix of which this rank gives these rows."""
    sizes = (rows.shape[0], None), (PETSc.DECIDE, rows.shape[1])
    structure = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType)
    return PETSc.Mat().createAIJ(sizes, csr=(*structure, rows.data.astype(float)), comm=comm)


@dataclass
class Krylov:
    """Minimizes energies `start - 2 b.x + x.K.x`, and remembers how that went."""

    ksp: Any
    floor: float  # under the eigenvalues of the preconditioned operator
    tolerance: float
    iterations: int = 0
    converged: bool = True

    def minimize(self, b: Any, x: Any, start: float) -> None:
        """Solve K x = b until the energy's relative error is under the tolerance.

        That error is at most 1 / (floor * sum of 1 / r.z over all steps), a bound of Gauss-Radau
        type (Meurant and Tichy) which holds however slowly the iteration goes.
        """
        harmonic, energy, met = 0.0, start, False

        def test(ksp: Any, step: int, norm: float) -> int:
            nonlocal harmonic, energy, met
            if not np.isfinite(norm):
                return ksp.ConvergedReason.DIVERGED_NANORINF
            harmonic += 1 / max(norm**2, 1e-300)
            error = 1 / (self.floor * harmonic)
            # The energy only falls, so it is measured only when the last value would do.
            if step and error <= self.tolerance * energy:
                energy = max(start - b.dot(x), 1e-14 * start)
            met = error <= self.tolerance * (energy - error)
            return ksp.ConvergedReason.CONVERGED_RTOL if met else 0

        x.zeroEntries()
        if b.norm() > 0:
            self.ksp.setConvergenceTest(test)
            self.ksp.solve(b, x)
            self.ksp.setConvergenceTest(None)
            self.iterations = max(self.iterations, self.ksp.getIterationNumber())
            exact = self.ksp.getConvergedReason() > 0 and self.ksp.getResidualNorm() == 0 < harmonic
            self.converged &= met or exact

    def solve(self, loads: Array, starts: Array | None = None) -> Array:
        """Solutions for columns that every rank holds. With no `starts`, one application of the
        preconditioner: enough where it is a factorization, and any answer is admissible."""
        x, b = self.ksp.getOperators()[0].createVecs()
        comm, mine = self.ksp.comm.tompi4py(), slice(*x.getOwnershipRange())
        solutions, counts = np.zeros(loads.shape[::-1]), np.diff(x.getOwnershipRanges())
        try:
            for column, solution in enumerate(solutions):
                b.array[:] = loads[mine, column]
                if starts is None:
                    self.ksp.pc.apply(b, x)
                else:
                    self.minimize(b, x, starts[column])
                comm.Allgatherv(x.array_r, (solution, counts, MPI.DOUBLE))
        finally:
            x.destroy()
            b.destroy()
        return solutions.T


@contextmanager
def krylov(
    matrix: Any,
    options: Mapping[str, Any],
    tolerance: float,
    floor: float = ASSUMED_FLOOR,
    preconditioner: Any = None,
) -> Iterator[Krylov]:
    """A solver for `matrix`, which it destroys at the end."""
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    try:
        # On several ranks MUMPS can underestimate its workspace by far. Then it gets more.
        for more in ({}, {_SPARE: 1000}, {_SPARE: 10_000}):
            with _private_ksp(matrix, {**options, **more}, preconditioner) as ksp:
                factorized = ksp.pc.getType() in ("cholesky", "lu")
                status = _mumps_status(ksp) if factorized else 0
                if status >= 0:
                    yield Krylov(ksp, 1e-2 if factorized else floor, tolerance)
                    return
            if status not in _OUT_OF_WORKSPACE:
                break
        raise SolverError(
            f"The factorization failed (MUMPS status {status}): memory ran out, or the contrast is "
            "past what double precision can hold. Use a coarser cell, or a void in place of a "
            "very soft phase."
        )
    finally:
        matrix.destroy()


def _mumps_status(ksp: Any) -> int:
    by_mumps = ksp.pc.getFactorSolverType() == "mumps"
    return ksp.pc.getFactorMatrix().getMumpsInfog(1) if by_mumps else 0


@contextmanager
def _private_ksp(matrix: Any, options: Mapping[str, Any], preconditioner: Any) -> Iterator[Any]:
    """A KSP that is set up, and whose options neither see nor disturb the caller's own."""
    prefix = f"exactcell{next(_prefixes)}_"
    database, ksp = PETSc.Options(prefix), PETSc.KSP().create(matrix.comm)
    try:
        for key, value in options.items():
            database[key] = value
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(matrix)
        ksp.setType("cg")
        if preconditioner is not None:
            ksp.pc.setType("python")
            ksp.pc.setPythonContext(preconditioner)
        try:
            ksp.setFromOptions()
            if ksp.getType() not in ("cg", "pipecg", "groppcg", "fcg"):
                raise InputError("ksp_type must be a kind of CG: the stopping rule relies on it.")
            ksp.setNormType(ksp.NormType.NATURAL)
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
