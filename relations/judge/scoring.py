"""Judge any solver by the suite."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from moduli import Effective, InputError, voigt
from moduli.description.markup import Described
from moduli.description.parts import Entry, Section, Table
from moduli.description.text import table_text
from moduli.errors import Array, numbers
from relations.judge import suite
from relations.judge.diagnosis import CAUSES, diagnose
from relations.judge.grading import Answers, Grade, grade
from relations.relation import as_result


@dataclass(frozen=True)
class Scoreboard(Described):
    """A grade for each case, and the likely `causes` of failures, each with an explanation."""

    grades: tuple[Grade, ...]
    causes: Mapping[str, str]

    @property
    def passed(self) -> bool:
        """Whether something was scored, and nothing failed."""
        verdicts = {found.verdict for found in self.grades}
        return "pass" in verdicts and "fail" not in verdicts

    def _table(self) -> Table:
        rows = []
        for found in self.grades:
            finest = max(found.errors, default=None)
            error = "" if finest is None else f"{found.errors[finest]:.1e}"
            order = "" if found.order is None else f"{found.order:.1f}"
            verdict = f"{found.verdict} ({found.note})" if found.note else found.verdict
            graded = Entry(verdict, is_alarming=found.verdict == "fail")
            rows.append([found.case, found.relation, finest, error, order, graded])
        return Table(
            "Scoreboard", ["case", "relation", "pixels", "error", "order", "verdict"], rows
        )

    def _summary(self) -> list[str]:
        verdicts = [found.verdict for found in self.grades]
        counts = (verdicts.count(verdict) for verdict in ("pass", "fail", "skipped"))
        causes = [f"Likely cause, {cause}: {why}" for cause, why in self.causes.items()]
        return ["{} passed, {} failed, {} skipped.".format(*counts), *causes]

    def sections(self) -> list[Section]:
        return [Section("Scoreboard", [self._table(), *self._summary()])]

    def __str__(self) -> str:
        return "\n".join([table_text(self._table(), width=200), "", *self._summary()])


def score(
    solver: Callable[..., Any],
    resolutions: Sequence[int] = suite.RESOLUTIONS,
    *,
    dimensions: int = 2,
) -> Scoreboard:
    """Run `solver(labels, stiffnesses)` on the graded cases, and return the scoreboard.

    `labels` is a square integer array, row 0 on top. `stiffnesses` maps each label to its 3x3 or
    6x6, all zero for a void. The solver returns the periodic cell's 3x3 or 6x6, and raises for
    what it does not offer. If it has a parameter `alpha`, one case passes the 3x3 expansions by
    label, and expects the stiffness and the expansion back.

    With `dimensions=3`, `labels` is a cube of voxels, as [slice, row, column].

    >>> score(lambda labels, stiffnesses: stiffnesses[0], resolutions=(8, 16)).passed
    False
    """
    if not callable(solver):
        raise InputError("solver must be a function of a label array and a dict of stiffnesses.")
    resolutions = suite.checked_resolutions(resolutions)
    return score_answers(
        {run.name: _ask(solver, run) for run in all_runs(resolutions, dimensions)},
        resolutions,
        dimensions,
    )


def all_runs(resolutions: Sequence[int], dimensions: int = 2) -> list[suite.Run]:
    return [
        run
        for case in suite.cases(dimensions)
        for n in case.resolutions(resolutions)
        for run in case.runs(n)
    ]


def score_answers(answers: Answers, resolutions: Sequence[int], dimensions: int = 2) -> Scoreboard:
    cases = {case.name: case for case in suite.cases(dimensions)}
    grades = {name: grade(case, answers, resolutions) for name, case in cases.items()}
    causes = diagnose(cases, grades, answers, resolutions) if dimensions == 2 else []
    return Scoreboard(tuple(grades.values()), {cause: CAUSES[cause] for cause in causes})


def _ask(solver: Callable[..., Any], run: suite.Run) -> Effective | str:
    """The answer, or why there is none. A solver that refuses 3x3 phases is offered 6x6 ones."""
    offers = [run.stiffnesses]
    if run.size == 3:
        offers.append({label: _with_third_direction(C) for label, C in run.stiffnesses.items()})
    complaints = []
    for stiffnesses in offers:
        try:
            extra = {"alpha": run.expansions} if run.expansions and _takes_alpha(solver) else {}
            return _understood(solver(run.labels.copy(), stiffnesses, **extra))
        except Exception as error:  # whatever the solver raises goes on its scoreboard
            complaints.append(f"{type(error).__name__}: {' '.join(str(error).split())[:100]}")
    return complaints[0]


def _takes_alpha(solver: Callable[..., Any]) -> bool:
    return "alpha" in inspect.signature(solver).parameters


def _understood(answer: Any) -> Effective:
    if isinstance(answer, tuple) and len(answer) == 2:
        result = as_result(answer[0])
        expansion = numbers("The expansion", answer[1], (3, 3))
        return replace(result, tensors={**result.tensors, "thermal_expansion": expansion})
    return as_result(answer)


def _with_third_direction(planar: Array) -> Array:
    """A 6x6 with that plane-strain block, and isotropic where that can be."""
    stiffness = np.diag([0, 0, planar[0, 0], planar[2, 2], planar[2, 2], 0])
    stiffness[np.ix_(voigt.IN_PLANE, voigt.IN_PLANE)] = planar
    stiffness[2, :2] = stiffness[:2, 2] = planar[0, 1]
    if not voigt.is_positive_definite(stiffness):
        stiffness[2, :2] = stiffness[:2, 2] = 0
    return stiffness
