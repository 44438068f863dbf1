"""Solve and bracket a problem on a mesh that is given."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from fem.assembled import stress
from fem.assembled.displacement import solve_displacement
from fem.assembled.domain import Domain
from fem.assembled.sampling import strain_moments
from fem.options import Options
from fem.problems import Problem
from fem.solution import Element, Solution

CHEAP_CELLS = 256**2  # up to here, a bracket can afford one degree more


def solve_assembled(
    domain: Domain, problem: Problem, element: Element, options: Options, solver: str
) -> Solution:
    solution = solve_displacement(domain, problem, element, options, solver)
    if options.derivatives and solution.field is not None:
        solution = replace(
            solution, moments=strain_moments(domain, problem, solution.field, element)
        )
    if options.bounds:
        assert solution.field is not None
        degree = potential_degree(element.degree, domain)
        energy, bracket = stress.bracket(domain, problem, solution.field, degree, options)
        solution = replace(solution, energy=energy, bracket=bracket)
    return solution if options.fields else replace(solution, field=None)


def potential_degree(degree: int, domain: Domain) -> int:
    """Low degrees lock on the symmetry of the stress, so they get one more while that is cheap."""
    more = degree < 4 if domain.mesh.corners == 3 else degree < 2
    return max(degree + (more and len(domain.active) <= CHEAP_CELLS), domain.mesh.degree)


def first_converged(solvers: Sequence[str], solve: Callable[[str], Solution]) -> Solution:
    """Fall back from solver to solver until one converges. The last one's answer stands."""
    for tried, solver in enumerate(solvers):
        solution = solve(solver)
        if tried:
            solution = replace(solution, solver=f"{solver} (after {solvers[0]} stalled)")
        if solution.converged:
            break
    return solution
