"""From any cell to a `PeriodicMesh`."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from fem.assembled.mesh.caller_mesh import TO_MEND, CallerMesh
from fem.assembled.mesh.distributed import DistributedMesh, distribute, owned_numbers, part_of
from fem.assembled.mesh.domain import Domain
from fem.assembled.own_forms.cell import PeriodicMesh
from fem.root_cell import kept_on_root
from fem.runtime.parallel import total
from fem.runtime.types import Comm
from meshes import Mesh, PixelGrid
from meshes.cell import Cell
from meshes.files.reading import made_periodic
from meshes.fitted.contacts import split_contacts
from meshes.fitted.mesh import pixel_mesh
from meshes.fitted.volume.mesh import VolumeMesh, voxel_mesh
from meshes.fitted.volume.refining import LEAST_REGULARITY, lowered
from moduli.errors import Array, InputError, listing, whole
from moduli.legend import Legend
from moduli.materials.phases import name_finder

_FEW_PHASES = 4


def meshed(
    comm: Comm, cell: Cell, size: float | None, without: Sequence[Hashable], degree: int | None
) -> PeriodicMesh:
    """The periodic mesh of a `shared_cell`. Collective."""
    if cell.geometry is None and (size, degree) != (None, None):
        raise InputError("size and degree are for shapes. A mesh or a grid keeps its elements.")
    curves = 2 if degree is None else whole("degree", degree, 1, 4)
    removed = _labels_named(cell, without)
    source: Cell = cell
    if isinstance(cell, CallerMesh):
        if not cell.faces_match and cell.dimensions == 2:
            raise InputError(f"The opposite edges of the DOLFINx mesh do not match. {TO_MEND}")
        mesh = cell.distributed
        if removed:
            mesh = part_of(mesh, _kept(cell, removed)[mesh.elements.phase])
    else:
        source = fitted = kept_on_root(comm, lambda: _whole_mesh(cell, size, curves, removed))
        mesh = distribute(comm, None if comm.rank else fitted)
    mesh, labels = _with_present_labels(mesh, source.labels)
    # From here on the mesh is the caller's, and its elements go by DOLFINx's numbers.
    mesh = replace(mesh, original=owned_numbers(mesh.dolfinx))

    domain = Domain(mesh, np.ones(len(labels), dtype=bool), periodic=True)
    if domain.ties is not None:
        raise InputError(
            "The nodes on opposite faces of the mesh do not match, and a caller's forms cannot be "
            "tied weakly. Mesh it with periodic faces, or pass its voxels."
        )
    own = source.legend
    return PeriodicMesh(
        mesh,
        labels,
        dict(zip(labels, domain.fractions.tolist(), strict=True)),
        Legend((*own.notes, *_notes(domain, own)), own.groups, own.turns, fibres=own.fibres),
        faces_match=True,
        aliases=source.aliases,
        domain=domain,
    )


def _labels_named(cell: Cell, names: Sequence[Hashable]) -> set[Hashable]:
    """The labels that these names stand for."""
    find = name_finder(cell)
    if unknown := [name for name in names if not find(name)]:
        raise InputError(
            f"without names {listing(map(repr, unknown))}, and the cell's labels are "
            f"{listing(map(repr, cell.labels))}."
        )
    removed = {label for name in names for label in find(name)}
    if removed >= set(cell.labels):
        raise InputError("without names every label, so nothing is left to mesh.")
    return removed


def _kept(cell: Cell, removed: set[Hashable]) -> Array:
    return np.array([label not in removed for label in cell.labels])


def _whole_mesh(cell: Cell, size: float | None, degree: int, removed: set[Hashable]) -> Mesh:
    """A mesh of the labels that stay, with matching faces. Point contacts get a node each."""
    if cell.grid is not None:
        mesh = _grid_mesh(cell.grid)
    elif cell.geometry is not None:
        mesh = made_periodic(_with_curves_of(cell.geometry.mesh(size), degree))
    else:
        assert cell.fitted_mesh is not None
        mesh = made_periodic(cell.fitted_mesh)
    kept = _kept(mesh, removed)[mesh.phase]
    # A caller's forms see the polynomial elements alone, and no exact arcs.
    return replace(split_contacts(mesh, kept).take(kept), arcs=None, ellipses=None)


def _with_curves_of(mesh: Mesh, degree: int) -> Mesh:
    """A shape's mesh with curves of at most that degree, or of the least at which none folds."""
    if isinstance(mesh, VolumeMesh) and degree > 1:
        return lowered(mesh, degree)
    for own in range(degree, mesh.degree):
        lower = replace(mesh, nodes=mesh.at(mesh.reference_nodes(own)))
        if lower.regularity().min() > LEAST_REGULARITY:
            return lower
    return mesh


def _grid_mesh(grid: PixelGrid) -> Mesh:
    """One element for each pixel or voxel, as wide as its file has it, or else 1 wide."""
    mesh = voxel_mesh(grid) if grid.dimensions == 3 else pixel_mesh(grid)
    width = 1.0
    if grid.placement is not None:
        width = float(np.linalg.norm(grid.placement.edges[0])) / grid.shape[-1]
    return replace(mesh, nodes=width * mesh.nodes, lattice=width * mesh.lattice)


def _with_present_labels(
    mesh: DistributedMesh, labels: tuple[Hashable, ...]
) -> tuple[DistributedMesh, tuple[Hashable, ...]]:
    """The mesh with its phases counted among the labels that it has elements of, and those."""
    phase = mesh.elements.phase
    present = np.flatnonzero(total(mesh.comm, np.bincount(phase, minlength=len(labels))))
    elements = replace(mesh.elements, phase=np.searchsorted(present, phase))
    return replace(mesh, elements=elements), tuple(labels[place] for place in present)


def _notes(domain: Domain, legend: Legend) -> list[str]:
    notes = []
    if domain.elements.rotations is not None or legend.turns:
        notes.append(
            "The cell has orientations, which `constant` does not apply. Turn its tensors by "
            "`rotation` in your forms."
        )
    if _has_blocked_faces(domain):
        notes.append(
            "The holes on opposite faces differ. Where the mesh faces a hole, it has a wall. If "
            "the cell is not periodic, mirror it."
        )
    if domain.has_holes and domain.has_point_contacts():
        notes.append("Parts of the mesh touch at points or along edges, and share unknowns there.")
    if _phases_touch_at_corners(domain):
        notes.append(
            "Regions of one phase touch at corners, and share unknowns there. If a phase between "
            "them is far softer or has zero moduli, the result is too stiff: leave that out by "
            "`without`, or refine the mesh."
        )
    return notes


def _phases_touch_at_corners(domain: Domain) -> bool:
    """Whether interfaces cross at a vertex, or in 3D along an edge. Many labels are a design's."""
    count = len(domain.fractions)
    if not 1 < count <= _FEW_PHASES:
        return False
    if domain.elements.dimensions == 2:
        return domain.crossing_interfaces() > 0
    return any(Domain(domain.mesh, own, True).has_point_contacts() for own in np.eye(count) > 0)


def _has_blocked_faces(domain: Domain) -> bool:
    """Whether some facets on the faces have no image, other than a layer's, which fill one face."""
    faces = domain.faces
    lone = np.delete(faces.face, np.concatenate([faces.near, faces.far]))
    return bool(np.isin(lone ^ 1, faces.face).any())
