"""A cell with phases whose constants can be moved, from a case or from Python."""

import os
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from exactcell.cases.case import Case, case_from, read_case
from exactcell.cases.keys import call_with, folded_keys
from exactcell.cases.phase_tables import with_margin
from fem.homogenize import solve
from fem.options import Options
from fem.planning.shared_cell import GivenCell, communicator, shared_cell
from fem.root_cell import kept_on_root
from fem.runtime.resources import free_memory
from fem.runtime.types import Comm
from meshes.cell import Cell
from moduli import Effective, InputError, Material, Tabulated
from moduli.materials.phases import EVERY, match_phases
from moduli.results.energies import tensors_from
from moduli.tensors import Tensors, quantities
from moduli.units import units_text

Constant = tuple[Hashable, str]  # a phase's name, and a key of its table
# A mapping is a case file's [cell] table.
CaseOrCell: TypeAlias = GivenCell | Case | Mapping[str, Any] | os.PathLike[str]


@dataclass(frozen=True)
class LoadedCase:
    """A cell with its phases, each of which is a Material or a table as in a case file.

    Rank 0 alone holds the cell's large arrays. A DOLFINx mesh stays on its own ranks.
    """

    cell: Cell
    phases: Mapping[Hashable, Any]
    options: Options
    case: Case | None = None
    comm: Comm | None = None
    source: Case = Case({}, {})  # of the phases that are tables: their folder, units and notes

    @classmethod
    def of(
        cls, given: CaseOrCell, phases: Any, options: Mapping[str, Any], comm: Comm | None
    ) -> "LoadedCase":
        """Load a case or its path; or a cell or its [cell] table, with phases. Collective."""
        phases = {EVERY: phases} if callable(phases) else phases
        case: Any = read_case(Path(given)) if isinstance(given, str | os.PathLike) else given
        if isinstance(case, Case) == (phases is not None) or not isinstance(phases, Mapping | None):
            raise InputError("Give a case file's path alone, or a cell and a dict of its phases.")
        if isinstance(case, Mapping):
            case = Case(folded_keys(case, "The cell"), {})
        if isinstance(case, Case):
            if case.method != "fem":
                raise InputError('This needs method = "fem": the cell methods have no derivatives.')
            options = {key: value for key, value in case.solve.items() if key != "method"} | dict(
                options
            )
        comm = communicator(case, comm)
        if isinstance(case, Case):
            free = free_memory(comm)
            cell = kept_on_root(comm, lambda: case.build_cell(free))
        else:
            cell = shared_cell(comm, case)
        if phases is None:
            phases = case.build_phases(cell) | dict(case.phases)
        tables = {
            name: phase
            if isinstance(phase, Material | Tabulated) or callable(phase)
            else folded_keys(phase, f"Phase {name!r}")
            for name, phase in phases.items()
        }
        settled = call_with("[solve]", Options, options)
        if isinstance(case, Case) and case.phases:
            return cls(cell, tables, settled, case, comm, case)
        typed = {str(name): own for name, own in tables.items() if isinstance(own, Mapping)}
        source = case_from({"cell": {}, "phases": typed}, Path())
        if source.units and len(typed) < len(tables):
            note = f"Phases that are given as a Material are taken with {units_text(source.units)}."
            source = replace(source, unit_notes=(*source.unit_notes, note))
        tables = {name: source.phases.get(str(name), own) for name, own in tables.items()}
        return cls(cell, tables, settled, case if isinstance(case, Case) else None, comm, source)

    def with_cell(self, make: Callable[[], Cell]) -> "LoadedCase":
        """A copy with the cell that rank 0 makes. Collective."""
        return replace(self, cell=kept_on_root(self.comm, make))

    @cached_property
    def materials(self) -> dict[Hashable, Any]:
        return {
            name: self.source.phase(str(name), phase) if isinstance(phase, Mapping) else phase
            for name, phase in self.phases.items()
        }

    @property
    def uncertain(self) -> dict[Constant, tuple[float, float]]:
        """The constants that have a +-, each with its value and that margin."""
        return {
            (name, key): (middle, margin)
            for name, phase in self.phases.items()
            if isinstance(phase, Mapping)
            for key, value in phase.items()
            for middle, margin in [with_margin(value)]
            if margin
        }

    def moved(self, values: Mapping[Constant, float]) -> "LoadedCase":
        phases = dict(self.phases)
        for (name, key), value in values.items():
            phases[name] = {**phases[name], key: value}
        return replace(self, phases=phases)

    def solved(self, **options: Any) -> Effective:
        result, _ = solve(self.cell, self.materials, replace(self.options, **options), self.comm)
        return self.source.stamped(result)

    def slopes(
        self, result: Effective, constant: Constant, value: float, step: float
    ) -> dict[str, float]:
        """Each quantity's derivative by one constant, with no further solve."""
        assert result.derivatives is not None
        sides = []
        for shifted in (value + step, value - step):
            try:
                materials = match_phases(self.cell, self.moved({constant: shifted}).materials)
            except InputError:  # at the limit of what is admissible
                materials = list(result.derivatives.materials)
                shifted = value
            energies = result.derivatives.energies_with(materials)
            sides.append(
                (shifted, quantities(Tensors(tensors_from(energies, result.derivatives.free))))
            )
        (above, more), (below, less) = sides
        return {name: (more[name] - less[name]) / (above - below) for name in more}
