"""The one loop behind `tolerance`: solve, bound, refine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem import percolation
from fem.backend.protocol import Backend, CannotRefine, Outcome
from fem.options import Options
from fem.problem.problem import Problem
from fem.runtime.resources import free_memory
from fem.runtime.types import Comm
from moduli import voigt
from moduli.bracket import width_text
from moduli.errors import Array, InputError, SolverError
from moduli.progress import roughly, tell


@dataclass(frozen=True)
class Task:
    """Problems that share a discretization, and the back ends to try in turn."""

    problems: Sequence[Problem]
    backends: Sequence[Backend]
    options: Options
    first_round: Outcome | None = None  # if choosing the back end took a solve
    remarks: tuple[str, ...] = ()  # for the result's notes


def largest(problems: Sequence[Problem]) -> Problem:
    return max(problems, key=lambda problem: problem.components)


def loaded_axes(task: Task, lattice: Array) -> Array | None:
    """Columns that span the loads which store energy, or None if all do.

    A solid must span the cell with that lattice, and a conductor need not.
    """
    (first, *others) = task.problems
    if first.bending is not None:  # a plate has been checked, and does not span its normal
        return None
    (bodies, _) = task.backends[0].bodies()
    if others or first.tensor != "conductivity":
        bodies.require_spanning()
    axes = percolation.conducting_axes(bodies, lattice)
    return axes if axes.shape[1] < 3 else None


def run(comm: Comm, task: Task, lattice: Array) -> Outcome:
    """Solve a task on a cell with that lattice."""
    backend = task.backends[0]
    first = task.problems[0]
    axes = loaded_axes(task, lattice)
    if axes is None:
        return _first_converged(comm, task)
    if not axes.size:
        if task.options.scatter:
            raise InputError("The conducting phases do not percolate, so nothing can scatter.")
        bounds = bool(task.options.bounds)
        nothing = percolation.without_flux(backend.solver, 3, len(first.moduli), bounds)
        return Outcome(backend, task.problems, [nothing])
    outcome = _first_converged(comm, replace(task, problems=[first.along(axes)]))
    solutions = [percolation.under_all_loads(solution, axes) for solution in outcome.solutions]
    return replace(outcome, problems=task.problems, solutions=solutions)


def _first_converged(comm: Comm, task: Task) -> Outcome:
    """Fall back from back end to back end until one converges. The last one's answer stands."""
    for tried, backend in enumerate(task.backends):
        first = task.first_round or solve_once(backend, task.problems, task.options)
        outcome = _refined(comm, first, task.options)
        if tried:
            after = f" (after {task.backends[0].solver} stalled)"
            solutions = [replace(s, solver=s.solver + after) for s in outcome.solutions]
            outcome = replace(outcome, solutions=solutions)
        if outcome.converged:
            break
    for problem, solution in zip(outcome.problems, outcome.solutions, strict=True):
        if not voigt.is_positive_definite(voigt.part(solution.energy, problem.mechanical)):
            raise SolverError(
                "Round-off has destroyed the result: the contrast is past what double precision "
                "can hold. Use a void in place of a very soft phase."
            )
    return outcome


def solve_once(backend: Backend, problems: Sequence[Problem], options: Options) -> Outcome:
    solutions = []
    for problem in problems:
        cost = backend.cost(problem)
        tell(
            f"Solving the {problem.tensor.replace('_', ' ')} problem: {cost.unknowns:,} unknowns, "
            f"roughly {roughly(cost.memory)} ({backend.solver})."
        )
        solution = backend.solve(problem)
        if options.bounds:
            solution = backend.lower_bound(problem, solution)
        elif not options.fields:
            solution = replace(solution, fluctuation=None)
        solutions.append(solution)
    return Outcome(backend, problems, solutions)


def _refined(comm: Comm, outcome: Outcome, options: Options) -> Outcome:
    """Refine until the bracket meets the tolerance. Short of that, the best round says why."""
    problems, best, widths = outcome.problems, outcome, []
    most = options.max_unknowns or outcome.backend.default_max_unknowns(largest(problems))
    while True:
        widths.append(outcome.width)
        if np.isfinite(outcome.width):
            tell(f"Round {len(widths)}: the bracket is {width_text(outcome.width)} wide.")
        if options.tolerance is None or outcome.width <= options.tolerance:
            return outcome
        best = min(best, outcome, key=lambda tried: tried.width)
        try:
            _check_progress(outcome, widths, options.tolerance)
            finer = outcome.backend.refine(problems, outcome.solutions, widths)
            _check_cost(comm, finer, largest(problems), most)
        except CannotRefine as cause:
            where = best.backend.locate_error(best.solutions)
            return replace(best, shortfall=". ".join(filter(None, [str(cause), where])))
        outcome = solve_once(finer, problems, options)


def _check_progress(outcome: Outcome, widths: Sequence[float], tolerance: float) -> None:
    brackets = [solution.bracket for solution in outcome.solutions if solution.bracket]
    if len(brackets) < len(outcome.solutions):
        raise CannotRefine("there is no bracket to refine by")
    if not outcome.converged:
        raise CannotRefine("the linear solver did not converge")
    rounding = 4 * max(bracket.allowance for bracket in brackets)
    if tolerance < 1e-8 and len(widths) > 1 and 0.5 * widths[-2] < widths[-1] < rounding:
        raise CannotRefine(
            "round-off allows no narrower bracket with these phases. Loosen the tolerance"
        )


def _check_cost(comm: Comm, backend: Backend, problem: Problem, most: float) -> None:
    cost, free = backend.cost(problem), free_memory(comm)
    takes = f"the next round would take {cost.unknowns:,} unknowns and {roughly(cost.memory)}"
    if cost.memory > free:
        raise CannotRefine(
            f"{takes}, and {roughly(free)} are free. Take a smaller cell, or loosen the tolerance"
        )
    if cost.unknowns > most:
        raise CannotRefine(
            f"{takes}, past max_unknowns = {most:,}. Raise that, or loosen the tolerance"
        )
