"""A deck's materials as the [phases] tables of a case file, and its axes as rotations."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from meshes.files.abaqus.cards import Card
from meshes.files.abaqus.keywords import MATERIAL, MATERIAL_KEYWORD
from meshes.files.account import Account
from moduli import voigt
from moduli.errors import Array, InputError

_ENGINEERING = ("E1", "E2", "E3", "nu12", "nu13", "nu23", "G12", "G13", "G23")
_PARAMETERS = {"type", "zero", "moduli", "dependencies", "definition"}
_EXPANSIONS = {"secant": "secant", "total": "secant", "tangent": "tangent"}
_LATER = {"viscoelastic": 1, "trs": 2, "plastic": 3}  # each builds on those before
# With one of these, the table of *PLASTIC is not that of von Mises's law alone.
_CHANGES_YIELD = re.compile(r"ratedep|potential|porousmetal|cyclichard|ornl")
_COUNTS = {
    "elastic": {"iso": 2, "lam": 6, "eng": 9, "ort": 9, "ani": 21},
    "expansion": {"iso": 1, "ort": 3, "ani": 6},
    "conductivity": {"iso": 1, "ort": 3, "ani": 6},
}


def material_table(
    name: str, cards: list[Card], account: Account, is_sheet: bool
) -> dict[str, Any]:
    """The constants that we can use. The rest is left over in the account."""
    table: dict[str, Any] = {}
    is_long_term = True
    is_lamina = any(_kind(card) == "lam" for card in cards)
    account.applied(MATERIAL, name)
    for card in sorted(cards, key=lambda card: _LATER.get(card.keyword, 0)):
        stated = (f"{key.upper()}={value}".rstrip("=") for key, value in card.options.items())
        part = f"{', '.join([card.spelling, *stated])} in {name}"
        account.holds(MATERIAL_KEYWORD, [part])
        if re.search(r"[^\W\d_ed]", card.text.lower()):  # a distribution or a parameter
            continue
        if _kind(card) == "lam" and not is_sheet:
            continue
        if card.keyword == "viscoelastic":
            found, notes = _prony(name, card, table, is_long_term)
        elif card.keyword == "plastic":
            is_alone = not any(_CHANGES_YIELD.match(other.keyword) for other in cards)
            found, notes = _plastic(card, table) if is_alone else {}, []
        elif card.keyword == "density":
            found, notes = _density(card), []
        elif card.keyword == "trs":
            found, notes = _shift(card, table), []
        else:
            found, notes = _constants(name, card, is_lamina)
            is_long_term &= not card.options.get("moduli", "").lower().startswith("inst")
        if found:
            table |= found
            account.applied(MATERIAL_KEYWORD, part)
        for note in notes:
            account.noted(MATERIAL_KEYWORD, [part], note)
    return table


def _kind(card: Card) -> str:
    return card.options.get("type", "iso").lower()[:3]


def _constants(name: str, card: Card, is_lamina: bool) -> tuple[dict[str, Any], list[str]]:
    """Those of *ELASTIC, *EXPANSION or *CONDUCTIVITY in a form that we know, and notes."""
    kind = _kind(card)
    count = _COUNTS.get(card.keyword, {}).get(kind)
    meaning = card.options.get("definition", "secant").lower()
    if count is None or card.options.keys() - _PARAMETERS or meaning not in _EXPANSIONS:
        return {}, []
    rows, lines, notes = card.rows(), -(-(count + 1) // 8), []
    if len(rows) < -(-count // 8):
        raise InputError(f"{card.spelling} of material {name!r} lacks a line of data. Add it.")
    records = [
        [x for row in rows[at : at + lines] for x in (row + [0.0] * 8)[:8]]
        for at in range(0, len(rows), lines)
    ]
    if kind == "lam":
        notes.append(
            f"{name!r} is a LAMINA, which has no constants through the thickness. A starter case "
            "has E3 = E2, nu13 = nu23 = 0, and alpha2 for a blank alpha3. The sheet's tensors do "
            "not depend on those, but the 6x6 does."
        )
    if is_lamina and card.keyword == "expansion" and kind == "ort":
        for own in records:
            own[2] = own[2] or own[1]
    if kind == "ani" and card.keyword != "elastic":
        notes.append(f"{card.spelling} of {name!r} is read as Abaqus does. CalculiX differs.")
    if len(records) > 1 and (card.options.get("dependencies", "0") != "0" or len(rows) % lines):
        notes.append(f"{card.spelling} of {name!r} follows fields. Its first row is suggested.")
        records = records[:1]
    found = [
        _elastic(kind, own[:count]) if card.keyword == "elastic" else _thermal(card, own[:count])
        for own in records
    ]
    if len(found) == 1:
        return found[0], notes
    temperatures = [own[count] for own in records]
    table: dict[str, Any] = {
        key: {"temperature": temperatures, "values": [own[key] for own in found]}
        for key in found[0]
    }
    if card.keyword == "expansion":
        table["expansion"] = _EXPANSIONS[meaning]
        if table["expansion"] == "secant":
            table["reference"] = float(card.options.get("zero", 0))
        elif "zero" in card.options:
            notes.append(
                f"ZERO={card.options['zero']} of {name!r} is not used, since a tangent expansion "
                "needs none. [temperature] has the reference at which the cell is free of stress."
            )
    return table, notes


def _prony(
    name: str, card: Card, table: dict[str, Any], is_long_term: bool
) -> tuple[dict[str, Any], list[str]]:
    """An isotropic material's Prony terms, with its instantaneous E and nu, and notes."""
    options = {key: value.lower() for key, value in card.options.items()}
    if options not in ({"time": "prony"}, {"frequency": "prony"}) or "E" not in table:
        return {}, []
    terms = card.table(3)
    shear_left, bulk_left = 1 - terms[:, :2].sum(axis=0)
    found: dict[str, Any] = {
        key: terms[terms[:, column] != 0][:, [column, 2]].tolist()
        for column, key in enumerate(("shear", "bulk"))
        if terms[:, column].any()
    }
    if not found or not is_long_term:
        return found, []
    if min(shear_left, bulk_left) <= 0:
        raise InputError(
            f"The Prony terms of material {name!r} add up to 1 or more, which leaves no long-term "
            "modulus. Mend them, or give *ELASTIC, MODULI=INSTANTANEOUS."
        )
    is_table = isinstance(table["E"], dict)
    E, nu = (np.array(table[key]["values"] if is_table else table[key]) for key in ("E", "nu"))
    G = E / (2 * (1 + nu)) / shear_left
    compressibility = 3 * (1 - 2 * nu) / E * bulk_left
    young = 9 * G / (3 + G * compressibility)
    for key, values in (("E", young), ("nu", young / (2 * G) - 1)):
        rounded = [float(f"{value:.12g}") for value in np.ravel(values)]
        found[key] = {**table[key], "values": rounded} if is_table else rounded[0]
    note = (
        f"*ELASTIC of {name!r} is long-term, so a starter case has the instantaneous E and nu that "
        "follow from its Prony terms."
    )
    return found, [note]


def _plastic(card: Card, table: dict[str, Any]) -> dict[str, Any]:
    """An isotropic material's hardening, if that follows neither temperature nor rate."""
    options = {key: value.lower() for key, value in card.options.items()}
    kind = options.pop("hardening", "isotropic")
    is_level = options.pop("extrapolation", "constant") == "constant"
    if options or not is_level or not isinstance(table.get("E"), float) or not card.text.strip():
        return {}
    stress, strain, temperature = card.table(3).T
    is_hardening = (np.diff(strain) > 0).all() and (np.diff(stress) >= 0).all()
    if np.ptp(temperature) or strain[0] or not is_hardening or not 0 < stress[0] < table["E"]:
        return {}
    found: dict[str, Any] = {"yield_stress": float(stress[0])}
    if len(stress) == 1 and kind in ("isotropic", "kinematic"):
        return found
    if kind == "kinematic" and len(stress) == 2:
        return found | {"kinematic": float((stress[1] - stress[0]) / strain[1])}
    if kind == "isotropic":
        return found | {"hardening": np.column_stack([strain, stress]).tolist()}
    return {}


def _density(card: Card) -> dict[str, Any]:
    """The density, if it is one positive number."""
    values = set(card.table(1)[:, 0].tolist())
    is_plain = not card.options and len(values) == 1 and min(values) > 0
    return {"density": min(values)} if is_plain else {}


def _shift(card: Card, table: dict[str, Any]) -> dict[str, Any]:
    """The WLF constants of *TRS, for a material with Prony terms."""
    is_wlf = [value.lower() for value in card.options.values()] in ([], ["wlf"])
    if is_wlf and table.keys() & {"shear", "bulk"} and card.text.strip():
        return {"wlf": card.table(3)[0].tolist()}
    return {}


def fibre_axis(table: dict[str, Any]) -> int:
    """The local axis along a material's fibres: its stiffest, or else the first, as is usual."""

    def first(value: Any) -> Any:
        return value["values"][0] if isinstance(value, dict) else value

    moduli = np.ones(3)
    if "E1" in table:
        moduli = np.array([first(table[key]) for key in _ENGINEERING[:3]])
    elif "stiffness" in table:
        moduli = np.diag(first(table["stiffness"]))[:3]
    return 1 + int(moduli.argmax())


def _elastic(kind: str, values: list[float]) -> dict[str, Any]:
    if kind == "lam":
        E1, E2, nu12, *shear = values
        return dict(zip(_ENGINEERING, (E1, E2, E2, nu12, 0.0, 0.0, *shear), strict=True))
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
    if points is not None:
        card = replace(card, text="0\n" + card.text.strip().partition("\n")[2])
    table = np.pad(card.table(9), ((0, 2), (0, 0)))
    (a, b, origin), (axis, degrees) = table[0].reshape(3, 3), table[1, :2]
    if axis not in (0, 1, 2, 3):
        raise InputError(f"*ORIENTATION turns about axis {axis:g}. Give 1, 2 or 3.")
    a, b = (a - origin, b - origin) if points is None else (points[:, :3], points[:, 3:])
    return axes_through(a, b, card) @ voigt.rotation(degrees, int(axis) or 1)
