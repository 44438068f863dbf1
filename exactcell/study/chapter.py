"""What each part of the study gives: its section of the report, and its evidence."""

import math
from collections.abc import Generator, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from exactcell.cases.case import Case
from exactcell.study.plan import ADDED, METHODS, MODULI, Results, compared, worst
from exactcell.study.sheets import Sheet
from moduli import Effective
from moduli.description.parts import NOT_CONVERGED, Block, Figure, Remark, Section
from relations import Comparison, Relation


@dataclass(frozen=True)
class Verdict:
    """A converged result against its relation, and each method's error against the same."""

    comparison: Comparison
    limit: float
    converged: bool
    published: Mapping[str, float] = field(default_factory=dict)
    where: str = ""

    @classmethod
    def of(
        cls, relation: Relation, case: Case, limit: float, *solved: Results, where: str = ""
    ) -> "Verdict":
        """From the results of one problem, or of one and its partner."""
        errors = {
            method: against(relation, case, method, *solved).error
            for method in METHODS
            if method in solved[0]
        }
        converged = all(results["converged"].converged for results in solved)
        return cls(against(relation, case, "converged", *solved), limit, converged, errors, where)

    @property
    def broken(self) -> bool:
        return self.converged and not self.comparison.error <= self.limit

    @property
    def word(self) -> str:
        return "BROKEN" if self.broken else "holds" if self.converged else NOT_CONVERGED


def against(relation: Relation, case: Case, method: str, *solved: Results) -> Comparison:
    """The quantity in which a method is farthest from the relation."""
    return worst(compared(relation, case, *(results[method] for results in solved)))


@dataclass(frozen=True)
class Score:
    """Each method's signed relative error against one relation.

    Attributes:
        valid: in the relation's valid form, or the reason why a method cannot take the case.
        published: by the paper's own phases and measure, if it has any.
        sense: 1 where a positive error means too stiff, -1 too soft, and 0 neither.
    """

    relation: str
    measure: str
    valid: Mapping[str, float | str]
    published: Mapping[str, float]
    published_measure: str
    sense: int


def signed_errors(relation: Relation, case: Case, *solved: Results) -> dict[str, float]:
    """Of each method that was run, and of the converged solve."""
    found = {str(method): against(relation, case, str(method), *solved) for method in solved[0]}
    return {
        method: math.copysign(own.error, (own.value - own.exact) * own.exact)
        for method, own in found.items()
    }


@dataclass(frozen=True)
class Trial:
    """One case, with the ratio of each method's plane moduli to the certified ones."""

    name: str
    ratios: Mapping[str, Mapping[str, float]]  # [method][modulus]

    @classmethod
    def of(cls, name: str, results: Results) -> "Trial":
        true = results["converged"]
        return cls(
            name,
            {m: {n: getattr(results[m], n) / getattr(true, n) for n in MODULI} for m in METHODS},
        )

    def in_shear(self) -> "Trial":
        """The same without the bulk modulus."""
        ratios = {m: {n: own[n] for n in ("mu1", "mu2")} for m, own in self.ratios.items()}
        return Trial(self.name, ratios)

    def worst_ratio(self, method: str) -> float:
        """The one that is farthest from 1, as a factor."""
        return max(self.ratios[method].values(), key=lambda ratio: abs(np.log(ratio)))

    def beside_gmc(self, *names: str) -> str:
        """The errors of GMC and of HFGMC in those moduli, in words."""
        return " ".join(
            f"In {name}, GMC is off by {100 * (self.ratios['GMC'][name] - 1):+.1f} % and HFGMC by "
            f"{100 * (self.ratios[ADDED][name] - 1):+.1f} %."
            for name in names
        )


@dataclass(frozen=True)
class Chapter:
    title: str
    setting: str
    findings: Sequence[str] = ()
    sheets: Sequence[Sheet] = ()
    figure: Figure | None = None
    verdicts: Sequence[Verdict] = ()
    scores: Sequence[Score] = ()
    trials: Sequence[Trial] = ()
    relation: Relation | None = None
    unreproduced: Sequence[str] = ()
    from_papers_value: Mapping[str, float] = field(default_factory=dict)  # by method, at most
    on_hfgmc: str = ""  # how it does beside GMC

    def section(self, anchor: str) -> Section:
        blocks: list[Block] = [self.setting]
        if relation := self.relation:
            needs = f" It needs {'; '.join(relation.conditions)}." if relation.conditions else ""
            blocks.append(f"The relation in its valid form: {relation.statement}.{needs}")
        if self.figure:
            blocks.append(self.figure)
        blocks += [sheet.shown for sheet in self.sheets]
        blocks += [Remark(finding, "finding") for finding in self.findings]
        blocks += [Remark(gap, lead="Not reproduced") for gap in self.unreproduced]
        return Section(self.title, blocks, anchor)


def drawn(name: str, caption: str, png: bytes) -> Figure:
    return Figure(caption, lambda: png, name)


# A part yields the cases that it needs, is sent their results, and returns its chapter.
Part = Generator[dict[Any, Case], dict[Hashable, Effective], Chapter]
