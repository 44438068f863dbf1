"""Integrals of the strains of unit loads and of their products, by phase or by element."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from moduli.errors import Array
from moduli.results.local.unit_fields import members_by_phase


@dataclass(frozen=True)
class Strains:
    """Some elements' elastic strains in their phases' own axes, weighted as shares of the cell.

    `roots` holds pairs of some rows and an array [element, point, row, load]. Summed over the pairs
    and the points, the products of its entries are the integrals of the strains' products.
    """

    index: Array  # [element], its place in the whole mesh or grid
    phase: Array  # [element]
    integrals: Array  # [element, row, load]
    roots: Sequence[tuple[Sequence[int], Array]]

    @classmethod
    def at_points(
        cls, index: Array, phase: Array, strains: Array, weights: Array, scale: Array | float = 1.0
    ) -> "Strains":
        """From `strains[element, point, row, load]`, which include `scale`, and Gauss weights."""
        integrals = np.einsum("ep,eprl->erl", weights * scale, strains)
        roots = strains * np.sqrt(weights)[..., None, None]
        return cls(index, phase, integrals, [(range(strains.shape[2]), roots)])

    def work(self, changes: Array) -> Array:
        """strain . change . strain for `changes[element, row, row]`, as [element, load, load]."""
        count, _, loads = self.integrals.shape
        work = np.zeros((count, loads, loads))
        for rows, roots in self.roots:
            stresses = changes[:, None, rows][..., rows] @ roots
            work += roots.reshape(count, -1, loads).swapaxes(1, 2) @ stresses.reshape(
                count, -1, loads
            )
        return work


@dataclass(frozen=True)
class Moments:
    """Integrals over each phase of the elastic strains, as shares of the whole cell."""

    first: Array  # [phase, row, load]
    second: Array  # [phase, row, load, row, load]

    @classmethod
    def zeros(cls, phases: int, rows: int, loads: int) -> "Moments":
        return cls(np.zeros((phases, rows, loads)), np.zeros((phases, rows, loads, rows, loads)))

    def add(self, strains: Strains) -> None:
        for phase, members in members_by_phase(strains.phase):
            self.first[phase] += strains.integrals[members].sum(axis=0)
            for rows, roots in strains.roots:
                shape = roots.shape[2:]
                flat = roots[members].reshape(-1, shape[0] * shape[1])
                squares = (flat.T @ flat).reshape(shape * 2)
                self.second[phase].swapaxes(1, 2)[np.ix_(rows, rows)] += squares.swapaxes(1, 2)

    def under(self, axes: Array) -> "Moments":
        """The same under the loads `axes[load, new load]`."""
        second = np.einsum("prasb,ac,bd->prcsd", self.second, axes, axes, optimize=True)
        return Moments(self.first @ axes, second)

    def work(self, changes: Array) -> Array:
        """strain . change . strain for `changes[phase, row, row]`, as [phase, load, load]."""
        return np.einsum("prasb,prs->pab", self.second, changes)


@dataclass(frozen=True)
class ElementMoments:
    """What `Moments` gives, from each element's own strains. With many phases, it is smaller."""

    first: Array  # [phase, row, load]
    batches: Sequence[Strains]  # of all ranks
    count: int  # of the elements that were solved, voids included

    @classmethod
    def of(cls, batches: Iterable[Strains], shape: tuple[int, ...], count: int) -> "ElementMoments":
        """`shape` is that of `first`."""
        found = cls(np.zeros(shape), [batch for batch in batches if len(batch.index)], count)
        for batch in found.batches:
            np.add.at(found.first, batch.phase, batch.integrals)
        return found

    def under(self, axes: Array) -> "ElementMoments":
        def combined(array: Array) -> Array:
            return np.tensordot(array, axes, 1)

        batches = [
            replace(
                batch,
                integrals=combined(batch.integrals),
                roots=[(rows, combined(roots)) for rows, roots in batch.roots],
            )
            for batch in self.batches
        ]
        return ElementMoments(combined(self.first), batches, self.count)

    def work(self, changes: Array) -> Array:
        phases, _, loads = self.first.shape
        work = np.zeros((phases, loads, loads))
        for batch in self.batches:
            np.add.at(work, batch.phase, batch.work(changes[batch.phase]))
        return work


AnyMoments = Moments | ElementMoments
