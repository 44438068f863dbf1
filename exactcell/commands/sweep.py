"""Solve a case over the parameters and random seeds of its [sweep] table."""

import itertools
import math
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from exactcell.analysis.loaded_case import LoadedCase
from exactcell.analysis.reporting import Report
from exactcell.analysis.shortcut import FEWEST_SETS, results_by_model
from exactcell.analysis.strength.of_case import check_strengths, with_strengths
from exactcell.cases.case import Case, read_case
from exactcell.cases.conversion import dimension_named
from exactcell.cases.keys import flattened
from exactcell.output import files, summary
from exactcell.output.sweeps import SEED, Sweep, named
from exactcell.output.terminal import say, show
from exactcell.runner import Attempt, attempt_all, communicator, solve_case
from fem.runtime.parallel import collectively, on_root
from fem.runtime.types import Comm
from moduli import Effective, ExactcellError, InputError
from moduli.errors import whole

MAX_CASES = 100_000


def describe(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="a TOML case file")
    parser.add_argument(
        "--seeds", type=int, metavar="N", help="run seeds 0 to N - 1 of a random cell"
    )
    parser.add_argument(
        "--density", action="store_true", help="plot against the relative density, with power laws"
    )
    summary.offer_constants(parser)
    summary.offer_report(parser)
    parser.add_argument("--out", type=Path, default=Path("sweep"), help="the folder for results")


def run(arguments: Namespace, comm: Comm) -> int:
    asked = summary.constant_names(arguments.constants)
    points, cases = on_root(comm, lambda: _points(read_case(arguments.case), arguments.seeds))
    report = on_root(comm, lambda: Report.asked(arguments, cases[0], comm.size))
    attempts = attempt_all(cases, arguments.out, comm, _solved, _by_model)
    return on_root(comm, lambda: _finish(arguments, report, asked, points, cases, attempts))


def _solved(case: Case, comm: Comm) -> Effective:
    collectively(comm, lambda: check_strengths(case))
    cell, result = solve_case(case, comm)
    return with_strengths(result, case, cell, communicator(comm))


def _by_model(cases: Sequence[Case], comm: Comm) -> list[Effective | None]:
    """What a reduced model gives as well as a solve, if only the phases change."""
    sound = [case for case in cases if _fault_in_phases(case) is None]
    sound = [case for case in sound if not (case.failure or case.limit)]
    found = {}
    if len(sound) >= FEWEST_SETS and all(
        case.cell == sound[0].cell and case.solve == sound[0].solve for case in sound
    ):
        # A bad cell, bad options or a method of cells are left to the cases' own solves.
        with suppress(InputError):
            loaded = LoadedCase.of(sound[0], None, {}, communicator(comm))
            sets = [case.build_phases(loaded.cell) for case in sound]
            results, _ = results_by_model(loaded.cell, sets, loaded.options, loaded.comm)
            found = {
                case: case.stamped(result)
                for case, result in zip(sound, results, strict=True)
                if result is not None
            }
    return [found.get(case) for case in cases]


def _fault_in_phases(case: Case) -> InputError | None:
    try:
        case.build_phases()
    except InputError as error:
        return error
    return None


def _points(case: Case, seeds: int | None) -> tuple[list[dict[str, Any]], list[Case]]:
    axes = {name.casefold(): values for name, values in flattened(case.sweep)}
    count = axes.pop("seeds", None)
    if (count := count if seeds is None else seeds) is not None:
        axes[SEED] = list(range(whole("seeds", count, 1, MAX_CASES)))
    if not axes:
        raise InputError(
            'Nothing to sweep. Add [sweep] with "cell.fraction" = [0.3, 0.5], or seeds = 20.'
        )
    for name, values in axes.items():
        if not isinstance(values, list) or not values or len(set(map(repr, values))) < len(values):
            raise InputError(f"{name!r} in [sweep] must be a list of different values.")
    if math.prod(map(len, axes.values())) > MAX_CASES:
        raise InputError(f"A sweep takes at most {MAX_CASES:,} cases. Split it.")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    # Without its table, a case keeps its checkpoint when the sweep gains values.
    cases = [replace(case, sweep={}).changed(point) for point in points]
    if all(map(_fault_in_phases, cases)):  # say so before any cell is built
        raise InputError(f"With {named(points[0])}: {_fault_in_phases(cases[0])}")
    return points, cases


def _finish(
    arguments: Namespace,
    report: Report,
    asked: list[str],
    points: Sequence[dict[str, Any]],
    cases: Sequence[Case],
    attempts: Sequence[Attempt],
) -> int:
    if all(isinstance(attempt, ExactcellError) for attempt in attempts):
        first: Any = attempts[0]
        raise type(first)(f"No case could be solved. With {named(points[0])}: {first}")
    out, dimensions = arguments.out, {axis: dimension_named(axis) for axis in points[0]}
    sweep = Sweep(points, attempts, dimensions, arguments.density)
    chosen = summary.chosen_constants(asked, sweep.results[0].main_constants, sweep.results)
    chosen += sweep.strengths
    show(sections := sweep.sections(chosen))
    record: dict[str, Any] = {"cases": [], "means": sweep.mean_records(), "failures": []}
    for case, attempt in zip(cases, attempts, strict=True):
        if isinstance(attempt, Effective):
            record["cases"].append(case.record(attempt))
        else:
            record["failures"].append({"inputs": case.inputs, "error": str(attempt)})
    files.write_all(
        {
            out / "sweep.json": files.as_json(record),
            out / "cases.csv": sweep.cases_csv(),
            out / "means.csv": sweep.means_csv(),
            out / "sweep.png": sweep.picture(chosen),
        }
    )
    say(f"\nWrote sweep.json, cases.csv, means.csv and sweep.png in {out}.")
    if report.path:
        at, result = next(
            (at, own) for at, own in enumerate(attempts) if isinstance(own, Effective)
        )
        which = f"The cell, phases and relations below are those with {named(points[at])}."
        report.write(cases[at], sections, checked=result, remarks=[which])
    is_whole = not record["failures"] and all(result.converged for result in sweep.results)
    return 0 if is_whole else 1
