"""Carry a bracket on a tensor to the numbers that are read from it.

If L <= C <= U as quadratic forms, then a.C.b lies within
sqrt(a.(U-L).a  b.(U-L).b) / 2 of a.(U+L).b / 2, and inverse(U) <= inverse(C) <= inverse(L).
Everything here follows from those two facts.
"""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import NamedTuple

import numpy as np

from moduli import voigt
from moduli.errors import Array
from moduli.tensors import POISSON_RATIOS, STIFFNESS_CONSTANTS, Tensors

TOO_WIDE = 0.5  # past this, the upper bound is over twice the lower one
NOT_CERTIFIED = (
    "Not certified: the error of the mesh is unknown. Set bounds = true under [solve], or pass "
    "bounds=True."
)


class Interval(NamedTuple):
    """The true value lies from `low` to `high`.

    >>> Interval(1.2341, 1.2348).rounded(1.23456)
    '1.2346'
    """

    low: float
    high: float

    def rounded(self, value: float) -> str:
        """`value` with the digits that the interval supports, and enough to lie within it."""
        if not math.isfinite(self.high - self.low):
            return "inf" if self.low == math.inf else "?"
        low, high = self._ends()
        exact = min(max(Decimal(value), low), high)
        digit = self._last_digit()
        if not low <= 0 <= high or abs(exact) > (high - low) / 2:
            digit = min(digit, exact.adjusted() - 1)
        while not low <= (shown := round(exact, -digit)) <= high:
            digit -= 1
        return _decimal(shown)

    def _last_digit(self) -> int:
        width = max(self.high - self.low, 1e-12 * max(map(abs, self)), 1e-300)
        return math.ceil(math.log10(width))

    def _ends(self) -> tuple[Decimal, Decimal]:
        step = Decimal(1).scaleb(self._last_digit() - 2)
        low, high = map(Decimal, self)
        # A wide bracket's lower end keeps two digits of its own, unless it is mere round-off.
        is_small = low > step * Decimal("1e-9") and low < 10 * step
        low_step = Decimal(1).scaleb(low.adjusted() - 1) if is_small else step
        return low.quantize(low_step, ROUND_FLOOR), high.quantize(step, ROUND_CEILING)

    def __str__(self) -> str:
        """Both ends, rounded outward."""
        if not math.isfinite(self.high - self.low):
            return f"[{self.low:g}, {self.high:g}]"
        return "[{}, {}]".format(*map(_decimal, self._ends()))


def _decimal(value: Decimal) -> str:
    return f"{value:{'f' if -5 < value.adjusted() < 6 else 'e'}}" if value else "0"


def digits_of(value: float, bracket: Interval | None) -> str:
    """The digits that the bracket supports, or eight where there is none."""
    return f"{value:.8g}" if bracket is None else bracket.rounded(value)


def width_text(width: float) -> str:
    """A relative width in per cent, with two digits, rounded up."""
    if not math.isfinite(width):
        return "unknown"
    exact = Decimal(width).scaleb(2)
    rounded = exact.quantize(Decimal(1).scaleb(exact.adjusted() - 1), ROUND_CEILING)
    return f"{_decimal(min(rounded, Decimal(100)))} %"


def verdict(width: float, geometry: str = "") -> str:
    """A sentence on what a bracket of that relative width is worth, and what it holds for."""
    if width > TOO_WIDE:
        return f"The bracket is {width_text(width)} wide, too wide to use."
    of = f" of {geometry}" if geometry else ""
    return f"Certified: the true tensors{of} lie in a bracket {width_text(width)} wide."


def geometry_notes(width: float, geometry_error: float) -> list[str]:
    """A warning if meshing the true surfaces errs by a fair share of the bracket's width."""
    if not 10 * geometry_error > width > 1e-9:
        return []
    return [
        f"The bracket, {width_text(width)} wide, is for the meshed surfaces. The true ones may "
        f"differ by about {width_text(geometry_error)} more: an estimate."
    ]


def relative_width(lower: Array, upper: Array) -> float:
    """The largest (upper - lower) / upper over all the loads that store energy."""
    if not voigt.is_positive_definite(upper):  # a conductor may not percolate along every axis
        values, vectors = np.linalg.eigh(upper)
        kept = vectors[:, values > 1e-14 * values[-1]]
        lower, upper = kept.T @ lower @ kept, kept.T @ upper @ kept
    return float(voigt.relative_eigenvalues(upper - lower, upper)[-1]) if upper.size else 0.0


def entry_ranges(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Least and greatest value of each entry of a matrix between `lower` and `upper`."""
    root = np.sqrt(np.maximum(np.diag(upper - lower), 0))
    middle, radius = (lower + upper) / 2, np.outer(root, root) / 2
    low, high = middle - radius, middle + radius
    np.fill_diagonal(low, np.diag(lower))  # which a wide bracket's middle would round away
    return low, high


def poisson_range(low: Array, high: Array, i: int, j: int) -> Interval:
    """That of -S[i, j] / S[i, i], from the `entry_ranges` of the compliance S."""
    corners = [-top[i, j] / bottom[i, i] for top in (low, high) for bottom in (low, high)]
    return Interval(float(min(corners)), float(max(corners)))


def expansion_range(lower: Array, upper: Array) -> Array:
    """The least and the greatest expansion tensor, from bounds on the energy of six strains, or a
    sheet's three, and a temperature rise.

    Relaxing the strain under a given stress keeps the order of two energies. The expansion is then
    an entry off the diagonal.
    """
    count = len(upper) - 1
    if not (np.isfinite(lower).all() and voigt.is_positive_definite(lower[:-1, :-1])):
        return np.array([voigt.strain_tensor(np.full(count, end)) for end in (-np.inf, np.inf)])
    # Heat comes with about the free strain, so that little is left to cancel below.
    loads = np.eye(count + 1)
    loads[:-1, -1] = guess = -np.linalg.solve(upper[:-1, :-1], upper[:-1, -1])

    def relaxed(bound: Array) -> Array:
        energy = loads.T @ bound @ loads
        compliance = np.linalg.inv(energy[:-1, :-1])
        free = -np.linalg.solve(energy[:-1, :-1], energy[:-1, -1:])
        heat = energy[-1, -1] + energy[-1:, :-1] @ free
        return np.block([[-compliance, -free], [-free.T, heat]])

    low, high = entry_ranges(relaxed(lower), relaxed(upper))
    return np.array([voigt.strain_tensor(guess - end[:-1, -1]) for end in (high, low)])


def intervals(lower: Tensors, upper: Tensors) -> dict[str, Interval]:
    """Every modulus that the pair of bounds supports, by name."""
    found = {}
    if lower.has("plane_strain"):
        found = {name: (getattr(lower, name), getattr(upper, name)) for name in voigt.PLANAR_MODES}
        found |= _entries("C", "126", lower.plane_strain, upper.plane_strain)
    if lower.has("stiffness"):
        found |= _entries("C", "123456", lower.stiffness, upper.stiffness)
        found |= _engineering(lower, upper)
        least, most = lower.isotropic_averages, upper.isotropic_averages
        found |= {name: (least[name], most[name]) for name in least}
    if lower.has("plane_stress"):
        found |= _entries("Q", "126", lower.plane_stress, upper.plane_stress)
    if lower.has("conductivity"):
        found |= _entries("k", "123", lower.conductivity, upper.conductivity)
    return {name: Interval(float(low), float(high)) for name, (low, high) in found.items()}


def _entries(
    letter: str, digits: str, lower: Array, upper: Array
) -> dict[str, tuple[float, float]]:
    low, high = (voigt.entries(letter, digits, side) for side in entry_ranges(lower, upper))
    return {name: (low[name], high[name]) for name in low}


def _engineering(lower: Tensors, upper: Tensors) -> dict[str, tuple[float, float]]:
    if not voigt.is_positive_definite(lower.stiffness):
        stiffest = upper.engineering_constants
        moduli = {name: (0.0, stiffest[name]) for name in STIFFNESS_CONSTANTS}
        return moduli | dict.fromkeys(POISSON_RATIOS, (-math.inf, math.inf))
    low, high = entry_ranges(upper.compliance, lower.compliance)
    found = {name: (1 / high[i, i], 1 / low[i, i]) for name, i in STIFFNESS_CONSTANTS.items()}
    return found | {name: poisson_range(low, high, *at) for name, at in POISSON_RATIOS.items()}
