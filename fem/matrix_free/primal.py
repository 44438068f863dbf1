"""The primal problem on a periodic grid of pixels or voxels, with no matrix."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fem.backend.moments import kept_for_derivatives
from fem.backend.protocol import Element, Solution
from fem.matrix_free import schemes
from fem.matrix_free.contacts import stencil_with_contacts
from fem.matrix_free.convolution import Convolution
from fem.matrix_free.fields import (
    Sampled,
    commutator_waves,
    sample,
    strain_moments,
    voxel_strains,
    with_reflections,
)
from fem.matrix_free.iteration import ConjugateGradients, History, load_axes
from fem.matrix_free.jacobi import GreenJacobi, has_settled, nodal_scales
from fem.matrix_free.plate.bending import Bent
from fem.matrix_free.preconditioner import inverted, reference_medium, symbol_of
from fem.matrix_free.slab import Slab
from fem.matrix_free.stencil import Stencil, plain_moduli
from fem.options import Options
from fem.problem.problem import Problem, load_parities
from moduli import voigt
from moduli.errors import Array
from moduli.results.moments import AnyMoments

_LEAST_KEPT = 1e-8  # of the unrelaxed energy; below that, the stopping rule has no digits left
_SINGLE_FROM = 2**14  # voxels
_SINGLE_CONTRAST = 3e4


@dataclass(frozen=True)
class Start:
    """This rank's share of a grid's fluctuations, from which a finer grid's iteration sets out."""

    fields: list[Array]
    planes: int  # of the whole grid
    ranks: int  # that shared it


@dataclass(frozen=True)
class Fluctuation:
    """What later steps need of a solve. Each part is kept only if one of them will ask for it."""

    fields: list[Array]  # for each load along `axes`; the dual problem uses them up
    scheme: schemes.Scheme
    axes: Array  # [load, load]
    start: Start | None
    sampled: Sampled | None


def in_unit_moduli(problem: Problem) -> tuple[Problem, float]:
    """The problem with moduli up to 1, and their unit. Single precision has little range."""
    unit = float(problem.moduli.max())
    return replace(problem, moduli=problem.moduli / unit), unit


def odd_loads(slab: Slab, problem: Problem) -> Array:
    """1 for each [load, axis] if the load changes sign in the slab's mirrors across that axis."""
    parities = load_parities(problem) if slab.mirrored else None
    if parities is None:
        return np.zeros((len(problem.loads), 3), dtype=int)
    return schemes.odd_axes(parities)


def solve_primal(
    slab: Slab,
    problem: Problem,
    element: Element,
    options: Options,
    limit: int,
    may_give_up: bool,
    start: Start | None,
    keeps: bool,
) -> Solution:
    """Each load gets `limit` iterations. One that `may_give_up` stops at the first that fails."""
    scaled, unit = in_unit_moduli(problem)
    odd = odd_loads(slab, problem)
    medium, floor, ceiling = reference_medium(
        scaled.moduli[problem.solid], problem.row_parity, problem.rotating("strain")
    )
    rough = (
        replace(scaled, moduli=medium * problem.solid[:, None, None])
        if problem.oriented
        else scaled
    )
    axes = load_axes(np.tensordot(slab.fractions, rough.unrelaxed, 1), problem.mechanical, odd)
    imposed = problem.imposed_along(axes)
    back = np.linalg.inv(axes)
    stencil = _stencil(slab, scaled, element, ceiling / floor * np.linalg.cond(medium) / 5)
    fields = [stencil.field() for _ in problem.loads]
    if start is not None and start.ranks == slab.comm.size:
        for field, coarse in zip(fields, start.fields, strict=True):
            field[: slab.planes, : problem.components] = slab.interpolated(coarse, start.planes)
    symbol = symbol_of(stencil, medium)
    inverse = Convolution(stencil, lambda at: inverted(symbol(at), at, problem.components))
    done = partial(
        History.is_within,
        tolerance=options.solver_tolerance,
        floor=floor,
        proved=bool(problem.solid.all()),
    )
    solver = ConjugateGradients(stencil, inverse, limit)
    warm_up = None
    if not element.bubbles and (scales := nodal_scales(slab, problem)) is not None:
        settled = partial(has_settled, tolerance=options.solver_tolerance * floor / ceiling)
        warm_up = GreenJacobi(stencil, inverse, scales), settled
    minimize = partial(solver.minimize, done=done, warm_up=warm_up)
    bent = None if problem.bending is None else Bent(stencil, scaled, axes)
    for load, field in enumerate(fields):
        if solver.converged or not may_give_up:
            inverse.set_parity(odd[load])
            forces = partial(stencil.forces, field, imposed=imposed[..., load])
            minimize(field, forces if bent is None else partial(bent.forces, load, field))
    iterations, converged = solver.iterations, solver.converged
    del solver, inverse, warm_up, minimize  # their vectors are large
    # What loads of unlike parity share in the sample, they lose in its reflections.
    along_axes = stencil.energy(fields, imposed) if bent is None else bent.energy(fields)
    along_axes *= (odd[:, None] == odd).all(axis=2)
    energy = voigt.symmetric(back.T @ along_axes @ back) * unit
    converged &= bool(np.diag(along_axes)[problem.mechanical].min() > _LEAST_KEPT)

    moments: AnyMoments | None = None
    waves = start = None
    if options.derivatives and slab.mirrored:
        in_sample = strain_moments(stencil, scaled, element, fields, imposed)
        moments = with_reflections(in_sample.under(back), problem, odd)
    elif options.derivatives:
        strains = voxel_strains(stencil, scaled, element, fields, imposed)
        moments = kept_for_derivatives(slab.comm, strains, problem, options, slab.size).under(back)
    if options.scatter:
        effective = voigt.part(energy, problem.mechanical)
        waves = commutator_waves(stencil, problem, fields, imposed, back, effective)
    if options.tolerance is not None and not slab.mirrored:
        kept = [field[: slab.planes, : problem.components].astype(np.float32) for field in fields]
        start = Start(kept, slab.whole[0], slab.comm.size)
    sampled = sample(stencil, fields, back, problem.components) if options.fields else None
    guesses = fields if keeps or options.bounds and not problem.solid.all() else []
    fluctuation = Fluctuation(guesses, stencil.scheme, axes, start, sampled)
    return Solution(
        energy, "fft", stencil.unknowns, iterations, converged, fluctuation, None, moments, waves
    )


def _stencil(slab: Slab, problem: Problem, element: Element, contrast: float) -> Stencil:
    """The element's stencil, in the precision that the iteration can do with."""
    # Single precision roughens a smooth correction's slopes by about 1e-7 times the grid's width.
    single = slab.size >= _SINGLE_FROM and contrast < min(
        _SINGLE_CONTRAST, 1e-2 / (1e-7 * max(slab.whole)) ** 2
    )
    return stencil_with_contacts(
        slab,
        schemes.displacement(problem, slab.spacing, element.bubbles),
        problem.moduli,
        np.float32 if single else float,
        partial(schemes.incompatible_moduli, problem) if element.incompatible else plain_moduli,
        problem.oriented,
    )
