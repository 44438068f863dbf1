"""Where the solid of a mesh faces a void, and where it touches itself at a point."""

from dataclasses import replace

import numpy as np

from meshes.connectivity import components
from meshes.fitted import reference
from meshes.fitted.mesh import Mesh, renumbered
from meshes.fitted.plane.boundary import boundary_facets
from meshes.fitted.plane.refining import shared_edges
from moduli.errors import Array


def has_holes(mesh: Mesh, solid: Array, periodic: bool) -> bool:
    """Whether an edge of the elements `solid` faces a void, meshed or not."""
    edges = shared_edges(mesh, periodic)
    solid_sides = np.bincount(edges[solid].ravel(), minlength=edges.max() + 1)
    free = (solid_sides[edges] == 1) & solid[:, None]
    if not periodic:
        boundary = boundary_facets(mesh)
        free[boundary.element[boundary.side >= 0], boundary.edge[boundary.side >= 0]] = False
    return bool(free.any())


def split_point_contacts(mesh: Mesh, solid: Array) -> Mesh:
    """The same mesh with split nodes: `solid` elements that meet only at a vertex each get one."""
    local_ends = reference.EDGES[mesh.corners]
    ends = mesh.vertices[:, local_ends]  # [element, edge, end]
    corner = np.arange(mesh.vertices.size).reshape(mesh.vertices.shape)[:, local_ends]
    # An end of an edge is one item for the elements on both sides, if both are solid or neither.
    which_end = ends == ends.max(axis=2, keepdims=True)
    item = mesh.vertices.size + 4 * mesh.edges[..., None] + 2 * which_end + solid[:, None, None]
    fan = components(item.max() + 1, corner.ravel(), item.ravel())[: mesh.vertices.size]
    return replace(mesh, vertices=renumbered(fan.reshape(mesh.vertices.shape)))
