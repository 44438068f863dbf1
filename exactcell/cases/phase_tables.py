"""Materials from the [phases] tables of a case file."""

import re
from collections.abc import Callable
from typing import Any

from exactcell.cases.keys import Table, call_with, check_keys, parameters
from moduli import InputError, Material
from moduli.errors import listing, number, numbers

PLACEHOLDER = {"E": 1.0, "nu": 0.3}
_WITH_MARGIN = re.compile(r"(\S+?)\s*(?:\+/?-|\u00b1)\s*(\S+?)\s*(%?)")


def _lame(lame_lambda: float, mu: float, alpha: Any = None, conductivity: Any = None) -> Material:
    first, mu = number("lambda", lame_lambda), number("mu", mu, above=0)
    number("lambda", first, above=-2 * mu / 3)
    return Material.isotropic(
        mu * (3 * first + 2 * mu) / (first + mu),
        first / (2 * (first + mu)),
        alpha=alpha,
        conductivity=conductivity,
    )


def _bulk_and_shear(K_3d: float, G: float, alpha: Any = None, conductivity: Any = None) -> Material:
    K, G = number("K_3d", K_3d, above=0), number("G", G, above=0)
    return _lame(K - 2 * G / 3, G, alpha, conductivity)


def phase_notes(phases: Table) -> list[str]:
    """What a reader of the tables might not expect."""
    notes = []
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
    return [label for label, spec in phases.items() if unchanged.items() <= spec.items()]


def has_moduli(table: Table) -> bool:
    keys = {key.casefold() for key in table}
    return keys == {"conductivity"} or bool(keys & _MATERIALS.keys() - {"conductivity"})


# Each kind of material, by the key that tells it.
_MATERIALS: dict[str, Callable[..., Material]] = {
    "void": lambda void, conductivity=0: Material.void(conductivity=conductivity),
    "stiffness": lambda stiffness, alpha=None, conductivity=None: Material.from_stiffness(
        stiffness, alpha=alpha, conductivity=conductivity
    ),
    "compliance": lambda compliance, alpha=None, conductivity=None: Material.from_compliance(
        compliance, alpha=alpha, conductivity=conductivity
    ),
    "c11": Material.cubic,
    "e1": Material.orthotropic,
    "e_axial": Material.transversely_isotropic,
    "e": Material.isotropic,
    "k": Material.planar,
    "k_3d": _bulk_and_shear,
    "lambda": _lame,
    "conductivity": lambda conductivity: Material.conductor(conductivity),
}


def _spellings() -> dict[str, str]:
    return {key: p.name for make in _MATERIALS.values() for key, p in parameters(make).items()}


def as_spelt(table: Table) -> Table:
    """With keys in the manual's letter case, for a file that a user will read."""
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


def material_from(label: str, given: Table) -> Material:
    spec, where = {key: with_margin(value)[0] for key, value in given.items()}, f"[phases.{label}]"
    spec.pop("placeholder", None)
    angles = spec.pop("oriented", None)
    degrees, axis = spec.pop("rotate", None), spec.pop("axis", 3)
    if not isinstance(spec.get("void", True), bool):
        raise InputError(f"void in {where} must be true or false, without quotes.")
    if not spec.get("void", True):
        del spec["void"]
    kind = next((key for key in _MATERIALS if key in spec), None)
    if kind == "conductivity" and len(spec) > 1:  # moduli were meant, and are incomplete
        kind = None
    if kind is None:
        check_keys(where, spec, ["lambda", *_spellings().values()])
        raise InputError(
            f"{where} needs E and nu, another set of moduli, a conductivity alone, or void = true."
        )
    try:
        if kind == "lambda":
            material = call_with(where, _lame, spec, ("rotate",), lame_lambda=spec.pop("lambda"))
        else:
            material = call_with(where, _MATERIALS[kind], spec, ("rotate", "axis", "oriented"))
        if angles is not None:
            material = material.oriented(*numbers("oriented", angles, (3,)))
        return material if degrees is None else material.rotated(degrees, axis)
    except InputError as error:
        raise InputError(str(error) if where in str(error) else f"{where}: {error}") from None
