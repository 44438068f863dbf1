"""Write a case file."""

import json
import re
from collections.abc import Mapping
from typing import Any

from exactcell.cases.phase_tables import PLACEHOLDER, PLACEHOLDER_LAW, has_moduli
from exactcell.output.files import FORMAT_VERSION
from meshes.cell import Cell
from moduli import InputError
from moduli.errors import listing
from moduli.legend import UNINDEXED
from moduli.materials.phases import EVERY, name_finder

_MANY = 12  # labels, past which one table serves them all


def as_toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_key(k)} = {as_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_]\w*", name, re.A) else as_toml(name)


def table_lines(head: str, table: Mapping[str, Any], remark: str = "") -> list[str]:
    entries = [f"{_key(key)} = {as_toml(v)}" for key, v in table.items() if v is not None]
    return ["", f"[{head}]  # {remark}" if remark else f"[{head}]", *entries]


def starter(
    cell: Cell, keys: Mapping[str, Any], given: Mapping[str, Any], solve: Mapping[str, Any]
) -> tuple[str, list[str]]:
    """A case for a file's cell, and the phases that have placeholders for moduli.

    Moduli are those `given`, or else the file's own.
    """
    find, fractions = name_finder(cell), cell.fractions
    if unknown := [name for name in given if not find(name)]:
        raise InputError(f"The cell has no phase {unknown[0]!r}. It has {listing(cell.labels)}.")
    replaced = {label for name in given for label in find(name)}
    stated = cell.legend.suggested.get("phases", {})
    tables = {name: table for name, table in stated.items() if not replaced >= set(find(name))}
    tables |= given
    served = {label for name in tables for label in find(name)}
    rest = [
        label for label in cell.labels if label not in served and label not in cell.legend.voids
    ]
    if rest and (cell.legend.grey or len(rest) > _MANY):
        tables = {**tables, EVERY: {}}
        rest = [label for label in rest if label == UNINDEXED]
    tables |= {str(label): {} for label in rest}

    lines = [f"format = {FORMAT_VERSION}", *table_lines("cell", keys)]
    lacking = []
    for name, table in tables.items():
        own = set(find(name)) - (served if name == EVERY and name not in given else set())
        remark = f"{sum(fractions[label] for label in own):.2%} of the cell"
        hints = []
        if not has_moduli(table):
            lacking.append(name)
            table = {"placeholder": True, **PLACEHOLDER, **table}
            remark += "; put in its moduli, or void = true alone"
            if name == EVERY and cell.legend.grey and len(cell.labels) > 1:
                ends = cell.labels[0], cell.labels[-1]
                table["E"] = {"table": list(zip(ends, PLACEHOLDER_LAW, strict=True))}
                power_law = {"factor": 18000, "reference": ends[1], "exponent": 2}
                hints = [f"# or: E = {as_toml(power_law)}", f"# void_below = {ends[0]}"]
        lines += [*table_lines(f"phases.{as_toml(name)}", table, remark), *hints]
    lines += table_lines("solve", {**cell.legend.suggested.get("solve", {}), **solve})
    if not solve.get("bounds"):
        lines.append("# bounds = true")
    return "\n".join([*lines, ""]), lacking
