"""From a user's mapping of labels to the materials of a cell, in the cell's order."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from moduli.errors import Array, InputError, listing
from moduli.material import Material
from moduli.voigt import strain_vector

Phases = Mapping[Any, Material]


def _key(label: Hashable) -> str:
    """Labels match by their spelling, so that "1" from a file finds 1, and "Epoxy" "epoxy"."""
    if isinstance(label, tuple):
        return ",".join(map(_key, label))
    if isinstance(label, bool | np.bool_ | float) and float(label).is_integer():
        return str(int(label))
    return str(label).strip().casefold()


def match_phases(
    labels: Sequence[Hashable], aliases: Mapping[Hashable, Hashable], phases: Phases
) -> list[Material]:
    """The material of each label. `aliases` maps other names, such as tags, to labels."""
    if not isinstance(phases, Mapping):
        raise InputError("phases must be a dict from labels to materials, such as {0: a, 1: b}.")
    spelt = {_key(name): label for name, label in aliases.items()}
    spelt |= {_key(label): label for label in labels}
    found: dict[Hashable, Material] = {}
    for name, material in phases.items():
        if not isinstance(material, Material):
            raise InputError(
                f"Phase {name!r} is a {type(material).__name__}, not a Material. "
                "Build it with Material.isotropic or Material.from_stiffness."
            )
        label = name if isinstance(name, str) and name in labels else spelt.get(_key(name))
        if label is not None and found.setdefault(label, material) is not material:
            raise InputError(f"Label {label!r} is given two phases, under two names. Remove one.")
    if lacking := [label for label in labels if label not in found]:
        hint = "Add a phase for each label."
        if len(lacking) > 16:
            hint = "If this is an unsegmented image, read it with a threshold."
        raise InputError(
            f"No phase for label {listing(map(repr, lacking))}. The cell has labels "
            f"{listing(map(repr, labels))}; the phases are {listing(map(repr, phases)) or 'none'}. "
            + hint
        )
    materials = [found[label] for label in labels]
    if all(material.is_void for material in materials):
        raise InputError("Every phase in the cell is void. Give at least one a solid material.")
    return materials


def missing_tensors(labels: Sequence[Hashable], materials: Sequence[Material]) -> dict[str, str]:
    """The tensors that these phases cannot give, each with the reason."""
    remedies = {
        "stiffness": "is planar, with no third direction. Use Material.isotropic or a 6x6.",
        "thermal_expansion": "has no alpha. Give every solid phase alpha=.",
        "conductivity": "has no conductivity. Give every solid phase conductivity=.",
    }
    reasons = {}
    for name, remedy in remedies.items():
        lacking = [label for label, m in zip(labels, materials, strict=True) if not m.has(name)]
        if lacking:
            reasons[name] = f"phase {listing(map(repr, lacking))} {remedy}"
    return reasons


def elastic_loads(materials: Sequence[Material], missing: Mapping[str, str]) -> tuple[Array, Array]:
    """Stiffness [phase, row, row] and elastic strain [phase, row, load] under unit loads.

    The loads are the 3 or 6 mean strains, then a temperature rise if every phase expands.
    """
    name = "plane_strain" if "stiffness" in missing else "stiffness"
    moduli = np.array([material.tensors[name] for material in materials])
    imposed = np.broadcast_to(np.eye(moduli.shape[-1]), moduli.shape)
    if "thermal_expansion" not in missing:
        free = np.array([strain_vector(material.thermal_expansion) for material in materials])
        imposed = np.concatenate([imposed, -free[:, :, None]], axis=2)
    return moduli, imposed
