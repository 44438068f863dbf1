"""Find the cell of a 3D mesh: a box, a parallelepiped, or any shape whose copies tile space."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial import ConvexHull, cKDTree

from meshes.fitted.checks import OVERFILL, near
from meshes.fitted.pairing import MATCH_BEFORE_SNAPPING, face_numbers
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.fitted.volume.tetrahedra import SWEEP
from meshes.fitted.welding import welded
from meshes.lattice import as_lattice
from meshes.locating import containing, wrapped
from moduli.errors import Array, InputError, listing

_VOTERS = 200  # outer facets, each of which proposes the translations to its likenesses
_CANDIDATES = 12  # translations, among which three span the lattice
_TRIALS = 40  # of those triples
_VOTES = 200_000  # in all, where many facets are alike
_PROBES = 20_000  # elements whose centres may lie in no other


def framed(mesh: VolumeMesh, lattice: str | ArrayLike | None) -> VolumeMesh:
    """The mesh with its lattice: the given one, the one on which it tiles, or that of its box."""
    points = mesh.facet_points(*mesh.outline()).reshape(-1, 3)
    if lattice is not None:
        mesh = _centred(mesh, as_lattice(lattice, 3))
        if mesh.overhangs and (flaw := _tiling_flaw(mesh)):
            spans = np.ptp(mesh.in_lattice(points), axis=0)
            raise InputError(
                f"The mesh spans {spans.max():.6g} times lattice vector {spans.argmax() + 1}, and "
                f"{flaw}. Check the lattice. Faces that are not flat need matching elements."
            )
        return mesh
    if (vectors := _skewed_lattice(points)) is None:
        flat = _centred(mesh, np.diag(np.ptp(points, axis=0)))
    else:
        flat = _centred(mesh, vectors)
        flat = _noted(flat, f"The cell is the parallelepiped of the vectors {_rows(flat)}.")
    return _or_tile(flat, mesh, points)


def _or_tile(flat: VolumeMesh, mesh: VolumeMesh, points: Array) -> VolumeMesh:
    """The mesh in its `flat` cell, unless its outer `points` plainly are those of another tile."""
    volume = mesh.cell_areas.sum()
    if volume > (1 - OVERFILL[3]) * flat.area:
        return flat
    repeats, hull = _has_three_steps(flat), ConvexHull(points - points[0]).volume
    if repeats and volume < (1 - 1e-3) * hull:
        return flat
    tiles: list[VolumeMesh] = []
    for vectors in _lattices_by_facets(mesh):
        steps = [vectors @ np.linalg.inv(other.lattice) for other in tiles]
        is_new = all(np.abs(own - np.rint(own)).max() > 1e-3 for own in steps)
        if is_new and not _tiling_flaw(tile := _centred(mesh, vectors)):
            tiles.append(tile)
    # Around a hole, the inner walls face each other too. A convex outline settles that.
    tiles = [tile for tile in tiles if abs(tile.area / hull - 1) < 1e-3] or tiles
    faces = face_numbers(flat.in_lattice(mesh.facet_points(*mesh.outline())))
    if len(np.unique(faces[faces >= 0])) == 6:  # then only a solid tile is as plain as pores are
        tiles = [tile for tile in tiles if tile.is_closed]
    if len(tiles) == 1 and not repeats:
        return _noted(
            tiles[0],
            f"Its faces are not those of a box. It repeats on the vectors {_rows(tiles[0])}. "
            "Stepped faces may fit others too: if those are not its own, give its lattice.",
        )
    if not tiles:
        return flat
    return _noted(
        flat,
        f"It is taken for a box with voids, but it also tiles space on the vectors "
        f"{', and on '.join(map(_rows, tiles))}. If it is such a tile, give its lattice.",
    )


def touching(mesh: VolumeMesh, element: Array, facet: Array, periodic: bool = False) -> Array:
    """Those of the elements just outside of whose facet lies another, or a `periodic` image."""
    corners = mesh.facet_points(element, facet)
    normal = _area_vectors(corners)
    probes = corners.mean(axis=1) + 1e-5 * normal / np.linalg.norm(normal, axis=1)[:, None] ** 0.5
    own = np.arange(len(mesh.nodes)) if periodic else np.unique(element)
    pieces = mesh.take(own).straight_pieces(1)
    simplices, owner = pieces.reshape(-1, 4, 3), own.repeat(pieces.shape[1])
    if periodic:
        simplices, source = wrapped(mesh.in_lattice(simplices))
        probes, owner = mesh.in_lattice(probes) % 1, owner[source]
    found = [np.zeros(0, dtype=int)]
    for point, piece, _ in containing(simplices, probes):
        found.append(element[point][element[point] != owner[piece]])
    return np.concatenate(found)


def _area_vectors(corners: Array) -> Array:
    """Twice the area of each facet `corners[facet, corner, xyz]`, along its outward normal."""
    return np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])


def _centred(mesh: VolumeMesh, vectors: Array) -> VolumeMesh:
    places = mesh.facet_points(*mesh.outline()).reshape(-1, 3) @ np.linalg.inv(vectors)
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    return replace(mesh, lattice=vectors, origin=(middle - 0.5) @ vectors)


def _noted(mesh: VolumeMesh, note: str) -> VolumeMesh:
    return replace(mesh, legend=mesh.legend.noting(note))


def _rows(mesh: VolumeMesh) -> str:
    size = np.abs(mesh.lattice).max()
    vectors = np.where(np.abs(mesh.lattice) > 1e-9 * size, mesh.lattice, 0.0)
    return listing(f"({x:.6g}, {y:.6g}, {z:.6g})" for x, y, z in vectors)


def _has_three_steps(mesh: VolumeMesh) -> bool:
    return bool(np.linalg.matrix_rank(np.vstack([mesh.image_facets[2], np.zeros(3)])) == 3)


def _tiling_flaw(mesh: VolumeMesh) -> str:
    """Why the mesh's copies on its lattice do not meet facet to facet, or nothing if they do."""
    if mesh.cell_areas.sum() > (1 + OVERFILL[3]) * mesh.area:
        return "has more volume than the cell"
    if not _has_three_steps(mesh):
        return "its copies do not share facets along all three vectors"
    pieces = mesh.in_lattice(mesh.straight_pieces(1).reshape(-1, 4, 3))
    probes = pieces[:: 1 + len(pieces) // _PROBES].mean(axis=1) % 1
    hits = [point for point, _, _ in containing(wrapped(pieces)[0], probes, slack=-1e-6)]
    if len(found := np.concatenate([np.zeros(0), *hits])) > len(np.unique(found)):
        return "its copies overlap"
    element, facet, _ = mesh.image_facets
    is_lone = np.zeros(mesh.facets.shape, dtype=bool)
    is_lone[mesh.outline()] = True
    is_lone[element, facet] = False
    element, facet = np.nonzero(is_lone)
    if len(element) and len(clashing := touching(mesh, element, facet, periodic=True)):
        return f"its copies touch or overlap without sharing a facet {near(mesh, clashing[0])}"
    return ""


def _skewed_lattice(points: Array) -> Array | None:
    """The edges of the points' hull, if that is a parallelepiped other than their bounding box."""
    points = (points - points.min(axis=0)) / (size := np.ptp(points, axis=0).max())
    hull = ConvexHull(points)
    if hull.volume > (1 - 1e-4) * np.ptp(points, axis=0).prod():
        return None
    corners, normals = points[hull.simplices], hull.equations[:, :3]
    areas = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), axis=1)
    across = []
    for _ in range(3):
        across.append(normals[areas.argmax()])
        areas = areas * (np.abs(normals @ across[-1]) < 1 - 1e-6)
    if abs(np.linalg.det(across)) < 1e-3:
        return None
    vectors = np.linalg.inv(across).T * np.ptp(points @ np.transpose(across), axis=0)[:, None]
    if hull.volume < (1 - 1e-4) * abs(np.linalg.det(vectors)):
        return None
    return _along_the_axes(size * vectors)


def _along_the_axes(vectors: Array) -> Array:
    vectors = vectors[linear_sum_assignment(-np.abs(vectors).T)[1]]
    return as_lattice(vectors * np.where(np.diag(vectors) < 0, -1, 1)[:, None], 3)


def _lattices_by_facets(mesh: VolumeMesh) -> Iterator[Array]:
    """Lattices that take outer facets onto their likenesses, with the smallest cells first."""
    translations = itertools.islice(_translations(mesh.facet_points(*mesh.outline())), _CANDIDATES)
    triples = np.array(list(itertools.combinations(translations, 3))).reshape(-1, 3, 3)
    volumes = np.abs(np.linalg.det(triples)) / mesh.cell_areas.sum()
    order = np.argsort(volumes.round(3), kind="stable")
    for vectors in triples[order[volumes[order] > 1 - OVERFILL[3]]][:_TRIALS]:
        yield _along_the_axes(_shortest(vectors))


def _translations(corners: Array) -> Iterator[Array]:
    """Each in turn takes the most area of the facets that are left onto ones that face them."""
    centres, normals = corners.mean(axis=1), _area_vectors(corners)
    reach = MATCH_BEFORE_SNAPPING * np.ptp(centres, axis=0).max()
    while len(centres) and (move := _likeliest(centres, normals, reach)) is not None:
        gaps, image = cKDTree(centres).query(centres + move, distance_upper_bound=3 * reach)
        paired = np.flatnonzero(np.isfinite(gaps))
        yield (centres[image[paired]] - centres[paired]).mean(axis=0)
        both = np.append(paired, image[paired])
        centres, normals = np.delete(centres, both, axis=0), np.delete(normals, both, axis=0)


def _likeliest(centres: Array, normals: Array, reach: float) -> Array | None:
    """The translation for which some of the facets vote with the most area, if there is any."""
    areas = np.linalg.norm(normals, axis=1)
    voters = np.arange(0, len(centres), 1 + len(centres) // _VOTERS)
    tree, radii = cKDTree(normals), reach * np.sqrt(areas)
    votes = tree.query_ball_point(-normals[voters], radii[voters], return_length=True).sum()
    voters = voters[:: 1 + votes // _VOTES]
    alike = tree.query_ball_point(-normals[voters], radii[voters])
    own = voters.repeat([len(some) for some in alike])
    if not len(own):
        return None
    moves = centres[np.concatenate(alike).astype(int)] - centres[own]
    moves *= np.sign(moves @ SWEEP)[:, None]  # one of each two senses
    kind = welded(moves, reach)
    return moves[(kind == np.bincount(kind, areas[own]).argmax()).argmax()]


def _shortest(vectors: Array) -> Array:
    """The same lattice, spanned by vectors that no sum with the others would shorten."""
    vectors, steps = vectors.copy(), np.array(list(itertools.product((-1, 0, 1), repeat=2)))
    while True:
        before = (vectors**2).sum()
        for place in range(3):
            tried = vectors[place] + steps @ np.delete(vectors, place, axis=0)
            lengths = np.linalg.norm(tried, axis=1)
            if lengths.min() < (1 - 1e-4) * np.linalg.norm(vectors[place]):
                vectors[place] = tried[lengths.argmin()]
        if (vectors**2).sum() == before:
            return np.where(np.abs(vectors) > 1e-7 * np.abs(vectors).max(), vectors, 0.0)
