"""Split the nodes where parts of the solid meet by a vertex or an edge alone."""

from dataclasses import replace

import numpy as np

from meshes.connectivity import components
from meshes.fitted.mesh import AnyMesh
from meshes.fitted.topology import facet_corners, renumbered
from moduli.errors import Array


def split_contacts(mesh: AnyMesh, solid: Array) -> AnyMesh:
    """The mesh with new vertices, so that `solid` elements share a vertex only through facets."""
    local = facet_corners(mesh.corners, mesh.dimensions)
    count, vertices = mesh.vertices.size, mesh.facet_vertices
    corner = np.arange(count).reshape(mesh.vertices.shape)[:, local]
    # A corner of a facet is one item for the elements on both sides, if both are solid or neither.
    side = 2 * mesh.facets + solid[:, None]
    rank = sum(vertices > vertices[..., [other]] for other in range(local.shape[1]))
    item = count + local.shape[1] * side[..., None] + rank
    joined = components(item.max() + 1, corner.ravel(), item.ravel())[:count]
    return replace(mesh, vertices=renumbered(joined.reshape(mesh.vertices.shape)))
