"""Fit the free constants of a case's [fit] table to its measured ones."""

import copy
import os
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from exactcell.analysis.fitting import FRACTION, Fit, fit
from exactcell.analysis.reporting import AS_GIVEN, Report
from exactcell.cases.case import Case
from exactcell.cases.keys import file_keys
from exactcell.cases.phase_tables import as_spelt
from exactcell.cases.starter import as_toml, table_lines
from exactcell.commands import question
from exactcell.output import files, summary
from exactcell.output.terminal import say, show
from exactcell.runner import communicator, with_cores
from fem.runtime.parallel import on_root
from fem.runtime.types import Comm
from meshes.files.text import find_file
from moduli import InputError
from moduli.description.parts import Remark
from moduli.progress import listening


def describe(parser: ArgumentParser) -> None:
    question.offer(parser, "fit")


def run(arguments: Namespace, comm: Comm) -> int:
    if arguments.case.resolve() == (arguments.out / "fitted.toml").resolve():
        raise InputError("The fitted case would overwrite this one. Choose another --out.")
    case, report = question.opened(arguments, comm)

    def rounds_alone(stage: str) -> None:
        if stage.startswith("Solve "):
            say(stage, errors=True)

    with listening(None if comm.rank else rounds_alone):
        found = with_cores(comm, lambda crew: fit(case, comm=communicator(crew)))
    return on_root(comm, lambda: _finish(arguments.out, case, report, found))


def _fitted(case: Case, found: Fit) -> Case:
    """With the constants that the data decide."""
    return case.changed(
        {
            name if name.casefold().startswith(("phases.", FRACTION)) else f"phases.{name}": value
            for name, value in found.values.items()
        }
    )


def _case_text(case: Case, out: Path) -> str:
    """For a file in the folder `out`."""
    inputs = copy.deepcopy(case.inputs)
    for table, key in file_keys(inputs):
        if (path := find_file(case.folder, table[key])).exists():  # else it names an array
            table[key] = os.path.relpath(path, out)
    lines = [f"format = {files.FORMAT_VERSION}", *table_lines("cell", inputs["cell"])]
    for label, table in inputs["phases"].items():
        lines += table_lines(f"phases.{as_toml(label)}", as_spelt(table))
    for name, table in case.tables.items():
        if table and name not in ("cell", "phases", "fit", "sweep"):
            lines += table_lines(name, table)
    return "\n".join(lines) + "\n"


def _finish(out: Path, case: Case, report: Report, found: Fit) -> int:
    complete = found.reached and not found.undecided and found.result.converged
    record = {key: value for key, value in vars(found).items() if key != "result"}
    contents: dict[Path, str | bytes] = {
        out / "fit.json": files.as_json(case.record(found.result) | record)
    }
    fitted = _fitted(case, found)
    show(sections := found.sections())
    if complete:
        contents[out / "fitted.toml"] = _case_text(fitted, out)
    files.write_all(contents)
    if not complete and (out / "fitted.toml").exists():
        say(f"note: {out / 'fitted.toml'} is from an earlier fit.")
    summary.print_written(contents)
    if complete:
        constants = replace(found.result.sections()[0], title="Constants with the fitted phases")
        report.write(fitted, [*sections, constants], checked=found.result)
    else:
        report.write(case, sections, remarks=[Remark(AS_GIVEN)])
    return 0 if complete else 1
