"""Refuse a file that holds several materials, whose rows would be interleaved into one."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from exactcell.cases.lab_tables.layout import Block
from meshes.files.text import parse_number
from moduli.errors import Array, InputError, listing

_OF_A_MATERIAL = re.compile(r"(material|grade|alloy|werkstoff)( ?(name|id|no\.?))?", re.I)
# Sweeps of one curve may well come from several specimens.
_OF_A_SPECIMEN = re.compile(r"(sample|specimen|batch|phase)( ?(name|id|no\.?))?", re.I)
_REMEDY = "Give each material a file of its own."


def check_one_material(
    path: Path,
    blocks: Sequence[Block],
    temperatures: Array | None,
    is_harmless: Callable[[str], bool],
) -> None:
    """`temperatures` are those of all rows of a table of constants, and None for a curve."""
    for title, entries in _unused_columns(blocks).items():
        names = list(dict.fromkeys(entries))
        is_telling = bool(_OF_A_MATERIAL.fullmatch(title))
        if temperatures is not None and not is_harmless(title):
            is_text = not any(parse_number(name) is not None or name[0].isdigit() for name in names)
            is_grouping = _OF_A_SPECIMEN.fullmatch(title) and len(names) < len(entries)
            is_telling = is_telling or is_text or bool(is_grouping)
        if is_telling and len(names) > 1:
            raise InputError(
                f"The column {title!r} of {path.name} parts its rows into "
                f"{listing(map(repr, names), 4)}. {_REMEDY} If they are one, leave the column out "
                f'with columns = {{"{title}" = ""}}.'
            )
    if temperatures is None or len(blocks) == 1:
        return
    captions = list(dict.fromkeys(repr(block.caption) for block in blocks if block.caption))
    parts = np.split(temperatures, np.cumsum([len(block.rows) for block in blocks])[:-1])
    spans = sorted((part.min(), part.max()) for part in parts)
    if len(captions) > 1:
        sign = f"under {listing(captions, 4)}"
    elif any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
        sign = "whose temperatures overlap"
    else:
        return
    raise InputError(
        f"{path.name} has {len(blocks)} tables of constants, {sign}. {_REMEDY} If they are one, "
        "put all rows under one row of titles."
    )


def _unused_columns(blocks: Sequence[Block]) -> dict[str, list[str]]:
    """The entries that are not blank, by their title."""
    found: dict[str, list[str]] = {}
    for block in blocks:
        for at, title in enumerate(block.titles):
            if not title.quantity:
                entries = (cells[at] for _, cells in block.rows if at < len(cells))
                found.setdefault(title.text, []).extend(x for x in entries if x.strip("-–—"))
    return found
