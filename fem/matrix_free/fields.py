"""The solved fields of a grid: as the mean of each voxel, as moments and as long waves."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fem.backend.functions import MeshArrays
from fem.backend.moments import phase_moments
from fem.backend.protocol import Element
from fem.backend.samples import Samples, phase_means
from fem.matrix_free.schemes import CONSTANT, odd_axes
from fem.matrix_free.slab import Slab
from fem.matrix_free.stencil import Stencil
from fem.problem.cell_problems import mean_strain_of
from fem.problem.incompatible_modes import relaxed
from fem.problem.problem import Problem
from fem.runtime import messages
from fem.runtime.parallel import shares
from fem.runtime.types import Comm
from meshes import PixelGrid
from moduli.errors import Array
from moduli.results.moments import Moments, Strains
from moduli.rotations import matrices
from moduli.voigt import into_own_axes

WAVES = 24  # along each axis


@dataclass(frozen=True)
class Sampled:
    """A fluctuation in the user's own voxels, on those of their planes that begin on this rank."""

    planes: range
    phase: Array  # [plane, line, column]
    strain: Array  # [plane, line, column, row, load], the mean of each voxel
    corners: Array  # [plane and the next one, line, column, component, load]
    rotations: Array | None  # [plane, line, column, 4]


def sample(stencil: Stencil, fields: list[Array], back: Array, nodal: int) -> Sampled:
    """`back` turns the loads of the `fields` into the problem's own. Their first `nodal` components
    are the values at nodes, where a split node has that of its largest part.
    """
    slab, rows, loads = stencil.slab, stencil.scheme.rows, len(fields)
    step = slab.subdivisions
    lines, columns = (max(count // step, 1) for count in slab.whole[1:])
    starts = -(-shares(slab.whole[0], slab.comm.size) // step)
    own = range(*starts[slab.comm.rank : slab.comm.rank + 2])
    first_fine = slice(own.start * step - slab.first, None, step)

    def means() -> Iterable[tuple[int, Array]]:
        for some, strain in stencil.strains(fields, None):
            for plane, entries in enumerate(strain, slab.first + some.start):
                # [load, row, line, its piece, column, its piece]
                split = entries[:, :rows].reshape(loads, rows, lines, -1, columns, step)
                yield plane // step, split.mean(axis=(3, 5)).transpose(2, 3, 1, 0) @ back / step

    strain = _sum_on_owners(slab, starts, means(), (lines, columns, rows, loads))
    # Lengths are in voxels, so a displacement is a smaller number of the user's.
    at_corners = np.stack(
        [field[: slab.planes][first_fine, :nodal, ::step, ::step] for field in fields], axis=-1
    )
    corners = np.moveaxis(at_corners, 1, 3) @ (back / step)
    firsts = messages.allgather(slab.comm, corners[:1])
    following = [*firsts[slab.comm.rank + 1 :], *firsts]
    corners = np.concatenate([corners, next(plane for plane in following if len(plane))])
    rotations = slab.orientations[first_fine, ::step, ::step].copy() if stencil.rotated else None
    return Sampled(own, slab.index[first_fine, ::step, ::step], strain, corners, rotations)


def _sum_on_owners(
    slab: Slab, starts: Array, parts: Iterable[tuple[int, Array]], shape: tuple[int, ...]
) -> Array:
    """Add up each plane's `parts`. A subdivided plane may reach onto the next ranks."""
    first, last = starts[slab.comm.rank : slab.comm.rank + 2]
    sums = np.zeros((last - first, *shape))
    begun_before = np.zeros(shape)
    for plane, part in parts:
        (sums[plane - first] if plane >= first else begun_before)[...] += part
    owner = np.searchsorted(starts, first - 1, "right") - 1
    outgoing = [begun_before if rank == owner else None for rank in range(slab.comm.size)]
    for part in messages.alltoall(slab.comm, outgoing):
        if part is not None:
            sums[-1] += part
    return sums


@dataclass(frozen=True, eq=False)
class GridFields:
    """`fem.backend.functions.ElementFields` of a solved grid."""

    comm: Comm
    shape: tuple[int, ...]  # of the whole grid
    spacing: Array
    planes: range
    phase: Array  # [voxel], or -1
    unit_strain: Array  # [load-bearing voxel, component, load]
    corners: Sequence[tuple[Problem, Array]]
    rotations: Array | None  # [voxel, 4]

    def _vertices(self) -> Array:
        """The indices of each voxel's corners, as [axis of the array, voxel, corner]."""
        voxels = np.indices((len(self.planes), *self.shape[1:])).reshape(len(self.shape), -1)
        offsets = np.array(list(itertools.product((0, 1), repeat=len(self.shape)))).T
        return voxels[:, :, None] + offsets[:, None]

    def mesh(self) -> MeshArrays:
        counts, vertices = np.add(self.shape, 1), self._vertices()
        vertices[0] += self.planes.start
        ends = shares(math.prod(counts), self.comm.size)[self.comm.rank : self.comm.rank + 2]
        points = np.column_stack(np.unravel_index(np.arange(*ends), counts)[::-1]) * self.spacing
        shape = "hexahedron" if len(counts) == 3 else "quadrilateral"
        elements = np.ravel_multi_index(tuple(vertices), counts.tolist())
        return MeshArrays(shape, 1, elements, points)

    def fluctuation(self, load: Array) -> tuple[int, Array]:
        plane, *others = self._vertices()
        line = others[0] % self.shape[1] if len(others) == 2 else 0
        values = np.zeros((*plane.shape, sum(problem.components for problem, _ in self.corners)))
        for problem, corners in self.corners:
            nodal = corners @ load[problem.places]
            values[..., problem.axes] = nodal[plane, line, others[-1] % self.shape[-1]]
        return 1, values

    def strain(self, load: Array) -> tuple[int, Array]:
        values = np.zeros((len(self.phase), 1, self.unit_strain.shape[1]))
        values[self.phase >= 0, 0] = self.unit_strain @ load
        return 0, values


def samples_of(
    comm: Comm, grid: PixelGrid, problems: Sequence[Problem], sampled: Sequence[Sampled]
) -> Samples:
    """This rank's samples, from those of each problem of one tensor."""
    planes = sampled[0].planes
    if comm.allreduce(len(planes)) > grid.shape[0] and comm.rank:  # each rank solved all of it
        planes = range(grid.shape[0], grid.shape[0])
    own = slice(len(planes))
    phase = sampled[0].phase[own].ravel().astype(np.int32)
    solid = problems[0].solid[phase]
    strain = np.tile(mean_strain_of(problems), (solid.sum(), 1, 1))
    for problem, part in zip(problems, sampled, strict=True):
        means = part.strain[own].reshape(len(phase), *part.strain.shape[3:])
        if (bending := problem.bending) is not None:
            heights = (np.array(planes) + 0.5).repeat(math.prod(grid.shape[1:])) * grid.spacing[-1]
            means = means + bending.level(heights)[:, None, None] * bending.strains
        strain[:, np.array(problem.rows)[:, None], problem.places] += means[solid]
    corners = [(problem, part.corners) for problem, part in zip(problems, sampled, strict=True)]
    marked = np.where(solid, phase, -1)
    rotations = None if sampled[0].rotations is None else sampled[0].rotations[own].reshape(-1, 4)
    whole = GridFields(comm, grid.shape, grid.spacing, planes, marked, strain, corners, rotations)
    potential = None
    if problems[0].tensor == "conductivity":
        units = np.eye(len(problems[0].loads))
        at_centres = [whole.fluctuation(load)[1][solid].mean(axis=1) for load in units]
        potential = np.stack(at_centres, axis=2)
    return Samples(
        index=planes.start * math.prod(grid.shape[1:]) + np.flatnonzero(solid),
        phase=phase[solid],
        strain=strain[:, None],
        mean_strain=phase_means(comm, phase[solid], strain, len(grid.labels)),
        whole=whole,
        potential=potential,
        rotations=None if rotations is None else rotations[solid],
        planes=planes,
    )


def voxel_strains(
    stencil: Stencil, problem: Problem, element: Element, fields: list[Array], imposed: Array | None
) -> Iterator[Strains]:
    """The stencil's strains or stresses in this rank's voxels, in their phases' own axes."""
    slab, count = stencil.slab, stencil.scheme.rows
    is_solid = np.append(problem.solid, False)  # the last phase is the outside
    for planes, entries in stencil.strains(fields, imposed):
        entries = entries.transpose(2, 1, 0, 3, 4).reshape(entries.shape[2], len(fields), -1)
        phase = stencil.index[planes].ravel()
        voxels = np.flatnonzero(is_solid[phase])
        phase = phase[voxels]
        entries = entries.take(voxels, axis=2) / math.sqrt(slab.size)
        turn = None
        if problem.oriented:
            rotations = matrices(slab.orientations[planes].reshape(-1, 4)[voxels])
            turn = into_own_axes(rotations, count, stress=stencil.rotated == "stress")
        roots = {}
        for mode, (own, rows) in stencil.scheme.modes.items():
            strains = entries[own].transpose(2, 0, 1)  # [voxel, row, load]
            if turn is not None:
                strains = turn[:, :, rows] @ strains
                rows = list(range(count))
            if mode != CONSTANT and element.incompatible:
                strains = np.eye(count)[:, rows] @ strains
                strains = relaxed(problem, int(mode[0] == 1), phase, strains)
                rows = list(range(count))
            roots[mode] = rows, strains[:, None]
        index = (slab.first + planes.start) * math.prod(slab.whole[1:]) + voxels
        integrals = roots[CONSTANT][1][:, 0] / math.sqrt(slab.size)
        yield Strains(index, phase, integrals, list(roots.values()))


def strain_moments(
    stencil: Stencil, problem: Problem, element: Element, fields: list[Array], imposed: Array | None
) -> Moments:
    """Each phase's moments of the `voxel_strains`. Collective."""
    strains = voxel_strains(stencil, problem, element, fields, imposed)
    shape = len(problem.moduli), stencil.scheme.rows, len(fields)
    return phase_moments(stencil.slab.comm, strains, shape)


def with_reflections(moments: Moments, problem: Problem, odd: Array) -> Moments:
    """The means over a sample and its reflections, under loads that are `odd[load, axis]`."""
    # Of each strain [row, load, axis]. A voxel's own axes are mirrored along with it.
    of_rows = odd_axes(problem.row_parity)[:, None]
    parity = ((0 * of_rows if problem.oriented else of_rows) + odd) % 2
    alike = (parity[:, :, None, None] == parity).all(axis=-1)
    return Moments(moments.first * ~parity.any(axis=-1), moments.second * alike)


def commutator_waves(
    stencil: Stencil,
    problem: Problem,
    fields: list[Array],
    imposed: Array,
    back: Array,
    effective: Array,
) -> Array:
    """The longest cosine waves of stress - effective . strain, as [z, y, x, load, load].

    A wave's number counts half periods across the grid. Amplitudes are means over the grid.
    """
    slab, rows = stencil.slab, stencil.scheme.rows
    z, y, x = (
        np.cos(np.pi * np.outer(np.arange(min(count, WAVES)), (np.arange(count) + 0.5) / count))
        for count in slab.whole
    )
    loads = problem.imposed[0][:, problem.mechanical]
    count = len(problem.mechanical)
    waves = np.zeros((len(z), len(y), len(x), count, count))
    for planes, entries in stencil.strains(fields[:count], imposed[..., :count]):
        for plane, strains in enumerate(entries[:, :, :rows], planes.start):
            excess = loads.T @ slab.moduli_in(plane, problem.moduli) - effective @ loads.T
            local = excess @ strains.transpose(2, 3, 1, 0)  # [y, x, load, load]
            in_plane = np.tensordot(y, np.tensordot(x, local, (1, 1)), (1, 1))
            waves += z[:, slab.first + plane, None, None, None, None] * in_plane
    return slab.mean(waves) @ back[:count, :count]
