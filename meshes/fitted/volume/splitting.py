"""Subdivide 3D elements. The parts follow their parent's curves, so the geometry stays."""

from dataclasses import replace

import numpy as np

from meshes.fitted import reference
from meshes.fitted.topology import EDGES, edge_keys, scattered
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.fitted.volume.tetrahedra import pulled_tetrahedra, sweep_ranks
from moduli.errors import Array


def _parts(mesh: VolumeMesh, parent: Array, corners: Array, vertices: Array) -> VolumeMesh:
    """Tetrahedra with the reference `corners[part, corner, xyz]` in the elements `parent`."""
    weights = reference.basis(4, 1, reference.nodes(4, mesh.degree, 3))
    nodes = np.empty((len(parent), len(weights), 3))
    kind = np.unique(corners.reshape(len(parent), -1), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(kind, kind="stable")
    for alike in np.split(order, np.flatnonzero(np.diff(kind[order])) + 1):
        nodes[alike] = mesh.at(weights @ corners[alike[0]], parent[alike])
    return replace(mesh.take(parent), nodes=nodes, vertices=vertices)


def as_tetrahedra(mesh: VolumeMesh) -> VolumeMesh:
    """Split each hexahedron into five or six. Warped facets get a fold along a diagonal."""
    if mesh.corners == 4:
        return mesh
    rank = sweep_ranks(scattered(mesh.vertices, mesh.corner_points))
    parent, corners = pulled_tetrahedra(mesh.vertices, rank)
    vertices = mesh.vertices[parent[:, None], corners]
    return _parts(mesh, parent, mesh.reference_nodes(1)[corners], vertices)


def bisected(mesh: VolumeMesh, edges: Array, shares: Array | None = None) -> VolumeMesh:
    """Tetrahedra with a new vertex on each of `edges[edge, end]`, at `shares` from its first end.

    Every element takes the edges in the order given, so neighbours split their facet alike.
    """
    shares = np.full(len(edges), 0.5) if shares is None else shares
    order = np.argsort(edge_keys(edges))
    keys = edge_keys(edges)[order]
    count = int(mesh.vertices.max()) + 1
    parent = np.arange(len(mesh.nodes))
    vertices = mesh.vertices.astype(np.int64)
    corners = np.tile(mesh.reference_nodes(1), (len(parent), 1, 1))
    while True:
        own = edge_keys(vertices[:, EDGES[4]])
        place = np.searchsorted(keys, own) % len(keys)
        turn = np.where(keys[place] == own, order[place], len(edges))  # [element, edge]
        split = np.flatnonzero(turn.min(axis=1) < len(edges))
        if not len(split):
            return _parts(mesh, parent, corners, vertices)
        edge = turn[split].min(axis=1)
        (first, second) = EDGES[4][turn[split].argmin(axis=1)].T
        is_forward = vertices[split, first] == edges[edge, 0]
        share = np.where(is_forward, shares[edge], 1 - shares[edge])[:, None]
        middle = (1 - share) * corners[split, first] + share * corners[split, second]
        twins = len(parent) + np.arange(len(split))
        parent, vertices, corners = (
            np.concatenate([array, array[split]]) for array in (parent, vertices, corners)
        )
        for half, replaced in ((split, first), (twins, second)):
            vertices[half, replaced], corners[half, replaced] = count + edge, middle
