"""A cell whose phases change with temperature."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactcell.analysis.loaded_case import CaseOrCell, LoadedCase
from exactcell.analysis.shortcut import results_by_model
from fem.homogenize import solve
from fem.runtime.types import Comm
from moduli import AccuracyWarning, Effective, InputError, Tabulated, display
from moduli.bracket import NOT_CERTIFIED, verdict
from moduli.description.constants import briefly
from moduli.description.markup import Described
from moduli.description.parts import Block, Figure, Remark, Section, Table, notes_by_case
from moduli.display import Axes
from moduli.errors import Array, number, numbers, one_of
from moduli.progress import tell
from moduli.tensors import quantities, title_of
from moduli.units import with_unit
from moduli.voigt import CONVENTION


@dataclass(frozen=True, eq=False, repr=False)
class Series(Described):
    """One result for each temperature.

    A result's expansion is the secant one: the cell is free of stress at `reference`, and its
    thermal strain is that tensor times the rise from there.
    """

    temperatures: Array
    results: tuple[Effective, ...]
    reference: float

    def values(self, name: str) -> Array:
        """One constant, such as "E1" or "alpha11", at each temperature."""
        found = [quantities(result) for result in self.results]
        return np.array([own[one_of("constant", name, own)] for own in found])

    @property
    def thermal_strain(self) -> Array:
        """The strain since `reference`, as [temperature, 3, 3] with tensor shear."""
        secant = np.array([result.thermal_expansion for result in self.results])
        return secant * (self.temperatures - self.reference)[:, None, None]

    @property
    def tangent_expansion(self) -> Array:
        """The slope of `thermal_strain`, estimated by differences between the temperatures."""
        if len(self.temperatures) < 2:
            raise InputError("A slope needs two temperatures or more.")
        return np.gradient(self.thermal_strain, self.temperatures, axis=0)

    def plot(self, name: str = "E1", ax: Axes | None = None) -> Axes:
        """Draw a constant against temperature, with its bracket as a band. Returns the axes."""
        ax, values, colour = display.axes_or_new(ax), self.values(name), display.COLOURS[0]
        name = one_of("constant", name, quantities(self.results[0]))
        ax.plot(self.temperatures, values, ".-", color=colour, label="value")
        brackets = [result.brackets.get(name) for result in self.results]
        if all(brackets):
            ends = np.array(brackets).T
            ax.fill_between(self.temperatures, *ends, color=colour, alpha=0.25, label="bracket")
            ax.legend(fontsize="small")
        if values.min() > 0 and values.max() > 30 * values.min():
            ax.set_yscale("log")
        secant = f", secant from {self.reference:g}" if name.startswith("alpha") else ""
        first = self.results[0]
        title = with_unit(title_of(name, first.dimensions), first.units, name)
        ax.set(xlabel=with_unit("temperature", first.units), title=title + secant)
        return ax

    def sections(self) -> list[Section]:
        first, rows = self.results[0], []
        usual = ("E1", "E3", "G12", "nu12") if first.has("stiffness") else first.main_constants
        usual = (*usual, "alpha11", "eigenstrain11", "k11", "Q11", "alpha_sheet11")
        names = [name for name in dict.fromkeys(usual) if name in quantities(first)]
        for temperature, result in zip(self.temperatures, self.results, strict=True):
            values, brackets = quantities(result), result.brackets
            rows.append([f"{temperature:g}", *(briefly(values[n], brackets.get(n)) for n in names)])
        units = first.units
        header = [with_unit("T", units, "temperature"), *(with_unit(n, units) for n in names)]
        blocks: list[Block] = [CONVENTION, Table("Against temperature", header, rows)]
        if first.has("thermal_expansion"):
            at = f"{self.reference:g} {units.get('temperature', '')}".strip()
            blocks.append(f"Expansion is secant: the cell is free of stress at {at}.")
        if first.has("plane_stress"):
            blocks.append("Q and alpha_sheet are the thin sheet's. The others are a long prism's.")
        widths = [result.width for result in self.results if result.width is not None]
        is_certified = len(widths) == len(self.results)
        worth = verdict(max(widths), first.geometry) if is_certified else NOT_CERTIFIED
        blocks.append(Remark(worth, "finding"))
        cases = [f"T = {temperature:g}" for temperature in self.temperatures]
        blocks += notes_by_case(cases, [result.notes for result in self.results])
        caption = "The main constants against temperature."
        blocks.append(Figure(caption, partial(display.each_drawn, names, self.plot)))
        return [Section("Against temperature", blocks)]

    def __repr__(self) -> str:
        first, last = self.temperatures[[0, -1]]
        return f"Series({len(self.results)} temperatures from {first:g} to {last:g})"


def over_temperature(
    cell: CaseOrCell,
    phases: Mapping[Any, Any] | None = None,
    *,
    temperatures: ArrayLike | None = None,
    reference: float | None = None,
    comm: Comm | None = None,
    **options: Any,
) -> Series:
    """The effective properties at each of some temperatures. Collective on `comm`.

    Args:
        cell: as for `homogenize`, or the path of a case file.
        phases: for each label a Material, or a `Tabulated` one.
        temperatures: by default, those of all the tables' rows that every table covers.
        reference: the temperature at which the cell is free of stress. By default it is the one
            that the phases' secant tables share, or else the lowest of `temperatures`.
        options: those of `homogenize`. Where a tolerance applies, a reduced model may meet it.

    >>> from meshes import laminate
    >>> from moduli import Material
    >>> phases = {0: Tabulated(E={20: 3.5, 120: 2.5}, nu=0.3), 1: Material.isotropic(70, 0.3)}
    >>> over_temperature(laminate(), phases).values("E3").round(3).tolist()
    [36.75, 36.25]
    """
    series, cautions = series_of(
        LoadedCase.of(cell, phases, options, comm), temperatures, reference
    )
    for note in cautions:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return series


def series_of(
    loaded: LoadedCase, temperatures: ArrayLike | None = None, reference: float | None = None
) -> tuple[Series, list[str]]:
    """What `over_temperature` gives, and its warnings. A case's [temperature] has the defaults."""
    stated = loaded.case.temperature if loaded.case else {}
    temperatures = stated.get("values") if temperatures is None else temperatures
    reference = stated.get("reference") if reference is None else reference
    tables = [phase for phase in loaded.materials.values() if isinstance(phase, Tabulated)]
    if not tables:
        raise InputError("No phase has a table against temperature. Give one, or solve it once.")
    if temperatures is None:
        low = max(table.span[0] for table in tables)
        high = min(table.span[1] for table in tables)
        temperatures = [at for table in tables for at in table.temperatures if low <= at <= high]
    rows = np.unique(numbers("temperatures", temperatures, (-1,)))
    if not len(rows):
        raise InputError("The phases' tables have no temperature in common. Extend them.")
    start = _stress_free(tables, rows) if reference is None else number("reference", reference)

    def at(name: Any, phase: Any, temperature: float) -> Any:
        try:
            return phase.at(temperature, start) if isinstance(phase, Tabulated) else phase
        except InputError as error:
            raise InputError(f"Phase {name!r}: {error}") from None

    sets = [{n: at(n, phase, t) for n, phase in loaded.materials.items()} for t in rows.tolist()]
    cell, options, comm = loaded.cell, loaded.options, loaded.comm
    proved, cautions = results_by_model(cell, sets, options, comm)
    results = []
    for temperature, phases, result in zip(rows, sets, proved, strict=True):
        if result is None:
            tell(f"At the temperature {temperature:g}:")
            result, own = solve(cell, phases, options, comm)
            cautions += own
        results.append(loaded.source.stamped(result))
    return Series(rows, tuple(results), start), list(dict.fromkeys(cautions))


def _stress_free(tables: Sequence[Tabulated], rows: Array) -> float:
    stated = {table.reference for table in tables if table.reference is not None}
    if len(stated) > 1:
        raise InputError(
            "The phases' tables have different reference temperatures. Give the `reference` at "
            "which the cell is free of stress."
        )
    return stated.pop() if stated else float(rows[0])
