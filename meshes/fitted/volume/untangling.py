"""Mend curved tetrahedra that fold, without changing a surface of the cell."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from meshes.fitted import reference
from meshes.fitted.topology import EDGES, edge_keys, scattered
from meshes.fitted.volume.matching import faces_of, on_surfaces
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.fitted.volume.splitting import bisected
from moduli.errors import Array

_POOR, _AIM = 0.3, 0.6  # an element's least Jacobian over its mean one
_MOST = 3000  # poor elements. With more, another mesh is quicker.
_SAMPLES = 5  # Jacobians are taken at the nodes of this degree


def _quality(mesh: VolumeMesh) -> Array:
    jacobians = mesh.determinants(mesh.reference_nodes(2 * mesh.degree))
    return jacobians.min(axis=1) / np.abs(jacobians).mean(axis=1)


def untangled(mesh: VolumeMesh, may_split: bool = True) -> VolumeMesh:
    """The same geometry, with Jacobians well above zero where that can be had."""
    if mesh.degree == 1:
        return mesh
    for attempt in range(5):
        mesh = _without_flat_wedges(mesh) if may_split and attempt in (1, 3) else mesh
        if not 0 < (poor := _quality(mesh) < _POOR / (1 + attempt // 2)).sum() < _MOST:
            break
        mesh = _relaxed(mesh, poor, _SAMPLES if attempt < 3 else 2 * mesh.degree)
    return mesh


def _without_flat_wedges(mesh: VolumeMesh) -> VolumeMesh:
    """Split the inner edges of poor elements that run from a surface to a surface.

    Two facets of an element on one smooth surface meet at 180 degrees, wherever its nodes move.
    """
    is_bound = on_surfaces(mesh)
    is_bound[mesh.outline()] = True
    triangles = mesh.facet_vertices[is_bound]
    edges = mesh.vertices[_quality(mesh) < _POOR / 3][:, EDGES[4]].reshape(-1, 2)
    is_inner = ~np.isin(edge_keys(edges), edge_keys(triangles[:, [[0, 1], [1, 2], [2, 0]]]))
    edges = np.unique(np.sort(edges[is_inner & np.isin(edges, triangles).all(axis=1)]), axis=0)
    return bisected(mesh, edges) if len(edges) else mesh


def _motions(mesh: VolumeMesh, numbers: Array, poor: Array) -> sparse.csr_matrix:
    """[(node, lattice vector), motion]: how the nodes of the `poor` elements may move.

    A node on a flat face of the cell stays in it, and its images move with it. Moving a vertex
    takes the nodes around it along.
    """
    is_free = np.ones((numbers.max() + 1, 3), dtype=bool)
    for axis, pair in enumerate(faces_of(mesh)):
        for face in pair:
            is_free[numbers[face.element[:, None], mesh.facet_nodes[face.facet]], axis] = False
    element, facet = np.nonzero(on_surfaces(mesh))
    is_free[numbers[element[:, None], mesh.facet_nodes[facet]]] = False

    classes, blocks = mesh.periodic_classes(numbers), []
    linear = replace(mesh, nodes=mesh.corner_points)
    for degree in sorted({1, 2, mesh.degree}):
        local = mesh.reference_nodes(degree)
        own = (
            np.abs(local[:, None] - linear.reference_nodes(mesh.degree)).sum(axis=2).argmin(axis=1)
        )
        weights = reference.basis(4, degree, mesh.reference_nodes(mesh.degree)).round(12)
        element, node = np.divmod(np.unique(numbers, return_index=True)[1], numbers.shape[1])
        centres = classes[numbers[element][:, own]]  # [node, the basis functions at it]
        entries = weights[node] * np.isin(centres, classes[numbers[poor]])
        starts = np.arange(len(node) + 1) * len(own)
        shape = len(node), classes.max() + 1
        block = sparse.csr_matrix((entries.ravel(), centres.ravel(), starts), shape)
        block.eliminate_zeros()
        blocks.append(sparse.kron(block, np.eye(3), "csc"))
    motions = sparse.hstack(blocks, "csc")
    motions.eliminate_zeros()
    reaches = abs(motions).T
    return motions[:, (reaches @ is_free.ravel() > 0) & (reaches @ ~is_free.ravel() == 0)].tocsr()


def _relaxed(mesh: VolumeMesh, poor: Array, samples: int) -> VolumeMesh:
    """Minimize the shortfall of the Jacobians, over the motions of the `poor` elements' nodes."""
    numbers = mesh.number(mesh.reference_nodes(mesh.degree))
    points = scattered(numbers, mesh.nodes)
    motions = _motions(mesh, numbers, poor)
    patch = np.diff(motions.indptr).reshape(-1, 3)[numbers].any(axis=(1, 2))
    if not patch.any():
        return mesh
    slopes = reference.basis_gradients(4, mesh.degree, mesh.reference_nodes(samples))
    slopes = slopes.swapaxes(0, 1).reshape(-1, slopes.shape[2])  # [(direction, point), node]
    own = numbers[patch]
    size = np.ptp(mesh.nodes[patch], axis=1).max(axis=1)
    unit = np.median(size) / 30 * mesh.lattice / np.linalg.norm(mesh.lattice, axis=1, keepdims=True)
    scale = np.maximum(6 * mesh.cell_areas[patch], 0.02 * size**3)
    entries = (own.T.ravel(), np.arange(own.size))
    to_nodes = sparse.csr_matrix((np.ones(own.size), entries), (len(points), own.size))

    def moved(amounts: Array) -> Array:
        return points + (motions @ amounts).reshape(-1, 3) @ unit

    def shortfall(amounts: Array) -> tuple[float, Array]:
        nodes = moved(amounts)[own.T].swapaxes(1, 2).reshape(own.shape[1], -1)
        tangents = (slopes @ nodes).reshape(3, -1, 3, len(own))  # [direction, point, xyz, element]
        jacobians = (tangents[0] * np.cross(tangents[1], tangents[2], axis=1)).sum(axis=1)
        point, element = np.nonzero(jacobians < _AIM * scale)
        lack = _AIM - jacobians[point, element] / scale[element]
        low = tangents[:, point, :, element]
        cofactors = np.cross(np.roll(low, -1, axis=1), np.roll(low, -2, axis=1))
        by_tangent = np.zeros_like(tangents)
        by_tangent[:, point, :, element] = (
            -(4 * lack**3 / scale[element])[:, None, None] * cofactors
        )
        by_node = (slopes.T @ by_tangent.reshape(len(slopes), -1)).reshape(-1, 3, len(own))
        gradient = to_nodes @ by_node.swapaxes(1, 2).reshape(-1, 3) @ unit.T
        return float((lack**4).sum()), motions.T @ gradient.ravel()

    options = {"maxiter": 40, "gtol": 1e-4, "ftol": 1e-4}
    best = minimize(
        shortfall, np.zeros(motions.shape[1]), jac=True, method="L-BFGS-B", options=options
    )
    return replace(mesh, nodes=moved(best.x)[numbers])
