"""Error against cost for each method: a figure that the paper lacks."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from exactcell.cases.case import Case
from exactcell.study.chapter import Chapter, Part, drawn
from exactcell.study.plan import ADDED, BOARD, DISKS, METHODS, MODULI, NAMES, Plan, planar
from exactcell.study.sheets import Sheet
from exactcell.study.tables import CLM_PHASES
from exactcell.study.words import per_cent
from fem.runtime.launcher import alone
from moduli import Effective, display

_FITTED = "FEM on a fitted mesh"
_CELLS = {
    "disks of Table 4": (DISKS, CLM_PHASES),
    "checkerboard of Table 5": (BOARD, [planar(2000, 1000), planar(2000, 40)]),
}


def cost(plan: Plan) -> Part:
    results = yield {name: plan.converged(*posed, 1e-6) for name, posed in _CELLS.items()}
    figure, panels = display.panels(1, 2, (9.6, 3.9))
    rows, findings = [], []
    for panel, (name, posed) in zip(panels, _CELLS.items(), strict=True):
        true, least = results[name], {}
        series = _series(plan, *posed)
        for (method, cases), colour in zip(
            series.items(), [*display.COLOURS[:4], "k"], strict=True
        ):
            timed = {size: _timed(case) for size, case in cases.items()}
            seconds = [own for own, _ in timed.values()]
            # No error is known to be less than the reference's own bracket.
            errors = [max(_error(result, true), true.width or 0) for _, result in timed.values()]
            panel.loglog(seconds, errors, "o-", color=colour, markersize=4, label=method)
            rows += [[name, method, *row] for row in zip(timed, seconds, errors, strict=True)]
            least[method] = min(errors)
        panel.set(title=name.capitalize().replace("table", "Table"), xlabel="seconds on one core")
        panel.set_ylabel("largest relative error")
        ranked = sorted(least, key=least.__getitem__)
        reached = "; ".join(f"{method}: {per_cent(least[method]).lstrip('+')}" for method in ranked)
        findings.append(f"The least error of each method on the {name} is, best first: {reached}.")
    panels[0].legend(fontsize=8)
    header = ["cell", "method", "pixels, or degree", "seconds", "largest relative error"]
    shown = [[*row[:3], f"{row[3]:.2g}", f"{row[4]:.1e}"] for row in rows]
    sheet = Sheet(Sheet.plain("cost", "Time and error", header, shown).shown, header, rows)
    caption = (
        "The largest error of bulk, mu1 and mu2 against the time of one solve. Grids double from "
        "point to point, and the fitted mesh gains a degree."
    )
    return Chapter(
        "Added: error against cost",
        "Each method runs on ever finer grids, one solve at a time on this machine, and is held "
        "against the certified moduli.",
        findings,
        [sheet],
        drawn("cost", caption, display.png(figure)),
    )


def _series(
    plan: Plan, cell: Mapping[str, Any], phases: Sequence[Mapping[str, Any]]
) -> dict[str, dict[int, Case]]:
    """Each method's cases, by their pixels or their degree."""
    series: dict[str, dict[int, Case]] = {NAMES[method]: {} for method in METHODS}
    for pixels in (16, 32) if plan.quick else (16, 32, 64, 128, 256):
        for method, case in plan.published(
            cell, phases, FEM=pixels, GMC=pixels, RCM=pixels
        ).items():
            if method != ADDED or pixels <= 128:  # which would take longer than all the rest
                series[NAMES[method]][pixels] = case
    fitted = plan.converged(cell, phases, 0.5).changed(
        {"solve.tolerance": None, "solve.bounds": False}
    )
    degrees = (2, 4) if plan.quick else (2, 3, 4)
    return series | {
        _FITTED: {degree: fitted.changed({"solve.degree": degree}) for degree in degrees}
    }


def _timed(case: Case) -> tuple[float, Effective]:
    """The quicker of two solves, since the first may compile."""
    cell, times = case.build_cell(), []
    for _ in range(2):
        start = time.perf_counter()
        result = case.run(cell, alone())
        times.append(time.perf_counter() - start)
    return min(times), result


def _error(result: Effective, true: Effective) -> float:
    return max(abs(getattr(result, name) / getattr(true, name) - 1) for name in MODULI)
