"""Where opposite faces overlap whose facets do not match. `nitsche` ties them there.

Facets are cut along each other's edges, so that a Gauss rule on the pieces is exact for straight
tetrahedra. A curved facet is first tiled with straight triangles. Every rank holds the facets of
all.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from fem.assembled.mesh.elements import facet_nodes, gauss, lagrange
from fem.assembled.mesh.periodicity import Faces
from fem.runtime.parallel import joined
from meshes.lattice import cross
from meshes.locating import located
from moduli.errors import Array

_SLIVER = 1e-13  # of a facet's area: smaller pieces are round-off
_STRAIGHT = 1e-4  # of a facet's size: a smaller bend changes the energy by round-off
_NEWTON_STEPS = 6
_CUTS = 4  # of each edge of a curved facet. The energy's error falls as their eighth power.


@dataclass(frozen=True)
class Overlaps:
    """A Gauss rule on the triangular pieces that pairs of facets share."""

    facets: Array  # [piece, the first of its pair or the second]
    points: Array  # [piece, point, 2], the lattice coordinates within the face
    weights: Array  # [piece, point], shares of the face


class WeakTies:
    """The solid facets of `faces` that have no image, but face other such facets.

    Attributes:
        facets: [pair, near or far], for each facet and the one that its centre faces.
    """

    def __init__(self, faces: Faces, solid: Array) -> None:
        self.faces, elements = faces, faces.mesh.elements
        self._shape, self._degree = elements.shape, elements.degree
        self._local = joined(faces.mesh.comm, faces.facet)
        self._corners = self._within_faces(faces.node_places(1))
        self._lone = solid.copy()
        self._lone[faces.near] = self._lone[faces.far] = False
        self.facets = np.concatenate([self._facing_centres(face) for face in range(6)])
        self._lone &= np.isin(np.arange(len(solid)), self.facets)
        on_facet = facet_nodes(self._shape, self._degree)[faces.facet]
        nodes = faces.mesh.in_lattice(elements.nodes[faces.element[:, None], on_facet])
        self._nodes = self._within_faces(joined(faces.mesh.comm, nodes))

    def _within_faces(self, places: Array) -> Array:
        """Lattice coordinates [facet, node, 3] without the one across the facet's face."""
        kept = np.array([(1, 2), (0, 2), (0, 1)])[self.faces.face // 2]
        return np.take_along_axis(places, kept[:, None], axis=2)

    def _lone_on(self, face: int) -> Array:
        return np.flatnonzero(self._lone & (self.faces.face == face))

    def _facing_centres(self, face: int) -> Array:
        own, others = self._lone_on(face), self._lone_on(face ^ 1)
        centres = self._corners[own].mean(axis=1)
        halves = np.array([(0, 1, 2), (1, 2, 3)][: self._corners.shape[1] - 2])
        triangle = located(self._corners[others][:, halves].reshape(-1, 3, 2), centres)[0]
        found = triangle >= 0
        pairs = np.column_stack([own[found], others[triangle[found] // len(halves)]])
        return pairs[:, ::-1] if face % 2 else pairs

    @cached_property
    def tiles(self) -> tuple[Array, Array]:
        """Straight triangles [tile, corner, 2] that cover the tied facets, and each one's facet."""
        flat = self._within_faces(self.faces.node_places(self._degree))
        bend = np.abs(self._nodes - flat).max(axis=(1, 2))
        is_curved = bend > _STRAIGHT * np.ptp(flat, axis=1).max(axis=1)
        triangles, owners = [], []
        for cuts, chosen in ((1, ~is_curved), (_CUTS, is_curved)):
            if len(facets := np.flatnonzero(self._lone & chosen)):
                pattern = _tiling(cuts, self._shape == "tetrahedron")
                start, sides = self._frames(facets)
                basis = self.on_facets(facets, start + pattern.reshape(-1, 2) @ sides, self._degree)
                triangles.append((basis[0] @ self._nodes[facets]).reshape(-1, 3, 2))
                owners.append(facets.repeat(len(pattern)))
        return np.concatenate(triangles), np.concatenate(owners)

    def neighbours(self) -> Array:
        """[pair, near or far]: the tiles that are close enough to overlap. Collective."""
        triangles, facets = self.tiles
        centres = triangles.mean(axis=1)
        radii = np.linalg.norm(triangles - centres[:, None], axis=2).max(axis=1)
        pairs = []
        for face in np.unique(self.faces.face[facets]):
            own, others = (np.flatnonzero(self.faces.face[facets] == f) for f in (face, face ^ 1))
            # The larger tile of a pair finds the smaller one.
            close = cKDTree(centres[others]).query_ball_point(centres[own], 2 * radii[own])
            counts = [len(some) for some in close]
            found = np.column_stack([own.repeat(counts), others[np.hstack(close).astype(int)]])
            pairs.append(found[:, ::-1] if face % 2 else found)
        return np.unique(np.concatenate(pairs), axis=0)

    def overlaps(self, pairs: Array, degree: int) -> Overlaps:
        """A Gauss rule for two fields of that degree, where the tiles `pairs[pair, 2]` overlap."""
        triangles, facets = self.tiles
        pieces, pair = _shared(triangles[pairs[:, 0]], triangles[pairs[:, 1]])
        if self._shape != "tetrahedron":
            degree *= 2  # a brick's field has it along each of two directions
        points, weights = gauss("triangle", 2 * degree)
        places = pieces[:, :1] + points @ (pieces[:, 1:] - pieces[:, :1])
        return Overlaps(facets[pairs[pair]], places, np.outer(abs(_twice_areas(pieces)), weights))

    def _frames(self, facets: Array) -> tuple[Array, Array]:
        """In the reference element: each facet's first corner, and the two sides that leave it."""
        corners = facet_nodes(self._shape, 1)[self._local[facets]]
        ends = lagrange(self._shape, 1).points[corners]
        return ends[:, :1], ends[:, 1:3] - ends[:, :1]

    def in_elements(self, facets: Array, points: Array) -> Array:
        """Where `points[piece, point, 2]` of `facets[piece]` lie in the reference element."""
        start, sides = self._frames(facets)
        along = np.full(points.shape, 1 / 3)
        # Newton's method, whose first step is exact on a triangle with straight edges.
        is_straight = self._shape == "tetrahedron" and self._degree == 1
        for _ in range(1 if is_straight else _NEWTON_STEPS):
            basis = self.on_facets(facets, start + along @ sides, self._degree, 1)
            place, *slopes = basis @ self._nodes[facets]
            jacobian = np.einsum("psr,rpqx->pqxs", sides, slopes)
            along += np.linalg.solve(jacobian, (points - place)[..., None])[..., 0]
            along = along.clip(-0.1, 1.1)  # a curved facet's map may fold far outside it
        return start + along @ sides

    def on_facets(self, facets: Array, points: Array, degree: int, derivatives: int = 0) -> Array:
        """The basis of each facet's nodes at the reference `points[piece, point, 3]`, as
        [value and then each derivative, piece, point, node]."""
        basis = basis_at(self._shape, degree, points, derivatives)
        nodes = facet_nodes(self._shape, degree)[self._local[facets]]
        return np.take_along_axis(basis, nodes[None, :, None], axis=3)


def basis_at(shape: str, degree: int, points: Array, derivatives: int) -> Array:
    """As `elements.tabulated`, for points [piece, point, 3] that will not come again."""
    flat = np.ascontiguousarray(points.reshape(-1, 3))
    table = lagrange(shape, degree).tabulate(derivatives, flat)
    return table.reshape(len(table), *points.shape[:2], -1)


def _tiling(cuts: int, of_triangle: bool) -> Array:
    """The unit square or triangle in triangles [tile, corner, 2], with so many along an edge."""
    halves = np.array([[(0, 0), (1, 0), (0, 1)], [(1, 0), (0, 1), (1, 1)]])
    squares = np.array(list(np.ndindex(cuts, cuts)))
    tiles = (squares[:, None, None] + halves).reshape(-1, 3, 2)
    if of_triangle:
        tiles = tiles[tiles.sum(axis=2).max(axis=1) <= cuts]
    return tiles / cuts


def _twice_areas(triangles: Array) -> Array:
    return cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])


def _shared(triangles: Array, others: Array) -> tuple[Array, Array]:
    """Triangles that tile what each of `triangles` shares with its other, and whose each is."""
    least = _SLIVER * np.abs(_twice_areas(triangles))
    turn = np.sign(_twice_areas(others))
    pieces, source = triangles, np.arange(len(triangles))
    for corner in range(3):
        start = others[source, corner - 1, None]
        end = others[source, corner, None]
        pieces, cut = _above_zero(pieces, turn[source, None] * cross(end - start, pieces - start))
        kept = np.abs(_twice_areas(pieces)) > least[source[cut]]
        pieces, source = pieces[kept], source[cut[kept]]
    return pieces, source


def _above_zero(triangles: Array, heights: Array) -> tuple[Array, Array]:
    """The parts of triangles where a linear function with `heights[triangle, corner]` is
    positive, as triangles, and whose each is."""
    falling = np.argsort(-heights, axis=1)
    heights = np.take_along_axis(heights, falling, axis=1)
    corners = np.take_along_axis(triangles, falling[..., None], axis=1)
    one, two, three = (np.flatnonzero((heights > 0).sum(axis=1) == count) for count in (1, 2, 3))

    def crossing(which: Array, high: int, low: int) -> Array:
        share = heights[which, high] / (heights[which, high] - heights[which, low])
        return corners[which, high] + share[:, None] * (corners[which, low] - corners[which, high])

    parts = [
        np.stack([corners[one, 0], crossing(one, 0, 1), crossing(one, 0, 2)], axis=1),
        np.stack([corners[two, 0], corners[two, 1], crossing(two, 1, 2)], axis=1),
        np.stack([corners[two, 0], crossing(two, 1, 2), crossing(two, 0, 2)], axis=1),
        corners[three],
    ]
    return np.concatenate(parts), np.concatenate([one, two, two, three])
