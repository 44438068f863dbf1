"""Among the tractions that balance every element, seek those of least error."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from fem.assembled.bounds.tractions import Sides
from fem.runtime import linear, messages
from fem.runtime.parallel import joined, total
from fem.runtime.types import Mat
from moduli.errors import Array

_MOST_STEPS = 100
_SETTLED = 0.005  # the share of the error that the last steps must gain, each
_FLAT = 6.0  # an element's length over its thickness
_MOST_KEPT = 300_000  # traction values that are factorized


class Equilibrator:
    """Minimizes a model of the error over balanced tractions, by one sparse factorization.

    The model takes an element's facets one by one. A flat element couples its facets too strongly
    for that, so it keeps its whole Hessian, and the tractions on those facets stay as unknowns.
    The other unknowns are the multipliers of balance: a rigid motion of each element.
    """

    def __init__(self, sides: Sides, stiffness: Array) -> None:
        self.sides, self._stiffness, comm = sides, stiffness, sides.domain.comm
        count, facets, self._size, values = sides.resultants.shape
        self._is_flat = _flat_elements(sides)
        by_facet = stiffness.reshape(count, facets, values, facets, values)
        self._blocks = np.einsum("efafb->efab", by_facet)
        both = self._blocks + sides.opposite(self._blocks)
        flexibility = np.linalg.inv(both) * sides.is_closed[..., None, None]
        flexibility = (flexibility + flexibility.swapaxes(2, 3)) / 2
        beside_flat = np.repeat(self._is_flat[:, None], facets, axis=1)
        self._is_kept = (beside_flat | sides.opposite(beside_flat)) & sides.is_closed
        number = sides.first * facets + np.arange(count * facets).reshape(count, facets)
        self._owns = self._is_kept & ((number < sides.across) | (sides.across < 0))

        # Each unknown is scaled by what it would meet if all facets were taken one by one.
        own = sides.resultants
        soft = np.einsum("efkv,efkv->ek", own @ flexibility, own)
        self._springs = np.where(soft > 0, 0.0, 1.0)
        for element, equation in sides.redundant():
            self._springs[element, equation] = soft[element, equation] or 1
        sizes = np.append(soft + self._springs, np.einsum("svv->sv", both[self._owns]))
        self._scale, flexibility[self._is_kept] = sizes**-0.5, 0
        self._flexibility = flexibility
        self._starts = np.cumsum([0, *comm.allgather(len(sizes))])
        self.krylov: Any = None

    def matrix(self) -> Mat:
        sides, comm, own = self.sides, self.sides.domain.comm, self.sides.resultants
        count, _, size, values = own.shape
        motions = self._starts[comm.rank] + np.arange(count * size).reshape(count, size)
        places = np.zeros((*self._owns.shape, values), dtype=np.int64)
        first = self._starts[comm.rank] + count * size
        places[self._owns] = first + np.arange(self._owns.sum() * values).reshape(-1, values)
        places += sides.opposite(places)
        signs = self._is_kept * np.where(self._owns, 1.0, -1.0)
        kept = self._is_kept
        by_side = np.broadcast_to(motions[:, None], own.shape[:3])
        pushed = own @ self._flexibility
        paired = (sides.across >= 0) & ~kept
        diagonal = (pushed @ own.swapaxes(2, 3)).sum(axis=1) + self._springs[:, None] * np.eye(size)
        beside = pushed @ sides.opposite(own).swapaxes(2, 3)
        flat, alone = self._is_flat, kept & ~self._is_flat[:, None]
        turned = signs[flat].repeat(values, axis=1)
        whole = places[flat].reshape(turned.shape)
        coupling = signs[kept][:, None, None] * own[kept]
        parts = [
            (motions, motions, -diagonal),
            (by_side[paired], sides.opposite(by_side)[paired], beside[paired]),
            (by_side[kept], places[kept], coupling),
            (places[kept], by_side[kept], coupling.swapaxes(1, 2)),
            (places[alone], places[alone], self._blocks[alone]),
            (whole, whole, turned[:, :, None] * self._stiffness[flat] * turned[:, None]),
        ]
        scale = sparse.diags(joined(comm, self._scale))
        shape = (self._starts[-1],) * 2
        summed = sum(_scattered(*part, shape) for part in parts)
        # On several ranks, PETSc misreads a row of a symmetric matrix that stores no diagonal.
        summed = (scale @ summed @ scale + 1e-100 * sparse.identity(shape[0])).tocsr()
        shares = [summed[a:b] for a, b in zip(self._starts, self._starts[1:], strict=False)]
        rows: Any = sum(messages.alltoall(comm, shares)) if comm.size > 1 else summed
        rows.sort_indices()
        return linear.from_rows(comm, rows, rows.shape[0])

    def answer(self, slope: Array, imbalance: Array | float = 0.0) -> tuple[Array, Array]:
        """The tractions that answer each element's own `slope` in them, with that imbalance.

        Also returns the part of the slope that the balance takes up.
        """
        sides, (count, _, loads, values) = self.sides, slope.shape
        net = slope - sides.opposite(slope)
        lacking = imbalance - sides.imbalance(net @ self._flexibility)
        right = np.vstack(
            [lacking.reshape(-1, loads), net[self._owns].swapaxes(1, 2).reshape(-1, loads)]
        )
        solved = self._scale[:, None] * self.krylov.solve(self._scale[:, None] * right)
        motions, own = np.split(solved, [count * self._size])
        reaction = motions.reshape(count, 1, self._size, loads).swapaxes(2, 3) @ sides.resultants
        kept = np.zeros_like(slope)
        kept[self._owns] = own.reshape(-1, values, loads).swapaxes(1, 2)
        # Each side's half of what both will have.
        half = kept + (slope - reaction) @ self._flexibility
        return half - sides.opposite(half), reaction

    def nearest(self, wanted: Array) -> Array:
        """Balanced tractions near those that each element wants. A soft one counts for more."""
        slope = wanted @ self._blocks
        slope[self._is_flat] = _pushed(self._stiffness[self._is_flat], wanted[self._is_flat])
        return self.balanced(self.answer(slope)[0])

    def balanced(self, tractions: Array) -> Array:
        return tractions - self.answer(0 * tractions, self.sides.imbalance(tractions))[0]


def _flat_elements(sides: Sides) -> Array:
    elements = sides.domain.elements
    corners = elements.nodes[sides.domain.active, : elements.corners]
    # About the centre, since the order of the corners changes with the number of ranks.
    lengths = np.linalg.svd(corners - corners.mean(axis=1, keepdims=True), compute_uv=False)
    aspects = lengths[:, 0] / lengths[:, -1]
    flattest = np.sort(joined(sides.domain.comm, aspects[aspects > _FLAT]))[::-1]
    most = _MOST_KEPT // (3 * sides.resultants.shape[3])
    return aspects > (flattest[most] if len(flattest) > most else _FLAT)


def _scattered(
    rows: Array, columns: Array, blocks: Array, shape: tuple[int, ...]
) -> sparse.csr_matrix:
    """The sum of `blocks[block, row, column]`, in their `rows` and `columns` of a matrix."""
    at = (x.ravel() for x in np.broadcast_arrays(rows[:, :, None], columns[:, None]))
    return sparse.csr_matrix((blocks.ravel(), tuple(at)), shape)


def _pushed(stiffness: Array, tractions: Array) -> Array:
    count, facets, loads, values = tractions.shape
    pushed = tractions.swapaxes(1, 2).reshape(count, loads, facets * values) @ stiffness
    return pushed.reshape(count, loads, facets, values).swapaxes(1, 2)


@contextmanager
def equilibrator(sides: Sides, stiffness: Array) -> Iterator[Equilibrator]:
    """An `Equilibrator` for the elements' Hessians `stiffness[element, value, value]`."""
    found = Equilibrator(sides, stiffness)
    settings = linear.DIRECT_IN_3D | linear.UNSCALED
    with linear.krylov(found.matrix(), settings, 0, definite=False) as found.krylov:
        yield found


def minimized(
    equilibrator: Equilibrator, stiffness: Array, drive: Array, constant: Array, x: Array
) -> Array:
    """Balanced tractions that minimize x . stiffness . x - 2 drive . x + constant, starting at x.

    Conjugate gradients, until their steps gain little. Any step keeps the bound.
    """
    loads = x.shape[2]

    def dot(first: Array, second: Array) -> Array:
        return total(equilibrator.sides.domain.comm, np.einsum("eflv,eflv->l", first, second))

    def ratio(above: Array, below: Array) -> Array:
        return np.divide(above, below, out=np.zeros(loads), where=(below > 0) & (above > 0))

    slope = _pushed(stiffness, x) - drive
    constant = total(equilibrator.sides.domain.comm, constant)
    error = constant + dot(slope - drive, x)
    direction = np.zeros_like(x)
    last, gains = np.zeros(loads), []
    for _ in range(_MOST_STEPS):
        # Dropping the reactions keeps the slope small, and with it the round-off.
        descent, reaction = equilibrator.answer(slope)
        slope = slope - reaction
        square = dot(slope, descent)
        direction = ratio(square, last)[:, None] * direction - descent
        last = square
        pushed = _pushed(stiffness, direction)
        length = ratio(square, dot(direction, pushed))
        x = x + length[:, None] * direction
        slope += length[:, None] * pushed
        error = error - length * square
        gains.append(ratio(length * square, np.maximum(error, 1e-12 * constant)).max())
        if len(gains) > 3 and max(gains[-3:]) < _SETTLED:
            break
    return equilibrator.balanced(equilibrator.balanced(x))  # against drift
