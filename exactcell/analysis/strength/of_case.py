"""The strengths that a case asks for, in its tables [failure] and [limit]."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from exactcell.analysis.strength.failure import first_failure
from exactcell.cases.case import Case
from exactcell.cases.keys import call_with, check_keys, parameters, picked
from fem.limit_load import limit_load
from fem.options import LimitOptions
from fem.runtime.types import Comm
from meshes.cell import Cell
from moduli import Effective, FirstFailure, InputError, LimitLoad
from moduli.bracket import TOO_WIDE
from moduli.errors import quietly

# The keys of [solve] that each question takes too.
OF_SOLVE = {
    "failure": ("method", "boundary", "degree", "widths", "heights", "depths"),
    "limit": ("boundary",),
}


def failure_of(case: Case, cell: Cell, comm: Comm | None) -> FirstFailure:
    """Collective. Its warnings are left in its notes."""
    if "length" in case.failure:
        cell = case.in_own_lengths(cell, "length in [failure]")
    return _asked("failure", first_failure, case, cell, comm)


def limit_of(case: Case, cell: Cell, comm: Comm | None) -> LimitLoad:
    """Collective. Its warnings are left in its notes."""
    if case.has_resized_subcells:
        raise InputError("A limit load takes equal voxels. Leave out widths, heights and depths.")
    return _asked("limit", limit_load, case, cell, comm)


def check_strengths(case: Case) -> None:
    """Refuse options that would fail after the stiffness has been solved for."""
    if case.limit:
        keys = {key: own for key, own in _keys("limit", case).items() if key != "progress"}
        call_with("[limit]", LimitOptions, keys).checked()
    check_keys("[failure]", case.failure, parameters(first_failure))


def _keys(name: str, case: Case) -> dict[str, Any]:
    return picked(case.solve, OF_SOLVE[name]) | dict(case.tables[name])


def _asked(
    name: str, question: Callable[..., Any], case: Case, cell: Cell, comm: Comm | None
) -> Any:
    given = {"cell": cell, "phases": case.build_phases(cell), "comm": comm}
    with quietly():
        return case.stamped(call_with(f"[{name}]", question, _keys(name, case), **given))


def with_strengths(result: Effective, case: Case, cell: Cell, comm: Comm | None) -> Effective:
    """The case's result, with any strengths that it asks for. Collective."""
    strengths: dict[str, list[float]] = {}
    found: list[FirstFailure | LimitLoad] = []
    if case.failure:
        found.append(failure := failure_of(case, cell, comm))
        if failure.strength is not None:
            strengths["first_failure"] = [failure.strength]
    if case.limit:
        found.append(limit := limit_of(case, cell, comm))
        if limit.width <= TOO_WIDE:
            strengths["limit_load"] = [limit.lower, limit.upper]
    notes = [note for own in found for note in own.notes]
    return replace(
        result,
        strengths=strengths,
        notes=tuple(dict.fromkeys((*result.notes, *notes))),
        converged=result.converged and all(own.converged for own in found),
    )
