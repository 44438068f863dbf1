"""The plate and the laminate that a case asks for, in its tables [plate] and [layup]."""

from dataclasses import replace
from typing import Any

import numpy as np

from exactcell.analysis.laminates.codes import angles_in
from exactcell.analysis.laminates.layup import Laminate, layup, with_loads
from exactcell.analysis.strength.of_case import failure_of
from exactcell.analysis.strength.search import strength_of
from exactcell.cases.case import Case
from exactcell.cases.keys import Table, call_with, check_keys, picked
from fem.plate import plate
from fem.runtime.types import Comm
from meshes.cell import Cell
from moduli import FirstFailure, InputError, Material, Plate
from moduli.errors import listing, one_of, quietly
from moduli.materials.phases import constant_phases, match_phases

# The keys of [solve] that a plate takes too.
OF_SOLVE = (
    "degree",
    "bounds",
    "tolerance",
    "max_unknowns",
    "solver",
    "solver_tolerance",
    "petsc_options",
)
LOAD_KEYS = ("forces", "moments", "temperature")
LAYUP_KEYS = ("code", "ply", "thickness", "plies", "offset", "criterion", *LOAD_KEYS)
CELL = "cell"  # as a ply's name, the result of the case's own


def plate_of(case: Case, cell: Cell, comm: Comm | None, fields: bool = False) -> Plate:
    """Collective. Its warnings are left in its notes."""
    if case.method != "fem":
        raise InputError('A plate needs method = "fem". Leave the method out.')
    keys = picked(case.solve, OF_SOLVE)
    keys |= {key: own for key, own in case.plate.items() if key not in LOAD_KEYS}
    if "thickness" not in keys:
        cell = case.in_own_lengths(cell, "a plate with no thickness")
    given = {"cell": cell, "phases": case.build_phases(cell), "comm": comm, "fields": fields}
    with quietly():
        return case.stamped(call_with("[plate]", plate, keys, LOAD_KEYS, **given))


def laminate_of(case: Case, cell: Cell | None, comm: Comm | None) -> Laminate:
    """Collective. Its plies are phases by name, or the result of the case's cell."""
    rows = _rows(case)
    named = dict(constant_phases(case.build_phases(), "a laminate"))
    names = [*named, *([] if cell is None else [CELL])]
    rows = [[one_of("ply", str(name), names), *rest] for name, *rest in rows]
    notes: list[str] = []
    converged = True
    for name in dict.fromkeys(name for name, *_ in rows if name in named):
        named[name] = _laid_flat(name, named[name], case.phases[name], notes)
    if cell is not None and any(name == CELL for name, *_ in rows):
        named[CELL], converged, of_cell = _ply_of_cell(case, cell, comm)
        notes += of_cell
    elif "criterion" in case.layup:
        raise InputError("criterion in [layup] is for the cell's ply. Give a phase its own.")
    with quietly():
        plies: Any = [(named[name], *rest) for name, *rest in rows]
        laminate = layup(plies, offset=case.layup.get("offset", 0.0))
    is_loaded = case.layup.keys() & {"forces", "moments"}
    if is_loaded and not any(strength_of(named[name]) for name, *_ in rows):
        notes.append("No ply has strengths, so none fails.")
    laminate = replace(laminate, notes=(*notes, *laminate.notes), converged=converged)
    laminate = case.stamped(laminate)
    loads = picked(case.layup, LOAD_KEYS)
    with quietly():
        return with_loads(laminate, **loads) if loads else laminate


def _laid_flat(name: str, phase: Material, table: Table, notes: list[str]) -> Material:
    """With its fibres along 1, unless the case turns it."""
    is_spun = (
        phase.fibre_axis == 3 and phase.turn[2, 2] > 0 and not np.allclose(phase.turn, np.eye(3))
    )
    if is_spun or phase.is_rotated and "fibre_axis" in table:
        raise InputError(
            f"Ply {name!r} is turned, so its fibres cannot be laid along axis 1. Give its angle in "
            "[layup] instead. For a core that stands, keep rotate = 0."
        )
    if phase.is_rotated or phase.fibre_axis in (None, 1):
        return phase
    notes.append(f"The fibres of ply {name!r} are laid along axis 1.")
    return phase.with_axis(1)


def _rows(case: Case) -> list[list[Any]]:
    """Each ply's name, angle and thickness."""
    table = case.layup
    check_keys("[layup]", table, LAYUP_KEYS)
    if "code" in table and "thickness" in table and "plies" not in table:
        name = table.get("ply", CELL if case.cell else next(iter(case.phases)))
        if "ply" not in table and not case.cell and len(case.phases) > 1:
            raise InputError(f"Say which of {listing(case.phases)} is the ply in [layup].")
        return [[name, degrees, table["thickness"]] for degrees in angles_in(str(table["code"]))]
    rows = table.get("plies")
    is_list = isinstance(rows, list) and all(isinstance(x, list) and len(x) == 3 for x in rows)
    if not is_list or table.keys() & {"code", "ply", "thickness"}:
        raise InputError(
            '[layup] needs a code and the thickness of one ply, as in code = "[0/90]s"; or else '
            'plies = [["name", degrees, thickness], ...], from the bottom up.'
        )
    return list(rows or ())


def _ply_of_cell(case: Case, cell: Cell, comm: Comm | None) -> tuple[Material, bool, list[str]]:
    """The ply, whether it converged, and notes. A 2D cell's fibres go along 1."""
    result = case.run(cell, comm)
    notes: list[str] = []
    with quietly():
        ply = replace(result, units={}).as_material()  # the case stamps its own on the laminate
    has_strength = any(map(strength_of, match_phases(cell, case.build_phases(cell))))
    if has_strength and case.layup.keys() & set(LOAD_KEYS):
        # The ply's mean stress leaves out what heat puts between its fibres and its matrix.
        keys = {"temperature": case.layup.get("temperature", 0.0), **case.failure}
        failure = failure_of(replace(case, failure=keys), cell, comm)
        notes += failure.notes
        ply = _with_strengths(ply, failure, case.layup.get("criterion", "max_stress"), notes)
    return ply.with_axis(1) if cell.dimensions == 2 else ply, result.converged, notes


def _with_strengths(
    ply: Material, failure: FirstFailure, criterion: str, notes: list[str]
) -> Material:
    own = failure.strengths
    if not all(onset.strength and onset.is_settled for onset in own.values()):
        notes.append(
            "The ply has no strengths, since under some stress the cell never fails, fails with "
            "no load, or has a peak that is not converged. `exactcell failure` shows which."
        )
        return ply
    tension, compression, shear, reverse = (
        np.array([onset.factor for name, onset in own.items() if name.startswith(kind)])
        for kind in ("tension", "compression", "shear", "negative")
    )
    heat = f", after a temperature rise of {failure.temperature:g}" if failure.temperature else ""
    notes.append(f"The ply's strengths are those of first failure in the cell{heat}.")
    return ply.with_strength(tension, compression, np.minimum(shear, reverse), criterion)
