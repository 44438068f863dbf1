"""Newton's method for one step, with the free mean strains as further unknowns."""

from dataclasses import dataclass

import numpy as np

from fem.backend.discretization import Discretization, Means
from fem.nonlinear.path import GREATEST_STRAIN, Target
from moduli.errors import Array

_MOST_ITERATIONS = 40
_MOST_TRIALS = 16  # in a line search
_FLAT = 0.5  # of the energy's slope at the start of a line: a smaller one ends the search
_ROUGH = 0.03  # the accuracy of a linear solve far from the answer


class NoEquilibrium(Exception):
    """A step has failed: its mean strain `ran_away` past 1, or a law gave no number."""

    def __init__(self, ran_away: bool = False, is_not_finite: bool = False) -> None:
        self.ran_away, self.is_not_finite = ran_away, is_not_finite


@dataclass(frozen=True)
class Iterate:
    fluctuation: Array
    strain: Array
    means: Means


def equilibrium(
    cell: Discretization,
    fluctuation: Array,
    strain: Array,
    target: Target,
    tolerance: float,
    least_stress: float,
) -> Iterate:
    """The state at the target, from a guess. It is what `cell` has evaluated last.

    What is out of balance must be under the `tolerance` times the root mean square stress, or
    times `least_stress` if that is more.
    """

    def evaluated(fluctuation: Array, strain: Array) -> Iterate:
        return Iterate(fluctuation, strain, cell.evaluate(fluctuation, strain, target.heat))

    def excess(iterate: Iterate) -> Array:
        return np.where(target.free, iterate.means.stress - target.values, 0.0)

    now = evaluated(fluctuation, np.where(target.free, strain, target.values))
    for _ in range(_MOST_ITERATIONS):
        if not np.isfinite(now.means.square):
            raise NoEquilibrium(is_not_finite=True)
        if np.abs(now.strain).max() > GREATEST_STRAIN:
            raise NoEquilibrium(ran_away=True)
        imbalance = float(np.hypot(cell.imbalance(), np.linalg.norm(excess(now))))
        allowed = tolerance * max(np.sqrt(now.means.square), least_stress)
        if imbalance <= allowed:
            return now
        # Each solve is finer as the answer nears, but no finer than it takes to finish.
        relative = imbalance * tolerance / max(allowed, 1e-300)
        accuracy = max(min(_ROUGH, np.sqrt(relative)), 0.3 * allowed / imbalance)
        direction, turn = cell.correction(target.free, excess(now), accuracy)
        if not (first := cell.work(direction) + excess(now) @ turn) < 0:
            break

        # The energy is convex, so its slope along the line rises. Seek where that is small.
        (low, at_low), length, start = (0.0, float(first)), 1.0, now
        high, at_high = np.inf, np.inf
        for _ in range(_MOST_TRIALS):
            now = evaluated(start.fluctuation + length * direction, start.strain + length * turn)
            slope = float(cell.work(direction) + excess(now) @ turn)
            if abs(slope) <= -_FLAT * first or slope < 0 and high == np.inf:
                break
            if slope < 0:
                low, at_low = length, slope
            else:
                high, at_high = length, slope
            share = at_low / (at_low - at_high) if np.isfinite(at_high) else 0.1
            furthest = 0.9 if low else 0.3  # a first overshoot is often a large one
            length = low + (high - low) * np.clip(share, 0.1, furthest)
    raise NoEquilibrium
