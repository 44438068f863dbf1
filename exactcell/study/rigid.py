"""The paper's tables for phases rigid in shear, with its own figures quoted."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import relations
from exactcell.cases.case import Case
from exactcell.cases.phase_tables import material_from
from exactcell.study.chapter import Chapter, Part, Score, Trial, Verdict, signed_errors
from exactcell.study.plan import BOARD, DISKS, METHODS, Plan, Results, compared, group, keyed
from exactcell.study.sheets import Column, Sheet, by_method
from moduli import Effective, Interval
from moduli.bracket import entry_ranges
from moduli.description.parts import Certified

_RATIO = "det S / exact"


def _shear_rigid(
    plan: Plan,
    cell: Mapping[str, Any],
    normal: Sequence[tuple[float, float]],
    rcm: int,
    tolerance: float,
) -> dict[Any, Case]:
    """The matrices as 3D compliances in plane strain (published), and as 2D ones (valid)."""
    solid = [
        np.diag([0, 0, 0, 1e-3, 1e-3, 1e-3]) + np.pad(S12 + (S11 - S12) * np.eye(3), (0, 3))
        for S11, S12 in normal
    ]
    flat = [{"compliance": [[S11, S12, 0], [S12, S11, 0], [0, 0, 1e-3]]} for S11, S12 in normal]
    grids = {"FEM": 350, "GMC": 64, "RCM": rcm}
    published = plan.published(cell, [{"compliance": S.tolist()} for S in solid], **grids)
    valid = plan.published(cell, flat, **grids)
    valid["converged"] = plan.converged(cell, flat, tolerance, degree=6 if cell == BOARD else 4)
    return keyed("published", published) | keyed("valid", valid)


def _normal_block(result: Effective) -> Any:
    return np.linalg.inv(result.plane_strain)[:2, :2]


def _columns(
    results: Results, true: Effective, exact: float, paper: Mapping[str, Sequence[float]]
) -> list[Column]:
    """Those of the paper's tables, for each method's result."""
    assert true.lower is not None and true.upper is not None
    least = _normal_block(true.upper)
    most = _normal_block(true.lower)
    low, high = entry_ranges(least, most)
    determinants = np.linalg.det([least, most])
    quantities: dict[str, tuple[Callable[[Any], float], Interval, float | None]] = {
        "S11": (lambda S: S[0, 0], Interval(low[0, 0], high[0, 0]), None),
        "S12": (lambda S: S[0, 1], Interval(low[0, 1], high[0, 1]), None),
        "det S": (np.linalg.det, Interval(*determinants), exact),
        _RATIO: (lambda S: np.linalg.det(S) / exact, Interval(*determinants / exact), 1.0),
    }
    columns = []
    for quantity, (read, bracket, expected) in quantities.items():
        ours = {method: read(_normal_block(results[method])) for method in METHODS}
        converged = Certified(read(_normal_block(true)), bracket, true.converged)
        columns.append(
            Column(quantity, paper.get(quantity, ()), ours.__getitem__, converged, expected)
        )
    return columns


def _evidence(
    relation: relations.Relation,
    table: str,
    paper: Mapping[str, Sequence[float]],
    case: Case,
    results: Results,
) -> tuple[list[Sheet], Score]:
    """The paper's table, the same in the valid form, and the score of both."""
    valid, name = group("valid", results), relation.name.lower()
    true = valid["converged"]
    exact = compared(relation, case, true)[0].exact
    published = _columns(group("published", results), true, exact, paper)
    sheets = [
        by_method(
            name,
            f"{table}, as published: 3D compliances in plane strain",
            published,
            converged=False,
        ),
        by_method(
            f"{name}-valid",
            f"{table} in the valid form: the same matrices as 2D compliances",
            _columns(valid, true, exact, {}),
        ),
    ]
    ratios = {method: published[-1].ours(method) - 1 for method in METHODS}
    errors = signed_errors(relation, case, valid)
    return sheets, Score(relation.name, "det S", errors, ratios, "det S", sense=-1)


def _plane_strain_determinants(case: Case) -> list[float]:
    phases = (material_from(label, table) for label, table in case.phases.items())
    return [float(np.linalg.det(np.linalg.inv(phase.plane_strain)[:2, :2])) for phase in phases]


def rs1(plan: Plan) -> Part:
    cases = _shear_rigid(plan, DISKS, [(1094.3, -536.21), (1000, -300)], 256, 1e-6)
    results = yield cases
    paper = {
        "S11": (850.35, 871.75, 847.25),
        "S12": (-536.32, -517.14, -538.17),
        "det S": (4.35e5, 4.93e5, 4.28e5),
        _RATIO: (0.48, 0.54, 0.47),
    }
    case = cases["valid", "converged"]
    valid = group("valid", results)
    sheets, score = _evidence(relations.RS1, "Table 1", paper, case, results)
    matrix, disk = _plane_strain_determinants(cases["published", "FEM"])
    return Chapter(
        "Table 1: rigid in shear, RS1",
        "Section 3.1. Disks with S11 = 1000, S12 = -300 in a matrix with S11 = 1094.3, S12 = "
        "-536.21, and S66 = 0.001. The paper's Delta is det S.",
        [
            "The paper's ratio of about 0.48 to the exact determinant is no error of its solvers. "
            "Its table follows if its matrices are 3D compliances run in plane strain. The phases' "
            f"2D determinants are then {disk:,.0f} and {matrix:,.0f}, so RS1 does not apply.",
            "Even as 2D compliances, the printed matrices meet the conditions to five digits only: "
            "their determinants are 910,000 and 909,971, and S66 is not 0. The verdict allows for "
            "that S66, and the table's last column does not.",
        ],
        sheets,
        verdicts=[Verdict.of(relations.RS1, case, 1e-4, valid, where="disks")],
        scores=[score],
        trials=[Trial.of("RS1", valid)],
        relation=relations.RS1,
    )


def rs2(plan: Plan) -> Part:
    cases = _shear_rigid(plan, BOARD, [(1000, -300), (10000, -3000)], 64, 5e-5)
    results = yield cases
    paper = {
        "S11": (3282, 5007, 1655),
        "S12": (-2004, -2146, -7090),
        "det S": (6.75e6, 2.05e6, 2.23e6),
        _RATIO: (0.74, 2.25, 0.24),
    }
    case = cases["valid", "converged"]
    valid = group("valid", results)
    sheets, score = _evidence(relations.RS2, "Table 2", paper, case, results)
    ran = np.prod(_plane_strain_determinants(cases["published", "FEM"])) ** 0.5
    limit = 5e-3 if plan.quick else 1e-4
    return Chapter(
        "Table 2: rigid in shear, RS2",
        "Section 3.2. A checkerboard of S = 100 A and S = 1000 A, with A11 = 10, A12 = -3, and S66 "
        "= 0.001.",
        [
            "The paper's FEM did better than it was given credit for. For the plane-strain problem "
            f"that it ran, RS2 gives {ran:,.0f}, and not 9,100,000.",
            "Two entries appear to be misprints: RCM's S12 (-7090 for -709.0) and GMC's "
            "determinant (2.05e6 for 20.5e6).",
        ],
        sheets,
        verdicts=[Verdict.of(relations.RS2, case, limit, valid, where="the paper's phases")],
        scores=[score],
        trials=[Trial.of("RS2", valid)],
        relation=relations.RS2,
    )
