"""One page for a colleague: a result, its cell and phases, and what it takes to repeat it."""

import hashlib
import os
import shlex
from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from exactcell.analysis.fitting import Fit
from exactcell.cases.case import Case
from exactcell.cases.keys import file_keys
from exactcell.cases.starter import as_toml, table_lines
from exactcell.output import files, findings, pictures, summary
from exactcell.output.page import page
from fem.planning.shared_cell import GivenCell, shared_cell
from meshes.cell import Cell, as_cell, dolfinx_mesh_in
from meshes.files.text import find_file
from moduli import Curve, Effective, FirstFailure, InputError, LimitLoad, Material, Plate
from moduli.description.markup import Described
from moduli.description.parts import Block, Figure, Listing, Remark, Section, notes_of
from moduli.materials.laws import OwnLaw
from moduli.materials.phases import label_key, match_phases, named_phases
from moduli.materials.plasticity import Plasticity
from moduli.units import units_sentences

_SYMBOLS = (
    "A bracket holds the true value for the geometry that it names. Anything else is an estimate. "
    "Units are those of the case, and nu12 is -e2 / e1 under stress along axis 1 alone. In plane "
    "strain, bulk = (C11 + C22 + 2 C12) / 4, mu1 = (C11 + C22 - 2 C12) / 4 and mu2 = C66."
)
_OTHER_CELL = (
    "The result has other volume fractions than the cell that is drawn here, so no relation is "
    "checked. It was solved on a grid of this cell, on resized subcells, or on another cell."
)
_RESIZED = "The subcells are drawn alike, but were solved with the sizes in the case file."
AS_GIVEN = "The table has the phases as they were given. Their free constants had other values."


def write_report(
    result: Described,
    path: str | os.PathLike[str],
    cell: GivenCell = None,
    phases: Any = None,
    *,
    title: str | None = None,
) -> None:
    """Write a result as one web page, which needs no network. Under MPI, call it on one rank.

    Args:
        result: what `homogenize`, a method of cells or any other question returned.
        path: the .html file.
        cell, phases: those that gave the result. With them the page has the cell's picture, the
            phases' constants, and the exact relations that apply.

    >>> write_report(result, "ply.html", cell, phases, title="A glass ply")  # doctest: +SKIP
    """
    if not isinstance(result, Described):
        raise InputError(f"A {type(result).__name__} is no result. Give the result, then the path.")
    path = _checked_path(Path(path))
    sections = result.sections()
    cell = None if cell is None else _whole_cell(cell)
    remarks: list[Block] = []
    if isinstance(result, Effective):
        remarks.append(_how_solved(result.method, result.options.get("boundary", "periodic")))
        if cell is not None and not _has_fractions(cell, result):
            remarks.append(Remark(_OTHER_CELL, "warning"))
        elif cell is not None and phases is not None:
            checks = findings.relations_checked(result, cell, phases, result.is_periodic)
            sections.append(findings.relations_section(checks, result))
    elif isinstance(result, Fit):
        remarks.append(Remark(AS_GIVEN))
    phases = {"*": phases} if callable(phases) else phases or {}
    options = getattr(result, "options", None)
    lines = table_lines("solve", options) if options else []
    for name, phase in phases.items():
        if table := _as_table(phase):
            lines += table_lines(f"phases.{as_toml(str(name))}", table)
    inputs: list[Block] = ["This result came from a Python script, which the page does not hold."]
    if lines:
        inputs.append(Listing("Its options and phases, as in a case file", "\n".join(lines[1:])))
    if not isinstance(result, Curve | FirstFailure | LimitLoad | Plate):
        sections = _about_tensors(sections)
    files.write_all({path: _page(title or path.stem, sections, cell, phases, remarks, inputs)})


def _whole_cell(given: GivenCell) -> Cell:
    """The cell on this rank alone, which cannot gather a DOLFINx mesh from several."""
    mesh = dolfinx_mesh_in(given)
    if mesh is None:
        return as_cell(given)
    if mesh.comm.size > 1:
        raise InputError(
            "One rank writes a report, and cannot draw a DOLFINx mesh that is shared among "
            "several. Leave out the cell."
        )
    return shared_cell(mesh.comm, given).gathered()


def _how_solved(method: str, boundary: str) -> str:
    boundary = boundary.strip().casefold()
    if boundary == "periodic":
        return f"Solved by {method}, as a periodic cell."
    return (
        f"Solved by {method}, with {boundary} faces. The tensors are this window's apparent ones."
    )


def _has_fractions(cell: Cell, result: Effective) -> bool:
    """Whether the result can be that of this very cell."""
    given, solved = (
        {label_key(label): share for label, share in own.fractions.items()}
        for own in (cell, result)
    )
    return all(abs(given.get(x, 0) - solved.get(x, 0)) < 1e-6 for x in given.keys() | solved.keys())


def _as_table(phase: Any) -> Mapping[str, Any]:
    """A phase with all its digits, or nothing for one that a table of tensors cannot hold."""
    if isinstance(phase, Mapping):
        return phase
    if not isinstance(phase, Material) or phase.relaxation or isinstance(phase.law, OwnLaw):
        return {}
    strength = {} if phase.strength is None else phase.strength.table
    if phase.smaller_scale or phase.strength is not None and not phase.strength.is_plain:
        return {}
    table: dict[str, Any] = {"void": True} if phase.is_void else {}
    fullest = "stiffness" if phase.has("stiffness") else "plane_strain"
    keys = {} if phase.is_void else {fullest: "stiffness", "thermal_expansion": "alpha"}
    for name, key in (
        keys | {"eigenstrain": "eigenstrain", "conductivity": "conductivity"}
    ).items():
        if phase.has(name):
            table[key] = phase.tensors[name].tolist()
    table |= {} if phase.density is None else {"density": phase.density}
    return table | (phase.law.table if isinstance(phase.law, Plasticity) else {}) | strength


@dataclass(frozen=True)
class Report:
    """The page that a command was asked for, if any, with its inputs as they were at the start."""

    path: Path | None
    title: str = ""
    inputs: Sequence[Block] = ()

    @classmethod
    def asked(cls, arguments: Namespace, case: Case, ranks: int) -> "Report":
        """Refuses a path that would fail after the solve."""
        if arguments.report is None:
            return cls(None)
        path = _checked_path(arguments.report)
        paths = [given.resolve() for given in vars(arguments).values() if isinstance(given, Path)]
        if paths.count(path.resolve()) > 1:
            raise InputError("The report would overwrite an input or another output. Rename it.")
        files.check_writable(path.parent)
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        text = arguments.case.read_text(encoding="utf-8-sig", errors="replace")
        inputs: list[Block] = [
            Listing("The command", shlex.join([*launcher, "exactcell", *arguments.words])),
            Listing(arguments.case.name, text.strip()),
        ]
        if sums := "\n".join(_checksums(case)):
            inputs.append(Listing("The files that it reads, with their SHA-256 sums", sums))
        return cls(path, f"{arguments.case.stem}: exactcell {arguments.words[0]}", inputs)

    def write(
        self,
        case: Case,
        sections: Sequence[Section],
        cell: Cell | None = None,
        checked: Effective | None = None,
        remarks: Sequence[Block] = (),
        has_tensors: bool = True,
    ) -> None:
        """Write the page, if one was asked for. Call it last, so that its failure costs no file.

        By default the cell is the case's own. `checked` is a result of that case, to hold against
        the relations, and `remarks` stand above the cell.
        """
        if self.path is None:
            return
        cell = case.build_cell() if cell is None and case.cell else cell
        phases = case.build_phases(cell)
        boundary = str(case.solve.get("boundary", "periodic"))
        how = [_how_solved(case.method.upper(), boundary)] if has_tensors else []
        remarks = [*remarks, *how, *units_sentences(case.units)]
        if case.has_resized_subcells:
            remarks.append(Remark(_RESIZED))
        elif checked is not None and cell is not None:
            checks = findings.relations_checked(checked, cell, phases, case.periodic)
            sections = [*sections, findings.relations_section(checks, checked)]
        if has_tensors:
            sections = _about_tensors(sections)
        files.write_all(
            {self.path: _page(self.title, sections, cell, phases, remarks, self.inputs)}
        )
        summary.print_written([self.path])


def _checked_path(path: Path) -> Path:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is a web page. End its name with .html, unlike {path}.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the report another name.")
    return path


def _checksums(case: Case) -> Iterable[str]:
    for name in dict.fromkeys(table[key] for table, key in file_keys(case.inputs)):
        if (path := find_file(case.folder, name)).is_file():
            with path.open("rb") as file:
                yield f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {name}"


def _about_tensors(sections: Sequence[Section]) -> list[Section]:
    """With what their symbols mean, and a word if no relation was checked."""
    first, *rest = (section for section in sections if section.blocks)
    if not any(section.title == "Relations" for section in rest):
        rest.append(Section("Relations", ["No exact relation was checked."]))
    return [replace(first, blocks=[_SYMBOLS, *first.blocks]), *rest]


def _page(
    title: str,
    sections: Sequence[Section],
    cell: Cell | None,
    phases: Mapping[Any, Any],
    remarks: Sequence[Block],
    inputs: Sequence[Block],
) -> str:
    first, *rest = sections
    setting = list(remarks)
    if cell is not None:
        caption = "The cell, in three sections." if cell.dimensions == 3 else "The cell."
        setting.append(Figure(caption, partial(_cell_picture, cell, phases)))
    if phases:
        setting.append(findings.phases_table(phases))
    if cell is not None:
        setting += notes_of(cell.notes)
    ordered = [first, Section("The cell and its phases", setting), *rest]
    ordered.append(Section("To repeat it", inputs))
    return page(title, [section for section in ordered if section.blocks])


def _cell_picture(cell: Cell, phases: Mapping[Any, Any]) -> bytes:
    has_law = any(map(callable, phases.values()))
    return pictures.cell_picture(
        cell, match_phases(cell, named_phases(phases)) if has_law else None
    )
