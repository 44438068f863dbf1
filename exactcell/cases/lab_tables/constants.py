"""A phase's table in a case file, with the columns of its `file` as constants."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from exactcell.cases.keys import Table
from exactcell.cases.lab_tables.meaning import KEYS, Column, LabTable, lab_table
from exactcell.cases.lab_tables.remarks import units_in
from exactcell.cases.lab_tables.results import with_result
from exactcell.cases.lab_tables.tensile import with_tensile_curve
from exactcell.cases.lab_tables.titles import kind_of_expansion, may_be_thermal_strain
from exactcell.units import known_unit, unit_for
from moduli.errors import Array, InputError, listing
from moduli.materials.relaxation.shifting import DRIFT
from moduli.units import Units

_ROOM = 20.0  # °C
_ISOTROPIC = ("e", "nu", "g", "k_3d")  # of which the first two that are given count
_GREATEST_EXPANSION = 0.02  # per degree, far above any solid's
_USUAL_EXPANSION = 1e-3  # per degree, above a rubber's


def with_files(where: str, given: Table, folder: Path, units: Units) -> tuple[Table, list[str]]:
    """The table with its files' columns in those units, and notes on how the files were read."""
    spec, notes = _with_constants(where, given, folder, units)
    spec, more = with_tensile_curve(where, spec, folder, units)
    spec, further = with_result(where, spec, folder, units)
    return spec, notes + more + further


def _with_constants(
    where: str, given: Table, folder: Path, units: Units
) -> tuple[Table, list[str]]:
    if "file" not in given:
        return given, []
    table = lab_table(where, given, folder)
    spec = {key: value for key, value in given.items() if key not in KEYS}
    _check_bare_columns(table, units)
    notes = [*table.notes, *_units_in_remarks(table, units), *_check_coefficient(table)]
    spec |= _expansion_by_title(where, table, spec)
    values = {key: _in(units, own, table, notes) for key, own in table.columns.items()}
    temperatures = values.pop("temperature", None)
    if not table.modulus:
        values = _whole_sets(table, values, spec, notes)
    if twice := sorted(spec.keys() & values.keys()):
        raise InputError(f"{where} gives {listing(twice)}, and so does {table.name}. Keep one.")
    if table.modulus:
        spec |= {key: own.tolist() for key, own in values.items()} | {"modulus": table.modulus}
        return spec | _temperatures_of_curve(temperatures, spec, units), notes
    assert temperatures is not None
    if np.isnan(temperatures).any():
        raise InputError(f"A row of {table.name} has no temperature. Give it one.")
    for key, own in values.items():
        known = ~np.isnan(own.reshape(len(own), -1)).any(axis=1)
        spec[key] = {"temperature": temperatures[known].tolist(), "values": own[known].tolist()}
    return spec, notes


def _check_bare_columns(table: LabTable, units: Units) -> None:
    """Refuse a column with no unit that may as well be in its neighbour's as in the case's."""
    for column in table.columns.values():
        dimension = column.title.dimension
        if dimension == "expansion":  # which is per degree of a temperature
            is_bare = column.unit is None or column.unit.dimension == "ratio"
            dimension = "temperature"
        else:
            is_bare = column.unit is None and not column.is_scaled
        if not is_bare or (target := unit_for(dimension, units)) is None:
            continue
        for other in table.columns.values():
            unit = other.unit
            if unit and unit.dimension == dimension and not math.isclose(unit.scale, target.scale):
                raise InputError(
                    f"{column.title.text!r} of {table.name} may go by {unit.name} like "
                    f"{other.title.text!r}, or by {target.name} like the case. Put its whole unit "
                    "in its title, in the file or with the key columns."
                )


def _units_in_remarks(table: LabTable, units: Units) -> list[str]:
    """Refuse a bare column if the file's text names another unit than the case's, or note that."""
    notes = []
    for column in table.columns.values():
        title = column.title
        if column.unit or column.is_scaled or title.dimension == "ratio":
            continue
        target = unit_for(title.dimension, units)
        for number, unit in units_in(tuple(table.remarks)):
            if unit.dimension != title.dimension or target and unit.is_like(target):
                continue
            said = f"line {number} names {unit.name}, but the title {title.text!r} has no unit"
            if target or unit.dimension == "expansion" and unit.scale < 1:
                raise InputError(
                    f"In {table.name}, {said}. Put the unit in the title, in the file or as in "
                    f'columns = {{"{title.text}" = "{title.text} ({unit.name})"}}.'
                )
            if unit.name != "°C":  # which goes without saying
                notes.append(f"{table.name}: {said}, so its numbers are taken as they are.")
    return notes


def _check_coefficient(table: LabTable) -> list[str]:
    """Refuse an "expansion" that may be a thermal strain, which is some hundred times greater."""
    column = table.columns.get("alpha")
    if column is None or not may_be_thermal_strain(column.title):
        return []
    text, sizes = column.title.text, np.abs(column.values)
    starts_from_zero = np.nanmin(sizes) == 0 < np.nanmax(sizes)
    if column.unit or starts_from_zero or np.nanmax(sizes) > _USUAL_EXPANSION:
        raise InputError(
            f"{text!r} of {table.name} is not per degree, so it may be a thermal strain. Divide "
            "such a strain by the rise from its reference temperature, which gives the secant "
            f'coefficient. If it is a coefficient, say so with columns = {{"{text}" = "CTE"}}.'
        )
    return [f"{table.name}: {text!r} is taken for a coefficient per degree, and not a strain."]


def _expansion_by_title(where: str, table: LabTable, spec: Table) -> dict[str, str]:
    """The key `expansion`, if the title of alpha says whether it is a tangent or a secant."""
    if "alpha" not in table.columns:
        return {}
    title = table.columns["alpha"].title
    if not (kind := kind_of_expansion(title)):
        return {}
    if str(spec.get("expansion", kind)).casefold() != kind:
        raise InputError(
            f"{title.text!r} of {table.name} is a {kind} expansion, but {where} has expansion = "
            f'"{spec["expansion"]}". Leave that out, or title the column anew.'
        )
    return {"expansion": kind}


def _in(units: Units, column: Column, table: LabTable, notes: list[str]) -> Array:
    title, values = column.title, column.values
    target = unit_for(title.dimension, units)
    if title.unknown_unit:
        is_remark = (
            title.unknown_unit.replace(" ", "").isalpha() and "log" not in title.unknown_unit
        )
        if target or not is_remark or title.dimension in ("expansion", "frequency"):
            raise InputError(
                f"The unit in the title {title.text!r} of {table.name} is not known, or reads in "
                f'two ways. Title it anew, as in columns = {{"{title.text}" = "..."}}, or give '
                f"its factor, as in scale = {{{title.quantity} = 1e-6}}."
            )
        notes.append(f"{table.name}: {title.unknown_unit!r} in {title.text!r} is not a known unit.")
    if column.unit is None:
        return values
    if column.unit.dimension == "ratio":  # an expansion in bare ppm is per degree of the case
        values = column.unit.to(known_unit("1"), values)
    elif target is not None:
        values = column.unit.to(target, values)
    if title.dimension == "expansion" and np.nanmax(np.abs(values)) > _GREATEST_EXPANSION:
        raise InputError(
            f"By its title, {title.text!r} of {table.name} holds an expansion of "
            f"{np.nanmax(np.abs(values)):g} per degree. Put its power of ten in the title, as in "
            '"CTE (1e-6/K)".'
        )
    return values


def _temperatures_of_curve(temperatures: Array | None, spec: Table, units: Units) -> dict[str, Any]:
    """The rows' temperatures. Sweeps that cover room temperature are shifted to that."""
    if temperatures is None:
        return {}
    found: dict[str, Any] = {"temperatures": temperatures.tolist()}
    unit = unit_for("temperature", units)
    if unit and np.ptp(temperatures) > DRIFT and not spec.keys() & {"reference", "wlf"}:
        room = float(known_unit("°C").to(unit, np.array(_ROOM)))
        if temperatures.min() - 1 <= room <= temperatures.max() + 1:
            found["reference"] = room
    return found


def _whole_sets(
    table: LabTable, values: Mapping[str, Array], spec: Table, notes: list[str]
) -> dict[str, Array]:
    """Columns along three axes become one constant, and any two isotropic moduli E and nu."""
    values = dict(values)
    for key in ("alpha", "conductivity"):
        axes = [values.pop(name) for name in (f"{key}{i}" for i in "123") if name in values]
        if axes and (len(axes) < 3 or key in values):
            raise InputError(f"{table.name} needs one column of {key}, or one for each of 3 axes.")
        if axes:
            values[key] = np.column_stack(axes)
    if not values.keys() & {"g", "k_3d"}:
        return values
    stated = {key: spec[key] for key in _ISOTROPIC if isinstance(spec.get(key), int | float)}
    given = {key: (stated | values)[key] for key in _ISOTROPIC if key in stated | values}
    is_isotropic = not (values.keys() | spec.keys()) & {"e1", "e_axial", "c11"}
    is_settled = "e" in spec.keys() | values.keys() and "nu" in spec.keys() | values.keys()
    used = []
    if is_isotropic and not is_settled and not spec.keys() & {"g", "k_3d"}:
        values |= _young_and_poisson(given)
        used = list(given)[:2]
    spare = [key for key in ("g", "k_3d") if key in values]
    if "e" not in values.keys() | spec.keys() and is_isotropic:
        return values  # K and G are a set of their own
    if titles := listing(repr(table.columns[key].title.text) for key in spare if key not in used):
        notes.append(f"{table.name}: {titles} is not used, since the other moduli decide it.")
    return {key: own for key, own in values.items() if key not in spare}


def _young_and_poisson(given: Mapping[str, Any]) -> dict[str, Array]:
    """Whichever of E and nu is lacking, from the other and from G or K."""
    if "e" in given:
        E = given["e"]
        return {"nu": E / (2 * given["g"]) - 1 if "g" in given else 0.5 - E / (6 * given["k_3d"])}
    if "nu" in given:
        nu = given["nu"]
        return {
            "e": 2 * given["g"] * (1 + nu) if "g" in given else 3 * given["k_3d"] * (1 - 2 * nu)
        }
    return {}
