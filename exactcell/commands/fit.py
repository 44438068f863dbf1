"""Fit the free constants of a case's [fit] table to its measured ones."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from exactcell.analysis.fitting import FRACTION, Fit, fit
from exactcell.cases.case import Case, read_case
from exactcell.cases.phase_tables import as_spelt, phase_notes
from exactcell.cases.starter import as_toml, table_lines
from exactcell.output import files, summary
from exactcell.output.terminal import say, show_table
from exactcell.runner import communicator, with_cores
from fem.runtime.parallel import on_root
from meshes.files.text import find_file
from moduli import InputError
from moduli.progress import listening


def describe(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="a TOML case file with a [fit] table")
    parser.add_argument("--out", type=Path, default=Path("fit"), help="the folder for results")


def run(arguments: Namespace, comm: Any) -> int:
    case = on_root(comm, lambda: read_case(arguments.case))
    if arguments.case.resolve() == (arguments.out / "fitted.toml").resolve():
        raise InputError("The fitted case would overwrite this one. Choose another --out.")
    on_root(comm, lambda: files.check_writable(arguments.out))

    def rounds_alone(stage: str) -> None:
        if stage.startswith("Solve "):
            say(stage, errors=True)

    with listening(None if comm.rank else rounds_alone):
        found = with_cores(comm, lambda crew: fit(case, comm=communicator(crew)))
    return on_root(comm, lambda: _report(arguments.out, case, found))


def _fitted_case(case: Case, found: Fit, out: Path) -> str:
    changes: dict[str, Any] = {
        name if name.casefold().startswith(("phases.", FRACTION)) else f"phases.{name}": value
        for name, value in found.values.items()
    }
    if "file" in case.cell:
        changes["cell.file"] = os.path.relpath(find_file(case.folder, str(case.cell["file"])), out)
    case = case.changed(changes)
    lines = [f"format = {files.FORMAT_VERSION}", *table_lines("cell", case.cell)]
    for label, table in case.phases.items():
        lines += table_lines(f"phases.{as_toml(label)}", as_spelt(table))
    for name in ("solve", "load"):
        lines += table_lines(name, getattr(case, name)) if getattr(case, name) else []
    return "\n".join(lines) + "\n"


def _report(out: Path, case: Case, found: Fit) -> int:
    complete = found.reached and not found.undecided and found.result.converged
    record = {key: value for key, value in vars(found).items() if key != "result"}
    contents: dict[Path, str | bytes] = {
        out / "fit.json": files.as_json(case.record(found.result) | record)
    }
    if complete:
        contents[out / "fitted.toml"] = _fitted_case(case, found, out)
    files.write_all(contents)

    rows = [
        [name, f"{x:.6g}", f"{found.standard_errors[name]:.2g}"] for name, x in found.values.items()
    ]
    rows += [[name, "cannot tell", ""] for group in found.undecided for name in group]
    if rows:
        show_table(
            f"Fitted in {found.solves} solves", ["constant", "value", "standard error"], rows
        )
    rows = [
        [
            name,
            f"{value:.6g}",
            f"{margin:.2g}",
            f"{found.residuals[name]:+.2g}",
            f"{found.residuals[name] / margin:+.2g}",
        ]
        for name, (value, margin) in found.measured.items()
    ]
    show_table(
        "Model - measured", ["", "measured", "uncertainty", "residual", "in uncertainties"], rows
    )
    say()
    for note in (*phase_notes(case.phases), *found.notes):
        say(f"note: {note}")
    if not complete and (out / "fitted.toml").exists():
        say(f"note: {out / 'fitted.toml'} is from an earlier fit.")
    summary.print_written(contents)
    return 0 if complete else 1
