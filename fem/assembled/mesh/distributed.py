"""The unit cell's mesh, partitioned by DOLFINx. Each rank knows its own elements alone."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fem.assembled.mesh.connectivity import global_numbers
from fem.assembled.mesh.elements import Elements, facet_nodes, lagrange, tabulated
from fem.assembled.mesh.quadrature import volumes
from fem.runtime import compat, messages
from fem.runtime.parallel import collectively, fetch_rows, shares
from fem.runtime.types import Comm, DolfinxMesh, FunctionSpace, IndexMap
from meshes import Mesh
from meshes.fitted.topology import scattered
from moduli.errors import Array


@dataclass(frozen=True, eq=False)
class DistributedMesh:
    """A DOLFINx mesh in a parallelepiped, with the phases, curves and grading of its elements."""

    dolfinx: DolfinxMesh
    elements: Elements
    lattice: Array  # [vector, d]
    origin: Array  # [d]
    original: Array  # [element], its place in the whole mesh as it was given
    _spaces: dict[tuple[int, int], Any] = field(default_factory=dict)

    @property
    def comm(self) -> Comm:
        return self.dolfinx.comm

    def space(self, degree: int, size: int) -> FunctionSpace:
        """Lagrange vectors of `size` components, or for degree 0 one vector in each element."""
        if (degree, size) not in self._spaces:
            element = compat.vector_element(self.elements.shape, degree, size)
            self._spaces[degree, size] = compat.function_space(self.dolfinx, element)
        return self._spaces[degree, size]

    @cached_property
    def facets(self) -> Array:
        """This rank's numbers of its elements' facets, as [element, facet]."""
        return compat.element_facets(self.dolfinx, len(facet_nodes(self.elements.shape, 1)))

    @property
    def facet_map(self) -> IndexMap:
        """DOLFINx's index map of the facets."""
        _ = self.facets  # which creates them
        return self.dolfinx.topology.index_map(self.elements.dimensions - 1)

    @cached_property
    def volumes(self) -> Array:
        """Each element's share of the cell's volume."""
        return volumes(self.elements)

    def in_lattice(self, positions: Array) -> Array:
        """Positions [..., d] in lattice coordinates, which run from 0 to 1 across the cell."""
        return (positions - self.origin) @ np.linalg.inv(self.lattice)

    def node_positions(self, degree: int, size: int) -> Array:
        """Where this rank's nodes of a space lie, as [node, d]. Ghost elements' nodes get zero."""
        space = self.space(degree, size)
        index_map = space.dofmap.index_map
        points = lagrange(self.elements.shape, degree).points
        positions = np.zeros((index_map.size_local + index_map.num_ghosts, len(self.lattice)))
        positions[compat.element_nodes(space)] = self.elements.at(points)
        return positions

    def on_root(self, values: Array) -> Array:
        """`values[element]` of all ranks in the original order, on rank 0. The others get none."""
        parts = messages.gather(self.comm, (self.original, values))
        if self.comm.rank:
            return values[:0]
        whole = np.empty(sum(len(original) for original, _ in parts))
        for original, part in parts:
            whole[original] = part
        return whole


def element_geometry(mesh: DolfinxMesh) -> tuple[int, Array]:
    """The degree of a DOLFINx mesh's geometry, and the owned elements' nodes [element, node, xyz].

    The nodes are those of `lagrange`, whichever the mesh itself uses.
    """
    element = compat.geometry_element(mesh)
    nodes = mesh.geometry.x[compat.geometry_nodes(mesh)]
    if element.degree <= 2:
        return element.degree, nodes.astype(float, copy=False)
    points = lagrange(mesh.topology.cell_name(), element.degree).points
    if np.allclose(points, element.points):
        return element.degree, nodes.astype(float, copy=False)
    return element.degree, element.tabulate(0, points)[0, :, :, 0] @ nodes.astype(float)


def owned_numbers(mesh: DolfinxMesh) -> Array:
    """DOLFINx's global numbers of this rank's elements."""
    return np.arange(*mesh.topology.index_map(mesh.topology.dim).local_range)


def distribute(comm: Comm, mesh: Mesh | None) -> DistributedMesh:
    """Partition the mesh that rank 0 gives. Phases, curves and grading travel with the elements."""
    arrays = collectively(comm, lambda: None if mesh is None else _arrays_of(mesh))
    facts = None
    if mesh is not None and arrays is not None:
        blank = {name: array[:0] for name, array in arrays.items()}
        facts = mesh.shape, mesh.degree, mesh.lattice, mesh.origin, mesh.ellipses, blank
    shape, degree, lattice, origin, ellipses, blank = comm.bcast(facts)
    arrays = arrays or blank

    def even_share(rows: Array) -> Array:
        """This rank's share of rank 0's rows, so that the ranks partition together."""
        first, last = shares(comm.bcast(len(rows)), comm.size)[comm.rank : comm.rank + 2]
        return fetch_rows(comm, rows, np.arange(first, last))

    nodes, points = (even_share(arrays.pop(name)) for name in ("nodes", "points"))
    geometry = compat.vector_element(shape, degree, len(lattice))
    created = compat.create_mesh(comm, geometry, nodes, points)
    return _with_elements(created, arrays, lattice, origin, ellipses)


def part_of(whole: DistributedMesh, kept: Array) -> DistributedMesh:
    """A new mesh of the elements where `kept[element]` holds. No rank gathers it."""
    mesh = whole.dolfinx
    index_map = mesh.geometry.index_map()
    nodes = global_numbers(index_map)[compat.geometry_nodes(mesh)[kept]]
    geometry = mesh.ufl_domain().ufl_coordinate_element()
    points = mesh.geometry.x[: index_map.size_local, : mesh.geometry.dim]
    created = compat.create_mesh(whole.comm, geometry, nodes, points)
    arrays = {"phase": whole.elements.phase[kept]}
    if whole.elements.rotations is not None:
        arrays["rotations"] = whole.elements.rotations[kept]
    return _with_elements(created, arrays, whole.lattice, whole.origin)


def _with_elements(
    created: DolfinxMesh,
    arrays: dict[str, Array],
    lattice: Array,
    origin: Array,
    ellipses: Array | None = None,
) -> DistributedMesh:
    """`arrays` of `Elements` follow their elements from the ranks that gave those to DOLFINx."""
    owned = created.topology.index_map(created.topology.dim).size_local
    original = np.array(created.topology.original_cell_index[:owned])
    own = {name: fetch_rows(created.comm, array, original) for name, array in arrays.items()}
    degree, nodes = element_geometry(created)
    elements = Elements(
        created.topology.cell_name(),
        degree,
        np.ascontiguousarray(nodes[..., : len(lattice)]),
        cell_volume=abs(float(np.linalg.det(lattice))),
        ellipses=ellipses,
        **own,
    )
    return DistributedMesh(created, elements, lattice, origin, original)


def _arrays_of(mesh: Mesh) -> dict[str, Array]:
    """The points, each element's nodes among them in Basix's order, and what else it carries."""
    shape = mesh.shape
    ours = tabulated(shape, mesh.degree, mesh.reference_nodes(mesh.degree))[0]
    nodes = mesh.number(lagrange(shape, mesh.degree).points)
    arrays = {
        "nodes": nodes,
        "points": scattered(nodes[:, ours.argmax(axis=1)], mesh.nodes),
        "phase": mesh.phase,
        "arcs": mesh.arcs,
        "grading": mesh.grading,
        "rotations": mesh.orientations,
    }
    return {name: array for name, array in arrays.items() if array is not None}
