"""Bend the edges of triangles onto ellipses."""

from typing import Any

import numpy as np

from meshes.fitted import reference
from meshes.fitted.mesh import Mesh
from meshes.plane import onto_ellipse
from moduli.errors import Array


def bend(mesh: Mesh, points: Array, cells: Any = slice(None)) -> Array:
    """The move, as [cell, point, xy], that takes a mesh onto its exact curves.

    Along a curved edge from corner a to corner b the move is d(t). Inside, it is
    la lb d(t) / (t (1 - t)) with t = (1 + lb - la) / 2 and barycentric la, lb: smooth, and zero
    on the other two edges, so the moved cells still fit together.
    """
    assert mesh.arcs is not None and mesh.ellipses is not None
    cells = np.arange(len(mesh.nodes))[cells]
    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    move = np.zeros((len(cells), len(points), 2), dtype=points.dtype)
    for edge, (a, b) in enumerate(reference.EDGES[3]):
        curved = np.flatnonzero(mesh.arcs[cells, edge] >= 0)
        t = (1 + barycentric[:, b] - barycentric[:, a]) / 2
        start, end = reference.CORNERS[3][[a, b]]
        on_edge = mesh.at(start + t[:, None] * (end - start), cells[curved])
        exact = onto_ellipse(mesh.ellipses[mesh.arcs[cells[curved], edge]], on_edge)
        at_corner = np.abs(t * (1 - t)) < 1e-12
        blend = barycentric[:, a] * barycentric[:, b] / np.where(at_corner, 1, t * (1 - t))
        move[curved] += blend[:, None] * (exact - on_edge)
    return move


def bend_tangents(mesh: Mesh, points: Array, cells: Any) -> Array:
    """Derivatives of `bend` at interior points, by complex steps, which lose no digits."""
    step = 1e-30
    slopes = [bend(mesh, points + 1j * step * along, cells).imag / step for along in np.eye(2)]
    return np.stack(slopes, axis=2)
