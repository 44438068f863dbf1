"""A phase's `result`: an earlier solve or its JSON file, as its constants."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from exactcell.cases.keys import Table
from exactcell.units import known_unit, unit_for
from meshes.files.text import check_file, find_file
from moduli import Effective, InputError
from moduli.errors import quietly
from moduli.units import Units

ORIGIN = "origin"  # the key of the result as a material, for its bracket, notes and fibres
# Each tensor's key in a phase's table, and its dimension.
_KEYS = {
    "stiffness": ("stiffness", "stress"),
    "thermal_expansion": ("alpha", "expansion"),
    "conductivity": ("conductivity", "conductivity"),
    "eigenstrain": ("eigenstrain", ""),
}


def stored_result(name: object, folder: Path) -> Effective:
    check_file(path := find_file(folder, str(name)))
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        return Effective.from_dict(record.get("result", record))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        if isinstance(error, InputError) and record.get("format_version") not in (None, 1):
            raise
        raise InputError(
            f"{path.name} holds no single result. Write one with `exactcell solve --json`."
        ) from None


def with_result(where: str, given: Table, folder: Path, units: Units) -> tuple[Table, list[str]]:
    """The table with that result's constants in those units, and notes."""
    if "result" not in given:
        return given, []
    spec: dict[str, Any] = dict(given)
    if isinstance(result := spec.pop("result"), Effective):
        name = f"the cell of {where}"
    else:
        result = stored_result(name := result, folder)
    if not result.has("stiffness"):
        raise InputError(f"{name} has no 6x6, which a phase needs. Solve its case for that.")
    with quietly():
        material = result.as_material()
    notes: list[str] = []

    def converted(value: Any, dimension: str) -> Any:
        ours, theirs = unit_for(dimension, units), result.units.get(dimension)
        if ours is not None and theirs is None:
            notes.append(f"{name} states no unit of {dimension}, and is taken in {ours.name}.")
        if ours is None or theirs is None:
            return np.asarray(value).tolist()
        return (np.asarray(value) * known_unit(theirs).scale / ours.scale).tolist()

    own = {
        key: converted(material.tensors[tensor], dimension)
        for tensor, (key, dimension) in _KEYS.items()
        if material.has(tensor)
    }
    if material.density is not None:
        own["density"] = converted(material.density, "density")
    if twice := sorted(own.keys() & spec.keys()):
        raise InputError(f"{where} gives {twice[0]}, and so does {name}. Keep one.")
    return spec | own | {ORIGIN: material}, notes
