"""Take a caller's own DOLFINx mesh and cell tags as a cell, where it lies.

Only the elements along its outline go to rank 0, which finds the lattice and checks the faces. A
mesh that has to be mended is gathered there whole, and from then on is a `Mesh` like any other.
"""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import dolfinx.fem
import numpy as np
from mpi4py import MPI

from fem.assembled.mesh.connectivity import global_numbers, summed
from fem.assembled.mesh.distributed import DistributedMesh, element_geometry, owned_numbers
from fem.assembled.mesh.elements import Elements, facet_nodes, lagrange
from fem.assembled.mesh.refinement import PER_BOX
from fem.root_cell import kept_on_root
from fem.runtime import compat, messages
from fem.runtime.parallel import anywhere, collectively, joined, on_root, total
from fem.runtime.types import Comm, DolfinxMesh, Function
from meshes import Mesh
from meshes.base import BaseCell
from meshes.cell import dolfinx_mesh_in
from meshes.fitted import reference
from meshes.fitted.pairing import MATCH
from meshes.fitted.plane.boundary import periodic_pairs
from meshes.fitted.plane.importing import from_nodes
from meshes.fitted.tiling import with_exact_images
from meshes.fitted.volume.importing import from_volume_nodes
from meshes.fitted.volume.matching import all_paired
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.grids.pixels import PixelGrid, Resolution
from moduli.display import Axes, axes_or_new
from moduli.errors import Array, InputError, listing
from moduli.legend import Legend

TO_MEND = "Mesh it anew with periodic faces, or have it mended: pass read(path) or from_arrays()."


@dataclass(frozen=True, eq=False)
class CallerMesh(BaseCell):
    """A cell whose elements stay on their ranks."""

    distributed: DistributedMesh
    labels: tuple[Hashable, ...]
    fractions: dict[Hashable, float]
    legend: Legend
    faces_match: bool
    aliases: Mapping[Hashable, Hashable] = field(default_factory=dict)

    description = "the mesh"
    orientations = None
    is_distributed = True
    geometry = None
    fitted_mesh = None
    grid = None

    @property
    def lattice(self) -> Array:
        return self.distributed.lattice

    @property
    def content(self) -> str:
        return f"a DOLFINx mesh of degree {self.distributed.elements.degree}"

    def defining_arrays(self) -> list[Array]:
        """The lattice, and the nodes and phases of this rank's own elements."""
        return [self.lattice, self.distributed.elements.nodes, self.distributed.elements.phase]

    def gathered(self, because: str = "") -> Mesh:  # type: ignore[override]
        """The whole cell as a Mesh on rank 0, whose legend keeps the reason. Collective."""
        comm = self.distributed.comm
        elements = self.distributed.elements
        return _gathered(comm, comm, elements, self.labels, self.aliases, because, self.lattice)

    def pixels(self, n: Resolution) -> PixelGrid:
        """The grid of `Mesh.pixels`, which rank 0 holds. Collective."""
        whole = self.gathered()
        return kept_on_root(self.distributed.comm, lambda: PixelGrid.of(whole.pixels(n), depth=1))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Rank 0 draws the whole cell, and the others' axes stay empty. Collective."""
        whole = self.gathered()
        return axes_or_new(ax) if self.distributed.comm.rank else whole.plot(ax)


def _unpacked(given: Any) -> tuple[DolfinxMesh, Any, dict[Hashable, Hashable]]:
    """The mesh, its cell tags or None, and the tag of each name among Gmsh's physical groups.

    `given` is a mesh, a mesh with its tags, or what `model_to_mesh` returns: a tuple that starts
    with those two. The last may also stand for the tags.
    """
    if not isinstance(given, tuple | list):
        return given, None, {}
    mesh = given[0]
    tags = given[1] if len(given) > 1 else None
    if isinstance(tags, tuple) and dolfinx_mesh_in(tags) is mesh:
        return _unpacked(tags)
    groups = getattr(given, "physical_groups", {})
    return (
        mesh,
        tags,
        {name: tag for name, (dim, tag) in groups.items() if dim == mesh.topology.dim},
    )


def caller_mesh(comm: Comm, given: Any, may_gather: bool = True) -> CallerMesh | Mesh:
    """The cell to solve on `comm`: see `_unpacked`. Without tags, all elements have label 0.

    A mesh that cannot serve where it lies is refused, unless it `may_gather`.
    """
    mesh, tags, names = _unpacked(given)
    degree, nodes, values = collectively(mesh.comm, lambda: _own_elements(mesh, tags))
    if (d := mesh.topology.dim) == 2:
        _check_flat(mesh.comm, nodes)
    known = np.unique(joined(mesh.comm, np.unique(values)))
    # As in Gmsh's files, a group goes by its name, and its number serves too.
    aliases = {tag: name for name, tag in names.items() if tag in known}
    labels = tuple(aliases.get(tag, tag) for tag in known.tolist())
    phase = np.searchsorted(known, values)
    elements = Elements(mesh.topology.cell_name(), degree, nodes[..., :d].copy(), phase, 1.0)
    del nodes

    found = _in_place(comm, mesh, elements, labels)
    if isinstance(found, CallerMesh):
        return replace(found, aliases=aliases)
    if not may_gather:
        raise InputError(f"The DOLFINx mesh cannot be tied where it lies: {found}. {TO_MEND}")
    return _gathered(comm, mesh.comm, elements, labels, aliases, found)


def _in_place(
    comm: Comm, mesh: DolfinxMesh, elements: Elements, labels: tuple[Hashable, ...]
) -> CallerMesh | str:
    """The cell on the mesh as it is, or else the reason why there is none."""
    if MPI.Comm.Compare(comm, mesh.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        return "it lies on other ranks than comm"
    if mesh.geometry.x.dtype != np.float64:
        return "its coordinates are in single precision"
    if anywhere(comm, _folded(elements)):
        return "some of its elements are folded or flat"
    d = elements.dimensions
    unframed = DistributedMesh(mesh, elements, np.eye(d), np.zeros(d), owned_numbers(mesh))
    if (frame := _frame(unframed, labels)) is None:
        return "some of its nodes have to be joined, or moved onto a face"
    lattice, origin, legend, faces_match = frame
    elements = replace(elements, cell_volume=abs(float(np.linalg.det(lattice))))
    framed = replace(unframed, elements=elements, lattice=lattice, origin=origin)
    shares = total(comm, np.bincount(elements.phase, framed.volumes, len(labels)))
    if shares.sum() > 1 + 1e-5:
        return "its elements overlap"
    fractions = dict(zip(labels, shares.tolist(), strict=True))
    return CallerMesh(framed, labels, fractions, legend, faces_match)


def _own_elements(mesh: DolfinxMesh, tags: Any) -> tuple[int, Array, Array]:
    """The geometry's degree, the nodes [element, node, xyz] and the labels [element]."""
    if (shape := mesh.topology.cell_name()) not in PER_BOX:
        raise InputError(f"The DOLFINx mesh is of {shape}s. Take {listing(PER_BOX)}.")
    degree, nodes = element_geometry(mesh)
    if tags is None:
        return degree, nodes, np.zeros(len(nodes), dtype=int)
    if isinstance(tags, dolfinx.fem.Function):
        return degree, nodes, _labels_of_function(mesh, tags)
    return degree, nodes, _labels_of_tags(mesh, tags, len(nodes))


def _labels_of_tags(mesh: DolfinxMesh, tags: Any, count: int) -> Array:
    """The tag of each of this rank's `count` elements."""
    if not hasattr(tags, "indices"):
        raise InputError(
            "The tags must be this mesh's own cell tags or MeshData, or a function of degree 0."
        )
    if tags.dim != mesh.topology.dim:
        raise InputError("Give the mesh with its cell tags, not its facet tags.")
    owned = tags.indices < count
    if len(np.unique(tags.indices[owned])) < count:
        raise InputError("Some cells of the DOLFINx mesh have no tag. Tag every cell.")
    labels = np.zeros(count, dtype=int)
    labels[tags.indices[owned]] = _as_labels(tags.values[owned], "tags")
    return labels


def _labels_of_function(mesh: DolfinxMesh, function: Function) -> Array:
    """The value of a function of degree 0 in each of this rank's elements."""
    space = function.function_space
    is_scalar_constant = space.dofmap.dof_layout.num_dofs == 1 and space.dofmap.index_map_bs == 1
    if not is_scalar_constant or space.mesh.ufl_domain() != mesh.ufl_domain():
        raise InputError('A function of labels must be a scalar of ("DG", 0) on the same mesh.')
    values = function.x.array[compat.element_nodes(space)[:, 0]]
    return _as_labels(values, "function's values")


def _as_labels(values: Array, what: str) -> Array:
    if not (np.abs(values) < 2.0**62).all() or (values != np.round(values)).any():
        raise InputError(f"The {what} are not whole numbers. Give each phase a label.")
    return values.astype(int)


def _check_flat(comm: Comm, nodes: Array) -> None:
    box = [nodes.min(axis=(0, 1)), nodes.max(axis=(0, 1))] if len(nodes) else np.zeros((0, 3))
    extent = np.ptp(joined(comm, np.array(box)), axis=0)
    if extent[2] > 1e-6 * extent[:2].max():
        raise InputError("The mesh is not flat in z. Give a 2D section in the x-y plane.")


def _folded(elements: Elements) -> Array:
    """Which elements have no area, or a Jacobian that changes its sign."""
    points = lagrange(elements.shape, 2 * elements.degree).points
    tangents = elements.tangents(points[:1] if elements.affine.all() else points)
    jacobians = np.linalg.det(tangents)
    jacobians *= np.sign(jacobians.sum(axis=1, keepdims=True))
    return (jacobians.min(axis=1) < -1e-9 * jacobians.max(axis=1)) | ~jacobians.any(axis=1)


def _as_mesh(
    elements: Elements,
    parts: list[Any],
    labels: tuple[Hashable, ...],
    outer: Array | None = None,
    lattice: Array | None = None,
) -> Mesh:
    """A checked Mesh, from each rank's nodes and phases.

    A layer comes with the corners of the whole mesh's `outer` facets. Its contacts are not split.
    """
    corners, d = elements.corners, elements.dimensions
    nodes, phase = (np.concatenate([part[i] for part in parts]) for i in (0, 1))
    ordered = replace(elements, nodes=nodes).at(reference.nodes(corners, elements.degree, d))
    if d == 3:
        return from_volume_nodes(ordered, phase, labels, corners, outer is None, lattice)
    return from_nodes([(ordered, corners, phase)], labels, {}, outer=outer)


def _gathered(
    comm: Comm,
    holders: Comm,
    elements: Elements,
    labels: tuple[Hashable, ...],
    aliases: Mapping[Hashable, Hashable],
    because: str,
    lattice: Array | None = None,
) -> Mesh:
    """The whole mesh on rank 0 of `comm`, whose ranks may differ from its `holders`."""
    own = elements.nodes, elements.phase
    same_ranks = MPI.Comm.Compare(comm, holders) in (MPI.IDENT, MPI.CONGRUENT)
    parts = messages.gather(holders, own) if same_ranks else messages.allgather(holders, own)

    def whole() -> Mesh:
        mesh = _as_mesh(elements, parts, labels, lattice=lattice)
        return replace(mesh, aliases=aliases, legend=replace(mesh.legend, gathered_because=because))

    return kept_on_root(comm, whole)


def _frame(
    mesh: DistributedMesh, labels: tuple[Hashable, ...]
) -> tuple[Array, Array, Legend, bool] | None:
    """The lattice, the origin, notes on them, and whether opposite faces match.

    None if nodes have to be joined, or moved onto a face.
    """
    elements, geometry = mesh.elements, mesh.dolfinx.geometry
    is_outer = summed(mesh.comm, mesh.facet_map, mesh.facets)[mesh.facets] == 1
    element, facet = np.nonzero(is_outer)
    facets = elements.nodes[element[:, None], facet_nodes(elements.shape, 1)[facet]]
    outer = is_outer.any(axis=1)
    corners, d = elements.corners, elements.dimensions
    vertices = compat.geometry_nodes(mesh.dolfinx)[outer, :corners]
    numbers = global_numbers(geometry.index_map())[vertices]
    parts = messages.gather(
        mesh.comm, (elements.nodes[outer], elements.phase[outer], numbers, facets)
    )

    def frame() -> tuple[Array, Array, Legend, bool] | None:
        layer = _as_mesh(elements, parts, labels, np.concatenate([part[3] for part in parts]))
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
