"""The facets and edges of elements, and numbers for what neighbours share, in any dimension."""

import itertools

import numpy as np

from meshes.fitted import reference
from moduli.errors import Array

# For 3D elements, by their corners: each facet's corners, counterclockwise from outside. Hexahedra
# count as in Basix, with x fastest. Wedges and pyramids count as in Gmsh.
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
# Powers of 1 / 1.3247..., the plastic number. No two points of a grid are level along this.
SWEEP = np.array([1.0, 0.7548776662, 0.5698402910])


def facet_corners(corners: int, dimensions: int) -> Array:
    """The corners of each facet of an element, as [facet, corner]. In 2D, facets are edges."""
    return reference.EDGES[corners] if dimensions == 2 else np.array(FACETS[corners])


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


def edge_keys(ends: Array) -> Array:
    """One number for each pair of vertices `ends[..., 2]`, whichever comes first."""
    return ends.min(axis=-1).astype(np.int64) << 32 | ends.max(axis=-1)


def renumbered(numbers: Array) -> Array:
    """The same numbering with its gaps closed."""
    if numbers.max() < 4 * numbers.size:
        used = np.zeros(numbers.max() + 1, dtype=bool)
        used[numbers] = True
        return (np.cumsum(used) - 1)[numbers]
    return ranked(numbers)


def scattered(numbers: Array, values: Array) -> Array:
    """Gather `values[element, node]` into a table with a row for each of the `numbers`."""
    rows = np.zeros((numbers.max() + 1, *values.shape[2:]), dtype=values.dtype)
    rows[numbers] = values
    return rows
