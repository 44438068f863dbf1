"""Find the cell of a 3D mesh: a box, a parallelepiped, or any shape whose copies tile space."""

import itertools

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from meshes.fitted.checks import folded
from meshes.fitted.pairing import MATCH, area_vectors, reach_before_snapping
from meshes.fitted.strays import LEVEL, STRAY, move_to_level, with_strays_moved
from meshes.fitted.tiling import along_the_axes, centred, noted, on_lattice, or_tile, vectors_text
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.lattice import as_lattice
from moduli.errors import Array


def framed(mesh: VolumeMesh, lattice: str | ArrayLike | None) -> VolumeMesh:
    """The mesh with its lattice: the given one, the one on which it tiles, or that of its box."""
    if lattice is not None:
        return on_lattice(mesh, as_lattice(lattice, 3))
    points = mesh.facet_points(*mesh.outline()).reshape(-1, 3)
    if (vectors := _skewed_lattice(points)) is None:
        return or_tile(centred(mesh, np.diag(np.ptp(points, axis=0))))
    flat = centred(mesh, vectors)
    note = f"The cell is the parallelepiped of the vectors {vectors_text(flat)}."
    return or_tile(noted(flat, note), mesh)


def on_faces(mesh: VolumeMesh, lattice: str | ArrayLike | None) -> VolumeMesh:
    """The mesh with the few nodes that just miss a flat face moved onto it.

    Their facets would be a crack. The faces are those of the `lattice`, or else lie along the axes.
    """
    vectors = np.eye(3) if lattice is None else as_lattice(lattice, 3)
    element, facet = mesh.outline()
    vectors = vectors * np.ptp(mesh.corner_points @ np.linalg.inv(vectors), axis=(0, 1))[:, None]
    inside = mesh.nodes @ np.linalg.inv(vectors)
    outline = inside[element[:, None], mesh.facet_nodes[facet]]
    sizes = np.ptp(outline, axis=1).max(axis=1)
    reach = reach_before_snapping(outline)
    areas = area_vectors(mesh.facet_points(element, facet) @ np.linalg.inv(vectors))
    areas *= np.sign(np.linalg.det(vectors))

    def along_face(axis: int, sense: int) -> Array:
        """Whether each facet lies near that face, and looks out of it."""
        across = sense * outline[..., axis]
        is_level = np.ptp(across, axis=1) < LEVEL * sizes
        is_near = across.min(axis=1) > across.max() - 2 * STRAY
        return is_level & is_near & (sense * areas[:, axis] > 0)

    farthest, strays = 0.0, 0
    for axis, sense in itertools.product(range(3), (-1, 1)):
        is_near = along_face(axis, sense)
        points = np.unique(outline[is_near].reshape(-1, 3).round(13), axis=0)
        if not len(points):
            continue
        level = np.median(points[:, axis])
        offsets = np.abs(points[:, axis] - level)
        gaps = np.abs(outline[is_near, :, axis] - level).max(axis=1)
        is_slight = (gaps <= np.minimum(STRAY, LEVEL * sizes[is_near])).all()
        # Where few nodes are on the level, this is a surface that grazes the face.
        is_flat = is_slight and np.mean(offsets < MATCH) > 0.5
        if not is_flat or (gaps < reach[is_near] / 2).all():
            continue
        own, opposite = (np.abs(areas[at, axis]) for at in (is_near, along_face(axis, -sense)))
        if own.sum() - opposite.sum() > own[gaps >= MATCH].sum() / 2:
            continue  # the cap of a void, which has a hole opposite
        move_to_level(inside, points, axis, level)
        farthest, strays = max(farthest, offsets.max()), strays + int((offsets >= MATCH).sum())
    if not strays:
        return mesh
    moved = with_strays_moved(mesh, inside @ vectors, strays, farthest)
    before, after = (
        np.linalg.norm(area_vectors(own.facet_points(element, facet)), axis=1)
        for own in (mesh, moved)
    )
    # A shallow recess is meant, and its walls would be flattened.
    is_spoilt = (after < before / 2).any() or folded(moved, moved.regularity()).any()
    return mesh if is_spoilt else moved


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
    return along_the_axes(size * vectors)
