"""Solve a case at several resolutions, and extrapolate where the series allows it."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from exactcell.cases.case import Case, read_case
from exactcell.extrapolation import Trend, trend
from exactcell.output import files, pictures, summary
from exactcell.output.terminal import say, show_table
from exactcell.runner import solve_all
from fem.runtime.parallel import on_root
from moduli import Effective, InputError
from moduli.voigt import CONVENTION, PLANAR_MODES


def describe(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="a TOML case file")
    series = parser.add_mutually_exclusive_group()
    series.add_argument(
        "--pixels",
        type=int,
        nargs="+",
        metavar="N",
        help="columns of pixels; by default 32 to 512, or an image's own times 1, 2, 4, 8",
    )
    series.add_argument(
        "--sizes",
        type=float,
        nargs="+",
        metavar="H",
        help="edge lengths of fitted meshes of a shape",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("convergence"), help="the folder for results"
    )


def run(arguments: Namespace, comm: Any) -> int:
    key, series, cases = on_root(comm, lambda: _series(arguments))
    results = solve_all(cases, arguments.out, comm)
    return on_root(comm, lambda: _report(arguments.out, key, series, cases, results))


def _series(arguments: Namespace) -> tuple[str, list[float], list[Case]]:
    case = read_case(arguments.case).changed(
        {"cell.pixels": None, "cell.size": None, "solve.tolerance": None}
    )
    key, series = "size", sorted(set(arguments.sizes or ()), reverse=True)
    if not series:
        shape = getattr(case.build_cell(), "shape", None)
        default = [shape[1] * times for times in (1, 2, 4, 8)] if shape else [32, 64, 128, 256, 512]
        key, series = "pixels", sorted(set(arguments.pixels or default))
    if len(series) < 2 or min(series) <= 0:
        raise InputError("A series needs two or more different, positive resolutions.")
    return key, series, [case.changed({f"cell.{key}": value}) for value in series]


def _report(
    out: Path, key: str, series: list[float], cases: Sequence[Case], results: Sequence[Effective]
) -> int:
    fineness = series if key == "pixels" else [1 / size for size in series]
    found = [summary.quantities(result) for result in results]
    shown = [name for name in (*PLANAR_MODES, "E3", "G23", "G13", "k11", "k22") if name in found[0]]
    trends = {name: trend(fineness, [values[name] for values in found]) for name in shown}
    if not all(result.converged for result in results):
        trends = {
            name: Trend(t.order, None, "a solve did not converge") for name, t in trends.items()
        }

    say(CONVENTION)
    rows = [
        [f"{n:g}", *(f"{values[name]:.8g}" for name in shown)]
        for n, values in zip(series, found, strict=True)
    ]
    show_table("The series", [key, *shown], rows)
    rows = [
        [
            name,
            "" if t.order is None else f"{t.order:.2f}",
            "none" if t.limit is None else f"{t.limit:.6g}",
            t.remark,
        ]
        for name, t in trends.items()
    ]
    show_table("Its limit", ["", "observed order", "extrapolated", ""], rows)
    summary.print_notes(results[-1])

    figure, axes = pictures.panels(1, 3, (11, 3.4))
    for panel, name in zip(axes, PLANAR_MODES, strict=True):
        values, limit = np.array([entry[name] for entry in found]), trends[name].limit
        panel.plot(series, values, "o-", color=pictures.COLOURS[0], label="solved")
        if limit is not None:
            panel.axhline(limit, color="black", linestyle="--", label="extrapolated")
        if name in results[-1].brackets:
            low, high = np.transpose([result.bracket(name) for result in results])
            panel.fill_between(
                series, low, high, color=pictures.COLOURS[0], alpha=0.15, label="bracket"
            )
        if np.ptp(values) < 1e-6 * values[-1]:
            panel.set_ylim(0.999 * values[-1], 1.001 * values[-1])
        pictures.ticks_at(panel, series)
        panel.set(xlabel=key, title=name + " (not extrapolated)" * (limit is None))
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.legend()
    record = {
        "cases": [case.record(result) for case, result in zip(cases, results, strict=True)],
        "trends": {name: asdict(t) for name, t in trends.items()},
    }
    table = [[n, *values.values()] for n, values in zip(series, found, strict=True)]
    files.write_all(
        {
            out / "convergence.json": files.as_json(record),
            out / "convergence.csv": files.as_csv([key, *found[0]], table),
            out / "convergence.png": pictures.png(figure),
        }
    )
    say(f"\nWrote convergence.json, .csv and .png in {out}.")
    return 0 if all(result.converged for result in results) else 1
