"""Local refinement that keeps a mesh conforming, periodic and on its curves."""

from dataclasses import replace
from typing import Any

import numpy as np

from meshes.connectivity import components
from meshes.fitted import reference
from meshes.fitted.mesh import Mesh
from meshes.fitted.plane.boundary import periodic_pairs
from meshes.fitted.topology import renumbered, scattered
from meshes.plane import onto_ellipse
from moduli.errors import Array

# A triangle's corners 0, 1, 2, then the middles 3, 4, 5 of the edges opposite them.
_SIX = np.vstack([reference.CORNERS[3], reference.CORNERS[3][reference.EDGES[3]].mean(axis=1)])
_ON_EDGE = [{1, 2, 3}, {0, 2, 4}, {0, 1, 5}]
# Children by whether edges 0, 1, 2 are split, for a triangle whose edge 0 goes first.
_CHILDREN = {
    (False, False, False): [(0, 1, 2)],
    (True, False, False): [(0, 1, 3), (0, 3, 2)],
    (True, True, False): [(0, 1, 3), (0, 3, 4), (4, 3, 2)],
    (True, False, True): [(0, 5, 3), (5, 1, 3), (0, 3, 2)],
    (True, True, True): [(0, 5, 4), (5, 1, 3), (4, 3, 2), (3, 4, 5)],
}


def shared_edges(mesh: Mesh, periodic: bool) -> Array:
    """[element, edge] numbers, with an edge and its periodic image as one."""
    if not periodic:
        return mesh.edges
    near, far, _ = periodic_pairs(mesh, strict=False).edge_links(mesh.edges)
    return components(mesh.edges.max() + 1, near, far)[mesh.edges]


def edge_lengths(mesh: Mesh) -> Array:
    ends = mesh.at(reference.CORNERS[3])[:, reference.EDGES[3]]
    return np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=-1)


def refine(mesh: Mesh, elements: Array, periodic: bool) -> Mesh:
    """Cut the marked triangles in four. Neighbours split their longest edge first."""
    edges = shared_edges(mesh, periodic)
    longest = edges[np.arange(len(edges)), _longest(edge_lengths(mesh))]
    split = np.zeros(edges.max() + 1, dtype=bool)
    split[edges[elements]] = True
    # A triangle with any edge cut has its longest cut too, which may reach its neighbour.
    while (pending := split[edges].any(axis=1) & ~split[longest]).any():
        split[longest[pending]] = True
    return split_edges(mesh, split[edges])


def _longest(lengths: Array) -> Array:
    """The first of the longest edges, so that round-off does not break ties."""
    return (lengths >= (1 - 1e-6) * lengths.max(axis=1, keepdims=True)).argmax(axis=1)


def split_edges(mesh: Mesh, split: Array) -> Mesh:
    """Halve the edges `split[element, edge]`, on which neighbours must agree."""
    middles = mesh.vertices.max() + 1 + mesh.edges
    six = np.hstack([mesh.vertices, middles])  # [element, point of _SIX], as vertex numbers
    first = _longest(edge_lengths(mesh) * split)  # [element], the edge that is cut first
    pieces = []
    for turn in range(3):
        # Turn the triangle so that its first edge is edge 0, as _CHILDREN expects.
        order = np.roll([0, 1, 2], -turn)
        relabel = np.concatenate([order, order + 3])
        for pattern, children in _CHILDREN.items():
            elements = np.flatnonzero((first == turn) & (split[:, order] == pattern).all(axis=1))
            if len(elements):
                pieces += [_child(mesh, elements, relabel[list(child)], six) for child in children]
    return _snapped(joined(pieces))


def _child(mesh: Mesh, elements: Array, corners: Array, six: Array) -> Mesh:
    """The triangle between three of the six points, in each of `elements`."""
    inside = reference.basis(3, 1, reference.nodes(3, mesh.degree)) @ _SIX[corners]
    arcs = None
    if mesh.arcs is not None:
        arcs = np.full((len(elements), 3), -1)
        for edge, ends in enumerate(corners[reference.EDGES[3]]):
            for parent_edge, points in enumerate(_ON_EDGE):
                if set(ends) <= points:
                    arcs[:, edge] = mesh.arcs[elements, parent_edge]
    nodes = mesh.at(inside, elements)
    return replace(mesh.take(elements), nodes=nodes, vertices=six[elements][:, corners], arcs=arcs)


def joined(pieces: list[Mesh]) -> Mesh:
    """One mesh from pieces that number their vertices alike."""
    names = [n for n in ("nodes", "phase", "arcs", "zoom") if getattr(pieces[0], n) is not None]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in names
    }
    vertices = renumbered(np.concatenate([piece.vertices for piece in pieces]))
    return replace(pieces[0], vertices=vertices, owner=None, **arrays)


def _snapped(mesh: Mesh) -> Mesh:
    """Put the nodes of curved edges back on their ellipses."""
    if mesh.arcs is None or mesh.ellipses is None:
        return mesh
    local = reference.nodes(3, mesh.degree)
    numbers = mesh.number(local)
    points = scattered(numbers, mesh.nodes)
    element, edge = np.nonzero(mesh.arcs >= 0)
    curved = numbers[element[:, None], reference.on_edges(3, local)[edge]]
    points[curved] = onto_ellipse(mesh.ellipses[mesh.arcs[element, edge]], points[curved])
    return replace(mesh, nodes=points[numbers])


def as_triangles(mesh: Mesh) -> Mesh:
    """Cut each quadrilateral along a diagonal. Its edges keep their exact shape."""
    if mesh.corners == 3:
        return mesh
    degree = 1 if mesh.degree == 1 else 2 * mesh.degree
    spread = reference.basis(3, 1, reference.nodes(3, degree))
    halves = [
        replace(
            mesh,
            nodes=mesh.at(spread @ reference.CORNERS[4][corners]),
            vertices=mesh.vertices[:, corners],
        )
        for corners in ([0, 1, 3], [0, 3, 2])
    ]
    return joined(halves)
