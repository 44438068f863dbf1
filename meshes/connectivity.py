"""Which part of a cell with voids carries load.

Solid counts as joined only along an edge: a contact at one point carries nothing in the plane.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from moduli.errors import Array, InputError


@dataclass(frozen=True)
class Skeleton:
    """A mask of the cells or pixels that carry load, and a note on any that were left out."""

    carries: Array
    notes: tuple[str, ...] = ()


def components(count: int, first: Array, second: Array) -> Array:
    """The connected component of each of `count` items, given linked pairs."""
    links = sparse.coo_matrix((np.ones(len(first), dtype=bool), (first, second)), (count, count))
    return connected_components(links, directed=False)[1]


def spanning(count: int, near: Array, far: Array, axis: Array) -> tuple[Array, Array]:
    """Pieces of the solid that runs through the pattern both ways, and each piece's body.

    Such a solid is the one that joins its own four copies in a 2x2 tiling.
    """
    tiles = np.arange(4)[:, None]
    here, there = tiles * count + far, (tiles ^ (1 << axis)) * count + near
    body = components(4 * count, here.ravel(), there.ravel()).reshape(4, count)
    keep = (body == body[0]).all(axis=0)
    if not keep.any():
        one_way = (body[1:] == body[0]).any()
        raise _no_span("runs through it in one direction only" if one_way else "is in loose pieces")
    return keep, body.min(axis=0)


def anchored(count: int, on_side: list[Array]) -> tuple[Array, Array]:
    """Pieces that reach the boundary, provided that one of them reaches all four sides."""
    touches = np.array([np.isin(np.arange(count), pieces) for pieces in on_side])
    if not touches.all(axis=0).any():
        raise _no_span("has no piece that reaches all four sides")
    return touches.any(axis=0), np.arange(count)


def _no_span(how: str) -> InputError:
    return InputError(
        f"The solid does not span the cell: it {how} (contacts at a single point do not count), "
        "so the cell has no stiffness against some load. Check which label is the void, or give "
        "the gaps a soft material instead."
    )


def islands(bodies: Array, share: float) -> tuple[str, ...]:
    count = len(np.unique(bodies))
    return (
        f"{count} loose island{'s' * (count != 1)} of solid ({share:.3%} of the cell's area) "
        "left out: a piece that shares no edge with the spanning solid carries nothing.",
    )
