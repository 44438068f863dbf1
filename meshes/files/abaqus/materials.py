"""A deck's materials as the [phases] tables of a case file, and its axes as rotations."""

from typing import Any

import numpy as np

from meshes.files.abaqus.cards import Card
from meshes.files.abaqus.keywords import HARMLESS_PROPERTIES
from moduli import voigt
from moduli.errors import Array, InputError, listing

_ENGINEERING = ("E1", "E2", "E3", "nu12", "nu13", "nu23", "G12", "G13", "G23")
_COUNTS = {
    "elastic": {"iso": 2, "eng": 9, "ort": 9, "ani": 21},
    "expansion": {"iso": 1, "ort": 3, "ani": 6},
    "conductivity": {"iso": 1, "ort": 3, "ani": 6},
}


def material_table(name: str, cards: list[Card]) -> tuple[dict[str, Any], list[str]]:
    """The constants that we can use, and notes on the rest."""
    table: dict[str, Any] = {}
    unused, notes = [], []
    for card in cards:
        form = card.options.get("type", "iso")
        kind = form.lower()[:3]
        count = _COUNTS.get(card.keyword, {}).get(kind)
        plain = card.options.keys() <= {"type", "zero", "moduli", "dependencies"}
        if (
            count is None
            or not plain
            or any(c.isalpha() for c in card.text.lower().replace("e", "").replace("d", ""))
        ):
            if card.keyword not in HARMLESS_PROPERTIES:
                unused.append(card.spelling + f" of TYPE={form}" * ("type" in card.options))
            continue
        rows, lines = card.rows(), -(-count // 8)
        values = [x for row in rows[:lines] for x in (row + [0.0] * 8)[:8]][:count]
        if len(rows) < lines:
            raise InputError(f"{card.spelling} of material {name!r} lacks a line of data. Add it.")
        if len(rows) > -(-(count + 1) // 8):
            notes.append(f"{card.spelling} of {name!r} is a table. Its first row is suggested.")
        if kind == "ani" and card.keyword != "elastic":
            notes.append(f"{card.spelling} of {name!r} is read as Abaqus does. CalculiX differs.")
        table |= _elastic(kind, values) if card.keyword == "elastic" else _thermal(card, values)
    if unused:
        notes.append(
            f"Of material {name!r}, {listing(unused)} is not used: phases are linear elastic."
        )
    return table, notes


def _elastic(kind: str, values: list[float]) -> dict[str, Any]:
    if kind in ("iso", "eng"):
        return dict(zip(("E", "nu") if kind == "iso" else _ENGINEERING, values, strict=True))
    lower = np.zeros((6, 6))
    if kind == "ort":
        lower[np.tril_indices(3)], lower[3:, 3:] = values[:6], np.diag(values[6:])
    else:
        lower[np.tril_indices(6)] = values
    return {"stiffness": voigt.part(lower + np.tril(lower, -1).T, voigt.ABAQUS_ORDER).tolist()}


def _thermal(card: Card, values: list[float]) -> dict[str, Any]:
    key = "alpha" if card.keyword == "expansion" else "conductivity"
    if len(values) < 6:
        return {key: values if len(values) == 3 else values[0]}
    if key == "alpha":
        return {key: voigt.strain_tensor(np.array(values)[list(voigt.ABAQUS_ORDER)]).tolist()}
    lower = np.zeros((3, 3))
    lower[np.tril_indices(3)] = values
    return {key: (lower + np.tril(lower, -1).T).tolist()}


def axes_through(first: Array, in_plane: Array, card: Card) -> Array:
    """Right-handed axes as columns, from the first one and a vector in the plane of two."""
    third = np.cross(first, in_plane)
    if not np.linalg.norm(third) > 1e-9 * np.linalg.norm(first) * np.linalg.norm(in_plane):
        raise InputError(f"The points of {card.spelling} lie on a line. Give two directions.")
    axes = np.column_stack([first, np.cross(third, first), third])
    return axes / np.linalg.norm(axes, axis=0)


def orientation(card: Card) -> Array:
    """The local axes of an *ORIENTATION, as columns."""
    for option, supported in (("system", "rectangular"), ("definition", "coordinates")):
        if not supported.startswith(value := card.options.get(option, supported).lower()):
            raise InputError(
                f"*ORIENTATION with {option.upper()}={value.upper()} varies from place to place, "
                "which is not supported. Give each phase rectangular axes, by coordinates."
            )
    if card.text.strip()[:1].isalpha():
        raise InputError(
            "An *ORIENTATION by *DISTRIBUTION is not supported. Give each orientation a section."
        )
    card.allow("name", "system", "definition")
    table = np.pad(card.table(9), ((0, 2), (0, 0)))
    (a, b, origin), (axis, degrees) = table[0].reshape(3, 3), table[1, :2]
    if axis not in (0, 1, 2, 3):
        raise InputError(f"*ORIENTATION turns about axis {axis:g}. Give 1, 2 or 3.")
    return axes_through(a - origin, b - origin, card) @ voigt.rotation(degrees, int(axis) or 1)
