"""Solve and bracket a problem on a periodic pixel grid, with no matrix."""

from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from fem.assembled import metrics
from fem.assembled.displacement import Element
from fem.grids.fourier import FourierInverse
from fem.grids.stencil import Stencil, modal_matrices
from fem.options import Options
from fem.problems import HEAT, Problem, hourglass_correction
from fem.runtime import linear
from fem.runtime.linear import PETSc
from fem.runtime.parallel import agreed, total
from fem.solution import Bracket, Field, Solution, widened
from meshes import PixelGrid
from meshes.fitted import reference
from moduli import voigt
from moduli.errors import Array

_MAX_ITERATIONS = 20_000
_LEAST_KEPT = 1e-8  # of the unrelaxed energy, which leaves seven digits


def solve_matrix_free(
    comm: Any,
    grid: PixelGrid,
    problem: Problem,
    element: Element,
    options: Options,
    patience: int | None,
) -> Solution:
    """With `patience`, give up after so many iterations, since another solver stands by."""
    comm = (comm if grid.shape[0] >= comm.size else MPI.COMM_SELF).Dup()
    try:
        solution, fractions = _minimize(comm, grid, problem, element, options, patience)
        if options.bounds and problem.solid.all() and (solution.converged or patience is None):
            upper = voigt.part(solution.energy, problem.mechanical)
            lower = _lower_bound(comm, grid, problem, fractions, options)
            # These energies are differences from the unrelaxed one, and inherit its round-off.
            unrelaxed = voigt.part(
                np.tensordot(fractions, problem.unrelaxed, 1), problem.mechanical
            )
            loss = max(voigt.relative_eigenvalues(unrelaxed, upper)[-1], problem.contrast)
            allowance = np.finfo(float).eps * loss * (100 + np.sqrt(grid.index.size))
            solution = replace(
                solution, bracket=Bracket(*widened(problem, fractions, lower, upper, allowance))
            )
        return solution
    finally:
        comm.Free()


def _minimize(
    comm: Any,
    grid: PixelGrid,
    problem: Problem,
    element: Element,
    options: Options,
    patience: int | None,
) -> tuple[Solution, Array]:
    """The solution, and the area fraction of each phase."""
    unit = problem.coefficient.max()  # single precision has little range
    coefficient = problem.coefficient / unit
    hourglass = np.zeros_like(coefficient[:, ::2, ::2])
    if element.incompatible:
        hourglass = hourglass_correction(coefficient, grid.aspect)
    modal = agreed(comm, lambda: modal_matrices(coefficient, hourglass, grid.aspect))
    stencil = Stencil(comm, grid, modal)
    rotations = 2 * problem.components - int(np.linalg.matrix_rank(problem.operator))
    medium, floor, ceiling = _reference_medium(modal[problem.solid], rotations)
    # Single precision roughens a smooth correction's slopes by about 1e-7 times the grid's width.
    precise = (1e-7 * max(grid.shape)) ** 2 * ceiling / floor > 1e-2
    inverse = FourierInverse(comm, grid.shape, medium, np.float64 if precise else np.float32)
    floor *= 1 if problem.solid.all() else linear.ASSUMED_FLOOR

    # Loads along the axes of the unrelaxed energy let a soft mode converge for itself.
    area = grid.index.size * grid.aspect
    unrelaxed = np.tensordot(stencil.fractions, problem.unrelaxed, 1) * area / unit
    axes, mechanical = np.eye(len(unrelaxed)), np.ix_(problem.mechanical, problem.mechanical)
    axes[mechanical] = np.linalg.eigh(unrelaxed[mechanical])[1]
    axes /= np.sqrt(np.maximum(np.diag(axes.T @ unrelaxed @ axes) / area, 1e-200))
    unrelaxed = axes.T @ unrelaxed @ axes
    flux = problem.operator.T @ problem.moduli @ problem.imposed @ axes / unit

    sizes = (int(np.prod(stencil.shape)), None)
    matrix = PETSc.Mat().createPython((sizes, sizes), stencil, comm=comm)
    matrix.setUp()
    settings = {"ksp_max_it": patience or _MAX_ITERATIONS, **options.petsc}
    fields = np.zeros((len(axes), sizes[0]))
    change = np.zeros_like(unrelaxed)
    b = matrix.createVecRight()
    try:
        with linear.krylov(matrix, settings, options.solver_tolerance, floor, inverse) as krylov:
            for load, field in enumerate(fields):
                stencil.apply(field, b.array_w, -flux[..., load])
                x = PETSc.Vec().createWithArray(field, sizes, comm=comm)
                if krylov.converged or patience is None:
                    krylov.minimize(b, x, unrelaxed[load, load])
                x.destroy()
        # The energy of these very fields, which is an upper bound even if they are inexact.
        scratch, zero = b.array, np.zeros(sizes[0])
        for load, field in enumerate(fields):
            stencil.apply(zero, scratch, flux[..., load])
            change[load] += fields @ scratch
            stencil.apply(field, scratch, flux[..., load])
            change[:, load] += fields @ scratch
    finally:
        b.destroy()
    back = np.linalg.inv(axes)
    change = total(comm, change)
    energy = voigt.symmetric(back.T @ (unrelaxed + change) @ back) * unit / area
    # The energy is a difference from the unrelaxed one, so at extreme contrast it is lost.
    kept = np.diag(unrelaxed + change)[problem.mechanical] / area
    converged = krylov.converged and kept.min() > _LEAST_KEPT
    whole = _gathered(comm, grid, fields, back) if options.fields else None
    unknowns = grid.index.size * problem.components
    solution = Solution(energy, "fft", unknowns, krylov.iterations, bool(converged), whole)
    return solution, stencil.fractions


def _reference_medium(modal: Array, rotations: int) -> tuple[Array, float, float]:
    """The geometric mean of the phases' pixel matrices, and the range of the phases against it.

    That range holds the spectrum of the preconditioned operator.
    """
    elastic = np.linalg.eigh(modal.sum(axis=0))[1][:, rotations:]
    reduced = elastic.T @ modal @ elastic
    values, vectors = np.linalg.eigh(reduced)
    logarithm = ((vectors * np.log(values)[:, None]) @ vectors.swapaxes(1, 2)).mean(axis=0)
    values, vectors = np.linalg.eigh(logarithm)
    medium = (vectors * np.exp(values)) @ vectors.T
    spectrum = voigt.relative_eigenvalues(reduced, medium)
    return elastic @ medium @ elastic.T, spectrum.min(), spectrum.max()


def _lower_bound(
    comm: Any, grid: PixelGrid, problem: Problem, fractions: Array, options: Options
) -> Array:
    """The Legendre transform of the same kind of problem, posed for a stress potential.

    Each load is split into a mean gradient and a rest, such as e33, which acts as a prestress.
    """
    entries = 2 * problem.components
    mean = np.linalg.pinv(problem.operator) @ problem.imposed[0][:, problem.mechanical]
    rest = problem.imposed[..., problem.mechanical] - problem.operator @ mean
    rest[np.abs(rest) < 1e-14] = 0
    prestress = problem.operator.T @ problem.moduli @ rest
    extra = np.flatnonzero(prestress.any(axis=(0, 1)))
    metric = metrics.translated_metric(problem)
    imposed = np.concatenate(
        [np.broadcast_to(np.eye(entries), metric.shape), -prestress[..., extra]], axis=2
    )
    dual = replace(
        problem,
        operator=metrics.curl(problem.components),
        moduli=metric,
        imposed=imposed,
        loads=[0] * entries + [HEAT] * len(extra),
    )
    energy = _minimize(comm, grid, dual, Element(1), replace(options, fields=False), None)[0].energy
    pick = np.eye(len(problem.mechanical))[extra]
    drive = mean - energy[:entries, entries:] @ pick
    return (
        np.tensordot(fractions, rest.swapaxes(1, 2) @ problem.moduli @ rest, 1)
        - mean.T @ metrics.translation(problem) @ mean
        - pick.T @ energy[entries:, entries:] @ pick
        + drive.T @ np.linalg.solve(energy[:entries, :entries], drive)
    )


def _gathered(comm: Any, grid: PixelGrid, fields: Array, back: Array) -> Field:
    """The whole field on every rank, numbered for the cells of `pixel_mesh`."""
    rows, columns = grid.shape
    whole = np.concatenate(comm.allgather(fields.T @ back)).reshape(rows, -1, columns, len(back))
    row, column = np.divmod(np.arange(rows * columns)[:, None], columns)
    across, up = reference.powers(4, 1).T
    numbers = (row + up) % rows * columns + (column + across) % columns
    return Field(1, numbers, whole.swapaxes(1, 2).reshape(rows * columns, -1, len(back)))
