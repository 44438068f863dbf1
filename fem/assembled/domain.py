"""The load-carrying part of a mesh, shared out among the ranks."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from fem.assembled.quadrature import Batch, batches, gauss, lagrange
from meshes import Mesh
from meshes.fitted import reference
from meshes.fitted.boundary import Partners, Rim, partners_of, rim_of
from meshes.fitted.corners import UNMAPPED
from meshes.fitted.skeleton import without_pinches
from moduli.errors import Array

_LEAST_CELLS = 8  # for each rank; a smaller mesh is solved whole by every rank


class Domain:
    """Every rank holds the plain arrays of the mesh. It integrates its own `cells`.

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
        self._numbers: dict[int, Array] = {}

    def numbers(self, degree: int) -> Array:
        """[cell, node] numbers of the Lagrange element of that degree."""
        if degree not in self._numbers:
            self._numbers[degree] = self.mesh.number(self.points(degree))
        return self._numbers[degree]

    def points(self, degree: int) -> Array:
        return lagrange(self.mesh.corners, degree).points

    @cached_property
    def rim(self) -> Rim:
        return rim_of(self.mesh)

    @cached_property
    def partners(self) -> Partners:
        found = partners_of(self.mesh, strict=False)
        if not self.parted:
            return found
        solid = self.carries[found.rim.cell]
        both = solid[found.near] & solid[found.far]
        return Partners(
            found.rim, found.near[both], found.far[both], found.axis[both], found.opposed[both]
        )

    @cached_property
    def straight(self) -> Array:
        """Which cells are affine images of the reference one. Gauss rules are exact on those."""
        mesh = self.mesh
        local = reference.nodes(mesh.corners, mesh.degree)
        affine = reference.basis(3, 1, local) @ mesh.at(reference.CORNERS[3])
        size = np.ptp(mesh.nodes, axis=1).max(axis=1)
        rounding = 1e-13 * size + 1e-15 * np.abs(mesh.nodes).max()
        straight = np.abs(mesh.nodes - affine).max(axis=(1, 2)) <= np.minimum(
            10 * rounding, 1e-11 * size
        )
        if mesh.arcs is not None:
            straight &= (mesh.arcs < 0).all(axis=1)
        return straight if mesh.zoom is None else straight & (mesh.zoom == UNMAPPED).all(axis=1)

    def kinds(self, degree: int, extra: int = 0) -> list[tuple[Array, bool, int]]:
        """This rank's straight cells and its others, each with the degree of its Gauss rule."""
        straight = self.straight[self.cells]
        exact = max(1, 2 * degree - 2 * (self.mesh.corners == 3))
        kinds = [
            (self.cells[straight], True, exact),
            (self.cells[~straight], False, 2 * degree + 2 + extra),
        ]
        return [kind for kind in kinds if len(kind[0])]

    def batches(self, degree: int, extra: int = 0, exact: bool = False) -> Iterator[Batch]:
        """This rank's cells, for a weak form of that degree. `exact` follows the true curves."""
        for cells, _, rule in self.kinds(degree, extra):
            yield from batches(self.mesh, cells, gauss(self.mesh.corners, rule), exact)


def _bisected(centres: Array, parts: int) -> Array:
    """The part of each point, by cutting the longer side again and again."""
    part = np.zeros(len(centres), dtype=int)
    if parts > 1:
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        first, second = np.split(order, [len(order) * (parts // 2) // parts])
        part[first] = _bisected(centres[first], parts // 2)
        part[second] = parts // 2 + _bisected(centres[second], parts - parts // 2)
    return part
