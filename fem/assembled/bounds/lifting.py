"""Lift an element's tractions to the stress in equilibrium that is nearest the displacement's own.

Tractions are values at the nodes of the facets, as [element, facet, load, (row, node)], in the
`order[element, facet, node]` on which both sides agree. lifting.c.jinja does the dense work.
"""

from functools import cache

import numpy as np

from fem.assembled.bounds.spaces import ReferenceStresses
from fem.assembled.bounds.stresses import OnRule, kernel, padded, product, run
from fem.runtime.compiled import Record
from moduli.errors import Array

SKEW_PENALTY = 60.0  # times the compliance in shear

_LEAST_EIGENVALUE = 1e-13  # of a straight element's compliance, over the sum of them


class Lift:
    """The best stress of some elements as a function of their tractions x, and its error.

    On straight elements the stress is F S F^T / |det F|, with S symmetric. That is no longer in
    equilibrium on curved ones, whose rows are free instead, with a penalty on the skew part.
    """

    def __init__(self, rule: OnRule, order: Array, curved: bool) -> None:
        self._rule, self._order, self._curved = rule, order, curved
        space, count = rule.space, len(order)
        if curved:
            work, self._energy = rule.work(rule.compliance)
            self._work = work.swapaxes(2, 3).reshape(count, rule.loads, -1)
            self._kept = space.modes * space.rows
            return
        jacobian = rule.elements.tangents(np.zeros((1, space.dimensions)), rule.which)
        jacobian = jacobian[:, 0].swapaxes(1, 2)
        self._frame = jacobian if space.rows > 1 else np.ones((count, 1, 1))  # F, on the rows
        self._metric, compliance = _pulled_back(rule, self._frame, jacobian)
        work, self._energy = rule.work(compliance)
        work = (self._frame.swapaxes(1, 2)[:, None] @ work).reshape(count, rule.loads, -1)
        self._work = product(work, space.symmetric)
        self._kept = order[0].size * space.rows

    def quadratic(self, resultants: Array) -> tuple[Array, Array, Array, Array]:
        """The error is x . stiffness . x - 2 drive . x + a constant.

        Returns the stiffness [element, value, value], the drive, the balanced tractions that the
        element itself would choose, and the constant [load] of all these elements.
        """
        (count, facets, _), loads, kept = self._order.shape, self._rule.loads, self._kept
        schur, drive = np.empty((count, kept, kept)), np.empty((count, loads, kept))
        gained, record = np.zeros(loads), self._record()
        run(kernel(self._rule.space).condense, record.words, schur, drive, gained)
        to_fields = self._to_fields()
        stiffness = to_fields @ schur @ to_fields.swapaxes(1, 2)
        drive = drive @ to_fields.swapaxes(1, 2)

        balance = resultants.swapaxes(1, 2).reshape(count, resultants.shape[2], -1)
        ratio = np.einsum("eii->e", stiffness) / (balance**2).sum(axis=(1, 2))
        held = (ratio[:, None, None] * balance).swapaxes(1, 2) @ balance
        held += stiffness
        own, record = np.empty_like(drive), Record(*drive.shape, 0, drive, held, *[None] * 8)
        run(kernel(self._rule.space).complete, record.words, own)
        driven, wanted = (x.reshape(count, loads, facets, -1).swapaxes(1, 2) for x in (drive, own))
        return stiffness, driven, wanted, self._energy - gained

    def coefficients(self, tractions: Array) -> Array:
        """The coefficients of the stress with these tractions, which must be in balance.

        The bubbles are solved for anew, since their responses would take most of the memory.
        """
        space, (count, _, loads, _) = self._rule.space, tractions.shape
        amounts, record = np.zeros(self._work.shape), self._record()
        by_load = tractions.swapaxes(1, 2).reshape(count, loads, -1)
        amounts[..., : self._kept] = by_load @ self._to_fields()
        run(kernel(space).complete, record.words, amounts)
        if self._curved:
            return amounts.reshape(count, loads, -1, space.rows).swapaxes(2, 3)
        reference = product(amounts, space.symmetric.T)
        return self._frame[:, None] @ reference.reshape(count, loads, space.rows, -1)

    def _to_fields(self) -> Array:
        """[element, (facet, row, node), field], from the agreed tractions to the kept fields."""
        (count, facets, nodes), space = self._order.shape, self._rule.space
        first = nodes * np.arange(facets * space.rows).reshape(facets, space.rows, 1)
        own = first + self._order[:, :, None]  # [element, facet, row, node]
        if self._curved:
            return np.ascontiguousarray(space.to_modes.T)[own.reshape(count, -1)]
        table = np.zeros((count, facets, space.rows, nodes, self._kept))
        element, facet, _, node = np.indices(own.shape, sparse=True)
        inverse = np.linalg.inv(self._frame)
        for row in range(space.rows):
            table[element, facet, row, node, own] = inverse[:, None, :, row, None]
        return table.reshape(count, -1, self._kept)

    def _record(self) -> Record:
        """C's `lift`."""
        rule = self._rule
        given: list[int | Array] = [*self._work.shape, self._kept, self._work]
        if not self._curved:
            return Record(*given, product(self._metric, rule.space.grams), *[None] * 8)
        space, metric = rule.space, rule.compliance
        if space.rows > 1:
            skew = space.skew.reshape(len(space.skew), -1)
            shear = np.einsum("eii->e", metric) / len(space.parts)
            metric = metric + SKEW_PENALTY * shear[:, None, None] * skew.T @ skew / 2
        fluxes, basis = _in_pieces(space, rule.exactness)
        sizes = len(basis), basis.shape[1], basis.shape[3]
        return Record(
            *given, None, rule.rule.words, rule.batch.words, metric, *sizes, fluxes, basis
        )


def _pulled_back(rule: OnRule, frame: Array, jacobian: Array) -> tuple[Array, Array]:
    """Straight elements' compliances as they act on S, [element, pair of entries], and the same in
    the cell's axes.

    An element that is a times as long as it is thick spreads the eigenvalues by a^4, and round-off
    would choose its stress. So the least ones are raised. That holds the stress across a very flat
    element nearer to the displacement's. The error is measured in the true compliance afterwards.
    """
    parts, shape = rule.space.parts, rule.compliance.shape
    push = np.einsum("eir,exa->eixra", frame, jacobian).reshape(shape) @ parts.T
    inverses = np.linalg.inv(frame), np.linalg.inv(jacobian)
    pull = parts @ np.einsum("eri,eax->eraix", *inverses).reshape(shape)
    metric = push.swapaxes(1, 2) @ rule.compliance @ push
    floor = _LEAST_EIGENVALUE * np.einsum("eii->e", metric)[:, None, None]
    metric += floor * np.eye(len(parts))
    metric /= np.abs(np.linalg.det(jacobian))[:, None, None]
    raised = rule.compliance + floor * pull.swapaxes(1, 2) @ pull
    return metric[(slice(None), *np.triu_indices(len(parts)))], raised


@cache
def _in_pieces(space: ReferenceStresses, exactness: int) -> tuple[Array, Array]:
    """The fluxes that reach each piece, bubbles first and padded by -1, and their values there as
    [piece, point, d, flux]."""
    basis = space.rule(exactness)[2]
    basis = basis.reshape(*basis.shape[:2], len(space.pieces), -1).transpose(2, 3, 1, 0)
    order = np.roll(np.arange(basis.shape[3]), -space.modes)
    reaching = [order[own[..., order].any(axis=(0, 1))] for own in basis]
    fluxes = padded(np.full((len(basis), max(map(len, reaching))), -1), constant_values=-1)
    for row, own in zip(fluxes, reaching, strict=True):
        row[: len(own)] = own
    values = np.take_along_axis(basis, fluxes[:, None, None], axis=3)
    return fluxes, values * (fluxes >= 0)[:, None, None]
