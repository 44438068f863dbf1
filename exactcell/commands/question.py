"""What the commands share that put one question to a case, and write its answer into a folder."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from exactcell.analysis.reporting import Report
from exactcell.cases.case import Case, read_case
from exactcell.output import files, summary
from exactcell.output.field_files import FieldFile, phase_numbers
from exactcell.output.terminal import say, show
from exactcell.runner import communicator, with_cores
from fem.root_cell import kept_on_root
from fem.runtime.parallel import on_root
from fem.runtime.resources import free_memory
from fem.runtime.types import Comm
from meshes.cell import Cell
from moduli.description.parts import first_figure
from moduli.errors import Array, listing
from moduli.progress import listening
from moduli.results.local.unit_fields import Layout

Solve = Callable[[Case, Cell, Comm | None], Any]
# Each further file of an answer, with its content. Those before an error are kept.
Files = Callable[[Namespace, Cell, Any], Iterable[tuple[Path, Any]]]


def offer(parser: ArgumentParser, name: str) -> None:
    parser.add_argument("case", type=Path, help="a TOML case file")
    parser.add_argument("--out", type=Path, default=Path(name), help="the folder for results")
    summary.offer_report(parser)


def opened(arguments: Namespace, comm: Comm) -> tuple[Case, Report]:
    """The case and its report, once the folder for results is known to take them. Collective."""
    case = on_root(comm, lambda: read_case(arguments.case))
    on_root(comm, lambda: files.check_writable(arguments.out))
    report = on_root(comm, lambda: Report.asked(arguments, case, comm.size))
    return case, report


def showing_stages(comm: Comm) -> AbstractContextManager[None]:
    """Within it, rank 0 prints each stage of a solve on standard error."""
    return listening(None if comm.rank else partial(say, errors=True))


def field_file(
    out: Path, cell: Cell, layout: Layout, columns: Mapping[str, Array]
) -> tuple[Path, Iterator[bytes]]:
    """The path and the content of ParaView's file, for fields that are whole on this rank."""
    file = FieldFile(layout, columns, phase_numbers(layout.labels, cell.aliases), cell)
    name = "fields.vtu" if layout.voxels is None else "fields.vti"
    return out / name, file.text(lambda key: [file.share(key)])


def answer(
    name: str,
    arguments: Namespace,
    comm: Comm,
    solve: Solve,
    of_solve: Sequence[str] | None,
    more: Files,
) -> int:
    """Solve, show and write, and return the status.

    It uses those keys `of_solve`. With None it uses all, and a case need have no cell.
    """
    case, report = opened(arguments, comm)

    def solved(crew: Comm) -> tuple[Cell, Any]:
        cell: Any = None
        if case.cell or of_solve is not None:
            cell = kept_on_root(crew, partial(case.build_cell, free_memory(crew)))
        with showing_stages(comm):
            return cell, solve(case, cell, communicator(crew))

    def finish(cell: Cell, result: Any) -> int:
        if unused := [key for key in case.solve if of_solve is not None and key not in of_solve]:
            note = f"This question does not use {listing(unused)} in [solve]."
            result = replace(result, notes=(*result.notes, note))
        show(sections := result.sections())
        record = {"inputs": case.inputs | {name: case.tables[name]}, name: result.to_dict()}
        contents: dict[Path, Any] = {
            arguments.out / f"{name}.json": files.as_json(record),
            arguments.out / f"{name}.png": first_figure(sections),
        }
        try:
            for path, content in more(arguments, cell, result):
                contents[path] = content
        finally:
            files.write_all(contents)
            summary.print_written(contents)
            report.write(case, sections, cell, has_tensors=False)
        return 0 if result.converged else 1

    found = with_cores(comm, solved)
    return on_root(comm, lambda: finish(*found))
