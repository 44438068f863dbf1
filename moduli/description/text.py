"""A table as plain text, laid out by Rich. A number is never cut or wrapped."""

import io
from collections.abc import Sequence
from itertools import zip_longest

from moduli.description.parts import Table, entry_of

_GAP = 2
_NARROWEST_PROSE = 14


def printable(text: object) -> str:
    """The text with control characters spelt out, so that a label cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def table_text(table: Table, width: int) -> str:
    """Words wrap. Columns that still do not fit go on below, beside the first one again."""
    rows = [[_text(content) for content in row] for row in table.rows]
    columns = [list(map(printable, own)) for own in zip_longest(table.header, *rows, fillvalue="")]
    least = [_least_width(column) for column in columns]
    groups = [[0]]
    for at in range(1, len(columns)):
        needed = sum(least[other] + _GAP for other in groups[-1]) + least[at]
        if len(groups[-1]) > 1 and needed > width:
            groups.append([0])
        groups[-1].append(at)
    return "\n\n".join(
        _laid_out([columns[at] for at in group], [least[at] for at in group], width)
        for group in groups
    )


def _text(content: object) -> str:
    entry = entry_of(content)
    return f"{entry.text}\n{entry.below}" if entry.below else entry.text


def _full_width(column: Sequence[str]) -> int:
    from rich.cells import cell_len

    return max(cell_len(line) for text in column for line in text.split("\n")) or 1


def _least_width(column: Sequence[str]) -> int:
    """The width of the column's longest word or bracket."""
    lines = [line for text in column for line in text.split("\n")]
    words = [word for line in lines for word in ([line] if line[:1] == "[" else line.split())]
    return max(_full_width(words or [""]), min(_full_width(column), _NARROWEST_PROSE))


def _laid_out(columns: Sequence[Sequence[str]], least: Sequence[int], width: int) -> str:
    from rich import box, console, table, text  # a model is evaluated without Rich

    rule_alone = box.Box("    \n    \n----\n    \n    \n    \n    \n    \n", ascii=True)
    grid = table.Table(box=rule_alone, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    spare = width - sum(least) - _GAP * (len(columns) - 1)
    for column, narrowest in zip(columns, least, strict=True):
        more = min(_full_width(column) - narrowest, max(spare, 0))
        grid.add_column(text.Text(column[0]), width=narrowest + more)
        spare -= more
    for row in list(zip(*columns, strict=True))[1:]:
        grid.add_row(*map(text.Text, row))
    page = io.StringIO()
    room = width + max(-spare, 0) + 1
    console.Console(file=page, width=room, color_system=None, force_jupyter=False).print(grid)
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())
