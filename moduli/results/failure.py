"""The load at which a cell's linear stresses first meet a phase's criterion."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from moduli import display
from moduli.description.markup import Described
from moduli.description.parts import Block, Entry, Figure, Remark, Section, Table, notes_of
from moduli.display import Axes, axes_or_new
from moduli.errors import FORMAT_VERSION, Array, InputError, check_format, whole
from moduli.results.envelope import (
    axes_of,
    mean_stress,
    name_axes,
    stress_plane,
    stress_text,
)
from moduli.units import Units, with_unit
from moduli.voigt import COMPONENTS, CONVENTION

SETTLED = 0.02  # the most that a factor may change under one refinement
_NORMAL, _SHEAR = {"tension": 1, "compression": -1}, {"shear": 1, "negative shear": -1}
# Each of a ply's strengths, by name, with its unit stress.
UNIT_LOADS = {
    f"{kind} {name}": sign * stress
    for name, stress in zip(COMPONENTS, np.eye(6), strict=True)
    for kind, sign in (_NORMAL if name[0] == name[1] else _SHEAR).items()
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Onset:
    """The `factor` on a mean stress at which a `phase` first fails, at `position`, in that `mode`.

    `change` is the factor's relative change under one refinement, or None. If it `is_singular`, the
    peak has no limit, and the factor measures the mesh. Where nothing fails, it is infinite.
    """

    factor: float
    phase: Hashable = None
    position: Array | None = None
    mode: str = ""
    change: float | None = None
    is_singular: bool = False

    @property
    def is_settled(self) -> bool:
        return not self.is_singular and abs(self.change or 0) <= SETTLED

    @property
    def strength(self) -> float | None:
        """The factor, if it is one of the cell and not of its mesh."""
        return None if self.is_singular or self.factor == np.inf else self.factor

    def row(self) -> list[object]:
        """The factor, the phase, the mode, the place and the change, as they are shown."""
        if self.position is None:
            return ["never fails", "", "", "", ""]
        factor = Entry("none: a singular peak" if self.is_singular else f"{self.factor:.5g}")
        place = ", ".join(f"{x:.4g}" for x in self.position.round(14) + 0.0)
        change = "" if self.change is None else f"{100 * self.change:+z.2f} %"
        return [factor, str(self.phase), self.mode, place, change]

    def plain(self) -> dict[str, Any]:
        found = {own.name: getattr(self, own.name) for own in fields(Onset)}
        found["position"] = None if self.position is None else self.position.tolist()
        return found | {"factor": None if self.factor == np.inf else self.factor}


def _onset_from(record: Mapping[str, Any]) -> dict[str, Any]:
    given = {own.name: record[own.name] for own in fields(Onset)}
    given["position"] = given["position"] and np.array(given["position"])
    return given | {"factor": np.inf if given["factor"] is None else given["factor"]}


@dataclass(frozen=True, eq=False)
class Envelope:
    """First failure along each of the `directions[direction, 2]` in a `plane` of stress."""

    plane: tuple[str, str]
    directions: Array
    onsets: Sequence[Onset]
    units: Units = field(default_factory=dict)

    @property
    def points(self) -> Array:
        """The stresses [direction, 2] at failure. They are NaN where there is no strength."""
        factors = np.array([own.strength for own in self.onsets], dtype=float)
        return factors[:, None] * self.directions

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw it, with the failing phase marked. The axes are returned."""
        ax, points = axes_or_new(ax), self.points
        ax.plot(*np.vstack([points, points[:1]]).T, color="0.4", linewidth=1)
        phases = [own.phase for own in self.onsets if own.strength is not None]
        drawn = points[~np.isnan(points[:, 0])]
        kinds = list(dict.fromkeys(phases))
        for place, phase in enumerate(kinds):
            own = drawn[[other == phase for other in phases]]
            label = f"phase {display.as_text(phase)} fails" if place < len(display.COLOURS) else ""
            colour = display.COLOURS[place] if label else "0.5"
            ax.plot(*own.T, "os^vDP"[place % 6], color=colour, markersize=3.5, label=label)
        if singular := sum(own.is_singular for own in self.onsets):
            ax.plot([], [], " ", label=f"{singular} singular peaks are left out")
        ax.set_title("First failure")
        return name_axes(ax, self.plane, self.units)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FirstFailure(Onset, Described):
    """An estimate of where and when a cell first fails under a growing mean `stress`.

    It has the attributes of `Onset`. `strengths` holds one of those for each unit stress, by names
    such as "tension 11", "compression 33" and "shear 12". All include the residual stress.
    """

    stress: Array
    temperature: float
    length: float | None
    strengths: Mapping[str, Onset]
    discretization: str
    notes: tuple[str, ...]
    plane: tuple[str, str] | None = None  # of the envelope that is shown
    units: Units = field(default_factory=dict)
    search: Callable[[Array], Onset] | None = None
    is_unchecked: bool = False  # its refinement was asked for, and failed

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"search": None}

    @property
    def converged(self) -> bool:
        """Whether one refinement left the factor as it was, to 2 %."""
        return self.is_settled and not self.is_unchecked

    def under(self, stress: ArrayLike) -> Onset:
        """The `factor`, `phase`, `position`, `mode`, `change` and `strength` under another stress.

        It takes no further solve.
        """
        if self.search is None:
            raise InputError("A stored result has no fields. Call first_failure again.")
        return self.search(mean_stress(stress))

    def envelope(self, plane: Sequence[str] | None = None, directions: int = 72) -> Envelope:
        """First failure all round a plane of stress, such as ("s11", "s22")."""
        names = stress_plane(plane or self.plane or ("11", "22"))
        axes, count = axes_of(names), whole("directions", directions, 4, 10_000)
        angles = 2 * np.pi * np.arange(count) / count
        rays = np.column_stack([np.cos(angles), np.sin(angles)]).round(14)
        # Scaled by the strengths along the axes, the points spread evenly.
        reach = np.array([[self.under(sign * axis).factor for axis in axes] for sign in (1, -1)])
        if (np.isfinite(reach) & (reach > 0)).all():
            rays *= np.where(rays >= 0, *reach)
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        return Envelope(names, rays, [self.under(ray @ axes) for ray in rays], self.units)

    def plot(self, ax: Axes | None = None, plane: Sequence[str] | None = None) -> Axes:
        """Draw the `envelope` in a plane of stress. The axes are returned."""
        return self.envelope(plane).plot(ax)

    def sections(self) -> list[Section]:
        header = ["phase", "mode", "at", "under refinement"]
        title = with_unit("strength", self.units, "stress")
        rows = [[name, *own.row()] for name, own in self.strengths.items()]
        how = "Peaks of the stress" if self.length is None else f"Means over {self.length:g}"
        held = f", with a temperature rise of {self.temperature:g} held" if self.temperature else ""
        blocks: list[Block] = [
            Table(
                f"Under a factor on {stress_text(self.stress)}", ["factor", *header], [self.row()]
            ),
            Table("Under each stress alone", ["load", title, *header], rows),
            Remark(
                f"First failure is an estimate. {how}, on {self.discretization}{held}.", "finding"
            ),
        ]
        if self.search is not None:
            caption = "The envelope of first failure."
            blocks.append(Figure(caption, lambda: display.drawn(self.plot, (5, 4.6))))
        return [Section("First failure", [*blocks, *notes_of(self.notes)])]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, without the fields. `from_dict` restores it."""
        record = {"format_version": FORMAT_VERSION, "convention": CONVENTION, **self.plain()}
        record |= {name: getattr(self, name) for name in _AS_THEY_ARE}
        record["strengths"] = {name: own.plain() for name, own in self.strengths.items()}
        return record | {"stress": self.stress.tolist(), "notes": list(self.notes)}

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "FirstFailure":
        """The result that `to_dict` wrote."""
        check_format(record)
        return cls(
            **_onset_from(record),
            **{name: record[name] for name in _AS_THEY_ARE},
            stress=np.array(record["stress"]),
            strengths={k: Onset(**_onset_from(own)) for k, own in record["strengths"].items()},
            notes=tuple(record["notes"]),
        )

    def __repr__(self) -> str:
        if self.is_singular:
            return f"FirstFailure(a singular peak in phase {self.phase!r}, and so no strength)"
        return f"FirstFailure(factor={self.factor:.5g}, phase={self.phase!r}, mode={self.mode!r})"


_AS_THEY_ARE = ("temperature", "length", "discretization", "units", "is_unchecked")
