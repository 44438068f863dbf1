"""Solve on a grid, by the path that suits each problem."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from fem import choice
from fem.assembled.domain import Domain
from fem.assembled.mirrors import Quarter, load_parities, solve_quarter
from fem.assembled.sampling import cell_means
from fem.assembled.solving import CHEAP_CELLS, first_converged, solve_assembled
from fem.fitted import solve_fitted
from fem.gridded import cuts_for, solve_by_cutting, without_islands
from fem.grids.matrix_free import solve_matrix_free
from fem.hazards import touch_at_corners
from fem.options import Options
from fem.problems import Problem
from fem.solution import Element, Outcome, Solution
from meshes import PixelGrid
from meshes.fitted.corners import corner_sectors
from meshes.fitted.merging import merged_mesh
from meshes.fitted.mesh import pixel_mesh

_PER_CORNER = 800  # unknowns in a corner's patch


def solve_pixels(
    comm: Any, grid: PixelGrid, problems: Sequence[Problem], options: Options
) -> Outcome:
    if grid.index.ndim == 3:
        return solve_by_cutting(comm, grid, problems, options)
    if options.tolerance is not None and (outcome := _to_tolerance(comm, grid, problems, options)):
        return outcome

    pixels = grid.index.size
    grid, skeleton = without_islands(grid, problems[0], options.periodic)
    parted = bool(options.bounds) and not problems[0].solid.all()
    pinched = parted and touch_at_corners(grid, problems, options.periodic, math.inf)
    element = _element(pixels, options)
    plain = options.periodic and not (options.bounds or options.fields or options.derivatives)
    quarter = Quarter.of(grid.index) if plain and options.solver in ("auto", "direct") else None

    @cache
    def domain() -> Domain:
        return Domain(comm, pixel_mesh(grid), skeleton.carries[::-1].ravel(), parted=parted)

    def mirrored(problem: Problem) -> bool:
        return quarter is not None and load_parities(problem) is not None

    def solve(problem: Problem, patience: int | None, solver: str) -> Solution:
        if solver == "fft":
            return solve_matrix_free(comm, grid, problem, element, options, patience)
        if solver == "direct" and quarter is not None and mirrored(problem):
            return solve_quarter(comm, grid, skeleton.carries, quarter, problem, element, options)
        solution = solve_assembled(domain(), problem, element, options, solver)
        if solution.field is None:
            return solution
        return replace(solution, field=None, centres=cell_means(domain(), problem, solution.field))

    solutions = []
    for problem in problems:
        solvers = choice.for_pixels(
            comm, problem, pixels, element.degree, mirrored(problem), options, pinched
        )
        patience = None
        if solvers == ["fft", "direct"]:
            patience = int(3 * choice.direct_in_iterations(problem, pixels, mirrored(problem)))
        solutions.append(first_converged(solvers, partial(solve, problem, patience)))
    outcome = Outcome(solutions, carries=skeleton.carries, notes=skeleton.notes)
    if options.tolerance is not None and outcome.width > options.tolerance:
        cause = (
            "refining this grid would pass the free memory, or max_unknowns = "
            f"{options.max_unknowns:,}. Crop it"
        )
        outcome = replace(outcome, shortfall=f"{cause}, or loosen the tolerance")
    return outcome


def _to_tolerance(
    comm: Any, grid: PixelGrid, problems: Sequence[Problem], options: Options
) -> Outcome | None:
    """By cutting the pixels, or by merging them into triangles that are then refined, whichever
    should be quicker. None if neither can be done."""
    assert options.tolerance is not None
    can_cut = options.periodic and options.solver in ("auto", "fft") and options.degree in (None, 1)
    if options.solver == "fft":
        return solve_by_cutting(comm, grid, problems, options) if can_cut else None
    largest, porous = max(problems, key=lambda p: p.components), not problems[0].solid.all()
    budget = choice.unknowns_allowed(comm, problems, options)
    mesh = merged_mesh(grid) if grid.index.size < 4 * budget else None
    solid = math.inf if mesh is None else problems[0].solid[mesh.phase].sum()
    degree = options.degree or (3 if porous and options.tolerance >= 0.02 else None)
    unknowns = solid * (degree or 4) ** 2 / 2 * largest.components
    if mesh is None or unknowns > budget:
        return solve_by_cutting(comm, grid, problems, options) if can_cut else None

    # Cutting converges as 1 / log where stiff parts meet at corners, and iterates long with voids.
    if can_cut and not porous and not touch_at_corners(grid, problems, True):
        first = solve_by_cutting(comm, grid, problems, options, once=True)
        if first.width <= options.tolerance:
            return first
        pixels = grid.index.size * cuts_for(first.width, options.tolerance) ** 2
        corners = len(corner_sectors(mesh, True))
        if choice.cutting_is_quicker(comm, largest, pixels, unknowns + _PER_CORNER * corners):
            return solve_by_cutting(comm, grid, problems, options, first)
    refining = replace(options, max_unknowns=budget, degree=degree)
    return solve_fitted(comm, mesh, problems, refining, may_alter=True)


def _element(pixels: int, options: Options) -> Element:
    """The paper's element by default. It is no upper bound, so a bracket takes a conforming one."""
    if options.degree is not None:
        return Element(options.degree)
    if options.bounds:
        return Element(2 if pixels <= CHEAP_CELLS and options.solver != "fft" else 1)
    return Element(1, incompatible=True)
