"""The one result type."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from moduli import voigt
from moduli.bracket import Interval, intervals, relative_width
from moduli.errors import Array, InputError, one_of
from moduli.fields import Fields
from moduli.tensors import Tensors

FORMAT_VERSION = 1
_RECORD = ("method", "converged", "solver", "iterations", "unknowns")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Effective(Tensors):
    """Effective properties, as any method returns them.

    `lower` and `upper` hold the true tensors between them as quadratic forms, or are None.
    Read the range of a single modulus from `bracket`: an off-diagonal term or a Poisson ratio
    of `lower` is no bound. `converged` is False when a tolerance or an iteration was not met;
    without a bracket it says nothing about the mesh. `notes` holds what the user should know.
    `fractions` gives each label's share of the cell, and `holes` that of voids, meshed or not.
    """

    method: str = ""
    converged: bool = True
    lower: "Effective | None" = None
    upper: "Effective | None" = None
    solver: str = ""
    iterations: int = 0
    unknowns: int = 0
    notes: tuple[str, ...] = ()
    fields: Fields | None = None
    missing: Mapping[str, str] = field(default_factory=dict)
    fractions: Mapping[Hashable, float] = field(default_factory=dict)
    holes: float = 0.0

    @property
    def width(self) -> float | None:
        """The largest (upper - lower) / upper over all loads, or None without a bracket."""
        if self.lower is None or self.upper is None:
            return None
        return max(
            relative_width(self.lower.tensors[name], upper)
            for name, upper in self.upper.tensors.items()
        )

    @property
    def brackets(self) -> dict[str, Interval]:
        """The certified range of every modulus, by name. Empty without a bracket."""
        if self.lower is None or self.upper is None:
            return {}
        return intervals(self.lower, self.upper)

    def bracket(self, name: str) -> Interval:
        """The certified range of one modulus, such as "bulk", "C12", "E3", "nu31" or "k11"."""
        ranges = self.brackets
        if not ranges:
            raise InputError("This result has no bracket. Call homogenize with bounds=True.")
        return ranges[one_of("modulus", name, ranges)]

    def to_dict(self) -> dict[str, Any]:
        """Everything but the fields, ready for JSON."""
        record: dict[str, Any] = {"format_version": FORMAT_VERSION, "convention": voigt.CONVENTION}
        record |= {name: getattr(self, name) for name in _RECORD}
        record |= {"notes": list(self.notes), "missing": dict(self.missing)}
        # Pairs, since the keys of JSON cannot be numbers.
        record |= {"fractions": [list(pair) for pair in self.fractions.items()]}
        record |= {"holes": self.holes}
        for name, side in (("tensors", self), ("lower", self.lower), ("upper", self.upper)):
            if side is not None:
                record[name] = {key: tensor.tolist() for key, tensor in side.tensors.items()}
        return record

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "Effective":
        """The result that `to_dict` wrote."""
        if record.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"This release reads results of format {FORMAT_VERSION}, not "
                f"{record.get('format_version')!r}. Upgrade exactcell."
            )
        sides = {
            name: {key: np.array(tensor, dtype=float) for key, tensor in record[name].items()}
            for name in ("tensors", "lower", "upper")
            if name in record
        }
        return cls(
            sides["tensors"],
            lower=cls(sides["lower"]) if "lower" in sides else None,
            upper=cls(sides["upper"]) if "upper" in sides else None,
            notes=tuple(record["notes"]),
            missing=record["missing"],
            fractions=dict(record.get("fractions", ())),
            holes=record.get("holes", 0.0),
            **{name: record[name] for name in _RECORD},
        )

    def _why_missing(self, name: str) -> str:
        return self.missing.get(name, f"{self.method or 'this result'} does not give it.")

    def __repr__(self) -> str:
        ranges = self.brackets
        shown = [
            f"{name}={ranges[name].rounded(value) if ranges else format(value, '.6g')}"
            for name, value in (("bulk", self.bulk), ("mu1", self.mu1), ("mu2", self.mu2))
        ]
        shown += [f"width={self.width:.1e}"] if ranges else []
        return f"Effective({', '.join(shown)}, method={self.method!r}, converged={self.converged})"


def elastic_tensors(energy: Array) -> dict[str, Array]:
    """Tensors from an energy matrix: over 3 strains, 6 strains, or 6 and a temperature rise."""
    energy = voigt.symmetric(energy)
    if len(energy) == 3:
        return {"plane_strain": energy}
    stiffness = energy[:6, :6]
    tensors = {"plane_strain": voigt.part(stiffness, voigt.IN_PLANE), "stiffness": stiffness}
    if len(energy) == 7:
        free_strain = -np.linalg.solve(stiffness, energy[:6, 6])
        tensors["thermal_expansion"] = voigt.strain_tensor(free_strain)
    return tensors
