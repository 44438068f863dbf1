"""Give the stress-strain curve of a case with plastic phases, along the path in its [curve]."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from exactcell.analysis.reporting import Report
from exactcell.cases.case import Case, read_case
from exactcell.cases.keys import call_with
from exactcell.output import files, summary
from exactcell.output.cards import plastic
from exactcell.output.field_files import FieldFile, phase_numbers
from exactcell.output.terminal import say, show, step_bar
from exactcell.runner import communicator, with_cores
from fem.homogenize import solve, solving
from fem.options import CurveOptions, Options
from fem.root_cell import kept_on_root
from fem.runtime.parallel import on_root
from fem.runtime.resources import free_memory
from fem.runtime.types import Comm
from meshes.cell import Cell
from moduli import Curve, Effective, InputError
from moduli.description.parts import first_figure
from moduli.errors import listing
from moduli.materials.phases import match_phases
from moduli.progress import listening

_OF_SOLVE = ("boundary", "degree")  # the keys of [solve] that a curve takes


def describe(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("case", type=Path, help="a TOML case file")
    add("--errors", action="store_true", help="repeat it on finer steps and on a finer mesh")
    add("--fields", action="store_true", help="write the last step's fields for ParaView")
    add("--card", type=Path, metavar="FILE", help="write a plastic card for Abaqus or CalculiX")
    add("--out", type=Path, default=Path("curve"), help="the folder for results and checkpoints")
    summary.offer_report(parser)


def run(arguments: Namespace, comm: Comm) -> int:
    case = on_root(comm, lambda: read_case(arguments.case))
    if "path" not in case.curve:
        raise InputError(f"{arguments.case} has no path. Add [curve] with path = [{{e11 = 0.01}}].")
    if case.method != "fem":
        raise InputError('A curve needs method = "fem". The methods of cells are linear here.')
    keys = {key: case.solve[key] for key in _OF_SOLVE if key in case.solve}
    keys |= {key: value for key, value in case.curve.items() if key != "path"}
    keys |= {key: True for key in ("errors", "fields") if getattr(arguments, key)}
    folder = arguments.out / "checkpoints"
    options = call_with("[curve]", CurveOptions, keys, ("path",), checkpoint=folder)
    on_root(comm, lambda: files.check_writable(arguments.out))
    report = on_root(comm, lambda: Report.asked(arguments, case, comm.size))
    found = with_cores(comm, lambda crew: _solved(case, options, crew, bool(arguments.card)))
    return on_root(comm, lambda: _finish(arguments, case, report, *found))


def _solved(
    case: Case, options: CurveOptions, crew: Comm, for_card: bool
) -> tuple[Cell, Curve, Effective | None]:
    """The cell, its curve, and its stiffness if a card needs that."""
    free = free_memory(crew)
    cell = kept_on_root(crew, lambda: case.build_cell(free))
    phases, elastic = case.build_phases(cell), None
    with solving(Options(), communicator(crew), cell) as comm:
        from fem.curves import curve_of

        if for_card:
            linear = replace(options.checked(), bounds=False, solver_tolerance=1e-4)
            elastic = solve(cell, phases, linear, comm)[0]
            plastic.check_fair(elastic, match_phases(cell, phases))
        with step_bar(comm.rank == 0) as show_step, listening(None if comm.rank else _tell):
            curve = curve_of(comm, cell, phases, case.curve["path"], options, show_step)
    notes = list(case.notes)
    if unused := [key for key in case.solve if key not in (*_OF_SOLVE, "method")]:
        notes.append(f"A curve does not use {listing(unused)} in [solve].")
    return cell, replace(curve, notes=(*notes, *curve.notes), units=case.units), elastic


def _tell(stage: str) -> None:
    say(stage, errors=True)


def _finish(
    arguments: Namespace,
    case: Case,
    report: Report,
    cell: Cell,
    curve: Curve,
    elastic: Effective | None,
) -> int:
    show(sections := curve.sections())
    out, columns = arguments.out, curve.columns
    rows = [[step, *row] for step, row in enumerate(np.transpose([*columns.values()]).tolist())]
    record = {"inputs": case.inputs | {"curve": case.curve}, "curve": curve.to_dict()}
    contents: dict[Path, Any] = {
        out / "curve.csv": files.as_csv(["step", *columns], rows, case.units),
        out / "curve.png": first_figure(sections),
        out / "curve.json": files.as_json(record),
    }
    if (fields := curve.fields) is not None:
        file = FieldFile(fields, fields.columns, phase_numbers(fields.labels, cell.aliases), cell)
        name = "fields.vtu" if fields.voxels is None else "fields.vti"
        contents[out / name] = file.text(lambda key: [file.share(key)])
    files.write_all(contents)
    summary.print_written(contents)
    report.write(case, sections, cell)
    if elastic is not None:
        files.write_all({arguments.card: plastic.card(curve, elastic, arguments.case.stem)})
        summary.print_written([arguments.card])
    return 0 if curve.converged else 1
