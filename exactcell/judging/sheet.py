"""The answer sheet of `exactcell verify`, as any spreadsheet saves it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from exactcell.output import files
from meshes.files.text import parse_number, read_table
from moduli import Effective, InputError, voigt
from moduli.errors import Array, listing, suggestion
from moduli.results.energies import elastic_tensors
from relations.judge.scoring import all_runs
from relations.judge.suite import IN_3D, Run, checked_resolutions

MAX_BYTES = 2**24
_PLANAR = list(voigt.entries("C", "126", np.eye(3)))
_FULL = list(voigt.entries("C", "123456", np.eye(6)))
_EXPANSION = list(voigt.entries("alpha", "123", np.eye(3)))
COLUMNS = list(dict.fromkeys(_PLANAR + _FULL + _EXPANSION))


def blank_sheet(runs: Sequence[Run]) -> str:
    return files.as_csv(["run", *COLUMNS], [[run.name, *[""] * len(COLUMNS)] for run in runs])


def read_sheet(path: Path) -> tuple[dict[str, Effective], list[int], int]:
    """The answer to each run that has one, and the sheet's resolutions and dimensions."""
    table = read_table(path, MAX_BYTES)
    start = next(
        (i for i, (_, cells) in enumerate(table) if "run" in map(str.casefold, cells)), None
    )
    if start is None:
        raise InputError(
            f"{path} has no header with a column 'run'. Fill in the exported answers.csv."
        )
    header = _header(path, table[start][1])
    rows: dict[str, tuple[str, dict[str, str]]] = {}
    for line, cells in table[start + 1 :]:
        where = f"{path}, line {line}"
        row = {name: cell for name, cell in zip(header, cells, strict=False) if name and cell}
        # A stray separator, or a lost one, would move every later number to another column.
        version = (
            parse_number(row.pop("format_version", ""))
            if "format_version" in header
            else files.FORMAT_VERSION
        )
        if any(cells[len(header) :]) or version != files.FORMAT_VERSION:
            raise InputError(
                f"{where} does not line up with the header, or its format_version is not "
                f"{files.FORMAT_VERSION}. Check its separators and decimal commas."
            )
        name = row.pop("run", "").casefold()
        if not name:
            raise InputError(f"{where} names no run. Keep the exported names.")
        if name in rows:
            raise InputError(f"{where} gives run {name!r} a second time. Remove one.")
        rows[name] = where, row

    if not any(row for _, row in rows.values()):
        raise InputError(f"{path} holds no answers yet. Fill it in, and save it as CSV.")
    sizes = {int(found[1]) for name in rows if (found := re.search(r"-(\d+)(-[ab])?$", name))}
    resolutions = checked_resolutions(sorted(sizes))
    dimensions = 3 if any(name.startswith(IN_3D) for name in rows) else 2
    known = [run.name for run in all_runs(resolutions, dimensions)]
    for name, (where, _) in rows.items():
        if name not in known:
            raise InputError(
                f"{where}: unknown run {name!r}. {suggestion(name, known).split('Choose')[0]}"
            )
    if lost := [name for name in known if name not in rows]:
        raise InputError(
            f"{path} lacks the rows {listing(lost, 4)}. Keep every row; leave unanswered ones "
            "empty."
        )
    answers = {name: _answer(where, row) for name, (where, row) in rows.items() if row}
    return answers, resolutions, dimensions


def _header(path: Path, cells: Sequence[str]) -> list[str]:
    """The columns in our spelling, with "" for the user's own."""
    ours = {name.casefold(): name for name in ("run", *COLUMNS, "format_version")}
    header = [ours.get(cell.casefold(), "") for cell in cells]
    for cell, name in zip(cells, header, strict=True):
        if (
            header.count(name) > 1
            and name
            or not name
            and re.fullmatch(r"(c|alpha)\W*\d+", cell, re.I)
        ):
            raise InputError(
                f"{path}: the column {cell!r} is unknown or given twice. Keep the exported header."
            )
    return header


def _answer(where: str, row: Mapping[str, str]) -> Effective:
    values = {}
    for name, cell in row.items():
        if (value := parse_number(cell)) is None or not np.isfinite(value):
            raise InputError(
                f"{where}: {name} = {cell!r} is no plain number. Write it as 1234.5 or 1.2345e3."
            )
        values[name] = value

    def matrix(names: Sequence[str], size: int) -> Array:
        if lacking := [name for name in names if name not in values]:
            raise InputError(
                f"{where} lacks {listing(lacking)}. Give whole tensors, zeros included."
            )
        upper = np.zeros((size, size))
        upper[np.triu_indices(size)] = [values[name] for name in names]
        return upper + np.triu(upper, 1).T

    is_full = any(name in values and name not in _PLANAR for name in _FULL)
    tensors = elastic_tensors(matrix(_FULL, 6) if is_full else matrix(_PLANAR, 3))
    if any(name in values for name in _EXPANSION):
        tensors["thermal_expansion"] = matrix(_EXPANSION, 3)
    return Effective(tensors)
