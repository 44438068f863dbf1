"""The names of a result's units, for titles and captions. No solver reads them."""

import re
from collections.abc import Mapping

Units = Mapping[str, str]  # from a dimension, such as "stress", to its unit, such as "MPa"

# The dimension of a result's constants, by their names in lower case.
_DIMENSIONS = {
    "stress": r"[cq]\d\d|e\d|g\d\d|(plane_)?bulk|mu[12]|[kg]_(voigt|reuss|hill)",
    "expansion": r"alpha(_sheet)?\d\d",
    "conductivity": r"k\d\d",
}


def dimension_of(name: str) -> str:
    """The dimension of a constant such as "E1" or "alpha11". Empty for a pure number."""
    found = (key for key, names in _DIMENSIONS.items() if re.fullmatch(names, name.casefold()))
    return next(found, "")


def unit_of(name: str, units: Units) -> str:
    """The unit of a constant or of a dimension. Empty if it has none, or if that is not known."""
    return units.get(dimension_of(name) or name, "")


def with_unit(title: str, units: Units, name: str = "") -> str:
    """The title, with the unit of the constant or dimension `name`: by default, its own."""
    unit = unit_of(name or title, units)
    return f"{title} ({unit})" if unit else title


def units_text(units: Units) -> str:
    """All of them, as in "stress in MPa, temperature in K"."""
    return ", ".join(f"{dimension} in {unit}" for dimension, unit in units.items())


def units_sentences(units: Units) -> list[str]:
    """A sentence that states the units, or none if no unit is known."""
    return [f"Units: {units_text(units)}."] if units else []
