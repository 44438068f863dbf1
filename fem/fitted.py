"""Solve on a fitted mesh, and refine it until the bracket is narrow enough."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fem import choice
from fem.assembled import stress
from fem.assembled.domain import Domain
from fem.assembled.solving import first_converged, solve_assembled
from fem.options import Options
from fem.problems import Problem
from fem.runtime.resources import free_memory
from fem.solution import Element, Outcome
from meshes import Mesh
from meshes.fitted.corners import Patches, corner_sectors, ring_depths, with_patches
from meshes.fitted.refine import as_triangles, refine
from meshes.fitted.skeleton import hole_edges, mesh_skeleton
from moduli.bracket import width_text
from moduli.errors import Array
from moduli.progress import roughly, tell

_MAX_ROUNDS = 60
_LEAST_AREA = 1e-20  # of the cell; smaller triangles would lose their shape to round-off
_PATIENCE = 6  # rounds over which the pace is judged
_FORESIGHT = 25  # further rounds in which that pace must reach the tolerance


@dataclass(frozen=True)
class _Stage:
    """A mesh to refine, the same with its corner patches, and the parent of each cell of that."""

    base: Mesh
    mesh: Mesh
    parent: Array
    patches: Patches | None
    solid: Array  # [phase]

    @classmethod
    def of(cls, base: Mesh, patches: Patches | None, periodic: bool, solid: Array) -> "_Stage":
        if patches is None:
            return cls(base, base, np.arange(len(base.nodes)), None, solid)
        return cls(*with_patches(base, periodic, patches), patches, solid)

    def unknowns(self, degree: int, components: int) -> int:
        cells_per_square = 2 if self.mesh.corners == 3 else 1
        return components * int(self.solid[self.mesh.phase].sum()) * degree**2 // cells_per_square


def solve_fitted(
    comm: Any, mesh: Mesh, problems: Sequence[Problem], options: Options, may_alter: bool
) -> Outcome:
    """Solve every problem on one mesh. Only a mesh that we `may_alter` gets corner patches."""
    notes = mesh_skeleton(mesh, problems[0].solid[mesh.phase], options.periodic).notes
    size = max(problem.components for problem in problems)
    stage, degree = _Stage.of(mesh, None, options.periodic, problems[0].solid), options.degree or 4
    if may_alter:
        stage, degree = _first_stage(comm, as_triangles(mesh), problems, options, size)
    parted = bool(
        options.bounds and hole_edges(mesh, problems[0].solid[mesh.phase], options.periodic).any()
    )
    most = options.max_unknowns
    if most == Options.max_unknowns:  # left alone, it leaves room to refine a large cell
        most = max(most, 2 * stage.unknowns(degree, size))
    history: list[Outcome] = []
    while True:
        carries = problems[0].solid[stage.mesh.phase]
        if notes:
            carries = mesh_skeleton(stage.mesh, carries, options.periodic).carries
        domain, solutions = Domain(comm, stage.mesh, carries, parted=parted), []
        for problem in problems:
            unknowns = stage.unknowns(degree, problem.components)
            solve = partial(solve_assembled, domain, problem, Element(degree), options)
            solvers = choice.for_mesh(comm, problem, unknowns, degree, options)
            solutions.append(first_converged(solvers, solve))
        history.append(Outcome(solutions, stage.mesh, carries, notes))
        if options.bounds:
            tell(f"Round {len(history)}: the bracket is {width_text(history[-1].width)} wide.")
        if options.tolerance is None or history[-1].width <= options.tolerance:
            return history[-1]

        if not (cause := _hopeless(history, options.tolerance)):
            stage = _next_stage(stage, history, options.tolerance, options.periodic)
            unknowns = stage.unknowns(degree, size)
            need = choice.memory(
                "direct", unknowns, max(problems, key=lambda p: p.components), degree
            )
            if unknowns > most:
                cause = (
                    f"the next mesh would have about {unknowns:,} unknowns, past max_unknowns = "
                    f"{most:,}, and take {roughly(need)}. Raise that, or "
                    "loosen the tolerance"
                )
            elif need > free_memory(comm):
                cause = (
                    f"the next mesh would take {roughly(need)}, more than is free. Loosen the "
                    "tolerance"
                )
        if cause:
            best = min(history, key=lambda tried: tried.width)
            return replace(best, shortfall=cause + _where(best))


def _first_stage(
    comm: Any, mesh: Mesh, problems: Sequence[Problem], options: Options, size: int
) -> tuple[_Stage, int]:
    """Patches and the degree that they call for, as far as the budget allows."""
    solid = problems[0].solid[mesh.phase]
    sectors = corner_sectors(mesh, options.periodic)
    if len(sectors) and not (options.bounds and stress.needs_korn(mesh, solid, options)):
        contrast = max(problem.contrast for problem in problems)
        stage = _Stage.of(mesh, _patches(contrast, options), options.periodic, problems[0].solid)
        severe = sectors.max() > 3 or contrast > 100
        # Degree 5 takes corners of up to three sectors to about 1e-5, in two thirds of the time.
        high = 5 if sectors.max() <= 3 and (options.tolerance or 0) >= 1e-4 else 6
        for degree in [options.degree] if options.degree else [high] * bool(severe) + [4]:
            if stage.unknowns(degree, size) <= choice.unknowns_allowed(comm, problems, options):
                return stage, degree
    return _Stage.of(mesh, None, options.periodic, problems[0].solid), options.degree or 4


def _next_stage(
    stage: _Stage, history: Sequence[Outcome], tolerance: float, periodic: bool
) -> _Stage:
    last, patches = history[-1], stage.patches
    widths = np.array([s.bracket.cell_widths for s in last.solutions if s.bracket]).sum(axis=0)
    widths *= last.width / max(widths.sum(), 1e-300)
    if patches is not None:
        # Cutting a patch's triangles shrinks the patch, which does nothing for its depths.
        deep = ring_depths(stage.mesh) > 2
        if widths[deep].sum() > max(0.3 * tolerance, 0.1 * last.width):
            patches = patches.finer()
        widths[deep] = 0
    widths = np.bincount(stage.parent, widths, minlength=len(stage.base.nodes))
    slow = len(history) > 1 and last.width > 0.5 * history[-2].width
    return _Stage.of(
        refine(stage.base, _marked(widths, tolerance, slow), periodic),
        patches,
        periodic,
        stage.solid,
    )


def _patches(contrast: float, options: Options) -> Patches:
    """Patches deep enough that r^(2a), the energy left at their core, is under the tolerance.

    Where four sectors meet, a can be as low as 0.5 / sqrt(contrast). Elsewhere it is about 1/2.
    """
    digits = np.log(1 / (options.tolerance or 1e-5))
    return Patches(mild=max(digits - 4, 1.0), strong=(digits + 4) * np.sqrt(contrast))


def _marked(widths: Array, tolerance: float, slow: bool) -> Array:
    """The cells to cut, leaving only what the tolerance can afford. Equals go together.

    Where progress is `slow`, a singular point spreads its error afar. Then only the worst are cut.
    """
    ordered = np.sort(widths)
    spare = max(0.3 * tolerance, (0.7 if slow else 0.05) * widths.sum())
    last = min(np.searchsorted(np.cumsum(ordered), spare), len(widths) - 1)
    return (widths >= 0.99 * ordered[last]) & (widths.sum() > spare)


def _where(outcome: Outcome) -> str:
    """The place with most of the gap about it."""
    brackets = [
        s.bracket for s in outcome.solutions if s.bracket and s.bracket.cell_widths is not None
    ]
    if outcome.mesh is None or not brackets:
        return ""
    mesh, widths = outcome.mesh, np.asarray(max(brackets, key=lambda b: b.width).cell_widths)
    centres = mesh.nodes.mean(axis=1)
    x, y = worst = centres[widths.argmax()]
    near = np.hypot(*(centres - worst).T) < 0.02 * mesh.area**0.5
    share = widths[near].sum() / max(widths.sum(), 1e-300)
    return f". {share:.0%} of the gap sits near ({x:.5g}, {y:.5g})"


def _hopeless(history: Sequence[Outcome], tolerance: float) -> str:
    """Why more refinement would be in vain, if it would."""
    brackets = [solution.bracket for solution in history[-1].solutions]
    if any(bracket is None for bracket in brackets):
        return "there is no bracket to refine by"
    if not all(solution.converged for solution in history[-1].solutions):
        return "the linear solver did not converge"
    widths = [outcome.width for outcome in history]
    rounding = max(2 * bracket.allowance for bracket in brackets if bracket)
    if (
        tolerance < 1e-8
        and len(widths) > 1
        and widths[-1] < 2 * rounding
        and widths[-1] > 0.5 * widths[-2]
    ):
        return "round-off allows no narrower bracket with these phases. Loosen the tolerance"
    stalled = False
    if len(widths) > _PATIENCE:
        pace = np.log(min(widths[:-_PATIENCE]) / min(widths)) / _PATIENCE
        stalled = pace * _FORESIGHT < np.log(min(widths) / tolerance)
    mesh = history[-1].mesh
    tiny = mesh is not None and mesh.cell_areas.min() < _LEAST_AREA * mesh.area
    if stalled or tiny or len(widths) >= _MAX_ROUNDS:
        return (
            "refinement hardly narrows it. Stiff parts meet at a point that corner patches do "
            "not serve: on a curved edge, or in a cell with voids or tractions. Widen or open "
            "such contacts"
        )
    return ""
