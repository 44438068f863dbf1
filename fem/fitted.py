"""Solve on a fitted mesh, and refine it until the bracket is narrow enough."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fem import choice, stress
from fem.assembled import first_converged, solve_assembled
from fem.displacement import Element
from fem.domain import Domain
from fem.options import Options
from fem.problems import Problem
from fem.solution import Outcome
from meshes import Mesh
from meshes.boundary import partners_of, rim_of
from meshes.connectivity import mesh_skeleton
from meshes.corners import Patches, corner_sectors, ring_depths, with_patches
from meshes.refine import as_triangles, refine
from moduli.errors import Array

_MAX_ROUNDS = 60
_LEAST_AREA = 1e-20  # of the cell; smaller triangles would lose their shape to round-off
_PATIENCE = 6  # rounds in which the width must fall by a tenth


def solve_fitted(
    comm: Any, mesh: Mesh, problems: Sequence[Problem], options: Options, may_alter: bool
) -> Outcome:
    """Solve every problem on one mesh. Only a mesh that we `may_alter` gets corner patches."""
    if options.periodic:
        partners_of(mesh)
    solid = problems[0].solid[mesh.phase]
    skeleton = mesh_skeleton(mesh, solid, options.periodic)
    holes = not solid.all() or bool((rim_of(mesh).side < 0).any())
    if may_alter:
        mesh = as_triangles(mesh)
    patches = None
    if may_alter and not (options.bounds and stress.needs_korn(holes, options.boundary)):
        patches = _patches(problems, options)
    strong = patches is not None and (corner_sectors(mesh, options.periodic) > 3).any()
    element = Element(options.degree or (6 if strong else 4))
    size = max(problem.components for problem in problems)

    def unknowns(candidate: Mesh) -> int:
        return (
            size * len(candidate.nodes) * element.degree**2 // (2 if candidate.corners == 3 else 1)
        )

    def patched(base: Mesh) -> tuple[Mesh, Mesh, Array]:
        if patches is None:
            return base, base, np.arange(len(base.nodes))
        return with_patches(base, options.periodic, patches)

    base, solved, parent = patched(mesh)
    if unknowns(solved) > max(options.max_unknowns, unknowns(mesh)):
        patches = None
        base, solved, parent = patched(mesh)
    history: list[Outcome] = []
    while True:
        carries = problems[0].solid[solved.phase]
        if skeleton.notes:
            carries = mesh_skeleton(solved, carries, options.periodic).carries
        domain = Domain(comm, solved, carries)
        solutions = [
            first_converged(
                choice.for_mesh(
                    comm,
                    problem,
                    unknowns(solved) * problem.components // size,
                    element.degree,
                    options,
                ),
                partial(solve_assembled, domain, problem, element, options),
            )
            for problem in problems
        ]
        outcome = Outcome(solutions, solved, carries, skeleton.notes)
        if options.tolerance is None or outcome.width <= options.tolerance:
            return outcome
        history.append(outcome)
        best = min(history, key=lambda tried: tried.width)
        if cause := _hopeless(history, options.tolerance):
            return replace(best, shortfall=cause)

        widths = np.array([s.bracket.cell_widths for s in solutions if s.bracket]).sum(axis=0)
        widths *= outcome.width / widths.sum()
        if patches is not None:
            # Cutting a patch's triangles shrinks the patch, which does nothing for its depths.
            deep = ring_depths(solved) > 2
            if widths[deep].sum() > max(0.3 * options.tolerance, 0.1 * outcome.width):
                patches = patches.finer()
            widths[deep] = 0
        slow = len(history) > 1 and outcome.width > 0.5 * history[-2].width
        widths = np.bincount(parent, widths, minlength=len(base.nodes))
        base, solved, parent = patched(
            refine(base, _marked(widths, options.tolerance, slow), options.periodic)
        )
        if unknowns(solved) > options.max_unknowns:
            return replace(
                best,
                shortfall=f"the next mesh would have about {unknowns(solved):,} unknowns, past "
                f"max_unknowns = {options.max_unknowns:,}. Raise that, or loosen the tolerance",
            )


def _patches(problems: Sequence[Problem], options: Options) -> Patches:
    """Patches deep enough that r^(2a), the energy left at their core, is under the tolerance.

    Where four sectors meet, a can be as low as 0.5 / sqrt(contrast). Elsewhere it is about 1/2.
    """
    contrast = max(problem.contrast for problem in problems)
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
    stalled = len(widths) > _PATIENCE and min(widths[-_PATIENCE:]) > 0.9 * min(widths[:-_PATIENCE])
    mesh = history[-1].mesh
    tiny = mesh is not None and mesh.cell_areas.min() < _LEAST_AREA * mesh.area
    if stalled or tiny or len(widths) >= _MAX_ROUNDS:
        return (
            "refinement no longer narrows it. Stiff parts touch at a point that corner patches do "
            "not serve: on a curved edge, or in a cell with voids or tractions. Widen or open "
            "such contacts"
        )
    return ""
