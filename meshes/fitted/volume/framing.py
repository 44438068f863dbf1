"""Find the cell of a 3D mesh: a box, a parallelepiped, or any shape whose copies tile space."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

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
