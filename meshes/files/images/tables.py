"""Delimited text: a grid of labels, a list of pixels, or a list of fibres or spheres."""

import re
from pathlib import Path

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.images.centres import dimensions_of, shapes_at_centres
from meshes.files.raster import Places, Raster
from meshes.files.request import KEYWORDS, Request
from meshes.files.text import parse_number, read_table
from meshes.shapes.plane.geometry import Geometry
from moduli.errors import Array, InputError, listing, one_of

MAX_BYTES = 2**28
READINGS = ("grid", "header", "index", "header and index", "digits", "points", "centres")
_COORDINATE = r"X[cm0]?|(c|cent(re|er|roid)|pos(ition)?)X|X(cent(re|er)|coord\w*|pos)"
_COLUMNS = {
    **{axis: _COORDINATE.replace("X", axis) for axis in "xyz"},
    "radius": r"r|rad|radius|radii",
    "diameter": r"d|dia|diam|diameter",
    "label": r"(phase|label|material|mat|grain|value|tag)(id)?",
    "index": r"|id|no|n|index|unnamed0|fib(re|er)(id)?",
}
_LENGTHS = ("x", "y", "z", "radius", "diameter")
_OF_POINTS = PartKind("column")
_OF_FIBRES = PartKind(
    "column",
    decisive=(("(?!remark|comment|note|area|perim).*", "the fibres' shapes or phases"),),
    remedy="Name the columns x, y, r and phase, and remove the others.",
)
_Rows = list[tuple[int, list[str]]]


def read_text_table(path: Path, request: Request) -> Raster | Geometry:
    reading = None if request.table is None else one_of("table", request.table, READINGS)
    rows = read_table(path, MAX_BYTES)
    values = {cell: _value(cell) for cell in {cell for _, cells in rows for cell in cells}}
    names: list[str] = []
    # Titles and column names above the numbers hold none. Totals and remarks are not allowed.
    while rows and all(values[cell] is None for cell in rows[0][1]):
        heading = rows.pop(0)[1]
        names = names if {"x", "y"} <= set(_meanings(names)) else heading  # units may follow names
    if not rows:
        raise InputError("The file holds no grid of numbers.")
    notes = []
    counting = [str(count) for count in range(len(rows[0][1]))]
    if (
        reading is None
        and rows[0][1] in (["", *counting[:-1]], ["", *counting[1:]])
        and rows[1:]
        and rows[1][1][0]
    ):
        reading = "header and index"  # as pandas writes a grid
        notes.append("The first row and column number the others, and are no pixels.")
    if reading in ("header", "header and index") and not names:
        rows = rows[1:]
    if reading in (None, "digits") and _is_packed(rows, reading):
        rows = [(line, list(cells[0])) for line, cells in rows]
        values = {digit: float(digit) for digit in "0123456789"}
        reading = "grid"
        notes.append('Each digit was read as a pixel. table="grid" reads whole numbers instead.')
    unknown = [name for name, meaning in zip(names, _meanings(names), strict=True) if not meaning]
    if reading in (None, "points", "centres"):
        names, rows = _without_text(names, rows, values)
    table = _numbers(path, rows, values)
    if reading in ("index", "header and index"):
        table = table[:, 1:]

    columns, label = _columns(names, table) if reading in (None, "points", "centres") else ({}, "")
    unused = [name for name in unknown if name != label] if columns else []
    if label:
        notes.append(f"Its column {label!r} was taken for the labels.")
    account = Account()
    if reading is None and not columns and not names and _is_list_of_points(table):
        reading = "points"
        notes.append('Its columns were read as x, y and label. table="grid" reads them as pixels.')
    if reading in ("points", "centres") and not columns:
        order = (
            [*"xyz"[: dimensions_of(request)], "radius", "label"]
            if reading == "centres"
            else [*"xyz"[: table.shape[1] - 1], "label"]
        )
        fewest = 3 if reading == "points" else len(order) - 2
        if not fewest <= table.shape[1] <= max(4, len(order)):
            raise InputError(f'table="{reading}" needs the columns {listing(order)}. Name them.')
        columns = dict(zip(order, table.T, strict=False))
    has_radii = bool(columns.keys() & {"radius", "diameter"} or request.radius)
    if columns and reading != "points" and (reading or has_radii or "label" not in columns):
        account.holds(_OF_FIBRES, unused)
        return shapes_at_centres(columns, request, account)
    request.allow("a grid", *KEYWORDS, "table")
    if columns:
        account.holds(_OF_POINTS, unused)
        return _points(columns, notes, account)
    if reading is None:
        table, notes = _without_margins(table, names)
        if (
            2 <= table.shape[1] <= 3
            and (table % 1).any()
            and request.threshold is None
            and not request.levels
        ):
            raise InputError(
                'Its numbers are not whole. If they are centres of fibres, give table="centres"; '
                "if grey values, a threshold."
            )
    return Raster.of(table, notes=tuple(notes))


def _value(cell: str) -> float | None:
    return {"true": 1.0, "false": 0.0}.get(cell.casefold(), parse_number(cell))


def _is_packed(rows: _Rows, reading: str | None) -> bool:
    words = [cells[0] for _, cells in rows]
    digits = all(len(cells) == 1 and re.fullmatch("[0-9]+", cells[0]) for _, cells in rows)
    if reading and not digits:
        raise InputError('table="digits" needs lines of digits alone.')
    if reading or not digits:
        return digits
    is_no_label = any(len(word) > 3 or (len(word) > 1 and word[0] == "0") for word in words)
    is_rectangle = len(words) > 1 and len(words[0]) > 1 and len({*map(len, words)}) == 1
    return is_no_label or is_rectangle


def _numbers(path: Path, rows: _Rows, values: dict[str, float | None]) -> Array:
    margin = min(
        (next(i for i, cell in enumerate(cells) if cell) for _, cells in rows if any(cells)),
        default=0,
    )
    grid = []
    for line, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
        grid.append([values[cell] for cell in cells[margin:]])
        if None in grid[-1]:
            raise InputError(
                f"{path}, line {line}: {cells[margin + grid[-1].index(None)]!r} is no plain "
                "number. A grid holds one label for each pixel, with no row names or remarks."
            )
        if len(grid[-1]) != len(grid[0]):
            raise InputError(
                f"{path}, line {line} has {len(grid[-1])} values, but line {rows[0][0]} has "
                f"{len(grid[0])}. Every row of a grid needs the same number."
            )
    return np.array(grid, dtype=float).reshape(len(grid), -1)


def _meanings(names: list[str]) -> list[str | None]:
    bare = [re.sub(r"[(\[\uff08].*|[\W_]", "", name.casefold()) for name in names]
    return [
        next((key for key, form in _COLUMNS.items() if re.fullmatch(form, name)), None)
        for name in bare
    ]


def _without_text(
    names: list[str], rows: _Rows, values: dict[str, float | None]
) -> tuple[list[str], _Rows]:
    """A list of points or fibres, without the unknown columns that hold text or have gaps."""
    meanings = _meanings(names)
    if not {"x", "y"} <= set(meanings) or any(any(cells[len(names) :]) for _, cells in rows):
        return names, rows
    full = [(line, cells + [""] * (len(names) - len(cells))) for line, cells in rows]
    kept = [
        at
        for at, meaning in enumerate(meanings)
        if meaning or all(values.get(cells[at]) is not None for _, cells in full)
    ]
    return [names[at] for at in kept], [(line, [cells[at] for at in kept]) for line, cells in full]


def _columns(names: list[str], table: Array) -> tuple[dict[str, Array], str]:
    """The columns by their meaning, if the header names x and y.

    With them comes the title of an unknown one that has to be the labels.
    """
    meanings = _meanings(names)
    if not {"x", "y"} <= set(meanings):
        return {}, ""
    while len(meanings) > table.shape[1] and "index" in (meanings[0], meanings[-1]):
        drop = -1 if meanings[-1] == "index" else 0
        del meanings[drop], names[drop]
    label = ""
    if meanings.count(None) == 1 and "label" not in meanings and _is_list_of_points(table):
        label = names[meanings.index(None)]
        meanings[meanings.index(None)] = "label"
    known = [meaning for meaning in meanings if meaning not in (None, "index")]
    if len(set(known)) < len(known) or len(meanings) != table.shape[1]:
        raise InputError(
            f"Cannot tell what the columns {listing(names)} are. Name them x, y and phase for "
            "pixels, or x, y and r for fibres, and remove the others."
        )
    _check_units([name for name, key in zip(names, meanings, strict=True) if key in _LENGTHS])
    pairs = zip(meanings, table.T, strict=True)
    return {str(key): column for key, column in pairs if key in known}, label


def _check_units(titles: list[str]) -> None:
    """Refuse lengths whose titles state different units."""
    stated = [re.search(r"[(\[]\s*(.+?)\s*[)\]]", title.casefold()) for title in titles]
    if len({re.sub("\u03bcm|microns?", "um", unit[1]) for unit in stated if unit}) > 1:
        raise InputError(f"Its columns {listing(titles)} differ in unit. Convert them to one.")


def _is_list_of_points(table: Array) -> bool:
    """Whether all but the last column list each place of a grid once."""
    if table.shape[1] not in (3, 4) or len(table) < 4:
        return False
    counts = [len(np.unique(column)) for column in table.T[:-1]]
    places = np.unique(table[:, :-1], axis=0)
    return min(counts[:2]) > 1 and np.prod(counts) == len(table) == len(places)


def _points(columns: dict[str, Array], notes: list[str], account: Account) -> Raster:
    if "label" not in columns:
        raise InputError("None of its columns holds the points' labels. Name that one phase.")
    places, lines = [], []
    remedy = 'If they are centres of fibres, give table="centres".'
    for axis in (axis for axis in "zyx" if axis in columns):
        levels, place = np.unique(columns[axis], return_inverse=True)
        if axis != "z" or len(levels) > 1:
            places.append(place)
            lines.append(Places(f"{axis} values", levels, 0.02, remedy))
    shape = [int(place.max()) + 1 for place in places]
    if np.prod(shape, dtype=float) != len(places[0]) or len(
        np.unique(np.ravel_multi_index(places, shape))
    ) != len(places[0]):
        raise InputError(
            f"Its points do not fill their {shape} grid once each. List every pixel. {remedy}"
        )
    grid = np.zeros(shape)
    grid[tuple(places)] = columns["label"]
    note = "The list of points was read as a grid, with y upward."
    raster = Raster.of(
        np.flip(grid, -2),
        spacing=tuple(float(line.step) or 1.0 for line in lines),
        notes=(*notes, note),
        places=tuple(lines),
        account=account,
    )
    return raster.starting_at([columns[axis].min() for axis in "xyz" if axis in columns], 0.5)


def _without_margins(table: Array, names: list[str]) -> tuple[Array, list[str]]:
    """Drop a first row or column that counts the others, where it cannot well be labels."""
    notes = []
    for axis, kind, key in ((0, "row", "header"), (1, "column", "index")):
        if table.shape[axis] < 2 or axis == 0 and names:
            continue
        first, rest = table.take(0, axis), np.delete(table, 0, axis)
        has_blank_title = bool(names) and not names[0]
        counts_upward = first[0] in (0, 1) and (np.diff(first) == 1).all()
        if not counts_upward or (len(first) < 3 and not has_blank_title):
            continue
        if has_blank_title or (len(np.unique(rest)) < len(first) and first[-1] not in rest):
            table = rest
            notes.append(
                f'The first {kind} counts the others, and was left out. table="grid" keeps it.'
            )
        else:
            notes.append(
                f'The first {kind} counts upward, but was kept as pixels. table="{key}" '
                "leaves it out."
            )
    return table, notes
