"""Norms in which the distance to an equilibrated stress bounds the error in the energy.

The stress is tau = curl p: in equilibrium for any potential p, but not symmetric. There are two
rigorous ways to pay for its skew part; docs/bounds.md derives both.
"""

import numpy as np

from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.star_shape import inf_sup
from fem.problem.problem import Problem
from moduli import plane_metrics
from moduli.errors import Array


def curl(size: int) -> Array:
    """The matrix that takes grad p to curl p."""
    return np.kron(np.eye(size), [[0.0, 1.0], [-1.0, 0.0]])


def translation(problem: Problem) -> Array:
    return plane_metrics.translation(problem.coefficient[problem.solid])


def translated_metric(problem: Problem) -> Array:
    """For each phase, the inverse of its translated moduli."""
    metric = np.zeros_like(problem.coefficient)
    metric[problem.solid] = np.linalg.inv(problem.coefficient[problem.solid] + translation(problem))
    return metric


def korn_metric(problem: Problem, domain: Domain) -> tuple[Array, Array]:
    """The metric [element, entry, entry], and the weight [element] in it of the skew part.

    This serves where the determinant has no zero mean: with holes, and under tractions. The skew
    part's mean in each element must vanish.
    """
    compliance, price = plane_metrics.korn_parts(problem.coefficient[problem.solid])
    elements, active = domain.elements, domain.active
    phase = (np.cumsum(problem.solid) - 1)[elements.phase]
    weight = np.zeros(len(elements))
    weight[active] = price[phase[active]] / inf_sup(elements, active) ** 2
    turn = plane_metrics.skew(problem.components)
    return compliance[phase] + weight[:, None, None] * np.outer(turn, turn), weight
