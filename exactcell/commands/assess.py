"""Give the whole error budget: grid, segmentation, window and the phases' constants."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from exactcell.analysis.budget import SOURCES, Budget, assess
from exactcell.analysis.reporting import Report
from exactcell.cases.case import Case
from exactcell.commands import question
from exactcell.output import files, summary
from exactcell.output.terminal import show
from exactcell.runner import communicator, with_cores
from fem.runtime.parallel import on_root
from fem.runtime.types import Comm
from moduli.description.parts import first_figure


def describe(parser: ArgumentParser) -> None:
    question.offer(parser, "assessment")


def run(arguments: Namespace, comm: Comm) -> int:
    case, report = question.opened(arguments, comm)
    with question.showing_stages(comm):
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
