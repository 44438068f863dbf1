"""The opposite faces of a CAD file's solids: find them, split them alike, and tie their meshes."""

from collections.abc import Iterator
from types import ModuleType

import numpy as np
from scipy.spatial import cKDTree

from meshes.gmsh_session import set_periodic
from moduli.errors import Array

ALIKE = 1e-4  # of the cell, between a face and its image
Owners = dict[int, int]  # the label of each of Gmsh's volumes


def above(gmsh: ModuleType, dimension: int, tag: int) -> Array:
    """The tags of the entities that this one bounds."""
    return np.asarray(gmsh.model.getAdjacencies(dimension, tag)[0])


def surface_points(gmsh: ModuleType, volume: int | None = None) -> Array:
    """Points along the edges and at the centres of faces. OpenCASCADE's own boxes are loose."""
    solids = gmsh.model.getEntities(3) if volume is None else [(3, volume)]
    faces = gmsh.model.getBoundary(solids, combined=False, oriented=False)
    points = []
    for _, tag in set(gmsh.model.getBoundary(faces, combined=False, oriented=False)):
        (first,), (last,) = gmsh.model.getParametrizationBounds(1, tag)
        points.append(gmsh.model.getValue(1, tag, np.linspace(first, last, 9)))
    points += [gmsh.model.occ.getCenterOfMass(*face) for face in faces]
    found = np.concatenate(points).reshape(-1, 3)
    if np.ptp(found, axis=0).min() > 1e-6 * np.ptp(found):
        return found
    return np.reshape(gmsh.model.getBoundingBox(3, solids[0][1]), (2, 3))  # as of a lone sphere


def _opposite_faces(gmsh: ModuleType) -> Iterator[tuple[Array, Array, Array]]:
    """Flat faces on one side of the solids, their images on the opposite side, and the step."""
    occ, points = gmsh.model.occ, surface_points(gmsh)
    tags = np.array([tag for _, tag in gmsh.model.getEntities(2) if len(above(gmsh, 2, tag)) == 1])
    centres = np.array([occ.getCenterOfMass(2, tag) for tag in tags])
    areas = np.array([occ.getMass(2, tag) for tag in tags])
    normals = np.zeros_like(centres)
    for normal, tag in zip(normals, tags, strict=True):
        low, high = gmsh.model.getParametrizationBounds(2, tag)
        some = gmsh.model.getNormal(tag, np.linspace(low, high, 7)[1:-1].ravel()).reshape(-1, 3)
        if np.ptp(some, axis=0).max() < 1e-6:
            normal[:] = some[0]
    left = normals.any(axis=1)
    while left.any():
        normal = normals[left.argmax()]
        is_parallel = np.abs(normals @ normal) > 1 - 1e-6
        left &= ~is_parallel
        near, far = (
            np.flatnonzero(is_parallel & (np.abs(centres @ normal - pick(points @ normal)) < ALIKE))
            for pick in (np.min, np.max)
        )
        if not len(near) or len(near) != len(far):
            continue
        low, high = (np.average(centres[own], 0, areas[own]) for own in (near, far))
        marks = np.column_stack([centres, areas])
        gaps, nearest = cKDTree(marks[near] + np.append(high - low, 0)).query(marks[far])
        if gaps.max() < ALIKE:
            # All face the same way, so that no edge of a prism follows its own image.
            sense = 1 if (high - low) @ [1, 0.7, 0.4] > 0 else -1
            first, second = (tags[near[nearest]], tags[far])[::sense]
            yield first, second, sense * (high - low)


def _corners(gmsh: ModuleType, faces: Array) -> Array:
    ends = gmsh.model.getBoundary([(2, tag) for tag in faces], False, False, recursive=True)
    return np.array([gmsh.model.getValue(0, tag, []) for _, tag in ends])


def _middles_of_twins(gmsh: ModuleType) -> list[Array]:
    """Of edges that share both their ends, as half circles do. Gmsh would mistake their images."""
    by_ends: dict[frozenset[tuple[int, int]], list[int]] = {}
    faces = [(2, tag) for near, _, _ in _opposite_faces(gmsh) for tag in near]
    for edge in sorted(set(gmsh.model.getBoundary(faces, False, False))):
        by_ends.setdefault(frozenset(gmsh.model.getBoundary([edge], False, False)), []).append(
            edge[1]
        )
    return [
        gmsh.model.getValue(1, tag, [np.mean(gmsh.model.getParametrizationBounds(1, tag))])
        for twins in by_ends.values()
        for tag in twins[1:]
    ]


def with_opposite_corners(gmsh: ModuleType, owners: Owners) -> Owners:
    """Split each face's edges where its image's are split, as at the seam of a sphere."""
    occ = gmsh.model.occ
    for _ in range(6):  # a point on an edge of the cell has images of images
        lacking = []
        for near, far, step in _opposite_faces(gmsh):
            here, there = _corners(gmsh, near), _corners(gmsh, far)
            for moved, own in ((here + step, there), (there - step, here)):
                lacking += list(moved[cKDTree(own).query(moved)[0] > ALIKE])
        if not (lacking := lacking or _middles_of_twins(gmsh)):
            break
        points = [(0, occ.addPoint(*point)) for point in lacking]
        parts = occ.fragment([(3, tag) for tag in owners], points)[1]
        owners = {
            tag: label for label, own in zip(owners.values(), parts, strict=False) for _, tag in own
        }
        occ.synchronize()
    return owners


def tie_faces(gmsh: ModuleType) -> None:
    for near, far, step in _opposite_faces(gmsh):
        set_periodic(gmsh, 2, far, near, step)
