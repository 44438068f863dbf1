"""Solve a caller's forms: one matrix, any number of loads, and a check on what came out."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import dolfinx.fem
import numpy as np

from fem.assembled import node_map
from fem.assembled.own_forms import forms
from fem.assembled.own_forms.constraint import Ties
from fem.assembled.own_forms.free_constants import FreeConstants, Survey, surveyed
from fem.runtime import compat, linear
from fem.runtime.linear import PETSc, destroying
from fem.runtime.parallel import anywhere, total
from fem.runtime.types import KSP, Function, Mat, UflForm
from moduli.errors import Array, InputError, SolverError

# Shares of a load, and relative errors of a solution: one that is told of, and one that is refused.
_IMBALANCE = 1e-4, 0.1
_ERROR = 1e-6, 0.1
_UNSEEN = 10  # in trials, a flux erred by so many times a correction, which misses assembly's share
_ITERATIVE = {"ksp_type": "gmres", "ksp_rtol": 1e-10, "ksp_max_it": 1000}
_SINGULAR_STATUS = (-6, -10)  # of MUMPS
_SINGULAR = (
    "The forms do not determine the solution. They leave more than constants free, such as the "
    "rotation of a loose part or a pressure of too high a degree, or their coefficients span more "
    "than double precision can hold. Hold what is free by a Dirichlet condition, or leave it out."
)


def solve(
    ties: Ties, a: UflForm, loads: Sequence[UflForm], options: Mapping[str, Any]
) -> tuple[list[Function], list[str]]:
    """The function that answers each load, and what to warn of. Collective."""
    shares = np.column_stack([ties.own_share(load) for load in loads])
    if anywhere(ties.comm, ~np.isfinite(shares)):
        raise InputError("The form L gives NaN or infinity. Check its coefficients.")
    with destroying(tied := ties.matrix(a)):
        survey = surveyed(ties, tied)
        forces = ties.summed(shares) - node_map.applied(tied, ties.prescribed[:, None])
        sizes = ties.summed(np.abs(shares)) + survey.lifted_sizes[:, None]
        _check_loads_are_borne(ties, survey, forces, sizes)
        constants = FreeConstants(ties, tied, survey) if survey.is_free.any() else None
        kept = survey.is_reached & ~survey.is_pinned
        matrix = ties.restricted(tied, kept)

    cautions = [*_nearly_free(ties, survey), *_lost_terms(ties, survey, a)]
    solutions = np.zeros_like(forces)
    with destroying(matrix):
        if matrix.size[0]:
            with _checked_solver(ties, survey, matrix, kept, options) as (solver, error):
                cautions += _round_off(error)
                if constants is not None:
                    constants.complete(solver.solve)
                    cautions += _imbalances(ties, constants, forces, sizes)
                    forces = constants.balanced(forces)
                solutions = solver.solve(forces)
    if constants is not None:
        solutions = constants.with_zero_means(solutions)

    functions = [dolfinx.fem.Function(ties.space) for _ in loads]
    arrays = ties.spread(solutions + ties.prescribed[:, None])
    for function, array in zip(functions, arrays.T, strict=True):
        function.x.array[:] = array
    return functions, cautions


@contextmanager
def _checked_solver(
    ties: Ties, survey: Survey, matrix: Mat, kept: Array, options: Mapping[str, Any]
) -> Iterator[tuple["_Solver", float]]:
    """A solver that is set up, and its `round_off`.

    A symmetric matrix takes half the work of LU. That factor serves if it proves as accurate.
    """
    attempts = [_settings(options, ties.domain.elements.dimensions)]
    if survey.is_symmetric and not options:
        attempts.insert(0, attempts[0] | linear.SYMMETRIC_IN_BLOCKS)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, survey.is_symmetric)
    if options.get("pc_type") == "cholesky" and not survey.is_symmetric:
        raise InputError('The form a is not symmetric, so it takes pc_type "lu" for "cholesky".')
    for settings in attempts:
        with linear.solver(matrix, settings) as ksp:
            solver = _Solver(ksp, kept)
            error = solver.round_off(survey.field, len(ties.field_names))
            if error < _ERROR[0] or settings is attempts[-1]:
                yield solver, error
                return


def _round_off(error: float) -> list[str]:
    """Refuse a singular matrix, and tell of an ill-conditioned one."""
    if not error < _ERROR[1]:
        raise SolverError(_SINGULAR)
    if error < _ERROR[0]:
        return []
    return [f"The matrix is ill-conditioned: round-off may change the result by about {error:.0e}."]


def _settings(options: Mapping[str, Any], dimensions: int) -> dict[str, Any]:
    """LU by default. A preconditioner that is no factorization gets an iteration around it."""
    settings = dict(linear.LU_IN_3D if dimensions == 3 else linear.LU)
    is_exact = options.get("pc_type", "lu") in ("lu", "cholesky")
    if not is_exact and options.get("ksp_type") == "preonly":
        raise InputError('ksp_type "preonly" solves only with pc_type "lu" or "cholesky".')
    if not is_exact or options.get("ksp_type", "preonly") != "preonly":
        settings |= _ITERATIVE
    return settings | dict(options)


class _Solver:
    """A KSP on the entries `kept`. It takes and gives columns over all entries."""

    def __init__(self, ksp: KSP, kept: Array) -> None:
        self._ksp, self._kept = ksp, kept
        self._matrix = ksp.getOperators()[0]
        self._comm = ksp.comm.tompi4py()

    def solve(self, columns: Array, transposed: bool = False) -> Array:
        solved = np.zeros(columns.shape)
        given = columns[self._kept]
        found = self._once(given, transposed)
        if self._ksp.getType() == "preonly":  # fields in unlike units gain from one refinement
            found += self._correction(given, found, transposed)
        solved[self._kept] = found
        return solved

    def round_off(self, field: Array, fields: int) -> float:
        """An estimate of a factorization's relative error, which is large for a singular matrix.

        Such a factorization often goes through, and only its answers show it. So a random load is
        solved, and each field's correction is taken for its error. No units enter.
        """
        if not linear.is_factorized(self._ksp):
            return 0.0
        status = linear.mumps_status(self._ksp)
        if status < 0 and status not in _SINGULAR_STATUS:
            raise SolverError(
                f"The factorization failed (MUMPS status {status}), most likely for want of "
                "memory. Use a coarser mesh, more machines, or an iteration in petsc_options."
            )
        if status < 0:
            return np.inf
        field = field[self._kept]
        load, noise = np.random.default_rng(self._comm.rank).standard_normal((2, len(field), 1))
        found = self._once(load)
        # By chance a factor may fit a singular matrix's own round-off, so other round-off is tried.
        with destroying(diagonal := self._matrix.getDiagonal()):
            shaken = self._once(np.finfo(float).eps * noise * diagonal.array_r[:, None] * found)
        squares = np.square([self._correction(load, found), shaken, found])[..., 0]
        *errors, sizes = total(
            self._comm, np.array([np.bincount(field, x, fields) for x in squares])
        )
        return _UNSEEN * float(np.sqrt(np.max(np.divide(errors, np.where(sizes > 0, sizes, 1)))))

    def _correction(self, given: Array, found: Array, transposed: bool = False) -> Array:
        return self._once(given - node_map.applied(self._matrix, found, transposed), transposed)

    def _once(self, columns: Array, transposed: bool = False) -> Array:
        ksp, found = self._ksp, np.empty(columns.shape)
        x, b = self._matrix.createVecs()
        with destroying(x, b):
            for number, column in enumerate(columns.T):
                b.array[:] = column
                (ksp.solveTranspose if transposed else ksp.solve)(b, x)
                if (reason := ksp.getConvergedReason()) < 0:
                    raise SolverError(_not_converged(ksp, reason))
                found[:, number] = x.array_r
        return found


def _not_converged(ksp: KSP, reason: int) -> str:
    if ksp.getType() == "preonly":
        return _SINGULAR
    names = [name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason]
    return (
        f"The {ksp.getType()} solver did not converge in {ksp.getIterationNumber()} iterations "
        f"({', '.join(names)}). Change petsc_options, or leave them out for a factorization."
    )


def _check_loads_are_borne(ties: Ties, survey: Survey, forces: Array, sizes: Array) -> None:
    """An unknown that the bilinear form does not involve stays zero, so no load may act on it."""
    is_idle = ties.is_unknown & ~survey.is_reached
    for field, name in enumerate(ties.field_names):
        own = survey.field == field
        usual = np.max(ties.comm.allgather(sizes[own].max(axis=0, initial=0)), axis=0)
        if anywhere(ties.comm, np.abs(forces[own & is_idle]) > _IMBALANCE[0] * usual):
            raise InputError(
                f"A load acts on {name} where the form a is zero. Integrate both over the same "
                "phases, or leave that phase out by periodic_mesh(cell, without=...)."
            )


def _nearly_free(ties: Ties, survey: Survey) -> list[str]:
    return [
        f"The constant of {ties.field_names[field]} is nearly free, and was not given zero mean. "
        "If it is meant to be free, as a pressure's is, raise the degree of the quadrature."
        for field in np.flatnonzero(survey.is_nearly_free.any(axis=0))
    ]


def _lost_terms(ties: Ties, survey: Survey, a: UflForm) -> list[str]:
    """Tell of a term that would fix a constant, but is round-off in the matrix."""
    cautions = []
    is_one_to_one = math.prod(a.arguments()[0].ufl_shape) == len(ties.field_names)
    for field in np.flatnonzero(survey.is_free.all(axis=0)) if is_one_to_one else ():
        if forms.is_zero(term := forms.of_constants(a, int(field))):
            continue
        if total(ties.comm, dolfinx.fem.assemble_scalar(compat.callers_form(term))):
            cautions.append(
                f"The term of a with no derivative of {ties.field_names[field]} is lost in the "
                "round-off of the others. It does not fix that field's mean, which was set to zero."
            )
    return cautions


def _imbalances(ties: Ties, constants: FreeConstants, forces: Array, sizes: Array) -> list[str]:
    """Refuse a load that no periodic field can balance, and tell of one that nearly is."""
    each = [constants.imbalance(*pair) for pair in zip(forces.T, sizes.T, strict=True)]
    cautions = []
    for name, share in zip(ties.field_names, np.max(each, axis=(0, 1)), strict=True):
        fault = f"The forms leave the constant of {name} free, so its load must add up to zero"
        if share > _IMBALANCE[1]:
            raise InputError(
                f"{fault} in each body, and {share:.0%} of it is left. Subtract the load's mean, "
                "or hold the field by a Dirichlet condition."
            )
        if share > _IMBALANCE[0]:
            cautions.append(
                f"{fault}. The {share:.2%} that is left was removed, as a uniform load."
            )
    return cautions
