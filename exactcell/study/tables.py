"""The paper's tables. Its own figures are quoted from Banerjee and Adams (2002)."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

import relations
from exactcell.case import Case
from exactcell.study.section import (
    BOARD,
    DISKS,
    METHODS,
    Certified,
    Part,
    Plan,
    Section,
    Table,
    Verdict,
    certified,
    compared,
    isotropic,
    planar,
    worst,
)
from moduli import Effective, Interval, Material
from moduli.bracket import entry_ranges
from relations.planar import clm

HEADER = ["quantity", "method", "paper", "ours as published", "ours converged", "exact"]
CLM_PHASES = [isotropic(0.6, 0.49), isotropic(1200, 0.25)]
_MODULI = ("bulk", "mu1", "mu2")
_SHIFT = 0.001
Results = Mapping[Hashable, Effective]


def _rows(
    quantity: str,
    paper: Sequence[float | None],
    published: Callable[[str], float],
    converged: object,
    exact: float | None,
) -> list[list[Any]]:
    return [
        [quantity, method, theirs, published(method), converged, exact]
        for method, theirs in zip(METHODS, paper, strict=True)
    ]


def _modulus_rows(
    name: str, paper: Sequence[float], results: Results, exact: float | None = None, label: str = ""
) -> list[list[Any]]:
    return _rows(
        name + label,
        paper,
        lambda m: getattr(results[m], name),
        certified(results["converged"], name),
        exact,
    )


def _verdict(relation: relations.Relation, case: Case, limit: float, *solved: Results) -> Verdict:
    """The results of one problem, or of one and its partner, against a relation."""

    def against(method: str) -> relations.Comparison:
        return worst(compared(relation, case, *(results[method] for results in solved)))

    converged = all(results["converged"].converged for results in solved)
    return Verdict(
        against("converged"),
        limit,
        converged,
        {method: against(method).error for method in METHODS},
    )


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
    return cases | {"converged": plan.converged(cell, flat, tolerance)}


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
        rows += _rows(
            quantity,
            paper[quantity],
            published.__getitem__,
            entry,
            exact if quantity == "det S" else None,
        )
    return Table(name, "The normal block of the effective compliance", HEADER, rows)


def _plane_strain_determinants(case: Case) -> list[float]:
    phases = case.build_phases()
    return [
        float(np.linalg.det(np.linalg.inv(phases[label].plane_strain)[:2, :2]))
        for label in case.phases
    ]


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


def translation(plan: Plan) -> Part:
    materials = [Material.isotropic(phase["e"], phase["nu"]) for phase in CLM_PHASES]
    sides = {
        "original": CLM_PHASES,
        "translated": [
            planar(1 / (1 / m.bulk - _SHIFT), 1 / (1 / m.mu2 + _SHIFT)) for m in materials
        ],
    }
    cases: dict[Any, Case] = {}
    for side, phases in sides.items():
        each = plan.published(DISKS, phases, FEM=350, GMC=64, RCM=256)
        each["converged"] = plan.converged(DISKS, phases, 1e-8, degree=6)
        cases |= {(side, method): case for method, case in each.items()}
    results = yield dict(cases)
    solved: list[Results] = [
        {method: results[side, method] for method in (*METHODS, "converged")} for side in sides
    ]
    paper = {  # original, translated, and the error of lambda in per cent; each as FEM, GMC, RCM
        "bulk": ((36.4, 34.0, 42.5), (37.8, 35.1, 44.5), (-0.8, -1.3, 6.1)),
        "mu1": ((10.1, 3.8, 29.8), (10.0, 3.8, 29.0), (-3.1, 5.3, -6.9)),
        "mu2": ((0.9, 0.7, 1.3), (0.9, 0.7, 1.3), (22, 30, -292)),
    }
    relation, case, rows = clm(_SHIFT), cases["original", "converged"], []
    shifts = {
        method: compared(relation, case, *(side[method] for side in solved)) for method in solved[0]
    }
    for index, (name, (original, translated, errors)) in enumerate(paper.items()):
        off = {
            method: round(100 * (found[index].value / _SHIFT - 1), 4) + 0.0
            for method, found in shifts.items()
        }
        exact = 1 / (1 / getattr(solved[0]["converged"], name) + (_SHIFT if index else -_SHIFT))
        rows += _modulus_rows(name, original, solved[0])
        rows += _modulus_rows(name, translated, solved[1], exact, ", translated")
        rows += _rows(
            f"error of lambda from {name}, %",
            errors,
            off.__getitem__,
            off["converged"],
            0,
        )
    return Section(
        "The CLM theorem",
        "Disks of E = 1200, nu = 0.25 in a binder of E = 0.6, nu = 0.49, translated by lambda = "
        "0.001.",
        [
            "The paper's errors in lambda come from its methods, grids and rounding. The theorem "
            "needs no isotropy, and holds for mu1 and mu2 alike."
        ],
        [Table("clm", "Moduli before and after the translation", HEADER, rows)],
        verdicts=[_verdict(relation, case, 1e-5, *solved)],
        relation=relation,
        unreproduced=[
            "RCM's mu2 in the CLM table: the paper has 1.3, and we find "
            f"{solved[0]['RCM'].mu2:.2f}.",
            "The FEM's mu1 in the CLM table: the paper has 10.1, and we find "
            f"{solved[0]['FEM'].mu1:.1f}. Its row is closer to a 64-pixel staircase disk, "
            "refined, than to the 350 pixels that it states.",
        ],
    )


def equal_bulk(plan: Plan) -> Part:
    phases = [planar(2000, 1000), planar(2000, 40)]
    cases = plan.published(BOARD, phases, FEM=256, GMC=64, RCM=64)
    cases["converged"] = plan.converged(BOARD, phases, 1e-5)
    results = yield cases
    true = results["converged"]
    isotropic_value = 1 / (np.sqrt((1 / 1000 + 1 / 2000) * (1 / 40 + 1 / 2000)) - 1 / 2000)
    identity = {
        method: compared(relations.EQUAL_BULK, cases["converged"], result)[1]
        for method, result in results.items()
    }
    rows = _modulus_rows("bulk", (2000, 2000, 2000), results, 2000)
    rows += _modulus_rows("mu1", (129, 77, 296), results) + _modulus_rows(
        "mu2", (254, 77, 441), results
    )
    check = identity["converged"]
    rows += _rows(
        check.quantity, (None,) * 3, lambda m: identity[m].value, check.value, check.exact
    )
    return Section(
        "Equal bulk modulus",
        "A checkerboard with K = 2000 in both phases, and G = 1000 and 40.",
        [
            f"The paper holds mu1 and mu2 to {isotropic_value:.0f}, the value for an isotropic "
            "composite, and reports FEM errors of -27 % and +44 %. The checkerboard is not "
            f"isotropic: the true moduli are {true.mu1 / isotropic_value - 1:+.0%} and "
            f"{true.mu2 / isotropic_value - 1:+.0%} from that value."
        ],
        [Table("equal-bulk", "Moduli, and the identity that does hold", HEADER, rows)],
        verdicts=[
            _verdict(
                relations.EQUAL_BULK, cases["converged"], 5e-3 if plan.quick else 1e-4, results
            )
        ],
        relation=relations.EQUAL_BULK,
    )


def hill(plan: Plan) -> Part:
    phases = [planar(60000, 1200), planar(2400, 1200)]
    cases = plan.published(DISKS, phases, FEM=350, GMC=64, RCM=256)
    cases["converged"] = plan.converged(DISKS, phases, 1e-6)
    results = yield cases
    exact = compared(relations.HILL, cases["converged"], results["converged"])[0].exact
    rows = _modulus_rows("bulk", (3980, 3660, 3920), results, exact)
    for name in _MODULI[1:]:
        rows += _modulus_rows(name, (1200,) * 3, results, 1200)
    return Section(
        "Hill's equation",
        "Disks with K = 2400 in a binder with K = 60,000, and G = 1200 in both.",
        ["The errors as published are those of the methods and their grids."],
        [Table("hill", "Moduli", HEADER, rows)],
        verdicts=[_verdict(relations.HILL, cases["converged"], 1e-5, results)],
        relation=relations.HILL,
        unreproduced=[
            "The FEM's K in Hill's table: the paper has 3980, and we find "
            f"{results['FEM'].bulk:.1f}."
        ],
    )


def appendix(plan: Plan) -> Part:
    cases = plan.published(DISKS, CLM_PHASES, GMC=64)
    cases["converged"] = plan.converged(DISKS, CLM_PHASES, 1e-6, in_plane_only=False)
    results = yield cases
    true, case = results["converged"], cases["converged"]
    assert true.lower is not None and true.upper is not None
    sources = [
        relations.rule_of_mixtures(case.build_cell(), case.build_phases()),
        results["GMC"].engineering_constants,
    ]
    estimates = [relations.estimate_compliance(true.plane_strain, source) for source in sources]
    low, high = entry_ranges(true.upper.compliance, true.lower.compliance)
    rows: list[list[Any]] = [
        [
            name,
            *(source[name] for source in sources),
            Certified(true.engineering_constants[name], true.bracket(name)),
        ]
        for name in ("E3", "nu31")
    ]
    rows += [
        [
            f"S1{j + 1}",
            *(estimate[0, j] for estimate in estimates),
            Certified(true.compliance[0, j], Interval(low[0, j], high[0, j])),
        ]
        for j in (0, 1)
    ]
    off = [abs(estimate[0, 0] / true.compliance[0, 0] - 1) for estimate in estimates]
    return Section(
        "Appendix: from stiffness to compliance",
        "The paper estimates the 3D compliance from the plane-strain stiffness. In closed form, "
        "S = inverse(C) + nu3^2 / E3 on the normal block. It gives no figures, so this is the "
        "disk array of the CLM table.",
        [
            f"S11 is off by {off[0]:.0e} with the rule of mixtures and by {off[1]:.0e} with GMC. "
            "Generalized plane strain gives the exact 6x6 from the same mesh."
        ],
        [
            Table(
                "appendix",
                "Both estimates and the exact compliance",
                ["quantity", "rule of mixtures", "GMC", "exact"],
                rows,
            )
        ],
        verdicts=[
            Verdict(
                compared(relations.HILL_CONNECTIONS, case, true)[0],
                1e-5,
                true.converged,
                where="disks",
            )
        ],
    )
