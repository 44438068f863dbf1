"""Find the tables in an export: their titles, their row of units, and their rows of numbers.

Each table brings its own separator, so that a preamble may hold anything.
"""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from exactcell.cases.lab_tables.titles import Title, is_unit, title_from, unit_in
from meshes.files.text import is_comment, parse_number, read_text
from moduli.errors import Array, InputError, listing

MAX_BYTES = 2**26
_MOST_COMMENTS = 100  # lines between the titles and the numbers
_LONGEST_PREAMBLE = 1000  # lines, in which a refusal looks for the titles
_SPACES = " "
_SEPARATORS = (";", "\t", "|", ",", _SPACES)
_BLANK = re.compile(r"[-–—*]*|n/?a|nan", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # a decimal mark, or one between thousands

# New titles: one for each column, or pairs of a title in the file and its replacement.
Renaming = tuple[str, ...] | tuple[tuple[str, str], ...]
Line = tuple[int, str]


class NoTable(InputError):
    """No row of known titles stands above rows of numbers."""


@dataclass
class Block:
    """One row of titles, and the line number and the cells of each row under it.

    `caption` is the line of text just above the titles.
    """

    titles: list[Title]
    separator: str
    rows: list[tuple[int, list[str]]] = field(default_factory=list)
    caption: str = ""

    @property
    def known(self) -> list[int]:
        return [at for at, title in enumerate(self.titles) if title.quantity]

    def is_data(self, cells: Sequence[str]) -> bool:
        """Whether a row is meant as numbers, even if one of them is mistyped."""
        filled = [cells[at] for at in self.known if at < len(cells) and cells[at]]
        is_remark = len(cells) < len(self.titles) and cells[0] and not _is_number(cells[0])
        return bool(filled) and not is_remark and 2 * sum(map(_is_number, filled)) >= len(filled)


def blocks_in(path: Path, renaming: Renaming) -> tuple[list[Block], list[Line], list[str]]:
    """The file's tables, its other lines of text, and notes on what was passed over."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), start=1)
        if line.strip(' \t,;|"') and not re.fullmatch(r'(?i)"?sep=.?"?\s*|[-=+|:\s]+', line)
    ]
    blocks: list[Block] = []
    after: list[int] = []  # lines of text since the last row of numbers
    remarks: list[Line] = []
    at = 0
    while at < len(lines):
        number, line = lines[at]
        cells = _cells(line, blocks[-1].separator) if blocks else []
        if blocks and not is_comment(line) and blocks[-1].is_data(cells):
            if after:
                raise InputError(f"{path}, line {after[0]}, is no row of numbers. Mend it.")
            blocks[-1].rows.append((number, cells))
        elif found := _block_at(lines, at, renaming, is_first=not blocks):
            blocks.append(found[0])
            if remarks and remarks[-1] == lines[at - 1]:
                blocks[-1].caption = remarks[-1][1].strip(' \t\r,;|"#')
            remarks += [own for own in lines[at + 1 : found[1]] if is_comment(own[1])]
            after, at = [], found[1] - 1
        else:
            remarks.append(lines[at])
            if blocks and not is_comment(line):
                after.append(number)
        at += 1
    if not blocks:
        raise _no_table(path, lines)
    notes = [note for block in blocks for note in _lined_up(path, block)]
    if after:
        notes.append(f"Its text in line {listing(after, 4)}, below the numbers, is not used.")
    return blocks, remarks, notes


def _no_table(path: Path, lines: Sequence[Line]) -> NoTable:
    """Why no table was found, by the lines above the first row of numbers."""
    remedy = 'name the columns in the phase, as in columns = ["omega", "storage", "loss"].'
    heads: list[tuple[int, list[str]]] = []
    for at, (_, line) in enumerate(lines[:_LONGEST_PREAMBLE]):
        mark = next((own for own in _SEPARATORS if _is_row_of_numbers(_cells(line, own))), None)
        if mark is not None:
            above = lines[max(at - 3, 0) : at]
            heads = [(number, own) for number, text in above for own in _title_cells(text, mark)]
            heads = [head for head in heads if len(head[1]) == len(_cells(line, mark))]
            break
    if not heads:
        return NoTable(
            f'{path.name} has no row of titles such as "temperature, E, nu" above its numbers. Add '
            f"one, or {remedy}"
        )
    number, names = max(heads, key=lambda head: sum(map(_is_known, head[1])))
    unknown = [repr(name) for name in names if name and not _is_known(name)]
    if unknown and sum(map(_is_known, names)) < 2:
        return NoTable(
            f"{path.name} needs two titles that are known, and line {number} has {listing(unknown)}"
            ". Creep, Prony terms, logarithms and phase angles are not read. If these are other "
            f"names for what a phase takes, {remedy}"
        )
    return NoTable(
        f"{path.name} has titles in line {number}, but its numbers do not follow them. Keep at "
        "most one row between, with each column's whole unit, and use one separator throughout."
    )


def _is_number(cell: str) -> bool:
    return parse_number(cell) is not None or bool(_GROUPED.fullmatch(cell))


def _cells(line: str, separator: str) -> list[str]:
    if separator == _SPACES or separator == "\t" and "\t" not in line:
        return [word.strip('"') for word in line.split()]
    cells = line.split(separator)
    # A quote that opens a cell shields it. Any other is the second prime of G".
    if any(cell.lstrip().startswith('"') for cell in cells):
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [line]
    return [cell.strip() for cell in cells]


def _title_cells(line: str, separator: str) -> Iterator[list[str]]:
    """The ways to part a row of titles. Between spaces, a title may have spaces of its own."""
    line = re.sub(r"^\s*#+ ?", "", line)
    if separator != _SPACES:
        yield _cells(line, separator)
    else:
        yield re.split(r"\s{2,}", line.strip())
        found = re.findall(r'"([^"]+)"(?!\S)|((?:[^\s(\[]|\s*\([^)]*\)|\s*\[[^\]]*\])+)', line)
        yield [(quoted or plain).strip() for quoted, plain in found]


def _block_at(
    lines: Sequence[Line], at: int, renaming: Renaming, is_first: bool
) -> tuple[Block, int] | None:
    """The table whose head starts at that line, if one does, and where its numbers start."""
    is_by_place = bool(renaming) and isinstance(renaming[0], str)
    for separator in _SEPARATORS:
        if separator != _SPACES and separator not in lines[at][1]:
            continue
        for names in _title_cells(lines[at][1], separator):
            if is_by_place and _is_row_of_numbers(names):
                if is_first and not is_comment(lines[at][1]):
                    return _untitled(names, separator, renaming), at
                continue
            if len(names) < 2 or not renaming and sum(map(_is_known, names)) < 2:
                continue
            for units, start in _units_and_starts(lines, at, separator, len(names)):
                first = _cells(lines[start][1], separator)
                if block := _block_of(names, units, first, separator, renaming):
                    return block, start
    return None


def _units_and_starts(
    lines: Sequence[Line], at: int, separator: str, count: int
) -> Iterator[tuple[list[str], int]]:
    """What may follow so many titles at that line: their units, and the first row of numbers."""
    below = range(at + 1, min(at + _MOST_COMMENTS, len(lines)))
    rows = [place for place in below if not is_comment(lines[place][1])][:2]
    if not rows:
        return
    comments = (own for _, line in lines[at + 1 : rows[0]] for own in _title_cells(line, separator))
    units = (own for own in comments if len(own) == count and any(map(is_unit, own)))
    yield next(units, [""] * count), rows[0]
    for own in _title_cells(lines[rows[0]][1], separator) if rows[1:] else ():
        has_numbers = any((parse_number(cell) or 0) > 1 for cell in own)  # a unit may be 1, or 1e-6
        if not has_numbers and (separator != _SPACES or len(own) == count):
            yield (own + [""] * count)[:count], rows[1]


def _is_known(name: str) -> bool:
    return bool(title_from(name).quantity)


def _is_row_of_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and 2 * sum(map(_is_number, filled)) > len(filled)


def _untitled(cells: Sequence[str], separator: str, renaming: Renaming) -> Block:
    if any(cells[len(renaming) :]) or len(cells) < len(renaming):
        raise InputError(
            f"columns names {len(renaming)}, and the first row of numbers has {len(cells)}. Give "
            'each column a title, or "" to leave it out.'
        )
    return Block([title_from(str(name)) for name in renaming], separator)


def _block_of(
    names: list[str], units: list[str], first: list[str], separator: str, renaming: Renaming
) -> Block | None:
    """The table, if those are titles and the `first` row has numbers under them."""
    if names[0].endswith(":") and not units[0] and len(first) == len(names) - 1:
        names, units = names[1:], units[1:]  # the table's own label, with no column under it
    if separator == _SPACES and len(first) != len(names):
        return None
    titles = _renamed(names, units, renaming)
    block = Block(titles, separator)
    is_head = len(block.known) > 1 and not any(map(_is_number, names))
    return block if is_head and block.is_data(first) else None


def _renamed(names: list[str], units: list[str], renaming: Renaming) -> list[Title]:
    """A new title keeps the file's unit, unless it has its own."""
    if renaming and isinstance(renaming[0], str):
        if any(names[len(renaming) :]) or len(names) < len(renaming):
            return []
        new = dict(enumerate(map(str, renaming)))
    else:
        pairs = {pair[0].strip().casefold(): pair[1] for pair in renaming}
        spellings = [
            (name.casefold(), re.sub(r"\s*[(\[].*", "", name.casefold())) for name in names
        ]
        new = {at: pairs[x] for at, both in enumerate(spellings) for x in both[::-1] if x in pairs}
    titles = []
    for at, (name, unit) in enumerate(zip(names, units, strict=True)):
        own = title_from(name, unit)
        if at in new:
            given = title_from(new[at])
            kept = own.unit.name if own.unit else own.unknown_unit or unit or unit_in(name)
            own = given if given.unit or not given.quantity else title_from(new[at], kept)
        titles.append(own)
    return titles


def _lined_up(path: Path, block: Block) -> list[str]:
    """Refuse rows whose cells may lie under the wrong titles, and fill up those that end early."""
    titles = block.titles
    count = max(at for at, title in enumerate(titles) if title.text) + 1
    longest = max(len(cells) for _, cells in block.rows)
    present = {title.quantity for title in titles[:longest]} | {"", "tan delta"}
    # If no row is whole, the columns with no number could be any.
    is_sound = longest >= count or (
        titles[0].quantity and all(title.quantity in present for title in titles)
    )
    for number, cells in block.rows:
        is_short = any(longest > at >= len(cells) for at in block.known)
        is_short = is_short or block.separator == _SPACES and len(cells) < longest
        if any(cells[len(titles) :]) or is_short or not is_sound:
            raise InputError(
                f"{path}, line {number}, has {len(cells)} entries under {count} titles. Give each "
                "column one title, and each row an entry or a blank for it."
            )
    if longest >= count:
        return []
    empty = listing(repr(title.text) for title in titles[longest:count])
    del titles[longest:]
    return [f"Its rows end before the titles {empty}, which were taken to have no column."]


def numbers_in(path: Path, block: Block, wanted: Sequence[int]) -> tuple[list[Array], list[str]]:
    """Those columns, with NaN for a blank, and a note if a mark was taken to part thousands."""
    every = [cell for _, cells in block.rows for cell in cells if _is_number(cell)]
    decimals = {
        marks[-1]
        for cell in every
        if not _GROUPED.fullmatch(cell) and (marks := re.findall("[.,]", cell))
        if marks.count(marks[-1]) == 1
    }
    columns: list[Array] = []
    notes: list[str] = []
    for at in wanted:
        cells = [(number, row[at]) for number, row in block.rows]
        is_whole = any(re.fullmatch(r"[+-]?\d+", cell) for _, cell in cells)
        values = []
        for number, cell in cells:
            value = math.nan if _BLANK.fullmatch(cell) else parse_number(cell)
            if grouped := _GROUPED.fullmatch(cell):
                value = _grouped_value(cell, grouped[1], decimals, block.separator, is_whole)
                if value is None:
                    raise InputError(
                        f"{path}, line {number}: the mark in {cell!r} may be a decimal one, or "
                        "part thousands. Save the numbers without marks between thousands, or "
                        "with another count of decimals."
                    )
                if abs(value) >= 1000 and not notes:
                    notes.append(f"Numbers such as {cell!r} were read as {value:g}.")
            if value is None or math.isinf(value):
                raise InputError(f"{path}, line {number}: {cell!r} is no plain number. Mend it.")
            values.append(value)
        columns.append(np.array(values))
    return columns, notes


def _grouped_value(
    cell: str, mark: str, decimals: set[str], separator: str, has_whole_numbers: bool
) -> float | None:
    """A number such as 3.400, by the decimal mark of the other numbers. None if in doubt."""
    if not decimals and mark == "." and not (separator == ";" and has_whole_numbers):
        decimals = {"."}
    if len(decimals) != 1:
        return None
    return float(cell.replace(mark, "." if mark in decimals else ""))
