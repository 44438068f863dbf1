"""Solve a cell for its fields, as it is and once refined."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cells import gmc, hfgmc
from exactcell.analysis.strength import averaging
from exactcell.analysis.strength.search import Samples, in_own_axes, unit_stresses
from fem.homogenize import solve
from fem.options import Options
from fem.problem.boundary import Boundary
from fem.root_cell import kept_on_root
from fem.runtime.parallel import collectively, on_root
from fem.runtime.resources import neighbours
from fem.runtime.types import Comm
from meshes import Ellipse, Ellipsoid, PixelGrid
from meshes.cell import Cell
from meshes.grids.drawn import described
from meshes.phase_axes import crosswise_notes
from moduli import Effective, Fields, Material, SolverError
from moduli.errors import Array, quietly
from moduli.materials.phases import match_phases, names_by_label, phases_by_label
from moduli.memory import memory_of_rank
from moduli.progress import roughly

_FEW_TURNS = 32
_BYTES_FOR_A_VOXEL = 1600  # on each rank


@dataclass(frozen=True)
class Question:
    """One call of `first_failure`. Rank 0 alone holds the cell's large arrays."""

    comm: Comm
    cell: Cell
    phases: Mapping[Any, Any]
    materials: Sequence[Material]
    temperature: float
    length: float | None
    method: str
    options: Options
    sizes: Mapping[str, Any]  # the subcells' widths, heights and depths, if given


@dataclass(frozen=True)
class Level:
    samples: Samples
    description: str
    notes: tuple[str, ...]


def has_corners(cell: Cell, faces: Boundary) -> bool:
    """Whether its stress may be infinite somewhere. On rank 0."""
    if (shapes := cell.geometry) is not None:
        is_round = all(isinstance(shape, Ellipse | Ellipsoid) for shape in shapes.shapes)
        return not (is_round and faces.is_periodic) or _overlap(shapes)
    if (grid := cell.grid) is None:
        return True
    kinds = [
        grid.index,
        *(() if grid.orientations is None else np.moveaxis(grid.orientations, -1, 0)),
    ]
    varies = [any(np.ptp(own, axis).any() for own in kinds) for axis in range(grid.dimensions)]
    # Layers have none, unless a face holds their edges.
    return sum(varies) > (1 if faces.is_periodic or faces.is_mirrored else 0)


def _overlap(shapes: Any) -> bool:
    if shapes.dimensions == 2:
        return bool(shapes.contacts)
    taken = sum(shape.volume for shape in shapes.shapes) / np.linalg.det(shapes.lattice)
    return not np.isclose(taken, 1 - shapes.fractions.get(shapes.background, 0), rtol=1e-4)


def solved(question: Question, frame: tuple[Array, Array], finer: bool) -> Level:
    """The samples on every rank. Collective."""
    comm, cell = question.comm, question.cell
    if cell.grid is None:
        degree = (question.options.degree or _usual_degree(cell)) + (1 if finer else 0)
        options = replace(question.options, degree=degree)
        description = f"elements of degree {degree}"
    else:
        _check_room(comm, cell.grid.index.size * (2**cell.dimensions if finer else 1))
        if finer:
            cell = kept_on_root(comm, partial(_subdivided, cell.grid))
        assert cell.grid is not None
        options, description = question.options, described(cell.grid.shape)
    if question.method == "fem":
        result, cautions = solve(cell, question.phases, options, comm)
        if not result.converged:
            raise SolverError(" ".join(["The fields did not converge.", *result.notes]))
    else:
        with quietly():
            result = on_root(comm, partial(_by_cells, question, cell, finer))
        cautions = on_root(comm, lambda: crosswise_notes(question.cell, question.phases))
        description += f", by {result.method}"
    assert result.fields is not None
    labels = cell.labels
    if result.fields.labels != labels:  # there is now one for each orientation of each
        from fem.planning.faces import reflected_mesh  # which loads DOLFINx

        is_mesh = cell.grid is None
        turned = (
            reflected_mesh(comm, cell) if is_mesh else kept_on_root(comm, cell.with_turned_labels)
        )
        materials = match_phases(turned, phases_by_label(cell, question.phases))
        old = {new: label for label in labels for new in turned.legend.groups[label]}
        labels = tuple(old[new] for new in turned.labels)
    else:
        materials = list(question.materials)
    fields = replace(result.fields, labels=labels)
    corner, axes = frame
    if cell.grid is not None:
        axes = axes / 2 if finer else axes
        if not question.sizes:
            description += f", each {np.linalg.norm(axes[0]):g} wide"
    samples = collectively(comm, lambda: _samples(question, cell, fields, materials, corner, axes))
    return Level(samples, description, cautions)


def _usual_degree(cell: Cell) -> int:
    if cell.dimensions == 2:
        return 4 if cell.geometry is None else 5
    return 3 if cell.is_smooth else 2


def _check_room(comm: Comm, voxels: int) -> None:
    free = min(comm.allgather(memory_of_rank(len(neighbours(comm)))))
    if (need := voxels * _BYTES_FOR_A_VOXEL) > free:
        raise SolverError(
            f"The fields of {voxels:,} voxels need about {roughly(need)} on each rank, and "
            f"{roughly(free)} are free. Crop the cell, or use fewer ranks."
        )


def _subdivided(grid: PixelGrid) -> PixelGrid:
    places = np.ix_(*(np.arange(2 * count) // 2 for count in grid.shape))
    turns = None if grid.orientations is None else grid.orientations[places]
    legend = replace(grid.legend, drawing=None)
    return replace(grid, index=grid.index[places], orientations=turns, legend=legend)


def _by_cells(question: Question, cell: Cell, finer: bool) -> Effective:
    sizes = {name: np.repeat(given, 2 if finer else 1) for name, given in question.sizes.items()}
    if question.method == "gmc":
        return gmc(cell, question.phases, fields=True, **sizes)
    return hfgmc(cell, question.phases, **sizes)


def _samples(
    question: Question,
    cell: Cell,
    fields: Fields,
    materials: Sequence[Material],
    corner: Array,
    axes: Array,
) -> Samples:
    stresses, turns = in_own_axes(fields, unit_stresses(fields, question.temperature), materials)
    positions, faces = fields.positions, question.options.faces
    if question.length is not None:
        length = question.length / float(np.linalg.norm(axes[0]))
        stresses = _averaged(
            stresses, _groups(question, fields, turns), cell, fields, faces, length
        )
    if faces.is_mirrored:  # the fields also cover the reflections
        origin = 0 if cell.fitted_mesh is None else cell.fitted_mesh.origin
        mirrors = origin + np.diag(cell.lattice)
        positions = np.minimum(positions, 2 * mirrors - positions)
    return Samples(fields, stresses, corner + positions @ axes, materials)


def _averaged(
    stresses: Array, group: Array, cell: Cell, fields: Fields, faces: Boundary, length: float
) -> Array:
    """Over that length. With its reflections, a cell is a periodic one of twice the size."""
    repeats, times = faces.is_periodic or faces.is_mirrored, 2 if faces.is_mirrored else 1
    if (grid := cell.grid) is None:
        lattice = times * cell.lattice if repeats else None
        return averaging.on_mesh(stresses, group, fields, length, lattice)
    voxels = (fields.positions // grid.spacing).astype(int)
    counts = times * np.array(grid.shape[::-1])
    return averaging.on_grid(stresses, group, voxels, grid.spacing, counts, length, repeats)


def _groups(question: Question, fields: Fields, turns: Array) -> Array:
    """A number for each sample, which those share that are averaged together.

    They have one phase, and one orientation if there are few. Among many, as along a yarn, the
    mean is that of the components in each sample's own axes.
    """
    names = names_by_label(question.cell, question.phases)
    order = {name: place for place, name in enumerate(question.phases)}
    group = np.array([order.get(names.get(label), -1) for label in fields.labels])[fields.phase]
    kinds, kind = np.unique(turns, return_inverse=True)
    return group if len(kinds) > _FEW_TURNS else group * len(kinds) + kind
