"""Solve on a grid, by the path that suits each problem."""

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
from fem.gridded import solve_by_cutting, without_islands
from fem.grids.matrix_free import solve_matrix_free
from fem.options import Options
from fem.problems import Problem
from fem.solution import Element, Outcome, Solution
from meshes import PixelGrid
from meshes.fitted.mesh import pixel_mesh


def solve_pixels(
    comm: Any, grid: PixelGrid, problems: Sequence[Problem], options: Options
) -> Outcome:
    pixels = grid.index.size
    size = max(problem.components for problem in problems)
    refinable = pixels * size * (options.degree or 4) ** 2 <= options.max_unknowns
    if (
        options.tolerance is not None
        and refinable
        and options.solver != "fft"
        and grid.index.ndim == 2
    ):
        return solve_fitted(comm, pixel_mesh(grid), problems, options, may_alter=True)
    can_cut = options.periodic and options.solver in ("auto", "fft") and options.degree in (None, 1)
    if grid.index.ndim == 3 or options.tolerance is not None and can_cut:
        return solve_by_cutting(comm, grid, problems, options)

    grid, skeleton = without_islands(grid, problems[0], options.periodic)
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
        solution = solve_assembled(domain(), problem, element, options, solver)
        if solution.field is None:
            return solution
        return replace(solution, field=None, centres=cell_means(domain(), problem, solution.field))

    solutions = []
    for problem in problems:
        solvers = choice.for_pixels(
            comm, problem, pixels, element.degree, mirrored(problem), options
        )
        patience = None
        if solvers == ["fft", "direct"]:
            patience = int(3 * choice.direct_in_iterations(problem, pixels, mirrored(problem)))
        solutions.append(first_converged(solvers, partial(solve, problem, patience)))
    outcome = Outcome(solutions, carries=skeleton.carries, notes=skeleton.notes)
    if options.tolerance is not None and outcome.width > options.tolerance:
        cause = f"refining this grid would pass max_unknowns = {options.max_unknowns:,}. Raise that"
        outcome = replace(outcome, shortfall=f"{cause}, or loosen the tolerance")
    return outcome


def _element(pixels: int, options: Options) -> Element:
    """The paper's element by default. It is no upper bound, so a bracket takes a conforming one."""
    if options.degree is not None:
        return Element(options.degree)
    if options.bounds:
        return Element(2 if pixels <= CHEAP_CELLS and options.solver != "fft" else 1)
    return Element(1, incompatible=True)
