"""What a grid needs before it is solved, and the matrix-free path with its cutting of voxels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fem import choice
from fem.assembled.mirrors import load_parities
from fem.grids.holding import held_by_root
from fem.grids.matrix_free import solve_matrix_free
from fem.options import Options
from fem.problems import Problem
from fem.runtime.parallel import on_root
from fem.runtime.resources import free_memory
from fem.solution import Element, Outcome, Solution, Start
from meshes import PixelGrid
from meshes.connectivity import Skeleton
from meshes.grids.pixels import check_size
from meshes.grids.seams import seam_shares
from meshes.grids.skeleton import pixel_skeleton
from moduli import InputError
from moduli.bracket import width_text
from moduli.progress import roughly, tell

_RATE = 1.3  # cutting a staircase's pixels s x s narrows its bracket by about s to this power
_SLOWEST_RATE = 0.2


def refuse_in_space(options: Options, missing: dict[str, str]) -> None:
    """What has no meaning for voxels yet."""
    refused = {
        "Plane stress": options.plane_stress,
        "in_plane_only": options.in_plane_only,
        f'boundary="{options.boundary}"': options.boundary not in ("periodic", "mirror"),
        f"degree={options.degree}": options.degree not in (None, 1),
        f'solver="{options.solver}"': options.solver not in ("auto", "fft"),
    }
    for name, asked in refused.items():
        if asked:
            raise InputError(f"{name} is for 2D cells, so leave it out for voxels.")
    if "stiffness" in missing:
        raise InputError(f"Voxels need the third direction, but {missing['stiffness']}")


def seam_notes(grid: PixelGrid) -> list[str]:
    seam, inside, periodic = seam_shares(grid.index)
    note = (
        f"The cell is solved as periodic, but opposite sides differ in {seam:.0%} of their "
        f'pixels, and neighbouring layers in {inside:.0%}. For a scan, use boundary="mirror".'
    )
    return [] if periodic or min(grid.shape) < 8 else [note]


def reflected(grid: PixelGrid, problems: Sequence[Problem]) -> PixelGrid:
    """The grid joined to its reflections, with the original at the origin."""
    check_size(*(2 * count for count in grid.shape))
    index = np.flip(np.pad(np.flip(grid.index, -2), [(0, n) for n in grid.shape], "symmetric"), -2)
    legend = grid.legend
    if any(load_parities(problem) is None for problem in problems):
        legend = legend.noting("The reflections mirror the labels, and keep each phase's axes.")
    return replace(grid, index=index, legend=legend)


def without_islands(
    grid: PixelGrid, problem: Problem, periodic: bool
) -> tuple[PixelGrid, Skeleton]:
    solid = problem.solid
    if solid.all():
        return grid, Skeleton(np.broadcast_to(True, grid.shape))
    skeleton = pixel_skeleton(solid[grid.index], periodic)
    if skeleton.notes:
        index = grid.index.copy()
        index[~skeleton.carries] = solid.argmin()
        grid = replace(grid, index=index)
    return grid, skeleton


def solve_by_cutting(
    comm: Any,
    grid: PixelGrid,
    problems: Sequence[Problem],
    options: Options,
    uncut: Outcome | None = None,
    once: bool = False,
) -> Outcome:
    """Cut the voxels until the bracket is narrow enough, starting each round from the last.

    `once` stops after the first round, whose outcome may come back as `uncut`. The outcome's
    `carries` are on rank 0 alone.
    """
    skeletons: list[Skeleton] = []

    def pruned() -> PixelGrid:
        spanning, skeleton = without_islands(grid, problems[0], periodic=True)
        skeletons.append(skeleton)
        return spanning

    grid = held_by_root(comm, pruned)
    notes = on_root(comm, lambda: skeletons[0].notes)

    def solve(problem: Problem, cuts: int, start: Start | None = None) -> Solution:
        voxels = grid.index.size * cuts**grid.index.ndim
        choice.for_pixels(comm, problem, voxels, 1, False, replace(options, solver="fft"))
        solution = solve_matrix_free(comm, grid, problem, Element(1), options, None, cuts, start)
        if solution.bracket:
            pieces = " x ".join([str(cuts)] * grid.index.ndim)
            stage = f"With {pieces} cuts" if cuts > 1 else "Uncut"
            tell(f"{stage}: the bracket is {width_text(solution.bracket.width)} wide.")
        return solution

    solutions, shortfall = [], ""
    for place, problem in enumerate(problems):
        cuts, history = 1, []
        solution = solve(problem, cuts) if uncut is None else uncut.solutions[place]
        while solution.bracket and solution.converged and not once:
            history.append((cuts, solution.bracket.width))
            cuts, cause = _next_cuts(comm, grid, problem, history, options)
            if not cuts:
                shortfall = shortfall or cause
                break
            solution = solve(problem, cuts, solution.start)
        solutions.append(solution if once else replace(solution, start=None))
    return Outcome(solutions, None, skeletons[0].carries if skeletons else None, notes, shortfall)


def cuts_for(width: float, tolerance: float, rate: float = _RATE) -> float:
    """How much finer a grid must be, with a little to spare."""
    return (1.05 * width / tolerance) ** (1 / rate)


def _next_cuts(
    comm: Any,
    grid: PixelGrid,
    problem: Problem,
    history: Sequence[tuple[int, float]],
    options: Options,
) -> tuple[int, str]:
    """The cuts to try next, or 0 and why the tolerance is not met, if it is not."""
    last, width = history[-1]
    if options.tolerance is None or width <= options.tolerance:
        return 0, ""
    rate = _RATE
    if len(history) > 1 and history[-2][1] < 0.5:  # a wider bracket has no rate yet
        rate = min(np.log(history[-2][1] / width) / np.log(last / history[-2][0]), 2)
        if rate < _SLOWEST_RATE:
            return (
                0,
                "cutting the voxels hardly narrows it: stiff parts touch at corners, or "
                "round-off has the last word",
            )
    # The rate is known only roughly, so long jumps go in two.
    wanted = max(last + 1, int(np.ceil(last * min(cuts_for(width, options.tolerance, rate), 6))))
    free = 0.85 * free_memory(comm)
    most = np.inf if options.max_unknowns == Options.max_unknowns else options.max_unknowns

    def unknowns(count: int) -> int:
        return grid.index.size * count**grid.index.ndim * problem.components

    def need(count: int) -> float:
        return choice.memory("fft", unknowns(count), problem, bounds=True)

    for count in range(wanted, last, -1):
        if need(count) <= free and unknowns(count) <= most:
            return count, ""
    limit = f"{roughly(free)} are free" if need(last + 1) > free else f"max_unknowns = {most:,}"
    return 0, (
        f"cutting each voxel into {last + 1} along a side would take {unknowns(last + 1):,} "
        f"unknowns and {roughly(need(last + 1))}, and {limit}. Crop the cell, or loosen the "
        "tolerance"
    )
