"""Norms in which the distance to an equilibrated stress bounds the error in the energy.

The stress is tau = curl p: in equilibrium for any potential p, but not symmetric. There are two
rigorous ways to pay for its skew part; docs/bounds.md derives both.
"""

import numpy as np

from fem.assembled.domain import Domain
from fem.assembled.elements import Elements, facet_nodes
from fem.problems import Problem
from fem.runtime.compat import lagrange
from meshes.lattice import cross
from moduli.errors import Array
from moduli.voigt import relative_eigenvalues

_SHARE = 0.25  # in (a + b)^2 <= (1 + share) a^2 + (1 + 1 / share) b^2


def curl(size: int) -> Array:
    """The matrix that takes grad p to curl p."""
    return np.kron(np.eye(size), [[0.0, 1.0], [-1.0, 0.0]])


def skew(size: int) -> Array:
    """The vector that takes tau21 - tau12 from a flux, and twice the rotation from a gradient."""
    return np.pad([0.0, -1.0, 1.0, 0.0], (0, 2 * size - 4))


def _symmetric_parts(problem: Problem) -> tuple[Array, Array]:
    """Orthonormal columns across the rotation, and the solid phases' moduli on them."""
    across = np.linalg.svd(skew(problem.components)[None])[2][1:].T
    return across, across.T @ problem.coefficient[problem.solid] @ across


def translation(problem: Problem) -> Array:
    """T = t det(grad u), with half the t that would cost some phase its definiteness.

    The determinant of a periodic or clamped gradient has zero mean, so adding T changes no
    energy, but it gives rotations a stiffness and so makes the moduli invertible.
    """
    size = problem.components
    determinant = np.zeros((2 * size, 2 * size))
    if size == 1:
        return determinant
    determinant[[0, 3, 1, 2], [3, 0, 2, 1]] = 1, 1, -1, -1
    across, moduli = _symmetric_parts(problem)
    spectrum = relative_eigenvalues(-across.T @ determinant @ across, moduli)
    return determinant / (2 * spectrum.max())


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
    across, moduli = _symmetric_parts(problem)
    elements, active = domain.elements, domain.active
    phase = (np.cumsum(problem.solid) - 1)[elements.phase]
    compliance = across @ np.linalg.inv(moduli) @ across.T
    softest = np.linalg.eigvalsh(moduli)[phase[active], 0]
    weight = np.zeros(len(elements))
    weight[active] = (1 + 1 / _SHARE) / (inf_sup(elements, active) ** 2 * softest)
    turn = skew(problem.components)
    return (1 + _SHARE) * compliance[phase] + weight[:, None, None] * np.outer(turn, turn), weight


def inf_sup(elements: Elements, which: Array) -> Array:
    """A floor under the inf-sup constant of each element `which`, or 0 if it is not star-shaped.

    Costabel and Dauge: beta >= r / (2 R) for a region that is star-shaped about a disk of radius
    r, and lies in a concentric one of radius R.
    """
    corners, edges = lagrange(elements.shape, 1).points, facet_nodes(elements.shape, 1)
    centre, along = corners.mean(axis=0, keepdims=True), np.diff(corners[edges], axis=1)[:, 0]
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
