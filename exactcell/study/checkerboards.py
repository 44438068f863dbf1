"""The paper's figures: the two cells, the sweeps on the checkerboard, and mesh convergence."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

import relations
from exactcell.cases.case import Case
from exactcell.output import pictures
from exactcell.study.chapter import Chapter, Part, Score, Trial, drawn, signed_errors
from exactcell.study.identities import INCOMPRESSIBLE
from exactcell.study.plan import (
    ADDED,
    BOARD,
    DISKS,
    METHODS,
    NAMES,
    Plan,
    Results,
    group,
    isotropic,
    keyed,
    planar,
)
from exactcell.study.sheets import Sheet, certified
from moduli import display
from moduli.description.parts import NOT_CONVERGED, Entry, Figure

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


def _state(pixels: float, true: float) -> Entry:
    off = pixels / true - 1
    if abs(off) <= _NEAR:
        return Entry(f"within {_NEAR:.0%}")
    return Entry(f"{NOT_CONVERGED}: {off:+.0%}", is_alarming=True)


@cache
def cells_figure() -> Figure:
    figure, axes = display.panels(1, 2, (5.2, 2.8))
    titles = "Checkerboard", "Disks, fraction 0.7"
    for panel, cell, title in zip(axes, (BOARD, DISKS), titles, strict=True):
        grid = Case({**cell, "pixels": 64}, {}).build_cell().grid
        assert grid is not None
        panel.pcolormesh(grid.index[::-1], cmap="Blues", vmin=-0.3, vmax=1.3)
        panel.set(aspect="equal", xticks=[], yticks=[])
        panel.set_title(title, fontsize=15)
    caption = "Figures 1 and 5. The two periodic cells, on GMC's grid of 64 x 64."
    return drawn("cells", caption, display.png(figure))


def cells(plan: Plan) -> Part:
    yield {}
    return Chapter(
        "Figures 1 and 5: the two cells",
        "The checkerboard is the same when its phases change places, and has corners where the "
        "stress is infinite. The square array of disks is smooth, but a grid makes it a staircase.",
        figure=cells_figure(),
    )


def _all_methods(plan: Plan, phases: Sequence[Mapping[str, float]]) -> dict[str, Case]:
    cases = plan.published(BOARD, phases, FEM=256, GMC=64, RCM=64)
    return cases | {"converged": plan.converged(BOARD, phases, _TOLERANCE)}


def _sweep_cases(plan: Plan, seconds: Sequence[Mapping[str, float]]) -> dict[Any, Case]:
    cases: dict[Any, Case] = {}
    for index, second in enumerate(seconds):
        cases |= keyed(index, _all_methods(plan, [_CRYSTAL, second]))
    return cases


def _sweep(
    axis: str,
    places: Sequence[float],
    seconds: Sequence[Mapping[str, float]],
    results: Results,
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
    return Chapter(
        "Figure 2: phase interchange at low contrast",
        "Section 2. A checkerboard with E = 15,300 in both phases, and nu = 0.32 in the first. The "
        "paper gives this sweep as a figure alone, so the table has its reference value and none "
        "of its results.",
        [
            "The paper finds sqrt(G1 G2) to 0.1 %. The converged moduli are up to "
            f"{100 * off:.2f} % from it, and mu1 and mu2 are up to {100 * apart:.2f} % apart. The "
            "phases are compressible, so the formula is only a low-contrast approximation here."
        ],
        [Sheet.plain("poisson", "The values of Figure 2", ["nu", *_HEADER], rows)],
        drawn(
            "poisson",
            "Figure 2. Both shear moduli over the paper's exact value, against the second phase's "
            "Poisson ratio.",
            figure,
        ),
        trials=[
            Trial.of(f"Poisson ratio {ratios[at]}", group(at, results))
            for at in (0, len(ratios) - 1)
        ],
        relation=relations.PHASE_INTERCHANGE,
        from_papers_value={
            method: max(abs(row[column] / row[2] - 1) for row in rows)
            for column, method in enumerate(METHODS, 3)
        },
    )


def contrast(plan: Plan) -> Part:
    seconds = [isotropic(E, 0.49) for E in ((7000, 0.7) if plan.quick else (7000, 700, 70, 7, 0.7))]
    contrasts = [float(f"{_shear(_CRYSTAL) / _shear(second):.3g}") for second in seconds]
    cases = _sweep_cases(plan, seconds)
    scored = (0, 1) if plan.quick else (1, 4)
    for at in scored:  # the same shear moduli, in phases for which the identity holds
        shears = _shear(_CRYSTAL), _shear(seconds[at])
        cases |= keyed(
            ("valid", at), _all_methods(plan, [planar(INCOMPRESSIBLE * G, G) for G in shears])
        )
    results = yield dict(cases)

    rows, figure = _sweep("G1 / G2", contrasts, seconds, results, log=True)
    last = rows[len(seconds) - 1]
    names = [
        f"contrast {value:,.0f}" if value > 10 else f"contrast {value:g}" for value in contrasts
    ]
    trials = [Trial.of(name, group(at, results)) for at, name in enumerate(names)]
    scores = []
    for at in scored:
        mean = np.sqrt(_shear(_CRYSTAL) * _shear(seconds[at]))
        case = cases[("valid", at), "converged"]
        valid = group(("valid", at), results)
        scores.append(
            Score(
                f"Phase interchange, {names[at]}",
                "mu1 mu2",
                signed_errors(relations.PHASE_INTERCHANGE, case, valid),
                {method: result.mu1 / mean - 1 for method, result in group(at, results).items()},
                "mu1",
                sense=1,
            )
        )
    return Chapter(
        "Figure 3: phase interchange at high contrast",
        "Section 2.1. A checkerboard of E = 15,300, nu = 0.32 and E = 7000 to 0.7, nu = 0.49. The "
        "paper gives this sweep as a figure alone. The scores in the valid form take the same "
        "shear moduli, with K = 100,000 G.",
        [
            "The paper reads this figure as mu1 following sqrt(G1 G2) to high contrast. The true "
            f"mu1 does not: at {names[-1]} it is {last[-2].value / last[2]:.2f} times that value, "
            f"and the pixel mesh gives {last[3] / last[-2].value:.1f} times the true one."
        ],
        [Sheet.plain("contrast", "The values of Figure 3", ["G1 / G2", *_HEADER], rows)],
        drawn(
            "contrast",
            "Figure 3. Both shear moduli over the paper's exact value, against the contrast.",
            figure,
        ),
        scores=scores,
        trials=trials,
        relation=relations.PHASE_INTERCHANGE,
        unreproduced=[
            "In Figure 3 the paper's FEM mu1 stays close to sqrt(G1 G2). On the same grid ours "
            f"ends at {last[3] / last[2]:.1f} times that value.",
            "There the paper has GMC's mu1 ten times below sqrt(G1 G2), and RCM's ten times above. "
            f"Ours end {last[2] / last[4]:.0f} times below, and "
            f"{last[5] / last[2]:.0f} times above.",
        ],
        on_hfgmc=f"This is at {names[-1]}. {trials[-1].beside_gmc(*_SHEARS)}",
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
    header = ["pixels", "modulus", "FEM", "converged", "FEM on pixels is"]
    return Chapter(
        "Figure 4: mesh convergence at contrast 25,000",
        "Section 2.2. The hardest checkerboard of Figure 3, on ever finer pixel grids.",
        [
            "The paper takes mu1 as steady at 128 pixels and mu2 at 256. They change slowly, "
            f"but do not converge: at {sizes[-1]} pixels mu1 is {finest / true.mu1:.0f} times "
            f"too high, and the last doubling took only {1 - finest / before:.0%} off. Most of the "
            "energy lies closer to the corners than any grid reaches."
        ],
        [Sheet.plain("convergence", "The values of Figure 4", header, rows)],
        drawn(
            "convergence",
            "Figure 4. The FEM's shear moduli against its grid, and the certified ones.",
            display.png(figure),
        ),
    )
