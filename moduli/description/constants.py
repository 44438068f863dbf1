"""Tables of constants and of tensors, with the digits that their brackets support."""

import math
from collections.abc import Mapping
from decimal import Decimal

import numpy as np

from moduli.bracket import Interval, digits_of
from moduli.description.parts import Entry, Table
from moduli.errors import Array
from moduli.tensors import EXPANSIONS, FREE_STRAINS, SYMBOLS, Tensors
from moduli.units import Units, unit_of, with_unit

ROUND_OFF = 5e-9  # of its neighbours on the diagonal, an entry is past their eight digits
_TITLES = {
    "stiffness": "Stiffness",
    "plane_strain": "Plane-strain stiffness",
    "plane_stress": "Plane-stress stiffness",
    "thermal_expansion": "Thermal expansion (tensor shear)",
    "conductivity": "Conductivity",
    "plane_stress_expansion": "Thermal expansion of a thin sheet (tensor shear)",
    "eigenstrain": "Eigenstrain (tensor shear)",
    "plane_stress_eigenstrain": "Eigenstrain of a thin sheet (tensor shear)",
}


def without_round_off(values: Mapping[str, float]) -> dict[str, float]:
    """The constants, with 0 for a Poisson ratio that is mere round-off, and for -0."""
    return {
        name: 0.0 if name.startswith("nu") and abs(value) < ROUND_OFF else value + 0.0
        for name, value in values.items()
    }


def to_six_digits(value: float, bracket: Interval) -> Interval:
    """The bracket, widened until it supports no more than about six digits of the value."""
    least = 1e-6 * abs(value)
    return Interval(min(bracket.low, value - least), max(bracket.high, value + least))


def briefly(value: float, bracket: Interval | None) -> Entry:
    """About six digits, or the fewer that its bracket supports, over that bracket."""
    if bracket is None or not math.isfinite(value):
        return Entry(f"{value:.6g}")
    shown = to_six_digits(value, bracket)
    return Entry(shown.rounded(value), str(shown))


def constants_table(
    values: Mapping[str, float], brackets: Mapping[str, Interval], units: Units
) -> Table:
    """A row for each constant, with a column for the brackets if there are any."""
    rows = []
    for name, value in without_round_off(values).items():
        row = [with_unit(name, units), digits_of(value, brackets.get(name))]
        rows.append([*row, str(brackets.get(name, "none"))] if brackets else row)
    return Table("Moduli", ["", "value", "bracket"] if brackets else ["", "value"], rows)


def tensor_tables(source: Tensors, brackets: Mapping[str, Interval], units: Units) -> list[Table]:
    tables = []
    for name, (letter, digits) in SYMBOLS.items():
        if not source.has(name) or name == "plane_strain" and source.has("stiffness"):
            continue
        tensor = _cleaned(name, source.tensors[name])
        power = _common_power(np.abs(tensor).max())
        rows = []
        for first, values in zip(digits, tensor, strict=True):
            own = [brackets.get(letter + min(first + second, second + first)) for second in digits]
            numbers = map(digits_of, values, own)
            rows.append([letter + first, *(_over_power(number, power) for number in numbers)])
        title = _TITLES[name]
        if name in FREE_STRAINS and source.has("plane_stress"):
            title = title.replace(" (", " of a long prism (")
        unit = unit_of(f"{letter}11", units)
        if power:
            title = f"{title}, times 1e{power} {unit}".strip()
        elif unit:
            title = f"{title}, in {unit}"
        tables.append(Table(title, ["", *digits], rows))
    return tables


def _cleaned(name: str, tensor: Array) -> Array:
    """Each entry is held against its own row and column, since a soft one is no round-off."""
    root = np.sqrt(np.abs(np.diag(tensor)))
    scale = np.abs(tensor).max() if name in EXPANSIONS else np.outer(root, root)
    noise = np.maximum(ROUND_OFF * scale, 1e-15 * np.abs(tensor).max())
    return np.where(np.abs(tensor) < noise, 0.0, tensor)


def _common_power(largest: float) -> int:
    """The power of ten to factor out: a multiple of three, or 0 if the numbers read well."""
    return 0 if 1e-2 <= largest < 1e5 or not largest else 3 * math.floor(math.log10(largest) / 3)


def _over_power(number: str, power: int) -> str:
    if number in ("?", "inf"):
        return number
    value = Decimal(number).scaleb(-power)
    if not value:
        return "0"
    return f"{value:f}" if value.adjusted() > -4 else f"{value:e}"
