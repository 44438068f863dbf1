"""What a result says of the cell and the phases that it was solved for."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from moduli.errors import listing
from moduli.legend import Labelled
from moduli.materials.material import Material
from moduli.materials.phases import (
    EVERY,
    Phases,
    material_at,
    missing_tensors,
    names_by_label,
    with_voids,
)
from moduli.materials.scales import (
    handed_on,
    left_out,
    overall_fractions,
    rests_on_estimate,
    shared_units,
)

INSTANTANEOUS = "has its instantaneous moduli here."  # how a note on a phase that relaxes ends


def account(
    cell: Labelled,
    phases: Phases,
    *later_notes: str,
    fractions: Mapping[Hashable, float] | None = None,
) -> dict[str, Any]:
    """What was solved, as a result's `geometry`, `fractions`, `density`, `notes` and so on.

    Give the `fractions` where they are not the cell's own, as with subcells of unequal sizes.
    """
    phases = with_voids(cell, phases)
    names = names_by_label(cell, phases)
    fractions = cell.fractions if fractions is None else fractions
    materials = [material_at(phases[name], label) for label, name in names.items()]
    solid = [label for label, m in zip(names, materials, strict=True) if not m.is_void]
    notes = _notes_on_phases(cell, phases, names, materials)
    for tensor, reason in missing_tensors(list(names), materials).items():
        has_some = any(m.has(tensor) and m.tensors[tensor].any() for m in materials)
        if has_some and tensor != "plane_strain":
            what = "the 6x6" if tensor == "stiffness" else tensor.replace("_", " ")
            notes.append(f"The result leaves out {what}, since {reason}")
    holes = 1 - sum(fractions[label] for label in solid)
    density, on_density = mean_density(names, [fractions[label] for label in names], materials)
    shares = dict.fromkeys(names.values(), 0.0)
    for label, name in names.items():
        shares[name] += fractions[label]
    notes += [*on_density, *overall_fractions(shares, phases)]
    return {
        "density": density,
        "rests_on_estimate": rests_on_estimate(materials),
        "left_out": left_out(materials),
        "geometry": cell.description,
        "dimensions": len(cell.lattice),
        "fractions": fractions,
        "holes": holes if holes > 1e-6 or len(solid) < len(names) else 0.0,
        "notes": tuple(dict.fromkeys((*notes, *later_notes))),
    }


def mean_density(
    labels: Iterable[Hashable],
    shares: Iterable[float],
    materials: Sequence[Material],
    kind: str = "phase",
) -> tuple[float | None, list[str]]:
    """That of the whole if every solid has one, and a note if only some do."""
    density = sum(share * (m.density or 0) for share, m in zip(shares, materials, strict=True))
    pairs = zip(labels, materials, strict=True)
    lacking = [label for label, m in pairs if m.density is None and not m.is_void]
    if density and lacking:
        return None, [f"No density is given: {kind} {listing(map(repr, lacking))} has none."]
    return float(density) or None, []


def notes_on_cell(cell: Labelled, phases: Phases) -> list[str]:
    """Those of the `account` that hold for a result with no tensors."""
    phases = with_voids(cell, phases)
    names = names_by_label(cell, phases)
    materials = [material_at(phases[name], label) for label, name in names.items()]
    return _notes_on_phases(cell, phases, names, materials)


def _notes_on_phases(
    cell: Labelled,
    phases: Mapping[Any, Any],
    names: Mapping[Hashable, Hashable],
    materials: Sequence[Material],
) -> list[str]:
    notes, used = [*cell.legend.remarks, *cell.legend.notes], set(names.values())
    if unused := [name for name in phases if name not in used and name != EVERY]:
        notes.append(
            f"Phase {listing(map(repr, unused))} is not used: the cell's labels are "
            f"{listing(map(repr, cell.labels))}."
        )
    notes += instantaneous_notes(names.values(), materials)
    notes += shared_units(names.values(), materials)[1]
    return [*notes, *handed_on(names.values(), materials)]


def instantaneous_notes(
    labels: Iterable[Hashable], materials: Iterable[Material], kind: str = "Phase"
) -> list[str]:
    """A note on those that relax."""
    relaxing = {repr(x): None for x, own in zip(labels, materials, strict=True) if own.relaxation}
    return [f"{kind} {listing(relaxing)} {INSTANTANEOUS}"] if relaxing else []


def unused_eigenstrains(phases: Iterable[Any], method: str) -> tuple[str, ...]:
    """A note for a `method` that leaves eigenstrains out, if any of these phases has one."""
    if any(isinstance(phase, Material) and phase.has("eigenstrain") for phase in phases):
        return (f"The eigenstrains are not used by {method}. homogenize gives the effective one.",)
    return ()
