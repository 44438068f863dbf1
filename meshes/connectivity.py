"""Which parts of a cell with voids are joined, and in which directions they percolate.

Solid counts as joined only along an edge in 2D, and by a face in 3D.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from moduli.errors import Array, InputError


@dataclass(frozen=True)
class Bodies:
    """Pieces of solid, joined into bodies by periodicity.

    A periodic body percolates in the directions along which it joins its own images.
    """

    of_piece: Array  # [piece], its body
    loose: Array  # [body], whether it neither percolates nor reaches a face that holds it
    windings: Array  # [vector, d]: lattice steps that span the directions in which any percolates
    defect: str  # why none of them could bear every load, or nothing if one can
    # The bodies that percolate along one direction alone, each with that as lattice steps.
    strands: tuple[tuple[int, Array], ...] = ()

    def require_spanning(self) -> None:
        if self.defect:
            raise InputError(
                f"The solid does not span the cell: it {self.defect} (contacts at a point, or "
                "along a voxel's edge, do not count), so the cell has no stiffness against some "
                "load. Check which label is the void, or give the gaps a soft material instead."
            )

    def island_notes(self, share: float) -> tuple[str, ...]:
        """On the loose bodies, which take that `share` of the cell."""
        count = int(self.loose.sum())
        carries = "nothing" if self.windings.shape[1] == 3 else "load and heat along axis 3 alone"
        islands = "island" if count == 1 else "islands"
        note = (
            f"{count} loose {islands} of solid ({share:.3%} of the cell): a piece "
            f"that shares no side with the spanning solid carries {carries}."
        )
        return (note,) if count else ()


def one_body(dimensions: int) -> Bodies:
    """Those of a cell with no voids."""
    return Bodies(np.zeros(1, dtype=int), np.zeros(1, dtype=bool), np.eye(dimensions), "")


def components(count: int, first: Array, second: Array) -> Array:
    """The connected component of each of `count` items, given linked pairs."""
    links = sparse.coo_matrix((np.ones(len(first), dtype=bool), (first, second)), (count, count))
    return connected_components(links, directed=False)[1]


def unwrapped(count: int, near: Array, far: Array, moves: Array) -> tuple[Array, Array]:
    """The class of periodic images of each item, and its lattice steps from the first of them.

    Item `far[i]` is `near[i]`, moved by the lattice steps `moves[i, axis]`.
    """
    image = components(count, near, far)
    steps = np.zeros((count, moves.shape[1]))
    known = np.zeros(count, dtype=bool)
    known[np.unique(image, return_index=True)[1]] = True
    start = np.concatenate([near, far])
    end = np.concatenate([far, near])
    move = np.concatenate([moves, -moves])
    while (reach := known[start] & ~known[end]).any():
        steps[end[reach]] = steps[start[reach]] + move[reach]
        known[end[reach]] = True
    return image, steps


def periodic_bodies(count: int, near: Array, far: Array, moves: Array) -> Bodies:
    """Of `count` pieces, where piece `near[i]`, moved by the steps `moves[i]`, meets `far[i]`."""
    links = np.unique(np.column_stack([near, far, moves]).astype(np.int64), axis=0)
    near, far, moves = links[:, 0], links[:, 1], links[:, 2:]
    dimensions = moves.shape[1]
    body, steps = unwrapped(count, near, far, moves)
    loops = steps[near] + moves - steps[far]  # the image that a link closes on
    closes = loops.any(axis=1)
    owner, loops = body[near][closes], loops[closes]
    widest = max(
        (loops[owner == b] for b in np.unique(owner)), key=np.linalg.matrix_rank, default=None
    )
    defect = "is in loose pieces" if widest is None else ""
    if widest is not None and (rank := np.linalg.matrix_rank(widest)) < dimensions:
        grown = [np.linalg.matrix_rank(np.vstack([widest, unit])) for unit in np.eye(dimensions)]
        lacking = " or ".join(name for name, new in zip("xyz", grown, strict=False) if new > rank)
        defect = f"does not run through it along {lacking}"
    loose = ~np.isin(np.arange(body.max(initial=-1) + 1), owner)
    own = [(int(b), loops[owner == b]) for b in np.unique(owner)]
    strands = tuple((b, steps[0]) for b, steps in own if np.linalg.matrix_rank(steps) == 1)
    return Bodies(body, loose, np.unique(loops, axis=0), defect, strands)


def anchored_bodies(count: int, on_faces: list[Array]) -> Bodies:
    """Of `count` pieces in a cell that is not periodic, with those that lie on each face.

    Raises an InputError unless some piece reaches every face.
    """
    touches = np.array([np.isin(np.arange(count), pieces) for pieces in on_faces])
    defect = "" if touches.all(axis=0).any() else "has no piece that reaches all its sides"
    bodies = Bodies(np.arange(count), ~touches.any(axis=0), np.eye(len(on_faces) // 2), defect)
    bodies.require_spanning()
    return bodies
