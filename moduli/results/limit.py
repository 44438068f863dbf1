"""The load at which a perfectly plastic cell collapses, as a bracket."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from moduli import display
from moduli.bracket import TOO_WIDE, Interval, width_text
from moduli.description.markup import Described
from moduli.description.parts import Block, Figure, Remark, Section, Table, notes_of
from moduli.display import Axes, axes_or_new
from moduli.errors import FORMAT_VERSION, Array, InputError, check_format
from moduli.results.envelope import name_axes, stress_text
from moduli.units import Units, with_unit
from moduli.voigt import COMPONENTS, CONVENTION

_FIGURE = (5, 4.4)  # inches
_ARRAYS = ("stress", "inner", "outer")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LimitLoad(Described):
    """The cell carries `lower` times the mean `stress`, and not more than `upper` times it.

    That is guaranteed for its `geometry`, whether or not the iteration `converged`. In a `plane`
    of stress, it carries all within the polygon `inner` [corner, 2] and nothing outside `outer`.
    `dissipation` shows how it collapses: a picture from the bottom up, in 3D of the middle section.
    """

    lower: float
    upper: float
    stress: Array
    geometry: str
    discretization: str
    iterations: int
    converged: bool
    notes: tuple[str, ...]
    plane: tuple[str, ...] | None = None
    inner: Array | None = None
    outer: Array | None = None
    dissipation: Array | None = None
    aspect: float = 1.0  # of a pixel of that picture
    units: Units = field(default_factory=dict)

    @property
    def width(self) -> float:
        """(upper - lower) / upper."""
        return 1 - self.lower / self.upper

    @property
    def bracket(self) -> Interval:
        return Interval(self.lower, self.upper)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the envelope if there is one, and else the collapse. The axes are returned."""
        if self.plane is None or self.inner is None or self.outer is None:
            return self.plot_collapse(ax)
        ax, (blue, red) = axes_or_new(ax), display.COLOURS[:2]
        ax.fill(*self.outer.T, facecolor="0.9", edgecolor=red, label="collapses outside")
        ax.fill(*self.inner.T, facecolor="#cfe6f5", edgecolor=blue, label="holds within")
        ax.set_title("Limit loads")
        return name_axes(ax, self.plane, self.units)

    def plot_collapse(self, ax: Axes | None = None) -> Axes:
        """Draw where the upper bound's flow dissipates. The axes are returned."""
        if self.dissipation is None:
            raise InputError("A stored result has no picture of the collapse. Solve it again.")
        ax = axes_or_new(ax)
        most = np.nanquantile(np.append(self.dissipation, 0), 0.99) or 1.0
        picture = self.dissipation / most
        art = ax.imshow(picture, origin="lower", aspect=self.aspect, vmin=0, vmax=1)
        ax.figure.colorbar(art, ax=ax, shrink=0.85, extend="max", label="relative dissipation")
        ax.set(title="The collapse", xlabel="x, in pixels", ylabel="y, in pixels")
        return ax

    def sections(self) -> list[Section]:
        rows = [["factor", str(self.bracket)]]
        for name, own in zip(COMPONENTS, self.stress.tolist(), strict=True):
            if own:
                ends = Interval(*sorted((own * self.lower, own * self.upper)))
                rows.append([with_unit(f"s{name}", self.units, "stress"), str(ends)])
        worth = f"Certified: the limit load of {self.geometry} lies in a bracket"
        if self.width > TOO_WIDE:
            worth = "Too wide to use: the bracket is"
        blocks: list[Block] = [
            Table(f"Collapse under a factor on {stress_text(self.stress)}", ["", "bracket"], rows),
            Remark(f"{worth} {width_text(self.width)} wide.", "finding"),
            f"Solved on {self.discretization}, in {self.iterations:,} iterations.",
        ]
        if self.inner is not None:
            caption = "The true envelope lies between the two polygons."
            blocks.append(Figure(caption, lambda: display.drawn(self.plot, _FIGURE)))
        if self.dissipation is not None:
            caption = "Where the cell flows as it collapses; in 3D, on the middle section."
            blocks.append(Figure(caption, lambda: display.drawn(self.plot_collapse, _FIGURE)))
        if not self.converged:
            blocks.append(Remark("NOT CONVERGED. The bracket holds all the same.", "warning"))
        return [Section("Limit load", [*blocks, *notes_of(self.notes)])]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, without the picture. `from_dict` restores it."""
        plain = {own.name: getattr(self, own.name) for own in fields(self)}
        del plain["dissipation"], plain["aspect"]
        plain |= {name: plain[name].tolist() for name in _ARRAYS if plain[name] is not None}
        return {"format_version": FORMAT_VERSION, "convention": CONVENTION, **plain}

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "LimitLoad":
        """The result that `to_dict` wrote."""
        check_format(record)
        given = {
            own.name: record[own.name] for own in fields(cls) if record.get(own.name) is not None
        }
        given |= {name: np.array(given[name]) for name in _ARRAYS if name in given}
        given |= {name: tuple(given[name]) for name in ("notes", "plane") if name in given}
        return cls(**given)

    def __repr__(self) -> str:
        return f"LimitLoad({self.bracket}, width={width_text(self.width)})"
