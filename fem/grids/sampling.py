"""The solved fields of a grid, as the mean of each pixel or voxel."""

from collections.abc import Sequence

import numpy as np

from fem.problems import HEAT, Problem, energy_matrices
from fem.solution import Outcome
from meshes import PixelGrid
from meshes.fitted.mesh import pixel_mesh, renumbered, scattered
from moduli import Fields
from moduli.errors import Array
from moduli.fields import members_by_phase


def sample_grid(
    grid: PixelGrid, outcome: Outcome, problems: Sequence[Problem], moduli: Array, imposed: Array
) -> Fields:
    assert outcome.carries is not None
    solid = np.flip(outcome.carries, -2)
    phase, shape = np.flip(grid.index, -2)[solid], imposed.shape[1:]
    strain = np.tile(np.eye(*shape), (len(phase), 1, 1))
    for problem, solution in zip(problems, outcome.solutions, strict=True):
        if problem.tensor == "elastic" and solution.centres is not None:
            strain[:, np.array(problem.rows)[:, None], problem.loads] += solution.centres[
                solid.ravel()
            ]
    means = np.zeros((len(moduli), *shape))
    for index, members in members_by_phase(phase):
        means[index] = strain[members].mean(axis=0)
    if solid.ndim == 3:
        points, cells = (np.argwhere(solid)[:, ::-1] + 0.5) * grid.spacing, np.zeros((0, 8), int)
    else:
        mesh = pixel_mesh(grid).take(solid.ravel())
        cells = renumbered(mesh.vertices)
        points, cells = scattered(cells, mesh.nodes), cells[:, [0, 1, 3, 2]]
    return Fields(
        points=points,
        cells=cells,
        at_points=False,
        labels=grid.labels,
        phase=phase,
        unit_strain=strain,
        unit_mean_strain=means,
        moduli=moduli,
        free_strain=-imposed[..., HEAT:].sum(axis=2),
        energy=energy_matrices(problems, [s.energy for s in outcome.solutions])["elastic"],
        voxels=solid if solid.ndim == 3 else None,
        spacing=grid.spacing,
    )
