"""The three checkerboard identities, each with phases that meet its conditions."""

from typing import Any

import relations
from exactcell.cases.case import Case
from exactcell.study.chapter import Chapter, Part, Verdict, against, signed_errors
from exactcell.study.plan import BOARD, METHODS, NAMES, Plan, group, keyed, planar, worst
from exactcell.study.sheets import Sheet
from exactcell.study.words import per_cent

INCOMPRESSIBLE = 1e5  # K over G


def _rigid(scale: float) -> dict[str, Any]:
    """The paper's A times that scale, translated by CLM to S66 = 1000."""
    normal, coupling = 10 * scale, -3 * scale - 500
    return {"compliance": [[normal, coupling, 0], [coupling, normal, 0], [0, 0, 1000]]}


def _phases(relation: relations.Relation, contrast: float) -> list[Any]:
    if relation is relations.RS2:
        return [_rigid(100), _rigid(100 * contrast)]
    if relation is relations.EQUAL_BULK:
        return [planar(2000, 1000), planar(2000, 1000 / contrast)]
    stiff = planar(INCOMPRESSIBLE * 1000, 1000)
    return [stiff, planar(INCOMPRESSIBLE * 1000 / contrast, 1000 / contrast)]


def identities(plan: Plan) -> Part:
    contrasts = (10,) if plan.quick else (10, 100, 1000, 25000)
    tried = [relations.PHASE_INTERCHANGE]
    if not plan.quick:  # these have parts of their own, which is enough for a quick run
        tried += [relations.EQUAL_BULK, relations.RS2]
    cases: dict[Any, Case] = {}
    for relation in tried:
        for contrast in contrasts:
            phases = _phases(relation, contrast)
            each = plan.published(BOARD, phases, FEM=256, GMC=64, RCM=64)
            each["converged"] = plan.converged(BOARD, phases, 5e-5)
            cases |= keyed((relation.name, contrast), each)
    results = yield dict(cases)

    rows, verdicts = [], []
    for relation in tried:
        found, errors, converged = [], [], True
        for contrast in contrasts:
            own = group((relation.name, contrast), results)
            case = cases[(relation.name, contrast), "converged"]
            true = own["converged"]
            found.append(check := against(relation, case, "converged", own))
            errors.append(signed_errors(relation, case, own))
            converged = converged and true.converged
            row = [relation.name, contrast, check.quantity, check.value, check.exact]
            row += [f"{check.error:.1e}", f"{true.width:.1e}"]
            rows.append([*row, *(per_cent(errors[-1][method]) for method in METHODS)])
        largest = {method: max(abs(own[method]) for own in errors) for method in METHODS}
        limit = 5e-3 if plan.quick else 1e-4
        where = f"contrast to {contrasts[-1]:,}"
        verdicts.append(Verdict(worst(found), limit, converged, largest, where))
    header = ["relation", "contrast", "quantity", "converged", "exact", "error", "bracket width"]
    caption = "The converged solves against each identity, and each method's error in it"
    return Chapter(
        "Added: the checkerboard identities at every contrast",
        "Phase interchange takes K = 100,000 G in each phase. Equal bulk modulus takes K = 2000. "
        "RS2 takes the paper's A, translated by CLM to S66 = 1000, which makes the relation exact "
        "with no infinite modulus.",
        sheets=[Sheet.plain("identities", caption, [*header, *NAMES.values()], rows)],
        verdicts=verdicts,
    )
