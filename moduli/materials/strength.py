"""A phase's strengths, and the criteria by which its stress fails it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from moduli.errors import Array, InputError, number, numbers, one_of
from moduli.materials.invariants import principal_by_lode_angle, von_mises_of
from moduli.voigt import COMPONENTS

CRITERIA = ("max_stress", "max_principal", "von_mises", "paraboloid", "tsai_wu")
_DIRECTED = ("max_stress", "tsai_wu")  # these have strengths along each axis, and in shear
_SPELLINGS = {"mises": "von_mises", "max_principal_stress": "max_principal"}


@dataclass(frozen=True, eq=False)
class Strength:
    """Three strengths of each kind, in the axes that are the columns of `turn`."""

    criterion: str | Callable[[Array], Array]
    tension: Array
    compression: Array
    shear: Array
    turn: Array = field(default_factory=lambda: np.eye(3))

    @classmethod
    def of(
        cls,
        tension: ArrayLike | None,
        compression: ArrayLike | None,
        shear: ArrayLike | None,
        criterion: str | Callable[[Array], Array] | None,
    ) -> "Strength":
        """See `Material.with_strength`."""
        none = np.full(3, np.inf)
        if callable(criterion):
            if any(given is not None for given in (tension, compression, shear)):
                raise InputError("A criterion of your own holds its strengths. Leave these out.")
            return cls(criterion, none, none, none)
        if criterion is None:
            criterion = "max_principal" if shear is None else "max_stress"
        spelt = re.sub(r"[-\s]+", "_", str(criterion).strip().casefold()).replace("maximum", "max")
        name = one_of("criterion", _SPELLINGS.get(spelt, spelt), CRITERIA)
        if tension is None:
            raise InputError("A strength needs its value in tension.")
        pulled = _three("tension", tension)
        pressed = pulled if compression is None else _three("compression", compression)
        if name in _DIRECTED:
            if shear is None:
                raise InputError(f'The criterion "{name}" needs a strength in shear too.')
            return cls(name, pulled, pressed, _three("shear", shear))
        if shear is not None or np.ptp(pulled) or np.ptp(pressed):
            raise InputError(
                f'The criterion "{name}" is isotropic: it takes one strength in tension and in '
                'compression, and none in shear. For more, use "max_stress" or "tsai_wu".'
            )
        if name == "von_mises" and pulled[0] != pressed[0]:
            raise InputError('"von_mises" is the same in compression. Use "paraboloid".')
        return cls(name, pulled, pressed, none)

    def rotated(self, turn: Array) -> "Strength":
        return replace(self, turn=turn @ self.turn)

    def renumbered(self, turn: Array) -> "Strength":
        """After a turn that only renumbers the axes. Its own are renumbered too, if it can be."""
        if callable(self.criterion):
            return self.rotated(turn)
        order = turn.argmax(axis=1)
        along = self.tension[order], self.compression[order], self.shear[order]
        return Strength(self.criterion, *along, turn @ self.turn @ turn.T)

    def index(self, stress: Array) -> Array:
        """For `stress[point, 6]` in its own axes, a number that reaches 1 at failure."""
        if callable(self.criterion):
            return _checked(self.criterion(stress.copy()), len(stress))
        pulled, pressed = self.tension, self.compression
        if self.criterion == "max_stress":
            return self._ratios(stress).max(axis=1)
        if self.criterion == "max_principal":
            return self._principal_ratios(stress).max(axis=0)
        # Tsai and Wu's form, with F12 = -sqrt(F11 F22) / 2, holds the other two.
        normal = stress[:, :3] / np.sqrt(pulled * pressed)
        shear = self.shear if self.criterion == "tsai_wu" else np.sqrt(pulled * pressed / 3)
        quadratic = ((normal - np.roll(normal, 1, axis=1)) ** 2).sum(axis=1) / 2
        quadratic += ((stress[:, 3:] / shear) ** 2).sum(axis=1)
        return quadratic + stress[:, :3] @ (1 / pulled - 1 / pressed)

    def mode(self, stress: Array) -> str:
        """How that one stress fails it."""
        if callable(self.criterion):
            return "its own criterion"
        if self.criterion == "max_principal":
            sense = self._principal_ratios(stress[None]).argmax()
            return ("principal tension", "principal compression")[sense]
        if self.criterion not in _DIRECTED:
            return {"von_mises": "von Mises", "paraboloid": "paraboloid"}[self.criterion]
        row = self._ratios(stress[None]).argmax()
        kind = "shear" if row > 2 else "tension" if stress[row] > 0 else "compression"
        mode = f"{kind} {COMPONENTS[row]}"
        return f"Tsai-Wu, mostly {mode}" if self.criterion == "tsai_wu" else mode

    def _ratios(self, stress: Array) -> Array:
        most, least = np.append(self.tension, self.shear), -np.append(self.compression, self.shear)
        return np.maximum(stress / most, stress / least)

    def _principal_ratios(self, stress: Array) -> Array:
        greatest, _, least = principal_by_lode_angle(stress.T, von_mises_of(stress.T))
        return np.array([greatest / self.tension[0], -least / self.compression[0]])

    @property
    def is_isotropic(self) -> bool:
        return not (callable(self.criterion) or self.criterion in _DIRECTED)

    @property
    def is_plain(self) -> bool:
        """Whether its `table` is all that there is to it, in the cell's axes."""
        is_upright = not callable(self.criterion) and np.array_equal(self.turn, np.eye(3))
        return self.is_isotropic or is_upright

    @property
    def table(self) -> dict[str, object]:
        """The keys of a phase in a case file that give it, as long as it is not turned."""
        given = zip(KEYS, (self.tension, self.compression, self.shear), strict=False)
        found = {key: x.tolist() if np.ptp(x) else x[0].item() for key, x in given if x[0] < np.inf}
        return found | {"criterion": "its own" if callable(self.criterion) else self.criterion}


# Those of a case file, each with its argument of `Material.with_strength`.
KEYS = {
    "tensile_strength": "tension",
    "compressive_strength": "compression",
    "shear_strength": "shear",
    "criterion": "criterion",
}


def _three(name: str, value: ArrayLike) -> Array:
    given = numbers(f"The strength in {name}", value, (), (3,))
    number(f"The strength in {name}, which has no sign,", given.min(), above=0)
    return given * np.ones(3)


def _checked(answer: ArrayLike, count: int) -> Array:
    if np.shape(answer) != (count,) or np.isnan(index := np.asarray(answer, dtype=float)).any():
        raise InputError(
            "A criterion takes stresses [point, 6], and returns one number for each point that "
            "reaches 1 at failure. It must not be NaN."
        )
    return index
