"""Grade one case from the answers to its runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from moduli import Effective
from relations.judge.suite import Case
from relations.relation import Comparison

EXACT = 1e-4  # leaves room for iterative solvers, and for sheets with five digits
CLOSE = 2e-3  # an error this small on the finest grid needs no trend
FAR = 0.05
LEAST_ORDER = 0.5
_OFFERS = {"stiffness": "gives no 6x6", "thermal_expansion": "gives no thermal expansion"}

# For each run, its result or the reason that there is none.
Answers = Mapping[str, Effective | str]


@dataclass(frozen=True)
class Grade:
    """The worst error of a case on each grid, the observed order, and the verdict."""

    case: str
    relation: str
    verdict: str  # "pass", "fail" or "skipped"
    errors: Mapping[int, float]
    order: float | None = None
    worst: Comparison | None = None
    note: str = ""


def grade(case: Case, answers: Answers, resolutions: Sequence[int]) -> Grade:
    errors: dict[int, float] = {}
    for n in case.resolutions(resolutions):
        found = [answers.get(run.name, "no answer") for run in case.runs(n)]
        results = [answer for answer in found if isinstance(answer, Effective)]
        if reason := next((answer for answer in found if isinstance(answer, str)), ""):
            declined = bool(case.uses) or reason == "no answer"
            note = f"{case.uses}: {reason}" if case.uses else reason
            return Grade(
                case.name, case.relation.name, "skipped" if declined else "fail", errors, note=note
            )
        if not all(result.has(case.relation.needs) for result in results):
            return Grade(
                case.name, case.relation.name, "skipped", {}, note=_OFFERS[case.relation.needs]
            )
        try:
            with np.errstate(all="raise"):
                comparisons = case.relation.compare(case.composite(n), results)
        except (np.linalg.LinAlgError, ArithmeticError):
            return Grade(
                case.name, case.relation.name, "fail", errors, note="the tensor is singular"
            )
        worst = max(comparisons, key=lambda comparison: comparison.error - comparison.slack)
        errors[n] = worst.error

    (coarse, first), (fine, last) = min(errors.items()), max(errors.items())
    order = None
    if fine > coarse and min(first, last) > 1e-9 and np.isfinite(first + last):
        order = float(np.log(first / last) / np.log(fine / coarse))
    converging = order is not None and order >= LEAST_ORDER and worst.holds(FAR)
    passed = worst.holds(EXACT) if case.exact else worst.holds(CLOSE) or converging
    note = (
        ""
        if passed
        else f"{worst.quantity} = {worst.value:.6g}, must be {worst.sign} {worst.exact:.6g}"
    )
    return Grade(
        case.name, case.relation.name, "pass" if passed else "fail", errors, order, worst, note
    )
