"""A deck's materials as the [phases] tables of a case file, and its axes as rotations."""

from dataclasses import replace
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
                of_type = f" of TYPE={form}" if "type" in card.options else ""
                unused.append(card.spelling + of_type)
            continue
        rows, lines = card.rows(), -(-(count + 1) // 8)
        if len(rows) < -(-count // 8):
            raise InputError(f"{card.spelling} of material {name!r} lacks a line of data. Add it.")
        records = [
            [x for row in rows[at : at + lines] for x in (row + [0.0] * 8)[:8]]
            for at in range(0, len(rows), lines)
        ]
        if kind == "ani" and card.keyword != "elastic":
            notes.append(f"{card.spelling} of {name!r} is read as Abaqus does. CalculiX differs.")
        if len(records) > 1 and (card.options.get("dependencies", "0") != "0" or len(rows) % lines):
            notes.append(f"{card.spelling} of {name!r} follows fields. Its first row is suggested.")
            records = records[:1]
        found = [
            _elastic(kind, own[:count])
            if card.keyword == "elastic"
            else _thermal(card, own[:count])
            for own in records
        ]
        if len(found) == 1:
            table |= found[0]
            continue
        temperatures = [own[count] for own in records]
        for key in found[0]:
            table[key] = {"temperature": temperatures, "values": [own[key] for own in found]}
        if card.keyword == "expansion":
            table |= {"expansion": "secant", "reference": float(card.options.get("zero", 0))}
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
    """Right-handed axes as columns, from the first [..., 3] and a vector in the plane of two."""
    third = np.cross(first, in_plane)
    sine, *lengths = np.linalg.norm([third, first, in_plane], axis=-1)
    if not np.all(sine > 1e-9 * lengths[0] * lengths[1]):
        raise InputError(f"The points of {card.spelling} lie on a line. Give two directions.")
    axes = np.stack([first, np.cross(third, first), third], axis=-1)
    return axes / np.linalg.norm(axes, axis=-2, keepdims=True)


def distribution_of(card: Card) -> str:
    """The name of the *DISTRIBUTION that gives an *ORIENTATION's axes, if one does."""
    return card.words()[0].casefold() if card.text.strip().strip('"')[:1].isalpha() else ""


def orientation(card: Card, points: Array | None = None) -> Array:
    """The local axes of an *ORIENTATION, as columns.

    For one with a distribution, they are those of each row of `points[element, a and b]`.
    """
    for option, supported in (("system", "rectangular"), ("definition", "coordinates")):
        if not supported.startswith(value := card.options.get(option, supported).lower()):
            raise InputError(
                f"*ORIENTATION with {option.upper()}={value.upper()} is not supported. Give "
                "rectangular axes, by coordinates or by a *DISTRIBUTION of them."
            )
    card.allow("name", "system", "definition")
    if points is not None:
        card = replace(card, text="0\n" + card.text.strip().partition("\n")[2])
    table = np.pad(card.table(9), ((0, 2), (0, 0)))
    (a, b, origin), (axis, degrees) = table[0].reshape(3, 3), table[1, :2]
    if axis not in (0, 1, 2, 3):
        raise InputError(f"*ORIENTATION turns about axis {axis:g}. Give 1, 2 or 3.")
    a, b = (a - origin, b - origin) if points is None else (points[:, :3], points[:, 3:])
    return axes_through(a, b, card) @ voigt.rotation(degrees, int(axis) or 1)
