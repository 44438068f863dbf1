"""The entry point: check the input, choose back ends, run the loop, and build the result."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fem.options import Options
from fem.planning.shared_cell import GivenCell, communicator
from fem.runtime.launcher import start_stack
from fem.runtime.parallel import end_job, one_thread
from fem.runtime.types import Comm
from moduli import AccuracyWarning, Effective
from moduli.errors import OUT_OF_MEMORY, SolverError
from moduli.materials.phases import Phases
from moduli.progress import listening, on_stderr


def homogenize(
    cell: GivenCell,
    phases: Phases,
    *,
    degree: int | None = None,
    boundary: str = Options.boundary,
    tolerance: float | None = None,
    bounds: bool | None = None,
    in_plane_only: bool = False,
    plane_stress: bool = False,
    fields: bool | str = False,
    max_unknowns: int | None = None,
    solver: str = Options.solver,
    solver_tolerance: float = Options.solver_tolerance,
    petsc_options: Mapping[str, Any] | None = None,
    comm: Comm | None = None,
    progress: bool = False,
    scatter: bool = False,
    derivatives: bool | str = False,
) -> Effective:
    """The effective properties of a cell. Collective on `comm`; every rank gets the result.

    Args:
        cell: a Geometry or a Mesh in 2D or 3D, pixels, voxels as [slice, row, column], or a DOLFINx
            mesh: Gmsh's MeshData, or a pair of a mesh and its cell tags or a function of degree 0.
            Ranks other than 0 may pass None for all but a DOLFINx mesh.
        phases: the Material of each label.
        degree: by default 4 on 2D meshes (5 or 6 with severe corner patches), 2 on 3D meshes, up to
            4 on 3D shapes, and the element with incompatible modes on pixels. Voxels are trilinear,
            with bubbles if a phase is nearly incompressible; 1 leaves those out.
        boundary: "periodic", "mirror", "displacement" (KUBC) or "traction" (SUBC).
        tolerance: refine until the bracket's relative width is below this. By default that is 1e-4
            for 2D shapes, and 0.05 for the stiffness of 3D shapes.
        bounds: give `lower` and `upper`. False solves a shape once, with no bracket.
        in_plane_only: pay for the 3x3 plane-strain stiffness alone.
        plane_stress: also give the stiffness and the expansion of a thin sheet, for one more solve.
        fields: keep the local fields, as `result.fields`. True gathers them on every rank, and
            "distributed" leaves each rank its share.
        max_unknowns: the size at which refinement stops. By default memory limits a grid's, and
            a mesh's stops at a million or at twice its first size.
        solver: "auto", "direct", "fft" (periodic grids) or "amg".
        solver_tolerance: the relative error in the energy at which an iteration stops.
        petsc_options: options for the displacement solver, such as {"ksp_max_it": 500}.
        comm: by default COMM_WORLD, or the communicator of a DOLFINx mesh.
        progress: print each stage, with its size and rough memory, on standard error.
        scatter: estimate how far another window would differ, for `result.standard_error`.
        derivatives: keep what `result.derivative` and `phase_derivatives` need. "elements" also
            serves `element_derivatives`.

    >>> from meshes import disk_array
    >>> from moduli import Material
    >>> phases = {0: Material.isotropic(E=0.6, nu=0.49), 1: Material.isotropic(E=1200, nu=0.25)}
    >>> round(homogenize(disk_array(0.7), phases).bulk, 3)
    35.32
    """
    options = Options(
        degree=degree,
        boundary=boundary,
        tolerance=tolerance,
        bounds=bounds,
        in_plane_only=in_plane_only,
        plane_stress=plane_stress,
        fields=fields,
        max_unknowns=max_unknowns,
        solver=solver,
        solver_tolerance=solver_tolerance,
        petsc_options=petsc_options,
        progress=progress,
        scatter=scatter,
        derivatives=derivatives,
    )
    result, cautions = solve(cell, phases, options, comm)
    for note in cautions:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return result


def solve(
    cell: GivenCell, phases: Phases, options: Options, comm: Comm | None = None
) -> tuple[Effective, tuple[str, ...]]:
    """`homogenize` from its record of options. The warnings are returned, not raised."""
    with solving(options, comm, cell) as comm:
        from fem import adaptivity
        from fem.planning import inputs, selection
        from fem.results import effective as result

        job = inputs.checked_job(comm, cell, phases, options)
        plan = selection.plan(job)
        outcomes = [adaptivity.run(comm, task, plan.cell.lattice) for task in plan.tasks]
        return result.effective(job, plan, outcomes)


@contextmanager
def solving(options: Options, comm: Comm | None, cell: GivenCell) -> Iterator[Comm]:
    """What every solve runs within. It loads DOLFINx, and gives the communicator."""
    start_stack()
    comm = communicator(cell, comm)
    try:
        with one_thread(), listening(on_stderr if options.progress and comm.rank == 0 else None):
            yield comm
    except MemoryError:
        if comm.size > 1:  # the others wait in some exchange, where no error can reach them
            end_job(comm, OUT_OF_MEMORY)
        raise SolverError(OUT_OF_MEMORY) from None
