"""How far the curved facets of a 3D mesh lie from the true shapes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from meshes.fitted import reference
from meshes.fitted.topology import FACETS, scattered
from meshes.fitted.volume.matching import on_surfaces
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.shapes.volume.windows import images
from meshes.shapes.volume_primitives import VolumeShape
from moduli.errors import Array


def _gaps(
    mesh: VolumeMesh, shapes: Sequence[VolumeShape], element: Array, facet: Array
) -> tuple[Array, ...]:
    """Measure some facets against the true surface.

    Returns how far out that surface lies and the area, both at Gauss points as [facet, point], and
    each facet's unit normal.
    """
    local, weights = reference.gauss_rule(3, 6, 2)
    points, normals = np.zeros((2, len(element), len(local), 3))
    for own, corners in enumerate(mesh.reference_nodes(1)[FACETS[4],]):
        inside = corners[0] + local @ (corners[1:] - corners[0])
        some = element[facet == own]
        along = (corners[1:] - corners[0]) @ mesh.tangents(inside, some)
        points[facet == own] = mesh.at(inside, some)
        normals[facet == own] = np.cross(along[:, :, 0], along[:, :, 1])
    areas = np.linalg.norm(normals, axis=2)
    normals /= areas[..., None]

    # Each point takes its own nearest shape: one facet may span the joint of two cylinders.
    places, sizes = points.reshape(-1, 3), np.sqrt(areas).ravel()
    steps = 1e-3 * sizes[:, None] * normals.reshape(-1, 3)
    gaps, least, tree = np.zeros(len(places)), 0.03 * sizes, cKDTree(places)
    for shape, shift in images(shapes, mesh.lattice, places):
        reach = 1.01 * np.linalg.norm(shape.hull - shape.centre, axis=1).max()
        near = np.array(tree.query_ball_point(shape.centre + shift, reach), dtype=int)
        distance = shape.distance(places[near] - shift)
        is_nearer = np.abs(distance) < least[near]
        near, distance = near[is_nearer], distance[is_nearer]
        facing = np.sign(shape.distance(places[near] - shift + steps[near]) - distance)
        gaps[near], least[near] = -facing * distance, np.abs(distance)
    mean = normals.mean(axis=1)
    mean /= np.linalg.norm(mean, axis=1, keepdims=True)
    return gaps.reshape(areas.shape), areas * weights, mean


def with_true_volumes(mesh: VolumeMesh, shapes: Sequence[VolumeShape]) -> VolumeMesh:
    """Each curved facet bulges until it is as much outside the true surface as inside.

    Facets that pass through points of a convex surface would all err to one side.
    """
    element, facet = np.nonzero(on_surfaces(mesh))
    if mesh.degree < 3 or not len(element):
        return mesh
    gaps, areas, normals = _gaps(mesh, shapes, element, facet)
    local = mesh.reference_nodes(mesh.degree)
    corners = np.column_stack([1 - local.sum(axis=1), local])
    bubbles = 60 * corners[:, FACETS[4]].prod(axis=2).T  # [facet, node], of mean 1 on the facet
    shifts = ((gaps * areas).sum(axis=1) / areas.sum(axis=1))[:, None] * normals
    nodes, numbers = mesh.nodes.copy(), mesh.number(local)
    np.add.at(nodes, element, bubbles[facet][..., None] * shifts[:, None])
    return replace(mesh, nodes=scattered(numbers, nodes)[numbers])


def geometry_error(mesh: VolumeMesh, shapes: Sequence[VolumeShape], least_fraction: float) -> float:
    """An estimate of the relative change in the moduli from the true shapes to the mesh.

    A modulus is taken to go as the square of the rarest phase's volume. The misplaced volumes of
    the facets add up, and a third of each one's ripple counts with a random sign.
    """
    element, facet = np.nonzero(on_surfaces(mesh))
    if mesh.degree == 1 or not len(element):
        return 0.0
    gaps, areas, _ = _gaps(mesh, shapes, element, facet)
    by_phase = np.bincount(mesh.phase[element], (gaps * areas).sum(axis=1))
    ripple = np.linalg.norm((np.abs(gaps) * areas).sum(axis=1)) / 3
    return float(2 * (np.abs(by_phase).max() + ripple) / (mesh.area * least_fraction))
