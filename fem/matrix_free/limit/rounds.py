"""Advance both bounds in rounds, until more of those would hardly narrow the bracket."""

from dataclasses import dataclass, field

import numpy as np

from fem.matrix_free.limit.kinematic import KinematicBound
from fem.matrix_free.limit.static import StaticBound
from fem.matrix_free.slab import Slab
from fem.runtime.parallel import joined
from moduli.errors import Array

_FIRST_ROUND = 100  # steps. Each next one is half as long again
_SETTLED = 0.02  # of the width: a gain that is not worth another round
_NARROW = 2e-4  # a width that needs no more, unless a tolerance asks
_NEAR = 0.95  # the cosine between two loads. From further off, a settled penalty moves too slowly
_ROUND_OFF = 1e-9  # of each bound
NOTHING = 1e-4  # of the weakest solid's yield stress: a load that counts as none


@dataclass
class Bracket:
    """The best that is known for a load of unit size. It holds on any grid of the same cell.

    No stress that the cell carries does more work on the mean strain `rate` than its `power`.
    """

    load: Array
    lower: float = 0.0
    rate: Array = field(default_factory=lambda: np.zeros(6))
    power: float = np.inf
    picture: Array | None = None  # of the dissipation, with NaN in voids
    iterations: int = 0

    @property
    def upper(self) -> float:
        work = abs(self.rate @ self.load)
        return float(self.power / work) if work else np.inf

    @property
    def width(self) -> float:
        return 1 - self.lower / self.upper


class Rounds:
    """Both bounds on one grid. A load starts from the fields of the one before, if that is near."""

    def __init__(
        self, static: StaticBound, kinematic: KinematicBound, slab: Slab, is_void: Array
    ) -> None:
        """The `slab` and its voids are those of the kinematic bound."""
        self._static, self._kinematic, self._slab, self._is_void = static, kinematic, slab, is_void
        self._load = np.zeros(6)

    def narrow(self, bracket: Bracket, tolerance: float | None, limit: int) -> bool:
        """Improve the bracket. Returns False if `limit` steps of a bound were too few."""
        if bracket.load @ self._load < _NEAR:
            self._static.restart()
            self._kinematic.restart()
        self._load = bracket.load
        steps, taken, last_aim = _FIRST_ROUND, 0, 0.0
        small, below, above = 0.0, np.inf, np.inf  # what each side may still gain
        while taken < limit:
            steps = min(steps, limit - taken)
            if below > small:
                self._static.advance(bracket.load, steps)
                lower, aim = self._static.certified(bracket.load)
                bracket.lower = max(bracket.lower, lower * (1 - _ROUND_OFF))
                below, last_aim = max(aim - bracket.lower, abs(aim - last_aim) / 3), aim
            if above > small:
                before = bracket.upper if taken else np.inf
                self._kinematic.advance(bracket.load, steps)
                self._from_above(bracket)
                above = before - bracket.upper
            taken, bracket.iterations = taken + steps, bracket.iterations + steps
            narrow = min(tolerance or 1, _NARROW)
            small = max(_SETTLED * bracket.width, narrow / 2) * bracket.upper
            is_met = bracket.width <= (tolerance or _NARROW) or bracket.upper < NOTHING
            if is_met or max(below, above) <= small:
                return True
            steps += steps // 2
        return False

    def _from_above(self, bracket: Bracket) -> None:
        """Keep the present velocity's bound, if it is the best."""
        rate, dissipation = self._kinematic.certified()
        power = float(self._slab.mean(dissipation.sum())[0])
        power += _ROUND_OFF * (power + np.abs(rate).max())
        found = Bracket(bracket.load, rate=rate, power=power)
        if found.upper < bracket.upper:
            shown = np.where(self._is_void, np.nan, dissipation)
            bracket.rate, bracket.power, bracket.picture = rate, power, self._section(shown)

    def _section(self, values: Array) -> Array:
        """The whole of a picture, or the middle plane of a volume."""
        slab = self._slab
        if len(slab.spacing) == 2:
            return joined(slab.comm, values[:, 0])
        is_middle = slab.first + np.arange(slab.planes) == slab.whole[0] // 2
        return joined(slab.comm, values[is_middle])[0]
