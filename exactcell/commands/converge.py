"""Solve a case at several resolutions, and extrapolate where the series allows it."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from exactcell.analysis.convergence import Convergence
from exactcell.analysis.reporting import Report
from exactcell.cases.case import Case, read_case
from exactcell.output import files, summary
from exactcell.output.terminal import say, show
from exactcell.runner import Attempt, attempt_all, solve_all
from fem.options import CHEAP_ELEMENTS
from fem.runtime.parallel import on_root
from fem.runtime.types import Comm
from meshes.cell import Drawable
from moduli import Effective, InputError
from moduli.description.parts import first_figure

_SHARED_OPTIONS = ("boundary", "tolerance", "in_plane_only", "plane_stress", "max_unknowns")


@dataclass(frozen=True)
class _Series:
    """The cases of each resolution, and that of the true shapes if the cell has any."""

    key: str
    resolutions: list[float]
    cases: list[Case]
    exact: Case | None
    notes: list[str]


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
    parser.add_argument("--bounds", action="store_true", help="give each resolution its bracket")
    parser.add_argument(
        "--series-only", action="store_true", help="leave out the certified solve of a shape"
    )
    summary.offer_constants(parser)
    summary.offer_report(parser)
    parser.add_argument(
        "--out", type=Path, default=Path("convergence"), help="the folder for results"
    )


def run(arguments: Namespace, comm: Comm) -> int:
    asked = summary.constant_names(arguments.constants)
    series = on_root(comm, lambda: _series(arguments))
    report = on_root(comm, lambda: Report.asked(arguments, series.cases[0], comm.size))
    results = solve_all(series.cases, arguments.out, comm)
    exact = attempt_all([series.exact], arguments.out, comm) if series.exact else []
    return on_root(comm, lambda: _finish(arguments.out, report, asked, series, results, *exact))


def _series(arguments: Namespace) -> _Series:
    given = replace(read_case(arguments.case), failure={}, limit={})
    case = given.changed({"solve.tolerance": None})
    if arguments.bounds:
        if case.method != "fem":
            raise InputError('--bounds needs method = "fem": the cell methods have no bracket.')
        case = case.changed({"solve.bounds": True})
    key = "size"
    resolutions = sorted(set(arguments.sizes or ()), reverse=True)
    if arguments.degrees:
        key, resolutions = "degree", sorted(set(arguments.degrees))
        case = case.changed({"solve.bounds": case.solve.get("bounds", False)})
    else:
        case = case.changed({"cell.pixels": None, "cell.voxels": None, "cell.size": None})
    cell = case.whole_cell()
    if not resolutions:
        key = "voxels" if cell.dimensions == 3 else "pixels"
        resolutions = sorted(set(arguments.pixels or _usual_counts(cell)))
    if len(resolutions) < 2 or min(resolutions) <= 0:
        raise InputError("A series needs two or more different, positive resolutions.")

    notes: list[str] = []
    if key == "pixels" and case.solve.get("bounds"):
        case = _with_one_element(case, cell, max(resolutions), notes)
    exact = None
    if cell.geometry is not None and not arguments.series_only:
        exact = _true_shapes(given, notes)
    table = "solve" if key == "degree" else "cell"
    cases = [case.changed({f"{table}.{key}": value}) for value in resolutions]
    return _Series(key, resolutions, cases, exact, notes)


def _usual_counts(cell: Drawable) -> list[int]:
    is_volume = cell.dimensions == 3
    if cell.grid is not None:
        columns = cell.grid.shape[-1]
        if cell.grid.legend.drawing is not None:  # each count draws it anew, as for a weave
            return [round(columns * times) for times in (0.5, 0.75, 1, 1.5)]
        return [columns * times for times in ((1, 2, 3, 4) if is_volume else (1, 2, 4, 8))]
    return [16, 32, 64, 128] if is_volume else [32, 64, 128, 256, 512]


def _with_one_element(case: Case, cell: Drawable, finest: int, notes: list[str]) -> Case:
    """With bounds, fine grids get a lower degree than coarse ones, which would break the series."""
    if "degree" in case.solve:
        return case
    element = "of degree 2"
    width, height = (float(abs(side).max()) for side in cell.lattice)
    is_large = finest**2 * height / width > CHEAP_ELEMENTS
    if is_large and case.periodic and case.solve.get("solver", "auto") == "auto":
        case = case.changed({"solve.solver": "fft"})
    elif is_large:
        case = case.changed({"solve.degree": 1})
    if is_large or case.solve.get("solver") == "fft":
        element = "of degree 1"
    notes.append(
        "Asking for brackets changes the element. The usual one, with incompatible modes, is no "
        f"bound, so this series takes a conforming one {element}, and has other values."
    )
    return case


def _true_shapes(case: Case, notes: list[str]) -> Case | None:
    """The same phases and boundary, solved to a tolerance on a fitted mesh."""
    if str(case.solve.get("boundary")).strip().casefold() == "mirror":
        notes.append("There is no certified value, since mirrors are for grids and meshes.")
        return None
    dropped = [f"solve.{key}" for key in case.solve if key not in _SHARED_OPTIONS]
    return case.changed(dict.fromkeys([*dropped, "cell.pixels", "cell.voxels", "cell.size"]))


def _finish(
    out: Path,
    report: Report,
    asked: list[str],
    series: _Series,
    results: Sequence[Effective],
    attempt: Attempt | None = None,
) -> int:
    exact = attempt if isinstance(attempt, Effective) else None
    notes = list(series.notes)
    if attempt is not None and exact is None:
        notes.append(f"There is no certified value. {attempt}")
    if series.cases[0].resolution is not None:
        if results[0].width is not None:
            notes.append("A resolution's bracket holds for its own grid, not for the true shapes.")
        if series.key == "degree" and exact is not None:
            notes.append(
                "The true errors include that of the grid's steps, which no degree removes."
            )
    usual = (*results[0].main_constants, "E3", "G23", "G13", "k11", "k22")
    shown = summary.chosen_constants(asked, usual, results)
    plotted = asked or results[0].main_constants
    found = Convergence(series.key, series.resolutions, results, shown, plotted, exact, notes)
    show(sections := found.sections())

    record = {
        "cases": [case.record(own) for case, own in zip(series.cases, results, strict=True)],
        "trends": {name: asdict(trend) for name, trend in found.trends.items()},
    }
    if series.exact and exact:
        record["certified"] = series.exact.record(exact)
    files.write_all(
        {
            out / "convergence.json": files.as_json(record),
            out / "convergence.csv": _as_csv(found),
            out / "convergence.png": first_figure(sections),
        }
    )
    say(f"\nWrote convergence.json, .csv and .png in {out}.")
    if series.exact and exact:
        which = "The cell and the relations below are those of the certified solve."
        report.write(series.exact, sections, checked=exact, remarks=[which])
    else:
        which = "The cell and the relations below are those of the last resolution."
        report.write(series.cases[-1], sections, checked=results[-1], remarks=[which])
    return 0 if all(result.converged for result in results) else 1


def _as_csv(found: Convergence) -> str:
    """A row for each resolution: its values, then any brackets, true values and errors."""
    rows = []
    for resolution, values, result in zip(
        found.resolutions, found.values, found.results, strict=True
    ):
        row: dict[str, Any] = {found.key: resolution}
        row |= {found.title(name): value for name, value in values.items()}
        for name, (low, high) in result.brackets.items():
            row |= {f"{found.title(name)} low": low, f"{found.title(name)} high": high}
        for name in [name for name in values if name in found.truths]:
            row |= _against_truth(found, name, values[name])
        rows.append(row)
    header = list(dict.fromkeys(title for row in rows for title in row))
    table = [[row.get(title, "") for title in header] for row in rows]
    return files.as_csv(header, table, found.results[0].units)


def _against_truth(found: Convergence, name: str, value: float) -> dict[str, float]:
    """Both ends of the true value and of the error; and single figures, if the solve converged."""
    title, truth, error = found.title(name), found.truths[name], found.error(name, value)
    columns = {
        f"{title} certified low": truth.bracket.low,
        f"{title} certified high": truth.bracket.high,
    }
    if truth.converged:
        columns[f"{title} certified"] = truth.value
    if error is not None:
        columns |= {
            f"{title} relative error low": error.low,
            f"{title} relative error high": error.high,
        }
        if truth.converged:
            columns[f"{title} relative error"] = value / truth.value - 1
    return columns
