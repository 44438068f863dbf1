"""Check what `homogenize` was given, on all ranks alike, and pose the cell problems."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from fem.assembled.mesh.caller_mesh import CallerMesh
from fem.options import Options
from fem.planning.faces import reflected_mesh, with_matching_faces
from fem.planning.shared_cell import GivenCell, check_ranks_agree, shared_cell
from fem.problem.cell_problems import cell_problems, needs_warping
from fem.problem.problem import Problem
from fem.root_cell import kept_on_root
from fem.runtime.parallel import collectively
from fem.runtime.types import Comm
from meshes.cell import Cell
from meshes.phase_axes import crosswise_notes
from moduli import InputError, Material
from moduli.materials.phases import (
    Phases,
    match_phases,
    missing_tensors,
    named_phases,
    phases_by_label,
)

_MAX_CONTRAST = 1e13


@dataclass(frozen=True)
class Job:
    """One call of `homogenize`. Rank 0 alone holds the arrays of a Mesh or a grid."""

    comm: Comm
    cell: Cell
    phases: Mapping[Any, Any]
    materials: list[Material]  # for each of the cell's labels
    options: Options
    missing: dict[str, str]  # the tensors that will not be given, each with the reason
    problems: list[Problem]
    as_given: Cell | None = None  # that one, if `cell` has a label for each of its orientations
    elements: tuple[int, ...] | None = None  # the given cell's shape, for derivatives by element

    def crosswise_notes(self) -> tuple[str, ...]:
        """Warnings of phases that look turned. All those of a thin sheet are plies. On rank 0."""
        cell = self.as_given or self.cell
        return crosswise_notes(cell, self.phases, cell.labels if self.options.plane_stress else ())


def checked_job(comm: Comm, given: GivenCell, phases: Phases, asked: Options) -> Job:
    """The job for these inputs. If any rank's are bad, every rank raises the same InputError."""
    cell = shared_cell(comm, given)
    phases = collectively(comm, lambda: named_phases(phases))
    materials, options, missing = collectively(comm, lambda: _settled(cell, phases, asked))
    tensors = [tensor for material in materials for tensor in material.tensors.values()]
    check_ranks_agree(comm, tensors, repr(options))

    elements = _element_shape(cell, options) if options.derivatives == "elements" else None
    if options.faces.is_periodic:
        cell = with_matching_faces(comm, cell)
    as_given = None
    if options.faces.is_mirrored and cell.grid is None:
        sample, cell = cell, reflected_mesh(comm, cell)
        if cell.labels != sample.labels:
            as_given = sample
            materials = match_phases(cell, phases_by_label(sample, phases))
    oriented = cell.orientations is not None
    is_picture = cell.grid is not None and cell.dimensions == 2
    if oriented and is_picture and not _turns_on_the_fly(options, missing):
        as_given = cell
        oriented = False
        own = phases_by_label(cell, phases)
        cell = kept_on_root(comm, cell.with_turned_labels)
        materials = match_phases(cell, own)
    coupled = bool(options.derivatives) or oriented
    problems = cell_problems(materials, missing, cell.dimensions, coupled)
    problems = [replace(problem, oriented=oriented) for problem in problems]
    if (contrast := max(problem.contrast for problem in problems)) > _MAX_CONTRAST:
        raise InputError(
            f"The phases differ by {contrast:.0e} times, which double precision cannot hold. "
            "Use a void for a phase that carries nothing, and 1e8 times for a rigid one."
        )
    return Job(comm, cell, phases, materials, options, missing, problems, as_given, elements)


def _element_shape(cell: Cell, options: Options) -> tuple[int, ...]:
    """The shape of a grid, or the number of a mesh's elements."""
    if cell.geometry is not None:
        raise InputError('derivatives="elements" needs elements: pass cell.mesh() or its pixels.')
    if options.tolerance is not None or options.faces.is_mirrored:
        raise InputError(
            'derivatives="elements" keeps your elements, so it takes no tolerance and no mirrors.'
        )
    if cell.grid is not None:
        return cell.grid.shape
    if cell.fitted_mesh is not None:
        return cell.fitted_mesh.phase.shape
    assert isinstance(cell, CallerMesh)
    return (cell.distributed.comm.allreduce(len(cell.distributed.elements)),)


def _turns_on_the_fly(options: Options, missing: dict[str, str]) -> bool:
    """Whether the matrix-free path can solve pixels with orientations."""
    return (
        options.allows_no_matrix
        and not options.plane_stress
        and ("stiffness" not in missing or "plane_strain" in missing)
    )


def _settled(
    cell: Cell, phases: Phases, asked: Options
) -> tuple[list[Material], Options, dict[str, str]]:
    materials = match_phases(cell, phases)
    missing = missing_tensors(cell.labels, materials)
    is_costly = cell.dimensions == 3 and not ("plane_strain" in missing and cell.is_smooth)
    options = asked.checked(cell.geometry is not None, cell.dimensions, is_costly)
    if "plane_strain" in missing:
        _check_transport_alone(options, missing)
    if cell.dimensions == 3:
        _refuse_in_3d(options, missing)
    if not options.plane_stress:
        missing["plane_stress"] = "it takes a solve of its own. Pass plane_stress=True."
    elif "stiffness" in missing:
        raise InputError(f"plane_stress needs the third direction, but {missing['stiffness']}")
    if options.in_plane_only:
        reason = "the solve was in_plane_only. Leave that out."
        missing |= dict.fromkeys(("thermal_expansion", "conductivity"), reason)
        if any(material.has("eigenstrain") for material in materials):
            missing["eigenstrain"] = reason
        # Where the section warps, the true 3x3 costs as much as the 6x6.
        is_oriented = cell.orientations is not None
        if "stiffness" in missing or not (is_oriented or needs_warping(materials)):
            missing["stiffness"] = reason
    if options.fields and "eigenstrain" in missing and "plane_strain" not in missing:
        raise InputError(f"The fields would lack the eigenstrain, since {missing['eigenstrain']}")
    return materials, options, missing


def _check_transport_alone(options: Options, missing: dict[str, str]) -> None:
    if "conductivity" in missing:
        raise InputError(
            f"There is nothing to solve. For a stiffness, {missing['plane_strain']} For a "
            f"conductivity, {missing['conductivity']}"
        )
    for name in ("in_plane_only", "plane_stress"):
        if getattr(options, name):
            raise InputError(f"{name} needs a stiffness, but {missing['plane_strain']}")


def _refuse_in_3d(options: Options, missing: dict[str, str]) -> None:
    refused = {
        "Plane stress": options.plane_stress,
        "in_plane_only": options.in_plane_only,
    }
    for name, asked in refused.items():
        if asked:
            raise InputError(f"{name} is for 2D cells, so leave it out in 3D.")
    if "stiffness" in missing and "plane_strain" not in missing:
        raise InputError(f"A 3D cell needs the third direction, but {missing['stiffness']}")
