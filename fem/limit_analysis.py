"""One call of `limit_load`: check the input, bracket each load, and refine to the tolerance."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from fem.matrix_free.limit.kinematic import KinematicBound
from fem.matrix_free.limit.rounds import NOTHING, Bracket, Rounds
from fem.matrix_free.limit.static import StaticBound
from fem.matrix_free.slab import slab_of
from fem.options import LimitOptions
from fem.planning.limit import Grids, Side, yield_stresses
from fem.planning.shared_cell import GivenCell, check_ranks_agree, shared_cell
from fem.problem.cell_problems import six_strain_problem
from fem.runtime.parallel import collectively, on_root
from fem.runtime.resources import free_memory
from fem.runtime.types import Comm
from meshes.grids.drawn import described
from meshes.lattice import box
from meshes.plane import clip
from moduli import InputError, LimitLoad, Material, SolverError
from moduli.bracket import TOO_WIDE, verdict, width_text
from moduli.materials.account import notes_on_cell
from moduli.materials.invariants import von_mises_of
from moduli.materials.phases import Phases, constant_phases, match_phases
from moduli.progress import roughly, tell
from moduli.results.envelope import axes_of

_BYTES = {2: 1300, 3: 1700}  # for each pixel or voxel
_MOST_VOXELS = 128**3


def bracketed_limit(comm: Comm, given: GivenCell, phases: Phases, asked: LimitOptions) -> LimitLoad:
    """The result, on every rank. Its warnings are left in its notes. Collective."""
    options = collectively(comm, asked.checked)
    cell = shared_cell(comm, given)
    phases = collectively(comm, lambda: constant_phases(phases, "a limit load"))
    strengths, of_laws = collectively(
        comm, lambda: yield_stresses(cell.labels, match_phases(cell, phases))
    )
    check_ranks_agree(comm, [strengths], repr(options))
    size, unit = np.linalg.norm(options.stress), strengths[strengths > 0].min()
    grids = Grids(comm, cell, strengths / unit, options)
    if strengths.all() and von_mises_of(options.stress) < 1e-6 * size:
        raise InputError("Without voids, von Mises phases carry any pressure. Give another stress.")

    own = Bracket(options.stress / size)
    around = [] if options.plane is None else [Bracket(axis) for axis in axes_of(options.plane)]
    brackets, counts, aspect, shortfall = _refined(comm, grids, [own, *around], options)
    notes = [*on_root(comm, lambda: notes_on_cell(cell, phases)), *of_laws, *grids.notes, shortfall]
    if own.upper < NOTHING:
        notes.append("The cell carries next to none of this load: its solid hardly spans that way.")
    elif own.lower < NOTHING:
        notes.append(
            "The lower bound is zero: on this grid no stress passes through the solid. Where that "
            "is only a voxel or two thick, give a tolerance, so that the grid is refined."
        )
    elif own.width > TOO_WIDE:
        notes.append(f"{verdict(own.width)} Give a tolerance, so that the grid is refined.")
    envelope = {}
    if options.plane is not None:
        envelope = _polygons(brackets[1:], options.plane, strengths.max() / unit)
    geometry = "the true shapes" if cell.geometry is not None else cell.description
    return LimitLoad(
        lower=float(own.lower * unit / size),
        upper=float(own.upper * unit / size),
        stress=options.stress,
        geometry=geometry + (" and their reflections" if options.boundary == "mirror" else ""),
        discretization=described(counts),
        iterations=sum(bracket.iterations for bracket in brackets),
        converged=not shortfall,
        notes=tuple(dict.fromkeys(filter(None, notes))),
        plane=None if options.plane is None else tuple(options.plane),
        dissipation=own.picture,
        aspect=aspect,
        **{name: unit * polygon for name, polygon in envelope.items()},
    )


def _refined(
    comm: Comm, grids: Grids, brackets: list[Bracket], options: LimitOptions
) -> tuple[list[Bracket], tuple[int, ...], float, str]:
    """Narrow the load's bracket, those of any envelope's two axes, and others between the axes.

    Returns all of them, the last grid's shape, its aspect, and what fell short.
    """
    zoom: float | None = 1.0
    first, tolerance = grids.counts(1), options.tolerance
    fitting = free_memory(comm) / _BYTES[len(first)]
    if math.prod(first) > fitting:
        raise SolverError(
            f"A limit load on {described(first)} needs about "
            f"{roughly(math.prod(first) * _BYTES[len(first)])}, which is more than is free. Crop "
            "or coarsen the cell, or use more machines."
        )
    most = min(fitting, options.max_voxels or _MOST_VOXELS)
    stopped = f"The iteration stopped at max_iterations = {options.max_iterations}."
    while zoom is not None:
        counts, sides = grids.counts(zoom), grids.sides(zoom)
        aspect = sides[0].grid.aspect
        with _rounds_on(comm, *sides) as rounds:
            is_settled = _narrow(rounds, brackets, options, counts)
            if options.plane is not None and zoom == 1:
                between = _between_axes(brackets[1:], options.directions)
                is_settled &= _narrow(rounds, between, options, counts)
                brackets = [*brackets, *between]
        width = max((own.width for own in brackets if own.upper > NOTHING), default=0.0)
        if tolerance is None:
            shortfall = "" if is_settled else f"{stopped} More may narrow the bracket."
            return brackets, counts, aspect, shortfall
        if width <= tolerance:
            return brackets, counts, aspect, ""
        if not is_settled and options.max_iterations < LimitOptions.max_iterations:
            return brackets, counts, aspect, f"{stopped} The tolerance is not met."
        # The width falls about as the voxels' size.
        zoom = grids.finer(zoom, zoom * np.clip(1.15 * width / tolerance, 1.25, 3), most)
    cause = "the free memory" if most == fitting else f"max_voxels = {most:,}"
    shortfall = (
        f"The bracket is {width_text(width)} wide, and the tolerance is not met: {cause} allows "
        f"no grid much finer than {described(counts)}."
    )
    return brackets, counts, aspect, shortfall if is_settled else f"{shortfall} {stopped}"


@contextmanager
def _rounds_on(comm: Comm, weakest: Side, strongest: Side) -> Iterator[Rounds]:
    problem = six_strain_problem([Material.isotropic(1, 0)], weakest.grid.dimensions)
    with ExitStack() as stack:
        below, above = (
            stack.enter_context(slab_of(comm, side.grid, side.subdivisions, mirrored=False))
            for side in (weakest, strongest)
        )
        strong = strongest.strengths[above.index]
        static = StaticBound(below, problem, weakest.strengths[below.index])
        yield Rounds(static, KinematicBound(above, problem, strong), above, strong == 0)


def _narrow(
    rounds: Rounds, brackets: Sequence[Bracket], options: LimitOptions, counts: tuple[int, ...]
) -> bool:
    """Narrow each on a grid of those `counts`. Returns whether all of them settled."""
    is_settled = True
    for bracket in brackets:
        if bracket.width > (options.tolerance or 0):
            is_settled &= rounds.narrow(bracket, options.tolerance, options.max_iterations)
            tell(f"{described(counts)}: a bracket {width_text(bracket.width)} wide.")
    return is_settled


def _between_axes(on_axes: Sequence[Bracket], directions: int) -> list[Bracket]:
    """An envelope's other loads, which the limit loads along its two axes spread evenly."""
    axes = np.array([own.load for own in on_axes])
    reach = np.array([own.upper for own in on_axes])
    reach = np.maximum(reach, 0.01 * reach.max())
    angles = np.pi * np.arange(1, directions) / directions
    angles = angles[~np.isclose(angles, np.pi / 2)]
    loads = [(reach * [np.cos(angle), np.sin(angle)]) @ axes for angle in angles]
    return [Bracket(load / np.linalg.norm(load)) for load in loads]


def _polygons(brackets: Sequence[Bracket], plane: Sequence[str], strongest: float) -> Any:
    """The `inner` and the `outer` one. What a cell carries is convex, and even in its sign."""
    axes = axes_of(plane)
    half = np.array([own.lower * axes @ own.load for own in brackets])
    half = half[np.argsort([np.arctan2(*(axes @ own.load)[::-1]) for own in brackets])]
    # No mean stress has a greater von Mises stress than the strongest phase.
    outer = 2 * strongest * box((-1, -1), (1, 1))
    for own in brackets:
        for sign in (1, -1):
            outer = clip(outer, sign * axes @ own.rate, own.power)
    inner = np.vstack([half, -half])
    with suppress(QhullError):  # it may be a line
        inner = inner[ConvexHull(inner).vertices]
    return {"inner": inner, "outer": outer}
