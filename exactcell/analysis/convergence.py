"""One case at several resolutions, beside the certified value of its true shapes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from exactcell.analysis.extrapolation import Trend, trend
from exactcell.output.pictures import ticks_at
from moduli import Effective, Interval, display
from moduli.bracket import verdict
from moduli.description.constants import briefly, without_round_off
from moduli.description.markup import Described
from moduli.description.parts import (
    NOT_CONVERGED,
    Block,
    Certified,
    Entry,
    Figure,
    Remark,
    Section,
    Table,
    notes_by_case,
    notes_of,
)
from moduli.display import Axes
from moduli.tensors import quantities, title_of
from moduli.units import units_sentences, with_unit
from moduli.voigt import CONVENTION


@dataclass(frozen=True)
class Convergence(Described):
    """`key` says what the `resolutions` are: "pixels", "voxels", "size" or "degree"."""

    key: str
    resolutions: Sequence[float]
    results: Sequence[Effective]
    names: Sequence[str]  # of the constants to show
    plotted: Sequence[str]
    certified: Effective | None = None
    notes: Sequence[str] = ()

    @cached_property
    def values(self) -> list[dict[str, float]]:
        return [without_round_off(quantities(result)) for result in self.results]

    @cached_property
    def truths(self) -> dict[str, Certified]:
        """Each constant of the true shapes that has a bracket."""
        if self.certified is None:
            return {}
        values = quantities(self.certified)
        brackets, converged = self.certified.brackets, self.certified.converged
        shared = [name for name in values if name in brackets]
        return {name: Certified(values[name], brackets[name], converged) for name in shared}

    @cached_property
    def trends(self) -> dict[str, Trend]:
        fineness = (
            [1 / size for size in self.resolutions] if self.key == "size" else self.resolutions
        )
        found = {name: trend(fineness, [own[name] for own in self.values]) for name in self.names}
        if not all(result.converged for result in self.results):
            failure = "a solve did not converge"
            return {name: replace(own, limit=None, remark=failure) for name, own in found.items()}
        return found

    def title(self, name: str) -> str:
        return title_of(name, self.results[0].dimensions)

    def error(self, name: str, value: float) -> Interval | None:
        """The range of value / truth - 1, unless the truth may be zero."""
        if name not in self.truths:
            return None
        low, high = self.truths[name].bracket
        if not 0 < low * high < np.inf:
            return None
        return Interval(*sorted([value / low - 1, value / high - 1]))

    def _error_text(self, name: str, value: float) -> str:
        if (error := self.error(name, value)) is None:
            return ""
        low, high = (f"{float(f'{100 * end:.3g}'):+g}" for end in error)
        if error.low <= 0 <= error.high:
            return f"within {100 * max(map(abs, error)):.2g} %"
        if error.high - error.low < 0.02 * abs(error.low):
            return f"{float(f'{50 * (error.low + error.high):.3g}'):+g} %"
        return f"{low} to {high} %"

    def sections(self) -> list[Section]:
        blocks: list[Block] = [
            CONVENTION,
            *units_sentences(self.results[0].units),
            self._series_table(),
        ]
        if self.certified is not None and self.certified.width is not None:
            blocks.append(Remark(verdict(self.certified.width, self.certified.geometry), "finding"))
            errors = [
                [f"{resolution:g}", *(self._error_text(name, own[name]) for name in self.names)]
                for resolution, own in zip(self.resolutions, self.values, strict=True)
            ]
            blocks.append(Table("The true error of each resolution", self._header, errors))
        caption = f"The constants against the {self.key}."
        blocks += [Figure(caption, partial(display.each_drawn, self.plotted, self.plot))]
        blocks += [self._limits_table(), *notes_of(self.notes)]
        cases = [f"{self.key} = {resolution:g}" for resolution in self.resolutions]
        blocks += notes_by_case(cases, [result.notes for result in self.results])
        if self.certified is not None:
            blocks += [
                Remark(note, lead="note (the certified solve)") for note in self.certified.notes
            ]
        return [Section("Convergence", blocks)]

    @property
    def _header(self) -> list[str]:
        return [self.key, *map(self.title, self.names)]

    def _series_table(self) -> Table:
        rows: list[list[Any]] = []
        for resolution, own, result in zip(
            self.resolutions, self.values, self.results, strict=True
        ):
            brackets = result.brackets
            entries = [
                Entry(f"{own[name]:.8g}", str(brackets.get(name, ""))) for name in self.names
            ]
            rows.append([f"{resolution:g}", *entries])
        if self.truths:
            truths = [self.truths.get(name) for name in self.names]
            rows.append(["certified", *(own and _true_entry(own) for own in truths)])
        return Table(f"The series, by {self.results[0].method}", self._header, rows)

    def _limits_table(self) -> Table:
        rows = []
        has_limits = any(own.limit is not None for own in self.trends.values())
        has_errors = has_limits and bool(self.truths)
        for name, own in self.trends.items():
            row = [self.title(name), "" if own.order is None else f"{own.order:.2f}"]
            row.append("none" if own.limit is None else f"{own.limit:.6g}")
            if has_errors:
                row.append("" if own.limit is None else self._error_text(name, own.limit))
            rows.append([*row, own.remark])
        header = ["", "observed order", "extrapolated", *(["its error"] if has_errors else []), ""]
        return Table("Its limit", header, rows)

    def plot(self, name: str, panel: Axes) -> None:
        """One constant's series, with its brackets, its extrapolated limit and its true value."""
        series, limit = self.resolutions, self.trends[name].limit
        heights = [own[name] for own in self.values]
        panel.plot(series, heights, "o-", color=display.COLOURS[0], label="solved")
        if all(name in result.brackets for result in self.results):
            low, high = np.transpose([result.bracket(name) for result in self.results])
            panel.fill_between(
                series, low, high, color=display.COLOURS[0], alpha=0.15, label="bracket"
            )
        if limit is not None:
            panel.axhline(limit, color="black", linestyle="--", label="extrapolated")
        if truth := self.truths.get(name):
            colour, label = display.COLOURS[1], "certified bracket"
            if truth.converged:
                value = briefly(truth.value, truth.bracket).text
                panel.axhline(truth.value, color=colour, label=f"certified: {value}")
                heights.append(truth.value)
                label = ""
            if np.isfinite(truth.bracket).all():
                panel.axhspan(*truth.bracket, color=colour, alpha=0.2, linewidth=0, label=label)
        if np.ptp(heights) < 1e-6 * abs(heights[-1]):
            panel.set_ylim(sorted([0.999 * heights[-1], 1.001 * heights[-1]]))
        panel.ticklabel_format(axis="y", useOffset=False)
        if 0 < 10 * min(heights) < max(heights):
            panel.set_yscale("log")
        ticks_at(panel, series)
        title = with_unit(self.title(name), self.results[0].units)
        panel.set(xlabel=self.key, title=f"{title} (not extrapolated)" if limit is None else title)
        panel.legend(fontsize="small")


def _true_entry(truth: Certified) -> Certified | Entry:
    """Short of its tolerance, a solve's value is only the far end of its bracket."""
    return truth if truth.converged else Entry(NOT_CONVERGED, str(truth.bracket), is_alarming=True)
