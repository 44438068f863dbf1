"""Give the whole error budget: grid, segmentation, window and the phases' constants."""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import Any

from exactcell.analysis.budget import SOURCES, Budget, assess
from exactcell.cases.case import Case, read_case
from exactcell.cases.phase_tables import phase_notes
from exactcell.output import files, summary
from exactcell.output.terminal import say, show_table
from exactcell.runner import communicator, with_cores
from fem.runtime.parallel import on_root
from moduli import display
from moduli.progress import listening


def describe(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="a TOML case file")
    parser.add_argument(
        "--out", type=Path, default=Path("assessment"), help="the folder for results"
    )


def run(arguments: Namespace, comm: Any) -> int:
    case = on_root(comm, lambda: read_case(arguments.case))
    on_root(comm, lambda: files.check_writable(arguments.out))
    with listening(None if comm.rank else partial(say, errors=True)):
        budget = with_cores(comm, lambda crew: assess(case, comm=communicator(crew)))
    return on_root(comm, lambda: _report(arguments.out, case, budget))


def _report(out: Path, case: Case, budget: Budget) -> int:
    notes = [*phase_notes(case.phases), *budget.notes]
    figure, (panel,) = display.panels(1, 1, (8.5, 1.5 + 0.45 * len(budget.values)))
    budget.plot(panel)
    ranges = {name: budget.range(name) for name in budget.values}
    record = {
        "values": budget.values,
        "sources": budget.sources,
        "estimated_ranges": ranges,
        "notes": notes,
        "advice": budget.advice,
    }
    rows = [
        [name, source, SOURCES[source], value, *shifts[name]]
        for name, value in budget.values.items()
        for source, shifts in budget.sources.items()
    ]
    contents: dict[Path, str | bytes] = {
        out / "budget.json": files.as_json(case.record(budget.result) | record),
        out / "budget.csv": files.as_csv(
            ["quantity", "source", "kind", "value", "below", "above"], rows
        ),
        out / "budget.png": display.png(figure),
    }
    files.write_all(contents)

    summary.print_fractions(budget.result)
    title = "How far each constant may lie below/above its value, in per cent"
    show_table(title, ["", "value", *budget.sources, "estimated range"], budget.rows)
    say()
    for source in budget.sources:
        say(f"{source}: {SOURCES[source]}.")
    for note in notes:
        say(f"note: {note}")
    summary.print_written(contents)
    say(f"\n{budget.advice}")
    return 0 if budget.result.converged else 1
