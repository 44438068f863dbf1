"""Logarithmic patches around the points where phases meet at a corner.

Near such a point the displacement goes as r^a, with a as low as 0.01, and no graded mesh gets
close enough in floating point. Plane energy does not depend on scale, so the triangles around
the point are cut into rings at harmless positions xi, which stand for the true positions

    x - corner = exp(-s) (xi - corner) / rho,

where rho falls linearly from 1 on the patch's outline to 0 at the corner, and s is linear in
rho within a ring. The innermost triangles are a copy scaled by a constant. The map is a
homeomorphism of the cell that keeps each phase in place, so fields stay admissible.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meshes.connectivity import components
from meshes.fitted import reference
from meshes.fitted.mesh import Mesh
from meshes.fitted.plane.boundary import periodic_pairs
from meshes.fitted.plane.refining import joined, shared_edges, split_edges
from meshes.lattice import cross
from moduli.errors import Array

# Per element: corner x, y; gradient of rho x, y; rho at the corner; s at rho = 0; ds / drho.
UNGRADED = np.array([0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0])
DEEPEST_SCALE = 300  # the s past which exp(-s) counts as constant, lest it underflow
_CORE = 0.4  # rho of the innermost ring
_KINK = np.radians(25)  # an interface that turns by less has a mild singularity
_STRAIGHT = np.radians(3)  # and by less than this, hardly any


@dataclass(frozen=True)
class Patches:
    """The s that patches reach, at corners of up to three sectors and of more, and their grain."""

    mild: float
    strong: float
    widest: float = 70.0  # degrees that one triangle may span
    growth: float = 1.7  # of each ring's depth over the last one's

    def finer(self) -> "Patches":
        return Patches(1.3 * self.mild + 1, 1.3 * self.strong, self.widest / 1.8, self.growth**0.9)

    def levels(self, depth: float) -> Array:
        """s on each ring. Deep patches serve high contrasts, and need finer first rings."""
        levels, step = [0.0], 0.5 if depth > 20 else 1.0
        while levels[-1] < depth:
            levels.append(levels[-1] + step)
            step *= self.growth
        return np.array(levels)


def log_map(x: Any, y: Any, grading: Any) -> tuple[list[list[Any]], Any, Any]:
    """M, s and rho such that dx/dxi = exp(-s) / rho * M. Takes arrays and UFL alike."""
    dx, dy = x - grading[0], y - grading[1]
    rho = grading[4] + grading[2] * dx + grading[3] * dy
    pull = grading[6] + 1 / rho
    matrix = [
        [1 - pull * dx * grading[2], -pull * dx * grading[3]],
        [-pull * dy * grading[2], 1 - pull * dy * grading[3]],
    ]
    return matrix, grading[5] + grading[6] * rho, rho


@dataclass(frozen=True)
class _Stars:
    """For each [element, corner]: its point (periodic images as one) and its angle.
    For each point: how many sectors of phases meet there, 0 if it is no corner."""

    point: Array
    angle: Array
    sectors: Array


def _stars(mesh: Mesh, periodic: bool) -> _Stars:
    point = mesh.vertices
    if periodic:
        near, far, _ = periodic_pairs(mesh, strict=False).links(point, reference.EDGES[3])
        point = components(point.max() + 1, near, far)[point]
    count = point.max() + 1
    position = mesh.at(reference.CORNERS[3])
    ahead, behind = (np.roll(position, step, axis=1) - position for step in (-1, 1))
    angle = np.arctan2(cross(ahead, behind), (ahead * behind).sum(axis=-1))

    edges = shared_edges(mesh, periodic)
    phase = np.broadcast_to(mesh.phase[:, None], edges.shape)
    # As many sectors meet at a point as interfaces end there. Each is seen from its higher phase.
    phase_across = np.bincount(edges.ravel(), phase.ravel())[edges] - phase  # [element, edge]
    has_neighbour = np.bincount(edges.ravel())[edges] == 2
    interface_ends = point[:, reference.EDGES[3]][has_neighbour & (phase > phase_across)]
    sectors = np.bincount(interface_ends.ravel(), minlength=count)

    # Where two sectors meet, the first phase's angle tells a kink from a smooth interface.
    first = np.full(count, phase.max())
    np.minimum.at(first, point, phase)
    opening = np.bincount(point.ravel(), (angle * (phase == first[point])).ravel())
    turn = np.select([sectors > 2, sectors == 2], [np.pi, np.abs(opening - np.pi)], 0.0)
    # A few mild kinks would hold most of the error. Many stand for a curve, and cost too much.
    few = (turn > _STRAIGHT).sum() <= 1.5 * (turn > _KINK).sum()
    corner = turn > (_STRAIGHT if few else _KINK)
    surrounded = np.bincount(point.ravel(), angle.ravel()) > 2 * np.pi - 1e-6
    corner &= surrounded

    # The map keeps straight rays only, so a star with a curved element is left to refinement.
    straight = reference.basis(3, 1, reference.nodes(3, mesh.degree)) @ position
    bent = np.abs(mesh.nodes - straight).max(axis=(1, 2)) > 1e-9 * np.abs(ahead).max(axis=(1, 2))
    corner[point[bent]] = False
    return _Stars(point, angle, sectors * corner)


def corner_sectors(mesh: Mesh, periodic: bool) -> Array:
    """The number of sectors of phases at each corner of a triangle mesh."""
    sectors = _stars(mesh, periodic).sectors
    return sectors[sectors > 0]


def ring_depths(mesh: Mesh) -> Array:
    """s at the centre of each triangle: 0 outside the patches."""
    if mesh.grading is None:
        return np.zeros(len(mesh.nodes))
    x, y = mesh.at(np.full((1, 2), 1 / 3))[:, 0].T
    return log_map(x, y, mesh.grading.T)[1]


def with_patches(mesh: Mesh, periodic: bool, patches: Patches) -> tuple[Mesh, Mesh, Array]:
    """The mesh subdivided to make room, the same with its patches, and each element's parent."""
    for attempt in range(12, -1, -1):
        stars = _stars(mesh, periodic)
        at_corner = stars.sectors[stars.point] > 0
        # Patches may not overlap, and each of their triangles should span a modest angle.
        split = at_corner[:, reference.EDGES[3]].all(axis=2)
        if not split.any() and attempt:
            split = at_corner & (stars.angle > np.radians(patches.widest))
        if not split.any():
            break
        edges = shared_edges(mesh, periodic)
        mesh = split_edges(mesh, np.isin(edges, edges[split]))
    if split.any() or not at_corner.any():
        return mesh, mesh, np.arange(len(mesh.nodes))

    mapped = replace(mesh.raised_to(2), zoom=np.tile(UNGRADED, (len(mesh.nodes), 1)))
    parents = [np.flatnonzero(~at_corner.any(axis=1))]
    pieces = [mapped.take(parents[0])]
    elements, local = np.nonzero(at_corner)
    reach = np.where(stars.sectors[stars.point[elements, local]] > 3, patches.strong, patches.mild)
    stride = max(len(patches.levels(depth)) for depth in np.unique(reach))
    for depth in np.unique(reach):
        chosen = reach == depth
        rings = _rings(mapped, elements[chosen], local[chosen], patches.levels(depth), stride)
        pieces += rings
        parents += [elements[chosen]] * len(rings)
    return mesh, joined(pieces), np.concatenate(parents)


def _rings(mesh: Mesh, elements: Array, local: Array, levels: Array, stride: int) -> list[Mesh]:
    """The triangles that replace `elements`, whose corner `local` is the singular point."""
    rows = np.arange(len(elements))[:, None]
    order = (local[:, None] + np.arange(3)) % 3  # [element, corner], the singular one first
    position = mesh.at(reference.CORNERS[3], elements)[rows, order]  # [element, corner, xy]
    vertices = mesh.vertices[elements][rows, order]
    # Edge i lies opposite corner i, so the ray to the second corner is the third edge.
    rays = mesh.edges[elements][rows, order[:, [2, 1]]]  # [element, ray]
    centre = position[:, 0]
    spokes = position[:, 1:] - position[:, :1]
    gradient = np.linalg.inv(spokes).sum(axis=2)  # of rho, which is 1 at the end of both spokes
    rho = np.linspace(1, _CORE, len(levels))
    spread = reference.basis(3, 1, reference.nodes(3, mesh.degree))
    parent = mesh.take(elements)

    def vertex(ring: int, ray: int) -> Array:
        """Where a ring crosses a ray, numbered by the ray's edge so that neighbours agree."""
        inner = mesh.vertices.max() + rays[:, ray] * stride + ring
        return inner if ring else vertices[:, 1 + ray]

    def piece(weights: Array, corners: list[Array], slope: Array, *rest: float) -> Mesh:
        """One triangle in each element, with nodes at `weights[node, spoke]` along the spokes."""
        grading = np.hstack([centre, slope, np.tile(rest, (len(elements), 1))])
        nodes = centre[:, None] + weights @ spokes
        return replace(parent, nodes=nodes, vertices=np.column_stack(corners), zoom=grading)

    pieces = []
    for ring in range(len(levels) - 1):
        rate = (levels[ring + 1] - levels[ring]) / (rho[ring + 1] - rho[ring])
        # The two triangles of a ring, with corners as (rings further in, ray).
        for half in ([(0, 0), (0, 1), (1, 1)], [(0, 0), (1, 1), (1, 0)]):
            # Quadratic geometry makes the fields polynomials in s and the angle t.
            radius, t = (spread @ np.array([(rho[ring + step], ray) for step, ray in half])).T
            corners = [vertex(ring + step, ray) for step, ray in half]
            weights = radius[:, None] * np.column_stack([1 - t, t])
            pieces.append(
                piece(weights, corners, gradient, 0, levels[ring] - rate * rho[ring], rate)
            )
    last = len(levels) - 1
    corners = [vertices[:, 0], vertex(last, 0), vertex(last, 1)]
    return [*pieces, piece(_CORE * spread[:, 1:], corners, 0 * gradient, _CORE, levels[last], 0)]
