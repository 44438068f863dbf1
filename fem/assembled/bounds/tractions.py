"""Tractions on the facets that neighbours share, and the balance of each element under them.

Tractions are [shared facet, value, load], outward from the element that owns the facet. Its
neighbour has their opposites. A facet toward a void has none, and one on a clamped face is free.
Both ranks keep a facet between them. Loads are padded to whole vectors of tractions.c.jinja.
"""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from fem.assembled.bounds.spaces import ReferenceStresses
from fem.assembled.mesh.connectivity import summed
from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.elements import facet_nodes, gauss, tabulated
from fem.runtime import messages
from fem.runtime.cache import vector_bytes
from fem.runtime.compiled import Record, call, library, template
from fem.runtime.parallel import collectively, fetch_rows, joined, total
from meshes.fitted.volume.tetrahedra import SWEEP
from moduli.errors import Array

_FLAT = 6.0  # an element's length over its thickness


class Sides:
    """The facets of this rank's load-bearing elements, with what lies across each.

    Attributes:
        order: [element, facet, node], the facet's nodes in an order that both sides have.
        is_closed: [element, facet], those that face no void.
        owns: [element, facet], the closed ones that their element owns.
        shared: [element, facet], the closed ones' places among the tractions. Owned ones are first.
        sign: [element, facet], 1 for the owner, -1 for its neighbour, and 0 toward a void.
        resultants: [element, facet, force or couple, value].
    """

    def __init__(self, domain: Domain, space: ReferenceStresses, loads: int) -> None:
        self.domain, self.space, comm, active = domain, space, domain.comm, domain.active
        mesh = domain.mesh
        faces = domain.faces
        facets = domain.mesh.facets[active]
        self.first = sum(comm.allgather(len(active))[: comm.rank])
        own = self.first * facets.shape[1] + np.arange(facets.size).reshape(facets.shape)
        across = np.full(mesh.facets.shape, -1)
        both = summed(comm, mesh.facet_map, facets, own.ravel() + 1.0)[facets]
        across[active] = np.rint(both) - own - 2
        if domain.periodic:
            numbers = np.full(mesh.facets.shape, -1)
            numbers[active] = own
            numbers = joined(comm, numbers[faces.element, faces.facet])
            opposite = np.full(len(numbers), -1)
            opposite[faces.near], opposite[faces.far] = numbers[faces.far], numbers[faces.near]
            across[faces.element, faces.facet] = faces.own(opposite)
        self.across = across[active]
        self.is_closed = ~domain.hole_facets[active]
        self._here = self.across.ravel() - self.first * facets.shape[1]
        self._is_here = (self._here >= 0) & (self._here < facets.size)

        corners = domain.elements.nodes[active][:, facet_nodes(space.shape, 1)]
        ranks = np.argsort(np.argsort(corners @ SWEEP[: space.dimensions], axis=2), axis=2)
        keys = (space.degree + 1) ** ranks @ np.rint(space.degree * space.facet_weights).T
        self.order = np.argsort(keys, axis=2)
        self.resultants = np.ascontiguousarray(self._resultants())
        self._number_shared_facets(own)

        self.loads, self.width = loads, max(4, 2 ** (loads - 1).bit_length())
        source = template(Path(__file__).with_name("tractions.c.jinja"))
        text = source.render(width=self.width, lanes=min(self.width, vector_bytes() // 8))
        self._kernel = collectively(comm, lambda: library(text))
        _, sides, motions, values = self.resultants.shape
        self._balance = self.resultants.swapaxes(1, 2).copy()  # [element, motion, facet, value]
        self._of_element = Record(sides, values, self.shared, self.sign)
        self._of_facet, self._motions = (
            Record(1, values, None, None),
            Record(1, motions, None, None),
        )

    def _number_shared_facets(self, own: Array) -> None:
        """`own[element, facet]` are the sides' numbers among those of all ranks."""
        is_here = self._is_here.reshape(own.shape)
        self.owns = self.is_closed & ((own < self.across) | (self.across < 0))
        is_copy = self.is_closed & ~self.owns & ~is_here
        self.owned = int(self.owns.sum())
        self.count = self.owned + int(is_copy.sum())
        self.shared = np.zeros(own.shape, dtype=np.int64)
        self.shared[self.owns], self.shared[is_copy] = np.split(np.arange(self.count), [self.owned])
        follows = self.is_closed & ~self.owns & is_here
        self.shared[follows] = self.shared.ravel()[self._here[follows.ravel()]]
        self.sign = np.where(self.owns, 1.0, -1.0) * self.is_closed

        is_between = (self.across >= 0) & ~is_here  # two ranks
        comm, place = self.domain.comm, np.zeros(own.shape, dtype=np.int64)
        earlier = sum(comm.allgather(int(is_between.sum()))[: comm.rank])
        place[is_between] = earlier + np.arange(is_between.sum())
        self._between, self._partners = self.shared[is_between], self.opposite(place)[is_between]

    def completed(self, parts: Array) -> Array:
        """Add to `parts[shared facet, ...]` those of the rank across each, in place."""
        if self.domain.comm.size > 1:
            parts[self._between] += fetch_rows(
                self.domain.comm, parts[self._between], self._partners
            )
        return parts

    def copied(self, tractions: Array) -> Array:
        """Give the facets that another rank owns its values, in place."""
        tractions[self.owned :] = 0
        return self.completed(tractions)

    def summed(self, values: Array) -> Array:
        """`values[element, facet, ...]` of both sides together, as [shared facet, ...]."""
        sums = np.zeros((self.count, *values.shape[2:]))
        sums[: self.owned] = values[self.owns]
        others = self.is_closed & ~self.owns
        sums[self.shared[others]] += values[others]
        return self.completed(sums)

    def zeros(self) -> Array:
        return np.zeros((self.count, self.resultants.shape[3], self.width))

    def net(self, values: Array) -> Array:
        """The owner's `values[element, facet, load, value]` less its neighbour's, as tractions."""
        net = self.zeros()
        net[..., : self.loads] = self.summed(values * self.sign[..., None, None]).swapaxes(1, 2)
        return net

    def of_elements(self, tractions: Array) -> Array:
        """Each element's own outward tractions, as [element, facet, load, value]."""
        own = np.zeros((*self.shared.shape, self.loads, tractions.shape[1]))
        own[self.is_closed] = tractions[self.shared[self.is_closed], :, : self.loads].swapaxes(1, 2)
        return own * self.sign[..., None, None]

    def by_elements(self, matrices: Array, tractions: Array, out: Array) -> Array:
        """Write to `out` the net product with each element's matrix in (facet, value)."""
        out.fill(0)
        self._multiply(matrices, False, 1.0, self._of_element, tractions, self._of_element, out)
        return self.completed(out)

    def by_facets(self, matrices: Array, tractions: Array, out: Array) -> Array:
        """Write the product with `matrices[shared facet, value, value]` to `out`."""
        out.fill(0)
        self._multiply(matrices, False, 1.0, self._of_facet, tractions, self._of_facet, out)
        return out

    def imbalance(self, tractions: Array) -> Array:
        """[element, force or couple, load]."""
        out = np.zeros((*self._balance.shape[:2], self.width))
        self._multiply(self._balance, False, 1.0, self._of_element, tractions, self._motions, out)
        return out

    def subtract_reactions(self, motions: Array, slope: Array) -> None:
        """Take from `slope` the transpose of `imbalance`, applied to the elements' `motions`."""
        kept = slope[self._between]
        slope[self._between] = 0
        self._multiply(self._balance, True, -1.0, self._motions, motions, self._of_element, slope)
        self.completed(slope)[self._between] += kept

    def _multiply(
        self,
        matrices: Array,
        transposed: bool,
        factor: float,
        given: Record,
        x: Array,
        found: Record,
        y: Array,
    ) -> None:
        x, matrices = np.ascontiguousarray(x), np.ascontiguousarray(matrices)
        arguments = matrices, int(transposed), factor, given.words, x, found.words, y
        call(self._kernel.multiply, len(matrices), *arguments)

    def combine(self, a: Array | float, x: Array, b: Array | float, y: Array) -> None:
        """y = a x + b y, with factors for each load."""
        a, b = np.full(self.width, a, dtype=float), np.full(self.width, b, dtype=float)
        call(self._kernel.combine, x.size // self.width, a, x, b, y)

    def dot(self, x: Array, y: Array) -> Array:
        """For each load, over the facets of all ranks."""
        own = np.zeros(self.width)
        call(self._kernel.dot, self.owned * x.shape[1], x, y, own)
        return total(self.domain.comm, own)

    @cached_property
    def aspects(self) -> Array:
        """Each element's length over its thickness."""
        elements = self.domain.elements
        corners = elements.nodes[self.domain.active, : elements.corners]
        # About the centre, since the order of the corners changes with the number of ranks.
        lengths = np.linalg.svd(corners - corners.mean(axis=1, keepdims=True), compute_uv=False)
        return lengths[:, 0] / lengths[:, -1]

    @property
    def is_flat(self) -> Array:
        """Which elements couple their facets too tightly to be taken facet by facet."""
        return self.aspects > _FLAT

    def opposite(self, values: Array) -> Array:
        """`values[element, facet, ...]` as the neighbours have them, and 0 where there is none."""
        rows = values.reshape(self.across.size, *values.shape[2:])
        found = np.zeros_like(rows)
        found[self._is_here] = rows[self._here[self._is_here]]
        remote = ~self._is_here & (self.across.ravel() >= 0)
        found[remote] = fetch_rows(self.domain.comm, rows, self.across.ravel()[remote])
        return found.reshape(values.shape)

    def _resultants(self) -> Array:
        """Couples are about each element's centre, over its size."""
        space, elements, active = self.space, self.domain.elements, self.domain.active
        points, weights = gauss(space.facet_shape, space.degree + elements.degree)
        basis = tabulated(space.facet_shape, space.degree, points)[0] * weights[:, None]
        shares = np.column_stack([1 - points.sum(axis=1), points])
        places = np.stack(
            [elements.at(shares @ own, active) for own in space.facet_corners], axis=1
        )
        places -= places.mean(axis=(1, 2), keepdims=True)
        places /= np.abs(places).max(axis=(1, 2, 3), keepdims=True)
        parts = [np.multiply.outer(np.eye(space.rows), basis.sum(axis=0))]
        parts[0] = np.broadcast_to(parts[0], (*self.order.shape[:2], *parts[0].shape))
        if space.rows > 1:
            parts.append(np.einsum("kxr,efpx,pn->efkrn", space.skew, places, basis, optimize=True))
        every = np.take_along_axis(np.concatenate(parts, 2), self.order[:, :, None, None], axis=4)
        return every.reshape(*every.shape[:3], space.rows * self.order.shape[2])

    def redundant(self) -> Iterator[tuple[int, int]]:
        """This rank's equations of balance that follow from the others, as (element, equation).

        A body has one for each rigid motion that it is free to make.
        """
        domain, rows = self.domain, self.space.rows
        body = domain.body[domain.active]
        bodies = domain.bodies
        comm = domain.comm
        own, element = np.unique(body, return_index=True)
        earlier = np.concatenate([[], *messages.allgather(comm, own)[: comm.rank]])
        strands = dict(bodies.strands) if rows == 3 else {}
        for index, place in zip(own.tolist(), element.tolist(), strict=True):
            if index in earlier or not (domain.periodic or bodies.loose[index]):
                continue
            free = [*range(self.resultants.shape[2] if bodies.loose[index] else rows)]
            if index in strands:
                free.append(rows + int(np.abs(strands[index] @ domain.mesh.lattice).argmax()))
            yield from ((place, equation) for equation in free)
