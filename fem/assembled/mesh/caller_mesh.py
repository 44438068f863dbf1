"""Take a caller's own DOLFINx mesh and cell tags as a cell, where it lies.

Only the elements along its outline go to rank 0, which finds the lattice and checks the faces. A
mesh that has to be mended is gathered there whole, and from then on is a `Mesh` like any other.
"""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from fem.assembled.mesh.connectivity import global_numbers, summed
from fem.assembled.mesh.distributed import DistributedMesh, element_geometry
from fem.assembled.mesh.elements import Elements
from fem.assembled.mesh.refinement import PER_BOX
from fem.root_cell import kept_on_root
from fem.runtime import compat, messages
from fem.runtime.parallel import anywhere, collectively, joined, on_root, total
from fem.runtime.types import Comm, DolfinxMesh
from meshes import Mesh
from meshes.fitted import reference
from meshes.fitted.pairing import MATCH
from meshes.fitted.plane.boundary import periodic_pairs
from meshes.fitted.plane.importing import from_nodes
from meshes.fitted.volume.importing import from_volume_nodes
from meshes.fitted.volume.matching import all_paired, with_exact_images
from meshes.fitted.volume.mesh import VolumeMesh
from moduli.errors import Array, InputError, listing
from moduli.legend import Legend


@dataclass(frozen=True, eq=False)
class CallerMesh:
    """A cell whose elements stay on their ranks."""

    mesh: DistributedMesh
    labels: tuple[Hashable, ...]
    fractions: dict[Hashable, float]
    legend: Legend
    faces_match: bool
    aliases: Mapping[Hashable, Hashable] = field(default_factory=dict)

    description = "the mesh"
    orientations = None

    @property
    def lattice(self) -> Array:
        return self.mesh.lattice

    @property
    def notes(self) -> tuple[str, ...]:
        return self.legend.notes

    def gathered(self) -> Mesh:
        """The same as a Mesh on rank 0."""
        return _gathered(self.mesh.comm, self.mesh.comm, self.mesh.elements, self.labels)


def mesh_and_tags(cell: Any) -> tuple[Any, Any] | None:
    """The mesh and its tags (or None), if `cell` is a DOLFINx mesh or such a pair."""
    pair = cell if isinstance(cell, tuple | list) and len(cell) == 2 else (cell, None)
    return (pair[0], pair[1]) if isinstance(pair[0], compat.dolfinx.mesh.Mesh) else None


def caller_mesh(comm: Comm, mesh: DolfinxMesh, tags: Any) -> CallerMesh | Mesh:
    """The cell to solve on `comm`. Without tags, all elements have label 0."""
    degree, nodes, values = collectively(mesh.comm, lambda: _own_elements(mesh, tags))
    if (d := mesh.topology.dim) == 2:
        _check_flat(mesh.comm, nodes)
    known = np.unique(joined(mesh.comm, np.unique(values)))
    labels = tuple(known.tolist())
    phase = np.searchsorted(known, values)
    elements = Elements(compat.shape_of(mesh), degree, nodes[..., :d].copy(), phase, 1.0)
    del nodes

    same_ranks = MPI.Comm.Compare(comm, mesh.comm) in (MPI.IDENT, MPI.CONGRUENT)
    usable = same_ranks and mesh.geometry.x.dtype == np.float64
    if usable and not anywhere(comm, _folded(elements)):
        first = mesh.topology.index_map(d).local_range[0]
        unframed = DistributedMesh(
            mesh, elements, np.eye(d), np.zeros(d), first + np.arange(len(elements))
        )
        if (frame := _frame(unframed, labels)) is not None:
            lattice, origin, legend, faces_match = frame
            elements = replace(elements, cell_volume=abs(float(np.linalg.det(lattice))))
            framed = replace(unframed, elements=elements, lattice=lattice, origin=origin)
            shares = total(comm, np.bincount(phase, framed.volumes, len(labels)))
            if shares.sum() <= 1 + 1e-5:  # or else elements overlap
                fractions = dict(zip(labels, shares.tolist(), strict=True))
                return CallerMesh(framed, labels, fractions, legend, faces_match)
    return _gathered(comm, mesh.comm, elements, labels)


def _own_elements(mesh: DolfinxMesh, tags: Any) -> tuple[int, Array, Array]:
    """The geometry's degree, the nodes [element, node, xyz] and the labels [element]."""
    if compat.shape_of(mesh) not in PER_BOX:
        raise InputError(
            f"The DOLFINx mesh is of {compat.shape_of(mesh)}s. Take {listing(PER_BOX)}."
        )
    degree, nodes = element_geometry(mesh)
    labels = np.zeros(len(nodes), dtype=int)
    if tags is not None:
        if getattr(tags, "dim", None) != mesh.topology.dim:
            raise InputError("Give the mesh with its cell tags, not its facet tags.")
        owned = tags.indices < len(nodes)
        if len(np.unique(tags.indices[owned])) < len(nodes):
            raise InputError("Some cells of the DOLFINx mesh have no tag. Tag every cell.")
        labels[tags.indices[owned]] = tags.values[owned]
    return degree, nodes, labels


def _check_flat(comm: Comm, nodes: Array) -> None:
    box = [nodes.min(axis=(0, 1)), nodes.max(axis=(0, 1))] if len(nodes) else np.zeros((0, 3))
    extent = np.ptp(joined(comm, np.array(box)), axis=0)
    if extent[2] > 1e-6 * extent[:2].max():
        raise InputError("The mesh is not flat in z. Give a 2D section in the x-y plane.")


def _folded(elements: Elements) -> Array:
    """Which elements have no area, or a Jacobian that changes its sign."""
    points = compat.lagrange(elements.shape, 2 * elements.degree).points
    tangents = elements.tangents(points[:1] if elements.affine.all() else points)
    jacobians = np.linalg.det(tangents)
    jacobians *= np.sign(jacobians.sum(axis=1, keepdims=True))
    return (jacobians.min(axis=1) < -1e-9 * jacobians.max(axis=1)) | ~jacobians.any(axis=1)


def _as_mesh(
    elements: Elements, parts: list[Any], labels: tuple[Hashable, ...], is_layer: bool = False
) -> Mesh:
    """A checked Mesh, from each rank's nodes and phases. A layer's contacts are not split."""
    corners, d = elements.corners, elements.dimensions
    nodes, phase = (np.concatenate([part[i] for part in parts]) for i in (0, 1))
    ordered = replace(elements, nodes=nodes).at(reference.nodes(corners, elements.degree, d))
    if d == 3:
        return from_volume_nodes(ordered, phase, labels, corners, split=not is_layer)
    return from_nodes([(ordered, corners, phase)], labels, {})


def _gathered(comm: Comm, holders: Any, elements: Elements, labels: tuple[Hashable, ...]) -> Mesh:
    """The whole mesh on rank 0 of `comm`, whose ranks may differ from its `holders`."""
    own = elements.nodes, elements.phase
    same_ranks = MPI.Comm.Compare(comm, holders) in (MPI.IDENT, MPI.CONGRUENT)
    parts = messages.gather(holders, own) if same_ranks else messages.allgather(holders, own)
    return kept_on_root(comm, lambda: _as_mesh(elements, parts, labels))


def _frame(
    mesh: DistributedMesh, labels: tuple[Hashable, ...]
) -> tuple[Array, Array, Legend, bool] | None:
    """The lattice, the origin, notes on them, and whether opposite faces match.

    None if nodes have to be joined, or moved onto a face.
    """
    elements, geometry = mesh.elements, mesh.dolfinx.geometry
    outer = (summed(mesh.comm, mesh.facet_map, mesh.facets)[mesh.facets] == 1).any(axis=1)
    corners, d = elements.corners, elements.dimensions
    vertices = compat.geometry_nodes(mesh.dolfinx)[outer, :corners]
    numbers = global_numbers(geometry.index_map())[vertices]
    parts = messages.gather(mesh.comm, (elements.nodes[outer], elements.phase[outer], numbers))

    def frame() -> tuple[Array, Array, Legend, bool] | None:
        layer = _as_mesh(elements, parts, labels, is_layer=True)
        given, found = (
            np.sort(places.reshape(-1, d), axis=0)
            for places in (
                np.concatenate([part[0][:, :corners] for part in parts]),
                layer.at(layer.reference_nodes(1)),
            )
        )
        moved = np.abs(found - given).max() > MATCH / 4 * np.abs(layer.lattice).max()
        distinct = len(np.unique(np.concatenate([part[2] for part in parts])))
        if moved or layer.vertices.max() + 1 < distinct:
            return None
        if isinstance(layer, VolumeMesh):
            # Exact images and no lone facet; or else the gathered mesh is checked and mended.
            is_exact = (
                np.abs(with_exact_images(layer).nodes - layer.nodes).max()
                < 1e-9 * np.abs(layer.lattice).max()
            )
            return layer.lattice, layer.origin, layer.legend, is_exact and all_paired(layer)
        with suppress(InputError):
            periodic_pairs(layer)
            return layer.lattice, layer.origin, layer.legend, True
        return layer.lattice, layer.origin, layer.legend, False

    return on_root(mesh.comm, frame)
