"""Build `Fields` from each rank's samples of the strain, gathered or not."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fem.adaptivity import Task, loaded_axes
from fem.backend.functions import Functions
from fem.backend.protocol import Outcome
from fem.backend.samples import Samples, phase_means
from fem.planning.inputs import Job
from fem.planning.selection import Plan
from fem.problem.cell_problems import energy_matrices, free_names
from fem.runtime.parallel import joined, on_root, total
from fem.runtime.types import Comm
from meshes import PixelGrid
from meshes.cell import Cell
from moduli import Fields
from moduli.errors import Array, InputError
from moduli.materials.phases import elastic_loads
from moduli.results.local.unit_fields import free_strain_fields, stress_of

_PIXEL_CORNERS = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])


def fields_of(job: Job, plan: Plan, outcomes: Sequence[Outcome]) -> Fields:
    """The elastic fields with those of transport beside them, or the latter alone. Collective."""
    each = {}
    for task, outcome in zip(plan.tasks, outcomes, strict=True):
        for tensor in ("elastic", "conductivity"):
            if any(problem.tensor == tensor for problem in task.problems):
                each[tensor] = _of_tensor(job, plan.cell, tensor, task, outcome)
    if "elastic" in each:
        return replace(each["elastic"], transport=each.get("conductivity"))
    if each["conductivity"] is None:
        raise InputError("The conducting phases do not percolate, so there are no fields.")
    return each["conductivity"]


def _of_tensor(job: Job, cell: Cell, tensor: str, task: Task, outcome: Outcome) -> Any:
    """The fields of one tensor's problems, which share a task. None if nothing conducts."""
    places = [at for at, problem in enumerate(task.problems) if problem.tensor == tensor]
    problems = [outcome.problems[at] for at in places]
    solutions = [outcome.solutions[at] for at in places]
    energy = energy_matrices(problems, [solution.energy for solution in solutions])[tensor]
    if tensor == "elastic":
        moduli, imposed = elastic_loads(job.materials, job.missing)
    else:
        moduli, imposed = problems[0].moduli, problems[0].imposed
    axes = np.eye(len(energy))
    if (conducting := loaded_axes(task, cell.lattice)) is not None:
        if not conducting.size:
            return None
        axes, problems = conducting, [problems[0].along(conducting)]
    samples = outcome.backend.fields(problems, solutions)
    functions = Functions(job.comm, samples.whole, axes)
    if conducting is not None:
        samples = _under_unit_loads(samples, axes)

    gather = job.options.fields != "distributed"
    fields = Fields(
        **_sampled(job.comm, cell, samples, gather),
        **free_strain_fields(imposed, free_names(problems)),
        labels=cell.labels,
        moduli=moduli,
        energy=energy,
        functions=functions,
    )
    if samples.rotations is not None and samples.mean_stress is None:
        free = fields.free_strains(np.eye(len(energy)))
        strain = samples.strain[:, 0].swapaxes(1, 2)
        stress = stress_of(strain, samples.phase, moduli, free, samples.rotations).swapaxes(1, 2)
        means = phase_means(job.comm, samples.phase, stress, len(moduli))
        fields = replace(fields, unit_mean_stress=means)
    if samples.points is None and cell.dimensions == 3 and outcome.backend.bodies()[1]:
        fields = _with_islands(job.comm, cell, samples, fields)
    if fields.unit_potential is not None:
        linear = fields.positions @ (axes @ axes.T)[: cell.dimensions]
        fields = replace(fields, unit_potential=fields.unit_potential + linear)
    return fields


def _with_islands(comm: Comm, cell: Cell, samples: Samples, fields: Fields) -> Fields:
    """The means over whole phases. Loose islands of voxels were not solved: they strain freely."""
    assert cell.grid is not None
    fractions = on_root(comm, lambda: np.array([*cell.fractions.values()]))
    counts = total(comm, np.bincount(samples.phase, minlength=len(fractions)))
    solved = np.divide(
        counts, fractions * math.prod(cell.grid.shape), where=counts > 0, out=0 * counts
    )
    solved = solved[:, None, None]
    free = fields.free_strains(np.eye(len(fields.energy))).swapaxes(1, 2)
    stress = fields.unit_mean_stress
    return replace(
        fields,
        unit_mean_strain=solved * fields.unit_mean_strain + (1 - solved) * free,
        unit_mean_stress=None if stress is None else solved * stress,
    )


def _under_unit_loads(samples: Samples, axes: Array) -> Samples:
    """From the loads `axes`. A gradient across them leaves each conductor at one potential."""
    arrays: dict[str, Any] = {
        name: array @ axes.T
        for name in ("strain", "mean_strain", "mean_stress", "potential")
        if (array := getattr(samples, name)) is not None
    }
    return replace(samples, **arrays)


def _sampled(comm: Comm, cell: Cell, samples: Samples, gather: bool) -> dict[str, Any]:
    """Those attributes of `Fields` that come from the samples."""
    if gather or samples.points is None and cell.dimensions == 3 and samples.planes is None:
        gather = True  # bricks of a mesh are not shared out by planes
        samples = _gathered(comm, samples)
    count, per_element = samples.strain.shape[:2]
    rotations = samples.rotations
    if samples.points is None:
        assert cell.grid is not None
        layout = on_grid(cell.grid, samples.index, samples.planes)
    else:
        assert samples.pieces is not None
        layout = on_elements(samples.points, samples.pieces)
    potential = samples.potential
    return layout | {
        "phase": samples.phase.repeat(per_element),
        "unit_strain": samples.strain.reshape(count * per_element, *samples.strain.shape[2:]),
        "unit_potential": None if potential is None else potential.reshape(-1, 3),
        "unit_mean_strain": samples.mean_strain,
        "unit_mean_stress": samples.mean_stress,
        "turns": None if rotations is None else rotations.repeat(per_element, axis=0),
        "comm": None if gather or comm.size == 1 else comm,
    }


def _gathered(comm: Comm, samples: Samples) -> Samples:
    """All ranks' samples on each, in the order of the whole mesh."""
    index = joined(comm, samples.index)
    order = np.argsort(index) if (np.diff(index) < 0).any() else slice(None)
    arrays: dict[str, Any] = {
        name: joined(comm, array)[order]
        for name in ("phase", "strain", "points", "rotations", "potential")
        if (array := getattr(samples, name)) is not None
    }
    return replace(samples, index=index[order], planes=None, **arrays)


def on_elements(points: Array, pieces: Array) -> dict[str, Any]:
    """The layout of `points[element, sample, d]`, between which each element has `pieces`."""
    count, per_element, dimensions = points.shape
    cells = per_element * np.arange(count)[:, None, None] + pieces
    return {
        "points": points.reshape(-1, dimensions),
        "cells": cells.reshape(-1, pieces.shape[1]),
        "at_points": True,
    }


def on_grid(grid: PixelGrid, index: Array, planes: range | None = None) -> dict[str, Any]:
    """The layout of the voxels `index`, which lie in those `planes`."""
    places = np.column_stack(np.unravel_index(index, grid.shape)[::-1])  # [voxel, xyz]
    common = {"at_points": False, "spacing": grid.spacing}
    if len(grid.shape) == 3:
        planes = range(grid.shape[0]) if planes is None else planes
        voxels = np.zeros((len(planes), *grid.shape[1:]), dtype=bool)
        voxels[places[:, 2] - planes.start, places[:, 1], places[:, 0]] = True
        centres = (places + 0.5) * grid.spacing
        return common | {"points": centres, "cells": np.zeros((0, 8), int), "voxels": voxels}
    across = grid.shape[1] + 1
    vertices, cells = np.unique(
        (places[:, None] + _PIXEL_CORNERS) @ [1, across], return_inverse=True
    )
    points = np.column_stack(np.divmod(vertices, across)[::-1]) * grid.spacing
    return common | {"points": points, "cells": cells.reshape(-1, 4)}
