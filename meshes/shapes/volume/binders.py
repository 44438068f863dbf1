"""Mesh convex grains in a thin binder: long, flat elements that are graded across the edges.

Between a grain and its tile, each face has a convex slab. Rings of points follow a slab's rim. The
lower hull of its points, lifted by their ring, is a regular triangulation. On each of the slab's
faces that depends on the points there alone, so neighbours agree. A grain is a fan to its centre.
"""

import itertools
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

from meshes.fitted.checks import folded, overlap, right_handed
from meshes.fitted.topology import FACETS
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.fitted.welding import welded
from meshes.lattice import cross
from meshes.shapes.volume.tiles import Tile
from moduli.errors import Array

_SAME = 1e-10  # of the cell's size: points this near are one, and lie on a plane
_ROOM = 1.4  # a ring is left out unless a face has room for one so many times as far in
_LONG = 3.0  # and a station, unless its edge is so many times as long
# Ties are broken toward short diagonals, in a metric with no symmetry. A translation changes this
# quadratic form by a linear function, which no regular triangulation sees.
_TIE_BREAKER = 1e-3 * np.array([[1.0, 0.11, 0.07], [0.11, 1.13, 0.05], [0.07, 0.05, 0.93]])
# By the accuracy that each serves: rings and stations, in thicknesses of the binder. Pressure in a
# rubber binder builds up over about two of those.
_GRADINGS = {2.5e-3: ((1.5,), ()), 5e-4: ((2.0,), (3.0,)), 0.0: ((0.4, 2.5), (3.0,))}


@dataclass(frozen=True)
class _Grading:
    """Where the elements end."""

    rings: Array  # from the rim of a grain's face
    stations: Array  # along a tile's edge, from each of its ends
    overhang: float  # from a tile's edge to the foot of the grain's, as most have it


def layered_mesh(
    tiles: Sequence[Tile],
    lattice: Array,
    labels: tuple[Hashable, ...],
    binder: Hashable,
    accuracy: float,
) -> VolumeMesh | None:
    """A periodic mesh of whole tiles, or None if those do not meet face to face."""
    size = float(np.linalg.det(lattice) ** (1 / 3))
    tiles = [tile.over(size) for tile in tiles]
    thickness = 2 * max(tile.margins.max() for tile in tiles)
    rings, stations = next(own for least, own in _GRADINGS.items() if accuracy >= least)
    overhang = float(np.median(np.concatenate([tile.overhangs() for tile in tiles])))
    # By chance, a point can lie too near a plane to tell its side. Another try moves the points.
    for stretch in (1.0, 1.07, 0.9):
        along = thickness * stretch
        grading = _Grading(along * np.array(rings), along * np.array(stations), stretch * overhang)
        with suppress(QhullError):
            mesh = _joined(tiles, grading, lattice / size, labels, binder)
            if _is_sound(mesh):
                origin = np.zeros(3) if mesh.overhangs else size * mesh.origin
                return replace(mesh, nodes=size * mesh.nodes, lattice=lattice, origin=origin)
    return None


def _joined(
    tiles: Sequence[Tile],
    grading: _Grading,
    lattice: Array,
    labels: tuple[Hashable, ...],
    binder: Hashable,
) -> VolumeMesh:
    corners, phase = [], []
    for tile in tiles:
        for own, label in zip(_tile_parts(tile, grading), (binder, tile.label), strict=True):
            corners.append(own)
            phase += [labels.index(label)] * len(own)
    points = np.concatenate(corners).reshape(-1, 3)
    vertices = welded(points, 10 * _SAME)
    nodes = points[np.unique(vertices, return_index=True)[1]][vertices].reshape(-1, 4, 3)
    places = points @ np.linalg.inv(lattice)
    origin = ((places.min(axis=0) + places.max(axis=0)) / 2 - 0.5) @ lattice
    mesh = VolumeMesh(nodes, vertices.reshape(-1, 4), np.array(phase), labels, lattice, origin)
    return right_handed(mesh)


def _is_sound(mesh: VolumeMesh) -> bool:
    """Whether its elements fill the cell once, and every facet has a neighbour or an image."""
    is_whole = abs(mesh.cell_areas.sum() / mesh.area - 1) < 1e-9
    has_flaws = folded(mesh, mesh.regularity()).any() or overlap(mesh) is not None
    return is_whole and mesh.is_closed and not has_flaws


def _tile_parts(tile: Tile, grading: _Grading) -> tuple[Array, Array]:
    """The tetrahedra [element, corner, xyz] of a tile's binder, and those of its grain."""
    centre, depth = tile.deepest()
    corners = _slab_corners(tile.levels, np.append(centre, min(depth, 1) / 2))
    binder, surface = [], []
    for face, (function, margin) in enumerate(zip(tile.levels, tile.margins, strict=True)):
        own = corners[np.abs(_at(function, corners[:, :3]) - corners[:, 3]) * margin < _SAME]
        if _dimension(own[:, :3]) == 3:
            binder.append(_slab(tile, face, *_lifted_points(tile, face, own, grading)))
            facets = binder[-1][:, FACETS[4]].reshape(-1, 3, 3)
            surface.append(facets[np.abs(_at(function, facets) - 1).max(axis=1) * margin < _SAME])
    return np.concatenate(binder), np.insert(np.concatenate(surface), 3, centre, axis=1)


def _lifted_points(tile: Tile, face: int, corners: Array, grading: _Grading) -> tuple[Array, Array]:
    """The points of a slab with the `corners[corner, (x, y, z, level)]`, and their lifts."""
    in_plane = np.linalg.svd(tile.planes[face, None, :3])[2][1:]
    points, lifts = [corners[:, :3]], [_lift(0, corners[:, 3])]
    rims = [corners[np.abs(corners[:, 3] - at) * tile.margins[face] < _SAME, :3] for at in (0, 1)]
    for level, rim in enumerate(rims):
        if _dimension(rim) < 2:  # the grain has lost this face
            break
        flat, sides = (rim - rim[0]) @ in_plane.T, _sides((rims[0] - rim[0]) @ in_plane.T)
        on_tile = rim[0] + sides @ in_plane + level * tile.margins[face] * tile.planes[face, :3]
        shared = sides[_are_kept(tile, on_tile, rim)] if level else sides
        found = {0: _stations(flat, shared, grading.stations)}
        # On the tile, ring 1 lies under the grain's rim, and the others under the grain's own.
        distances = dict(enumerate(grading.rings, 2))
        if level == 0:
            distances = {ring: grading.overhang + own for ring, own in ({1: 0} | distances).items()}
        lines = ConvexHull(flat).equations
        for ring, distance in distances.items():
            if len(_drawn_in(lines, _ROOM * distance)):
                own = _drawn_in(lines, distance)
                found[ring] = np.vstack([own, _stations(own, sides, grading.stations)])
        for ring, own in found.items():
            points.append(rim[0] + own @ in_plane)
            lifts.append(_lift(ring, np.full(len(own), level)))
    return np.concatenate(points), np.concatenate(lifts)


def _are_kept(tile: Tile, edges: Array, rim: Array) -> Array:
    """Which of a tile's `edges[edge, end, xyz]` lie between faces that meet on a grain's `rim` too.

    Where the grain has lost a narrow face, its neighbours would each place other stations.
    """
    meet = (np.abs(_at(tile.levels, edges)) * tile.margins < 10 * _SAME).all(axis=1)
    on_rim = np.abs(_at(tile.levels, rim) - 1) * tile.margins < 10 * _SAME
    return (meet & (on_rim.sum(axis=0) >= 2)).sum(axis=1) >= 2


def _lift(ring: int, levels: Array) -> Array:
    """A convex function of the distance from the rim, which is ring 0.

    It is a little lower on the grain, so that diagonals start from the grain's singular edges.
    """
    return 3 - 2.05 * levels if ring == 0 else 0.4 ** (ring - 1) * (1 - 0.05 * levels)


def _at(functions: Array, points: Array) -> Array:
    """Linear functions [..., (slope, constant)] at points."""
    return points @ functions[..., :-1].T + functions[..., -1]


def _dimension(points: Array) -> int:
    return int(np.linalg.matrix_rank(points - points[0], 100 * _SAME)) if len(points) else -1


def _distinct(points: Array) -> Array:
    return points[np.unique(welded(points, _SAME), return_index=True)[1]] if len(points) else points


def _slab_corners(levels: Array, inside: Array) -> Array:
    """The corners (x, y, z, level) of all slabs: where the least level is from 0 to 1."""
    sides = np.column_stack([-levels[:, :3], np.ones(len(levels)), -levels[:, 3]])
    halves = np.vstack([sides, [0, 0, 0, -1, 0], [0, 0, 0, 1, -1]])
    scale = np.append(np.ones(3), [np.abs(levels[:, :3]).max(), 1])  # so that levels are lengths
    found = HalfspaceIntersection(halves * scale, inside / scale[:4]).intersections
    return _distinct(found) * scale[:4]


def _sides(corners: Array) -> Array:
    """Those of a convex polygon, counterclockwise, as [side, end, xy]."""
    around = corners[ConvexHull(corners).vertices]
    return np.stack([around, np.roll(around, -1, axis=0)], axis=1)


def _drawn_in(lines: Array, distance: float) -> Array:
    """The corners of a convex polygon whose sides [(outward normal, offset)] all move in."""
    pairs = np.array(list(itertools.combinations(range(len(lines)), 2)))
    pairs = pairs[np.abs(np.linalg.det(lines[pairs, :2])) > 1e-8]
    crossings = -np.linalg.solve(lines[pairs, :2], lines[pairs, 2:] + distance)[..., 0]
    return _distinct(crossings[(_at(lines, crossings) + distance).max(axis=1) < _SAME / 10])


def _stations(corners: Array, sides: Array, distances: Array) -> Array:
    """Points on a polygon, abreast of those distances from the ends of the parallel `sides`."""
    found = [np.zeros((0, 2))]
    lengths = np.linalg.norm(sides[:, 1] - sides[:, 0], axis=1)
    for start, end in _sides(corners):
        length = np.linalg.norm(end - start)
        along = (end - start) / length
        gaps = np.abs((sides[:, 1] - sides[:, 0]) / lengths[:, None] - along).max(axis=1)
        if len(gaps) and gaps[side := gaps.argmin()] < 1e-7:
            own = distances[_LONG * distances < lengths[side]]
            places = np.append(own, lengths[side] - own) + (sides[side, 0] - start) @ along
            is_clear = np.minimum(places, length - places) > 0.2 * np.tile(own, 2)
            found.append(start + places[is_clear, None] * along)
    return np.concatenate(found)


def _slab(tile: Tile, face: int, points: Array, lifts: Array) -> Array:
    """The regular triangulation of the points of a face's slab, as [element, corner, xyz]."""
    relative = points - points.mean(axis=0)
    lifts = lifts + np.einsum("px,xy,py->p", relative, _TIE_BREAKER, relative)
    # It starts from the largest triangle on the tile's face.
    in_plane = np.linalg.svd(tile.planes[face, None, :3])[2][1:]
    base = np.flatnonzero(np.abs(_at(tile.planes[face], points)) < _SAME)
    flat = relative[base] @ in_plane.T
    hull = ConvexHull(np.vstack([np.column_stack([flat, lifts[base]]), [*flat.mean(axis=0), 10]]))
    lower = hull.simplices[(hull.simplices < len(base)).all(axis=1)]
    turns = cross(flat[lower[:, 1]] - flat[lower[:, 0]], flat[lower[:, 2]] - flat[lower[:, 0]])
    first = base[lower[np.abs(turns).argmax()]]
    return points[_wrapped(relative, lifts, np.array([first, first[::-1]]))]


def _wrapped(points: Array, lifts: Array, front: Array) -> Array:
    """The lower hull's tetrahedra [element, corner], by gift wrapping from some of its triangles.

    Qhull would merge them with the upright facets that so many points in one plane make.
    """
    found: dict[frozenset[int], Array] = {}
    while len(front):
        origins, sides = points[front[:, :1]], points[front[:, 1:]] - points[front[:, :1]]
        normals = np.cross(sides[:, 0], sides[:, 1])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        # Each point along a triangle's sides and its normal, and its lift over that triangle's.
        local = (points - origins) @ np.linalg.inv(np.hstack([sides, normals[:, None]]))
        rises = lifts[front[:, 1:]] - lifts[front[:, :1]]
        excess = lifts - lifts[front[:, :1]] - np.einsum("tps,ts->tp", local[..., :2], rises)
        is_ahead = local[..., 2] > 10 * _SAME
        slopes = np.divide(excess, local[..., 2], out=np.full_like(excess, np.inf), where=is_ahead)
        reached = np.column_stack([front, slopes.argmin(axis=1)])[is_ahead.any(axis=1)]
        new = {frozenset(own.tolist()): own for own in reached}
        new = {key: own for key, own in new.items() if key not in found}
        found |= new
        front = np.array([*new.values()], dtype=int).reshape(-1, 4)[:, FACETS[4][:3]].reshape(-1, 3)
    return np.array([*found.values()])
