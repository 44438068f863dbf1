"""Build the `Plate` from its solved problems, in the user's lengths."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem.backend.protocol import Outcome
from fem.planning.plate import PlateJob
from fem.problem.cell_problems import energy_matrices, free_names
from fem.results.effective import cautions_of, in_order
from fem.results.fields import fields_of
from fem.runtime.parallel import on_root
from meshes.cell import Cell
from moduli import Plate, voigt
from moduli.bracket import geometry_notes
from moduli.errors import Array
from moduli.materials.account import account
from moduli.materials.scales import carried
from moduli.results.plate import PlateFields


def plate_result(
    cell: Cell, posed: PlateJob, outcomes: Sequence[Outcome], with_shear: bool
) -> tuple[Plate, tuple[str, ...]]:
    """The result about the cell's middle, and the notes that deserve a warning. Collective."""
    job, plan, scale = posed.job, posed.plan, posed.scale
    solutions = in_order(job, outcomes)
    cautions = cautions_of(job, plan, outcomes, solutions)
    free = free_names(job.problems)
    # A unit load of curvature has a strain of 1 at the height `spread`.
    to_loads = np.diag([1, 1, 1, *[scale * posed.bending.spread] * 3, *[1] * len(free)])
    volume = scale * job.cell.lattice[-1, -1]  # for each unit of area, with the layer of void

    def for_area(energies: Sequence[Array]) -> Array:
        return volume * to_loads @ energy_matrices(job.problems, energies)["elastic"] @ to_loads

    energy, ends = for_area([solution.energy for solution in solutions]), None
    inherited, remarks = carried(job.cell.labels, job.materials), list(plan.cell.notes)
    if all(np.isfinite(outcome.width) for outcome in outcomes):
        sides = [[getattr(s.bracket, side) for s in solutions] for side in ("lower", "upper")]
        ends = inherited.around("stiffness", *map(for_area, sides))
        width = max(outcome.width for outcome in outcomes)
        remarks += [*inherited.remarks, *inherited.shortfall(width, job.options.tolerance)]
        cautions += [*inherited.cautions, *_geometry_notes(cell, posed, outcomes)]
    shear = None
    if with_shear:
        moments = to_loads[:6, :6] @ np.linalg.inv(energy[:6, :6])[:, 3:5]
        size = np.abs(moments).max(axis=0)
        found = outcomes[0].backend.shear_compliance(posed.whole_problem.along(moments / size))
        if found is None:
            cautions.append("The transverse shear is left out, since its solve did not converge.")
        else:
            shear = np.linalg.inv(volume * scale**2 * np.outer(size, size) * voigt.symmetric(found))
    fields = None
    if job.options.fields:
        unit = replace(fields_of(job, plan, outcomes), functions=None)
        fields = PlateFields(unit, to_loads, energy)

    solved = on_root(job.comm, lambda: account(cell, job.phases, *remarks, *cautions))
    thickness = scale * posed.height
    return Plate(
        energy=energy,
        ends=ends,
        bounds_free_strains=inherited.bounds_free_strains,
        free=tuple(free),
        thickness=thickness,
        transverse_shear=shear,
        density=solved["density"],
        method="FEM",
        converged=all(outcome.converged and not outcome.shortfall for outcome in outcomes),
        geometry=solved["geometry"],
        notes=solved["notes"],
        fields=fields,
    ), (*plan.cell.legend.notes, *cautions)


def _geometry_notes(cell: Cell, posed: PlateJob, outcomes: Sequence[Outcome]) -> list[str]:
    if (shapes := cell.geometry) is None or cell.dimensions == 2:
        return []
    mesh = outcomes[0].backend.whole_mesh
    misfit = on_root(
        posed.job.comm,
        lambda: shapes.geometry_error(replace(mesh, lattice=cell.lattice)),  # type: ignore[type-var, arg-type]
    )
    return geometry_notes(outcomes[0].width, misfit)
