"""The parts of a description. All their text is plain, and no renderer reads it as markup."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from moduli.bracket import Interval, digits_of
from moduli.errors import listing

NOT_CONVERGED = "not converged"
Kind = Literal["finding", "note", "warning", "error"]


@dataclass(frozen=True)
class Entry:
    """A table's entry with smaller text under it, such as a value over its bracket."""

    text: str
    below: str = ""
    is_alarming: bool = False


@dataclass(frozen=True)
class Certified:
    """A table's entry that carries its bracket."""

    value: float
    bracket: Interval
    converged: bool = True

    def __str__(self) -> str:
        digits = digits_of(self.value, self.bracket)
        return digits if self.converged else f"{digits} ({NOT_CONVERGED})"


def entry_of(content: object) -> Entry:
    """How anything in a table is shown. A float gets six digits, and None a blank."""
    if isinstance(content, Entry):
        return content
    if isinstance(content, Certified):
        return Entry(str(content), str(content.bracket), not content.converged)
    if isinstance(content, float):
        return Entry(f"{content:,.0f}" if 1e5 <= abs(content) < 1e9 else f"{content:.6g}")
    return Entry("" if content is None else str(content))


@dataclass(frozen=True)
class Table:
    """`name` is that of its CSV file, if one lies beside the page."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    name: str = ""


@dataclass(frozen=True)
class Figure:
    """`draw` gives a PNG, and is called only where the figure is shown."""

    caption: str
    draw: Callable[[], bytes]
    name: str = ""  # of its file, if one lies beside the page


@dataclass(frozen=True)
class Remark:
    """A paragraph that stands out. `link` is the anchor of a section that says more."""

    text: str
    kind: Kind = "note"
    lead: str = ""  # in place of the kind's own word
    link: str = ""


@dataclass(frozen=True)
class Listing:
    """Text to be copied as it stands, such as a case file."""

    caption: str
    text: str


Block = str | Table | Figure | Remark | Listing


@dataclass(frozen=True)
class Section:
    """Blocks under a title. A string is a paragraph."""

    title: str
    blocks: Sequence[Block]
    anchor: str = ""


def first_figure(sections: Sequence[Section]) -> bytes:
    """The first figure among the sections, as a PNG."""
    blocks = (block for section in sections for block in section.blocks)
    return next(block for block in blocks if isinstance(block, Figure)).draw()


def notes_of(notes: Sequence[str]) -> list[Remark]:
    return [Remark(note) for note in dict.fromkeys(notes)]


def notes_by_case(
    cases: Sequence[str], notes: Sequence[Sequence[str]], kind: Kind = "note"
) -> list[Remark]:
    """Each note once, after the names of the cases that have it."""
    having: dict[str, list[str]] = {}
    for case, own in zip(cases, notes, strict=True):
        for note in own:
            having.setdefault(note, []).append(case)
    remarks = []
    for note, names in having.items():
        which = f"all {len(cases)} cases" if len(names) == len(cases) > 1 else listing(names, 4)
        remarks.append(Remark(note, kind, lead=f"{kind} ({which})"))
    return remarks
