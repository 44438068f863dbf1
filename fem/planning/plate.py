"""Pose a plate's problems, and choose their back ends.

A layer of void goes on top of the cell. That frees its two faces, and the rest stays periodic.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fem.options import Options
from fem.planning import selection
from fem.planning.faces import GridNotes
from fem.planning.inputs import Job, checked_job
from fem.planning.mesh_selection import first_mesh_of
from fem.problem.cell_problems import bent, six_strain_problem
from fem.problem.loads import Bending
from fem.problem.problem import Problem
from fem.root_cell import kept_on_root
from fem.runtime.parallel import collectively, on_root
from fem.runtime.types import Comm
from meshes import Mesh, PixelGrid
from meshes.cell import Cell, frame_of
from meshes.connectivity import Bodies
from meshes.phase_axes import plate_notes, plies_of
from moduli import InputError
from moduli.errors import Array
from moduli.materials.phases import Phases, match_phases, missing_tensors

_OUTSIDE = "outside the plate"  # the label of that layer
_TALLER = 1.25  # a mesh's cell with that layer
_TOLERANCES = {2: 1e-3, 3: 5e-2}  # of shapes


@dataclass(frozen=True)
class PlateJob:
    """`scale` is the user's length of one unit of the solved cell, which is `height` high."""

    job: Job
    plan: selection.Plan
    scale: float
    height: float

    @property
    def bending(self) -> Bending:
        assert self.job.problems[0].bending is not None
        return self.job.problems[0].bending

    @property
    def whole_problem(self) -> Problem:
        """That of all six strains together, with no free strain."""
        problem = six_strain_problem(self.job.materials, self.job.cell.dimensions)
        problem = replace(problem, oriented=self.job.problems[0].oriented)
        return bent(problem, self.bending.middle, self.bending.spread)


def planned(
    comm: Comm, cell: Cell, phases: Phases, thickness: float | None, options: Options
) -> PlateJob:
    """Collective. Rank 0 holds the `cell`."""
    options = collectively(comm, lambda: _settled(cell, phases, options))
    height = float(cell.lattice[-1, -1])
    mesh = cell.fitted_mesh
    warnings: tuple[str, ...] = ()
    if cell.grid is not None:
        warnings = GridNotes.of(comm, cell.grid, options.faces, is_plate=True).all
        padded: Cell = kept_on_root(comm, partial(_padded_grid, cell.grid))
    else:
        if cell.geometry is not None:
            whole = checked_job(comm, cell, phases, options)
            mesh = first_mesh_of(whole, cell.geometry, keep_window=True, is_plate=True)
        padded = kept_on_root(comm, partial(_padded_mesh, mesh))
    warnings += on_root(comm, lambda: plate_notes(cell, phases, plies_of(mesh or cell)))
    bottom = 0.0 if padded.fitted_mesh is None else float(padded.fitted_mesh.origin[-1])

    job = checked_job(comm, padded, phases, options)
    elastic = [problem for problem in job.problems if problem.tensor == "elastic"]
    middle, spread = bottom + height / 2, height / 12**0.5
    job = replace(job, problems=[bent(problem, middle, spread) for problem in elastic])
    tasks = selection.affordable_tasks(job)
    _check_whole(tasks[0].backends[0].bodies()[0], cell.dimensions)

    scale = on_root(comm, lambda: float(np.linalg.norm(frame_of(cell)[1][-1])))
    if thickness is not None:
        scale = thickness / height
    elif cell.grid is not None and scale == 1:
        warnings += (f"Lengths count voxel widths: it is {height:g} thick. Give a thickness.",)
    return PlateJob(job, selection.Plan(job.cell, tasks, (), warnings), scale, height)


def _settled(cell: Cell, phases: Phases, options: Options) -> Options:
    missing = missing_tensors(cell.labels, match_phases(cell, phases))
    if "stiffness" in missing:
        raise InputError(f"A plate needs all six components, but {missing['stiffness']}")
    if np.abs(cell.lattice[:-1, -1]).max() > 1e-9 * np.abs(cell.lattice).max():
        raise InputError(
            f"A plate's normal is {'xyz'[cell.dimensions - 1]}, so all of its lattice's vectors "
            "but the last must lie across that. Turn the cell."
        )
    options = replace(options, bounds=True if options.bounds is None else options.bounds)
    if cell.geometry is not None and options.bounds and options.tolerance is None:
        options = replace(options, tolerance=_TOLERANCES[cell.dimensions])
    options = options.checked(is_shape=False)
    if options.degree == 1 and cell.grid is None:
        raise InputError("Elements of degree 1 cannot bend. Leave out degree, or give 2.")
    if options.degree == 1 and not (options.allows_no_matrix and options.tolerance is None):
        raise InputError("A plate of degree 1 takes no tolerance and no solver. Leave out degree.")
    return options


def _padded_grid(grid: PixelGrid) -> PixelGrid:
    def with_layer(values: Array, entry: Sequence[float] | int) -> Array:
        layer = np.broadcast_to(np.array(entry, values.dtype), (1, *values.shape[1:]))
        return np.concatenate([layer, values] if grid.dimensions == 2 else [values, layer])

    index = grid.index.astype(np.min_scalar_type(len(grid.labels)))
    turns = None if grid.orientations is None else with_layer(grid.orientations, [1, 0, 0, 0])
    return replace(
        grid,
        index=with_layer(index, len(grid.labels)),
        labels=(*grid.labels, _OUTSIDE),
        orientations=turns,
        legend=replace(grid.legend, drawing=None, voids=(*grid.legend.voids, _OUTSIDE)),
    )


def _padded_mesh(mesh: Mesh | None) -> Mesh:
    assert mesh is not None
    if mesh.dimensions - 1 in mesh.legend.shifted_axes:
        raise InputError(
            "This mesh is of another window on its shapes, which would be another plate. Pass the "
            "shapes themselves, with no mesh size."
        )
    if np.abs(mesh.in_lattice(mesh.corner_points)[..., -1] - 0.5).max() > 0.5 + 1e-6:
        raise InputError("The mesh reaches past the top or the bottom of its cell. Cut it flat.")
    lattice = mesh.lattice.copy()
    lattice[-1] *= _TALLER
    return replace(mesh, lattice=lattice, legend=replace(mesh.legend, free_faces=True))


def _check_whole(bodies: Bodies, dimensions: int) -> None:
    """Parts that are not joined would be made to bend as if they were."""
    normal = "xyz"[dimensions - 1]
    spanning = int((~bodies.loose).sum())
    if spanning > 1 or spanning and dimensions == 2 and bodies.loose.any():
        raise InputError(
            "The plate's solid is in separate parts, which would slide on each other as it bends. "
            "Join them, if need be by a soft material, or solve each alone."
        )
    if not spanning or np.linalg.matrix_rank(bodies.windings) < dimensions - 1:
        raise InputError(
            f"The solid does not span the plate, whose normal is {normal} (contacts at a point, or "
            "along a voxel's edge, do not count). Check the cell's axes, and which label is void."
        )
