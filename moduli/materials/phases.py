"""From a user's mapping of labels to the materials of a cell, in the cell's order."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from moduli.errors import Array, InputError, listing, number
from moduli.legend import UNINDEXED, Labelled, Named
from moduli.materials.material import Material, rotated_by
from moduli.materials.temperature import Tabulated
from moduli.tensors import FREE_STRAINS
from moduli.voigt import strain_vector

GreyLaw = Callable[[Any], Material]  # from a label, such as a grey value
Phases = Mapping[Any, Material | GreyLaw] | GreyLaw
EVERY = "*"  # the name of every label that no other name serves


def named_phases(phases: Phases | None) -> Mapping[Any, Material | GreyLaw]:
    """The phases as a checked mapping. A grey law in it keeps each material that it has made."""
    phases = {EVERY: phases} if callable(phases) else phases
    if not isinstance(phases, Mapping):
        raise InputError(
            "phases must be a dict from labels to materials, such as {0: a, 1: b}, or a function "
            "from a grey value to a material."
        )
    for name, material in phases.items():
        if isinstance(material, Tabulated):
            raise InputError(
                f"Phase {name!r} changes with temperature. Take its .at(temperature), or call "
                "over_temperature."
            )
        if not (isinstance(material, Material) or callable(material)):
            raise InputError(
                f"Phase {name!r} is a {type(material).__name__}, not a Material. "
                "Build it with Material.isotropic or Material.from_stiffness."
            )
    is_new = {
        name: callable(law) and not hasattr(law, "cache_info") for name, law in phases.items()
    }
    return {name: cache(law) if is_new[name] else law for name, law in phases.items()}  # type: ignore[arg-type]


def constant_phases(phases: Phases, question: str) -> Mapping[Any, Material | GreyLaw]:
    """`named_phases`, for a `question` that has no version over temperature."""
    for name, material in phases.items() if isinstance(phases, Mapping) else ():
        if isinstance(material, Tabulated):
            raise InputError(
                f"Phase {name!r} changes with temperature, and {question} takes constants that do "
                "not. Give those at one temperature, with the mean expansion over the range."
            )
    return named_phases(phases)


def with_voids(cell: Named, phases: Phases) -> Mapping[Any, Material | GreyLaw]:
    """`named_phases`, with a void for each of the cell's own voids that no name serves."""
    named = named_phases(phases)
    voids = [label for label in cell.legend.voids if label in cell.labels]
    if voids:
        find = name_finder(cell)
        served = {label for name in named for label in find(name)}
        return {**{label: Material.void() for label in voids if label not in served}, **named}
    return named


def material_at(phase: Material | GreyLaw, label: Hashable) -> Material:
    """The phase itself, or what a grey law gives for that label."""
    if isinstance(phase, Material):
        return phase
    try:
        material = phase(label)
    except InputError as error:
        raise InputError(f"At the value {label!r}: {error} A law may give a void.") from None
    if not isinstance(material, Material):
        raise InputError(f"At the value {label!r}, the law gives {material!r}, not a Material.")
    return material


def label_key(label: Hashable) -> str:
    """Labels match by their spelling, so that "1" from a file finds 1, and "Epoxy" "epoxy"."""
    if isinstance(label, tuple):
        return ",".join(map(label_key, label))
    if isinstance(label, bool | np.bool_ | float) and float(label).is_integer():
        return str(int(label))
    return str(label).strip().casefold()


def name_finder(cell: Named) -> Callable[[Hashable], tuple[Hashable, ...]]:
    """A function from a name to the labels that it stands for.

    The label that bears the name, or has it as an alias, comes first. The rest are of its group.
    """
    present = set(cell.labels)
    own = {label_key(name): label for name, label in cell.aliases.items()}
    own |= {label_key(label): label for label in cell.labels}
    groups = {label_key(name): labels for name, labels in cell.legend.groups.items()}

    def find(name: Hashable) -> tuple[Hashable, ...]:
        if name == EVERY and name not in present:
            return tuple(x for x in cell.labels if x not in (UNINDEXED, *cell.legend.voids))
        label = name if isinstance(name, str) and name in present else own.get(label_key(name))
        group = groups.get(label_key(name), ())
        # A set may bear the name of another set's material. Then the name means the set alone.
        named = group if label is None else (label, *(group if label in group else ()))
        return tuple(label for label in dict.fromkeys(named) if label in present)

    return find


def names_by_label(cell: Labelled, phases: Mapping[Any, Any]) -> dict[Hashable, Hashable]:
    """The name in `phases` that serves each label. A narrower name wins over a wider one."""
    find = name_finder(cell)
    best: dict[Hashable, tuple[int, Hashable]] = {}
    for name, material in phases.items():
        labels = find(name)
        for label in labels:
            breadth = len(labels) + 1  # wider than any other name
            if name != EVERY:
                breadth = (
                    0 if label_key(label) == label_key(name) and len(labels) > 1 else len(labels)
                )
            least, rival = best.setdefault(label, (breadth, name))
            if breadth == least and phases[rival] is not material:
                raise InputError(
                    f"Label {label!r} is given two phases, as {rival!r} and {name!r}. Remove one."
                )
            if breadth < least:
                best[label] = breadth, name
    return {label: name for label, (_, name) in best.items()}


def match_phases(cell: Labelled, phases: Phases) -> list[Material]:
    """The material of each label, turned as the cell asks."""
    rotations = cell.legend.turns
    materials = [
        rotated_by(own, rotations[label]) if label in rotations else own
        for label, own in phases_by_label(cell, phases).items()
    ]
    if all(material.is_void and not material.conductivity.any() for material in materials):
        raise InputError("Every phase in the cell is void. Give at least one a solid material.")
    return materials


def phases_by_label(cell: Labelled, phases: Phases) -> dict[Hashable, Material]:
    """The same before any turns."""
    phases = with_voids(cell, phases)
    names = names_by_label(cell, phases)
    if lacking := [label for label in cell.labels if label not in names]:
        hint = "Add a phase for each label."
        if cell.legend.groups:
            hint += f" These names serve too: {listing(map(repr, cell.legend.groups))}."
        if UNINDEXED in lacking:
            hint = f'Give "{UNINDEXED}" one, or read the map with unindexed="nearest" or "void".'
        elif len(lacking) > 16 and not cell.legend.groups:
            hint = (
                '"*" names all the rest. If this is an unsegmented image, read it with a '
                "threshold, or give a law from grey value to material."
            )
        raise InputError(
            f"No phase for label {listing(map(repr, lacking))}. The cell has labels "
            f"{listing(map(repr, cell.labels))}; the phases are "
            f"{listing(map(repr, phases)) or 'none'}. {hint}"
        )
    return {label: material_at(phases[names[label]], label) for label in cell.labels}


def missing_tensors(labels: Sequence[Hashable], materials: Sequence[Material]) -> dict[str, str]:
    """The tensors that these phases cannot give, each with the reason."""
    remedies = {
        "plane_strain": "has a conductivity alone. Give every phase moduli, or make it a void.",
        "stiffness": "is planar, with no third direction. Use Material.isotropic or a 6x6.",
        "thermal_expansion": "has no alpha. Give every solid phase alpha=.",
        "conductivity": "has no conductivity. Give every solid phase conductivity=.",
    }
    reasons = {}
    for name, remedy in remedies.items():
        lacking = [label for label, m in zip(labels, materials, strict=True) if not m.has(name)]
        if lacking:
            reasons[name] = f"phase {listing(map(repr, lacking))} {remedy}"
    if all(material.is_void for material in materials):
        reasons["plane_strain"] = "every phase is void."
    if "plane_strain" in reasons:
        reasons |= dict.fromkeys(("stiffness", "thermal_expansion"), reasons["plane_strain"])
    if "stiffness" in reasons and any(material.has("eigenstrain") for material in materials):
        reasons["eigenstrain"] = reasons["stiffness"]
    if "conductivity" not in reasons and not any(m.conductivity.any() for m in materials):
        reasons["conductivity"] = "no phase conducts. Give one a conductivity above 0."
    return reasons


def conducting_phase(
    cell: Labelled, materials: Sequence[Material]
) -> tuple[float, tuple[float, ...]] | None:
    """If all that conducts has one conductivity: its volume fraction, and k11, k22 and k33."""
    is_oriented = cell.orientations is not None
    return conducting_share(cell.fractions.values(), materials, is_oriented)


def conducting_share(
    fractions: Iterable[float], materials: Sequence[Material], is_oriented: bool
) -> tuple[float, tuple[float, ...]] | None:
    """The same from each material's volume fraction."""
    shares = zip(fractions, materials, strict=True)
    conducting = [(share, m.conductivity) for share, m in shares if m.conductivity.any()]
    fraction = sum(share for share, _ in conducting)
    k = conducting[0][1]
    if fraction > 1 - 1e-6 or any(np.abs(own - k).max() > 1e-12 * k.max() for _, own in conducting):
        return None
    if is_oriented and np.abs(k - k[0, 0] * np.eye(3)).max() > 1e-12 * k.max():
        return None
    return float(fraction), tuple(np.diag(k).tolist())


def volume_fraction(
    weight_fraction: float, fibre: Material | float, matrix: Material | float
) -> float:
    """That of the fibres, from their share of the weight. Give materials with a density, or those.

    >>> round(volume_fraction(0.3, fibre=2.54, matrix=1.14), 3)
    0.161
    """
    share = number("weight_fraction", weight_fraction, above=0, below=1)
    heavy, light = (
        number(f"The density of the {name}", getattr(own, "density", own), above=0)
        for name, own in (("fibre", fibre), ("matrix", matrix))
    )
    return share / heavy / (share / heavy + (1 - share) / light)


def worst_condition(materials: Sequence[Material]) -> float:
    """The largest condition number among the solid phases' 6x6 stiffnesses."""
    return float(np.linalg.cond([m.stiffness for m in materials if not m.is_void]).max())


def free_strain_names(materials: Sequence[Material], missing: Mapping[str, str]) -> list[str]:
    """Those of the `FREE_STRAINS` that a solve of these phases has a load for."""
    return [
        name
        for name in FREE_STRAINS
        if name not in missing and any(material.has(name) for material in materials)
    ]


def free_strains(materials: Sequence[Material], name: str) -> Array:
    """One of the `FREE_STRAINS` as [phase, row], with engineering shear, and zero by default."""
    return strain_vector(np.array([m.tensors.get(name, np.zeros((3, 3))) for m in materials]))


def elastic_loads(materials: Sequence[Material], missing: Mapping[str, str]) -> tuple[Array, Array]:
    """Stiffness [phase, row, row] and elastic strain [phase, row, load] under unit loads.

    The loads are the 3 or 6 mean strains, then one for each of the `free_strain_names`.
    """
    name = "plane_strain" if "stiffness" in missing else "stiffness"
    moduli = np.array([material.tensors[name] for material in materials])
    imposed = np.broadcast_to(np.eye(moduli.shape[-1]), moduli.shape)
    for free in free_strain_names(materials, missing):
        imposed = np.concatenate([imposed, -free_strains(materials, free)[:, :, None]], axis=2)
    return moduli, imposed
