"""Where the solid of a mesh faces a void."""

import numpy as np

from meshes.fitted.mesh import Mesh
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
