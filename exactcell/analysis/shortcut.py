"""Many sets of phases in one cell, from a reduced model wherever its bracket proves the answer.

A solve with a tolerance promises a bracket that narrow, and a model's bracket can keep the same
promise. A solve without one promises the answer of its own mesh or grid, which no bracket shows.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from exactcell.analysis.reduction import TRIED, reduced
from fem.homogenize import solving
from fem.options import Options
from fem.runtime.parallel import on_root
from fem.runtime.types import Comm
from meshes.cell import Cell
from moduli import Effective, ExactcellError, InputError, Material, ReducedModel
from moduli.progress import tell

if TYPE_CHECKING:
    from fem.planning.inputs import Job

FEWEST_SETS = 24  # for fewer, a model saves too little
_MOST_LABELS = 16
_MOST_SOLVES = 25
# One mesh must serve all the sets, so it is made for a share of the tolerance. By dimensions.
_MESH_SHARE = {2: 1 / 3, 3: 0.8}


def results_by_model(
    cell: Cell, sets: Sequence[Mapping[Hashable, Any]], options: Options, comm: Comm
) -> tuple[list[Effective | None], list[str]]:
    """For each set of phases a result that meets the solve's tolerance, or None; and warnings.

    Collective. Bad input gives None, so that the set's own solve can say what is wrong.
    """
    nothing: list[Effective | None] = [None] * len(sets)
    if not _may_save_time(cell, sets, options):
        return nothing, []
    try:
        with solving(options, comm, cell) as comm:
            from fem.planning.inputs import checked_job  # which loads DOLFINx

            job = checked_job(comm, cell, sets[0], options)
        if (tolerance := job.options.tolerance) is None:
            return nothing, []
        model, cautions = reduced(
            cell,
            [*sets[:: 1 + len(sets) // (2 * TRIED)], sets[-1]],
            replace(options, tolerance=tolerance * _MESH_SHARE[cell.dimensions]),
            tolerance,
            min(_MOST_SOLVES, len(sets) // 3),
            comm,
            warns_if_short=False,
        )
    except ExactcellError as error:
        tell(f"No reduced model serves these phases, so each set is solved. {error}")
        return nothing, []
    # Ranks must agree on which sets are left to solve, so one decides.
    return on_root(comm, lambda: _answers(model, cautions, job, sets, tolerance))


def _answers(
    model: ReducedModel,
    cautions: Sequence[str],
    job: "Job",
    sets: Sequence[Mapping[Hashable, Any]],
    tolerance: float,
) -> tuple[list[Effective | None], list[str]]:
    """The model's warnings are for one set of phases, so each result trades those for its own."""
    own_notes = [replace(job, phases=phases).crosswise_notes() for phases in sets]
    of_any_set = {note for notes in own_notes for note in notes}
    results, warnings = [], []
    for phases, own in zip(sets, own_notes, strict=True):
        if (result := _proved(model, phases, tolerance)) is not None:
            shared = [note for note in result.notes if note not in of_any_set]
            result = replace(result, notes=(*shared, *own))
            warnings += [*own, *(note for note in shared if note in cautions)]
        results.append(result)
    return results, list(dict.fromkeys(warnings))


def _may_save_time(cell: Cell, sets: Sequence[Mapping[Hashable, Any]], options: Options) -> bool:
    if len(sets) < FEWEST_SETS or len(cell.labels) > _MOST_LABELS or cell.grid is not None:
        return False
    if options.scatter or options.derivatives or options.fields:
        return False
    if not all(isinstance(phase, Material) for phases in sets for phase in phases.values()):
        return False
    if any(phase.smaller_scale for phases in sets for phase in phases.values()):
        return False
    if any(phase.has("eigenstrain") for phases in sets for phase in phases.values()):
        return False
    kinds = {
        tuple((name, tensor.any()) for m in phases.values() for name, tensor in m.tensors.items())
        for phases in sets
    }
    return len(kinds) == 1


def _proved(
    model: ReducedModel, phases: Mapping[Hashable, Any], tolerance: float
) -> Effective | None:
    """The model's result, if its bracket is within the tolerance, for the expansion too."""
    try:
        result = model(phases)
    except InputError:
        return None
    if result.width is None or not result.width <= tolerance:
        return None
    for ends in (result.expansion_range, result.sheet_expansion_range):
        if ends is not None:
            largest = np.abs([m.thermal_expansion for m in model.materials(phases)]).max()
            if not (ends[1] - ends[0]).max() <= tolerance * largest:
                return None
    return result
