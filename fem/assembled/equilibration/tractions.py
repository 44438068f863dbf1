"""Tractions on the facets that neighbours share, that balance each element, and that err least.

Each element keeps its own outward tractions, as [element, facet, load, value]. Those of its
neighbour are their opposites. A facet toward a void has none, and one on a clamped face is free.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from fem.assembled.connectivity import summed
from fem.assembled.domain import Domain
from fem.assembled.elements import facet_nodes, gauss, tabulated
from fem.assembled.equilibration.spaces import ReferenceStresses
from fem.runtime import linear
from fem.runtime.parallel import fetch_rows, joined, total
from moduli.errors import Array

_ACROSS = np.array([1.0, 0.7548776662, 0.5698402910])  # no facet has two corners level along this
_MOST_STEPS = 100
_SETTLED = 0.005  # the share of the error that the last steps must gain, each


class Sides:
    """The facets of this rank's load-bearing elements, with what lies across each.

    Attributes:
        order: [element, facet, node], the facet's nodes in an order that both sides have.
        is_closed: [element, facet], those that face no void.
        resultants: [element, facet, force or couple, value].
    """

    def __init__(self, domain: Domain, space: ReferenceStresses) -> None:
        self.domain, self.space, comm, active = domain, space, domain.comm, domain.active
        mesh, faces, facets = domain.mesh, domain.faces, domain.mesh.facets[active]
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
        self.across, self.is_closed = across[active], ~domain.hole_facets[active]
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
        body, bodies, comm = domain.body[domain.active], domain.bodies, domain.comm
        own, element = np.unique(body, return_index=True)
        earlier = np.concatenate([[], *comm.allgather(own)[: comm.rank]])
        strands = dict(bodies.strands) if rows == 3 else {}
        for index, place in zip(own.tolist(), element.tolist(), strict=True):
            if index in earlier or not (domain.periodic or bodies.loose[index]):
                continue
            free = [*range(self.resultants.shape[2] if bodies.loose[index] else rows)]
            if index in strands:
                free.append(rows + int(np.abs(strands[index] @ domain.mesh.lattice).argmax()))
            yield from ((place, equation) for equation in free)


class Balancer:
    """Changes of the tractions that keep the elements in balance, by the facets' own metric."""

    def __init__(self, sides: Sides, flexibility: Array, krylov: linear.Krylov) -> None:
        self.sides, self._flexibility, self._krylov = sides, flexibility, krylov

    def response(self, slope: Array) -> Array:
        """Facet by facet, the tractions that answer each element's own `slope` in them."""
        return (slope - self.sides.opposite(slope)) @ self._flexibility

    def reaction(self, tractions: Array) -> Array:
        """The slope whose `response` has the imbalance of these tractions."""
        imbalance = self.sides.imbalance(tractions)
        motions = self._krylov.solve(imbalance.reshape(-1, imbalance.shape[2]))
        return motions.reshape(imbalance.shape).swapaxes(1, 2)[:, None] @ self.sides.resultants

    def balanced(self, tractions: Array) -> Array:
        return tractions - self.response(self.reaction(tractions))


def facet_blocks(stiffness: Array, facets: int) -> Array:
    """The diagonal blocks [element, facet, value, value] of `stiffness[element, value, value]`."""
    size = stiffness.shape[1] // facets
    return np.einsum("efafb->efab", stiffness.reshape(len(stiffness), facets, size, facets, size))


@contextmanager
def balancer(sides: Sides, blocks: Array) -> Iterator[Balancer]:
    """It factorizes one sparse system, with an unknown for each rigid motion of each element."""
    flexibility = np.linalg.inv(blocks + sides.opposite(blocks)) * sides.is_closed[..., None, None]
    flexibility = (flexibility + flexibility.swapaxes(2, 3)) / 2
    own, comm = sides.resultants, sides.domain.comm
    count, facets, size, _ = own.shape
    diagonal = (own @ flexibility @ own.swapaxes(2, 3)).sum(axis=1)
    for element, equation in sides.redundant():
        diagonal[element, equation, equation] += diagonal[element, equation, equation] or 1
    diagonal[~sides.is_closed.any(axis=1)] = np.eye(size)
    beside = -own @ flexibility @ sides.opposite(own).swapaxes(2, 3)
    entries = np.concatenate([diagonal[:, None], beside], axis=1).reshape(-1, size, size)
    columns = np.column_stack([sides.first + np.arange(count), sides.across // facets]).clip(0)
    shape = count * size, int(total(comm, count)) * size
    starts = np.arange(count + 1) * (facets + 1)
    rows = sparse.bsr_matrix(
        (entries, columns.ravel(), starts), shape, blocksize=(size, size)
    ).tocsr()
    rows.sum_duplicates()
    rows.eliminate_zeros()
    with linear.krylov(
        linear.from_rows(comm, rows, count * size), linear.DIRECT_IN_3D, 0
    ) as krylov:
        yield Balancer(sides, flexibility, krylov)


def narrowed(
    balancer: Balancer, stiffness: Array, drive: Array, constant: Array, x: Array
) -> Array:
    """From the balanced tractions x, lower x . stiffness . x - 2 drive . x + constant for each load.

    Conjugate gradients, until their steps gain little. Any step keeps the bound.
    """
    count, facets, loads, values = x.shape

    def push(tractions: Array) -> Array:
        pushed = tractions.swapaxes(1, 2).reshape(count, loads, facets * values) @ stiffness
        return pushed.reshape(count, loads, facets, values).swapaxes(1, 2)

    def dot(first: Array, second: Array) -> Array:
        return total(balancer.sides.domain.comm, np.einsum("eflv,eflv->l", first, second))

    def ratio(above: Array, below: Array) -> Array:
        return np.divide(above, below, out=np.zeros(loads), where=(below > 0) & (above > 0))

    slope, constant = push(x) - drive, total(balancer.sides.domain.comm, constant)
    error, direction, last, gains = (
        constant + dot(slope - drive, x),
        np.zeros_like(x),
        np.zeros(loads),
        [],
    )
    for _ in range(_MOST_STEPS):
        # Dropping the reactions keeps the slope small, and with it the round-off.
        slope = slope - balancer.reaction(balancer.response(slope))
        descent = balancer.response(slope)
        square = dot(slope, descent)
        direction, last = ratio(square, last)[:, None] * direction - descent, square
        pushed = push(direction)
        length = ratio(square, dot(direction, pushed))
        x = x + length[:, None] * direction
        slope += length[:, None] * pushed
        error = error - length * square
        gains.append(ratio(length * square, np.maximum(error, 1e-12 * constant)).max())
        if len(gains) > 3 and max(gains[-3:]) < _SETTLED:
            break
    return balancer.balanced(balancer.balanced(x))  # against drift
