"""The solved fields of a grid, as the mean of each voxel, as moments and as long waves."""

from collections.abc import Sequence

import numpy as np

from fem.grids.schemes import CONSTANT
from fem.grids.stencil import Stencil
from fem.problems import HEAT, Problem, energy_matrices, relaxation
from fem.runtime.parallel import total
from fem.solution import Element, Outcome
from meshes import PixelGrid
from meshes.fitted.mesh import pixel_mesh, renumbered, scattered
from moduli import Fields
from moduli.derivatives import Moments
from moduli.errors import Array
from moduli.fields import members_by_phase

WAVES = 24  # along each axis


def voxel_means(stencil: Stencil, fields: list[Array], back: Array, cuts: int) -> Array:
    """The fluctuation's mean strain in each of the uncut voxels, as [voxel, row, load], on every
    rank. Voxels count along x first, then upward."""
    slab, rows = stencil.slab, stencil.scheme.rows
    planes, lines, columns = (max(count // cuts, 1) for count in slab.whole)
    means = np.zeros((planes, lines, columns, rows, len(fields)))
    for some, strain in stencil.strains(fields, None):
        for plane, entries in enumerate(strain, slab.first + some.start):
            split = entries[:, :rows].reshape(len(fields), rows, lines, -1, columns, cuts)
            means[plane // cuts] += split.mean(axis=(3, 5)).transpose(2, 3, 1, 0) @ back / cuts
    return total(slab.comm, means).reshape(-1, rows, len(fields))


def strain_moments(
    stencil: Stencil,
    problem: Problem,
    element: Element,
    fields: list[Array],
    imposed: Array,
    back: Array,
) -> Moments:
    """`back` turns the loads of the `fields` into the problem's own."""
    slab, moments = stencil.slab, Moments.zeros(*problem.imposed.shape)
    for planes, entries in stencil.strains(fields, imposed):
        entries = entries.transpose(0, 3, 4, 2, 1).reshape(-1, entries.shape[2], len(fields))
        for phase, voxels in members_by_phase(slab.index[planes].ravel()):
            for mode, (own, rows) in stencil.scheme.modes.items():
                strains = np.zeros((len(voxels), *problem.imposed.shape[1:]))
                strains[:, rows] = entries[voxels[:, None], own]
                if mode == CONSTANT:
                    moments.first[phase] += strains.sum(axis=0)
                elif element.incompatible:
                    strains = (
                        relaxation(problem, problem.moduli[[phase]], int(mode[0] == 1)) @ strains
                    )
                moments.add_squares(phase, strains, 1.0)
    second = np.einsum("prasb,ac,bd->prcsd", slab.mean(moments.second), back, back, optimize=True)
    return Moments(slab.mean(moments.first) @ back, second)


def commutator_waves(
    stencil: Stencil,
    problem: Problem,
    fields: list[Array],
    imposed: Array,
    back: Array,
    effective: Array,
) -> Array:
    """The longest cosine waves of stress - effective . strain, as [z, y, x, row, load].

    A wave's number counts half periods across the grid. Amplitudes are means over the grid.
    """
    slab, rows = stencil.slab, stencil.scheme.rows
    z, y, x = (
        np.cos(np.pi * np.outer(np.arange(min(count, WAVES)), (np.arange(count) + 0.5) / count))
        for count in slab.whole
    )
    waves, excess = np.zeros((len(z), len(y), len(x), rows, rows)), problem.moduli - effective
    for planes, entries in stencil.strains(fields[:rows], imposed[..., :rows]):
        for plane, strains in enumerate(entries[:, :, :rows], planes.start):
            local = excess[slab.index[plane]] @ strains.transpose(2, 3, 1, 0)  # [y, x, row, load]
            in_plane = np.tensordot(y, np.tensordot(x, local, (1, 1)), (1, 1))
            waves += z[:, slab.first + plane, None, None, None, None] * in_plane
    return slab.mean(waves) @ back[:rows, :rows]


def sample_grid(
    grid: PixelGrid, outcome: Outcome, problems: Sequence[Problem], moduli: Array, imposed: Array
) -> Fields:
    assert outcome.carries is not None
    solid = np.flip(outcome.carries, -2)
    phase, shape = np.flip(grid.index, -2)[solid], imposed.shape[1:]
    strain = np.tile(np.eye(shape[0], shape[1]), (len(phase), 1, 1))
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
