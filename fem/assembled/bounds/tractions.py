"""Tractions on the facets that neighbours share, and the balance of each element under them.

Each element keeps its own outward tractions, as [element, facet, load, value]. Those of its
neighbour are their opposites. A facet toward a void has none, and one on a clamped face is free.
"""

from collections.abc import Iterator

import numpy as np

from fem.assembled.bounds.spaces import ReferenceStresses
from fem.assembled.mesh.connectivity import summed
from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.elements import facet_nodes, gauss, tabulated
from fem.runtime import messages
from fem.runtime.parallel import fetch_rows, joined
from moduli.errors import Array

_ACROSS = np.array([1.0, 0.7548776662, 0.5698402910])  # no facet has two corners level along this


class Sides:
    """The facets of this rank's load-bearing elements, with what lies across each.

    Attributes:
        order: [element, facet, node], the facet's nodes in an order that both sides have.
        is_closed: [element, facet], those that face no void.
        resultants: [element, facet, force or couple, value].
    """

    def __init__(self, domain: Domain, space: ReferenceStresses) -> None:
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
        ranks = np.argsort(np.argsort(corners @ _ACROSS[: space.dimensions], axis=2), axis=2)
        keys = (space.degree + 1) ** ranks @ np.rint(space.degree * space.facet_weights).T
        self.order = np.argsort(keys, axis=2)
        self.resultants = self._resultants()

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

    def imbalance(self, tractions: Array) -> Array:
        """[element, force or couple, load]."""
        return (self.resultants @ tractions.swapaxes(2, 3)).sum(axis=1)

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
