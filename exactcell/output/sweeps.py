"""A sweep's results with their brackets, as a description and as files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import stdtrit

from exactcell.output import files
from moduli import Effective, ExactcellError, display
from moduli.bracket import NOT_CERTIFIED, Interval, verdict
from moduli.description.constants import briefly
from moduli.description.markup import Described
from moduli.description.parts import Block, Entry, Figure, Remark, Section, Table, notes_by_case
from moduli.display import Axes
from moduli.errors import Array, listing
from moduli.tensors import quantities, title_of
from moduli.units import Units, with_unit
from moduli.voigt import CONVENTION

SEED = "cell.seed"
DENSITY = "relative_density"
_MOST_WARNINGS = 40


def named(point: Mapping[str, Any]) -> str:
    """A case, by the values that set it apart."""
    return " and ".join(f"{axis} = {_as_typed(value)}" for axis, value in point.items())


@dataclass(frozen=True)
class Mean:
    """One constant over the seeds of one setting."""

    value: float
    margin: float | None  # half its 95 % confidence interval, by Student's t
    bracket: Interval | None  # holds the mean of these seeds' true values

    @classmethod
    def of(cls, values: Sequence[float], brackets: Sequence[Interval | None]) -> "Mean":
        count, margin, bracket = len(values), None, None
        if count > 1:
            margin = float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(count))
        if all(brackets):
            bracket = Interval(*np.array(brackets).mean(axis=0).tolist())
        return cls(float(np.mean(values)), margin, bracket)

    @property
    def entry(self) -> Entry:
        shown = briefly(self.value, self.bracket)
        return replace(shown, text=f"{shown.text} +- {self.margin:.2g}") if self.margin else shown


@dataclass(frozen=True)
class Setting:
    """The cases that differ by their seed alone. It has no `means` if all of those failed."""

    where: list[Any]  # the value of each axis
    solved: int
    means: dict[str, Mean]


@dataclass(frozen=True)
class Sweep(Described):
    """Each case's place along the axes, and its result or its error. At least one has a result."""

    points: Sequence[Mapping[str, Any]]
    attempts: Sequence[Effective | ExactcellError]
    dimensions: Mapping[str, str] = field(default_factory=dict)  # of the axes that have one
    by_density: bool = False  # whether it is drawn against that, and not its first axis

    @property
    def _units(self) -> Units:
        return self.results[0].units

    def _axis_title(self, axis: str) -> str:
        return with_unit(axis, self._units, self.dimensions.get(axis, ""))

    @cached_property
    def _solved(self) -> dict[int, Effective]:
        return {at: own for at, own in enumerate(self.attempts) if isinstance(own, Effective)}

    @property
    def results(self) -> list[Effective]:
        return list(self._solved.values())

    @cached_property
    def _values(self) -> dict[int, dict[str, float]]:
        return {
            at: quantities(result)
            | {DENSITY: 1 - result.holes}
            | {name: float(np.mean(ends)) for name, ends in result.strengths.items()}
            for at, result in self._solved.items()
        }

    @cached_property
    def _brackets(self) -> dict[int, dict[str, Interval]]:
        return {
            at: result.brackets | {n: Interval(*x) for n, x in result.strengths.items() if x[1:]}
            for at, result in self._solved.items()
        }

    @property
    def strengths(self) -> list[str]:
        """Those that any case has. One whose peak is singular has no first failure."""
        return list(dict.fromkeys(name for result in self.results for name in result.strengths))

    @cached_property
    def _titles(self) -> dict[str, str]:
        """Of the constants that every result has, and of the strengths."""
        first, *others = self._values.values()
        dimensions = max(result.dimensions for result in self.results)
        shared = [name for name in first if all(name in values for values in others)]
        if not any(result.holes for result in self.results) and not self.by_density:
            shared.remove(DENSITY)
        return {name: title_of(name, dimensions) for name in (*shared, *self.strengths)}

    @property
    def _axes(self) -> list[str]:
        return [axis for axis in self.points[0] if axis != SEED]

    @cached_property
    def _settings(self) -> list[Setting]:
        groups: dict[str, list[int]] = {}
        for at, point in enumerate(self.points):
            groups.setdefault(repr([point[axis] for axis in self._axes]), []).append(at)
        settings = []
        for members in groups.values():
            solved = [at for at in members if at in self._solved]
            means = {
                name: Mean.of(
                    [self._values[at][name] for at in solved],
                    [self._brackets[at].get(name) for at in solved],
                )
                for name in (self._titles if solved else ())
                if all(name in self._values[at] for at in solved)
            }
            where = [self.points[members[0]][axis] for axis in self._axes]
            settings.append(Setting(where, len(solved), means))
        return settings

    def sections(self, names: Sequence[str] = ()) -> list[Section]:
        """Those constants of each setting, then the warnings and the errors with their cases."""
        names = names or [n for n in self.results[0].main_constants if n in self._titles]
        drawn, names = names, [*([DENSITY] if DENSITY in self._titles else []), *names]
        rows = []
        for setting in self._settings:
            lacking = Entry("none" if setting.means else "failed", is_alarming=True)
            entries = [setting.means[n].entry if n in setting.means else lacking for n in names]
            rows.append([*map(_as_typed, setting.where), setting.solved, *entries])
        caption = "Results"
        if SEED in self.points[0]:
            caption = "Means over the seeds, with 95 % confidence intervals"
        widths = {at: r.width for at, r in self._solved.items() if r.width is not None}
        if widths:
            caption += ", each above its bracket"
        header = [*map(self._axis_title, self._axes), "cases"]
        header += [with_unit(self._titles[name], self._units) for name in names]

        cases = [named(point) for point in self.points]
        remarks: list[Block] = []
        by_fem = [at for at, result in self._solved.items() if result.method == "FEM"]
        if bare := [cases[at] for at in by_fem if at not in widths]:
            which = f"With {listing(bare, 4)}" if widths else ""
            remarks.append(Remark(NOT_CERTIFIED, "finding", lead=which))
        if widths:
            widest = max(widths, key=widths.__getitem__)
            worth = verdict(widths[widest], self._solved[widest].geometry)
            remarks.append(
                Remark(f"The widest bracket is with {cases[widest]}. {worth}", "finding")
            )
        notes = [getattr(attempt, "notes", ()) for attempt in self.attempts]
        errors = [() if at in self._solved else [str(e)] for at, e in enumerate(self.attempts)]
        for own in (notes_by_case(cases, notes, "warning"), notes_by_case(cases, errors, "error")):
            remarks += own[:_MOST_WARNINGS]
            if more := len(own[_MOST_WARNINGS:]):
                remarks.append(Remark(f"{more:,} more are in cases.csv.", own[0].kind))
        about = f"against {self._axes[0]}" if self._axes else "over the seeds"
        if self.by_density:
            about = "against the relative density"
            remarks[:0] = self._power_laws(drawn)
        figure = Figure(f"The constants {about}.", partial(self.picture, drawn))
        return [Section("Sweep", [CONVENTION, figure, Table(caption, header, rows), *remarks])]

    def _power_laws(self, names: Sequence[str]) -> list[Block]:
        """Gibson and Ashby's fit of each constant, on each line of the picture."""
        rows = [
            [label or "all", self._titles[name], f"{law[0]:.4g}", f"{law[1]:.3f}", f"{law[2]:.1%}"]
            for label, settings in self._lines.items()
            for name in names
            if (law := _power_law(settings, name))
        ]
        header = ["cases", "constant", "C", "n", "greatest misfit"]
        caption = "Fits of C (relative density)^n"
        if not all(result.converged for result in self.results):
            caption += ", with cases that did NOT CONVERGE"
        return [Table(caption, header, rows)] if rows else []

    def cases_csv(self) -> str:
        """A row for each case: its values, the ends of their brackets, its notes and its error."""
        later = [name for name in self._titles if name in (DENSITY, *self.strengths)]
        first = [name for name in self._titles if name not in later]

        def titles(names: Sequence[str]) -> list[str]:
            own = [self._titles[name] for name in names]
            return [*own, *(f"{title} {end}" for title in own for end in ("low", "high"))]

        def entries(at: int, names: Sequence[str]) -> list[object]:
            values, brackets = self._values.get(at, {}), self._brackets.get(at, {})
            ends = [end for name in names for end in brackets.get(name, ("", ""))]
            return [*(values.get(name, "") for name in names), *ends]

        header = [*self.points[0], "converged", "width", *titles(first), "notes", "error"]
        rows = []
        for at, (point, attempt) in enumerate(zip(self.points, self.attempts, strict=True)):
            state: list[object] = [False, ""]
            words = ["", str(attempt)]
            if isinstance(attempt, Effective):
                state, words = [attempt.converged, attempt.width], [" ".join(attempt.notes), ""]
            rows.append([*point.values(), *state, *entries(at, first), *words, *entries(at, later)])
        return files.as_csv([*header, *titles(later)], rows, self._units)

    def mean_records(self) -> list[dict[str, Any]]:
        """One for each constant of each setting."""
        records = []
        for setting in self._settings:
            for name, mean in setting.means.items():
                low, high = mean.bracket or (None, None)
                record = dict(zip(self._axes, setting.where, strict=True))
                record |= {"cases": setting.solved, "quantity": self._titles[name]}
                record |= {"mean": mean.value, "margin_95": mean.margin, "low": low, "high": high}
                records.append(record)
        return records

    def means_csv(self) -> str:
        records = self.mean_records()
        return files.as_csv(
            list(records[0]), [list(record.values()) for record in records], self._units
        )

    @cached_property
    def _lines(self) -> dict[str, list[Setting]]:
        """The settings that differ along the first axis alone, by the values of the others."""
        lines: dict[str, list[Setting]] = {}
        for setting in self._settings:
            if setting.means:
                label = named(dict(zip(self._axes[1:], setting.where[1:], strict=True)))
                lines.setdefault(label, []).append(setting)
        return lines

    def _place(self, setting: Setting) -> Any:
        if self.by_density:
            return setting.means[DENSITY].value
        return setting.where[0] if self._axes else "all seeds"

    def picture(self, names: Sequence[str]) -> bytes:
        """Each constant against the first axis, with a line for each setting of the others."""
        first = "relative density" if self.by_density else (self._axes or [""])[0]
        figure, panels = display.named_panels(names)
        for name, panel in panels.items():
            lines = {k: [s for s in own if name in s.means] for k, own in self._lines.items()}
            lines = {label: settings for label, settings in lines.items() if settings}
            for label, settings in lines.items():
                places = [self._place(setting) for setting in settings]
                _draw_line(panel, places, [setting.means[name] for setting in settings], label)
                if self.by_density and (law := _power_law(settings, name)):
                    _draw_power_law(panel, np.sort(places), *law[:2])
            shown = [own.means[name] for settings in lines.values() for own in settings]
            least = min((m.bracket.low if m.bracket else m.value for m in shown), default=0)
            if least > 0 and 100 * least < max(mean.value for mean in shown):
                panel.set_yscale("log")
            title = with_unit(self._titles[name], self._units)
            panel.set(title=title, xlabel=display.as_text(self._axis_title(first)))
            is_keyed = name == names[0] or self.by_density
            if is_keyed and len(lines) <= 10 and panel.get_legend_handles_labels()[1]:
                panel.legend(fontsize="small")
        return display.png(figure)


def _as_typed(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _power_law(settings: Sequence[Setting], name: str) -> tuple[float, float, float] | None:
    """The factor, the exponent and the greatest misfit. None for a ratio, or for one density."""
    points = [(s.means[DENSITY].value, s.means[name].value) for s in settings if name in s.means]
    if name.startswith("nu") or len({x for x, _ in points}) < 2 or np.min(points) <= 0:
        return None
    x, y = np.log(points).T
    exponent, level = np.polyfit(x, y, 1)
    return float(np.exp(level)), float(exponent), np.abs(np.expm1(level + exponent * x - y)).max()


def _draw_power_law(panel: Axes, densities: Array, factor: float, exponent: float) -> None:
    label = f"power {exponent:.2f}"
    panel.plot(densities, factor * densities**exponent, "k--", linewidth=0.8, label=label)
    panel.set(xscale="log", yscale="log")
    display.plain_log_ticks(panel)


def _draw_line(panel: Axes, places: Sequence[Any], means: Sequence[Mean], label: str) -> None:
    """Values with their confidence intervals, over a band or bars for their brackets."""
    is_numeric = all(type(place) in (int, float) for place in places)
    order = np.argsort(places) if is_numeric else range(len(places))
    x = [places[at] if is_numeric else display.as_text(places[at]) for at in order]
    means = [means[at] for at in order]
    drawn = panel.errorbar(
        x,
        [mean.value for mean in means],
        [mean.margin or 0.0 for mean in means],
        fmt="o-" if is_numeric else "o",
        markersize=6 if len(x) < 30 else 2,
        capsize=3 if any(mean.margin for mean in means) else 0,
        label=display.as_text(label),
    )
    if is_numeric and min(places) > 0 and max(places) >= 100 * min(places):
        panel.set_xscale("log")
    if not any(mean.bracket for mean in means):
        return
    low, high = np.array([mean.bracket or (np.nan, np.nan) for mean in means]).T
    style = {
        "color": drawn.lines[0].get_color(),
        "alpha": 0.25,
        "label": "" if label else "bracket",
    }
    is_finite, is_endless = np.isfinite(high - low), np.isinf(high - low)
    if is_numeric and len(x) > 1 and is_finite.all():
        panel.fill_between(x, low, high, **style)
    else:
        panel.vlines(np.array(x)[is_finite], low[is_finite], high[is_finite], linewidth=10, **style)
    for place in np.array(x)[is_endless]:
        panel.axvline(place, linewidth=10, **style | {"label": ""})
