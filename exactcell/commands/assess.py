"""Give the whole error budget: grid, segmentation, window and the phases' constants."""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path

from exactcell.analysis.budget import SOURCES, Budget, assess
from exactcell.analysis.reporting import Report
from exactcell.cases.case import Case, read_case
from exactcell.output import files, summary
from exactcell.output.terminal import say, show
from exactcell.runner import communicator, with_cores
from fem.runtime.parallel import on_root
from fem.runtime.types import Comm
from moduli.description.parts import first_figure
from moduli.progress import listening


def describe(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="a TOML case file")
    parser.add_argument(
        "--out", type=Path, default=Path("assessment"), help="the folder for results"
    )
    summary.offer_report(parser)


def run(arguments: Namespace, comm: Comm) -> int:
    case = on_root(comm, lambda: read_case(arguments.case))
    on_root(comm, lambda: files.check_writable(arguments.out))
    report = on_root(comm, lambda: Report.asked(arguments, case, comm.size))
    with listening(None if comm.rank else partial(say, errors=True)):
        budget = with_cores(comm, lambda crew: assess(case, comm=communicator(crew)))
    return on_root(comm, lambda: _finish(arguments.out, case, report, budget))


def _finish(out: Path, case: Case, report: Report, budget: Budget) -> int:
    show(sections := budget.sections())
    ranges = {name: budget.range(name) for name in budget.values}
    record = {
        "values": budget.values,
        "sources": budget.sources,
        "estimated_ranges": ranges,
        "notes": budget.notes,
        "advice": budget.advice,
    }
    rows = [
        [name, source, SOURCES[source], value, *shifts[name]]
        for name, value in budget.values.items()
        for source, shifts in budget.sources.items()
        if name in shifts
    ]
    contents: dict[Path, str | bytes] = {
        out / "budget.json": files.as_json(case.record(budget.result) | record),
        out / "budget.csv": files.as_csv(
            ["quantity", "source", "kind", "value", "below", "above"], rows, case.units
        ),
        out / "budget.png": first_figure(sections),
    }
    files.write_all(contents)
    summary.print_written(contents)
    report.write(case, sections, checked=budget.result)
    return 0 if budget.result.converged else 1
