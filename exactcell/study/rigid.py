"""The paper's tables for phases rigid in shear, with its own figures quoted."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import relations
from exactcell.cases.case import Case
from exactcell.cases.phase_tables import material_from
from exactcell.study.section import (
    BOARD,
    DISKS,
    HEADER,
    METHODS,
    Certified,
    Part,
    Plan,
    Results,
    Section,
    Table,
    Verdict,
    compared,
    method_rows,
)
from moduli import Effective, Interval
from moduli.bracket import entry_ranges


def _shear_rigid(
    plan: Plan,
    cell: Mapping[str, Any],
    normal: Sequence[tuple[float, float]],
    rcm: int,
    tolerance: float,
) -> dict[str, Case]:
    """The matrices as 3D compliances in plane strain (published), and as 2D ones (converged)."""
    solid = [
        np.diag([0, 0, 0, 1e-3, 1e-3, 1e-3]) + np.pad(S12 + (S11 - S12) * np.eye(3), (0, 3))
        for S11, S12 in normal
    ]
    flat = [{"compliance": [[S11, S12, 0], [S12, S11, 0], [0, 0, 1e-3]]} for S11, S12 in normal]
    cases = plan.published(
        cell, [{"compliance": S.tolist()} for S in solid], FEM=350, GMC=64, RCM=rcm
    )
    return cases | {
        "converged": plan.converged(cell, flat, tolerance, degree=6 if cell == BOARD else 4)
    }


def _compliance_table(
    name: str, paper: Mapping[str, Sequence[float]], results: Results, exact: float
) -> Table:
    def normal(result: Effective) -> Any:
        return np.linalg.inv(result.plane_strain)[:2, :2]

    true = results["converged"]
    assert true.lower is not None and true.upper is not None
    least, most = normal(true.upper), normal(true.lower)
    low, high = entry_ranges(least, most)
    quantities: dict[str, tuple[Callable[[Any], float], Interval]] = {
        "S11": (lambda S: S[0, 0], Interval(low[0, 0], high[0, 0])),
        "S12": (lambda S: S[0, 1], Interval(low[0, 1], high[0, 1])),
        "det S": (np.linalg.det, Interval(np.linalg.det(least), np.linalg.det(most))),
    }
    rows = []
    for quantity, (read, bracket) in quantities.items():
        published = {method: read(normal(results[method])) for method in METHODS}
        entry = Certified(read(normal(true)), bracket, true.converged)
        rows += method_rows(
            quantity,
            paper[quantity],
            published.__getitem__,
            entry,
            exact if quantity == "det S" else None,
        )
    return Table(name, "The normal block of the effective compliance", HEADER, rows)


def _plane_strain_determinants(case: Case) -> list[float]:
    phases = (material_from(label, table) for label, table in case.phases.items())
    return [float(np.linalg.det(np.linalg.inv(phase.plane_strain)[:2, :2])) for phase in phases]


def rs1(plan: Plan) -> Part:
    cases = _shear_rigid(plan, DISKS, [(1094.3, -536.21), (1000, -300)], 256, 1e-6)
    results = yield cases
    check = compared(relations.RS1, cases["converged"], results["converged"])[0]
    paper = {
        "S11": (850.35, 871.75, 847.25),
        "S12": (-536.32, -517.14, -538.17),
        "det S": (4.35e5, 4.93e5, 4.28e5),
    }
    matrix, disk = _plane_strain_determinants(cases["FEM"])
    return Section(
        "Rigid in shear: RS1",
        "Disks with S11 = 1000, S12 = -300 in a matrix with S11 = 1094.3, S12 = -536.21, and S66 "
        "= 0.001.",
        [
            "The paper's ratio of about 0.48 to the exact determinant is no solver error. Its "
            "tables follow if its matrices are 3D compliances run in plane strain, and the "
            f"phases' 2D determinants are then {disk:,.0f} and {matrix:,.0f}: RS1 does not apply. "
            "The as-published column repeats that. The converged column takes the matrices as "
            "the 2D compliances, so it solves another problem."
        ],
        [_compliance_table("rs1", paper, results, check.exact)],
        verdicts=[Verdict(check, 1e-4, results["converged"].converged, where="disks")],
        relation=relations.RS1,
    )


def rs2(plan: Plan) -> Part:
    cases = _shear_rigid(plan, BOARD, [(1000, -300), (10000, -3000)], 64, 5e-5)
    results = yield cases
    check = compared(relations.RS2, cases["converged"], results["converged"])[0]
    paper = {
        "S11": (3282, 5007, 1655),
        "S12": (-2004, -2146, -7090),
        "det S": (6.75e6, 2.05e6, 2.23e6),
    }
    ran = np.prod(_plane_strain_determinants(cases["FEM"])) ** 0.5
    return Section(
        "Rigid in shear: RS2",
        "A checkerboard of S = 100 A and S = 1000 A, with A11 = 10, A12 = -3, and S66 = 0.001.",
        [
            "The paper's FEM was right, and its exact value wrong. For the plane-strain problem "
            f"that it ran, RS2 gives {ran:.3g}, not 9.10e6. The converged column takes the "
            "matrices as the 2D compliances.",
            "Two entries are misprints: RCM's S12 (-7090 for -709.0) and GMC's determinant "
            "(2.05e6 for 20.5e6).",
        ],
        [_compliance_table("rs2", paper, results, check.exact)],
        verdicts=[
            Verdict(
                check,
                5e-3 if plan.quick else 1e-4,
                results["converged"].converged,
                where="the paper's phases",
            )
        ],
        relation=relations.RS2,
    )
