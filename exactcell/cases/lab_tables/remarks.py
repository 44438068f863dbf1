"""The units that a file states in its text, as in "All moduli in GPa"."""

import re
from functools import lru_cache

from exactcell.cases.lab_tables.layout import Line
from exactcell.units import Unit, power_of_ten_in, unit_from
from meshes.files.text import parse_number

_MOST_LINES = 1000
_WORD = re.compile(r"[(\[]|(?:deg(?:rees?)?\s+)?[^\s,;:=|\"#()\[\]]+")
# Pint takes many plain words for units, such as "at" and "a". Others count only after a cue.
_PLAINLY_A_UNIT = re.compile(
    r".*[/°℃℉].*|deg.+|[kmg]?pa|[pkm]si|k?hz|kelvin|celsius|fahrenheit|minutes|hours", re.I
)
_CUES = ("in", "unit", "units", "(", "[")


@lru_cache(64)
def units_in(lines: tuple[Line, ...]) -> list[tuple[int, Unit]]:
    """Each with its line's number. One that belongs to a value, as in "at 25 °C", is left out."""
    found = []
    for number, line in lines[:_MOST_LINES]:
        words = ["", "", *(word.rstrip(".") for word in _WORD.findall(line[:1000]))]
        for earlier, before, word in zip(words, words[1:], words[2:], strict=False):
            is_cued = before.casefold() in _CUES and word.casefold() not in ("a", "at")
            if not (is_cued or _PLAINLY_A_UNIT.fullmatch(word)):
                continue
            is_value = parse_number(before) is not None and earlier.casefold() not in _CUES
            if is_value:
                continue
            unit = unit_from(f"{before} {word}" if power_of_ten_in(before) else word)
            if unit is not None:
                found.append((number, unit))
    return found
