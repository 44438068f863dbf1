"""Results against temperature, as a table on the screen and as files."""

from collections.abc import Sequence
from typing import Any

from exactcell.output import files, pictures
from exactcell.output.terminal import say, show_table
from moduli import display
from moduli.bracket import digits_of, verdict
from moduli.tensors import quantities, title_of
from moduli.voigt import CONVENTION, entries


def _main_constants(series: Any) -> list[str]:
    first = series.results[0]
    usual = ("E1", "E3", "G12", "nu12") if first.has("stiffness") else first.main_constants
    return [name for name in dict.fromkeys((*usual, "alpha11", "k11")) if name in quantities(first)]


def print_series(series: Any) -> None:
    names, rows = _main_constants(series), []
    for temperature, result in zip(series.temperatures, series.results, strict=True):
        values, brackets = quantities(result), result.brackets
        shown = [_short(values[name], brackets.get(name)) for name in names]
        rows.append([f"{temperature:g}", *shown])
    say(CONVENTION)
    show_table("Against temperature", ["T", *names], rows)
    say()
    if series.results[0].has("thermal_expansion"):
        say(f"Expansion is secant: the cell is free of stress at {series.reference:g}.")
    widths = [result.width for result in series.results]
    say(
        "Not certified. Set bounds = true under [solve]."
        if None in widths
        else verdict(max(widths), series.results[0].geometry)
    )
    for note in dict.fromkeys(note for result in series.results for note in result.notes):
        say(f"note: {note}")


def _short(value: float, bracket: Any) -> str:
    """The digits that the bracket supports, up to five."""
    return f"{float(digits_of(value, bracket).replace('?', 'nan')):.5g}"


def as_csv(series: Any) -> str:
    """A row for each temperature. Each constant is followed by the ends of its bracket."""
    rows: list[dict[str, Any]] = []
    for at, result in enumerate(series.results):
        row: dict[str, Any] = {
            "temperature": float(series.temperatures[at]),
            "converged": result.converged,
        }
        brackets = result.brackets
        for name, value in quantities(result).items():
            title = title_of(name, result.dimensions)
            secant = f" secant from {series.reference:g}" if name.startswith("alpha") else ""
            low, high = brackets.get(name, ("", ""))
            row |= {title + secant: value, f"{title} low": low, f"{title} high": high}
        if result.has("thermal_expansion") and len(series.results) > 1:
            slopes = entries("alpha", "123", series.tangent_expansion[at])
            row |= {f"{name} tangent (estimate)": slope for name, slope in slopes.items()}
        rows.append(row)
    header: Sequence[str] = list(rows[0])
    return files.as_csv(header, [list(row.values()) for row in rows])


def picture(series: Any) -> bytes:
    figure, axes = pictures.named_panels(_main_constants(series))
    for name, panel in axes.items():
        series.plot(name, panel)
    return display.png(figure)
