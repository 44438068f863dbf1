"""The edges and facets of solid elements, and numbers for whatever neighbours share."""

import itertools

import numpy as np

from moduli.errors import Array

# By corners: each facet's corners, counterclockwise from outside. Hexahedra count as in Basix, with
# x fastest. Wedges and pyramids count as in Gmsh.
FACETS: dict[int, list[tuple[int, ...]]] = {
    4: [(1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)],
    5: [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    6: [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    8: [(0, 2, 3, 1), (0, 1, 5, 4), (0, 4, 6, 2), (1, 3, 7, 5), (2, 6, 7, 3), (4, 5, 7, 6)],
}
EDGES = {
    corners: np.unique(
        [sorted(pair) for facet in facets for pair in itertools.pairwise((*facet, facet[0]))],
        axis=0,
    )
    for corners, facets in FACETS.items()
}


def hashes(numbers: Array) -> Array:
    """A random-looking 64-bit word for each number. Sums of those tell sets of numbers apart."""
    words = np.random.default_rng(0).integers(2**64, size=int(numbers.max()) + 1, dtype=np.uint64)
    return words[numbers]


def ranked(keys: Array) -> Array:
    """Numbers from 0, equal where the keys are."""
    return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)


def set_numbers(sets: Array) -> Array:
    """Number the rows of `sets[..., member]`, alike where they have the same members."""
    return ranked(hashes(sets).sum(axis=-1))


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
    return np.argsort(np.argsort(points @ [1.0, 0.7548776662, 0.5698402910], kind="stable"))
