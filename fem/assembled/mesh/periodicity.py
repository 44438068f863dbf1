"""Which facets and nodes of a distributed mesh are periodic images of each other.

Only the facets on the cell's faces are exchanged, so the mesh is never gathered. Facets are paired
by their centres, and then the nodes within each pair, which works for any degree and lattice.
"""

import numpy as np

from fem.assembled.mesh.connectivity import Links, global_numbers, summed
from fem.assembled.mesh.distributed import DistributedMesh
from fem.assembled.mesh.elements import facet_nodes, lagrange, tabulated
from fem.runtime import compat
from fem.runtime.parallel import joined
from fem.runtime.types import FunctionSpace
from meshes.fitted.pairing import face_numbers, node_order, periodic_facets, reach_of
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
        face = face_numbers(nodes)
        on_faces = face >= 0
        self.element, self.facet = element[on_faces], facet[on_faces]
        self.face = joined(mesh.comm, face[on_faces])
        reach = joined(mesh.comm, reach_of(nodes[on_faces]))
        centres = self.node_places(1).mean(axis=1, keepdims=True)
        self.near, self.far, self.axis = periodic_facets(self.face, centres, reach)

    def node_places(self, degree: int) -> Array:
        """Lattice coordinates of each facet's nodes as if it were flat: [facet, node, d]."""
        elements = self.mesh.elements
        points = lagrange(elements.shape, degree).points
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
        images = np.take_along_axis(numbers[far], node_order(places[near], places[far]), axis=1)
        return numbers[near].ravel(), images.ravel(), self.axis[pairs].repeat(numbers.shape[1])
