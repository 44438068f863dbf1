"""Nastran bulk data, in small, large and free fields. meshio skips the cards it does not know."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from meshes.files.account import Account
from meshes.files.elements import Elements, as_sheet, lines_left_out, positions
from meshes.files.mesh_formats.joints import Joint, account_for_joints
from meshes.files.mesh_formats.nastran_parts import CARD, FIELD, PROPERTIES, fields_left
from meshes.files.request import Request
from meshes.files.text import read_text
from meshes.fitted.volume.node_orders import PATRAN
from moduli.errors import Array, InputError, listing
from moduli.legend import Legend

_SURFACES = {
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), 3),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CPLSTN4", "CPLSTS4"), 4),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6"), 6),
    **dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8"), 8),
    "CQUAD9": 9,
}
_LINES = re.compile(r"C(BAR|BEAM|ROD|ONROD|BUSH|ELAS\d|ONM\d|MASS\d)|PLOTEL")
_VOLUMES = {
    "CTETRA": (4, 10),
    "CHEXA": (8, 20),
    "CPENTA": (6, 15),
    "CPYRAM": (5, 13),
    "CPYRA": (5, 13),
}
_CONSTRAINTS = re.compile(r"RB(E[123]|AR1?)|RROD|RSPLINE|MPC")
_GLUE = re.compile("BG(SET|ADD)")
_CONTACT = re.compile("BCT(SET|ADD|ABLE|ABL1)|BCONECT")
Cards = dict[str, list[list[str]]]  # the fields of each card of a name


def read_nastran(path: Path, request: Request) -> Elements:
    """Labels are the elements' property numbers."""
    cards: Cards = {}
    for name, *fields in _cards(read_text(path)):
        cards.setdefault(name, []).append(fields + [""] * 12)
    lines = Counter({name: len(own) for name, own in cards.items() if _LINES.fullmatch(name)})
    joined = [n for n in cards if any(p.fullmatch(n) for p in (_CONSTRAINTS, _GLUE, _CONTACT))]
    account = Account()
    account.holds(CARD, cards)
    account.applied(CARD, "GRID", *_SURFACES, *_VOLUMES, *PROPERTIES, *lines, *joined)
    sizes = _SURFACES | {name: max(own) for name, own in _VOLUMES.items()}
    for name, own in cards.items():
        if name in ("GRID", *PROPERTIES, *sizes):
            account.holds(FIELD, fields_left(name, own, sizes.get(name, 0)))
    account.check()

    table = np.array([[int(f[0]), *map(_real, f[2:5])] for f in cards.get("GRID", [])])
    table = table.reshape(-1, 4)
    numbers, points = table[:, 0].astype(int), table[:, 1:]
    surfaces, volumes = _surfaces(cards), _volumes(cards)
    if volumes and surfaces:
        lines["shells"] = sum(map(len, surfaces))
    blocks = [positions(numbers, rows[:, 1:], "node") for rows in volumes or surfaces]
    labels = np.concatenate([np.zeros(0, dtype=int), *(rows[:, 0] for rows in volumes or surfaces)])
    legend = Legend(tuple(lines_left_out(lines.total(), lines)))
    mesh = Elements(
        points, blocks, labels, {}, legend, bool(volumes), node_order=PATRAN, account=account
    )
    account_for_joints(mesh, CARD, [_joint(name, cards[name], numbers) for name in joined])
    return mesh if volumes or not surfaces else _with_shell_properties(mesh, cards)


def _surfaces(cards: Cards) -> list[Array]:
    """Rows of a property and nodes, in a table for each size."""
    tables: dict[int, list[list[int]]] = {}
    for name, size in _SURFACES.items():
        for fields in cards.get(name, []):
            if not all(fields[2 : 2 + size]):
                raise InputError(f"A {name} lacks some of its {size} nodes. Give it all of them.")
            row = [int(fields[1] or fields[0]), *map(int, fields[2 : 2 + size])]
            tables.setdefault(size, []).append(row)
    return [np.array(rows) for rows in tables.values()]


def _volumes(cards: Cards) -> list[Array]:
    """As `_surfaces`."""
    tables: dict[int, list[list[int]]] = {}
    for name, sizes in _VOLUMES.items():
        for fields in cards.get(name, []):
            row = [int(field) for field in fields[1:] if field.strip("0")]
            if len(row) - 1 not in sizes:
                raise InputError(f"A {name} has some of its middle nodes. Give it all or none.")
            tables.setdefault(len(row) - 1, []).append(row)
    return [np.array(rows) for rows in tables.values()]


def _joint(name: str, cards: list[list[str]], numbers: Array) -> Joint:
    if not _CONSTRAINTS.fullmatch(name):
        return Joint(name, name, "tie" if _GLUE.fullmatch(name) else "contact")
    words = []
    for fields in cards:
        if name == "MPC":  # two terms to a line
            words += fields[1::8] + fields[4::8]
        elif name == "RBE2":
            words += [fields[1], *fields[3:]]
        elif name == "RBE3":  # the components follow the first node and each weight
            pairs = pairwise(fields[4:])
            words += [fields[2], *(word for last, word in pairs if "." not in last)]
        else:
            words += fields[1:3] if name.startswith(("RBAR", "RROD")) else fields[1:]
    wanted = [int(word) for word in words if word.isdecimal()]
    return Joint(name, name, "constraint", np.flatnonzero(np.isin(numbers, wanted)))


def _with_shell_properties(mesh: Elements, cards: Cards) -> Elements:
    """Shells are a sheet, unless their PSHELL asks for plane strain by a MID2 of -1."""
    shells = {int(f[0]): f for f in cards.get("PSHELL", []) if int(f[0]) in mesh.labels}
    anisotropic = {fields[0] for name in ("MAT2", "MAT8") for fields in cards.get(name, [])}
    first_edges = np.concatenate(
        [np.diff(mesh.points[b[:, :2]], axis=1)[:, 0] for b in mesh.blocks]
    )
    is_turned = np.abs(first_edges[:, 1:]).max(axis=1) > 1e-4 * np.abs(first_edges[:, 0])
    for number in np.unique(mesh.labels[is_turned]).tolist():
        if number in shells and shells[number][1] in anisotropic:
            raise InputError(
                f"The anisotropic material of PSHELL {number} has its axis 1 along each element's "
                "first edge, which is not along x. Remove its MAT2 or MAT8, and give that phase "
                "its constants in the cell's axes."
            )
    legend = mesh.legend
    planes = [fields for fields in cards.get("PPLANE", []) if int(fields[0]) in mesh.labels]
    if len({_real(fields[2]) for fields in (*shells.values(), *planes)}) > 1:
        legend = legend.noting("Its properties differ in thickness. All were taken as equal.")
    kinds = [name for name in _SURFACES if name in cards and not name.startswith("CPLSTN")]
    is_sheet = any(fields[3] != "-1" for fields in shells.values())
    if kinds and (is_sheet or any(name.startswith("CPLSTS") for name in kinds)):
        legend = as_sheet(legend, listing(kinds))
    return replace(mesh, legend=legend)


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
