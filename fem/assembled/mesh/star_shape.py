"""How nearly round a plane element is, which Korn's inequality on it depends on."""

import numpy as np

from fem.assembled.mesh.elements import Elements, facet_nodes, lagrange
from meshes import Mesh
from meshes.fitted.plane.refining import refine
from meshes.lattice import cross
from moduli.errors import Array

_MOST_ROUNDS = 8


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


def star_shaped(mesh: Mesh, solid: Array, periodic: bool) -> Mesh:
    """The triangles, subdivided where a curve bites too deeply into one of the phases `solid`."""
    for _ in range(_MOST_ROUNDS):
        nodes = mesh.at(lagrange(mesh.shape, mesh.degree).points)
        elements = Elements(mesh.shape, mesh.degree, nodes, mesh.phase, mesh.area)
        is_bitten = solid[mesh.phase] & (inf_sup(elements, np.arange(len(nodes))) == 0)
        if not is_bitten.any():
            break
        mesh = refine(mesh, is_bitten, periodic)
    return mesh
