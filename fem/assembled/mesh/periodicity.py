"""Which facets and nodes of a distributed mesh are periodic images of each other.

Only the facets on the cell's faces are exchanged, so the mesh is never gathered. Facets are paired
by their centres, and then the nodes within each pair, which works for any degree and lattice.
"""

import numpy as np

from fem.assembled.mesh.connectivity import NO_LINKS, Links, global_numbers, summed
from fem.assembled.mesh.distributed import DistributedMesh
from fem.assembled.mesh.elements import facet_nodes, lagrange, on_facets, tabulated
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
        shape = self.mesh.elements.shape
        return self._places(lagrange(shape, degree).points[facet_nodes(shape, degree)])

    def _places(self, points: Array) -> Array:
        """The same of the reference `points[facet of an element, point, d]`."""
        elements = self.mesh.elements
        weights = np.array([tabulated(elements.shape, 1, own)[0] for own in points])
        vertices = elements.nodes[self.element, : elements.corners]
        return joined(self.mesh.comm, self.mesh.in_lattice(weights[self.facet] @ vertices))

    def of_elements(self, values: Array) -> Array:
        """`values[element]` for the facets of all ranks."""
        return joined(self.mesh.comm, values[self.element])

    def own(self, values: Array) -> Array:
        """This rank's part of `values[facet of any rank]`."""
        comm = self.mesh.comm
        first = sum(comm.allgather(len(self.element))[: comm.rank])
        return values[first : first + len(self.element)]

    def nodes(self, space: FunctionSpace) -> Array:
        """The global numbers of a space's nodes on the facets of all ranks, as [facet, node]."""
        local = compat.element_nodes(space)[self.element[:, None], on_facets(space)[self.facet]]
        return joined(self.mesh.comm, global_numbers(space.dofmap.index_map)[local])

    def links(self, space: FunctionSpace, pairs: Array) -> Links:
        """The periodic images among a space's nodes, on the pairs of facets where `pairs` holds.

        The space has one Lagrange element, and may be part of a mixed one.
        """
        if not on_facets(space).size:  # it is discontinuous
            return NO_LINKS
        near, far = self.near[pairs], self.far[pairs]
        numbers = self.nodes(space)
        places = self._places(compat.reference_points(space)[on_facets(space)])
        images = np.take_along_axis(numbers[far], node_order(places[near], places[far]), axis=1)
        return numbers[near].ravel(), images.ravel(), self.axis[pairs].repeat(numbers.shape[1])

    def mismatch(self) -> float:
        """The furthest that a vertex lies from its image, as a share of its facet's size."""
        places = self.node_places(1)
        near, far = places[self.near], places[self.far]
        images = np.take_along_axis(far, node_order(near, far)[..., None], axis=1)
        gaps = images - near - np.eye(places.shape[2])[self.axis, None]
        sizes = np.ptp(near, axis=1).max(axis=1)
        return float((np.abs(gaps).max(axis=(1, 2)) / sizes).max(initial=0))
