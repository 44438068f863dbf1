"""Choose a `Discretization` for a cell with inelastic phases."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fem.assembled.backend import lazy_domain
from fem.assembled.mesh.caller_mesh import CallerMesh
from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.elements import gauss
from fem.assembled.mesh.refinement import PER_BOX
from fem.assembled.nonlinear.discretization import OnMesh
from fem.backend import cost
from fem.backend.discretization import Discretization
from fem.backend.grid_preparation import PreparedGrid
from fem.matrix_free.nonlinear.discretization import OnGrid
from fem.matrix_free.nonlinear.kernel import bytes_by_phase
from fem.matrix_free.slab import slab_of
from fem.options import Options
from fem.planning.faces import GridNotes, reflected_grid, reflected_mesh_notes, with_matching_faces
from fem.problem.cell_problems import six_strain_problem
from fem.problem.problem import Problem
from fem.root_cell import kept_on_root
from fem.runtime.parallel import on_root
from fem.runtime.resources import free_memory
from fem.runtime.types import Comm
from meshes import Mesh, PixelGrid
from meshes.cell import Cell
from meshes.connectivity import Bodies
from meshes.fitted.mesh import pixel_mesh
from meshes.fitted.volume.mesh import VolumeMesh, voxel_mesh
from meshes.fitted.volume.refining import lowered
from moduli import Material
from moduli.errors import InputError, SolverError
from moduli.progress import roughly

_LOCKS = (
    "Triangles and tetrahedra of degree 1 lock in plastic flow, so the curve may be far too high. "
    "Leave degree out."
)


@dataclass(frozen=True)
class Discretized:
    """`grid` is the one that is solved, if the fields lie on one."""

    cell: Discretization
    notes: tuple[str, ...]
    grid: PixelGrid | None = None


@contextmanager
def discretized(
    comm: Comm, cell: Cell, materials: list[Material], options: Options, finer: bool = False
) -> Iterator[Discretized]:
    """A `finer` one has half the voxels' size, or one degree more. Collective."""
    problem = six_strain_problem(materials, cell.dimensions)
    problem = replace(problem, oriented=cell.orientations is not None)
    with ExitStack() as stack:
        if cell.grid is None:
            yield _on_mesh(comm, cell, problem, materials, options, finer, stack)
            return
        grid = cell.grid
        notes = GridNotes.of(comm, grid, options.faces).all
        if options.faces.is_mirrored:
            grid = kept_on_root(comm, partial(reflected_grid, grid, [problem]))
            notes += grid.legend.notes
            options = replace(options, boundary="periodic")
        if not options.allows_no_matrix:
            mesh = kept_on_root(
                comm, partial(voxel_mesh if grid.dimensions == 3 else pixel_mesh, grid)
            )
            found = _on_mesh(comm, mesh, problem, materials, options, finer, stack)
            yield replace(found, notes=(*notes, *found.notes))
            return
        prepared = PreparedGrid.of(comm, grid, problem.solid, options.faces)
        prepared.refuse_too_few_pixels(problem.solid)
        notes += _island_notes(prepared.bodies, prepared.loose_share)
        subdivisions = 2 if finer else 1
        shares = on_root(comm, lambda: [*grid.fractions.values()])
        voxels = math.prod(grid.shape) * subdivisions**grid.dimensions
        _check_room(comm, voxels * float(shares @ bytes_by_phase(materials, problem.oriented)))
        slab = stack.enter_context(slab_of(comm, prepared.grid, subdivisions, mirrored=False))
        yield Discretized(OnGrid(slab, problem, materials), notes, grid)


def _on_mesh(
    comm: Comm,
    cell: Cell,
    problem: Problem,
    materials: list[Material],
    options: Options,
    finer: bool,
    stack: ExitStack,
) -> Discretized:
    notes: tuple[str, ...] = ()
    degree = options.degree
    if options.faces.is_mirrored:  # the caller has reflected it
        notes = reflected_mesh_notes(cell, [problem])
        options = replace(options, boundary="periodic")
    if options.faces.is_periodic:
        cell = with_matching_faces(comm, cell)
    if (shapes := cell.geometry) is not None:
        degree = (degree or (4 if cell.dimensions == 2 else 2)) + finer
        voids = [shapes.labels[at] for at in np.flatnonzero(~problem.solid)]
        cell = kept_on_root(
            comm, lambda: shapes.first_mesh(1, not options.faces.is_periodic, voids)
        )
    if isinstance(cell, CallerMesh):
        domain = Domain(cell.distributed, problem.solid, options.faces.is_periodic)
        if domain.has_holes and domain.has_point_contacts():
            cell = cell.gathered("solids that touch at a point need a node each")
    if (mesh := cell.fitted_mesh) is not None:
        curves = degree or 2
        domain = lazy_domain(
            comm, partial(_with_curves_for, mesh, curves), problem.solid, options
        )()
    elements = domain.elements
    if shapes is None:
        degree = (degree or max(elements.degree, 2 if elements.is_simplex else 1)) + finer
    assert degree is not None
    if domain.ties is not None:
        raise InputError(
            "The nodes on opposite faces do not match, and a curve cannot tie them weakly. Mesh "
            'the cell with periodic faces, pass its voxels, or use boundary="displacement".'
        )
    notes += _island_notes(domain.bodies, domain.loose_share)
    if degree == 1 and elements.is_simplex:
        notes += (_LOCKS,)
    count = comm.allreduce(len(domain.active))
    unknowns = 3 * count / PER_BOX[elements.shape] * degree**elements.dimensions
    points = count * len(gauss(elements.shape, 2 * degree)[1])
    _check_room(comm, cost.memory("direct", unknowns, problem, degree) + 2000 * points)
    return Discretized(OnMesh(domain, problem, materials, degree, options.faces, stack), notes)


def _with_curves_for(mesh: Mesh, degree: int) -> Mesh:
    return lowered(mesh, degree) if isinstance(mesh, VolumeMesh) else mesh


def _island_notes(bodies: Bodies, share: float) -> tuple[str, ...]:
    bodies.require_spanning()
    return bodies.island_notes(share)


def _check_room(comm: Comm, need: float) -> None:
    if need > (free := free_memory(comm)):
        raise SolverError(
            f"This curve needs about {roughly(need)}, and {roughly(free)} are free. Use a coarser "
            "cell, a lower degree or more machines."
        )
