"""The load-bearing part of a distributed mesh: its bodies, its holes and its contacts."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fem.assembled.mesh.connectivity import Links, no_links, representatives, summed
from fem.assembled.mesh.distributed import DistributedMesh
from fem.assembled.mesh.elements import facet_nodes, on_facets
from fem.assembled.mesh.periodicity import Faces
from fem.assembled.mesh.quadrature import Batch, batches
from fem.assembled.mesh.weak_ties import WeakTies
from fem.runtime import compat
from fem.runtime.parallel import anywhere, joined, total
from fem.runtime.types import FunctionSpace
from meshes.connectivity import anchored_bodies, one_body, periodic_bodies
from moduli.errors import Array


class Domain:
    """Where the cell problems are posed. Voids stay in the mesh, unused.

    Attributes:
        load_bearing: [element], a mask of this rank's elements that take part.
        active: the numbers of those elements.
        bodies: what those elements form, joined by their facets.
        body: [element], among `bodies`.
    """

    def __init__(self, mesh: DistributedMesh, solid: Array, periodic: bool) -> None:
        """`solid[phase]` marks the phases that are not void."""
        self.mesh, self.elements, self.comm = mesh, mesh.elements, mesh.comm
        self.periodic, self._phases = periodic, len(solid)
        self.load_bearing = solid[mesh.elements.phase]
        self.body = np.zeros(len(mesh.elements), dtype=np.int64)
        self.bodies = one_body(mesh.elements.dimensions)
        if self.has_holes:
            self._find_bodies()
        self.active = np.flatnonzero(self.load_bearing)

    @cached_property
    def faces(self) -> Faces:
        return Faces(self.mesh)

    @cached_property
    def ties(self) -> WeakTies | None:
        """Between opposite facets that overlap but do not match, if there are any. In 3D alone."""
        if not self.periodic or self.elements.dimensions == 2:
            return None
        ties = WeakTies(self.faces, self.faces.of_elements(self.load_bearing))
        return ties if len(ties.facets) else None

    def _facing(self) -> tuple[Array, Array, Array]:
        """The near and the far facets that are tied, strongly or weakly, and the steps between."""
        faces, pairs = self.faces, self._solid_pairs()
        near, far, steps = faces.near[pairs], faces.far[pairs], faces.steps[pairs]
        if self.ties is not None:
            near, far = np.hstack([[near, far], self.ties.facets.T])
            steps = np.vstack([steps, np.eye(3)[faces.face[self.ties.facets[:, 0]] // 2]])
        return near, far, steps

    def _solid_pairs(self) -> Array:
        """Which periodic pairs of facets have a load-bearing element on both sides."""
        solid = self.faces.of_elements(self.load_bearing)
        return solid[self.faces.near] & solid[self.faces.far]

    @cached_property
    def _outline(self) -> Array:
        """Which [element, facet] of the load-bearing elements have no such neighbour."""
        facets = self.mesh.facets
        uses = summed(self.comm, self.mesh.facet_map, facets[self.load_bearing])
        return (uses[facets] == 1) & self.load_bearing[:, None]

    @cached_property
    def hole_facets(self) -> Array:
        """Which [element, facet] of the load-bearing elements face a void, meshed or not."""
        faces, free = self.faces, self._outline.copy()
        closed = np.full(len(faces.face), not self.periodic)
        if self.periodic:
            closed[np.concatenate(self._facing()[:2])] = True
        free[faces.element, faces.facet] &= ~faces.own(closed)
        return free

    def _find_bodies(self) -> None:
        faces, facets, solid = self.faces, self.mesh.facets, self.load_bearing
        lowest = representatives(self.comm, self.mesh.facet_map, facets[solid])[0][facets[:, 0]]
        pieces = np.unique(joined(self.comm, np.unique(lowest[solid])))
        piece = np.where(solid, np.searchsorted(pieces, lowest), -1)  # [element]
        on_faces, dimensions = faces.of_elements(piece), self.elements.dimensions
        if self.periodic:
            near, far, steps = self._facing()
            near, far = on_faces[near], on_faces[far]
            self.bodies = periodic_bodies(len(pieces), near, far, steps)
        else:
            touching = [on_faces[faces.face == face] for face in range(2 * dimensions)]
            self.bodies = anchored_bodies(len(pieces), touching)
        self.body = self.bodies.of_piece[piece]

    @property
    def loose_share(self) -> float:
        """The share of the cell's volume in loose islands."""
        loose = self.load_bearing & self.bodies.loose[self.body]
        return float(total(self.comm, self.mesh.volumes[loose].sum()))

    @cached_property
    def has_holes(self) -> bool:
        return anywhere(self.comm, self.hole_facets)

    @cached_property
    def inner_facets(self) -> Array:
        """Which [element, facet] lie between two load-bearing elements."""
        return ~self._outline & self.load_bearing[:, None]

    @cached_property
    def is_affine(self) -> bool:
        return not anywhere(self.comm, ~self.elements.affine[self.active])

    @property
    def shares(self) -> Array:
        """The share of the cell's volume in which each element bears load."""
        return self.mesh.volumes * self.load_bearing

    @cached_property
    def fractions(self) -> Array:
        """The share of the cell's volume in which each phase bears load, as [phase]."""
        return total(self.comm, np.bincount(self.elements.phase, self.shares, self._phases))

    def batches(self, degree: int, extra: int = 0) -> Iterator[Batch]:
        """This rank's load-bearing elements, for the energy of a field of that degree."""
        return batches(self.elements, self.active, degree, extra)

    def periodic_links(self, space: FunctionSpace) -> Links:
        """The nodes of a space that periodicity joins: on facets with solid on both sides."""
        if not self.periodic:
            return no_links(self.elements.dimensions)
        return self.faces.links(space, self._solid_pairs())

    def nodes_on(self, facets: Array, space: FunctionSpace) -> Array:
        """This rank's nodes of a space on the mask `facets[element, facet]`, as [facet, node]."""
        element, facet = np.nonzero(facets)
        return compat.element_nodes(space)[element[:, None], on_facets(space)[facet]]

    def has_point_contacts(self) -> bool:
        """Whether the solid's outline passes twice through a vertex, or in 3D through an edge."""
        degree = self.elements.dimensions - 1  # so that each edge has a node
        space = self.mesh.space(degree, 1)
        # Jagged faces may pass twice through an edge, around which the solid is whole.
        nodes = self.nodes_on(self.hole_facets if self.faces.overhang else self._outline, space)
        uses = summed(self.comm, space.dofmap.index_map, nodes)
        corners = facet_nodes(self.elements.shape, 1).shape[1] * (degree - 1)
        return anywhere(self.comm, uses[nodes[:, corners:]] > 2)

    def crossing_interfaces(self) -> int:
        """At how many vertices four or more sectors of solid phases meet, in 2D."""
        mesh, faces, space = self.mesh, self.faces, self.mesh.space(1, 1)
        phase = self.elements.phase.astype(float)
        own = np.broadcast_to(phase[:, None], mesh.facets.shape)
        uses = summed(self.comm, mesh.facet_map, mesh.facets)[mesh.facets]
        both = summed(self.comm, mesh.facet_map, mesh.facets, own.ravel())[mesh.facets]
        across = np.where(uses == 2, both - own, own)  # [element, facet]
        if self.periodic:
            opposite = faces.of_elements(phase)
            opposite[[faces.near, faces.far],] = opposite[[faces.far, faces.near],]
            across[faces.element, faces.facet] = faces.own(opposite)
        # As many sectors meet as interfaces end. Each interface counts from its higher phase.
        index_map = space.dofmap.index_map
        links = self.periodic_links(space)
        ends = self.nodes_on((own > across) & ~self.hole_facets & self.load_bearing[:, None], space)
        master = representatives(self.comm, index_map, None, links)[0]
        has_images = np.isin(master, links[:2])
        owned = slice(index_map.size_local)
        inside = summed(self.comm, index_map, ends)[owned] * ~has_images[owned]
        on_faces = np.unique(joined(self.comm, master[ends[has_images[ends]]]), return_counts=True)
        return int(total(self.comm, int((inside > 3).sum())) + (on_faces[1] > 3).sum())
