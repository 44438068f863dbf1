"""Which part of a cell with voids carries load.

Solid counts as joined only along an edge in 2D, and by a face in 3D.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from moduli.errors import Array, InputError


@dataclass(frozen=True)
class Percolation:
    """A mask of the load-bearing pixels, and a note on any islands that were left out."""

    load_bearing: Array
    notes: tuple[str, ...] = ()


def components(count: int, first: Array, second: Array) -> Array:
    """The connected component of each of `count` items, given linked pairs."""
    links = sparse.coo_matrix((np.ones(len(first), dtype=bool), (first, second)), (count, count))
    return connected_components(links, directed=False)[1]


def unwrapped(
    count: int, near: Array, far: Array, axis: Array, dimensions: int = 2
) -> tuple[Array, Array]:
    """The class of periodic images of each item, and its lattice steps from the first of them."""
    image = components(count, near, far)
    steps, known = np.zeros((count, dimensions)), np.zeros(count, dtype=bool)
    known[np.unique(image, return_index=True)[1]] = True
    start, end = np.concatenate([near, far]), np.concatenate([far, near])
    move = np.concatenate([np.eye(dimensions)[axis], -np.eye(dimensions)[axis]])
    while (reach := known[start] & ~known[end]).any():
        steps[end[reach]] = steps[start[reach]] + move[reach]
        known[end[reach]] = True
    return image, steps


def spanning(
    count: int, near: Array, far: Array, axis: Array, dimensions: int = 2
) -> tuple[Array, Array]:
    """Which pieces carry load, and each piece's body.

    A body carries load if it joins a periodic image of itself. One must do so in every direction.
    """
    near, far, axis = np.unique([near, far, axis], axis=1)
    body, steps = unwrapped(count, near, far, axis, dimensions)
    loops = (
        steps[near] + np.eye(dimensions)[axis] - steps[far]
    )  # the image that each link closes on
    endless = np.unique(body[near][loops.any(axis=1)])
    widest = max((loops[body[near] == b] for b in endless), key=np.linalg.matrix_rank, default=None)
    if widest is None:
        raise _no_span("is in loose pieces")
    if (rank := np.linalg.matrix_rank(widest)) < dimensions:
        grown = [np.linalg.matrix_rank(np.vstack([widest, unit])) for unit in np.eye(dimensions)]
        lacking = " or ".join(name for name, new in zip("xyz", grown, strict=False) if new > rank)
        raise _no_span(f"does not run through it along {lacking}")
    return np.isin(body, endless), body


def anchored(count: int, on_side: list[Array]) -> tuple[Array, Array]:
    """Pieces that reach the boundary, provided that one of them reaches all four sides."""
    touches = np.array([np.isin(np.arange(count), pieces) for pieces in on_side])
    if not touches.all(axis=0).any():
        raise _no_span("has no piece that reaches all four sides")
    return touches.any(axis=0), np.arange(count)


def _no_span(how: str) -> InputError:
    return InputError(
        f"The solid does not span the cell: it {how} (contacts at a point, or along a voxel's "
        "edge, do not count), so the cell has no stiffness against some load. Check which label "
        "is the void, or give the gaps a soft material instead."
    )


def islands(bodies: Array, share: float) -> tuple[str, ...]:
    count = len(np.unique(bodies))
    return (
        f"{count} loose island{'s' * (count != 1)} of solid ({share:.3%} of the cell) "
        "left out: a piece that shares no side with the spanning solid carries nothing.",
    )
