"""Solve a cell for its fields, as it is and once refined."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cells import gmc, hfgmc
from exactcell.analysis.strength import averaging
from exactcell.analysis.strength.search import Samples, unit_stresses
from fem.homogenize import solve
from fem.options import Options
from fem.root_cell import kept_on_root
from fem.runtime.parallel import collectively, on_root
from fem.runtime.resources import neighbours
from fem.runtime.types import Comm
from meshes import Ellipse, Ellipsoid, PixelGrid
from meshes.cell import Cell
from meshes.grids.drawn import described
from meshes.lattice import rectangle
from moduli import Effective, InputError, Material, SolverError
from moduli.errors import Array
from moduli.materials.phases import match_phases, names_by_label
from moduli.memory import memory_of_rank
from moduli.progress import roughly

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


def has_corners(cell: Cell, periodic: bool) -> bool:
    """Whether its stress may be infinite somewhere. On rank 0."""
    if (shapes := cell.geometry) is not None:
        is_round = all(isinstance(shape, Ellipse | Ellipsoid) for shape in shapes.shapes)
        return not (is_round and periodic) or _overlap(shapes)
    if (grid := cell.grid) is None:
        return True
    kinds = [
        grid.index,
        *(() if grid.orientations is None else np.moveaxis(grid.orientations, -1, 0)),
    ]
    varies = [any(np.ptp(own, axis).any() for own in kinds) for axis in range(grid.dimensions)]
    return sum(varies) > 1  # all but a laminate


def _overlap(shapes: Any) -> bool:
    if shapes.dimensions == 2:
        return bool(shapes.contacts)
    taken = sum(shape.volume for shape in shapes.shapes) / np.linalg.det(shapes.lattice)
    return not np.isclose(taken, 1 - shapes.fractions.get(shapes.background, 0), rtol=1e-4)


def frame_of(cell: Cell) -> tuple[Array, Array]:
    """The corner and the matrix that take the places of its fields to the user's. On rank 0.

    A grid has the lengths of its file, or of the shapes that it was drawn from, or else its own.
    """
    size, sides = cell.dimensions, np.diag(cell.lattice)
    if cell.grid is None:
        return np.zeros(size), np.eye(size)
    source = getattr(cell.legend.drawing, "source", None)
    if (placement := cell.placement or getattr(source, "placement", None)) is not None:
        return placement.corner[:size], placement.edges[:, :size] / sides[:, None]
    if source is None:
        return np.zeros(size), np.eye(size)
    whole = rectangle(source.lattice) if size == 2 else np.diag(source.lattice)
    return np.zeros(size), np.diag(whole / sides)


def solved(question: Question, frame: tuple[Array, Array], finer: bool) -> Level:
    """The samples on every rank. Collective."""
    comm, cell = question.comm, question.cell
    if cell.grid is None:
        degree = (question.options.degree or _usual_degree(cell)) + finer
        options = replace(question.options, degree=degree)
        description = f"elements of degree {degree}"
    else:
        _check_room(comm, cell.grid.index.size * (2**cell.dimensions if finer else 1))
        if finer:
            cell = kept_on_root(comm, partial(_subdivided, cell.grid))
        assert cell.grid is not None
        options, description = question.options, described(cell.grid.shape)
    own = dict(zip(question.cell.labels, question.materials, strict=True))
    if question.method == "fem":
        result, cautions = solve(cell, question.phases, options, comm)
        if not result.converged:
            raise SolverError(" ".join(["The fields did not converge.", *result.notes]))
    else:
        result, cautions = on_root(comm, partial(_by_cells, question, cell, finer)), ()
        description += f", by {result.method}"
    assert result.fields is not None
    if result.fields.labels != cell.labels:
        cell = kept_on_root(comm, cell.with_turned_labels)
        own = dict(zip(cell.labels, match_phases(cell, own), strict=True))
    zoom = 2 if finer and cell.grid is not None else 1
    corner, axes = frame[0], frame[1] / zoom
    samples = collectively(comm, lambda: _samples(question, cell, result, own, corner, axes))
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
    sizes = {name: np.repeat(given, 1 + finer) for name, given in question.sizes.items()}
    if question.method == "gmc":
        return gmc(cell, question.phases, fields=True, **sizes)
    if sizes.pop("depths", None) is not None:
        raise InputError("depths is for GMC on voxels. Leave it out.")
    return hfgmc(cell, question.phases, **sizes)


def _samples(
    question: Question,
    cell: Cell,
    result: Effective,
    materials: Mapping[Hashable, Material],
    corner: Array,
    axes: Array,
) -> Samples:
    fields = result.fields
    assert fields is not None
    stresses, positions = unit_stresses(fields, question.temperature), fields.positions
    if question.length is not None:
        length = question.length / np.linalg.norm(axes[0])
        names = names_by_label(cell, question.phases)
        order = {name: place for place, name in enumerate(question.phases)}
        group = np.array([order.get(names.get(label), -1) for label in cell.labels])[fields.phase]
        is_periodic = question.options.faces.is_periodic
        if (grid := cell.grid) is None:
            lattice = cell.lattice if is_periodic else None
            stresses = averaging.on_mesh(stresses, group, fields, length, lattice)
        else:
            voxels, counts = (positions // grid.spacing).astype(int), np.array(grid.shape[::-1])
            stresses = averaging.on_grid(
                stresses, group, voxels, grid.spacing, counts, length, is_periodic
            )
    return Samples(fields, stresses, corner + positions @ axes, [*materials.values()])
