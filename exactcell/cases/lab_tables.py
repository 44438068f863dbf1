"""A phase's tables against temperature or frequency: in a case file, or in a CSV beside it."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from exactcell.cases.keys import Table, check_keys, folded_keys
from meshes.files.text import find_file, parse_number, read_table
from moduli import InputError
from moduli.errors import listing, number

# A column's title, without its unit, and the key that it stands for.
_TITLES = {
    "t|temp|temperature": "temperature",
    "e|youngs?modulus|young|elasticmodulus": "e",
    "nu|ν|poissons?(ratio)?": "nu",
    "alpha|α|cte|(thermal)?expansion(coefficient)?": "alpha",
    "k|(thermal)?conductivity": "conductivity",
    "omega|ω|angularfrequency": "omega",
    "f|freq|frequency": "frequency",
    "([eg]['′]|storage(modulus)?)([eg]['′])?": "storage",
    "([eg](''|\"|″|′′)|loss(modulus)?)([eg](''|\"|″))?": "loss",
}
_CONSTANT = re.compile(r"(e|g|nu)(\d\d?|axial|transverse)|c(11|12|44)")
# Units that cannot be the same as those of the other phases without a factor.
_SCALED = re.compile(r"ppm|[µμu]m|[µμ]ε|e-6|10\^?-6|10⁻⁶|%|micro", re.I)


def is_against_temperature(value: object) -> bool:
    return isinstance(value, Mapping) and "temperature" in map(str.casefold, map(str, value))


def by_temperature(where: str, given: Table) -> dict[float, Any]:
    """The value at each temperature, from {temperature = [...], values = [...]}."""
    spec = folded_keys(dict(given), where)
    check_keys(where, spec, ("temperature", "values"))
    rows, values = spec["temperature"], spec.get("values")
    if not (isinstance(rows, list) and isinstance(values, list) and len(rows) == len(values)):
        raise InputError(f"{where} needs lists of one length: temperature = [...], values = [...].")
    if len({number(f"A temperature of {where}", row) for row in rows}) < len(rows):
        raise InputError(f"{where} has one temperature twice. Keep one of those rows.")
    return dict(zip(rows, values, strict=True))


def with_files(where: str, given: Table, folder: Path) -> Table:
    """The phase's table, with the columns of its `file` as constants.

    `scale = {alpha = 1e-6}` multiplies columns. Units in the titles are not converted otherwise.
    """
    if "file" not in given:
        return given
    spec = dict(given)
    path = find_file(folder, str(given["file"]))
    del spec["file"]
    factors = folded_keys(spec.pop("scale", {}), f"scale in {where}")
    columns, titles = _columns(path)
    check_keys(f"scale in {where}", factors, columns)
    for key, title in titles.items():
        if key not in factors and _SCALED.search(title):
            raise InputError(
                f"The column {title!r} of {path.name} seems to be in scaled units. Give its factor "
                f"in {where}, such as scale = {{{key} = 1e-6}}."
            )
        factor = number(f"The scale of {key}", factors.get(key, 1))
        columns[key] = [x if x is None else factor * x for x in columns[key]]
    if twice := sorted(spec.keys() & columns.keys()):
        raise InputError(f"{where} gives {listing(twice)}, and so does {path.name}. Keep one.")
    if {"storage", "loss"} <= columns.keys():
        return spec | _master_curve(path, columns, titles, spec)
    temperatures = columns.pop("temperature", None)
    if temperatures is None or None in temperatures or not columns:
        raise InputError(
            f"{path.name} needs a full column of temperature and some of constants, or columns of "
            f"frequency, storage and loss. It has {listing(titles.values()) or 'none of those'}."
        )
    for key, values in columns.items():
        pairs = [pair for pair in zip(temperatures, values, strict=True) if pair[1] is not None]
        spec[key] = {"temperature": [t for t, _ in pairs], "values": [x for _, x in pairs]}
    return spec


def _master_curve(path: Path, columns: Table, titles: Table, spec: Table) -> dict[str, Any]:
    if len(set(columns.get("temperature", ()))) > 1:
        raise InputError(f"{path.name} has several temperatures. Shift it to one master curve.")
    key = "omega" if "omega" in columns else "frequency"
    unit = titles.get(key, "").casefold()
    if key not in columns or key == "frequency" and not re.search("hz|rad", unit):
        raise InputError(f'{path.name} needs a column "frequency (Hz)" or "omega (rad/s)".')
    factor = 2 * math.pi * (1e3 if "khz" in unit else 1) if "hz" in unit else 1
    rows = zip(columns[key], columns["storage"], columns["loss"], strict=True)
    whole = [row for row in rows if None not in row]
    stated = re.search(r"\b([EG])\s*['′]", titles["storage"], re.I)
    return {
        "omega": [factor * row[0] for row in whole],
        "storage": [row[1] for row in whole],
        "loss": [row[2] for row in whole],
        "modulus": spec.get("modulus", stated[1].upper() if stated else "E"),
    }


def _key(title: str) -> str | None:
    bare = re.sub(r"[(\[].*|\s*/.*|\sin\s.*", "", title.casefold())
    bare = re.sub(r"['’]s\b", "s", bare)
    bare = re.sub(r"[\s_-]", "", re.sub(r"[\s_,]+(°?[ck]|[kmg]?pa|k?hz)$", "", bare.strip()))
    if _CONSTANT.fullmatch(bare):
        return re.sub("(axial|transverse)", r"_\1", bare)
    return next((key for pattern, key in _TITLES.items() if re.fullmatch(pattern, bare)), None)


def _columns(path: Path) -> tuple[dict[str, list[Any]], dict[str, str]]:
    """The numbers of the columns that are known, with None for a blank, and their titles."""
    rows = read_table(path, 2**26)
    start = next(
        (at for at, (_, cells) in enumerate(rows) if sum(map(bool, map(_key, cells))) > 1), None
    )
    if start is None:
        raise InputError(f'{path.name} has no row of titles such as "temperature, E, nu". Add one.')
    titles, body = list(rows[start][1]), rows[start + 1 :]
    if body and not any(parse_number(cell) is not None for cell in body[0][1]):  # a row of units
        units, body = body[0][1], body[1:]
        titles = [f"{a} ({b})" for a, b in zip(titles, units + [""] * len(titles), strict=False)]
    places = {key: at for at, key in enumerate(map(_key, titles)) if key}
    if len(places) < sum(map(bool, map(_key, titles))):
        raise InputError(f"{path.name} has two columns of one constant. Keep one.")
    columns: dict[str, list[Any]] = {key: [] for key in places}
    for line, cells in body:
        if any(cells[len(titles) :]) or len(cells) <= max(places.values()):
            raise InputError(f"{path}, line {line}, does not line up with the titles. Mend it.")
        for key, at in places.items():
            value = parse_number(cells[at]) if cells[at] else None
            if cells[at] and (value is None or not math.isfinite(value)):
                raise InputError(f"{path}, line {line}: {cells[at]!r} is no plain number. Mend it.")
            columns[key].append(value)
    return columns, {key: titles[at] for key, at in places.items()}
