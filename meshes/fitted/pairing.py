"""Pair the facets on opposite faces of a cell, and the nodes within each pair, in any dimension.

Places are in lattice coordinates, which run from 0 to 1 across the cell. Face `2 * axis + end` is
where coordinate `axis` equals `end`, so the face opposite to `face` is `face ^ 1`.

A mesh of whole grains overhangs those faces. Its outer facets are paired by lattice translations.
"""

import numpy as np
from scipy.spatial import cKDTree

from moduli.errors import Array

# How far apart periodic images may be, as a share of the cell. Files keep 7 or 8 digits.
MATCH = 1e-6
# The same for a 3D mesh as it is imported, whose nodes are then moved onto their images. It is
# wider because a face cannot be mended by adding the opposite nodes to it, as a side in 2D can.
MATCH_BEFORE_SNAPPING = 1e-4


def reach_of(places: Array, match: float = MATCH, share: float = 0.1) -> Array:
    """The tolerance of each facet: `match`, but at most a `share` of the facet's size.

    `places` is [facet, point, axis].
    """
    return np.minimum(match, share * np.ptp(places, axis=1).max(axis=1))


def reach_before_snapping(places: Array) -> Array:
    """`reach_of` for a 3D mesh as it is imported."""
    return reach_of(places, MATCH_BEFORE_SNAPPING, share=0.01)


def area_vectors(corners: Array) -> Array:
    """The normal of each `corners[facet, corner, axis]`, as long as an edge or twice an area."""
    if corners.shape[2] == 2:
        return (corners[:, 1] - corners[:, 0])[:, ::-1] * [1, -1]
    return np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])


def lie_on(face: int, places: Array, reach: Array) -> Array:
    """Whether each facet of `places[facet, point, axis]` lies within its `reach` of that face."""
    axis, end = divmod(face, 2)
    return np.abs(places[..., axis] - end).max(axis=1) < reach


def face_numbers(places: Array) -> Array:
    """The face that each facet of `places[facet, point, axis]` lies on, or -1 inside the cell."""
    numbers, reach = np.full(len(places), -1), reach_of(places)
    for face in range(2 * places.shape[2]):
        numbers[lie_on(face, places, reach)] = face
    return numbers


def paired_facets(near: Array, far: Array, reach: Array) -> tuple[Array, Array]:
    """Indices of the `near` facets that have an image among the `far` ones, and of those images.

    Both are [facet, point, axis within the face]. The image has the nearest centre, and a point
    within `reach[near facet]` of each of the facet's own.
    """
    if not len(near) or not len(far):
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    nearest = cKDTree(far.mean(axis=1)).query(near.mean(axis=1))[1]
    gaps = _distances(near, far[nearest]).min(axis=2).max(axis=1)
    paired = np.flatnonzero(gaps < reach)
    return paired, nearest[paired]


def periodic_facets(face: Array, places: Array, reach: Array) -> tuple[Array, Array, Array]:
    """Pair the facets of all faces: facet `far[i]` is `near[i]` moved by lattice vector `axis[i]`.

    Takes each facet's `face`, its `places[facet, point, axis]` and its `reach`. Returns `near`,
    `far` and `axis`.
    """
    pairs = []
    for axis in range(places.shape[2]):
        near, far = (np.flatnonzero(face == 2 * axis + end) for end in (0, 1))
        in_face = np.delete(places, axis, axis=2)
        paired, images = paired_facets(in_face[near], in_face[far], reach[near])
        pairs.append([near[paired], far[images], np.full(len(paired), axis)])
    near, far, axes = np.concatenate(pairs, axis=1)
    return near, far, axes


def translated_facets(places: Array, reach: Array) -> tuple[Array, Array, Array]:
    """Pair facets wherever they lie: `far[i]` is `near[i]` moved by the lattice `steps[i, axis]`.

    Takes each facet's `places[facet, point, axis]` and its `reach`. Returns `near`, `far` and
    `steps`, of which the first that is not zero is positive.
    """
    centres = places.mean(axis=1)
    if len(centres) < 2:
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int), centres[:0]
    wrapped = centres % 1 % 1  # the first rounds a tiny negative number to 1
    both = cKDTree(wrapped, boxsize=1).query(wrapped, 2)[1]
    other = np.where(both[:, 0] == np.arange(len(both)), both[:, 1], both[:, 0])
    steps = np.rint(centres[other] - centres) + 0.0
    gaps = _distances(places + steps[:, None], places[other]).min(axis=2).max(axis=1)
    is_forward = steps[np.arange(len(steps)), leading_axes(steps)] > 0
    near = np.flatnonzero((gaps < reach) & is_forward)
    return near, other[near], steps[near]


def leading_axes(steps: Array) -> Array:
    """The first axis along which each of the lattice `steps[pair, axis]` moves."""
    return (steps != 0).argmax(axis=1)


def node_order(near: Array, far: Array) -> Array:
    """Which node of each `far` facet is the image of each node of its `near` one: [pair, node].

    Both hold the positions of the nodes in flat facets, as [pair, node, axis].
    """
    near = near - near.mean(axis=1, keepdims=True)
    far = far - far.mean(axis=1, keepdims=True)
    return _distances(near, far).argmin(axis=2)


def _distances(first: Array, second: Array) -> Array:
    """The distances between the points of paired facets, as [pair, first's point, second's]."""
    return np.abs(first[:, :, None] - second[:, None]).max(axis=3)
