"""Solve and bracket a problem on a periodic grid of pixels or voxels, with no matrix."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fem.grids import schemes
from fem.grids.conjugate import Descent, History, load_axes
from fem.grids.fourier import Convolution, inverted, reference_medium, symbol_of
from fem.grids.lower import lower_bound
from fem.grids.sampling import commutator_waves, strain_moments, voxel_means
from fem.grids.slab import Slab, slab_of
from fem.grids.stencil import Stencil, plain_law
from fem.options import Options
from fem.problems import Problem
from fem.solution import Bracket, Element, Solution, Start, widened
from meshes import PixelGrid
from moduli import voigt
from moduli.errors import Array, whole
from moduli.progress import tell

_MAX_ITERATIONS = 20_000
_LEAST_KEPT = 1e-8  # of the unrelaxed energy; below that, the stopping rule has no digits left
_SINGLE_FROM = 2**14  # voxels
_SINGLE_CONTRAST = 3e4


def solve_matrix_free(
    comm: Any,
    grid: PixelGrid,
    problem: Problem,
    element: Element,
    options: Options,
    patience: int | None = None,
    cuts: int = 1,
    start: Start | None = None,
) -> Solution:
    """With `patience`, give up after so many iterations, since another solver stands by."""
    unit = problem.moduli.max()  # single precision has little range
    scaled = replace(problem, moduli=problem.moduli / unit)
    limit = whole(
        "ksp_max_it", int(options.petsc.get("ksp_max_it", patience or _MAX_ITERATIONS)), 0
    )
    with slab_of(comm, grid, cuts) as slab:
        unrelaxed = np.tensordot(slab.fractions, scaled.unrelaxed, 1)
        axes = load_axes(unrelaxed, problem.mechanical)
        imposed, back = problem.imposed @ axes, np.linalg.inv(axes)
        if start is not None and start.ranks == slab.comm.size:
            fields = [slab.interpolated(coarse, start.planes) for coarse in start.fields]
        else:
            fields = [slab.field(problem.components) for _ in problem.loads]
        stencil, iterations, converged = _relax(
            slab, scaled, element, fields, imposed, options, limit, patience is not None
        )
        along_axes = stencil.energy(fields, imposed)
        energy = voigt.symmetric(back.T @ along_axes @ back) * unit
        converged &= bool(np.diag(along_axes)[problem.mechanical].min() > _LEAST_KEPT)
        solution = Solution(energy, "fft", slab.size * problem.components, iterations, converged)
        if options.tolerance is not None:
            kept = [field.astype(np.float32) for field in fields]
            solution = replace(solution, start=Start(kept, slab.whole[0], slab.comm.size))
        if options.fields:
            solution = replace(solution, centres=voxel_means(stencil, fields, back, cuts))
        if options.derivatives:
            solution = replace(
                solution, moments=strain_moments(stencil, scaled, element, fields, imposed, back)
            )
        if options.scatter:
            effective = voigt.part(energy, problem.mechanical)
            solution = replace(
                solution, waves=commutator_waves(stencil, problem, fields, imposed, back, effective)
            )
        if options.bounds and (converged or patience is None):
            tell("Bounding it from below.")
            del fields[len(problem.mechanical) if not problem.solid.all() else 0 :]
            guesses = _stresses(stencil, scaled, fields, imposed)
            upper = voigt.part(energy, problem.mechanical)
            aim = min(1e-4 if slab.size >= 2**18 else 1e-7, (options.tolerance or 1) / 30)
            lower = lower_bound(
                slab, scaled, guesses, voigt.part(along_axes, problem.mechanical), aim, limit
            )
            # Loads are mixed, so a soft mode inherits the round-off of the stiff ones.
            stiffest = voigt.part(unit * unrelaxed, problem.mechanical)
            loss = max(voigt.relative_eigenvalues(stiffest, upper)[-1], problem.contrast)
            allowance = np.finfo(float).eps * loss * (100 + np.sqrt(slab.size))
            bounds = widened(problem, slab.fractions, unit * lower, upper, allowance)
            solution = replace(solution, bracket=Bracket(*bounds))
    return solution


def _relax(
    slab: Slab,
    problem: Problem,
    element: Element,
    fields: list[Array],
    imposed: Array,
    options: Options,
    limit: int,
    may_give_up: bool,
) -> tuple[Stencil, int, bool]:
    """Minimize each load's energy in its field. Gives the stencil, and how the iterations went."""
    medium, floor, ceiling = reference_medium(problem.moduli[problem.solid])
    # Single precision roughens a smooth correction's slopes by about 1e-7 times the grid's width.
    harsh = ceiling / floor * np.linalg.cond(medium) / 5
    single = slab.size >= _SINGLE_FROM and harsh < min(
        _SINGLE_CONTRAST, 1e-2 / (1e-7 * max(slab.whole)) ** 2
    )
    stencil = Stencil(
        slab,
        schemes.multilinear(problem, slab.spacing),
        slab.index,
        problem.moduli,
        np.float32 if single else float,
        partial(schemes.incompatible_moduli, problem) if element.incompatible else plain_law,
    )
    symbol = symbol_of(stencil, medium)
    descent = Descent(stencil, Convolution(stencil, lambda at: inverted(symbol(at), at)), limit)
    done = partial(
        History.is_within,
        tolerance=options.solver_tolerance,
        floor=floor,
        proved=bool(problem.solid.all()),
    )
    for load, field in enumerate(fields):
        if descent.converged or not may_give_up:
            # With no fluctuation, each load has unit energy. Only a tolerance starts from one.
            energy = stencil.energy([field], imposed[..., load]).item() if options.tolerance else 1
            gradient = partial(stencil.forces, field, imposed=imposed[..., load])
            descent.minimize(field, gradient, energy, done)
    return stencil, descent.iterations, descent.converged


def _stresses(
    stencil: Stencil, problem: Problem, fields: list[Array], imposed: Array
) -> Iterator[Array]:
    """The mean stress of each voxel, load by load. Each field is dropped once it has served."""
    slab, rows = stencil.slab, stencil.scheme.rows
    for load in range(len(fields)):
        stress = slab.field(rows)
        for planes, strain in stencil.strains([fields.pop(0)], imposed[..., load]):
            for row in range(rows):
                moduli = problem.moduli[:, row][slab.index[planes]]
                stress[planes, row] = np.einsum("klcr,krlc->klc", moduli, strain[:, 0, :rows])
        yield stress
