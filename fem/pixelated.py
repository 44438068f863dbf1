"""Solve on a pixel grid, by the path that suits each problem."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from fem import choice
from fem.assembled.displacement import Element
from fem.assembled.domain import Domain
from fem.assembled.mirrors import Quarter, load_parities, solve_quarter
from fem.assembled.solving import CHEAP_CELLS, first_converged, solve_assembled
from fem.fitted import solve_fitted
from fem.grids.matrix_free import solve_matrix_free
from fem.options import Options
from fem.problems import Problem
from fem.solution import Outcome, Solution
from meshes import PixelGrid
from meshes.connectivity import Skeleton
from meshes.fitted.mesh import pixel_mesh
from meshes.grids.skeleton import pixel_skeleton


def solve_pixels(
    comm: Any, grid: PixelGrid, problems: Sequence[Problem], options: Options
) -> Outcome:
    pixels, solid = grid.index.size, problems[0].solid
    size = max(problem.components for problem in problems)
    refinable = pixels * size * (options.degree or 4) ** 2 <= options.max_unknowns
    if options.tolerance is not None and refinable and options.solver != "fft":
        return solve_fitted(comm, pixel_mesh(grid), problems, options, may_alter=True)

    skeleton = (
        Skeleton(solid[grid.index])
        if solid.all()
        else pixel_skeleton(solid[grid.index], options.periodic)
    )
    if skeleton.notes:
        index = grid.index.copy()
        index[~skeleton.carries] = solid.argmin()
        grid = replace(grid, index=index)
    element = _element(pixels, options)
    plain = options.periodic and not options.bounds and not options.fields
    quarter = Quarter.of(grid.index) if plain and options.solver in ("auto", "direct") else None

    @cache
    def domain() -> Domain:
        return Domain(comm, pixel_mesh(grid), skeleton.carries[::-1].ravel())

    def mirrored(problem: Problem) -> bool:
        return quarter is not None and load_parities(problem) is not None

    def solve(problem: Problem, patience: int | None, solver: str) -> Solution:
        if solver == "fft":
            return solve_matrix_free(comm, grid, problem, element, options, patience)
        if solver == "direct" and quarter is not None and mirrored(problem):
            return solve_quarter(comm, grid, skeleton.carries, quarter, problem, element, options)
        return solve_assembled(domain(), problem, element, options, solver)

    solutions = []
    for problem in problems:
        solvers = choice.for_pixels(
            comm, problem, pixels, element.degree, mirrored(problem), options
        )
        patience = None
        if solvers == ["fft", "direct"]:
            patience = int(3 * choice.direct_in_iterations(problem, pixels, mirrored(problem)))
        solutions.append(first_converged(solvers, partial(solve, problem, patience)))
    outcome = Outcome(solutions, notes=skeleton.notes)
    if options.fields:
        outcome = replace(outcome, mesh=domain().mesh, carries=domain().carries)
    if options.tolerance is not None and outcome.width > options.tolerance:
        cause = f"refining this grid would pass max_unknowns = {options.max_unknowns:,}. Raise that"
        if refinable:
            cause = 'solver="fft" cannot refine. Use solver="auto"'
        outcome = replace(outcome, shortfall=f"{cause}, or loosen the tolerance")
    return outcome


def _element(pixels: int, options: Options) -> Element:
    """The paper's element by default. It is no upper bound, so a bracket takes a conforming one."""
    if options.degree is not None:
        return Element(options.degree)
    if options.bounds:
        return Element(2 if pixels <= CHEAP_CELLS and options.solver != "fft" else 1)
    return Element(1, incompatible=True)
