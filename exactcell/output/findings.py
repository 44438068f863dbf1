"""Descriptions of what comes with a result: its phases, its relations and its stresses."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

import relations
from exactcell.output import pictures
from meshes.cell import Cell
from moduli import Effective, LocalFields, Material, Tabulated, voigt
from moduli.description.constants import ROUND_OFF
from moduli.description.parts import Block, Entry, Figure, Section, Table
from moduli.errors import Array
from moduli.materials.plasticity import Plasticity
from moduli.tensors import STIFFNESS_CONSTANTS
from moduli.units import Units, with_unit
from relations import Comparison

MOST_ROWS = 32  # of phases, in a table
_MOST_ORIENTATIONS = 2**14  # the relations take a material for each, which is slow


def relations_checked(
    result: Effective, cell: Cell, phases: Any, periodic: bool
) -> list[Comparison]:
    """The relations that apply, or none on a large cell with orientations."""
    quaternions = cell.orientations
    if quaternions is not None and quaternions.size > 4 * _MOST_ORIENTATIONS:
        return []
    return relations.check(result, cell, phases, periodic=periodic)


def relations_section(checks: Sequence[Comparison], result: Effective) -> Section:
    tolerance = max(3 * result.width, 1e-9) if result.width else 1e-3
    rows = [
        [
            check.relation,
            check.quantity,
            f"{check.value:.7g}",
            f"{check.sign} {check.exact:.7g}",
            f"{check.error:.1e}",
            "holds" if check.holds(tolerance) else Entry("OFF", is_alarming=True),
        ]
        for check in checks
    ]
    caption = f"Exact relations and bounds that apply (OFF: by more than {tolerance:.0e})"
    header = ["relation", "quantity", "value", "must be", "error", ""]
    return Section("Relations", [Table(caption, header, rows)] if rows else [])


def stress_section(
    local: LocalFields,
    all_peaks: Mapping[Hashable, Mapping[str, Array]],
    is_whole: bool,
    units: Units,
) -> Section:
    """Means and peaks in each phase. Fields that are `is_whole` on this rank get a picture."""
    components, invariants = [], []
    for label, peaks in list(all_peaks.items())[:MOST_ROWS]:
        mean = local.phase_averages[label]["stress"]
        largest = np.abs(peaks["stress"]).max()
        components.append([str(label), "mean", *_five_digits(mean, largest)])
        for end in ("min", "max"):
            components.append([str(label), end, *_five_digits(peaks[f"stress_{end}"], largest)])
            values = np.append(peaks[f"principal_{end}"], peaks.get(f"von_mises_{end}", []))
            invariants.append([str(label), end, *_five_digits(values, largest)])
    stress = with_unit("Stress", units, "stress")
    caption = f"{stress} in each phase under [load] (peaks are sampled, not certified)"
    blocks: list[Block] = [Table(caption, ["phase", "", *local.components], components)]
    if len(local.components) == 6:
        header = ["phase", "", "first", "second", "third", "von Mises"]
        blocks.append(Table("Peaks of the principal stresses and of von Mises", header, invariants))
    else:
        header = ["phase", "", "first", "second"]
        blocks.append(Table("Peaks of the principal stresses in the plane", header, invariants))
    if len(all_peaks) > MOST_ROWS:
        blocks.append(f"... and {len(all_peaks) - MOST_ROWS:,} more phases, which --json has.")
    if is_whole:
        blocks.append(
            Figure("The stress under [load].", partial(pictures.field_picture, local, units))
        )
    return Section("Local stress", blocks)


def _five_digits(values: Array, largest: float) -> list[str]:
    return [f"{x:.5g}" if abs(x) > ROUND_OFF * largest else "0" for x in values]


def phases_table(phases: Mapping[Any, Any]) -> Table:
    """Each phase's constants as the solvers took them, in the cell's axes."""
    rows = [[str(name), *_kind_and_constants(phase)] for name, phase in phases.items()]
    if len(rows) > MOST_ROWS:
        rows[MOST_ROWS:] = [[f"{len(rows) - MOST_ROWS:,} more", "", ""]]
    return Table("Phases", ["phase", "kind", "constants"], rows)


def _kind_and_constants(phase: Any) -> tuple[str, str]:
    if isinstance(phase, Tabulated):
        lowest, highest = phase.span
        kind, constants = _kind_and_constants(phase.at(lowest))
        return f"{kind}, from T = {lowest:g} to {highest:g}", f"at {lowest:g}: {constants}"
    if isinstance(phase, Mapping):
        return "as given", ", ".join(f"{key} = {value}" for key, value in phase.items())
    if not isinstance(phase, Material):
        return "a law of the grey value", ""
    kind, values = _elastic_constants(phase)
    words = [f"{name} = {value:.6g}" for name, value in values.items()]
    symbols = {
        "thermal_expansion": "alpha",
        "eigenstrain": "eigenstrain",
        "conductivity": "conductivity",
    }
    for name, symbol in symbols.items():
        if phase.has(name) and (phase.tensors[name].any() or not phase.is_void):
            words.append(_second_order(symbol, phase.tensors[name]))
    if isinstance(phase.law, Plasticity):
        kind += ", plastic"
        for key, value in phase.law.table.items():
            words.append(
                f"{key} in {len(value)} rows" if isinstance(value, list) else f"{key} = {value:.6g}"
            )
    elif phase.law is not None:
        kind += ", with a law of its own"
    if phase.density is not None:
        words.append(f"density = {phase.density:.6g}")
    if phase.strength is not None:
        words += [f"{key} = {value}" for key, value in phase.strength.table.items()]
    if phase.relaxation is not None:
        kind = "viscoelastic; its instantaneous moduli"
    return kind, ", ".join(words)


def _elastic_constants(phase: Material) -> tuple[str, Mapping[str, float]]:
    if phase.is_void or not phase.has("plane_strain"):
        return "void" if phase.is_void else "conductor", {}
    if not phase.has("stiffness"):
        return "planar", voigt.entries("C", "126", phase.plane_strain)
    stiffness = phase.stiffness
    constants = phase.engineering_constants
    noise = ROUND_OFF * stiffness.max()
    if (
        np.abs(stiffness - voigt.isotropic_stiffness(*voigt.isotropic_moduli(stiffness))).max()
        < noise
    ):
        return "isotropic", {"E": constants["E1"], "nu": constants["nu12"]}
    couplings = np.triu(stiffness, 1)[:, 3:]
    if np.abs(couplings).max() < noise:
        names = (*STIFFNESS_CONSTANTS, "nu12", "nu13", "nu23")
        return "orthotropic", {name: constants[name] for name in names}
    entries = voigt.entries("C", "123456", stiffness)
    return "anisotropic", {name: value for name, value in entries.items() if abs(value) > noise}


def _second_order(symbol: str, tensor: Array) -> str:
    noise = ROUND_OFF * np.abs(tensor).max()
    if np.abs(tensor - tensor[0, 0] * np.eye(3)).max() <= noise:
        return f"{symbol} = {tensor[0, 0]:.6g}"
    entries = voigt.entries(symbol, "123", tensor)
    return ", ".join(f"{name} = {x:.6g}" for name, x in entries.items() if abs(x) > noise)
