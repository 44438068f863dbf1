"""Bend the edges of triangles onto ellipses."""

from typing import Protocol

import numpy as np

from meshes.fitted import reference
from meshes.plane import onto_ellipse
from moduli.errors import Array

_STEP = 1e-30


class Triangles(Protocol):
    """A whole `Mesh`, or one rank's share of it."""

    @property
    def arcs(self) -> Array | None: ...

    @property
    def ellipses(self) -> Array | None: ...

    def at(self, points: Array, elements: Array | slice, /) -> Array: ...

    def tangents(self, points: Array, elements: Array | slice, /) -> Array: ...


def bend(mesh: Triangles, points: Array, elements: Array | None = None) -> Array:
    """The move, as [element, point, xy], that takes a mesh onto its exact curves.

    Along a curved edge from corner a to corner b the move is d(t). Inside, it is
    la lb d(t) / (t (1 - t)) with t = (1 + lb - la) / 2 and barycentric la, lb: smooth, and zero
    on the other two edges, so the moved elements still fit together.
    """
    assert mesh.arcs is not None
    elements = np.arange(len(mesh.arcs)) if elements is None else elements
    move = np.zeros((len(elements), len(points), 2))
    for edge in range(3):
        t, blend = _blending(edge, points)
        curved, shift, _ = _to_curve(mesh, elements, edge, t)
        move[curved] += blend[:, None] * shift
    return move


def bend_tangents(mesh: Triangles, points: Array, elements: Array) -> Array:
    """Derivatives of `bend` at interior points, as [element, point, reference direction, xy].

    They are taken by complex steps, which lose no digits.
    """
    tangents = np.zeros((len(elements), len(points), 2, 2))
    for edge in range(3):
        t, blend = _blending(edge, points)
        curved, shift, shift_slope = _to_curve(mesh, elements, edge, t)
        for direction, along in enumerate(np.eye(2)):
            t_slope, blend_slope = np.imag(_blending(edge, points + 1j * _STEP * along)) / _STEP
            tangents[curved, :, direction] += (
                blend_slope[:, None] * shift + (blend * t_slope)[:, None] * shift_slope
            )
    return tangents


def _blending(edge: int, points: Array) -> tuple[Array, Array]:
    """t and la lb / (t (1 - t)) at each point."""
    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    la, lb = barycentric[:, reference.EDGES[3][edge]].T
    t = (1 + lb - la) / 2
    at_corner = np.abs(t * (1 - t)) < 1e-12
    return t, la * lb / np.where(at_corner, 1, t * (1 - t))


def _to_curve(mesh: Triangles, elements: Array, edge: int, t: Array) -> tuple[Array, Array, Array]:
    """Which elements have this edge curved, and their d(t) and d'(t) as [element, point, xy]."""
    assert mesh.arcs is not None and mesh.ellipses is not None
    curved = np.flatnonzero(mesh.arcs[elements, edge] >= 0)
    start, end = reference.CORNERS[3][reference.EDGES[3][edge]]
    points = start + t[:, None] * (end - start)
    which = elements[curved]
    tangents = mesh.tangents(points, which)
    along = (end - start)[0] * tangents[:, :, 0] + (end - start)[1] * tangents[:, :, 1]
    on_edge = mesh.at(points, which) + 1j * _STEP * along
    shift = onto_ellipse(mesh.ellipses[mesh.arcs[which, edge]], on_edge) - on_edge
    return curved, shift.real, shift.imag / _STEP
