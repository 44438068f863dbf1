"""Choose a case's units, and turn each "72 GPa" in its tables into a plain number in them."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from exactcell.cases.keys import Table, check_keys, flattened
from exactcell.cases.lab_tables.meaning import KEYS, lab_table
from exactcell.cases.lab_tables.results import stored_result
from exactcell.units import Unit, known_unit, unit_for, unit_from
from moduli.errors import InputError
from moduli.results.curve import STRESSES
from moduli.units import Units, dimension_of

_STATED = (
    "stress",
    "temperature",
    "time",
    "length",
    "conductivity",
    "density",
)  # the keys of [units]
_EXAMPLES = dict(zip(_STATED, ("MPa", "degC", "s", "mm", "W/(m K)", "g/cm^3"), strict=True))
_RISE = "rise"  # a difference of temperatures
_RESULTANTS = ("forces", "moments")
_PLAIN = {
    "compliance": "per the case's unit of stress",
    "strain": "such as 0.001 for 0.1 %",
    **dict.fromkeys(_RESULTANTS, "in the case's units of stress and length"),
}

# A dimension, or one for each entry of a row. A pure number has "".
Dimension = str | tuple[str, ...]
_HARDENING = ("", "stress")  # the rows of a table. One number is a stress
_OF_PHASES: dict[str, Dimension] = {
    **dict.fromkeys(("e", "g", "k", "k_3d", "mu", "lambda", "stiffness", "bulk_modulus"), "stress"),
    **dict.fromkeys(("e_axial", "e_transverse", "g_axial", "g_transverse"), "stress"),
    **dict.fromkeys(("storage", "loss", "relaxation"), "stress"),
    **dict.fromkeys(("reference", "temperatures"), "temperature"),
    **dict.fromkeys(("shear", "bulk"), ("", "time")),
    **dict.fromkeys(("yield_stress", "yield_in_compression", "kinematic"), "stress"),
    **dict.fromkeys(("tensile_strength", "compressive_strength", "shear_strength"), "stress"),
    "hardening": _HARDENING,
    "alpha": "expansion",
    "conductivity": "conductivity",
    "density": "density",
    "omega": "frequency",
    "time": "time",
    "wlf": ("temperature", "", _RISE),
}
_OF_TABLES: dict[str, dict[str, Dimension]] = {
    "load": {"stress": "stress", "temperature": _RISE},
    "failure": {"stress": "stress", "temperature": _RISE, "length": "length"},
    "plate": {"thickness": "length", "offset": "length", "temperature": _RISE},
    "layup": {
        "thickness": "length",
        "offset": "length",
        "temperature": _RISE,
        "plies": ("", "", "length"),
    },
    "limit": {"stress": "stress"},
    "temperature": {"values": "temperature", "reference": "temperature"},
}
_LENGTHS = re.compile(
    r"size|lattice|spacing|radius|radii|semi_axes|cent(re|er)|start|end|low|high|vertices|gap"
    r"|width|height|thickness|nodes"
)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A number and its unit, with an uncertainty before or after the unit.
_QUANTITY = re.compile(
    rf"\(?\s*({_NUMBER})\s*([^±]*?)\s*(?:(?:±|\+/?-)\s*({_NUMBER})\s*\)?\s*(.*?))?\s*"
)

# What follows the number in "70-100 GPa" or "3 100 MPa", unlike that in "5 1/K" or "5 10^-6/K".
_SECOND_NUMBER = re.compile(r"(?!1\s*/|1(\.0*)?[eE]|10\s*[-−–^*⁻⁰¹²³⁴⁵⁶⁷⁸⁹])[-−–.,\d]")

# Takes a number or a text, its dimension, and its name for a message. Gives what replaces it.
Visit = Callable[[Any, str, str], Any]


@dataclass(frozen=True)
class _Sighting:
    """One place in a case where a dimension occurs. `unit` is None for a bare number."""

    dimension: str
    unit: Unit | None
    where: str
    phase: str = ""
    is_title: bool = False


def in_one_set_of_units(
    tables: Mapping[str, Table], folder: Path
) -> tuple[dict[str, Table], list[str]]:
    """The tables with plain numbers alone, and notes. Their "units" then has all that are known.

    A dimension that [units] leaves open takes its unit from the titles and the constants.
    """
    sightings = list(_in_files(tables, folder))

    def look(value: Any, dimension: str, where: str) -> Any:
        unit = _parsed(value, dimension, where)[1]
        sightings.append(_Sighting(_deciding(dimension, unit), unit, f"{where} = {value!r}"))
        return value

    _visited(tables, look)
    for label, spec in tables.get("phases", {}).items():
        if "compliance" in spec:  # which takes no unit, and is per that of stress
            sightings.append(_Sighting("stress", None, f"phases.{label}.compliance"))
    for name, key in product(("plate", "layup"), _RESULTANTS):
        if key in tables.get(name, {}):
            sightings += [_Sighting(own, None, f"{name}.{key}") for own in ("stress", "length")]
    units, notes = _stated(tables.get("units", {})), list[str]()
    if "length" not in units and tables.get("cell"):  # a cell's other numbers would be in doubt
        sightings += [_Sighting("length", None, "each other length of the cell")]
    for dimension in (*_STATED, "expansion"):
        if dimension not in units:
            units |= _chosen(dimension, sightings, units, notes)
    return _visited(tables, partial(_converted, units)) | {"units": units}, notes


def _deciding(dimension: str, unit: Unit | None) -> str:
    """The dimension whose unit gives a number its meaning.

    A bare frequency is per a time. A bare rise, like an expansion, needs only a degree's size.
    """
    if dimension == _RISE:
        return "expansion" if unit is None else "temperature"
    return "time" if dimension == "frequency" and unit is None else dimension


def _stated(table: Table) -> dict[str, str]:
    check_keys("[units]", table, (*_STATED, "expansion"))
    units = {}
    for dimension, text in table.items():
        unit = unit_from(text) if isinstance(text, str) else None
        if unit is None or unit.dimension != dimension:
            example = _EXAMPLES.get(dimension, "1/K")
            raise InputError(f'{text!r} in [units] is no unit of {dimension}, such as "{example}".')
        units[dimension] = unit.name
    if "expansion" in units:  # a stored case has it. A solver needs strain per degree
        degree = unit_for("temperature", units)
        scale = known_unit(units["expansion"]).scale
        if not np.isclose(scale, [1 / degree.scale] if degree else [1, 1.8]).any():
            raise InputError(
                "An expansion is per degree of the temperature. Leave it out of [units]."
            )
    return units


def _in_files(tables: Mapping[str, Table], folder: Path) -> Iterator[_Sighting]:
    """The columns of each phase's file, and of each file that a sweep puts in its place."""
    swept = {name.casefold(): own for name, own in flattened(tables.get("sweep", {}))}
    for label, spec in tables.get("phases", {}).items():
        if "result" in spec:
            for dimension, name in stored_result(spec["result"], folder).units.items():
                if dimension != "length":
                    yield _Sighting(dimension, known_unit(name), str(spec["result"]), label, True)
        others = swept.get(f"phases.{label}.file".casefold())
        names = [spec["file"]] if "file" in spec else []
        for name in (*names, *(others if isinstance(others, list) else ())):
            table = lab_table(f"[phases.{label}]", {**spec, "file": name}, folder)
            for column in table.columns.values():
                where = f"{column.title.text!r} in {table.name}"
                is_ratio = column.unit is not None and column.unit.dimension == "ratio"
                unit = None if is_ratio else column.unit  # "ppm" names no degree
                yield _Sighting(_deciding(column.title.dimension, unit), unit, where, label, True)


def _chosen(
    dimension: str, sightings: list[_Sighting], units: Units, notes: list[str]
) -> dict[str, str]:
    """The unit of a dimension that [units] does not state, if anything else does."""
    own = [each for each in sightings if each.dimension == dimension]
    bare = [each for each in own if each.unit is None]
    named = [(each, each.unit) for each in own if each.unit is not None]
    if dimension == "time" and not named:  # Hz and rad/s say seconds
        has_rates = any(each.dimension == "frequency" and each.unit for each in sightings)
        return {"time": "s"} if has_rates else {}
    if dimension == "expansion":  # which has no powers of ten, since it is a strain per degree
        if "temperature" in units:
            return {dimension: f"1/{units['temperature']}"}
        named = [(each, known_unit("1/°F" if x.is_fahrenheit else "1/K")) for each, x in named]
    if not named:
        return {}
    first, unit = named[0]
    other = next((each for each, x in named if not x.is_like(unit)), None)
    key = "temperature" if dimension == "expansion" else dimension
    fix = f'State the unit of such numbers: add [units] with {key} = "{_EXAMPLES[key]}", say.'
    if dimension == "temperature" and any(x.is_fahrenheit for _, x in named):
        bare += [each for each in sightings if each.dimension == "expansion" and not each.unit]
    if bare and other:
        raise InputError(
            f"{first.where} and {other.where} differ in their units, and {bare[0].where} has "
            f"none. {fix}"
        )
    if unit.name == "1/K":  # as a bare expansion is, unless the case is in °F
        bare = []
    constant = next((each for each, _ in named if not each.is_title), None)
    if bare and constant:
        raise InputError(f"{constant.where} has a unit, and {bare[0].where} has none. {fix}")
    if other:
        if first.is_title:  # of the first phase's own units, the least
            unit = min((x for each, x in named if each.phase == first.phase), key=lambda x: x.scale)
        notes.append(
            f"{first.where} and {other.where} differ in their units. All are now in {unit.name}."
        )
    elif bare and unit.name != "°C":  # which goes without saying
        notes.append(
            f"{bare[0].where} has no unit, and is taken in {unit.name} like {first.where}. "
            "A table [units] would state that."
        )
    return {dimension: unit.name}


def _visited(tables: Mapping[str, Table], visit: Visit) -> dict[str, Table]:
    """The tables, with each value that has a dimension replaced by what `visit` gives."""
    return {name: _visited_at([name], dict(table), visit) for name, table in tables.items()}


def _visited_at(path: list[str], value: Any, visit: Visit) -> Any:
    """Descend until the path names a constant."""
    if path[0] == "phases" and len(path) == 3 and path[2] in KEYS:  # their own keys are columns
        return value
    if (
        path[0] in ("phases", "load", "plate", "layup")
        and path[-1] in _PLAIN
        and isinstance(value, list)
    ):
        rows = (row if isinstance(row, list) else [row] for row in value)
        for entry in (entry for row in rows for entry in row if isinstance(entry, str)):
            if _QUANTITY.fullmatch(entry[:200]):
                raise InputError(
                    f"{'.'.join(path)} takes no unit, and has {entry!r}. Give plain numbers, "
                    f"{_PLAIN[path[-1]]}."
                )
    dimension = _dimension_at(path)
    if dimension is _HARDENING and not _has_rows(value):
        dimension = "stress"
    if dimension is not None:
        return _each_number(value, dimension, ".".join(path), visit)
    if isinstance(value, Mapping):
        is_label = path == ["phases"]
        return {
            key: _visited_at([*path, *([key] if is_label else key.split("."))], own, visit)
            for key, own in value.items()
        }
    if isinstance(value, list) and path[0] in ("cell", "curve"):  # its shapes, or its segments
        return [_visited_at(path, own, visit) for own in value]
    return value


def _has_rows(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(row, list) for row in value)


def dimension_named(name: str) -> str:
    """The dimension of a single number such as "phases.1.E". Empty if it has none."""
    dimension = _dimension_at(name.split("."))
    return dimension if isinstance(dimension, str) else ""


def _dimension_at(path: list[str]) -> Dimension | None:
    """That of the constant which a path through the tables names, or None if it names none."""
    path = [key.casefold() for key in path]
    if path[0] == "sweep" and len(path) > 1:
        return _dimension_at(path[1:])
    if path[:2] == ["fit", "measured"] and len(path) == 3:
        return dimension_of(path[2]) or None
    if path[:2] == ["fit", "free"] and len(path) > 2:
        return _dimension_at(["phases", *path[2:]] if path[2] != "phases" else path[2:])
    if path[0] == "phases" and len(path) > 2:
        return _OF_PHASES.get(path[-1]) or dimension_of(path[-1]) or None
    if path[:2] == ["curve", "path"] and len(path) == 3:
        return "stress" if path[2] in STRESSES else _OF_TABLES["load"].get(path[2])
    if path[0] == "cell" and _LENGTHS.fullmatch(path[-1]):
        return "length"
    return _OF_TABLES.get(path[0], {}).get(path[-1]) if len(path) == 2 else None


def _each_number(value: Any, dimension: Dimension, where: str, visit: Visit) -> Any:
    if isinstance(value, Mapping):  # against temperature or grey value, or the range of a fit
        inner: dict[str, Dimension] = {"temperature": "temperature", "table": ("", str(dimension))}
        inner |= dict.fromkeys(("values", "factor", "start", "min", "max"), dimension)
        return {
            key: _each_number(own, inner.get(str(key).casefold(), ""), f"{where}.{key}", visit)
            for key, own in value.items()
        }
    if isinstance(value, list | tuple):
        is_row = not any(isinstance(own, list | tuple) for own in value)
        is_mixed = isinstance(dimension, tuple) and is_row and len(value) == len(dimension)
        each = dimension if is_mixed else [dimension] * len(value)
        return [_each_number(*pair, where, visit) for pair in zip(value, each, strict=True)]
    if not dimension or isinstance(dimension, tuple) or not isinstance(value, str | int | float):
        return value
    return visit(value, dimension, where)


def _parsed(value: Any, dimension: str, where: str) -> tuple[float, Unit | None, float | str]:
    """A text's number, its unit, and its uncertainty: in that unit, or a text such as "5%"."""
    found = (
        _QUANTITY.fullmatch(value.strip()) if isinstance(value, str) and len(value) < 200 else None
    )
    if found is None:
        return 0.0, None, 0.0
    is_relative = (found[4] or "").startswith("%")
    texts = [found[2], (found[4] or "").removeprefix("%").strip()]
    if not any(texts):
        return 0.0, None, 0.0
    if any(map(_SECOND_NUMBER.match, texts)):
        raise InputError(
            f'{where} = {value!r} needs one number, as in "3100 MPa". Write a range as '
            '"3 +- 1 GPa".'
        )
    wanted = "temperature" if dimension == _RISE else dimension
    units = [unit_from(text) for text in texts if text]
    for unit in units:
        if unit is None or unit.dimension != wanted:
            example = {"expansion": "1e-6/K", "frequency": "rad/s"} | _EXAMPLES
            raise InputError(
                f'{where} = {value!r} needs a unit of {wanted}, such as "{example[wanted]}".'
            )
    if "mPa" in texts:
        raise InputError(f'{where} = {value!r} is in millipascals. Write "MPa", or give it in Pa.')
    unit, last = units[0], units[-1]
    assert unit is not None and last is not None
    if is_relative:
        return float(found[1]), unit, f"{found[3]}%"
    return float(found[1]), unit, float(last.to(unit, np.array(float(found[3] or 0)), True))


def temperature_in(units: Units, text: str, where: str) -> float:
    """A temperature such as "25" or "77 degF", as a number in a case's units."""
    with suppress(ValueError):
        return float(text)
    if "temperature" in units:
        found = _converted(units, text, "temperature", where)
        if isinstance(found, float):
            return found
    raise InputError(
        f'{where} needs a number, not {text!r}. It may have a unit, as in "25 degC", if the case '
        "has a unit of temperature."
    )


def _converted(units: Units, value: Any, dimension: str, where: str) -> Any:
    middle, unit, margin = _parsed(value, dimension, where)
    if unit is None:
        return value
    target = unit_for("temperature" if dimension == _RISE else dimension, units)
    assert target is not None
    middle = float(unit.to(target, np.array(middle), dimension == _RISE))
    if isinstance(margin, float) and margin:
        margin = float(unit.to(target, np.array(margin), True))
    return f"{middle!r} +- {margin}" if margin else middle
