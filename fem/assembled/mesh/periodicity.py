"""Which facets and nodes of a distributed mesh are periodic images of each other.

Only the outer facets are exchanged, so the mesh is never gathered. Facets are paired
by their centres, and then the nodes within each pair, which works for any degree and lattice.
"""

import numpy as np

from fem.assembled.mesh.connectivity import Links, global_numbers, no_links, summed
from fem.assembled.mesh.distributed import DistributedMesh
from fem.assembled.mesh.elements import facet_nodes, lagrange, on_facets, tabulated
from fem.runtime import compat
from fem.runtime.parallel import anywhere, joined
from fem.runtime.types import FunctionSpace
from meshes.fitted.pairing import (
    MATCH,
    face_numbers,
    leading_axes,
    node_order,
    reach_of,
    translated_facets,
)
from moduli.errors import Array


class Faces:
    """The facets on the faces of the unit cell.

    Attributes:
        element, facet: this rank's such facets, as its element and the facet of that.
        face: for those of all ranks, in the order of the ranks: twice the axis that the face lies
            across, plus 1 at its far end. A face that is not flat lies across its first step.
        near, far, steps: facet `far[i]` of that list is facet `near[i]`, moved by the lattice
            `steps[i, axis]`. A facet that faces an unmeshed pore has no pair.
    """

    def __init__(self, mesh: DistributedMesh) -> None:
        self.mesh, elements, comm = mesh, mesh.elements, mesh.comm
        uses = summed(comm, mesh.facet_map, mesh.facets)
        element, facet = np.nonzero(uses[mesh.facets] == 1)
        on_facet = facet_nodes(elements.shape, elements.degree)[facet]
        nodes = mesh.in_lattice(elements.nodes[element[:, None], on_facet])  # [facet, node, d]
        face = face_numbers(nodes)
        # Where the mesh overhangs its cell, any outer facet may have an image.
        self.overhang = anywhere(comm, np.abs(nodes - 0.5) > 0.5 + MATCH)
        may_pair = (face >= 0) | self.overhang
        self.element, self.facet = element[may_pair], facet[may_pair]
        face, reach = (joined(comm, own[may_pair]) for own in (face, reach_of(nodes)))
        centres = self.node_places(1).mean(axis=1)
        flat = np.flatnonzero(face >= 0)
        centres[flat, face[flat] // 2] = face[flat] % 2
        near, far, self.steps = translated_facets(centres[:, None], reach)
        face[near] = 2 * leading_axes(self.steps)
        face[far] = face[near] + 1

        is_own = self.own(face >= 0)
        self.element, self.facet = self.element[is_own], self.facet[is_own]
        place = np.cumsum(face >= 0) - 1
        self.face, self.near, self.far = face[face >= 0], place[near], place[far]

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
            return no_links(self.mesh.elements.dimensions)
        near, far = self.near[pairs], self.far[pairs]
        numbers = self.nodes(space)
        places = self._places(compat.reference_points(space)[on_facets(space)])
        images = np.take_along_axis(numbers[far], node_order(places[near], places[far]), axis=1)
        return numbers[near].ravel(), images.ravel(), self.steps[pairs].repeat(numbers.shape[1], 0)

    def mismatch(self) -> float:
        """The furthest that a vertex lies from its image, as a share of its facet's size."""
        places = self.node_places(1)
        near, far = places[self.near], places[self.far]
        images = np.take_along_axis(far, node_order(near, far)[..., None], axis=1)
        gaps = images - near - self.steps[:, None]
        sizes = np.ptp(near, axis=1).max(axis=1)
        return float((np.abs(gaps).max(axis=(1, 2)) / sizes).max(initial=0))
