"""Norms in which the distance to an equilibrated stress bounds the error in the energy.

The stress is tau = curl p: in equilibrium for any potential p, but not symmetric. There are two
rigorous ways to pay for its skew part; docs/bounds.md derives both.
"""

import numpy as np

from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.elements import Elements, facet_nodes, lagrange
from fem.problem.problem import Problem
from meshes.lattice import cross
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


def inf_sup(elements: Elements, which: Array) -> Array:
    """A floor under the inf-sup constant of each element `which`, or 0 if it is not star-shaped.

    Costabel and Dauge: beta >= r / (2 R) for a region that is star-shaped about a disk of radius
    r, and lies in a concentric one of radius R.
    """
    corners = lagrange(elements.shape, 1).points
    edges = facet_nodes(elements.shape, 1)
    centre = corners.mean(axis=0, keepdims=True)
    along = np.diff(corners[edges], axis=1)[:, 0]
    steps = np.linspace(0, 1, 2 if elements.degree == 1 else 9)
    points = (corners[edges[:, 0], None] + steps[:, None] * along[:, None]).reshape(-1, 2)
    counterclockwise = np.sign(cross(corners[edges[:, 0]] - centre, along))
    direction = (along * counterclockwise[:, None]).repeat(len(steps), axis=0)
    tangent = np.einsum("pd,epdx->epx", direction, elements.tangents(points, which))
    reach = elements.at(points, which) - elements.at(centre, which)
    # DOLFINx takes elements of either orientation.
    orientation = np.sign(np.linalg.det(elements.tangents(centre, which)))
    inner = (orientation * cross(reach, tangent) / np.linalg.norm(tangent, axis=2)).min(axis=1)
    margin = 1.0 if elements.degree == 1 else 0.9  # curved edges are only sampled
    return margin * np.maximum(inner, 0) / (2 * np.linalg.norm(reach, axis=2).max(axis=1))
