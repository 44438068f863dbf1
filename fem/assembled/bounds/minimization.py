"""Among the tractions that balance every element, seek those of least error."""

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
        both = sides.summed(self._blocks)
        flexibility = np.linalg.inv(both)
        self._flexibility = (flexibility + flexibility.swapaxes(1, 2)) / 2
        is_kept = sides.summed(np.repeat(self._is_flat[:, None], facets, axis=1)) > 0
        self._is_kept = np.append(is_kept, False)[sides.shared] & sides.is_closed
        self._owns = self._is_kept & sides.owns
        self._kept = sides.shared[self._owns]

        # Each unknown is scaled by what it would meet if all facets were taken one by one.
        closed, own = sides.is_closed, sides.resultants
        self._pushed = np.zeros_like(own)
        self._pushed[closed] = own[closed] @ self._flexibility[sides.shared[closed]]
        soft = np.einsum("efkv,efkv->ek", self._pushed, own)
        self._springs = np.where(soft > 0, 0.0, 1.0)
        for element, equation in sides.redundant():
            self._springs[element, equation] = soft[element, equation] or 1
        sizes = np.append(soft + self._springs, np.einsum("svv->sv", both[self._kept]))
        self._scale = sizes**-0.5
        self._flexibility[is_kept], self._pushed[self._is_kept] = 0, 0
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
        pushed = self._pushed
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

    def answer(self, slope: Array, out: Array, imbalance: Array | float = 0.0) -> Array:
        """Write to `out` the tractions that answer the net `slope`, and have that imbalance.

        The slope loses the part that the balance takes up. That keeps its round-off small.
        """
        sides, width, loads = self.sides, self.sides.width, self.sides.loads
        lacking = imbalance - sides.imbalance(sides.by_facets(self._flexibility, slope, out))
        right = np.vstack([lacking.reshape(-1, width), slope[self._kept].reshape(-1, width)])
        solved, scale = np.zeros_like(right), self._scale[:, None]
        solved[:, :loads] = scale * self.krylov.solve(scale * right[:, :loads])
        motions, kept = np.split(solved, [lacking.size // width])
        sides.subtract_reactions(motions, slope)
        sides.by_facets(self._flexibility, slope, out)
        out[self._kept] = kept.reshape(-1, *out.shape[1:])
        return sides.copied(out)

    def nearest(self, wanted: Array) -> Array:
        """Balanced tractions near those that each element wants. A soft one counts for more.

        `wanted` is [element, facet, load, value].
        """
        slope = wanted @ self._blocks
        slope[self._is_flat] = _pushed(self._stiffness[self._is_flat], wanted[self._is_flat])
        return self.balanced(self.answer(self.sides.net(slope), self.sides.zeros()))

    def balanced(self, tractions: Array) -> Array:
        sides = self.sides
        return tractions - self.answer(sides.zeros(), sides.zeros(), sides.imbalance(tractions))


def _flat_elements(sides: Sides) -> Array:
    """The flattest, as far as their tractions can be factorized."""
    flattest = np.sort(joined(sides.domain.comm, sides.aspects[sides.is_flat]))[::-1]
    most = _MOST_KEPT // (3 * sides.resultants.shape[3])
    return sides.aspects > flattest[most] if len(flattest) > most else sides.is_flat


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


def minimized(
    sides: Sides, stiffness: Array, drive: Array, constant: Array, wanted: Array
) -> Array:
    """Balanced tractions that minimize the sum of x . stiffness . x - 2 drive . x + constant.

    They start near those `wanted` by each element, and are [element, facet, load, value] as those.
    """
    equilibrator = Equilibrator(sides, stiffness)
    settings = linear.DIRECT_IN_3D | linear.UNSCALED
    with linear.krylov(equilibrator.matrix(), settings, 0, definite=False) as equilibrator.krylov:
        shared = _descended(equilibrator, stiffness, drive, constant, equilibrator.nearest(wanted))
    return sides.of_elements(shared)


def _descended(
    equilibrator: Equilibrator, stiffness: Array, drive: Array, constant: Array, x: Array
) -> Array:
    """Conjugate gradients from x, until their steps gain little. Any step keeps the bound."""
    sides, loads = equilibrator.sides, equilibrator.sides.loads

    def ratio(above: Array, below: Array) -> Array:
        return np.divide(above, below, out=np.zeros(len(above)), where=(below > 0) & (above > 0))

    drive = sides.net(drive)
    slope = sides.by_elements(stiffness, x, sides.zeros()) - drive
    constant = total(sides.domain.comm, constant)
    error = constant + sides.dot(slope - drive, x)[:loads]
    direction, descent = sides.zeros(), sides.zeros()
    last, gains = np.zeros(sides.width), []
    for _ in range(_MOST_STEPS):
        square = sides.dot(slope, equilibrator.answer(slope, descent))
        sides.combine(-1, descent, ratio(square, last), direction)
        last = square
        pushed = sides.by_elements(stiffness, direction, out=descent)
        length = ratio(square, sides.dot(direction, pushed))
        sides.combine(length, direction, 1, x)
        sides.combine(length, pushed, 1, slope)
        gain = (length * square)[:loads]
        error = error - gain
        gains.append(ratio(gain, np.maximum(error, 1e-12 * constant)).max())
        if len(gains) > 3 and max(gains[-3:]) < _SETTLED:
            break
    return equilibrator.balanced(equilibrator.balanced(x))  # against drift
