"""Carry the brackets of phases that are results of a smaller scale.

If each phase's true tensor lies between a and b times its own, then so does the composite's.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from moduli import voigt
from moduli.bracket import width_text
from moduli.errors import Array, listing
from moduli.units import Units

Factors = Mapping[str, tuple[float, float]]  # a and b, for "stiffness" and for "conductivity"


def factors_between(value: Array, lower: Array, upper: Array) -> tuple[float, float]:
    """The greatest a and the least b that `lower` and `upper` allow."""
    low, high = voigt.relative_eigenvalues(lower, value), voigt.relative_eigenvalues(upper, value)
    return max(float(low[0]) - 1e-12, 0.0), float(high[-1]) + 1e-12


@dataclass(frozen=True)
class SmallerScale:
    """What a result hands on as a phase. Its `factors` are empty if it has no whole bracket."""

    factors: Factors
    notes: tuple[str, ...] = ()
    fractions: Mapping[Hashable, float] = field(default_factory=dict)
    left_out: tuple[str, ...] = ()  # as `left_out` gives it
    units: Units = field(default_factory=dict)


class Phase(Protocol):
    @property
    def law(self) -> object: ...

    @property
    def relaxation(self) -> object: ...

    @property
    def smaller_scale(self) -> SmallerScale | None: ...


@dataclass(frozen=True)
class Carried:
    """The widest `factors` among some phases, and what a bracket that takes them should say."""

    factors: Factors = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def bounds_free_strains(self) -> bool:
        """Whether expansions keep their bracket. They do not grow with each phase's stiffness."""
        return "stiffness" not in self.factors

    def on(self, tensor: str) -> tuple[float, float]:
        return self.factors.get("conductivity" if tensor == "conductivity" else "stiffness", (1, 1))

    def around(self, tensor: str, lower: Array, upper: Array) -> tuple[Array, Array]:
        low, high = self.on(tensor)
        return low * lower, high * upper

    def shortfall(self, width: float, tolerance: float | None) -> list[str]:
        """A note if it takes a bracket that met its tolerance past that."""
        kept = min((low / high for low, high in self.factors.values()), default=1.0)
        if tolerance is None or not width <= tolerance < 1 - (1 - width) * kept:
            return []
        return [
            f"The tolerance {tolerance:g} is met at this scale, but not with the bracket of the "
            "smaller one. Solve that to a smaller tolerance."
        ]


def rests_on_estimate(materials: Iterable[Phase]) -> bool:
    return any(own.smaller_scale and not own.smaller_scale.factors for own in materials)


def left_out(materials: Sequence[Phase]) -> tuple[str, ...]:
    """Which of "plasticity" and "relaxation" these phases have, at their scale or a smaller one."""
    found = {kind for own in materials if own.smaller_scale for kind in own.smaller_scale.left_out}
    if any(own.law for own in materials):
        found.add("plasticity")
    if any(own.relaxation for own in materials):
        found.add("relaxation")
    return tuple(sorted(found))


def has_lost(material: Phase, kind: str) -> bool:
    """Whether it is a result whose own phases have that `kind` of `left_out` behaviour."""
    return material.smaller_scale is not None and kind in material.smaller_scale.left_out


def handed_on(
    labels: Iterable[Hashable], materials: Iterable[Phase], kind: str = "phase"
) -> list[str]:
    """The notes of the results among these materials, each once."""
    found: dict[str, Hashable] = {}
    for label, own in zip(labels, materials, strict=True):
        for note in own.smaller_scale.notes if own.smaller_scale else ():
            found.setdefault(note, label)
    return [f"In the cell of {kind} {label}: {note}" for note, label in found.items()]


def shared_units(
    labels: Iterable[Hashable], materials: Iterable[Phase], kind: str = "phase"
) -> tuple[Units, list[str]]:
    """The units that the results among these materials state, or a warning if those differ."""
    found: dict[str, tuple[str, Hashable]] = {}
    for label, own in zip(labels, materials, strict=True):
        for dimension, unit in (own.smaller_scale.units if own.smaller_scale else {}).items():
            if dimension in ("length", "time"):  # those of the smaller cell say nothing here
                continue
            other, where = found.setdefault(dimension, (unit, label))
            if other.replace("°C", "K") != unit.replace("°C", "K"):
                return {}, [
                    f"{kind.capitalize()} {where} is in {other}, and {kind} {label} in {unit}. "
                    "Their numbers are taken as they are. A case file would convert them."
                ]
    return {dimension: unit for dimension, (unit, _) in found.items()}, []


def overall_fractions(shares: Mapping[Hashable, float], phases: Mapping[Any, Any]) -> list[str]:
    """How much of the whole cell the parts of each result take, such as the fibres in a yarn."""
    notes = []
    for name, share in shares.items():
        inner = getattr(phases[name], "smaller_scale", None)
        if inner is not None and 1 < len(inner.fractions) <= 4 and len(shares) <= 4:
            parts = listing(
                f"{share * own:.4g} for label {label}" for label, own in inner.fractions.items()
            )
            notes.append(f"Within phase {name}, the fractions of the whole cell are {parts}.")
    return notes


def carried(labels: Sequence[Hashable], materials: Iterable[Phase], kind: str = "phase") -> Carried:
    pairs = zip(labels, materials, strict=True)
    results = {label: own.smaller_scale.factors for label, own in pairs if own.smaller_scale}
    factors = {}
    for tensor in ("stiffness", "conductivity"):
        if found := [own[tensor] for own in results.values() if tensor in own]:
            low, high = np.transpose(found)
            factors[tensor] = min(float(low.min()), 1.0), max(float(high.max()), 1.0)
    remarks, cautions = [], []
    if factors:
        names = listing((label for label, own in results.items() if own), 4)
        width = max(1 - low / high for low, high in factors.values())
        remarks.append(
            f"The bracket includes that of {kind} {names}, which is {width_text(width)} wide. "
            "Expansions then have no bracket."
        )
    if bare := [label for label, own in results.items() if not own]:
        cautions.append(
            f"{kind.capitalize()} {listing(bare, 4)} is a result with no bracket, or rests on one. "
            "This bracket takes it as exact, and so leaves out its error."
        )
    return Carried(factors, tuple(remarks), tuple(cautions))
