"""Join a mesh to its reflections, which makes a periodic cell of a quarter or an eighth."""

from dataclasses import replace
from typing import Any

import numpy as np

from meshes.fitted.checks import right_handed
from meshes.fitted.mesh import AnyMesh
from meshes.fitted.tiling import facets_on, with_exact_images
from meshes.fitted.topology import renumbered
from meshes.grids.pixels import turned_labels
from meshes.lattice import is_upright
from moduli.errors import InputError
from moduli.rotations import IDENTITY, mirrored


def with_reflections(mesh: AnyMesh) -> AnyMesh:
    """The cell of twice the size, with the original at its origin. Orientations are reflected."""
    if mesh.overhangs or not is_upright(mesh.lattice):
        raise InputError(
            'boundary="mirror" needs a mesh that is cut to a box along the axes. If it is, give '
            "that box as its lattice."
        )
    if mesh.legend.shifted_axes:
        raise InputError(
            "This mesh is of another window on its shapes, whose reflections would be another "
            "material. Make it with cell.mesh(keep_window=True)."
        )
    mesh = replace(with_exact_images(mesh), ellipses=None, arcs=None, zoom=None, owner=None)
    if mesh.legend.turns and mesh.orientations is None:
        mesh = replace(mesh, orientations=np.tile(IDENTITY, (len(mesh.phase), 1)))
    for axis in range(mesh.dimensions):
        mesh = _doubled(mesh, axis)
    if mesh.dimensions == 2 and mesh.orientations is not None:  # it has a label for each
        phase, changes = turned_labels(mesh, mesh.phase, mesh.orientations)
        mesh = replace(mesh, phase=phase.astype(int), **changes)
    return right_handed(mesh)


def _doubled(mesh: AnyMesh, axis: int) -> AnyMesh:
    nodes, lattice = mesh.nodes.copy(), mesh.lattice.copy()
    lattice[axis] *= 2
    nodes[..., axis] = 2 * mesh.origin[axis] + lattice[axis, axis] - nodes[..., axis]
    is_shared = np.isin(mesh.vertices, mesh.facet_vertices[facets_on(mesh, 2 * axis + 1)])
    images = np.where(is_shared, mesh.vertices, mesh.vertices + mesh.vertices.max() + 1)
    arrays: dict[str, Any] = {
        "nodes": np.concatenate([mesh.nodes, nodes]),
        "vertices": renumbered(np.concatenate([mesh.vertices, images])),
        "phase": np.tile(mesh.phase, 2),
    }
    if mesh.orientations is not None:
        arrays["orientations"] = np.vstack([mesh.orientations, mirrored(mesh.orientations, axis)])
    return replace(mesh, lattice=lattice, **arrays)
