"""Choose a linear solver from the size, the moduli and the free memory.

The cost figures are fits to runs on one core. They decide speed, never the answer.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fem.options import Options
from fem.problems import Problem
from fem.runtime.linear import MAX_INDEX
from fem.runtime.resources import free_memory
from moduli.errors import InputError, SolverError
from moduli.progress import roughly, tell

_AMG_FROM = 1_500_000  # unknowns
_SMALL = 64**2  # pixels, up to which a factorization is instant


def memory(
    solver: str, unknowns: float, problem: Problem, degree: int = 1, bounds: bool = False
) -> float:
    """Bytes that a solve needs, over all ranks."""
    if solver == "fft":
        rows = len(problem.operator)
        stresses = rows * (rows + 4 + rows / 4) / problem.components
        return unknowns * 8 * max(len(problem.loads) + 5, stresses * bounds)
    if solver == "amg":
        return unknowns * (900 + 300 * degree) * problem.components / 2
    return unknowns * (600 + 60 * problem.components * np.log2(max(unknowns, 2)))


def fft_iterations(problem: Problem) -> float:
    return 20 * np.log10(problem.contrast) + 120 * (not problem.solid.all())


def direct_in_iterations(problem: Problem, pixels: int, mirrored: bool) -> float:
    """How many matrix-free iterations of each load cost as much as the direct solve."""
    return (300 if mirrored else 1200) * (pixels / 512**2) ** 0.1 / len(problem.loads)


def cutting_is_quicker(comm: Any, problem: Problem, pixels: float, fitted_unknowns: float) -> bool:
    """For a bracket. A fitted mesh's unknown costs as much as about 400 iterations of a pixel."""
    need = memory("fft", pixels * problem.components, problem, bounds=True)
    fits = need < 0.8 * free_memory(comm)
    return fits and pixels * (5 + fft_iterations(problem)) < 400 * fitted_unknowns


def unknowns_allowed(comm: Any, problems: Sequence[Problem], options: Options) -> int:
    """`max_unknowns`, or if that was left alone, as many as a factorization has memory for."""
    if options.max_unknowns != Options.max_unknowns:
        return options.max_unknowns
    each = max(memory("direct", 1e7, problem) for problem in problems) / 1e7
    return int(0.8 * free_memory(comm) / each)


def for_pixels(
    comm: Any,
    problem: Problem,
    pixels: int,
    degree: int,
    mirrored: bool,
    options: Options,
    pinched: bool = False,
) -> list[str]:
    """The solvers to try in turn. Only a matrix can part solids that are `pinched` at a node."""
    can_fft = options.periodic and degree == 1
    if options.solver == "fft" and not can_fft:
        raise InputError('solver="fft" needs a periodic boundary and degree 1. Use solver="auto".')
    unknowns = pixels * degree**2 * problem.components
    if not can_fft:
        return for_mesh(comm, problem, unknowns, degree, options, 4 if mirrored else 1)
    order = ["fft", "direct"]
    slower = fft_iterations(problem) > direct_in_iterations(problem, pixels, mirrored)
    if pinched or (pixels <= _SMALL or slower) and not options.scatter:
        order.reverse()
    return _fitting(comm, order, problem, unknowns, degree, options, 4 if mirrored else 1)


def for_mesh(
    comm: Any, problem: Problem, unknowns: int, degree: int, options: Options, copies: int = 1
) -> list[str]:
    """The solvers to try in turn."""
    if options.solver == "fft":
        raise InputError('solver="fft" is for pixel grids. Pass cell.pixels(n), or use "auto".')
    if options.boundary == "traction" and options.solver == "amg":
        raise InputError('boundary="traction" needs the direct solver. Use solver="auto".')
    gentle = problem.contrast < 100 and np.linalg.cond(problem.moduli[problem.solid]).max() < 50
    order = ["direct", "amg"]
    if options.boundary == "traction" or options.bounds:  # the lower bound is always factorized
        order = ["direct"]
    elif gentle and degree <= 2 and unknowns / copies > _AMG_FROM:
        order.reverse()
    return _fitting(comm, order, problem, unknowns, degree, options, copies)


def _fitting(
    comm: Any,
    order: Sequence[str],
    problem: Problem,
    unknowns: int,
    degree: int,
    options: Options,
    copies: int,
) -> list[str]:
    order = order if options.solver == "auto" else [options.solver]
    needs = {
        s: memory(
            s, unknowns / (copies if s == "direct" else 1), problem, degree, bool(options.bounds)
        )
        for s in order
    }
    # A row of the matrix has at least nine entries for each component.
    if (
        "fft" not in needs
        and unknowns * max(1, 9 * problem.components / comm.size) > MAX_INDEX * copies
    ):
        raise SolverError(
            f"This job's {unknowns:,} unknowns are more than the integers of this PETSc can "
            "count. Use a coarser cell, or a PETSc built with 64-bit indices."
        )
    free = free_memory(comm)
    if min(needs.values()) > free:
        raise SolverError(
            f"This job of {unknowns:,} unknowns needs about {min(needs.values()) / 1e9:.1f} GB, "
            f"and {free / 1e9:.1f} GB are free. Use a coarser cell, a lower degree or more "
            "machines."
        )
    fitting = [solver for solver in order if needs[solver] <= free]
    tell(
        f"Solving the {problem.tensor.replace('_', ' ')} problem: {unknowns:,} unknowns, "
        f"roughly {roughly(needs[fitting[0]])} ({fitting[0]})."
    )
    return fitting[:1] if fitting[0] == "direct" else fitting  # nothing succeeds where it fails
