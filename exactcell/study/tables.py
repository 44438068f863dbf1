"""The paper's tables for isotropic phases, and its appendix, with its own figures quoted."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import relations
from exactcell.cases.case import Case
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
    beside_gmc,
    certified,
    compared,
    isotropic,
    method_rows,
    planar,
    worst,
)
from moduli import Interval, Material
from moduli.bracket import entry_ranges
from relations.planar import clm

CLM_PHASES = [isotropic(0.6, 0.49), isotropic(1200, 0.25)]
_MODULI = ("bulk", "mu1", "mu2")
_SHIFT = 0.001


def _modulus_rows(
    name: str, paper: Sequence[float], results: Results, exact: float | None = None, label: str = ""
) -> list[list[Any]]:
    return method_rows(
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
        each["converged"] = plan.converged(DISKS, phases, 1e-8, degree=4 if plan.quick else 6)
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
        rows += method_rows(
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
        verdicts=[_verdict(relation, case, 1e-3 if plan.quick else 1e-5, *solved)],
        relation=relation,
        on_hfgmc=beside_gmc(solved[0], *_MODULI),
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
    rows += method_rows(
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
        on_hfgmc=beside_gmc(results, "mu1", "mu2"),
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
        on_hfgmc=beside_gmc(results, "bulk"),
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
