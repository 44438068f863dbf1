"""Meshes whose copies tile the plane or space, such as hexagons and whole grains."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import ConvexHull, cKDTree

from meshes.fitted.checks import OVERFILL, near
from meshes.fitted.mesh import AnyMesh, Mesh
from meshes.fitted.pairing import (
    MATCH_BEFORE_SNAPPING,
    area_vectors,
    face_numbers,
    lie_on,
    reach_before_snapping,
)
from meshes.fitted.topology import SWEEP, scattered
from meshes.fitted.welding import welded
from meshes.lattice import as_lattice
from meshes.locating import containing, wrapped
from moduli.errors import Array, InputError, listing

_VOTERS = 200  # outer facets, each of which proposes the translations to its likenesses
_CANDIDATES = 12  # translations, among which some span the lattice
_TRIALS = 40  # of those bases
_VOTES = 200_000  # in all, where many facets are alike
_PROBES = 20_000  # elements whose centres may lie in no other


def on_lattice(mesh: AnyMesh, vectors: Array) -> AnyMesh:
    """The mesh in a cell of those vectors. If it reaches past that, its copies must fit."""
    mesh = centred(mesh, vectors)
    if mesh.overhangs and (flaw := _tiling_flaw(mesh)):
        spans = np.ptp(mesh.in_lattice(mesh.corner_points), axis=(0, 1))
        raise InputError(
            f"The mesh spans {spans.max():.6g} times lattice vector {spans.argmax() + 1}, and "
            f"{flaw}. Check the lattice. Faces that are not the cell's need matching elements."
        )
    return mesh


def or_tile(flat: AnyMesh, bare: AnyMesh | None = None) -> AnyMesh:
    """The mesh in its `flat` cell, unless its outline plainly is that of another tile.

    `bare` is the same without any note on that cell.
    """
    mesh, size = bare or flat, flat.dimensions
    volume = mesh.cell_areas.sum()
    if volume > (1 - OVERFILL[3]) * flat.area:
        return flat
    points = mesh.facet_points(*mesh.outline()).reshape(-1, size)
    repeats, hull = _repeats(flat), ConvexHull(points - points[0]).volume
    if repeats and volume < (1 - 1e-3) * hull:
        return flat
    tiles: list[AnyMesh] = []
    for vectors in _lattices_by_facets(mesh):
        steps = [vectors @ np.linalg.inv(other.lattice) for other in tiles]
        is_new = all(np.abs(own - np.rint(own)).max() > 1e-3 for own in steps)
        if is_new and not _tiling_flaw(tile := centred(mesh, vectors)):
            tiles.append(tile)
    # Around a hole, the inner walls face each other too. A convex outline settles that.
    tiles = [tile for tile in tiles if abs(tile.area / hull - 1) < 1e-3] or tiles
    faces = face_numbers(flat.in_lattice(mesh.facet_points(*mesh.outline())))
    may_be_box = repeats
    if len(np.unique(faces[faces >= 0])) == 2 * size:
        # Then only whole grains are as plain as pores are. A convex solid may be part of a strut.
        tiles = [tile for tile in tiles if tile.is_closed]
        may_be_box |= volume > (1 - 1e-3) * hull
    if len(tiles) == 1 and not may_be_box:
        return noted(
            tiles[0],
            "Its faces are not those of a box. It repeats on the vectors "
            f"{vectors_text(tiles[0])}. Stepped faces may fit others too: if those are not its "
            "own, give its lattice.",
        )
    if not tiles:
        return flat
    return noted(
        flat,
        f"It is taken for a box with voids, but it also tiles space on the vectors "
        f"{', and on '.join(map(vectors_text, tiles))}. If it is such a tile, give its lattice.",
    )


def with_exact_images(mesh: AnyMesh) -> AnyMesh:
    """Move the nodes of flat faces exactly onto them, and far ones exactly opposite near ones."""
    numbers = mesh.number(mesh.reference_nodes(mesh.degree))
    given = mesh.in_lattice(scattered(numbers, mesh.nodes))
    classes = mesh.periodic_classes(numbers)
    nearest_first = np.argsort(given.sum(axis=1), kind="stable")
    source = nearest_first[np.unique(classes[nearest_first], return_index=True)[1]][classes]
    places = given[source] + np.rint(given - given[source])
    for face in range(0 if mesh.overhangs else 2 * mesh.dimensions):
        element, facet = facets_on(mesh, face)
        places[numbers[element[:, None], mesh.facet_nodes[facet]], face // 2] = face % 2
    if np.abs(places - given).max() < 1e-14:
        return mesh
    return replace(mesh, nodes=(mesh.origin + places @ mesh.lattice)[numbers])


def facets_on(mesh: Mesh, face: int) -> tuple[Array, Array]:
    """The elements and their facets that lie on one flat face of the cell, or very nearly."""
    element, facet = mesh.outline()
    places = mesh.in_lattice(mesh.facet_points(element, facet))
    on = lie_on(face, places, reach_before_snapping(places))
    return element[on], facet[on]


def touching(mesh: Mesh, element: Array, facet: Array, periodic: bool = False) -> Array:
    """Those of the elements just outside of whose facet lies another, or a `periodic` image."""
    size, normal = mesh.dimensions, _outward(mesh, element, facet)
    reach = 1e-5 * np.linalg.norm(normal, axis=1, keepdims=True) ** (1 / (size - 1) - 1)
    probes = mesh.facet_points(element, facet).mean(axis=1) + reach * normal
    own = np.arange(len(mesh.nodes)) if periodic else np.unique(element)
    pieces = mesh.take(own).straight_pieces(1)
    simplices, owner = pieces.reshape(-1, size + 1, size), own.repeat(pieces.shape[1])
    if periodic:
        simplices, source = wrapped(mesh.in_lattice(simplices))
        probes, owner = mesh.in_lattice(probes) % 1, owner[source]
    found = [np.zeros(0, dtype=int)]
    for point, piece, _ in containing(simplices, probes):
        found.append(element[point][element[point] != owner[piece]])
    return np.concatenate(found)


def _outward(mesh: Mesh, element: Array, facet: Array) -> Array:
    """The `area_vectors` of some facets, each pointing out of its element."""
    normals = area_vectors(mesh.facet_points(element, facet))
    if mesh.dimensions == 2:
        normals[facet % 2 == 1] *= -1  # as Basix directs the edges
    return normals


def centred(mesh: AnyMesh, vectors: Array) -> AnyMesh:
    places = mesh.facet_points(*mesh.outline()).reshape(-1, len(vectors)) @ np.linalg.inv(vectors)
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    return replace(mesh, lattice=vectors, origin=(middle - 0.5) @ vectors)


def noted(mesh: AnyMesh, note: str) -> AnyMesh:
    return replace(mesh, legend=mesh.legend.noting(note))


def vectors_text(mesh: Mesh) -> str:
    size = np.abs(mesh.lattice).max()
    vectors = np.where(np.abs(mesh.lattice) > 1e-9 * size, mesh.lattice, 0.0)
    return listing(f"({', '.join(f'{x:.8g}' for x in own)})" for own in vectors)


def _repeats(mesh: Mesh) -> bool:
    steps = np.vstack([mesh.image_facets[2], np.zeros(mesh.dimensions)])
    return bool(np.linalg.matrix_rank(steps) == mesh.dimensions)


def _tiling_flaw(mesh: Mesh) -> str:
    """Why the mesh's copies on its lattice do not meet facet to facet, or nothing if they do."""
    if mesh.cell_areas.sum() > (1 + OVERFILL[3]) * mesh.area:
        return "has more volume than the cell"
    if not _repeats(mesh):
        return "its copies do not share facets along all the vectors"
    pieces = mesh.in_lattice(np.concatenate(mesh.straight_pieces(1).swapaxes(0, 1)))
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


def along_the_axes(vectors: Array) -> Array:
    vectors = vectors[linear_sum_assignment(-np.abs(vectors).T)[1]]
    return as_lattice(vectors * np.where(np.diag(vectors) < 0, -1, 1)[:, None], len(vectors))


def _lattices_by_facets(mesh: Mesh) -> Iterator[Array]:
    """Lattices that take outer facets onto their likenesses, with the smallest cells first."""
    size, outline = mesh.dimensions, mesh.outline()
    moves = _translations(mesh.facet_points(*outline).mean(axis=1), _outward(mesh, *outline))
    chosen = itertools.combinations(itertools.islice(moves, _CANDIDATES), size)
    bases = np.array(list(chosen)).reshape(-1, size, size)
    volumes = np.abs(np.linalg.det(bases)) / mesh.cell_areas.sum()
    order = np.argsort(volumes.round(3), kind="stable")
    for vectors in bases[order[volumes[order] > 1 - OVERFILL[3]]][:_TRIALS]:
        yield along_the_axes(_shortest(vectors))


def _translations(centres: Array, normals: Array) -> Iterator[Array]:
    """Each in turn takes the most area of the facets that are left onto ones that face them."""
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
    tree, radii = cKDTree(normals), reach * areas ** (1 - 1 / (centres.shape[1] - 1))
    votes = tree.query_ball_point(-normals[voters], radii[voters], return_length=True).sum()
    voters = voters[:: 1 + votes // _VOTES]
    alike = tree.query_ball_point(-normals[voters], radii[voters])
    own = voters.repeat([len(some) for some in alike])
    if not len(own):
        return None
    moves = centres[np.concatenate(alike).astype(int)] - centres[own]
    moves *= np.sign(moves @ SWEEP[: moves.shape[1]])[:, None]  # one of each two senses
    kind = welded(moves, reach)
    return moves[(kind == np.bincount(kind, areas[own]).argmax()).argmax()]


def _shortest(vectors: Array) -> Array:
    """The same lattice, spanned by vectors that no sum with the others would shorten."""
    vectors = vectors.copy()
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=len(vectors) - 1)))
    while True:
        before = (vectors**2).sum()
        for place in range(len(vectors)):
            tried = vectors[place] + steps @ np.delete(vectors, place, axis=0)
            lengths = np.linalg.norm(tried, axis=1)
            if lengths.min() < (1 - 1e-4) * np.linalg.norm(vectors[place]):
                vectors[place] = tried[lengths.argmin()]
        if (vectors**2).sum() == before:
            return _plainest(np.where(np.abs(vectors) > 1e-7 * np.abs(vectors).max(), vectors, 0.0))


def _plainest(vectors: Array) -> Array:
    """Among equally short vectors, as a hexagon has, those along axes or with no mixed signs."""
    size = np.abs(vectors).max()

    def flaws(vector: Array) -> tuple[int, bool]:
        signs = np.sign(vector[np.abs(vector) > 1e-5 * size])
        return len(signs), bool(np.ptp(signs))

    for own, other in 2 * list(itertools.permutations(range(len(vectors)), 2)):
        for tried in (vectors[own] + vectors[other], vectors[own] - vectors[other]):
            is_as_short = np.linalg.norm(tried) < (1 + 1e-4) * np.linalg.norm(vectors[own])
            if is_as_short and flaws(tried) < flaws(vectors[own]):
                vectors[own] = np.where(np.abs(tried) > 1e-7 * size, tried, 0.0)
    return vectors
