"""Check what `homogenize` was given, on all ranks alike, and pose the cell problems."""

import os
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem.assembled.mesh.caller_mesh import CallerMesh, caller_mesh, mesh_and_tags
from fem.options import Options
from fem.problem.cell_problems import cell_problems, needs_warping
from fem.problem.problem import Problem
from fem.root_cell import is_remote, kept_on_root
from fem.runtime.launcher import world
from fem.runtime.parallel import collectively
from fem.runtime.types import Comm
from meshes import Ellipsoid, Geometry, Mesh, PixelGrid
from meshes.files.reading import Cell, as_cell, defining_arrays, made_periodic
from meshes.shapes.volume.geometry import VolumeGeometry
from moduli import InputError, Material
from moduli.errors import Array
from moduli.materials.phases import Phases, match_phases, missing_tensors, named_phases

_MAX_CONTRAST = 1e13


@dataclass(frozen=True)
class Job:
    """One call of `homogenize`. Rank 0 alone holds the arrays of a Mesh or a grid."""

    comm: Comm
    cell: Cell | CallerMesh
    phases: Mapping[Any, Any]
    materials: list[Material]  # for each of the cell's labels
    options: Options
    missing: dict[str, str]  # the tensors that will not be given, each with the reason
    problems: list[Problem]
    as_given: Any = None  # the grid, if `cell` has a label for each of its orientations


def communicator(given: Any, comm: Comm) -> Comm:
    """`comm`, by default that of a DOLFINx mesh or else COMM_WORLD."""
    if comm is None:
        pair = mesh_and_tags(given)
        comm = pair[0].comm if pair else world()
    if not hasattr(comm, "allgather"):
        raise InputError("comm must be an mpi4py communicator, such as MPI.COMM_SELF.")
    return comm


def checked_job(comm: Comm, given: Any, phases: Phases, asked: Options) -> Job:
    """Raises the same InputError on every rank, if any rank's input is bad."""
    pair = mesh_and_tags(given)
    cell = caller_mesh(comm, *pair) if pair else _shared_cell(comm, given)
    phases = collectively(comm, lambda: named_phases(phases))
    materials, options, missing = collectively(comm, lambda: _settled(cell, phases, asked))
    tensors = [tensor for material in materials for tensor in material.tensors.values()]
    _check_ranks_agree(comm, tensors, repr(options))

    if isinstance(cell, CallerMesh) and options.faces.is_periodic and not cell.faces_match:
        cell = cell.gathered()
    if isinstance(mesh := cell, Mesh) and options.faces.is_periodic:
        cell = kept_on_root(comm, lambda: made_periodic(mesh))
    as_given = None
    oriented = getattr(cell, "orientations", None) is not None
    is_plane_grid = isinstance(cell, PixelGrid) and len(cell.shape) == 2
    if oriented and is_plane_grid and not _turns_on_the_fly(options, missing):
        assert isinstance(cell, PixelGrid)
        as_given = cell
        oriented = False
        own = dict(zip(cell.labels, materials, strict=True))
        cell = kept_on_root(comm, cell.with_turned_labels)
        materials = match_phases(cell, own)
    coupled = options.derivatives or oriented
    problems = cell_problems(materials, missing, len(cell.lattice), coupled)
    problems = [replace(problem, oriented=oriented) for problem in problems]
    if (contrast := max(problem.contrast for problem in problems)) > _MAX_CONTRAST:
        raise InputError(
            f"The phases differ by {contrast:.0e} times, which double precision cannot hold. "
            "Use a void for a phase that carries nothing, and 1e8 times for a rigid one."
        )
    return Job(comm, cell, phases, materials, options, missing, problems, as_given)


def _turns_on_the_fly(options: Options, missing: dict[str, str]) -> bool:
    """Whether the matrix-free path can solve pixels with orientations."""
    return (
        options.allows_no_matrix
        and not options.plane_stress
        and ("stiffness" not in missing or "plane_strain" in missing)
    )


def _shared_cell(comm: Comm, given: Any) -> Cell:
    """Rank 0's cell. The others may pass the same, or None."""

    def own() -> Cell | None:
        if isinstance(given, str | os.PathLike):
            raise InputError("cell is a path. Read the file first: homogenize(read(path), ...).")
        return None if comm.rank and (given is None or is_remote(given)) else as_cell(given)

    cell: Any = collectively(comm, own)
    # Finding the labels of shapes can fail, and rank 0 may be alone in having them.
    arrays = collectively(comm, lambda: None if cell is None else defining_arrays(cell))
    _check_ranks_agree(comm, arrays)
    return kept_on_root(comm, lambda: cell)


def _settled(
    cell: Cell | CallerMesh, phases: Phases, asked: Options
) -> tuple[list[Material], Options, dict[str, str]]:
    materials = match_phases(cell, phases)
    missing = missing_tensors(cell.labels, materials)
    is_costly = len(cell.lattice) == 3 and not ("plane_strain" in missing and _is_smooth(cell))
    options = asked.checked(isinstance(cell, Geometry), len(cell.lattice), is_costly)
    if "plane_strain" in missing:
        _check_transport_alone(options, missing)
    if len(cell.lattice) == 3:
        _refuse_in_3d(options, missing)
    if options.faces.is_mirrored and not isinstance(cell, PixelGrid):
        raise InputError('boundary="mirror" is for pixels and voxels. Pass cell.pixels(n).')
    if not options.plane_stress:
        missing["plane_stress"] = "it takes a solve of its own. Pass plane_stress=True."
    elif "stiffness" in missing:
        raise InputError(f"plane_stress needs the third direction, but {missing['stiffness']}")
    if options.in_plane_only:
        reason = "the solve was in_plane_only. Leave that out."
        missing |= dict.fromkeys(("thermal_expansion", "conductivity"), reason)
        # Where the section warps, the true 3x3 costs as much as the 6x6.
        is_oriented = getattr(cell, "orientations", None) is not None
        if "stiffness" in missing or not (is_oriented or needs_warping(materials)):
            missing["stiffness"] = reason
    return materials, options, missing


def _is_smooth(cell: Any) -> bool:
    """Whether it has a few ellipsoids alone, and so no edge that would need refining."""
    return (
        isinstance(cell, VolumeGeometry)
        and cell.count <= 4
        and all(isinstance(s, Ellipsoid) for s in cell.shapes)
    )


def _check_transport_alone(options: Options, missing: dict[str, str]) -> None:
    if "conductivity" in missing:
        raise InputError(
            f"There is nothing to solve. For a stiffness, {missing['plane_strain']} For a "
            f"conductivity, {missing['conductivity']}"
        )
    for name in ("fields", "in_plane_only", "plane_stress"):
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


def _check_ranks_agree(comm: Comm, arrays: Iterable[Array] | None, text: str = "") -> None:
    """Compare checksums among the ranks that have `arrays`."""
    if comm.size == 1:
        return
    digest = zlib.crc32(text.encode())
    for array in arrays or ():
        # Single precision, so that unlike processors may differ in the last bits.
        plain = array.astype(np.float32) if array.dtype.kind == "f" else array
        digest = zlib.crc32(np.ascontiguousarray(plain).data, digest)
    if len(set(comm.allgather(None if arrays is None else digest)) - {None}) > 1:
        raise InputError(
            "The ranks were given different cells, phases or options. homogenize is "
            "collective: to solve a different case on each rank, pass comm=MPI.COMM_SELF."
        )
