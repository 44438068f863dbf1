"""Print text and descriptions. Users' text is never read as markup."""

import os
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from moduli.description.parts import Block, Listing, Remark, Section, Table
from moduli.description.text import printable, table_text


def _width() -> int:
    return shutil.get_terminal_size((120, 24)).columns or 120


def console(errors: bool = False) -> Console:
    return Console(stderr=errors, markup=False, highlight=False, emoji=False, width=_width())


def is_terminal(errors: bool = False) -> bool:
    return (sys.stderr if errors else sys.stdout).isatty()


@contextmanager
def step_bar(shown: bool) -> Iterator[Callable[[str, int, int], None]]:
    """A progress bar that is told a name, how much is done, and of how much.

    A launcher hides the terminal, so without one it prints a line for each tenth.
    """
    screen, last = console(errors=True), ("", 0)
    columns = *Progress.get_default_columns()[:2], MofNCompleteColumn()
    with Progress(*columns, console=screen, disable=not (shown and screen.is_terminal)) as bar:
        task = bar.add_task("", total=None)

        def show(name: str, done: int, whole: int) -> None:
            nonlocal last
            bar.update(task, description=name, completed=done, total=whole)
            tenths = 10 * done // whole
            if shown and tenths and (name, tenths) != last and not screen.is_terminal:
                say(f"{name} [{'##' * tenths:.<20}] {done}/{whole}", errors=True)
            last = name, tenths

        yield show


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


def show(sections: Iterable[Section]) -> None:
    """All but the figures. A table has its caption, so the sections' titles are left out."""
    show_blocks(block for section in sections for block in section.blocks)


def show_blocks(blocks: Iterable[Block]) -> None:
    follows_table = False
    for block in blocks:
        if isinstance(block, Table):
            say(f"\n{block.caption}")
            _write(table_text(block, _width()))
            follows_table = True
        elif isinstance(block, str | Remark | Listing):
            if follows_table:
                say()
            _show_text(block)
            follows_table = False


def _show_text(block: str | Remark | Listing) -> None:
    if isinstance(block, str):
        say(block)
    elif isinstance(block, Listing):
        _write(printable(f"{block.caption}\n{block.text}"))
    elif block.kind == "finding":
        say(f"{block.lead}: {block.text}" if block.lead else block.text)
    else:
        say(f"{block.lead or block.kind}: {block.text}", errors=block.kind != "note")
        # Where the results go to a file, the user looks at the standard error.
        if block.kind == "note" and not is_terminal() and is_terminal(errors=True):
            say(f"warning: {block.text}", errors=True)
