"""The observed order of a series of solves, and its limit where one can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

_LEAST_ORDER = 0.5
_DRIFT = 0.15  # how much the last two observed orders may differ, relatively
_SETTLED = 1e-9


@dataclass(frozen=True)
class Trend:
    order: float | None
    limit: float | None
    remark: str


def trend(resolutions: Sequence[float], values: Sequence[float]) -> Trend:
    """Fit value = limit + c / n^order, if the last four values agree on the order.

    >>> round(trend([8, 16, 32, 64], [1 + n**-2.0 for n in (8, 16, 32, 64)]).limit, 9)
    1.0
    """
    steps = np.diff(values)
    if len(steps) > 1 and np.abs(steps[-2:]).max() <= _SETTLED * abs(values[-1]):
        return Trend(None, values[-1], "settled")
    orders = [_order(resolutions[i : i + 3], values[i : i + 3]) for i in range(len(values) - 2)]
    if len(orders) < 2:
        return Trend(
            orders[0] if orders else None, None, "it takes four resolutions to extrapolate"
        )
    before, order = orders[-2:]
    if before is None or order is None:
        return Trend(order, None, "not asymptotic: the steps do not shrink steadily")
    if order < _LEAST_ORDER:
        return Trend(order, None, "not asymptotic: far too slow to see the limit")
    if abs(order - before) > _DRIFT * order:
        return Trend(order, None, f"not asymptotic: the order moved from {before:.2f}")
    limit = values[-1] + steps[-1] / ((resolutions[-1] / resolutions[-2]) ** order - 1)
    return Trend(order, float(limit), "an estimate, not a bound")


def _order(resolutions: Sequence[float], values: Sequence[float]) -> float | None:
    first, second = np.diff(values)
    coarse, middle, fine = np.divide(resolutions, resolutions[1])

    def mismatch(order: float) -> float:
        return (coarse**-order - middle) / (middle - fine**-order) - first / second

    if first * second <= 0 or mismatch(1e-3) * mismatch(20) > 0:
        return None
    return float(brentq(mismatch, 1e-3, 20))
