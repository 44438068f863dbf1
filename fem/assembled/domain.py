"""The load-carrying part of a mesh, shared out among the ranks."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from fem.assembled.quadrature import Rule, gauss, is_polynomial, lagrange
from fem.runtime import compat
from meshes import Mesh
from meshes.fitted.boundary import Partners, Rim, partners_of, rim_of
from meshes.fitted.mesh import renumbered, scattered
from meshes.fitted.skeleton import without_pinches
from moduli.errors import Array

_LEAST_CELLS = 8  # for each rank; a smaller mesh is solved whole by every rank


class Domain:
    """Every rank holds the plain arrays of the mesh. Its own `cells` go to DOLFINx.

    Cells that do not `carry` stay in `mesh`, so that periodic images are found across voids.
    `share` is the part of each cell that counts, where a mirror cuts through cells. Solids that
    touch at a point share a node there, unless they are `parted`.
    """

    def __init__(
        self,
        comm: Any,
        mesh: Mesh,
        carries: Array,
        share: Array | None = None,
        parted: bool = False,
    ) -> None:
        mesh = without_pinches(mesh, carries) if parted else mesh
        self.mesh, self.carries, self.parted = mesh, carries, parted
        self.share = np.ones(len(carries)) if share is None else share
        self.active = np.flatnonzero(carries)
        self.comm = comm if len(self.active) >= _LEAST_CELLS * comm.size else MPI.COMM_SELF
        self.owner = np.zeros(len(carries), dtype=int)
        if self.comm.size > 1:
            given = None if mesh.owner is None else mesh.owner[carries]
            if given is None or len(np.unique(given)) < comm.size:
                given = _bisected(mesh.nodes[carries].mean(axis=1), comm.size)
            self.owner[carries] = given
        self.cells = self.active[self.owner[carries] == self.comm.rank]
        self.polynomial = is_polynomial(mesh)
        self._numbers: dict[int, Array] = {}

    def numbers(self, degree: int) -> Array:
        """[cell, node] numbers of the Lagrange element of that degree."""
        if degree not in self._numbers:
            self._numbers[degree] = self.mesh.number(self.points(degree))
        return self._numbers[degree]

    def points(self, degree: int) -> Array:
        return lagrange(self.mesh.corners, degree).points

    def rule_degree(self, degree: int) -> int:
        """The degree of the Gauss rule for the weak form."""
        if self.polynomial:
            return max(1, 2 * degree - 2 * (self.mesh.corners == 3))
        return 2 * degree + 2

    def rule(self, degree: int, extra: int = 0) -> Rule:
        return gauss(self.mesh.corners, self.rule_degree(degree) + extra)

    @cached_property
    def rim(self) -> Rim:
        return rim_of(self.mesh)

    @cached_property
    def partners(self) -> Partners:
        found = partners_of(self.mesh)
        if not self.parted:
            return found
        solid = self.carries[found.rim.cell]
        both = solid[found.near] & solid[found.far]
        return Partners(
            found.rim, found.near[both], found.far[both], found.axis[both], found.opposed[both]
        )

    @cached_property
    def distributed(self) -> tuple[Any, Array]:
        """The DOLFINx mesh, about the origin, and our index of each of its local cells."""
        mesh, comm = self.mesh, self.comm
        by_rank = self.active[np.argsort(self.owner[self.active], kind="stable")]
        numbers = renumbered(self.numbers(mesh.degree)[by_rank])
        centred = replace(mesh, nodes=mesh.nodes[by_rank] - mesh.origin)
        points = scattered(numbers, centred.at(self.points(mesh.degree)))
        created = compat.create_mesh(
            comm,
            mesh.corners,
            mesh.degree,
            numbers[self.owner[by_rank] == comm.rank],
            np.array_split(points, comm.size)[comm.rank],
        )
        return created, by_rank[np.asarray(created.topology.original_cell_index)]


def _bisected(centres: Array, parts: int) -> Array:
    """The part of each point, by cutting the longer side again and again."""
    part = np.zeros(len(centres), dtype=int)
    if parts > 1:
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        first, second = np.split(order, [len(order) * (parts // 2) // parts])
        part[first] = _bisected(centres[first], parts // 2)
        part[second] = parts // 2 + _bisected(centres[second], parts - parts // 2)
    return part
