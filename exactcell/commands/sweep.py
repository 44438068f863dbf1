"""Solve a case over the parameters and random seeds of its [sweep] table."""

import itertools
import math
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from exactcell.analysis.reducing import is_quicker, results_by_model
from exactcell.analysis.subject import Subject
from exactcell.cases.case import Case, read_case
from exactcell.cases.keys import flattened
from exactcell.cases.phase_tables import phase_notes
from exactcell.output import files, pictures, summary
from exactcell.output.terminal import say, show_table
from exactcell.runner import communicator, solve_all, with_cores
from fem.runtime.parallel import on_root
from moduli import Effective, InputError, display
from moduli.errors import whole
from moduli.tensors import quantities
from moduli.voigt import CONVENTION

MAX_CASES = 100_000
_SEED = "cell.seed"


def describe(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="a TOML case file")
    parser.add_argument(
        "--seeds", type=int, metavar="N", help="run seeds 0 to N - 1 of a random cell"
    )
    summary.offer_constants(parser)
    parser.add_argument("--out", type=Path, default=Path("sweep"), help="the folder for results")


def run(arguments: Namespace, comm: Any) -> int:
    asked = summary.constant_names(arguments.constants)
    points, cases = on_root(comm, lambda: _points(read_case(arguments.case), arguments.seeds))
    known = with_cores(comm, partial(_by_model, points, cases, arguments.out))
    known = on_root(comm, lambda: known)
    rest = iter(
        solve_all([c for c, r in zip(cases, known, strict=True) if not r], arguments.out, comm)
    )
    results = [result or next(rest) for result in known] if comm.rank == 0 else []
    return on_root(comm, lambda: _report(arguments.out, asked, points, cases, results))


def _by_model(
    points: Sequence[dict[str, Any]], cases: Sequence[Case], out: Path, comm: Any
) -> list[Effective | None]:
    """What a reduced model gives as well as a solve, if only the phases change."""
    if cases[0].method != "fem" or not all(name.startswith("phases.") for name in points[0]):
        return [None] * len(cases)
    on_root(comm, lambda: files.check_writable(out))
    subject = Subject.of(cases[0], None, {}, communicator(comm))
    sets = [case.build_phases(subject.cell) for case in cases]
    if not is_quicker(subject.cell, sets, subject.options):
        return [None] * len(cases)
    found = results_by_model(subject.cell, sets, subject.options, subject.comm)
    return [
        result and replace(result, notes=(*phase_notes(case.phases), *result.notes))
        for case, result in zip(cases, found, strict=True)
    ]


def _points(case: Case, seeds: int | None) -> tuple[list[dict[str, Any]], list[Case]]:
    axes = {name.casefold(): values for name, values in flattened(case.sweep)}
    count = axes.pop("seeds", None)
    if (count := count if seeds is None else seeds) is not None:
        axes[_SEED] = list(range(whole("seeds", count, 1, MAX_CASES)))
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
    cases = [case.changed(point) for point in points]
    for each in cases:
        each.build_phases()
    return points, cases


def mean_and_margin(values: Sequence[float]) -> tuple[float, float | None]:
    """The mean, and half the width of its 95 % confidence interval by Student's t."""
    if len(values) < 2:
        return values[0], None
    spread = np.std(values, ddof=1) / np.sqrt(len(values))
    return float(np.mean(values)), float(stdtrit(len(values) - 1, 0.975) * spread)


def _report(
    out: Path,
    asked: list[str],
    points: Sequence[dict[str, Any]],
    cases: Sequence[Case],
    results: Sequence[Effective],
) -> int:
    found = [quantities(result) for result in results]
    names = [name for name in found[0] if all(name in values for values in found)]
    chosen = summary.chosen_constants(asked, results[0].main_constants, results)
    axes = [axis for axis in points[0] if axis != _SEED]
    groups: dict[str, list[int]] = {}
    for index, point in enumerate(points):
        groups.setdefault(repr([point[axis] for axis in axes]), []).append(index)

    means, shown = [], []
    for members in groups.values():
        where = [points[members[0]][axis] for axis in axes]
        statistics = {name: mean_and_margin([found[i][name] for i in members]) for name in names}
        means += [[*where, len(members), name, *pair] for name, pair in statistics.items()]
        cells = [
            f"{mean:.6g}" + (f" +- {margin:.2g}" if margin else "")
            for mean, margin in map(statistics.__getitem__, chosen)
        ]
        shown.append([*where, len(members), *cells])
    say(CONVENTION)
    show_table(
        "Means over the seeds, with 95 % confidence intervals",
        [*axes, "cases", *chosen],
        shown,
    )
    notes = [note for result in results for note in result.notes]
    for note in list(dict.fromkeys(notes))[:5]:
        say(f"warning ({notes.count(note)} of {len(results)} cases): {note}", errors=True)

    rows = [
        [*point.values(), result.converged, result.width, *(values[name] for name in names)]
        for point, result, values in zip(points, results, found, strict=True)
    ]
    header = [*axes, "cases", "quantity", "mean", "margin_95"]
    record = {
        "cases": [case.record(result) for case, result in zip(cases, results, strict=True)],
        "means": [dict(zip(header, row, strict=True)) for row in means],
    }
    files.write_all(
        {
            out / "sweep.json": files.as_json(record),
            out / "cases.csv": files.as_csv([*points[0], "converged", "width", *names], rows),
            out / "means.csv": files.as_csv(header, means),
            out / "sweep.png": _picture(chosen, axes, means),
        }
    )
    say(f"\nWrote sweep.json, cases.csv, means.csv and sweep.png in {out}.")
    return 0 if all(result.converged for result in results) else 1


def _picture(names: Sequence[str], axes: Sequence[str], means: Sequence[list[Any]]) -> bytes:
    """Each constant against the first parameter, with a line for each setting of the others."""
    figure, panels = pictures.named_panels(names)
    for name, panel in panels.items():
        lines: dict[str, list[tuple[Any, float, float]]] = {}
        for *where, _, quantity, mean, margin in means:
            if quantity == name:
                others = ", ".join(f"{a} = {x}" for a, x in zip(axes[1:], where[1:], strict=True))
                x = where[0] if where else "all seeds"
                lines.setdefault(others, []).append((x, mean, margin or 0.0))
        for others, points in lines.items():
            numeric = all(type(point[0]) in (int, float) for point in points)
            x, y, error = zip(*(sorted(points) if numeric else points), strict=True)
            places = x if numeric else [display.as_text(value) for value in x]
            panel.errorbar(
                places,
                y,
                error,
                fmt="o-" if numeric else "o",
                capsize=3,
                label=display.as_text(others),
            )
            if numeric and min(x) > 0 and max(x) >= 100 * min(x):
                panel.set_xscale("log")
        panel.set(title=name, xlabel=display.as_text(axes[0] if axes else ""))
        if 1 < len(lines) <= 10 and name == names[0]:
            panel.legend(fontsize="small")
    return display.png(figure)
