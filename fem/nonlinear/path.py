"""A path of loads: segments that each end at some mean strains and stresses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from moduli.errors import Array, InputError, number, one_of, whole
from moduli.results.curve import STRAINS, STRESSES

_HEAT = ("temperature", "eigenstrain")
_STEPS = 10
_MOST_STEPS = 100_000
GREATEST_STRAIN = 1.0


@dataclass(frozen=True)
class Target:
    """Where a step is to end. `values` are stresses where they are `free`, and else strains."""

    free: Array
    values: Array
    heat: Array  # the temperature's rise, and the factor on the eigenstrains

    def at(self, share: float, strain: Array, stress: Array, heat: Array) -> "Target":
        """That share of the way here from a state."""
        start = np.where(self.free, stress, strain)
        values = start + share * (self.values - start)
        return Target(self.free, values, heat + share * (self.heat - heat))


@dataclass(frozen=True)
class Segment:
    end: Target
    steps: int


def segments_of(path: Sequence[Mapping[str, Any]] | Mapping[str, Any]) -> list[Segment]:
    """The checked segments of a user's path. One alone may stand for a list of it."""
    path = [path] if isinstance(path, Mapping) else path
    if (
        not isinstance(path, list | tuple)
        or not path
        or not all(isinstance(s, Mapping) for s in path)
    ):
        raise InputError('path must be a list of segments, such as [{"e11": 0.01, "steps": 10}].')
    segments, heat = [], np.zeros(2)
    for place, given in enumerate(path, 1):
        where = f"segment {place} of the path"
        spec = {
            one_of(
                f"key in {where}", _checked_key(key), (*STRAINS, *STRESSES, *_HEAT, "steps")
            ): value
            for key, value in given.items()
        }
        free, values = np.ones(6, dtype=bool), np.zeros(6)
        for row, (strain, stress) in enumerate(zip(STRAINS, STRESSES, strict=True)):
            if strain in spec and stress in spec:
                raise InputError(f"{where.capitalize()} has both {strain} and {stress}. Keep one.")
            if key := next((own for own in (strain, stress) if own in spec), None):
                free[row], values[row] = key == stress, number(f"{key} in {where}", spec[key])
        if np.abs(values[~free]).max(initial=0) >= GREATEST_STRAIN:
            raise InputError(f"{where.capitalize()} has a strain of 1 or more. Write 1 % as 0.01.")
        heat = np.array(
            [number(f"{k} in {where}", spec.get(k, x)) for k, x in zip(_HEAT, heat, strict=True)]
        )
        steps = whole(f"steps in {where}", spec.get("steps", _STEPS), 1, _MOST_STEPS)
        segments.append(Segment(Target(free, values, heat), steps))
    return segments


def _checked_key(key: object) -> object:
    if str(key).casefold() in ("e23", "e13", "e12"):
        raise InputError(
            f"Shear strains are engineering ones. For {key}, give twice it as g{str(key)[1:]}."
        )
    return key
