"""Nastran bulk data, in small, large and free fields. meshio skips the cards it does not know."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from meshes.files.elements import Elements, lines_left_out, positions
from meshes.files.request import Request
from meshes.files.text import read_text
from moduli.errors import InputError
from moduli.legend import Legend

_SURFACES = {
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), 3),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CPLSTN4", "CPLSTS4"), 4),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6"), 6),
    **dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8"), 8),
    "CQUAD9": 9,
}
_LINES = re.compile(r"C(BAR|BEAM|ROD|ONROD|BUSH|ELAS\d|ONM\d|MASS\d)|PLOTEL|RB(E\d|AR)|MPC")
_VOLUMES = {
    "CTETRA": (4, 10),
    "CHEXA": (8, 20),
    "CPENTA": (6, 15),
    "CPYRAM": (5, 13),
    "CPYRA": (5, 13),
}
# Properties, materials, loads and settings. A coordinate system matters only where it is used.
_HARMLESS = re.compile(
    r"P[A-Z]+\d?|MAT\w*|SPC\w*|FORCE\d?|MOMENT\d?|LOAD|GRAV|TEMP\w*|EIG\w+|CORD\w+"
)


def read_nastran(path: Path, request: Request) -> Elements:
    """Labels are the elements' property numbers."""
    nodes, lines = [], Counter[str]()
    elements: dict[int, list[list[int]]] = {}
    volumes: dict[int, list[list[int]]] = {}
    for name, *fields in _cards(read_text(path)):
        fields += [""] * 12
        if name == "GRID":
            if fields[1].strip("0"):
                raise InputError(
                    "A GRID is given in a local system (CP). Export basic coordinates."
                )
            nodes.append([int(fields[0]), *map(_real, fields[2:5])])
        elif size := _SURFACES.get(name):
            thicknesses = 4 if name == "CQUAD8" else 0  # fields between the nodes and the angle
            angle = fields[2 + size + thicknesses]
            if _real(angle):
                raise InputError(
                    f"A {name} has a material angle (THETA or MCID). Give each angle a "
                    "property of its own, and turn those phases."
                )
            row = [int(fields[1] or fields[0]), *map(int, fields[2 : 2 + size])]
            elements.setdefault(size, []).append(row)
        elif name in _VOLUMES:
            row = [int(field) for field in fields[1:] if field.strip("0")]
            if len(row) - 1 not in _VOLUMES[name]:
                raise InputError(f"A {name} has some of its middle nodes. Give it all or none.")
            volumes.setdefault(len(row) - 1, []).append(row)
        elif name == "PSOLID" and fields[2].strip("0"):
            raise InputError("A PSOLID has material axes (CORDM). Remove them, and turn its phase.")
        elif _LINES.fullmatch(name):
            lines[name] += 1
        elif not _HARMLESS.fullmatch(name):
            raise InputError(
                f"The card {name} is not supported, and may change the mesh. Remove it, or export "
                "plain GRID and element cards."
            )
    if volumes and elements:
        lines["shells"] = sum(map(len, elements.values()))
    table = np.array(nodes).reshape(-1, 4)
    tables = [np.array(rows) for rows in (volumes or elements).values()]
    blocks = [positions(table[:, 0].astype(int), rows[:, 1:], "node") for rows in tables]
    labels = np.concatenate([np.zeros(0, dtype=int), *(rows[:, 0] for rows in tables)])
    legend = Legend(tuple(lines_left_out(lines.total(), lines)))
    return Elements(table[:, 1:], blocks, labels, {}, legend, bool(volumes))


def _cards(text: str) -> Iterator[list[str]]:
    """Each card's name and fields, with its continuations."""
    bulk = re.split(r"^\s*BEGIN BULK.*", text.upper(), maxsplit=1, flags=re.M)[-1]
    card: list[str] = []
    for line in re.split(r"^ENDDATA", bulk, maxsplit=1, flags=re.M)[0].split("\n"):
        line = line.partition("$")[0].expandtabs(8)
        if not line.strip():
            continue
        name, *fields = line.split(",") if "," in line else [line[:8]]
        width = 16 if "*" in name else 8
        fields = fields or [line[at : at + width] for at in range(8, 72, width)]
        fields = [field.strip() for field in [*fields, *[""] * 8][: 64 // width]]
        if name.strip()[:1] in "+*" and card:
            card += fields
        else:
            if card:
                yield card
            card = [name.strip(" *"), *fields]
    if card:
        yield card


def _real(field: str) -> float:
    """Nastran may leave the E out, as in 1.5-3."""
    return float(re.sub(r"(?<=[\d.])([+-])", r"E\1", field.replace("D", "E")) or 0)
