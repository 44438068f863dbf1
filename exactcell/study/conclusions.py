"""The paper's conclusions, each judged from the results."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from exactcell.study.chapter import Chapter, Score, Trial
from exactcell.study.plan import PAPERS_METHODS
from exactcell.study.words import NEGLIGIBLE, direction, factor_off, per_cent
from moduli.errors import listing

_ACCURATE = 0.05  # about the error that the paper itself calls small
_CLOSE = 0.01
CRITERIA = (
    f"We take an error under {100 * _ACCURATE:g} % as accurate, as the paper does for Hill's "
    f"equation, and one under {100 * _CLOSE:g} % as close. A conclusion stands in part if it holds "
    "for some of its methods or of its clauses."
)
Judgement = tuple[str, str]  # whether a claim stands, and the evidence


@dataclass(frozen=True)
class Conclusion:
    number: int
    claim: str
    verdict: str
    evidence: str
    part: str


def _verdict(*parts: bool) -> str:
    return "stands" if all(parts) else "stands in part" if any(parts) else "does not stand"


def _distance(trial: Trial, method: str) -> float:
    return abs(float(np.log(trial.worst_ratio(method))))


def _best(trial: Trial) -> str:
    return min(PAPERS_METHODS, key=lambda method: _distance(trial, method))


def _is_off(trial: Trial, method: str, way: str) -> bool:
    return direction(trial.worst_ratio(method) - 1) == way


def _true_errors(trial: Trial) -> str:
    return ", ".join(f"{m} is {factor_off(trial.worst_ratio(m))}" for m in PAPERS_METHODS)


def _errors(score: Score) -> dict[str, float]:
    return {method: abs(float(score.valid[method])) for method in PAPERS_METHODS}


def _misses(score: Score) -> str:
    return ", ".join(f"{m} {per_cent(float(score.valid[m]))}" for m in PAPERS_METHODS)


def headline(trials: Sequence[Trial]) -> list[tuple[str, str]]:
    """The abstract's three claims, each with what the certified moduli say of it."""
    claims: dict[str, Callable[[Trial], bool]] = {
        "FEM is best": lambda trial: _best(trial) == "FEM",
        "RCM is too stiff": lambda trial: _is_off(trial, "RCM", "stiff"),
        "GMC is too soft": lambda trial: _is_off(trial, "GMC", "soft"),
    }
    found = []
    for (claim, holds), method in zip(claims.items(), ("FEM", "RCM", "GMC"), strict=True):
        against = [trial.name for trial in trials if not holds(trial)]
        count = len(trials) - len(against)
        if not against:
            words = f"holds in all {len(trials)} cases" if count > 1 else "holds in the one case"
        elif count:
            words = f"holds in {count} of {len(trials)} cases, but not for {listing(against, 3)}"
        else:
            words = "holds in no case"
        hardest = max(trials, key=lambda trial: _distance(trial, method))
        off = factor_off(hardest.worst_ratio(method))
        found.append((claim, f"{words}. At worst it is {off} ({hardest.name})."))
    return found


def _low_contrast(poisson: Chapter) -> Judgement:
    largest = {method: poisson.from_papers_value[method] for method in PAPERS_METHODS}
    errors = ", ".join(f"{method} {100 * error:.2f} %" for method, error in largest.items())
    verdict = _verdict(*(error < _CLOSE for error in largest.values()))
    return verdict, f"mu1 and mu2 are at most this far from sqrt(G1 G2): {errors}."


def _high_contrast(contrast: Chapter) -> Judgement:
    trials = [trial.in_shear() for trial in contrast.trials]
    wins = [_best(trial) == "FEM" for trial in trials]
    last = trials[-1]
    evidence = f"It is the nearest at {sum(wins)} of {len(wins)} contrasts."
    return _verdict(*wins), f"{evidence} At {last.name}, {_true_errors(last)}."


def _directions(contrast: Chapter) -> Judgement:
    trials = [trial.in_shear() for trial in contrast.trials]
    stiff = [_is_off(trial, "RCM", "stiff") for trial in trials]
    soft = [_is_off(trial, "GMC", "soft") for trial in trials]
    return _verdict(*stiff, *soft), (
        f"RCM is too stiff at {sum(stiff)} of {len(stiff)} contrasts, and GMC is too soft at "
        f"{sum(soft)}."
    )


def _all_inaccurate(rs1: Chapter, rs2: Chapter) -> Judgement:
    first, second = rs1.scores[0], rs2.scores[0]
    fails = [max(_errors(first)[m], _errors(second)[m]) > _ACCURATE for m in PAPERS_METHODS]
    evidence = f"In its valid form, RS1 is missed by {_misses(first)}; RS2 by {_misses(second)}."
    return _verdict(*fails), evidence


def _rigid_checkerboard(rs2: Chapter) -> Judgement:
    errors = _errors(rs2.scores[0])
    others = min(errors["GMC"], errors["RCM"])
    verdict = _verdict(errors["FEM"] < others, others > _ACCURATE)
    return verdict, f"In its valid form, RS2 is missed by {_misses(rs2.scores[0])}."


def _translation(clm: Chapter) -> Judgement:
    errors = _errors(clm.scores[0])
    # Errors that are both negligible do not rank.
    fem_is_least = errors["FEM"] < min(errors.values()) + NEGLIGIBLE
    rcm_is_most = errors["RCM"] > max(errors["FEM"], errors["GMC"]) + NEGLIGIBLE
    verdict = _verdict(max(errors.values()) < _ACCURATE, fem_is_least, rcm_is_most)
    return verdict, f"The errors in lambda: {_misses(clm.scores[0])}."


def _equal_bulk(chapter: Chapter) -> Judgement:
    trial = chapter.trials[0]
    verdict = _verdict(_best(trial) == "FEM", _is_off(trial, "FEM", "stiff"))
    return verdict, f"Against the certified moduli, {_true_errors(trial)}."


def _hill(chapter: Chapter) -> Judgement:
    """The paper's reason is that all errors are small, and alike."""
    least, second, most = sorted(_errors(chapter.scores[0]).values())
    verdict = _verdict(most < _ACCURATE, second < 3 * least)
    return verdict, f"The errors in K: {_misses(chapter.scores[0])}."


def _relations_suffice(clm: Chapter) -> Judgement:
    errors, trial = _errors(clm.scores[0]), clm.trials[0]
    fooling = [
        m for m in PAPERS_METHODS if errors[m] < _CLOSE and _distance(trial, m) > 2 * _ACCURATE
    ]
    if not fooling:
        return "stands", "No method that meets the CLM theorem is far from the true moduli."
    method = max(fooling, key=lambda own: _distance(trial, own))
    return "stands in part", (
        f"Missing a relation proves an error, and meeting one proves nothing: {method} meets the "
        f"CLM theorem to {100 * errors[method]:.2f} %, and is "
        f"{factor_off(trial.worst_ratio(method))}."
    )


# In the order of the paper's last section, with the parts that each needs.
_CLAIMS: Sequence[tuple[str, Sequence[str], Callable[..., Judgement]]] = (
    (
        "At low contrast, all three methods come close to phase interchange.",
        ["poisson"],
        _low_contrast,
    ),
    ("At higher contrast, FEM has the most accurate shear moduli.", ["contrast"], _high_contrast),
    ("RCM overestimates the shear modulus, and GMC underestimates it.", ["contrast"], _directions),
    (
        "Phases rigid in shear show all three methods to be inaccurate.",
        ["rs1", "rs2"],
        _all_inaccurate,
    ),
    ("By RS2, FEM is the most accurate, and RCM and GMC do poorly.", ["rs2"], _rigid_checkerboard),
    ("All three meet the CLM theorem well: FEM best, and RCM worst.", ["clm"], _translation),
    (
        "With equal bulk moduli, FEM is the most accurate, and somewhat high.",
        ["equal-bulk"],
        _equal_bulk,
    ),
    ("Hill's equation cannot tell the methods apart.", ["hill"], _hill),
    (
        "Exact relations can settle a method's accuracy, with no detailed study.",
        ["clm"],
        _relations_suffice,
    ),
)


def conclusions(chapters: Mapping[str, Chapter]) -> Iterator[Conclusion]:
    """Those whose parts were run."""
    for number, (claim, parts, judge) in enumerate(_CLAIMS, 1):
        if all(part in chapters for part in parts):
            yield Conclusion(number, claim, *judge(*(chapters[part] for part in parts)), parts[0])
