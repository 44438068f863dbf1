"""The paper's figures: the two cells, the sweeps on the checkerboard, and mesh convergence."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

import relations
from exactcell.cases.case import Case
from exactcell.output import pictures
from exactcell.study.section import (
    ADDED,
    BOARD,
    DISKS,
    METHODS,
    NAMES,
    NOT_CONVERGED,
    Part,
    Plan,
    Section,
    Table,
    Verdict,
    beside_gmc,
    certified,
    compared,
    isotropic,
    planar,
    worst,
)
from moduli import Effective, display

_CRYSTAL = isotropic(15300, 0.32)
_SHEARS = ("mu1", "mu2")
_TOLERANCE = 1e-4
_NEAR = 0.01  # a pixel result farther than this from the certified one is marked
_HEADER = [
    "modulus",
    "paper's exact sqrt(G1 G2)",
    *NAMES.values(),
    "converged",
    "FEM on pixels is",
]


def _shear(phase: Mapping[str, float]) -> float:
    return phase["e"] / (2 + 2 * phase["nu"])


def _state(pixels: float, true: float) -> str:
    off = pixels / true - 1
    return f"within {_NEAR:.0%}" if abs(off) <= _NEAR else f"{NOT_CONVERGED}: {off:+.0%}"


def cells(plan: Plan) -> Part:
    yield {}
    figure, axes = display.panels(1, 2, (6.4, 3.4))
    for panel, cell, title in zip(
        axes, (BOARD, DISKS), ("Checkerboard", "Square array of disks, 0.7"), strict=True
    ):
        grid = Case({**cell, "pixels": 64}, {}).build_cell()
        panel.pcolormesh(
            grid.index[::-1], cmap="Blues", vmin=-0.3, vmax=1.3, edgecolors="white", linewidth=0.1
        )
        panel.set(title=title, aspect="equal", xticks=[], yticks=[])
    return Section(
        "The two cells",
        "Both are periodic, and shown on the 64 x 64 grid that GMC uses.",
        figure=display.png(figure),
    )


def _sweep_cases(plan: Plan, seconds: Sequence[Mapping[str, float]]) -> dict[Any, Case]:
    cases: dict[Any, Case] = {}
    for index, second in enumerate(seconds):
        phases = [_CRYSTAL, second]
        each = plan.published(BOARD, phases, FEM=256, GMC=64, RCM=64)
        each["converged"] = plan.converged(BOARD, phases, _TOLERANCE)
        cases |= {(index, method): case for method, case in each.items()}
    return cases


def _sweep(
    axis: str,
    places: Sequence[float],
    seconds: Sequence[Mapping[str, float]],
    results: Mapping[Hashable, Effective],
    log: bool,
) -> tuple[list[list[Any]], bytes]:
    """The rows and the figure of a sweep over the second phase."""
    means = np.sqrt([_shear(_CRYSTAL) * _shear(second) for second in seconds])
    figure, axes = display.panels(1, 2, (9.6, 3.8))
    rows = []
    for panel, name in zip(axes, _SHEARS, strict=True):
        values = {
            m: np.array([getattr(results[i, m], name) for i in range(len(places))])
            for m in (*METHODS, "converged")
        }
        for method, colour, marker in zip(METHODS, display.COLOURS, "ovs^", strict=False):
            panel.plot(
                places,
                values[method] / means,
                marker=marker,
                color=colour,
                linestyle="--" if method == ADDED else "-",
                label=NAMES[method] if method == ADDED else f"{method}, as published",
            )
        panel.plot(places, values["converged"] / means, "kD-", markersize=4, label="converged")
        panel.axhline(1, color="grey", linestyle=":", label="sqrt(G1 G2)")
        panel.set(
            xlabel=axis,
            ylabel=f"{name} / sqrt(G1 G2)",
            **({"xscale": "log", "yscale": "log"} if log else {}),
        )
        rows += [
            [
                place,
                name,
                means[i],
                *(values[m][i] for m in METHODS),
                certified(results[i, "converged"], name),
                _state(values["FEM"][i], values["converged"][i]),
            ]
            for i, place in enumerate(places)
        ]
    axes[0].legend(fontsize=8)
    return rows, display.png(figure)


def poisson(plan: Plan) -> Part:
    ratios = (0.1, 0.49) if plan.quick else (0.1, 0.2, 0.3, 0.4, 0.49)
    seconds = [isotropic(15300, nu) for nu in ratios]
    results = yield _sweep_cases(plan, seconds)
    rows, figure = _sweep("nu of the second phase", ratios, seconds, results, log=False)
    off = max(abs(row[-2].value / row[2] - 1) for row in rows)
    apart = max(
        abs(results[i, "converged"].mu1 / results[i, "converged"].mu2 - 1)
        for i in range(len(ratios))
    )
    return Section(
        "Poisson-ratio sweep",
        "A checkerboard with E = 15,300 in both phases, and nu = 0.32 in the first. The paper "
        "gives this sweep as a figure alone, so the table has its reference value and none of "
        "its results.",
        [
            "The paper finds sqrt(G1 G2) to 0.1 %. The converged moduli are up to "
            f"{100 * off:.2f} % from it, and mu1 and mu2 are up to {100 * apart:.2f} % apart. The "
            "phases are compressible, so the formula is only a low-contrast approximation here."
        ],
        [
            Table(
                "poisson",
                "Shear moduli against the second phase's Poisson ratio",
                ["nu", *_HEADER],
                rows,
            )
        ],
        figure,
    )


def contrast(plan: Plan) -> Part:
    seconds = [isotropic(E, 0.49) for E in ((7000, 0.7) if plan.quick else (7000, 700, 70, 7, 0.7))]
    results = yield _sweep_cases(plan, seconds)
    contrasts = [float(f"{_shear(_CRYSTAL) / _shear(second):.3g}") for second in seconds]
    rows, figure = _sweep("G1 / G2", contrasts, seconds, results, log=True)
    last = rows[len(seconds) - 1]
    return Section(
        "Contrast sweep",
        "A checkerboard of E = 15,300, nu = 0.32 and E = 7000 to 0.7, nu = 0.49. The paper gives "
        "this sweep as a figure alone.",
        [
            "The paper is wrong to conclude that the FEM's mu1 follows sqrt(G1 G2) to high "
            f"contrast. At contrast {contrasts[-1]:,.0f} the true mu1 is "
            f"{last[-2].value / last[2]:.2f} times that value, and the pixel mesh gives "
            f"{last[3] / last[-2].value:.1f} times the true one."
        ],
        [Table("contrast", "Shear moduli against the contrast", ["G1 / G2", *_HEADER], rows)],
        figure,
        unreproduced=[
            "The paper's FEM mu1 stays close to sqrt(G1 G2) over its contrast sweep. On the same "
            f"grid ours ends at {last[3] / last[2]:.1f} times that value."
        ],
        on_hfgmc=f"The contrast is {contrasts[-1]:,.0f}. "
        + beside_gmc({m: results[len(seconds) - 1, m] for m in (*METHODS, "converged")}, *_SHEARS),
    )


def convergence(plan: Plan) -> Part:
    phases = [_CRYSTAL, isotropic(0.7, 0.49)]
    sizes = [2**k for k in range(2, 15) if 2**k <= (64 if plan.quick else plan.finest)]
    cases: dict[Any, Case] = {"converged": plan.converged(BOARD, phases, _TOLERANCE)}
    cases |= {n: plan.published(BOARD, phases, FEM=n)["FEM"] for n in sizes}
    results = yield cases
    true = results["converged"]
    figure, (panel,) = display.panels(1, 1, (6.8, 4))
    rows: list[list[Any]] = []
    for name, colour in zip(_SHEARS, display.COLOURS, strict=False):
        values = [getattr(results[n], name) for n in sizes]
        panel.semilogy(sizes, values, "o-", color=colour, label=f"{name} on pixels")
        panel.axhline(
            getattr(true, name),
            color=colour,
            linestyle="--",
            label=f"{name} certified: {certified(true, name)}",
        )
        rows += [
            [n, name, value, certified(true, name), _state(value, getattr(true, name))]
            for n, value in zip(sizes, values, strict=True)
        ]
    pictures.ticks_at(panel, sizes)
    panel.set(xlabel="pixels along a side", ylabel="shear modulus", ylim=(8, 5000))
    panel.legend(fontsize=8, ncols=2, loc="upper right")
    finest, before = (results[n].mu1 for n in sizes[:-3:-1])
    return Section(
        "Mesh convergence at contrast 25,000",
        "The hardest checkerboard of the sweep, on ever finer pixel grids.",
        [
            f"The paper is wrong to call mu1 steady at 128 pixels and mu2 at 256. At {sizes[-1]} "
            f"pixels mu1 is {finest / true.mu1:.0f} times too high, and the last doubling took "
            f"only {1 - finest / before:.0%} off. Most of the energy lies closer to the corners "
            "than any grid reaches."
        ],
        [
            Table(
                "convergence",
                "Pixel meshes against the certified value",
                ["pixels", "modulus", "FEM", "converged", "FEM on pixels is"],
                rows,
            )
        ],
        display.png(figure),
    )


def identities(plan: Plan) -> Part:
    """The three checkerboard identities, each with phases that meet its conditions."""

    def rigid(a: float) -> dict[str, Any]:
        return {"compliance": [[10 * a, -3 * a - 500, 0], [-3 * a - 500, 10 * a, 0], [0, 0, 1000]]}

    contrasts = (10,) if plan.quick else (10, 100, 1000, 25000)
    kinds = {
        relations.PHASE_INTERCHANGE.name: lambda c: [
            planar(1e5 * 1000, 1000),
            planar(1e5 * 1000 / c, 1000 / c),
        ],
        relations.EQUAL_BULK.name: lambda c: [planar(2000, 1000), planar(2000, 1000 / c)],
        relations.RS2.name: lambda c: [rigid(100), rigid(100 * c)],
    }
    # The other two have sections of their own, which is enough for a quick run.
    tried = [relations.PHASE_INTERCHANGE, relations.EQUAL_BULK, relations.RS2][
        : 1 if plan.quick else 3
    ]
    cases = {
        (r.name, c): plan.converged(BOARD, kinds[r.name](c), 5e-5) for r in tried for c in contrasts
    }
    results = yield dict(cases)
    rows, verdicts = [], []
    for relation in tried:
        found = []
        for c in contrasts:
            result = results[relation.name, c]
            found.append(worst(compared(relation, cases[relation.name, c], result)))
            rows.append(
                [
                    relation.name,
                    c,
                    found[-1].quantity,
                    found[-1].value,
                    found[-1].exact,
                    f"{found[-1].error:.1e}",
                    f"{result.width:.1e}",
                ]
            )
        converged = all(results[relation.name, c].converged for c in contrasts)
        verdicts.append(
            Verdict(
                worst(found),
                5e-3 if plan.quick else 1e-4,
                converged,
                where=f"contrast to {contrasts[-1]:,}",
            )
        )
    return Section(
        "The checkerboard identities at every contrast",
        "Not in the paper. Phase interchange, mu1 mu2 = G1 G2, takes K = 100,000 G in each "
        "phase. Equal bulk modulus takes K = 2000. RS2 takes the paper's A, translated by CLM to "
        "S66 = 1000, which makes the relation exact with no infinite modulus.",
        tables=[
            Table(
                "identities",
                "Certified solves against each identity",
                [
                    "relation",
                    "contrast",
                    "quantity",
                    "converged",
                    "exact",
                    "error",
                    "bracket width",
                ],
                rows,
            )
        ],
        verdicts=verdicts,
    )
