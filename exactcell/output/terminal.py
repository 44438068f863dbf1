"""Print text and tables. Users' text is never read as markup or as control codes."""

import shutil
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table


def console(errors: bool = False) -> Console:
    width = shutil.get_terminal_size((120, 24)).columns
    return Console(stderr=errors, markup=False, highlight=False, emoji=False, width=width or 120)


def printable(text: object) -> str:
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def say(text: object = "", errors: bool = False) -> None:
    console(errors).print(printable(text), soft_wrap=True)


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(printable(name), overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    say(f"\n{title}")
    console().print(table)
