"""What both bounds share: copies of a field's local values, and ADMM's pass over them."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fem.matrix_free.preconditioner import Angles, symbol_of_terms
from fem.matrix_free.schemes import Scheme
from fem.matrix_free.slab import Slab, aligned_zeros
from fem.runtime.cache import vector_bytes
from fem.runtime.compiled import Record, call, library, template
from fem.runtime.parallel import collectively
from moduli.errors import Array

_RELAXATION = 1.7
_SHIFTS = (-1, 0, 1)
_EVERY = 5  # steps between changes of the penalty
_FURTHEST = 1e5  # that the penalty moves from its start


def balances(steps: int, usual: float) -> Array:
    """The balance at each step of a round. A high penalty at its end settles the copies."""
    return usual * np.interp(np.linspace(0, 1, steps), [0, 0.45, 0.75, 1], [1.5, 1.5, 0.15, 0.05])


def by_tap(scheme: Scheme) -> Array:
    """The scheme's entries as [entry, component, plane, line, column], around one voxel."""
    terms = np.zeros((len(scheme.terms), scheme.components, 3, 3, 3))
    for own, (component, filters) in zip(terms, scheme.terms, strict=True):
        along = [np.pad(taps, (start + 1, 2 - start - len(taps))) for start, taps in filters]
        own[component] = np.einsum("k,j,i->kji", *along)
    return np.tensordot(scheme.weights, terms, 1)


@dataclass(frozen=True)
class Group:
    """Entries of a voxel that are held to one ball, which has the radius `radii[ball]`."""

    ball: int
    of_field: Array  # as `by_tap`
    of_uniform: Array  # [entry, 6]


class Splitting:
    """The copies of `groups` in every voxel, with their multipliers, in single precision.

    A copy is projected on its ball. If it `shrinks`, it loses that projection instead.

    Attributes:
        softness: the inverse of the penalty, against its start. The multipliers include it.
        pull, mean_pull: on the field and on the uniform values, toward the copies.
    """

    def __init__(self, slab: Slab, groups: Sequence[Group], shrinks: bool) -> None:
        self._slab, self._steps, self._balance, self.softness = slab, 0, 0.0, 1.0
        of_field = np.concatenate([group.of_field for group in groups])
        components = of_field.shape[1]
        self.pull, self.mean_pull = slab.field(components, np.float32), np.zeros(6)
        of_field = of_field.reshape(len(of_field), -1)
        used = np.flatnonzero(of_field.any(axis=0))
        every = list(itertools.product(range(components), _SHIFTS, _SHIFTS, _SHIFTS))
        self._taps = [every[place] for place in used]
        self._of_field = of_field[:, used]
        self._of_uniform = np.concatenate([group.of_uniform for group in groups])
        matrix = np.hstack([self._of_field, self._of_uniform])
        matrix[np.abs(matrix) < 1e-15 * np.abs(matrix).max(axis=1, keepdims=True)] = 0
        self._weights = np.unique(matrix[matrix != 0])
        ends = np.cumsum([0, *(len(group.of_field) for group in groups)])
        self._tables: dict[str, Any] = {
            "components": components,
            "taps": self._taps,
            "weights": len(self._weights),
            "rows": [
                [(at, self._weights.searchsorted(row[at])) for at in np.flatnonzero(row)]
                for row in matrix
            ],
            "groups": [(own.ball, range(*ends[at : at + 2])) for at, own in enumerate(groups)],
            "balls": 1 + max(group.ball for group in groups),
            "shrinks": shrinks,
        }
        self._single, self._double = self._library("float", 4), self._library("double", 8)
        lanes = vector_bytes() // 4
        by_vector = slab.planes, slab.whole[1], -(-slab.whole[2] // lanes)
        self._radii = aligned_zeros((*by_vector, self._tables["balls"], lanes), np.float32)
        self._state = aligned_zeros((*by_vector, len(matrix), lanes), np.float32)
        weights = self._weights.astype(np.float32)
        self._grid = Record(*slab.whole[1:], weights, self._radii, self._state)

    def _library(self, real: str, size: int) -> Any:
        source = template(Path(__file__).with_name("splitting.c.jinja"))
        text = source.render(real=real, lanes=vector_bytes() // size, **self._tables)
        return collectively(self._slab.comm, lambda: library(text))

    def restart(self) -> None:
        self._steps, self._balance, self.softness = 0, 0.0, 1.0
        for array in (self._state, self.pull, self.mean_pull):
            array.fill(0)

    def set_radii(self, ball: int, radii: Array) -> None:
        """From [plane, line, column]."""
        own = self._radii[:, :, :, ball]
        spare = own[0, 0].size - radii.shape[2]
        own[...] = np.pad(radii, ((0, 0), (0, 0), (0, spare))).reshape(own.shape)

    @property
    def uniform_metric(self) -> Array:
        """The entries' squares, as a quadratic form in the uniform values."""
        return self._of_uniform.T @ self._of_uniform

    def symbol(self, offsets: Array) -> Callable[[Angles], Array]:
        """The same on each wave of a field whose components have those `offsets`."""
        terms = [(own, tuple((shift, (1,)) for shift in shifts)) for own, *shifts in self._taps]
        return symbol_of_terms(terms, offsets, self._of_field.T @ self._of_field)

    def _addresses(self, field: Array) -> tuple[Array, tuple[Array, ...]]:
        """That of each plane from the one before the slab, and the arrays that must outlive it."""
        before, after = self._slab.halos(field, 1)
        inner = field.ctypes.data + field[0].nbytes * np.arange(len(field))
        return np.concatenate([[before.ctypes.data], inner, [after.ctypes.data]]), (before, after)

    def step(self, field: Array, uniform: Array, balance: float) -> None:
        """Update the copies from the field, and with them the pulls.

        The penalty moves until the first ball's multipliers are `balance` times its copies in
        size. So it needs no tuning to a cell's contrast or porosity.
        """
        slab, out, (planes, _halos) = self._slab, self.pull, self._addresses(field)
        self._steps += 1
        rescale = 1.0
        if self._steps % _EVERY == 0:
            wanted = np.clip(np.sqrt(balance / max(self._balance, 1e-30)), 1 / 2, 2)
            rescale = float(np.clip(self.softness * wanted, 1 / _FURTHEST, _FURTHEST))
            rescale /= self.softness

        def run(first: int, last: int) -> tuple[int, int, Array, Array]:
            beside, sums = np.zeros((2, *out.shape[1:]), out.dtype), np.zeros(8)
            out[first:last] = 0
            targets = out.ctypes.data + out[0].nbytes * np.arange(first - 1, last + 1)
            targets[[0, -1]] = beside[0].ctypes.data, beside[1].ctypes.data
            given = planes, uniform, _RELAXATION, self.softness, rescale
            if call(self._single.step, first, last, self._grid.words, *given, targets, sums):
                raise MemoryError
            return first, last, beside, sums

        parts = slab.spans(run)
        for first, last, beside, _ in parts:
            if first:
                out[first - 1] += beside[0]
            if last < slab.planes:
                out[last] += beside[1]
        from_before, from_after = slab.halos(np.array([parts[0][2][0], parts[-1][2][1]]), 1)
        out[0] += from_before[0]
        out[-1] += from_after[0]
        *pull, copies, multipliers = slab.mean(sum(part[3] for part in parts))
        self.mean_pull, self._balance = np.array(pull), np.sqrt(multipliers / max(copies, 1e-30))
        self.softness *= rescale

    def norms(self, field: Array, uniform: Array) -> Array:
        """The greatest among each voxel's groups of the first ball, in double precision."""
        slab, (planes, _halos) = self._slab, self._addresses(field)
        grid, squares = Record(*slab.whole[1:], self._weights), np.zeros(slab.index.shape)
        given = grid.words, planes, uniform, squares
        if any(slab.spans(lambda first, last: call(self._double.squares, first, last, *given))):
            raise MemoryError
        return np.sqrt(squares)
