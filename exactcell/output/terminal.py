"""Print text and tables. Users' text is never read as markup, and a number is never cut."""

import os
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from itertools import zip_longest

from rich.cells import cell_len
from rich.console import Console

_GAP = "  "


def _width() -> int:
    return shutil.get_terminal_size((120, 24)).columns or 120


def console(errors: bool = False) -> Console:
    return Console(stderr=errors, markup=False, highlight=False, emoji=False, width=_width())


def is_terminal(errors: bool = False) -> bool:
    return (sys.stderr if errors else sys.stdout).isatty()


def printable(text: object) -> str:
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def _wrapped(text: str, width: int) -> list[str]:
    """Lines that break at spaces alone."""
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    return [part for line in text.split("\n") for part in wrapper.wrap(line) or [""]]


def _write(text: str, errors: bool = False) -> None:
    stream = sys.stderr if errors else sys.stdout
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # the reader has seen enough, but the work goes on
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(text: object = "", errors: bool = False) -> None:
    text = printable(text)
    _write("\n".join(_wrapped(text, _width())) if is_terminal(errors) else text, errors)


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Words wrap. Columns that still do not fit go on below, beside the first one again."""
    columns = [[*map(printable, column)] for column in zip_longest(header, *rows, fillvalue="")]

    def widest(column: list[str], separator: str | None) -> int:
        pieces = (
            piece
            for cell in column
            for piece in ([cell] if cell[:1] == "[" else cell.split(separator))
        )
        return max(map(cell_len, pieces), default=1) or 1

    most = [widest(column, "\n") for column in columns]
    least = [
        max(widest(column, None), min(full, 14)) for column, full in zip(columns, most, strict=True)
    ]
    blocks = [[0]]
    for index in range(1, len(columns)):
        if (
            len(blocks[-1]) > 1
            and sum(least[i] + len(_GAP) for i in blocks[-1]) + least[index] > _width()
        ):
            blocks.append([0])
        blocks[-1].append(index)
    say(f"\n{title}")
    for block in blocks:
        widths = [least[i] for i in block]
        for place, i in enumerate(block):
            spare = _width() - sum(widths) - len(_GAP) * (len(block) - 1)
            widths[place] = min(most[i], widths[place] + max(spare, 0))
        lines = [_row(cells, widths) for cells in zip(*(columns[i] for i in block), strict=True)]
        rule = "-" * min(sum(widths) + len(_GAP) * (len(block) - 1), _width())
        _write("\n" * (block is not blocks[0]) + "\n".join([lines[0], rule, *lines[1:]]))


def _row(cells: Sequence[str], widths: Sequence[int]) -> str:
    wrapped = [_wrapped(cell, width) for cell, width in zip(cells, widths, strict=True)]
    return "\n".join(
        _GAP.join(
            text + " " * (width - cell_len(text)) for text, width in zip(line, widths, strict=True)
        ).rstrip()
        for line in zip_longest(*wrapped, fillvalue="")
    )
