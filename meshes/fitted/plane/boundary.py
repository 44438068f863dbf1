"""The sides of a mesh's cell, and which of its edges are periodic images of each other."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from meshes.fitted import reference
from meshes.fitted.mesh import Mesh
from meshes.fitted.pairing import (
    MATCH,
    MATCH_BEFORE_SNAPPING,
    face_numbers,
    leading_axes,
    periodic_facets,
    reach_of,
    translated_facets,
)
from moduli.errors import Array, InputError

SIDES = ("left", "right", "bottom", "top")


@dataclass(frozen=True)
class BoundaryFacets:
    """The edges that only one element has. `side` indexes SIDES, or is -1 on a hole."""

    element: Array
    edge: Array
    side: Array
    points: Array  # [edge, start middle end, xy], in lattice coordinates

    def nodes(self, numbers: Array, on_edges: Array, which: Array) -> Array:
        """`numbers[element, node]` along the edges `which`, as [edge, position]."""
        return numbers[self.element[which, None], on_edges[self.edge[which]]]


@dataclass(frozen=True)
class PeriodicPairs:
    """Boundary facet `far[i]` is facet `near[i]` moved by lattice vector `axis[i]`."""

    boundary: BoundaryFacets
    near: Array
    far: Array
    axis: Array
    opposed: Array  # whether the two run in opposite directions

    def links(self, numbers: Array, on_edges: Array) -> tuple[Array, Array, Array]:
        """Pairs of periodic images among `numbers[element, node]`, and the axis between them."""
        near = self.boundary.nodes(numbers, on_edges, self.near)
        far = self.boundary.nodes(numbers, on_edges, self.far)
        far = np.where(self.opposed[:, None], far[:, ::-1], far)
        return near.ravel(), far.ravel(), np.repeat(self.axis, near.shape[1])

    def edge_links(self, numbers: Array) -> tuple[Array, Array, Array]:
        """Pairs of periodic images, and the axis between them, among `numbers[element, edge]`."""
        return self.links(numbers, np.arange(numbers.shape[1])[:, None])


def boundary_facets(mesh: Mesh) -> BoundaryFacets:
    element, edge = mesh.outline()
    samples = reference.nodes(mesh.corners, 2)
    along = reference.on_edges(mesh.corners, samples)[edge]
    points = mesh.at(samples, element)[np.arange(len(element))[:, None], along]
    points = mesh.in_lattice(points)
    side = face_numbers(points)
    if mesh.overhangs:  # an edge then lies across its first step to its image
        near, far, steps = translated_facets(points, reach_of(points, MATCH_BEFORE_SNAPPING))
        side[:] = -1
        side[near], side[far] = 2 * leading_axes(steps), 2 * leading_axes(steps) + 1
    return BoundaryFacets(element, edge, side, points)


def periodic_pairs(mesh: Mesh, strict: bool = True) -> PeriodicPairs:
    """Pair the edges on opposite sides by their position.

    Not `strict`, an edge may go without: it faces a void that was taken out of the mesh.
    """
    boundary = boundary_facets(mesh)
    if mesh.overhangs:
        near, far, _ = translated_facets(boundary.points, reach_of(boundary.points))
        axes = boundary.side[near] // 2
    else:
        near, far, axes = periodic_facets(boundary.side, boundary.points, reach_of(boundary.points))
    if strict and not mesh.overhangs:
        for axis in range(mesh.periodic_axes):
            counts = [np.count_nonzero(boundary.side == 2 * axis + end) for end in (0, 1)]
            if not counts[0] == counts[1] == np.count_nonzero(axes == axis) > 0:
                raise InputError(_mismatch(mesh, boundary, axis, np.concatenate([near, far])))
    runs = boundary.points[:, 2] - boundary.points[:, 0]
    opposed = (runs[near] * runs[far]).sum(axis=1) < 0
    return PeriodicPairs(boundary, near, far, axes, opposed)


def unmatched_nodes(mesh: Mesh) -> Array:
    """The corners of elements on a side of the cell that have no partner on the opposite side."""
    if mesh.overhangs:
        return np.zeros((0, 2))
    boundary, lone = boundary_facets(mesh), []
    for side in range(4):
        here, there = (
            np.unique(boundary.points[boundary.side == s][:, ::2].reshape(-1, 2).round(12), axis=0)
            for s in (side, side ^ 1)
        )
        along = [1 - side // 2]
        lone.append(here[cKDTree(there[:, along]).query(here[:, along])[0] >= MATCH])
    return mesh.origin + np.concatenate(lone) @ mesh.lattice


def _mismatch(mesh: Mesh, boundary: BoundaryFacets, axis: int, paired: Array) -> str:
    """Name the node that is farthest from having a partner."""
    way_out = (
        'Mesh the cell with periodic constraints, or use boundary="mirror", "displacement" or '
        '"traction". '
        "A parallelogram may need its lattice vectors, and a hexagon needs edges that match."
    )
    sides = (2 * axis, 2 * axis + 1)
    for side in sides:
        if not (boundary.side == side).any():
            return f"The mesh is not periodic: it has no edge on its {SIDES[side]} side. {way_out}"
    worst = (-1.0, 0, np.zeros(2))
    for columns in ([0, 2], [0, 1, 2]):  # corner nodes first: those are the ones users see
        for side in sides:
            lone = np.setdiff1d(np.flatnonzero(boundary.side == side), paired)
            if len(lone):
                points = boundary.points[lone][:, columns].reshape(-1, 2)
                across = boundary.points[boundary.side == side ^ 1][:, columns, 1 - axis].reshape(
                    -1, 1
                )
                gaps = cKDTree(across).query(points[:, 1 - axis, None])[0]
                if gaps.max() > worst[0]:
                    worst = (float(gaps.max()), side, points[gaps.argmax()])
        if worst[0] >= MATCH:
            break
    gap, side, point = worst
    x, y = mesh.origin + point @ mesh.lattice
    return (
        f"The mesh is not periodic: the node at ({x:.8g}, {y:.8g}) on the {SIDES[side]} edge has "
        f"no partner on the {SIDES[side ^ 1]} edge; the gap to the nearest is "
        f"{gap * np.hypot(*mesh.lattice[1 - axis]):.3g}. {way_out}"
    )
