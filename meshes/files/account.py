"""The account of a file: each of its parts is applied, noted, harmless, or else named here.

A reader enters every part that it finds, before it looks for those that it knows. So a part that
nobody thought of is left over, and never falls to a default.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from moduli.errors import InputError, listing


@dataclass(frozen=True)
class PartKind:
    """One kind of part of a format, such as its keywords or its header fields.

    Patterns are regular expressions for a whole name, in any letter case.

    Attributes:
        noun: what the format calls one such part.
        harmless: the parts that are known to have no bearing on a cell. They get no word.
        decisive: pairs of a pattern and what such a part changes, such as "the materials' axes".
            The first that matches counts. If the part is left over, the file is refused, unless
            it changes "".
        remedy: what the user can do about such a refusal.
    """

    noun: str
    harmless: str = "(?!)"
    decisive: tuple[tuple[str, str], ...] = ()
    remedy: str = "Export the file without it."

    def is_harmless(self, name: str) -> bool:
        return bool(re.fullmatch(self.harmless, name, re.I | re.S))

    def effect_of(self, name: str) -> str | None:
        """What the part could change, if that forbids passing over it."""
        effects = (what for names, what in self.decisive if re.fullmatch(names, name, re.I | re.S))
        return next(effects, None)


class Account:
    """The parts that one file holds, and which of them a reader has dealt with."""

    def __init__(self) -> None:
        self._found: dict[tuple[PartKind, str], None] = {}  # in the file's order
        self._settled: set[tuple[PartKind, str]] = set()
        self._notes: list[str] = []

    def holds(self, kind: PartKind, names: Iterable[str]) -> None:
        """Enter the parts of a kind that the file has, whether or not the reader knows them."""
        self._found |= dict.fromkeys((kind, name) for name in names)

    def applied(self, kind: PartKind, *names: str) -> None:
        """These parts went into the result, if the file has them."""
        self._settled |= {(kind, name.casefold()) for name in names}

    def noted(self, kind: PartKind, names: Iterable[str], note: str) -> None:
        """These parts were left out or changed, and `note` tells the user how."""
        self.applied(kind, *names)
        self._notes.append(note)

    def include(self, other: "Account") -> None:
        """Take over the account of another file that goes into the same cell."""
        self._found |= other._found
        self._settled |= other._settled
        self._notes += other._notes

    def check(self) -> None:
        """Refuse the file now, before a part that is left over shows as some other fault."""
        self.notes()

    def notes(self) -> list[str]:
        """The reader's notes, then one for each kind of part that is left over.

        Raises InputError if a part that is left over could change the answer.
        """
        left: dict[PartKind, list[str]] = {}
        for kind, name in self._found:
            if (kind, name.casefold()) in self._settled or kind.is_harmless(name):
                continue
            if effect := kind.effect_of(name):
                raise InputError(
                    f"Its {kind.noun} {name!r} could change {effect}, and is not applied. "
                    + kind.remedy
                )
            left.setdefault(kind, []).append(name)
        return [*dict.fromkeys(self._notes), *(_not_used(*each) for each in left.items())]


def _not_used(kind: PartKind, names: list[str]) -> str:
    shown = listing(map(repr, names), 40)
    if len(names) == 1:
        return f"Its {kind.noun} {shown} is not used."
    return f"Its {kind.noun}s {shown} are not used."
