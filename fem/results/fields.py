"""Build `Fields` from each rank's samples of the strain, gathered or not."""

from dataclasses import replace
from typing import Any

import numpy as np

from fem.backend.functions import Functions
from fem.backend.samples import Samples, phase_means
from fem.runtime.parallel import joined
from fem.runtime.types import Comm
from meshes import PixelGrid
from meshes.cell import Cell
from moduli import Fields
from moduli.errors import Array
from moduli.results.fields import stress_of

_PIXEL_CORNERS = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])


def fields_of(
    comm: Comm,
    cell: Cell,
    samples: Samples,
    moduli: Array,
    imposed: Array,
    energy: Array,
    gather: bool,
) -> Fields:
    """`moduli` and `imposed` are those of `moduli.materials.phases.elastic_loads`. Collective."""
    strains = moduli.shape[-1]  # after these loads comes a temperature rise, if any
    free_strain = -imposed[..., strains:].sum(axis=2)
    mean_stress = samples.mean_stress
    if samples.rotations is not None and mean_stress is None:
        by_load = []
        for load, strain in enumerate(samples.strain[:, 0].transpose(2, 0, 1)):
            free = free_strain if load >= strains else np.zeros_like(free_strain)
            by_load.append(stress_of(strain, samples.phase, moduli, free, samples.rotations))
        mean_stress = phase_means(comm, samples.phase, np.stack(by_load, axis=2), len(moduli))
    if gather or samples.points is None and cell.dimensions == 3 and samples.planes is None:
        gather = True  # bricks of a mesh are not shared out by planes
        samples = _gathered(comm, samples)
    count, per_element = samples.strain.shape[:2]
    rotations = samples.rotations
    if samples.points is None:
        assert cell.grid is not None
        layout = _on_grid(cell.grid, samples)
    else:
        layout = _on_elements(samples)
    return Fields(
        **layout,
        labels=cell.labels,
        phase=samples.phase.repeat(per_element),
        unit_strain=samples.strain.reshape(count * per_element, *samples.strain.shape[2:]),
        unit_mean_strain=samples.mean_strain,
        moduli=moduli,
        free_strain=free_strain,
        energy=energy,
        comm=None if gather or comm.size == 1 else comm,
        functions=Functions(comm, samples.whole),
        turns=None if rotations is None else rotations.repeat(per_element, axis=0),
        unit_mean_stress=mean_stress,
    )


def _gathered(comm: Comm, samples: Samples) -> Samples:
    """All ranks' samples on each, in the order of the whole mesh."""
    index = joined(comm, samples.index)
    order = np.argsort(index) if (np.diff(index) < 0).any() else slice(None)
    arrays: dict[str, Any] = {
        name: joined(comm, array)[order]
        for name in ("phase", "strain", "points", "rotations")
        if (array := getattr(samples, name)) is not None
    }
    return replace(samples, index=index[order], planes=None, **arrays)


def _on_elements(samples: Samples) -> dict[str, Any]:
    assert samples.points is not None and samples.pieces is not None
    count, per_element, dimensions = samples.points.shape
    pieces = per_element * np.arange(count)[:, None, None] + samples.pieces
    return {
        "points": samples.points.reshape(-1, dimensions),
        "cells": pieces.reshape(-1, samples.pieces.shape[1]),
        "at_points": True,
    }


def _on_grid(grid: PixelGrid, samples: Samples) -> dict[str, Any]:
    places = np.column_stack(np.unravel_index(samples.index, grid.shape)[::-1])  # [voxel, xyz]
    common = {"at_points": False, "spacing": grid.spacing}
    if len(grid.shape) == 3:
        planes = range(grid.shape[0]) if samples.planes is None else samples.planes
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
