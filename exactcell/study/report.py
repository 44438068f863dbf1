"""The study as a description and as files: a page, its figures, its tables, and all as JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from exactcell.output import files
from exactcell.output.page import page
from exactcell.study.chapter import Chapter, Score
from exactcell.study.checkerboards import cells_figure
from exactcell.study.conclusions import CRITERIA, conclusions, headline
from exactcell.study.plan import METHODS, NAMES, Plan
from exactcell.study.sheets import Sheet
from exactcell.study.words import direction, per_cent
from moduli.description.parts import Block, Entry, Remark, Section, Table
from moduli.voigt import CONVENTION

_TITLE = "Exact relations for composites: the Banerjee-Adams study, checked"
_QUESTION = (
    "Banerjee and Adams (2002) asked whether exact relations can tell how accurate three methods "
    "are for a composite's elastic moduli: finite elements on pixels (FEM), the generalized method "
    "of cells (GMC) and the recursive cell method (RCM). They ranked the three, and we test that "
    "ranking against certified moduli, which are proved to lie in a narrow bracket. Contrast is "
    "the ratio of the two phases' shear moduli."
)
_SYMBOLS = (
    "K, or bulk, is the plane bulk modulus, and G a phase's shear modulus. A "
    "square cell has two shear moduli: mu1 along its diagonals, and mu2 along its edges. S is the "
    "compliance. The relations are named as in the paper: RS1 and RS2 are for phases rigid in "
    "shear, and CLM, after Cherkaev, Lurie and Milton, shifts every 1/K and 1/G by one lambda. "
    "HFGMC is the high-fidelity GMC, which we add. A relation's valid form takes phases that meet "
    'its conditions, and "converged" is our certified solve. 1/80 means 80 times too small.'
)
_READING = (
    'The parts below follow the paper, and carry the numbers of its tables and figures. "As '
    'published" repeats its methods, grids and readings. "Converged" solves the true shape, with '
    "the relation in its valid form. Under a converged value stands its bracket, a lower and an "
    "upper bound. Under a method's value stands the paper's own. A star marks the composite, and "
    "< > a mean over the cell. E is Young's modulus, nu Poisson's ratio, and C the stiffness: bulk "
    "= (C11 + C22 + 2 C12) / 4, mu1 = (C11 + C22 - 2 C12) / 4, and mu2 = C66."
)
_QUICK = (
    "This is a quick run. Its grids stop at 64 pixels and its sweeps are short, so the "
    "as-published values are not at the paper's resolutions."
)
_HFGMC = (
    "The paper did not try HFGMC. It runs here on GMC's grid.",
    Remark(
        "GMC lets no normal stress pass into shear between subcells, so it is far too soft in "
        "shear. HFGMC has that coupling. At moderate contrast its errors are a few per cent on "
        "this grid and shrink on a finer one, which GMC's do not.",
        "finding",
        lead="What it mends",
    ),
    Remark(
        "It cannot resolve a corner: on the checkerboard at high contrast it stays many times too "
        "soft, where the pixel FEM is many times too stiff. It is no bound, as GMC is from below, "
        "and it meets the CLM theorem only as its grid converges, where GMC meets it exactly.",
        lead="What it does not",
    ),
)
_METHODS = (
    "The FEM as published uses four-node pixels with incompatible modes, the only element that "
    "gives the paper's tables: 256 pixels a side in the sweeps and for equal bulk modulus, and 350 "
    "otherwise. GMC and HFGMC use 64. RCM uses four-node subcells in blocks of 2 x 2, with 64 "
    "pixels on the checkerboard and 256 on the disks. The paper's text mentions nine-node subcells "
    "and leaves the boundary conditions of a block unstated; both were inferred from its tables. "
    "Converged values use curved triangles of degree 4 to 6 and a logarithmic map at corners. "
    "Displacements bound them from above, and equilibrated stresses from below.",
    CONVENTION,
    'B. Banerjee and D. O. Adams, "On exact relations for the calculation of effective properties '
    'of composites" (2002).',
)


def _scores(chapters: Mapping[str, Chapter]) -> Sheet:
    scores = [score for chapter in chapters.values() for score in chapter.scores]
    columns = (*METHODS, "converged")
    shown = [[_label(score), *(_scored(score, method) for method in columns)] for score in scores]
    rows = [
        [
            score.relation,
            method,
            score.measure,
            score.valid[method],
            score.published_measure,
            score.published.get(method),
        ]
        for score in scores
        for method in columns
    ]
    caption = "Each method's error against each relation in its valid form (and as published)"
    header = [
        "relation",
        "method",
        "quantity",
        "error",
        "quantity as published",
        "error as published",
    ]
    return Sheet(
        Table(caption, ["relation", *NAMES.values(), "converged"], shown, "scores"), header, rows
    )


def _label(score: Score) -> Entry:
    below = f"in {score.measure}"
    if score.published_measure not in ("", score.measure):
        below += f" ({score.published_measure})"
    return Entry(score.relation, below)


def _scored(score: Score, method: str) -> Entry:
    if isinstance(error := score.valid[method], str):
        return Entry(error)
    way = direction(error, score.sense)
    below = f"({per_cent(score.published[method])})" if method in score.published else ""
    return Entry(f"{per_cent(error)}, {way}" if way else per_cent(error), below)


def _true_errors(chapters: Mapping[str, Chapter]) -> Sheet:
    trials = [trial for chapter in chapters.values() for trial in chapter.trials]
    shown = [[t.name, *(per_cent(t.worst_ratio(m) - 1) for m in METHODS)] for t in trials]
    rows = [
        [trial.name, method, modulus, ratio - 1]
        for trial in trials
        for method in METHODS
        for modulus, ratio in trial.ratios[method].items()
    ]
    caption = "The cases behind the ranking: each method's largest error in bulk, mu1 and mu2"
    table = Table(caption, ["case", *NAMES.values()], shown, "true-errors")
    return Sheet(table, ["case", "method", "modulus", "error"], rows)


def _verdicts(chapters: Mapping[str, Chapter]) -> Sheet:
    rows = [
        [
            own.comparison.relation,
            own.where or "the paper's phases",
            f"{own.comparison.error:.1e}",
            f"{own.limit:.0e}",
            Entry(own.word, is_alarming=own.word != "holds"),
        ]
        for chapter in chapters.values()
        for own in chapter.verdicts
    ]
    header = ["relation", "case", "error", "limit", "verdict"]
    return Sheet.plain("verdicts", "Our converged solves against each relation", header, rows)


def _conclusions(chapters: Mapping[str, Chapter]) -> Sheet:
    rows = [
        [
            own.number,
            own.claim,
            Entry(own.verdict, is_alarming=own.verdict == "does not stand"),
            own.evidence,
        ]
        for own in conclusions(chapters)
    ]
    caption = "The conclusions of the paper's Section 7, numbered in its order"
    return Sheet.plain(
        "conclusions", caption, ["", "the paper concludes", "verdict", "we find"], rows
    )


def _summary_sheets(chapters: Mapping[str, Chapter]) -> dict[str, Sheet]:
    """Those that have rows, by name."""
    sheets = (make(chapters) for make in (_scores, _conclusions, _true_errors, _verdicts))
    return {sheet.shown.name: sheet for sheet in sheets if sheet.rows}


def _shown(sheets: Mapping[str, Sheet], *names: str) -> list[Table]:
    return [sheets[name].shown for name in names if name in sheets]


def _ranking(chapters: Mapping[str, Chapter]) -> list[Remark]:
    trials = [trial for chapter in chapters.values() for trial in chapter.trials]
    claims = headline(trials) if trials else []
    return [Remark(finding, "finding", lead=f'"{claim}"') for claim, finding in claims]


def _gaps(chapters: Mapping[str, Chapter]) -> list[Remark]:
    return [
        Remark(gap, lead="Not reproduced", link=name)
        for name, chapter in chapters.items()
        for gap in chapter.unreproduced
    ]


def in_brief(chapters: Mapping[str, Chapter]) -> list[Block]:
    """What the terminal shows."""
    tables = _shown(_summary_sheets(chapters), "scores", "verdicts")
    slow = chapters["convergence"].findings[:1] if "convergence" in chapters else []
    return [*tables, *_ranking(chapters), *slow, *_gaps(chapters)]


def _sections(plan: Plan, chapters: Mapping[str, Chapter]) -> list[Section]:
    sheets = _summary_sheets(chapters)
    opening: list[Block] = [cells_figure(), _QUESTION, *_ranking(chapters), _SYMBOLS]
    opening += _shown(sheets, "scores")
    if plan.quick:
        opening.append(Remark(_QUICK))
    sections = [
        Section("What the paper asked, and what we find", opening, "answer"),
        Section(
            "Section 7: the paper's conclusions",
            [
                CRITERIA,
                *_shown(sheets, "conclusions", "true-errors", "verdicts"),
                *_gaps(chapters),
                _READING,
            ],
            "conclusions",
        ),
        *(chapter.section(name) for name, chapter in chapters.items()),
    ]
    if beside := [
        Remark(chapter.on_hfgmc, "finding", lead=chapter.title, link=name)
        for name, chapter in chapters.items()
        if chapter.on_hfgmc
    ]:
        sections.append(Section("Added: the high-fidelity GMC", [*_HFGMC, *beside], "hfgmc"))
    return [*sections, Section("Methods", _METHODS)]


def report_files(
    plan: Plan, chapters: Mapping[str, Chapter], cases: Sequence[Mapping[str, Any]]
) -> dict[str, str | bytes]:
    """The content of each file, by name."""
    sheets = [sheet for chapter in chapters.values() for sheet in chapter.sheets]
    tables = {
        sheet.shown.name: sheet.flat() for sheet in (*sheets, *_summary_sheets(chapters).values())
    }
    verdicts = [own for chapter in chapters.values() for own in chapter.verdicts]
    record = {
        "plan": asdict(plan),
        "verdicts": [asdict(own) | {"verdict": own.word} for own in verdicts],
        "tables": {name: {"header": head, "rows": rows} for name, (head, rows) in tables.items()},
        "cases": cases,
    }
    contents: dict[str, str | bytes] = {
        "report.html": page(_TITLE, _sections(plan, chapters), has_side_figure=True),
        "results.json": files.as_json(record),
    }
    contents |= {f"{name}.csv": files.as_csv(*table) for name, table in tables.items()}
    figures = [chapter.figure for chapter in chapters.values() if chapter.figure]
    return contents | {f"{figure.name}.png": figure.draw() for figure in figures}
