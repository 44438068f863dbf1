"""Split 3D elements into tetrahedra, alike on the two sides of each facet."""

import numpy as np

from meshes.fitted.topology import FACETS, SWEEP
from moduli.errors import Array


def fan(corners: int) -> Array:
    """The triangles [triangle, corner] of a facet with that many corners."""
    return np.array([(0, at, at + 1) for at in range(1, corners - 1)])


def pulled_tetrahedra(vertices: Array, rank: Array) -> tuple[Array, Array]:
    """Split elements into tetrahedra, so that neighbours split their facet alike.

    Each facet is a fan about its vertex of least `rank[vertex]`, and each element a cone about its
    own. An element may repeat a vertex. Returns each tetrahedron's element, and its corners there.
    """
    every = np.arange(len(vertices))[:, None]
    ranks = rank[vertices]
    apex = ranks.argmin(axis=1)[:, None]
    parents, pieces = [], []
    for facet in map(np.array, FACETS[vertices.shape[1]]):
        lowest = ranks[:, facet].argmin(axis=1)[:, None]
        is_base = (vertices[:, facet] != vertices[every, apex]).all(axis=1)
        for triangle in fan(len(facet)):
            corners = np.hstack([apex, facet[(lowest + triangle) % len(facet)]])
            is_distinct = np.diff(np.sort(vertices[every, corners], axis=1), axis=1).all(axis=1)
            parents.append(np.flatnonzero(is_base & is_distinct))
            pieces.append(corners[parents[-1]])
    order = np.argsort(np.concatenate(parents), kind="stable")
    return np.concatenate(parents)[order], np.concatenate(pieces)[order]


def sweep_ranks(points: Array) -> Array:
    """An order of the points that no translation changes, so that opposite faces split alike."""
    return np.argsort(np.argsort(points @ SWEEP, kind="stable"))
