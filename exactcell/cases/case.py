"""A case: a cell, its phases and how to solve them, as plain data that a TOML file can hold."""

import copy
import hashlib
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from cells import gmc, hfgmc, rcm
from exactcell.cases import cell_table
from exactcell.cases.conversion import in_one_set_of_units
from exactcell.cases.keys import Table, call_with, check_keys, folded_keys
from exactcell.cases.lab_tables.constants import with_files
from exactcell.cases.phase_tables import phase_from, phase_notes
from exactcell.cases.syntax import read_toml
from exactcell.output.files import FORMAT_VERSION
from fem.homogenize import solve
from fem.options import Options
from fem.runtime.launcher import alone
from fem.runtime.types import Comm
from meshes.cell import Cell
from meshes.fitted.mesh import HOLE
from meshes.shapes.volume.implicit import Implicit
from moduli import Effective, InputError, Material, Tabulated
from moduli.errors import one_of, quietly
from moduli.materials.phases import GreyLaw, match_phases, volume_fraction

CELL_METHODS: dict[str, Callable[..., Effective]] = {"gmc": gmc, "hfgmc": hfgmc, "rcm": rcm}
Result = TypeVar("Result", bound=Any)  # any with notes and units
_STRENGTHS = ("failure", "limit")  # tables that ask for one, even if they are empty
_INNER_RESULTS: dict[str, Effective] = {}  # of phases that have a cell, by its fingerprint


@dataclass(frozen=True, eq=False)
class Case:
    """The tables of a case file. A file that `cell` names is sought from `folder`.

    Their numbers are plain, and in `units`. `unit_notes` say how those were chosen.
    """

    cell: Table
    phases: Table
    solve: Table = field(default_factory=dict)
    load: Table = field(default_factory=dict)
    sweep: Table = field(default_factory=dict)
    folder: Path = Path()
    fit: Table = field(default_factory=dict)
    temperature: Table = field(default_factory=dict)
    units: Table = field(default_factory=dict)
    unit_notes: tuple[str, ...] = ()
    curve: Table = field(default_factory=dict)
    failure: Table = field(default_factory=dict)
    limit: Table = field(default_factory=dict)
    plate: Table = field(default_factory=dict)
    layup: Table = field(default_factory=dict)

    @property
    def tables(self) -> dict[str, Table]:
        """All the tables, by their names in a case file."""
        return {own.name: getattr(self, own.name) for own in fields(self) if own.type is Table}

    @property
    def inputs(self) -> dict[str, Table]:
        """The tables that decide a case's result in a sweep."""
        asked = {name: self.tables[name] for name in _STRENGTHS if self.tables[name]}
        return {"cell": self.cell, "phases": self.phases, "solve": self.solve} | asked

    def record(self, result: Effective) -> dict[str, Any]:
        """The inputs and their result, as every stored file holds them."""
        return {"inputs": self.inputs, "result": result.to_dict()}

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, converted or left out in reading the phases."""
        return (*self.unit_notes, *phase_notes(self._plain_phases, self.folder, self.units))

    def stamped(self, result: Result) -> Result:
        """A result of this case, with the case's notes and the names of its units."""
        notes = tuple(dict.fromkeys((*self.notes, *result.notes)))
        return replace(result, notes=notes, units=self.units)

    @property
    def method(self) -> str:
        return one_of("method", self.solve.get("method", "fem"), ("fem", *CELL_METHODS))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything that decides the result, the cell's own files included."""
        digest = hashlib.sha256(json.dumps(self.tables, sort_keys=True, default=str).encode())
        for spec in self._plain_phases.values():
            if spec.keys() & {"file", "tensile_curve", "result"}:
                digest.update(repr(with_files("A phase", spec, self.folder, self.units)).encode())
        if "file" in self.cell:
            cell = self.build_cell()
            for array in (*cell.defining_arrays(), *cell.legend.turns.values()):
                digest.update(repr(array.shape).encode() + array.tobytes())
            names = (
                cell.labels,
                cell.aliases,
                cell.legend.groups,
                list(cell.legend.turns),
                cell.notes,
            )
            digest.update(repr(names).encode())
        return digest.hexdigest()

    def changed(self, changes: Mapping[str, Any]) -> "Case":
        """A copy with values replaced by dotted name, as "cell.fraction". None removes one."""
        tables: dict[str, Any] = copy.deepcopy(self.inputs)
        for name, value in changes.items():
            head, *rest = name.split(".")
            head = one_of("table in " + repr(name), head, tables)
            if head == "phases" and len(rest) > 1:
                rest = [one_of("phase", ".".join(rest[:-1]), self.phases), rest[-1]]
            if len(rest) != (2 if head == "phases" else 1):
                raise InputError(
                    f'{name!r} names no value. Write it as "cell.fraction" or "phases.1.E".'
                )
            table = tables[head][rest[0]] if head == "phases" else tables[head]
            table.pop(rest[-1].casefold(), None)
            if value is not None:
                table[rest[-1].casefold()] = value
        return replace(self, **tables)

    @property
    def has_resized_subcells(self) -> bool:
        """Whether a method of cells gives the grid's rows and columns sizes of their own."""
        return bool(self.solve.keys() & {"widths", "heights", "depths"})

    @property
    def resolution(self) -> Any:
        """`pixels`, or its other name `voxels`."""
        return cell_table.resolution_in(self.cell)

    def whole_cell(self) -> Cell | Implicit:
        """The file's or the shape's cell, before any meshing or sampling."""
        return cell_table.whole_cell(self.cell, self.folder, self.units, self._volume_fraction)

    def _volume_fraction(self, by_weight: float) -> float:
        phases = self.build_phases()
        if phases.keys() != {"0", "1"} or not all(
            getattr(x, "density", None) for x in phases.values()
        ):
            raise InputError("A weight_fraction needs two phases, 0 and 1, each with its density.")
        return volume_fraction(by_weight, phases["1"], phases["0"])

    def build_cell(self, free: float = math.inf) -> Cell:
        """The cell to solve. A grid whose solve would take over `free` bytes is refused."""
        return cell_table.discretized(self.cell, self.whole_cell(), self.periodic, free)

    def in_own_lengths(self, cell: Cell, what: str) -> Cell:
        """The cell with its size in the case's unit of length, for `what` that needs it."""
        return cell_table.in_own_lengths(self.cell, cell, self.units, what)

    def judged_cell(self) -> Cell:
        """`build_cell`, with its grid's warning settled: a copy on another rank cannot judge."""
        cell = self.build_cell()
        cell.legend.drawing_notes()  # which the drawing keeps
        return cell

    @property
    def periodic(self) -> bool:
        return str(self.solve.get("boundary", "periodic")).strip().casefold() == "periodic"

    @cached_property
    def _phases(self) -> dict[Any, Any]:
        """The phases, made once since a grey law keeps the materials that it has made."""
        return {label: self.phase(label, spec) for label, spec in self.phases.items()}

    def phase(self, label: str, spec: Table) -> Material | GreyLaw | Tabulated:
        """The phase of a table, with this case's files and units."""
        return phase_from(label, self._plain(label, spec), self.folder, self.units)

    @property
    def _plain_phases(self) -> dict[str, Table]:
        return {label: self._plain(label, spec) for label, spec in self.phases.items()}

    def _plain(self, label: str, spec: Table) -> Table:
        """The table of a phase, with the result of any cell of its own in place of that."""
        if "cell" not in spec or "result" in spec:
            return spec
        rest = dict(spec)
        inner = {key: rest.pop(key, {}) for key in ("cell", "phases", "solve")}
        try:
            case = case_in(inner | {"units": dict(self.units)}, "The phase", self.folder)
            return rest | {"result": _inner_result(case)}
        except InputError as error:
            raise InputError(f"In the cell of [phases.{label}]: {error}") from None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_phases"}

    def build_phases(self, cell: Cell | None = None) -> dict[Any, Any]:
        named = dict(self._phases)
        # A mesh's unmeshed holes get this label when it is turned into pixels.
        if cell is not None and HOLE in cell.labels and HOLE not in map(str.casefold, named):
            return named | {HOLE: Material.void()}
        return named

    def run(self, cell: Cell, comm: Comm | None = None, **extra: Any) -> Effective:
        """Solve `cell`, which `build_cell` gave."""
        options = {key: value for key, value in self.solve.items() if key != "method"} | extra
        phases = self.build_phases(cell)
        if any(isinstance(phase, Tabulated) for phase in phases.values()):
            raise InputError(
                "Only `exactcell solve` takes tables against temperature. Give the phases' "
                "constants at one temperature here."
            )
        match_phases(cell, phases)
        if self.method == "fem":
            result, _ = solve(
                cell, phases, call_with("[solve]", Options, options, ("method",)), comm
            )
        elif cell.grid is not None:
            method = CELL_METHODS[self.method]
            fixed = {"cell": cell, "pixels": None, "phases": phases}
            with quietly():
                result = call_with("[solve]", method, options, ("method",), **fixed)
            result = replace(result, notes=(*result.notes, *cell.legend.drawing_notes()))
        else:
            raise InputError(
                f'method = "{self.method}" needs a pixel grid. Add pixels = 64 to [cell].'
            )
        return self.stamped(result)


def _inner_result(case: Case) -> Effective:
    """Each rank solves it alone, since phases are also built where the others are not at hand."""
    if any(isinstance(phase, Tabulated) for phase in case.build_phases().values()):
        raise InputError(
            "Tables against temperature do not cross scales. Give its phases' constants at one "
            "temperature."
        )
    if case.method == "fem" and "bounds" not in case.solve:
        case = case.changed({"solve.bounds": True})
    if (key := case.fingerprint) not in _INNER_RESULTS:
        fixed = "Its own phases stay as written: no +-, sweep or fit reaches them."
        _INNER_RESULTS[key] = replace(case, unit_notes=(fixed,)).run(case.build_cell(), alone())
    return _INNER_RESULTS[key]


def read_case(path: Path) -> Case:
    return case_in(read_toml(path), str(path), path.parent)


def case_in(given: Table, source: str, folder: Path) -> Case:
    """The case of a file's tables as they were written. `source` names it in a message."""
    document = folded_keys(given, "the top level")
    version = document.pop("format", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):
        raise InputError(
            f"{source} has format {version!r}; this release reads {FORMAT_VERSION}. Upgrade "
            "exactcell."
        )
    check_keys(source, document, ("format", *Case({}, {}).tables))
    for name in ("cell", "phases"):
        is_optional = name == "cell" and "layup" in document
        if not document.get(name) and not is_optional:
            raise InputError(
                f"{source} has no [{name}] table. `exactcell inspect FILE --case` writes a starter."
            )
    document.setdefault("cell", {})
    tables = {name: folded_keys(table, f"[{name}]") for name, table in document.items()}
    # Labels keep their spelling.
    tables["phases"] = {
        label: folded_keys(spec, f"[phases.{label}]") for label, spec in document["phases"].items()
    }
    check_keys("[load]", tables.get("load", {}), ("strain", "stress", "temperature", "eigenstrain"))
    check_keys("[temperature]", tables.get("temperature", {}), ("values", "reference"))
    case = case_from(tables, folder)
    bare: dict[str, Any] = {n: {"stress": [1, 0, 0]} for n in _STRENGTHS if tables.get(n) == {}}
    return replace(case, **bare)


def case_from(tables: Mapping[str, Table], folder: Path) -> Case:
    """The case of tables with folded keys, whose constants may still have their own units."""
    plain, notes = in_one_set_of_units(tables, folder)
    return Case(**plain, folder=folder, unit_notes=tuple(notes))
