"""Abaqus and CalculiX input decks. meshio's reader lacks most plane elements and all sections."""

import re
from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np

from meshes.files.elements import Elements, labels_from_sets, positions
from meshes.files.text import read_text
from moduli.errors import InputError

_SURFACE = re.compile(r"(?:CPEG|CPE|CPS|CAX|DC2D|M3D|SFM3D|DS|STRI|S)([34689])")
_Card = tuple[str, dict[str, str], list[list[str]]]


def read_abaqus(path: Path) -> Elements:
    """Labels are the element sets that have a section, or else all element sets."""
    nodes: list[list[float]] = []
    elements: dict[int, list[list[int]]] = {}
    sets: dict[str, list[int]] = {}
    spelling: dict[str, str] = {}
    sections, ignored = [], set()
    for keyword, options, rows in _cards(path):
        name = options.get("elset", "")
        spelling.setdefault(name.casefold(), name)
        if keyword == "node":
            nodes += [[float(word) for word in [*row, "0"][:4]] for row in rows]
        elif keyword == "element":
            kind = options["type"].upper()
            if kind.startswith(("C3D", "DC3D", "SC")):
                raise InputError(f"{kind} is a 3D element. Give a 2D section in the x-y plane.")
            if not (surface := _SURFACE.match(kind)):
                if not re.match(r"T[23]D|B[23]|R2D|RB2D|MASS|SPRING|DASHPOT|CONN|DC1D", kind):
                    raise InputError(f"Elements of type {kind} are not supported. Use CPE or CPS.")
                ignored |= {int(row[0]) for row in rows}
                continue
            words = np.array([int(word) for row in rows for word in row])
            table = words.reshape(-1, 1 + int(surface[1])).tolist()
            elements.setdefault(int(surface[1]), []).extend(table)
            if name:
                sets.setdefault(name.casefold(), []).extend(row[0] for row in table)
        elif keyword == "elset":
            members = _members(rows, "generate" in options, sets)
            sets.setdefault(name.casefold(), []).extend(members)
        elif keyword.endswith("section"):
            sections.append(name.casefold())

    if not nodes or not elements:
        raise InputError("The deck has no nodes or no plane elements (such as CPE3 or CPE4).")
    table, blocks = np.array(nodes), [np.array(rows) for rows in elements.values()]
    numbers = np.concatenate([block[:, 0] for block in blocks])
    if len(np.unique(table[:, 0])) < len(table):
        raise InputError("Node numbers repeat, as in a deck of several parts. Merge them into one.")
    # Sets with a section come first, then the user's own, then those that Gmsh names by itself.
    chosen = list(dict.fromkeys(name for name in sections if name in sets))
    own = [n for n in sets if not re.fullmatch(r"surface\d+", n) and set(sets[n]) - ignored]
    chosen = chosen or own or list(sets)
    names: dict[Hashable, str] = {tag: spelling[name] for tag, name in enumerate(chosen, start=1)}
    groups = {
        tag: positions(numbers, np.array(sorted(set(sets[name]) - ignored), dtype=int), "element")
        for tag, name in enumerate(chosen, start=1)
    }
    labels = labels_from_sets(len(numbers), groups, names)
    # The file has no tags, so the names alone are the labels.
    named = np.array(["0", *names.values()])[labels] if labels.any() else labels
    return Elements(table[:, 1:], [positions(table[:, 0], b[:, 1:], "node") for b in blocks], named)


def _members(rows: list[list[str]], generate: bool, sets: dict[str, list[int]]) -> list[int]:
    members: list[int] = []
    for row in rows:
        if generate:
            first, last, step = map(int, [*row, "1"][:3])
            if last - first > 10**8 * step:
                raise InputError(f"The set range {first} to {last} is past any readable mesh.")
            members += range(first, last + 1, step)
        else:
            for word in row:
                members += [int(word)] if word.isdigit() else sets.get(word.casefold(), [])
    return members


def _cards(path: Path) -> Iterator[_Card]:
    """Each keyword with its options and its rows of data."""
    card: _Card = ("", {}, [])
    for line in _lines(path, 0):
        words = [word.strip().strip('"') for word in line.split(",") if word.strip()]
        if line.startswith("*"):
            yield card
            card = (" ".join(words[0][1:].lower().split()), _options(words[1:]), [])
        else:
            card[2].append(words)
    yield card


def _options(words: list[str]) -> dict[str, str]:
    pairs = (word.partition("=") for word in words)
    return {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}


def _lines(path: Path, depth: int) -> Iterator[str]:
    for line in map(str.strip, read_text(path).split("\n")):
        if line.lower().startswith("*include"):
            if depth > 8:
                raise InputError("The deck's *INCLUDE files include each other. Break the loop.")
            yield from _lines(path.parent / _options(line.split(",")[1:])["input"], depth + 1)
        elif line and not line.startswith("**"):
            yield line
