"""Materials from the [phases] tables of a case file."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactcell.cases.keys import Table, call_with, check_keys, folded_keys, parameters
from exactcell.cases.lab_tables.constants import with_files
from exactcell.cases.lab_tables.results import ORIGIN
from moduli import InputError, Material, Tabulated
from moduli.errors import listing, number, numbers, shear_modulus, whole
from moduli.materials.phases import GreyLaw
from moduli.materials.strength import KEYS as STRENGTH_KEYS
from moduli.units import Units

PLACEHOLDER = {"E": 1.0, "nu": 0.3}
PLACEHOLDER_LAW = [0.1, 1.0]  # E at the least and the greatest grey value
PLASTIC_KEYS = ("yield_stress", "hardening", "kinematic", "yield_in_compression")
_BEYOND_A_LAMINA = {"e3", "g13", "nu13", "nu31", "nu32"}
_WITH_MARGIN = re.compile(r"(\S+?)\s*(?:\+/?-|\u00b1)\s*(\S+?)\s*(%?)")
# Constants that a handbook lists and no table takes, by the kind of material and the key.
_CONVERSIONS = {
    ("e1", "nu21"): "nu12 = nu21 E1 / E2",
    ("lamina", "nu21"): "nu12 = nu21 E1 / E2",
    ("e", "g"): "nu = E / (2 G) - 1",
    ("e", "mu"): "nu = E / (2 mu) - 1",
}


def _lame(
    lame_lambda: float,
    mu: float,
    alpha: ArrayLike | None = None,
    conductivity: ArrayLike | None = None,
) -> Material:
    first = number("lambda", lame_lambda)
    mu = shear_modulus("mu", mu)
    number("lambda", first, above=-2 * mu / 3)
    return Material.isotropic(
        mu * (3 * first + 2 * mu) / (first + mu),
        first / (2 * (first + mu)),
        alpha=alpha,
        conductivity=conductivity,
    )


def _bulk_and_shear(
    K_3d: float, G: float, alpha: ArrayLike | None = None, conductivity: ArrayLike | None = None
) -> Material:
    K, G = number("K_3d", K_3d, above=0), shear_modulus("G", G)
    return _lame(K - 2 * G / 3, G, alpha, conductivity)


def phase_notes(phases: Table, folder: Path, units: Units) -> list[str]:
    """What a reader of the tables might not expect, and how their files were read."""
    notes = [
        note
        for label, spec in phases.items()
        for note in with_files(f"[phases.{label}]", spec, folder, units)[1]
    ]
    if planar := [label for label, spec in phases.items() if "k" in spec]:
        notes.append(
            f"K of phase {listing(map(repr, planar))} is the plane bulk modulus, with no third "
            "direction. For a handbook's bulk modulus, write K_3d instead."
        )
    if untouched := placeholders(phases):
        notes.append(
            f"Phase {listing(map(repr, untouched))} still has placeholder moduli, so this result "
            "means nothing. Put in the real ones."
        )
    return notes


def placeholders(phases: Table) -> list[str]:
    """The phases whose moduli are still those of a starter case."""
    unchanged = {"placeholder": True} | {key.casefold(): v for key, v in PLACEHOLDER.items()}

    def is_unchanged(spec: Table) -> bool:
        law = spec.get("e")
        rows = law.get("table") if isinstance(law, Mapping) else None
        is_law = isinstance(rows, list) and [np.ravel(row)[-1] for row in rows] == PLACEHOLDER_LAW
        return unchanged.items() <= {**spec, **({"e": PLACEHOLDER["E"]} if is_law else {})}.items()

    return [label for label, spec in phases.items() if is_unchanged(spec)]


def refuse_placeholders(phases: Table) -> None:
    """Before a card is written."""
    if untouched := placeholders(phases):
        raise InputError(
            f"Phase {untouched[0]!r} has placeholder moduli. Put in real ones for a card."
        )


def has_moduli(table: Table) -> bool:
    keys = {key.casefold() for key in table} - {"density"}
    return keys == {"conductivity"} or bool(
        keys & {*MATERIALS, "result", "cell"} - {"conductivity"}
    )


# Each kind of material, by the key that tells it.
MATERIALS: dict[str, Callable[..., Material]] = {
    "void": lambda void, conductivity=0: Material.void(conductivity=conductivity),
    "stiffness": lambda stiffness, alpha=None, conductivity=None: Material.from_stiffness(
        stiffness, alpha=alpha, conductivity=conductivity
    ),
    "compliance": lambda compliance, alpha=None, conductivity=None: Material.from_compliance(
        compliance, alpha=alpha, conductivity=conductivity
    ),
    "storage": Material.from_master_curve,
    "relaxation": Material.from_relaxation_curve,
    "shear": Material.viscoelastic,
    "bulk": Material.viscoelastic,
    "c11": Material.cubic,
    "e1": Material.orthotropic,
    "lamina": Material.lamina,  # told by an E1 with none of `_BEYOND_A_LAMINA`
    "e_axial": Material.transversely_isotropic,
    "e": Material.isotropic,
    "k": Material.planar,
    "k_3d": _bulk_and_shear,
    "lambda": _lame,
    "conductivity": lambda conductivity: Material.conductor(conductivity),
}


def _spellings() -> dict[str, str]:
    return {key: p.name for make in MATERIALS.values() for key, p in parameters(make).items()}


def as_spelt(table: Table) -> Table:
    """The table with its keys in the manual's letter case, for a file that a user will read."""
    return {_spellings().get(key, key): value for key, value in table.items()}


def with_margin(value: Any) -> tuple[Any, float | None]:
    """A value and its uncertainty, from "3.5 +- 0.2" or "3.5 +- 5%". Anything else has none."""
    found = _WITH_MARGIN.fullmatch(value.strip()) if isinstance(value, str) else None
    if not found:
        return value, None
    try:
        middle, margin = float(found[1]), float(found[2])
    except ValueError:
        raise InputError(f'Write {value!r} as "3.5 +- 0.2" or "3.5 +- 5%".') from None
    unit = abs(middle) / 100 if found[3] else 1
    return middle, number(f"The uncertainty in {value!r}", margin * unit, above=0)


def _is_against_temperature(value: object) -> bool:
    return isinstance(value, Mapping) and "temperature" in map(str.casefold, map(str, value))


def _by_temperature(where: str, given: Table) -> dict[float, Any]:
    """The value at each temperature, from {temperature = [...], values = [...]}."""
    spec = folded_keys(dict(given), where)
    check_keys(where, spec, ("temperature", "values"))
    rows, values = spec["temperature"], spec.get("values")
    if not (isinstance(rows, list) and isinstance(values, list) and len(rows) == len(values)):
        raise InputError(f"{where} needs lists of one length: temperature = [...], values = [...].")
    if len({number(f"A temperature of {where}", row) for row in rows}) < len(rows):
        raise InputError(f"{where} has one temperature twice. Keep one of those rows.")
    return dict(zip(rows, values, strict=True))


def phase_from(
    label: str, given: Table, folder: Path, units: Units
) -> Material | GreyLaw | Tabulated:
    """A table with `void_below`, or with a constant that follows the grey value, is a law.

    Files that it names are sought from `folder`, and their columns converted to `units`.
    """
    where = f"[phases.{label}]"
    given, notes = with_files(where, given, folder, units)
    is_conductor = "conductivity" in given and "nu" not in given
    if notes and not (has_moduli(given) or is_conductor):
        raise InputError(
            f"{where} has no modulus. {' '.join(notes)} If a column holds one, title it anew, as "
            'in columns = {"Modulus" = "E"}.'
        )
    if heated := {key: own for key, own in given.items() if _is_against_temperature(own)}:
        fixed = {key: value for key, value in given.items() if key not in heated}
        tables: dict[str, Any] = {
            key: _by_temperature(f"{key} in {where}", own) for key, own in heated.items()
        }
        meaning = {key: fixed.pop(key) for key in ("expansion", "reference") if key in fixed}
        try:
            return Tabulated(lambda **own: material_from(label, fixed | own), **meaning, **tables)
        except InputError as error:
            raise InputError(str(error) if where in str(error) else f"{where}: {error}") from None
    laws = {
        key: _of_grey(f"{key} in [phases.{label}]", value)
        for key, value in given.items()
        if isinstance(value, Mapping)
    }
    if not laws and "void_below" not in given:
        return material_from(label, given)
    fixed, void = dict(given), Material.void()
    least = number("void_below", fixed.pop("void_below")) if "void_below" in given else -math.inf

    @cache
    def law(grey: Any) -> Material:
        if number("A grey value", grey) < least:
            return void
        return material_from(label, fixed | {key: at(grey) for key, at in laws.items()})

    return law


def _of_grey(where: str, given: Table) -> Callable[[float], float]:
    spec = folded_keys(given, where)
    return call_with(where, _tabled if "table" in spec else _power_law, spec)


def _power_law(
    factor: float, exponent: float, reference: float = 1, offset: float = 0
) -> Callable[[float], float]:
    """factor ((grey - offset) / reference) ^ exponent."""
    factor = number("factor", factor)
    exponent = number("exponent", exponent)
    reference = number("reference", reference, above=0)
    offset = number("offset", offset)

    def at(grey: float) -> float:
        if grey <= offset:
            raise InputError(f"The power law needs values over {offset:g}. Set void_below.")
        return factor * ((grey - offset) / reference) ** exponent

    return at


def _tabled(table: Any) -> Callable[[float], float]:
    """Linear between the rows (grey, value), and refused beyond them."""
    greys, values = numbers("table, as rows of grey and value,", table, (-1, 2)).T
    if (np.diff(greys) <= 0).any():
        raise InputError("The grey values of a table must rise from row to row.")

    def at(grey: float) -> float:
        if not greys[0] <= grey <= greys[-1]:
            raise InputError(
                f"The table runs from {greys[0]:g} to {greys[-1]:g}. Extend it, or set void_below."
            )
        return float(np.interp(grey, greys, values))

    return at


def material_from(label: str, given: Table) -> Material:
    spec = {key: with_margin(value)[0] for key, value in given.items()}
    where = f"[phases.{label}]"
    spec.pop("placeholder", None)
    angles = spec.pop("oriented", None)
    density, fibres = spec.pop("density", None), spec.pop("fibre_axis", None)
    origin = spec.pop(ORIGIN) if isinstance(spec.get(ORIGIN), Material) else None
    eigenstrain = spec.pop("eigenstrain", None)
    plastic = {key: spec.pop(key) for key in PLASTIC_KEYS if key in spec}
    strength = {name: spec.pop(key) for key, name in STRENGTH_KEYS.items() if key in spec}
    degrees, axis = spec.pop("rotate", None), spec.pop("axis", 3)
    if not isinstance(spec.get("void", True), bool):
        raise InputError(f"void in {where} must be true or false, without quotes.")
    if not spec.get("void", True):
        del spec["void"]
    kind = next((key for key in MATERIALS if key in spec), None)
    if kind == "e1" and not spec.keys() & _BEYOND_A_LAMINA:
        kind = "lamina"
    if kind == "conductivity" and len(spec) > 1:  # moduli were meant, and are incomplete
        kind = None
    if kind is None:
        check_keys(where, spec, ["lambda", *_spellings().values()])
        raise InputError(
            f"{where} needs E and nu, another set of moduli, a conductivity alone, or void = true."
        )
    for key in spec:
        if formula := _CONVERSIONS.get((kind, key)):
            raise InputError(f"Unknown key {key!r} in {where}. In its place, give {formula}.")
    others = (
        "rotate",
        "axis",
        "oriented",
        "eigenstrain",
        "density",
        "fibre_axis",
        "result",
        "cell",
        *PLASTIC_KEYS,
        *STRENGTH_KEYS,
    )
    try:
        if kind == "lambda":
            material = call_with(where, _lame, spec, ("rotate",), lame_lambda=spec.pop("lambda"))
        else:
            material = call_with(where, MATERIALS[kind], spec, (*others, "tensile_curve"))
        if plastic:
            material = call_with(where, Material.with_plasticity, plastic, self=material)
        if strength:
            material = material.with_strength(**strength)
        if eigenstrain is not None:
            material = material.with_eigenstrain(eigenstrain)
        if origin is not None:
            # Its constants are in the case's units by now.
            inner = origin.smaller_scale and replace(origin.smaller_scale, units={})
            material = replace(material, smaller_scale=inner, fibre_axis=origin.fibre_axis)
        material = material.with_density(density)
        if fibres is not None:
            material = replace(material, fibre_axis=whole("fibre_axis", fibres, 1, 3)).with_axis(3)
        if angles is not None:
            material = material.oriented(*numbers("oriented", angles, (3,)))
        return material if degrees is None else material.rotated(degrees, axis)
    except InputError as error:
        raise InputError(str(error) if where in str(error) else f"{where}: {error}") from None
