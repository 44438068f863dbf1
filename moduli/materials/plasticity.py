"""Associated plasticity at small strain: von Mises's cylinder, or a paraboloid for polymers.

With q the von Mises stress about the back stress, I the trace of the stress, s the yield stress in
tension and m s that in compression, the yield surface is q² + (m - 1) s I = m s². The hardening
follows p, whose rate times s is the dissipation. So p is the plastic strain in a tensile test.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from moduli import voigt
from moduli.errors import Array, InputError, number, numbers
from moduli.materials.laws import Update

UNIT = np.array([1.0, 1, 1, 0, 0, 0])
_TWICE_SHEAR = np.array([1.0, 1, 1, 2, 2, 2])
_DEVIATOR = np.diag(1 / _TWICE_SHEAR) - np.outer(UNIT, UNIT) / 3  # of an engineering strain
ON_SURFACE = 1e-10  # of the yield stress: a point that has just yielded starts a step as elastic
_MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Plasticity:
    """A `Law` whose state is the plastic strain, with engineering shear, and then p.

    The yield stress in tension is linear between the rows (`strains`, `stresses`), and has the
    `slope` after the last. `kinematic` is the back stress's slope against the deviatoric plastic
    strain, which on a paraboloid is less than the plastic strain of a tensile test.
    """

    bulk: float
    shear: float
    strains: Array
    stresses: Array
    slope: float
    kinematic: float
    ratio: float  # m
    states = 7
    p_column = 6  # of the state
    is_isotropic = True

    @classmethod
    def of(
        cls,
        stiffness: Array,
        yield_stress: float,
        hardening: ArrayLike,
        kinematic: float,
        yield_in_compression: float | None,
    ) -> "Plasticity":
        """See `Material.with_plasticity`."""
        bulk, shear = map(float, voigt.isotropic_moduli(stiffness))
        if np.abs(stiffness - voigt.isotropic_stiffness(bulk, shear)).max() > 1e-6 * shear:
            raise InputError(
                "Plasticity needs an isotropic phase. Give it E and nu, or a law of your own."
            )
        first = number("yield_stress", yield_stress, above=0)
        if first > 3 * shear:
            raise InputError(
                f"yield_stress = {first:g} is above the phase's modulus, so it would yield at no "
                "small strain. Give both in the same units."
            )
        rows, slope = np.array([[0.0, first]]), 0.0
        if np.ndim(given := numbers("hardening", hardening, (), (-1, 2))):
            rows = _checked_table(given, first)
        else:
            slope = _not_negative("hardening", float(given))
        ratio = 1.0
        if yield_in_compression is not None:
            ratio = number("yield_in_compression", yield_in_compression, above=0) / first
        kinematic = _not_negative("kinematic", kinematic) * _per_tensile_slope(ratio)
        return cls(bulk, shear, rows[:, 0], rows[:, 1], slope, kinematic, ratio)

    @property
    def slopes(self) -> Array:
        """The hardening modulus from each row on."""
        return np.append(np.diff(self.stresses) / np.diff(self.strains), self.slope)

    @property
    def is_von_mises(self) -> bool:
        return self.ratio == 1

    def yield_stress(self, p: Array) -> tuple[Array, Array]:
        """The yield stress in tension, and its slope."""
        row = np.searchsorted(self.strains, p, "right") - 1
        return self.stresses[row] + self.slopes[row] * (p - self.strains[row]), self.slopes[row]

    def update(self, strain: Array, state: Array) -> Update:
        """A step of the backward Euler method, with its consistent tangent."""
        stiffness = voigt.isotropic_stiffness(self.bulk, self.shear)
        stress, state = (strain - state[:, :6]) @ stiffness, state.copy()
        tangent = np.tile(stiffness, (len(strain), 1, 1))
        trace = stress @ UNIT
        relative = stress - np.outer(trace / 3, UNIT)
        relative -= 2 / 3 * self.kinematic * state[:, :6] @ _DEVIATOR
        q = np.sqrt(1.5 * relative**2 @ _TWICE_SHEAR)
        flows = (
            self._equivalent(q, trace)
            > (1 + ON_SURFACE) * self.yield_stress(state[:, self.p_column])[0]
        )
        relative, q, trace, p = relative[flows], q[flows], trace[flows], state[flows, self.p_column]

        step = self._flow(q, trace, p)
        s, hardening = self.yield_stress(p + step)
        multiplier = self._multiplier(trace, s, step)
        flow = 3 * relative * _TWICE_SHEAR / self._shrinking(multiplier)[:, None]
        flow = multiplier[:, None] * (flow + np.outer((self.ratio - 1) * s, UNIT))
        stress[flows] -= flow @ stiffness
        state[flows] += np.column_stack([flow, step])
        tangent[flows] -= self._softening(relative, q, trace, s, hardening, multiplier)
        return stress, state, tangent

    def _equivalent(self, q: Array, trace: Array) -> Array:
        """The s on whose yield surface a stress lies."""
        pressed = (self.ratio - 1) * trace
        return (pressed + np.sqrt(pressed**2 + 4 * self.ratio * q**2)) / (2 * self.ratio)

    def _shrinking(self, multiplier: Array) -> Array:
        """The trial q over the final one."""
        return 1 + (6 * self.shear + 2 * self.kinematic) * multiplier

    def _multiplier(self, trace: Array, s: Array, step: Array) -> Array:
        """The factor on the yield function's gradient that adds `step` to p."""
        linear = 2 * self.ratio * s - (self.ratio - 1) * trace
        if self.is_von_mises:
            return step / linear
        square = 9 * self.bulk * (self.ratio - 1) ** 2 * s
        root = np.sqrt(linear**2 + 4 * square * step)
        is_apex = linear <= 0  # each form of the root keeps its digits on one side
        return np.where(is_apex, root - linear, 2 * step) / np.where(
            is_apex, 2 * square, root + linear
        )

    def _flow(self, q: Array, trace: Array, p: Array) -> Array:
        """What p gains as trial stresses return to the yield surface."""
        modulus = 3 * self.shear + self.kinematic
        if self.is_von_mises:
            reach = self.stresses + modulus * self.strains
            row = np.searchsorted(reach, q + modulus * p, "right") - 1
            beyond = (q + modulus * p - reach[row]) / (modulus + self.slopes[row])
            return self.strains[row] + beyond - p

        def excess(step: Array) -> Array:
            s = self.yield_stress(p + step)[0]
            multiplier = self._multiplier(trace, s, step)
            relieved = trace - 9 * self.bulk * (self.ratio - 1) * s * multiplier
            return self._equivalent(q / self._shrinking(multiplier), relieved) - s

        low, high = np.zeros(len(p)), self._equivalent(q, trace) / modulus
        while (is_short := excess(high) > 0).any():
            high[is_short] *= 4
        # The Illinois method, in which `high` is always the latest guess.
        at_low, at_high = excess(low), excess(high)
        for _ in range(_MOST_STEPS):
            is_open = np.abs(at_high) > 1e-14 * (self.stresses[0] + q)
            if not is_open.any():
                break
            guess = high - is_open * at_high * (high - low) / np.where(is_open, at_high - at_low, 1)
            at_guess = excess(guess)
            crossed = at_guess * at_high < 0
            low, at_low = np.where(crossed, high, low), np.where(crossed, at_high, at_low / 2)
            high, at_high = guess, at_guess
        return high

    def _softening(
        self, relative: Array, q: Array, trace: Array, s: Array, h: Array, multiplier: Array
    ) -> Array:
        """The stiffness less the tangent, from the trial stress and the final s, with slope h."""
        G, K, m, a = self.shear, self.bulk, self.ratio, self.ratio - 1
        shrinking = self._shrinking(multiplier)
        normal = 2 * m * s - a * (trace - 9 * K * a * s * multiplier)  # minus df/ds
        # The yield condition and the rule for p, differentiated by the multiplier and by p.
        shrinks = (12 * G + 4 * self.kinematic) * q**2 / shrinking**3
        coupling = normal + 9 * K * a**2 * s * multiplier
        jacobian = [
            [-shrinks - 9 * K * (a * s) ** 2, -coupling * h],
            [-coupling, 1 - (2 * m + 9 * K * a**2 * multiplier) * multiplier * h],
        ]
        by_strain = [
            6 * G * relative / shrinking[:, None] ** 2 + np.outer(3 * K * a * s, UNIT),
            np.outer(3 * K * a * multiplier, UNIT),
        ]
        rates = -np.linalg.solve(np.transpose(jacobian, (2, 0, 1)), np.stack(by_strain, axis=1))
        directions = np.stack([by_strain[0], h[:, None] * by_strain[1]], axis=2)
        return directions @ rates + np.multiply.outer(12 * G**2 * multiplier / shrinking, _DEVIATOR)

    def columns(self, state: Array) -> dict[str, Array]:
        names = (f"plastic_strain_{name}" for name in voigt.COMPONENTS)
        components = {name: state[..., column] for column, name in enumerate(names)}
        return {"plastic_strain": state[..., self.p_column]} | components

    def rotated(self, turn: Array) -> "Plasticity":
        return self

    @property
    def table(self) -> dict[str, object]:
        """The arguments of `Material.with_plasticity` that give it, but for defaults."""
        first = float(self.stresses[0])
        rows = np.column_stack([self.strains, self.stresses]).tolist()
        given = {
            "yield_stress": first,
            "hardening": rows if len(rows) > 1 else self.slope,
            "kinematic": self.kinematic / _per_tensile_slope(self.ratio),
            "yield_in_compression": 0 if self.is_von_mises else self.ratio * first,
        }
        return {key: value for key, value in given.items() if value}


def _per_tensile_slope(ratio: float) -> float:
    """The back stress's modulus that gives a tensile test a first slope of 1."""
    return ((1 + ratio) / 2) ** 2


def _not_negative(name: str, value: object) -> float:
    if (found := number(name, value)) < 0:
        raise InputError(f"{name} must be 0 or more. Softening would depend on the mesh.")
    return found


def _checked_table(rows: Array, yield_stress: float) -> Array:
    """Rows of (plastic strain, stress) that start from (0, `yield_stress`)."""
    if not len(rows) or rows[0, 0] > 0:
        rows = np.vstack([[0, yield_stress], rows])
    if rows[0, 0] < 0 or not np.isclose(rows[0, 1], yield_stress, rtol=1e-6, atol=0):
        raise InputError(
            f"The table of hardening starts at ({rows[0, 0]:g}, {rows[0, 1]:g}), and not at (0, "
            f"{yield_stress:g}). Its rows are (plastic strain, stress), unlike those of a deck."
        )
    steps = np.diff(rows, axis=0)
    if (steps[:, 0] <= 0).any() or (steps[:, 1] < 0).any():
        raise InputError(
            "In the table of hardening, the plastic strain must rise from row to row, and the "
            "stress must not fall. Its rows are (plastic strain, stress). Cut it before it softens."
        )
    return rows
