"""Lift an element's tractions to the stress in equilibrium that is nearest the displacement's own.

Tractions are values at the nodes of the facets, as [element, facet, load, (row, node)], in the
`order[element, facet, node]` on which both sides agree.
"""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from fem.assembled.bounds.spaces import ReferenceStresses
from fem.assembled.bounds.stresses import OnRule, product
from fem.assembled.mesh.elements import gauss, tabulated
from moduli.errors import Array

SKEW_PENALTY = 100.0  # times the compliance in shear


class Lift:
    """The best stress of some elements as a function of their tractions x, and its error.

    On straight elements the stress is F S F^T / |det F|, with S symmetric. That is no longer in
    equilibrium on curved ones, whose rows are free instead, with a penalty on the skew part.
    """

    def __init__(self, rule: OnRule, order: Array, curved: bool) -> None:
        self._space, self._order, self._curved = rule.space, order, curved
        self._frame = np.ones((len(order), 1, 1))  # F, as it acts on the rows
        if not curved and rule.space.rows > 1:
            self._frame = rule.jacobian[..., 0].copy()

    def quadratic(self, rule: OnRule, resultants: Array) -> tuple[Array, Array, Array, Array]:
        """The error is x . stiffness . x - 2 drive . x + a constant.

        Returns the stiffness [element, value, value], the drive, the balanced tractions that the
        element itself would choose, and the constant [load] of all these elements.
        """
        space, (count, facets, _) = self._space, self._order.shape
        work = rule.work(strain := rule.strain(rule.primal))
        if self._curved:
            hessians = _curved_hessians(rule)
            work = work.swapaxes(2, 3).reshape(count, work.shape[1], -1)
        else:
            work = (self._frame.swapaxes(1, 2)[:, None] @ work).reshape(count, work.shape[1], -1)
            hessians = iter(_straight_hessians(rule, self._frame))
            work = product(work, space.symmetric)
        to_modes = self._to_modes()
        schur, drive, bubbles, response = _condensed(hessians, work, to_modes.shape[1])
        constant = np.einsum("elrxp,elrxp->l", rule.primal, strain)
        constant -= np.einsum("elb,elb->l", work[..., to_modes.shape[1] :], bubbles)
        stiffness = to_modes.swapaxes(1, 2) @ schur @ to_modes
        drive = drive @ to_modes

        balance = resultants.swapaxes(1, 2).reshape(count, resultants.shape[2], -1)
        balance = balance.swapaxes(1, 2) @ balance
        balance *= (np.einsum("eii->e", stiffness) / np.einsum("eii->e", balance))[:, None, None]
        own = np.linalg.solve(stiffness + balance, drive.swapaxes(1, 2)).swapaxes(1, 2)
        self._modes = own @ to_modes.swapaxes(1, 2)
        self._bubbles = bubbles - self._modes @ response
        # Any bubble keeps the equilibrium, so round-off here only widens the bracket. Single
        # precision saves memory. Fewer digits would ruin the stress in flat elements.
        self._response = response.astype(np.float32)
        drive, own = (
            x.reshape(count, -1, facets, x.shape[2] // facets).swapaxes(1, 2) for x in (drive, own)
        )
        return stiffness, drive, own, constant

    def _to_modes(self) -> Array:
        """[element, mode, (facet, row, node)], from the agreed tractions to the first fields."""
        (count, facets, nodes), rows = self._order.shape, self._space.rows
        if self._curved:
            modes = self._space.to_modes.reshape(1, -1, facets, rows, nodes)
        else:
            modes = np.einsum(
                "fg,ers,nm->efrngsm", np.eye(facets), np.linalg.inv(self._frame), np.eye(nodes)
            )
            modes = modes.reshape(count, -1, facets, rows, nodes)
        agreed = np.take_along_axis(modes, self._order[:, None, :, None], axis=4)
        return agreed.reshape(count, modes.shape[1], -1)

    def coefficients(self, tractions: Array) -> Array:
        """The coefficients of the stress with these tractions, which must be in balance."""
        count, _, loads, _ = tractions.shape
        modes = tractions.swapaxes(1, 2).reshape(count, loads, -1) @ self._to_modes().swapaxes(1, 2)
        amounts = np.dstack(
            [modes, self._bubbles - (modes - self._modes) @ self._response.astype(float)]
        )
        if self._curved:
            return amounts.reshape(count, loads, -1, self._space.rows).swapaxes(2, 3)
        reference = product(amounts, self._space.symmetric.T)
        return self._frame[:, None] @ reference.reshape(count, loads, self._space.rows, -1)


def _condensed(hessians: Iterable[Array], work: Array, kept: int) -> tuple[Array, ...]:
    """Eliminate all fields but the first `kept`, from hessian . c = work[element, load, field].

    Returns the Schur complement, its right side, the bubbles [element, load, bubble] that go with
    zero in the kept fields, and by how much [element, kept, bubble] each of those lowers them.
    """
    found = []
    for hessian, right in zip(hessians, work, strict=True):
        root = cholesky(hessian[kept:, kept:], check_finite=False)
        both = np.vstack([hessian[:kept, kept:], right[:, kept:]]).T
        half = solve_triangular(root, both, trans="T", check_finite=False)
        removed = half.T @ half
        solved = solve_triangular(root, half, check_finite=False).T
        schur = hessian[:kept, :kept] - removed[:kept, :kept]
        drive = right[:, :kept] - removed[kept:, :kept]
        found.append((schur, drive, solved[kept:], solved[:kept]))
    return tuple(map(np.array, zip(*found, strict=True)))


def _straight_hessians(rule: OnRule, frame: Array) -> Array:
    """Straight elements' Hessians in the fields `symmetric`, from the pulled-back compliance."""
    space, piola = rule.space, rule.piola[..., 0]
    push = np.einsum("eir,exa->eixra", frame, piola).reshape(rule.compliance.shape) @ space.parts.T
    volume = rule.shares.sum(axis=1) / space.rule(rule.exactness)[1].sum()
    metric = volume[:, None, None] * push.swapaxes(1, 2) @ rule.compliance @ push
    return product(metric[(slice(None), *np.triu_indices(len(space.parts)))], space.grams)


@cache
def _products(space: ReferenceStresses, exactness: int) -> tuple[Array, list[Array]]:
    """The basis's products [point, (node, node)], and each piece's places in a Hessian."""
    basis = tabulated(space.shape, space.degree, gauss(space.shape, exactness)[0])[0]
    size, places = space.rows * space.traces.shape[1], []
    for fluxes, _ in space.in_pieces:
        field = space.rows * fluxes + np.arange(space.rows)[:, None]  # [row, flux]
        places.append((size * field[:, None, :, None] + field[:, None]).ravel())
    return (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1), places


def _curved_hessians(rule: OnRule) -> Iterator[Array]:
    """Curved elements' Hessians in the fields (flux, row), integrated piece by piece."""
    space, metric = rule.space, rule.compliance
    rows = space.rows
    d = space.dimensions
    size = space.rows * space.traces.shape[1]
    if rows > 1:
        skew = space.skew.reshape(len(space.skew), -1)
        shear = np.einsum("eii->e", metric) / len(space.parts)
        metric = metric + SKEW_PENALTY * shear[:, None, None] * skew.T @ skew / 2
    metric = metric.reshape(len(metric), rows, d, rows, d)
    pulled = np.einsum("erxsy,exap->ersayp", metric, rule.piola * rule.shares[:, None, None])
    pulled = np.einsum("ersayp,eybp->ersabp", pulled, rule.piola)
    products, places = _products(space, rule.exactness)
    nodes = int(np.sqrt(products.shape[1]))
    for own in pulled.reshape(len(metric), -1, len(space.pieces), len(products)):
        hessian = np.zeros(size**2)
        for piece, (_, nodal) in enumerate(space.in_pieces):
            by_nodes = (
                (own[:, piece] @ products).reshape(rows**2, d, d, nodes, nodes).swapaxes(2, 3)
            )
            right = by_nodes.reshape(-1, d * nodes) @ nodal
            hessian[places[piece]] += (nodal.T @ right.reshape(rows**2, d * nodes, -1)).ravel()
        yield hessian.reshape(size, size)
