"""A deck as a sequence of keywords, each with its parameters and its lines of data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from meshes.files.text import MAX_FILE_BYTES, find_file, read_text
from moduli.errors import Array, InputError

_COMMENT = re.compile(r"\n[ \t]*\*\*.*")
_INCLUDE = re.compile(r"\n[ \t]*\*[ \t]*include[ \t]*,(\s*[^\n]*)", re.I)
_KEYWORD = re.compile(r"\n[ \t]*\*")
# After a comma at the end of a line, parameters go on. Some writers leave one before the data.
_GOES_ON = re.compile(
    r"[ \t]*(?:[A-Za-z][\w ]*=|(?:generate|internal|unsorted)[ \t]*(?:,|\n|$))", re.I
)
_WORD = re.compile(r'(?:"[^"]*"|[^,])+')
_LEAST_COST = 2**16  # bytes charged for a file, so that countless small includes meet the limit


@dataclass(frozen=True)
class Card:
    """`keyword` and the keys of `options` are in lower case, with no spaces."""

    keyword: str
    spelling: str
    options: dict[str, str]
    text: str

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise InputError(f"{self.spelling} lacks {name.upper()}=. Add it.")
        return self.options[name]

    def lines(self) -> list[list[str]]:
        """The words of each line that has any."""
        found = (replace(self, text=line).words() for line in self.text.split("\n"))
        return [words for words in found if words]

    def words(self) -> list[str]:
        if '"' in self.text:
            found = [word for line in self.text.split("\n") for word in _WORD.findall(line)]
            return [word.strip().strip('"') for word in found if word.strip()]
        return [word for word in map(str.strip, self.text.replace("\n", ",").split(",")) if word]

    def rows(self) -> list[list[float]]:
        """The numbers of each line. A blank field is zero."""
        lines = (line.rstrip(", \t") for line in self.text.split("\n"))
        return [[self._number(word) for word in line.split(",")] for line in lines if line]

    def table(self, columns: int) -> Array:
        """The first numbers of each line, filled up with zeros."""
        lines = self.text.strip().split("\n")
        try:
            table = (
                np.loadtxt(lines, delimiter=",", ndmin=2, comments=None)
                if lines[0]
                else np.zeros((0, 0))
            )
        except ValueError:  # lines of unequal length, blank fields, or D exponents
            table = np.array([(row + [0.0] * columns)[:columns] for row in self.rows()])
        return (
            np.pad(table, ((0, 0), (0, columns)))[:, :columns]
            if table.size
            else np.zeros((0, columns))
        )

    def integers(self) -> Array:
        try:
            return np.array(self.text.replace(",", " ").split(), dtype=np.int64)
        except (ValueError, OverflowError) as error:
            raise self._no_number(str(error).rpartition(": ")[2]) from None

    def _number(self, word: str) -> float:
        try:
            return float(word.strip().lower().replace("d", "e") or 0)
        except ValueError:
            raise self._no_number(repr(word.strip())) from None

    def _no_number(self, word: str) -> InputError:
        fix = "*PARAMETER is not supported: write the value." if "<" in word else "Mend that line."
        return InputError(
            f"Under {self.spelling}, {word} is not the number that belongs there. {fix}"
        )


def _options(words: list[str]) -> dict[str, str]:
    pairs = (word.partition("=") for word in words if word.strip())
    return {"".join(key.lower().split()): value.strip().strip('"') for key, _, value in pairs}


class Cards:
    """The cards of a deck and of the files that it includes."""

    def __init__(self, path: Path) -> None:
        self.path, self.spent = path, 0

    def __iter__(self) -> Iterator[Card]:
        for chunk in _KEYWORD.split(self._text((self.path,)))[1:]:
            line, _, text = chunk.partition("\n")
            while line.rstrip().endswith(",") and _GOES_ON.match(text):
                more, _, text = text.partition("\n")
                line += more
            name, *words = _WORD.findall(line) or [""]
            options = _options(words)
            keyword = "".join(name.lower().split())
            if keyword in ("node", "element", "elset", "distribution") and "input" in options:
                text = self._included(options.pop("input"), (self.path,)) + "\n" + text
            yield Card(keyword, "*" + " ".join(name.upper().split()), options, text)

    def _included(self, name: str, chain: tuple[Path, ...]) -> str:
        """Abaqus looks from the deck's folder, and some writers mean that of the including file."""
        path = find_file(self.path.parent, name)
        path = path if path.exists() else find_file(chain[-1].parent, name)
        if path.resolve() in [earlier.resolve() for earlier in chain] or len(chain) > 32:
            raise InputError(f"The deck's *INCLUDE of {name} includes itself. Break the loop.")
        return "" if path.is_file() and not path.stat().st_size else self._text((*chain, path))

    def _text(self, chain: tuple[Path, ...]) -> str:
        text = read_text(chain[-1])
        self.spent += max(len(text), _LEAST_COST)
        if self.spent > MAX_FILE_BYTES:
            raise InputError(f"With its includes, the deck is past {MAX_FILE_BYTES:,} bytes.")

        def expanded(line: re.Match[str]) -> str:
            name = Card("include", "*INCLUDE", _options(_WORD.findall(line[1])), "").option("input")
            return self._included(name, chain)

        return _INCLUDE.sub(expanded, _COMMENT.sub("", "\n" + text))
