"""The entry point for plates."""

import warnings
from collections.abc import Mapping
from typing import Any

from fem.homogenize import solving
from fem.options import Options
from fem.planning.shared_cell import GivenCell, check_ranks_agree, shared_cell
from fem.runtime.parallel import collectively
from fem.runtime.types import Comm
from moduli import AccuracyWarning, Plate
from moduli.errors import number
from moduli.materials.phases import Phases, constant_phases


def plate(
    cell: GivenCell,
    phases: Phases,
    thickness: float | None = None,
    degree: int | None = None,
    bounds: bool | None = None,
    *,
    offset: float = 0.0,
    tolerance: float | None = None,
    transverse_shear: bool = True,
    fields: bool = False,
    max_unknowns: int | None = None,
    solver: str = Options.solver,
    solver_tolerance: float = Options.solver_tolerance,
    petsc_options: Mapping[str, Any] | None = None,
    comm: Comm | None = None,
    progress: bool = False,
) -> Plate:
    """The stiffness of a plate whose cell repeats in its plane, and is free on its two faces.

    It is collective on `comm`. In 3D the normal is z. A 2D cell is a section that runs on without
    end: its x is the plate's axis 1, and its y the normal.

    Args:
        cell, phases: as for `homogenize`.
        thickness: the height of the whole cell, for one that has no size of its own.
        degree: 2 or more on meshes, shapes and pixels. Voxels have bubbles, unless it is 1.
        bounds: give `lower` and `upper`, which is the default.
        offset: the height of the reference plane above the cell's middle.
        tolerance: refine until the bracket's relative width is below this. By default that is
            0.001 for 2D shapes, and 0.05 for 3D ones.
        transverse_shear: also estimate that stiffness, for one more solve.
        fields: keep the local fields, for `result.fields.under(forces, moments)`.
        max_unknowns, solver, solver_tolerance, petsc_options, progress: as for `homogenize`.

    >>> from exactcell import Material
    >>> sheet = plate([[0], [0]], {0: Material.isotropic(E=12, nu=0)}, thickness=2)
    >>> sheet.abd.diagonal().round(6).tolist()
    [24.0, 24.0, 12.0, 8.0, 8.0, 4.0]
    """
    options = Options(
        degree=degree,
        tolerance=tolerance,
        bounds=bounds,
        fields=fields,
        max_unknowns=max_unknowns,
        solver=solver,
        solver_tolerance=solver_tolerance,
        petsc_options=petsc_options,
        progress=progress,
    )
    with solving(options, comm, cell) as comm:
        from fem import adaptivity
        from fem.planning.plate import planned
        from fem.results.plate import plate_result

        named = collectively(comm, lambda: constant_phases(phases, "a plate"))
        height = collectively(comm, lambda: _checked(thickness))
        shift = collectively(comm, lambda: number("offset", offset))
        check_ranks_agree(comm, [], repr((height, shift, transverse_shear)))
        whole = shared_cell(comm, cell).gathered()
        posed = planned(comm, whole, named, height, options)
        outcomes = [adaptivity.run(comm, task, whole.lattice) for task in posed.plan.tasks]
        result, cautions = plate_result(whole, posed, outcomes, transverse_shear)
    for note in cautions:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return result.about(shift)


def _checked(thickness: float | None) -> float | None:
    return None if thickness is None else number("thickness", thickness, above=0)
