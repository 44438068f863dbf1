"""The paper's tables for isotropic phases, and its appendix, with its own figures quoted."""

from typing import Any

import numpy as np

import relations
from exactcell.cases.case import Case
from exactcell.study.chapter import Chapter, Part, Score, Trial, Verdict, signed_errors
from exactcell.study.plan import (
    ADDED,
    BOARD,
    DISKS,
    MODULI,
    Plan,
    compared,
    group,
    isotropic,
    keyed,
    planar,
)
from exactcell.study.sheets import Column, Sheet, beside_paper, by_method
from moduli import Interval, Material
from moduli.bracket import entry_ranges
from moduli.description.parts import Certified
from relations.planar import clm

CLM_PHASES = [isotropic(0.6, 0.49), isotropic(1200, 0.25)]
_SHIFT = 0.001


def _young_and_poisson(K: float, G: float) -> tuple[float, float]:
    """Of the isotropic solid with these plane-strain moduli."""
    nu = (1 - G / K) / 2
    return 2 * G * (1 + nu), nu


def _translated_phases(moduli: dict[str, list[tuple[float, float]]]) -> Sheet:
    """From the K and G of the binder and of the disks, on each side of the translation."""
    paper = {
        "original": (960, 480, 10.07, 0.20, 95, 2380),
        "translated": (24000, 324, 10.17, 0.20, 2350, 1610),
    }
    rows = {
        side: ((Kp, Gp, Kb, Gb, Kp / Kb, Gp / Gb), paper[side])
        for side, ((Kb, Gb), (Kp, Gp)) in moduli.items()
    }
    caption = "Table 3. The moduli of the particles (p) and of the binder (b)"
    return beside_paper("clm-phases", caption, ["Kp", "Gp", "Kb", "Gb", "Kp / Kb", "Gp / Gb"], rows)


def translation(plan: Plan) -> Part:
    materials = [Material.isotropic(phase["e"], phase["nu"]) for phase in CLM_PHASES]
    moduli = {"original": [(material.bulk, material.mu2) for material in materials]}
    moduli["translated"] = [
        (1 / (1 / K - _SHIFT), 1 / (1 / G + _SHIFT)) for K, G in moduli["original"]
    ]
    sides = {"original": CLM_PHASES, "translated": [planar(*pair) for pair in moduli["translated"]]}
    cases: dict[Any, Case] = {}
    for side, phases in sides.items():
        each = plan.published(DISKS, phases, FEM=350, GMC=64, RCM=256)
        each["converged"] = plan.converged(DISKS, phases, 1e-8, degree=4 if plan.quick else 6)
        cases |= keyed(side, each)
    results = yield dict(cases)

    original, translated = (group(side, results) for side in sides)
    paper = {  # original, translated, and the error of lambda in per cent; each as FEM, GMC, RCM
        "bulk": ((36.4, 34.0, 42.5), (37.8, 35.1, 44.5), (-0.8, -1.3, 6.1)),
        "mu1": ((10.1, 3.8, 29.8), (10.0, 3.8, 29.0), (-3.1, 5.3, -6.9)),
        "mu2": ((0.9, 0.7, 1.3), (0.9, 0.7, 1.3), (22, 30, -292)),
    }
    relation = clm(_SHIFT)
    case = cases["original", "converged"]
    columns = []
    shifts = {m: compared(relation, case, original[m], translated[m]) for m in original}
    for index, (name, (before, after, errors)) in enumerate(paper.items()):
        off = {
            m: round(100 * (own[index].value / _SHIFT - 1), 4) + 0.0 for m, own in shifts.items()
        }
        shift = -_SHIFT if name == "bulk" else _SHIFT
        exact = 1 / (1 / getattr(original["converged"], name) + shift)
        columns += [
            Column.of(name, before, original),
            Column.of(name, after, translated, exact, f"{name}, translated"),
            Column(f"error of lambda from {name}, %", errors, off.__getitem__, off["converged"], 0),
        ]
    scores = signed_errors(relation, case, original, translated)
    trial = Trial.of("CLM", original)
    return Chapter(
        "Tables 3 and 4: the CLM theorem",
        "Section 4. Disks of E = 1200, nu = 0.25 in a binder of E = 0.6, nu = 0.49, translated by "
        "lambda = 0.001.",
        [
            "The paper's errors in lambda come from its methods, grids and rounding. The theorem "
            "needs no isotropy, and holds for mu1 and mu2 alike."
        ],
        [
            _translated_phases(moduli),
            by_method("clm", "Table 4. The moduli before and after the translation", columns),
        ],
        verdicts=[Verdict.of(relation, case, 1e-3 if plan.quick else 1e-5, original, translated)],
        scores=[Score("CLM", "lambda", scores, scores, "lambda", sense=0)],
        trials=[trial],
        relation=relation,
        on_hfgmc=trial.beside_gmc(*MODULI),
        unreproduced=[
            f"RCM's mu2 in Table 4: the paper has 1.3, and we find {original['RCM'].mu2:.2f}.",
            f"The FEM's mu1 in Table 4: the paper has 10.1, and we find {original['FEM'].mu1:.1f}. "
            "It is sensitive to how the disk is put on the grid, which the paper does not say.",
        ],
    )


def equal_bulk(plan: Plan) -> Part:
    K, shears = 2000, (1000, 40)
    phases = [planar(K, G) for G in shears]
    cases = plan.published(BOARD, phases, FEM=256, GMC=64, RCM=64)
    cases["converged"] = plan.converged(BOARD, phases, 1e-5)
    results = yield cases

    relation, case, true = relations.EQUAL_BULK, cases["converged"], results["converged"]
    if_isotropic = 1 / (np.sqrt((1 / shears[0] + 1 / K) * (1 / shears[1] + 1 / K)) - 1 / K)
    quoted = {
        "phase 1": (shears[0], (2500, 0.25, 2000, 1000)),
        "phase 2": (shears[1], (119, 0.49, 2000, 40)),
        "composite, if isotropic": (if_isotropic, (512, 0.46, 2000, 176)),
    }
    inputs = {row: ((*_young_and_poisson(K, G), K, G), paper) for row, (G, paper) in quoted.items()}
    identity = {method: compared(relation, case, own)[1] for method, own in results.items()}
    check = identity["converged"]
    columns = [
        Column.of("bulk", (2000, 2000, 2000), results, K),
        Column.of("mu1", (129, 77, 296), results),
        Column.difference("mu1", (-26.8, -56.3, 68.0), results, if_isotropic),
        Column.of("mu2", (254, 77, 441), results),
        Column.difference("mu2", (44.4, -56.3, 150.9), results, if_isotropic),
        Column(check.quantity, (), lambda m: identity[m].value, check.value, check.exact),
    ]
    published = {str(method): own.mu1 / if_isotropic - 1 for method, own in results.items()}
    errors = signed_errors(relation, case, results)
    trial = Trial.of("equal bulk", results)
    return Chapter(
        "Table 5: equal bulk modulus",
        "Section 5. A checkerboard with K = 2000 in both phases, and G = 1000 and 40.",
        [
            f"The paper holds mu1 and mu2 to {if_isotropic:.0f}, the value for an isotropic "
            "composite, and reports FEM errors of -27 % and +44 %. The checkerboard is not "
            f"isotropic: the true moduli are {true.mu1 / if_isotropic - 1:+.0%} and "
            f"{true.mu2 / if_isotropic - 1:+.0%} from that value."
        ],
        [
            beside_paper(
                "equal-bulk-phases", "Table 5, above. The phases", ["E", "nu", "K", "G"], inputs
            ),
            by_method(
                "equal-bulk", "Table 5, below. The moduli, and the identity that holds", columns
            ),
        ],
        verdicts=[Verdict.of(relation, case, 5e-3 if plan.quick else 1e-4, results)],
        scores=[Score(relation.name, check.quantity, errors, published, "mu1", sense=-1)],
        trials=[trial],
        relation=relation,
        on_hfgmc=trial.beside_gmc("mu1", "mu2"),
    )


def hill(plan: Plan) -> Part:
    binder, disks, G = 60000, 2400, 1200
    phases = [planar(binder, G), planar(disks, G)]
    cases = plan.published(DISKS, phases, FEM=350, GMC=64, RCM=256)
    cases["converged"] = plan.converged(DISKS, phases, 1e-6)
    results = yield cases

    case, share = cases["converged"], DISKS["fraction"]
    exact = compared(relations.HILL, case, results["converged"])[0].exact
    quoted = {
        "disks": (share, disks, (0.7, 3000, 0.25, 1200, 2400)),
        "binder": (1 - share, binder, (0.3, 3580, 0.49, 1200, 60000)),
        "composite": (1, exact, (1, 3220, 0.34, 1200, 3820)),
    }
    inputs = {
        row: ((fraction, *_young_and_poisson(K, G), G, K), paper)
        for row, (fraction, K, paper) in quoted.items()
    }
    columns = [
        Column.of("bulk", (3980, 3660, 3920), results, exact),
        Column.difference("bulk", (4.4, -4.2, 2.7), results, exact),
        *(Column.of(name, (1200, 1200, 1200), results, G) for name in ("mu1", "mu2")),
    ]
    errors = signed_errors(relations.HILL, case, results)
    trial = Trial.of("Hill", results)
    caption = "Table 6. The phases, and the exact composite"
    return Chapter(
        "Tables 6 and 7: Hill's equation",
        "Section 6. Disks with K = 2400 in a binder with K = 60,000, and G = 1200 in both.",
        ["It holds for any cell, so our errors are those of the methods and of their grids."],
        [
            beside_paper("hill-phases", caption, ["fraction", "E", "nu", "G", "K"], inputs),
            by_method("hill", "Table 7. The moduli", columns),
        ],
        verdicts=[Verdict.of(relations.HILL, case, 1e-5, results)],
        scores=[Score("Hill", "K", errors, errors, "K", sense=1)],
        trials=[trial],
        relation=relations.HILL,
        on_hfgmc=trial.beside_gmc("bulk"),
        unreproduced=[
            f"The FEM's K in Table 7: the paper has 3980, and we find {results['FEM'].bulk:.1f}."
        ],
    )


def appendix(plan: Plan) -> Part:
    cases = plan.published(DISKS, CLM_PHASES, FEM=350, GMC=64, **{ADDED: 64})
    cases["FEM"] = cases["FEM"].changed({"solve.in_plane_only": None})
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
    relation = relations.HILL_CONNECTIONS
    errors: dict[str, float | str] = {
        **signed_errors(relation, case, results),
        "RCM": "has no third axis",
    }
    header = ["quantity", "rule of mixtures", "GMC", "exact"]
    return Chapter(
        "Appendix: from stiffness to compliance",
        "The paper estimates the 3D compliance from the plane-strain stiffness. In closed form, "
        "S = inverse(C) + nu3^2 / E3 on the normal block, with axis 3 along the disks' prisms. It "
        "gives no figures, so this is the disk array of Table 4. Hill's connections tie E3 and "
        "nu31 to the plane's moduli, and so check them.",
        [
            f"S11 is off by {off[0]:.0e} with the rule of mixtures and by {off[1]:.0e} with GMC. "
            "Generalized plane strain gives the exact 6x6 from the same mesh."
        ],
        [Sheet.plain("appendix", "Both estimates and the exact compliance", header, rows)],
        verdicts=[Verdict.of(relation, case, 1e-5, results, where="disks")],
        scores=[Score(f"{relation.name} (added)", "the 6x6", errors, {}, "", sense=0)],
        relation=relation,
    )
