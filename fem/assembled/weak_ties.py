"""Periodicity between opposite faces whose facets do not match.

The mean jump across each pair of faces is held at zero, which passes a uniform stress exactly. A
penalty on the jump at Gauss points passes the rest. The field is not conforming, so the result is
an estimate. Every rank holds the facets of all.
"""

from typing import Any

import numpy as np
from scipy import sparse

from fem.assembled.connectivity import global_numbers
from fem.assembled.elements import facet_nodes, gauss, tabulated
from fem.assembled.periodicity import Faces
from fem.problems import Problem
from fem.runtime import compat
from fem.runtime.parallel import joined
from meshes.locating import located
from moduli.errors import Array

_PENALTY = 3.0  # in moduli times degree squared over a facet's size. Much more would lock.


class WeakTies:
    """The solid facets of `faces` that have no image, but face other such facets.

    Attributes:
        facets: [pair, near or far], for each facet and the one that its centre faces.
    """

    def __init__(self, faces: Faces, solid: Array) -> None:
        self.faces, self._shape = faces, faces.mesh.elements.shape
        self._corners = faces.node_places(1)  # [facet, corner, lattice vector]
        self._facet = joined(faces.mesh.comm, faces.facet)
        self._lone = solid.copy()
        self._lone[faces.near] = self._lone[faces.far] = False
        centre = np.full((1, self._corners.shape[1]), 1 / self._corners.shape[1])
        own, _, other, _ = self._opposite(centre)
        self._lone &= np.isin(np.arange(len(solid)), [own, other])
        is_near = (faces.face[own] % 2 == 0)[:, None]
        self.facets = np.where(is_near, np.transpose([own, other]), np.transpose([other, own]))

    def _opposite(self, weights: Array) -> tuple[Array, ...]:
        """For the points `weights[point, corner]` of each facet that face another facet: the
        facet, the point, the other facet, and the weights of its corners."""
        count, found = self._corners.shape[1], []
        triangles = np.array([(0, 1, 2), (1, 2, 3)][: count - 2])
        for face in range(6):
            own, others = (
                np.flatnonzero(self._lone & (self.faces.face == f)) for f in (face, face ^ 1)
            )
            places = np.delete(self._corners, face // 2, axis=2)
            points = (weights @ places[own]).reshape(-1, 2)
            triangle, shares = located(places[others][:, triangles].reshape(-1, 3, 2), points)
            facet, point = np.divmod(np.flatnonzero(triangle >= 0), len(weights))
            other, half = np.divmod(triangle[triangle >= 0], len(triangles))
            theirs = np.zeros((len(other), count))
            np.put_along_axis(theirs, triangles[half], shares[triangle >= 0], axis=1)
            found.append((own[facet], point, others[other], theirs))
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def _rule(self, degree: int) -> tuple[Array, Array]:
        """Gauss points as weights [point, corner], and their shares [facet, point] of a face."""
        shape = "triangle" if self._shape == "tetrahedron" else "quadrilateral"
        points, weights = gauss(shape, 2 * degree)
        elements, faces = self.faces.mesh.elements, self.faces
        linear = tabulated(shape, 1, points)[0]
        ends = compat.lagrange(self._shape, 1).points[facet_nodes(self._shape, 1)]
        areas = np.zeros((len(faces.facet), len(points)))
        for facet, corners in enumerate(ends):
            own = faces.facet == facet
            tangents = elements.tangents(linear @ corners, faces.element[own])
            along = (corners[1:3] - corners[0]) @ tangents @ np.linalg.inv(faces.mesh.lattice)
            areas[own] = np.linalg.norm(np.cross(along[:, :, 0], along[:, :, 1]), axis=2) * weights
        return linear, joined(faces.mesh.comm, areas)

    def _values(self, space: Any, degree: int, facets: Array, weights: Array) -> sparse.csr_matrix:
        """A field at `weights[point, corner]` of `facets[point]`, as rows over the global nodes."""
        local = self._facet[facets]
        ends = compat.lagrange(self._shape, 1).points[facet_nodes(self._shape, 1)]
        points = np.einsum("pc,pcx->px", weights, ends[local])
        basis = compat.lagrange(self._shape, degree).tabulate(0, points)[0, :, :, 0]
        values = np.take_along_axis(basis, facet_nodes(self._shape, degree)[local], axis=1)
        starts = np.arange(len(facets) + 1) * values.shape[1]
        entries = values.ravel(), self.faces.nodes(space, degree)[facets].ravel(), starts
        return sparse.csr_matrix(entries, (len(facets), space.dofmap.index_map.size_global))

    def penalty(self, space: Any, degree: int, problem: Problem) -> sparse.csr_matrix:
        """Rows over the global nodes, whose squares add up to the penalty."""
        weights, areas = self._rule(degree)
        own, point, other, theirs = self._opposite(weights)
        jumps = self._values(space, degree, own, weights[point])
        jumps -= self._values(space, degree, other, theirs)
        phase = self.faces.of_elements(self.faces.mesh.elements.phase)
        modulus = np.median(np.linalg.eigvalsh(problem.moduli), axis=1)[phase]
        sizes = np.sqrt(areas.sum(axis=1))
        stiffness = np.minimum(modulus[own], modulus[other]) / np.maximum(sizes[own], sizes[other])
        # Areas and sizes are shares of a face, and the energy is a mean over the cell.
        lattice = self.faces.mesh.lattice
        axis, lengths = self.faces.face[own] // 2, np.linalg.norm(lattice, axis=1)
        stiffness /= lengths[axis] * np.sqrt(lengths.prod() / lengths[axis])
        return sparse.diags(np.sqrt(_PENALTY * degree**2 * stiffness * areas[own, point])) @ jumps

    def mean_jumps(self, space: Any, degree: int, size: int) -> Array:
        """The functionals [node, component, (axis, component)] of the mean jumps."""
        weights, areas = self._rule(degree)
        index_map, means = space.dofmap.index_map, []
        for axis in np.unique(self.faces.face[self._lone] // 2):
            sides = []
            for face in (2 * axis, 2 * axis + 1):
                own = np.flatnonzero(self._lone & (self.faces.face == face))
                rows = self._values(
                    space, degree, own.repeat(len(weights)), np.tile(weights, (len(own), 1))
                )
                sides.append(rows.T @ areas[own].ravel() / areas[own].sum())
            means.append(sides[1] - sides[0])
        own = np.transpose(means)[global_numbers(index_map)]
        own[index_map.size_local :] = 0  # each node counts on the rank that owns it
        return np.kron(own[:, None], np.eye(size))
