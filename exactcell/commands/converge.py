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
from moduli import Effective, InputError, display
from moduli.tensors import quantities, title_of
from moduli.voigt import CONVENTION


def describe(parser: ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="a TOML case file")
    series = parser.add_mutually_exclusive_group()
    series.add_argument(
        "--pixels",
        "--voxels",
        type=int,
        nargs="+",
        metavar="N",
        help="columns of pixels; by default 32 to 512, or an image's own times 1, 2, 4, 8",
    )
    series.add_argument(
        "--degrees", type=int, nargs="+", metavar="P", help="degrees of the elements, on one mesh"
    )
    series.add_argument(
        "--sizes",
        type=float,
        nargs="+",
        metavar="H",
        help="edge lengths of fitted meshes of a shape",
    )
    summary.offer_constants(parser)
    parser.add_argument(
        "--out", type=Path, default=Path("convergence"), help="the folder for results"
    )


def run(arguments: Namespace, comm: Any) -> int:
    asked = summary.constant_names(arguments.constants)
    key, series, cases = on_root(comm, lambda: _series(arguments))
    results = solve_all(cases, arguments.out, comm)
    return on_root(comm, lambda: _report(arguments.out, asked, key, series, cases, results))


def _series(arguments: Namespace) -> tuple[str, list[float], list[Case]]:
    case = read_case(arguments.case).changed({"solve.tolerance": None})
    key, series = "size", sorted(set(arguments.sizes or ()), reverse=True)
    if arguments.degrees:
        key, series = "degree", sorted(set(arguments.degrees))
        case = case.changed({"solve.bounds": case.solve.get("bounds", False)})
    else:
        case = case.changed({"cell.pixels": None, "cell.voxels": None, "cell.size": None})
    if not series:
        cell = case.whole_cell()
        shape, in_3d = getattr(cell, "shape", None), len(cell.lattice) == 3
        default = [16, 32, 64, 128] if in_3d else [32, 64, 128, 256, 512]
        if shape:
            default = [shape[-1] * times for times in ((1, 2, 3, 4) if in_3d else (1, 2, 4, 8))]
        key, series = "voxels" if in_3d else "pixels", sorted(set(arguments.pixels or default))
    if len(series) < 2 or min(series) <= 0:
        raise InputError("A series needs two or more different, positive resolutions.")
    table = "solve" if key == "degree" else "cell"
    return key, series, [case.changed({f"{table}.{key}": value}) for value in series]


def _report(
    out: Path,
    asked: list[str],
    key: str,
    series: list[float],
    cases: Sequence[Case],
    results: Sequence[Effective],
) -> int:
    fineness = series if key != "size" else [1 / size for size in series]
    found = [quantities(result) for result in results]
    usual = (*results[0].main_constants, "E3", "G23", "G13", "k11", "k22")
    shown = summary.chosen_constants(asked, usual, results)
    trends = {name: trend(fineness, [values[name] for values in found]) for name in shown}
    if not all(result.converged for result in results):
        trends = {
            name: Trend(t.order, None, "a solve did not converge") for name, t in trends.items()
        }

    titles = {name: title_of(name, results[0].dimensions) for name in found[0]}
    say(CONVENTION)
    rows = [
        [f"{n:g}", *(f"{values[name]:.8g}" for name in shown)]
        for n, values in zip(series, found, strict=True)
    ]
    show_table("The series", [key, *(titles[name] for name in shown)], rows)
    rows = [
        [
            titles[name],
            "" if t.order is None else f"{t.order:.2f}",
            "none" if t.limit is None else f"{t.limit:.6g}",
            t.remark,
        ]
        for name, t in trends.items()
    ]
    show_table("Its limit", ["", "observed order", "extrapolated", ""], rows)
    summary.print_notes(results[-1])

    figure, axes = pictures.named_panels(asked or results[0].main_constants)
    for name, panel in axes.items():
        values, limit = np.array([entry[name] for entry in found]), trends[name].limit
        panel.plot(series, values, "o-", color=display.COLOURS[0], label="solved")
        if limit is not None:
            panel.axhline(limit, color="black", linestyle="--", label="extrapolated")
        if all(name in result.brackets for result in results):
            low, high = np.transpose([result.bracket(name) for result in results])
            panel.fill_between(
                series, low, high, color=display.COLOURS[0], alpha=0.15, label="bracket"
            )
        if np.ptp(values) < 1e-6 * abs(values[-1]):
            panel.set_ylim(sorted([0.999 * values[-1], 1.001 * values[-1]]))
        pictures.ticks_at(panel, series)
        panel.set(xlabel=key, title=titles[name] + " (not extrapolated)" * (limit is None))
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
            out / "convergence.csv": files.as_csv([key, *titles.values()], table),
            out / "convergence.png": display.png(figure),
        }
    )
    say(f"\nWrote convergence.json, .csv and .png in {out}.")
    return 0 if all(result.converged for result in results) else 1
