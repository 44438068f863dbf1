"""Bend the edges of triangles onto ellipses."""

from typing import Any

import numpy as np

from meshes.fitted import reference
from meshes.fitted.mesh import Mesh
from meshes.plane import onto_ellipse
from moduli.errors import Array

_STEP = 1e-30


def bend(mesh: Mesh, points: Array, cells: Any = slice(None)) -> Array:
    """The move, as [cell, point, xy], that takes a mesh onto its exact curves.

    Along a curved edge from corner a to corner b the move is d(t). Inside, it is
    la lb d(t) / (t (1 - t)) with t = (1 + lb - la) / 2 and barycentric la, lb: smooth, and zero
    on the other two edges, so the moved cells still fit together.
    """
    cells = np.arange(len(mesh.nodes))[cells]
    move = np.zeros((len(cells), len(points), 2))
    for edge in range(3):
        t, blend = _blending(edge, points)
        curved, shift = _to_curve(mesh, cells, edge, t)
        move[curved] += blend[:, None] * shift
    return move


def bend_tangents(mesh: Mesh, points: Array, cells: Array) -> Array:
    """Derivatives of `bend` at interior points, by complex steps, which lose no digits."""
    tangents = np.zeros((len(cells), len(points), 2, 2))
    for edge in range(3):
        t, blend = _blending(edge, points)
        curved, shift = _to_curve(mesh, cells, edge, t + 1j * _STEP)
        for direction, along in enumerate(np.eye(2)):
            t_slope, blend_slope = np.imag(_blending(edge, points + 1j * _STEP * along)) / _STEP
            tangents[curved, :, direction] += (
                blend_slope[:, None] * shift.real + (blend * t_slope / _STEP)[:, None] * shift.imag
            )
    return tangents


def _blending(edge: int, points: Array) -> tuple[Array, Array]:
    """t and la lb / (t (1 - t)) at each point."""
    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    la, lb = barycentric[:, reference.EDGES[3][edge]].T
    t = (1 + lb - la) / 2
    at_corner = np.abs(t * (1 - t)) < 1e-12
    return t, la * lb / np.where(at_corner, 1, t * (1 - t))


def _to_curve(mesh: Mesh, cells: Array, edge: int, t: Array) -> tuple[Array, Array]:
    """Which of the cells have this edge curved, and their d(t) as [cell, point, xy]."""
    assert mesh.arcs is not None and mesh.ellipses is not None
    curved = np.flatnonzero(mesh.arcs[cells, edge] >= 0)
    start, end = reference.CORNERS[3][reference.EDGES[3][edge]]
    on_edge = mesh.at(start + t[:, None] * (end - start), cells[curved])
    return curved, onto_ellipse(mesh.ellipses[mesh.arcs[cells[curved], edge]], on_edge) - on_edge
