"""Which facets and nodes of a distributed mesh are periodic images of each other.

Only the facets on the cell's faces are exchanged, so the mesh is never gathered. Facets are paired
by their centres, and then the nodes within each pair, which works for any degree and lattice.
"""

import numpy as np
from scipy.spatial import cKDTree

from fem.assembled.mesh.connectivity import Links, global_numbers, summed
from fem.assembled.mesh.distributed import DistributedMesh
from fem.assembled.mesh.elements import facet_nodes, tabulated
from fem.runtime import compat
from fem.runtime.parallel import joined
from fem.runtime.types import FunctionSpace
from meshes.fitted.plane.boundary import MATCH
from moduli.errors import Array


class Faces:
    """The facets on the faces of the unit cell.

    Attributes:
        element, facet: this rank's such facets, as its element and the facet of that.
        face: for those of all ranks, in the order of the ranks: twice the axis that the face lies
            across, plus 1 at its far end.
        near, far, axis: facet `far[i]` of that list is facet `near[i]`, moved by lattice vector
            `axis[i]`. A facet that faces an unmeshed pore has no pair.
    """

    def __init__(self, mesh: DistributedMesh) -> None:
        self.mesh, elements = mesh, mesh.elements
        uses = summed(mesh.comm, mesh.facet_map, mesh.facets)
        element, facet = np.nonzero(uses[mesh.facets] == 1)
        on_facet = facet_nodes(elements.shape, elements.degree)[facet]
        nodes = mesh.in_lattice(elements.nodes[element[:, None], on_facet])  # [facet, node, d]
        reach = np.minimum(MATCH, 0.1 * np.ptp(nodes, axis=1).max(axis=1))
        face = np.full(len(element), -1)
        for index in range(2 * elements.dimensions):
            axis, end = divmod(index, 2)
            face[np.abs(nodes[..., axis] - end).max(axis=1) < reach] = index
        self.element, self.facet = element[face >= 0], facet[face >= 0]
        self.face = joined(mesh.comm, face[face >= 0])
        self.near, self.far, self.axis = self._pairs(joined(mesh.comm, reach[face >= 0]))

    def _pairs(self, reach: Array) -> tuple[Array, ...]:
        centres = self.node_places(1).mean(axis=1)
        pairs = []
        for axis in range(centres.shape[1]):
            near, far = (np.flatnonzero(self.face == 2 * axis + end) for end in (0, 1))
            in_face = np.delete(centres, axis, axis=1)
            gap, nearest = cKDTree(in_face[far]).query(in_face[near], p=np.inf)
            matched = gap < reach[near]
            pairs.append((near[matched], far[nearest[matched]], np.full(matched.sum(), axis)))
        return tuple(np.concatenate(column) for column in zip(*pairs, strict=True))

    def node_places(self, degree: int) -> Array:
        """Lattice coordinates of each facet's nodes as if it were flat: [facet, node, d]."""
        elements = self.mesh.elements
        points = compat.lagrange(elements.shape, degree).points
        weights = tabulated(elements.shape, 1, points)[0]  # [node, vertex]
        vertices = elements.nodes[self.element, : weights.shape[1]]
        places = weights[facet_nodes(elements.shape, degree)[self.facet]] @ vertices
        return joined(self.mesh.comm, self.mesh.in_lattice(places))

    def of_elements(self, values: Array) -> Array:
        """`values[element]` for the facets of all ranks."""
        return joined(self.mesh.comm, values[self.element])

    def own(self, values: Array) -> Array:
        """This rank's part of `values[facet of any rank]`."""
        comm = self.mesh.comm
        first = sum(comm.allgather(len(self.element))[: comm.rank])
        return values[first : first + len(self.element)]

    def nodes(self, space: FunctionSpace, degree: int) -> Array:
        """The global numbers of a space's nodes on the facets of all ranks, as [facet, node]."""
        on_facet = facet_nodes(self.mesh.elements.shape, degree)[self.facet]
        local = compat.element_nodes(space)[self.element[:, None], on_facet]
        return joined(self.mesh.comm, global_numbers(space.dofmap.index_map)[local])

    def links(self, space: FunctionSpace, degree: int, pairs: Array) -> Links:
        """The periodic images among a space's nodes, on the pairs of facets where `pairs` holds."""
        near, far = self.near[pairs], self.far[pairs]
        numbers = self.nodes(space, degree)
        places = self.node_places(degree)
        places -= places.mean(axis=1, keepdims=True)
        gaps = np.abs(places[near, :, None] - places[far, None]).max(axis=3)  # [pair, node, node]
        images = np.take_along_axis(numbers[far], gaps.argmin(axis=2), axis=1)
        return numbers[near].ravel(), images.ravel(), self.axis[pairs].repeat(numbers.shape[1])
