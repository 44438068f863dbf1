"""Mesh convex grains in a thin binder: long, flat elements that are graded across the edges.

Each grain has a tile, which reaches to the middle of the binder, and the tiles fill space. Between
a grain and its tile, each face has a convex slab in some layers. Rings of points follow a slab's
rim. The lower hull of its points, lifted by their ring, is a regular triangulation. That depends
on a facet's own points alone, so neighbouring slabs agree. A grain is a fan to its centre.
"""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError, cKDTree

from meshes.fitted.checks import folded, overlap, right_handed
from meshes.fitted.topology import FACETS
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.fitted.welding import welded
from moduli.errors import Array

_SAME = 1e-10  # of the cell's size: points this near are one, and lie on a plane
# Ties are broken toward short diagonals, in a metric with no symmetry. A translation changes this
# quadratic form by a linear function, which no regular triangulation sees.
_TIE_BREAKER = 1e-3 * np.array([[1.0, 0.11, 0.07], [0.11, 1.13, 0.05], [0.07, 0.05, 0.93]])


@dataclass(frozen=True)
class Tile:
    """A convex grain, with its half of the binder."""

    planes: Array  # [face, (outward unit normal, offset)] of the tile
    margins: Array  # [face], from there to the grain
    label: Hashable

    @property
    def levels(self) -> Array:
        """For each face, the linear function that is 0 on the tile and 1 on the grain."""
        return -self.planes / self.margins[:, None]


@dataclass(frozen=True)
class Grading:
    """Where the elements end."""

    rings: tuple[float, ...]  # from a face's rim, in thicknesses of the binder
    layers: tuple[float, ...] = (0, 1)  # as `Tile.levels`, so those past 1 lie in the grain
    centre: bool = True


def layered_mesh(
    tiles: Sequence[Tile],
    lattice: Array,
    labels: tuple[Hashable, ...],
    binder: Hashable,
    grading: Grading,
) -> VolumeMesh | None:
    """A periodic mesh of whole tiles, or None if those do not meet face to face."""
    size = float(np.linalg.det(lattice) ** (1 / 3))
    thickness = 2 * max(tile.margins.max() for tile in tiles) / size
    corners, phase = [], []
    try:
        for tile in tiles:
            unit = Tile(tile.planes / [1, 1, 1, size], tile.margins / size, tile.label)
            for tetrahedra, in_grain in _tile_parts(unit, grading, thickness):
                corners.append(tetrahedra)
                phase += [labels.index(tile.label if in_grain else binder)] * len(tetrahedra)
    except QhullError:
        return None
    points = np.concatenate(corners).reshape(-1, 3)
    vertices = welded(points, 10 * _SAME)
    nodes = size * points[np.unique(vertices, return_index=True)[1]][vertices].reshape(-1, 4, 3)
    places = points @ np.linalg.inv(lattice / size)
    origin = ((places.min(axis=0) + places.max(axis=0)) / 2 - 0.5) @ lattice
    mesh = VolumeMesh(nodes, vertices.reshape(-1, 4), np.array(phase), labels, lattice, origin)
    mesh = right_handed(mesh)
    is_whole = abs(mesh.cell_areas.sum() / mesh.area - 1) < 1e-9
    is_closed = mesh.image_facets[0].size == len(mesh.outline()[0])
    is_sound = not folded(mesh, mesh.regularity()).any() and overlap(mesh) is None
    return mesh if is_whole and is_closed and is_sound else None


def _tile_parts(tile: Tile, grading: Grading, thickness: float) -> Iterator[tuple[Array, bool]]:
    """Tetrahedra [element, corner, xyz] that fill a tile, and whether they are of its grain."""
    levels = tile.levels
    # The deepest point: the greatest level that no face's is under.
    bounds = np.column_stack([-levels[:, :3], np.ones(len(levels))]), levels[:, 3]
    *centre, depth = linprog([0, 0, 0, -1], *bounds, bounds=(None, None)).x
    layers = [level for level in grading.layers if level <= 1 or level < 0.6 * depth]
    rings = thickness * np.array(grading.rings)
    for low, high in itertools.pairwise(layers):
        if low >= depth:  # the grain has vanished
            return
        inner_triangles = []
        corners = _slab_corners(levels, low, high, np.append(centre, (low + min(high, depth)) / 2))
        for face in range(len(levels)):
            if (tetrahedra := _slab(tile, face, corners, (low, high), rings, grading.centre)) is not None:
                yield tetrahedra, low >= 1
                facets = tetrahedra[:, FACETS[4]].reshape(-1, 3, 3)
                gaps = (_at(levels[face], facets) - high) * tile.margins[face]
                inner_triangles.append(facets[np.abs(gaps).max(axis=1) < _SAME])
    if len(triangles := np.concatenate(inner_triangles)):
        yield np.insert(triangles, 3, centre, axis=1), True


def _at(functions: Array, points: Array) -> Array:
    """Linear functions [..., (slope, constant)] at points."""
    return points @ functions[..., :-1].T + functions[..., -1]


def _slab_corners(levels: Array, low: float, high: float, inside: Array) -> Array:
    """The corners (x, y, z, level) of all slabs: where the least level lies in that range."""
    sides = np.column_stack([-levels[:, :3], np.ones(len(levels)), -levels[:, 3]])
    halves = np.vstack([sides, [0, 0, 0, -1, low], [0, 0, 0, 1, -high]])
    scale = np.append(np.ones(3), [np.abs(levels[:, :3]).max(), 1])  # so that levels are lengths
    found = HalfspaceIntersection(halves * scale, inside / scale[:4]).intersections
    return found[np.unique(welded(found, _SAME), return_index=True)[1]] * scale[:4]


def _slab(
    tile: Tile, face: int, corners: Array, span: tuple[float, float], rings: Array, centre: bool
) -> Array | None:
    """The tetrahedra between two levels of a face, where no other face's level is lower."""
    levels, margin, normal = tile.levels, tile.margins[face], tile.planes[face, :3]
    own = corners[np.abs(_at(levels[face], corners[:, :3]) - corners[:, 3]) * margin < _SAME]
    if len(own) < 4 or np.linalg.matrix_rank(own[:, :3] - own[0, :3], 100 * _SAME) < 3:
        return None
    in_plane = np.linalg.svd(normal[None])[2][1:]
    points, lifts = [own[:, :3]], [np.ones(len(own))]
    for level in span:
        rim = own[np.abs(own[:, 3] - level) * margin < _SAME, :3]
        if len(rim) < 3 or np.linalg.matrix_rank(rim - rim[0], 100 * _SAME) < 2:
            continue
        for number, ring in enumerate(_rings((rim - rim[0]) @ in_plane.T, rings, centre), 1):
            points.append(rim[0] + ring @ in_plane)
            lifts.append(np.full(len(ring), 0.4**number))
    points, lifts = np.concatenate(points), np.concatenate(lifts)
    relative = points - points.mean(axis=0)
    lifts += np.einsum("px,xy,py->p", relative, _TIE_BREAKER, relative)
    stretched = np.column_stack([relative @ in_plane.T, relative @ normal / margin, lifts])
    hull = ConvexHull(np.vstack([stretched, [0, 0, 0, 10]]))
    lower = hull.simplices[(hull.equations[:, 3] < 0) & (hull.simplices < len(points)).all(axis=1)]
    # The hull's upright facets lie in the slab's own faces.
    walls = np.delete(levels - levels[face], face, axis=0)
    walls = np.vstack([walls, *(levels[face] - [0, 0, 0, level] for level in span)])
    is_on = np.abs(_at(walls, points)) < _SAME * np.linalg.norm(walls[:, :3], axis=1)
    return points[lower[~is_on[lower].all(axis=1).any(axis=1)]]


def _rings(rim: Array, distances: Array, centre: bool) -> Iterator[Array]:
    """The corners of a convex polygon drawn in by each distance, while there is room for that."""
    lines = ConvexHull(rim).equations
    pairs = np.array(list(itertools.combinations(range(len(lines)), 2)))
    pairs = pairs[np.abs(np.linalg.det(lines[pairs, :2])) > 1e-8]

    def drawn_in(distance: float) -> Array:
        crossings = -np.linalg.solve(lines[pairs, :2], lines[pairs, 2:] + distance)[..., 0]
        inside = crossings[(_at(lines, crossings) + distance).max(axis=1) < _SAME / 10]
        return inside[np.unique(welded(inside, _SAME), return_index=True)[1]] if len(inside) else inside

    last=None
    for distance in distances:
        if not len(drawn_in(1.4 * distance)):
            if last is None and len(drawn_in(0.5*distance)): yield rim.mean(axis=0,keepdims=True)
            break
        last = drawn_in(distance)
        yield last
    if centre and last is not None and len(drawn_in(2.5*distance)): yield last.mean(axis=0,keepdims=True)
