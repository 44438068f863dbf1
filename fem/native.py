"""Take a caller's own DOLFINx mesh and cell tags as a cell."""

from dataclasses import replace
from typing import Any

import numpy as np

from fem.runtime import compat
from fem.runtime.parallel import agreed
from meshes import Mesh
from meshes.fitted import reference
from meshes.fitted.importing import from_nodes
from moduli.errors import Array, InputError


def native_parts(cell: Any) -> tuple[Any, Any] | None:
    """The mesh and its tags (or None), if `cell` is a DOLFINx mesh or such a pair."""
    pair = cell if isinstance(cell, tuple | list) and len(cell) == 2 else (cell, None)
    return (pair[0], pair[1]) if isinstance(pair[0], compat.dolfinx.mesh.Mesh) else None


def from_native(mesh: Any, tags: Any) -> Mesh:
    """The same cells, each still owned by its rank. Without tags, all have label 0."""
    parts = mesh.comm.allgather(agreed(mesh.comm, lambda: _owned_cells(mesh, tags)))
    nodes, labels = (np.concatenate([part[i] for part in parts]) for i in (1, 2))
    known, phase = np.unique(labels, return_inverse=True)
    whole = from_nodes([(nodes, parts[0][0], phase)], tuple(known.tolist()), {})
    return replace(whole, owner=np.arange(len(parts)).repeat([len(part[1]) for part in parts]))


def _owned_cells(mesh: Any, tags: Any) -> tuple[int, Array, Array]:
    if mesh.topology.dim != 2:
        raise InputError("The DOLFINx mesh must be two-dimensional: give a section of the prism.")
    corners, element, nodes = compat.cell_geometry(mesh)
    if len(nodes) and np.ptp(nodes[..., 2]) > 1e-6 * np.ptp(nodes[..., :2]):
        raise InputError("The mesh is not flat in z. Give a 2D section in the x-y plane.")
    values = element.tabulate(0, reference.nodes(corners, element.degree))[0, :, :, 0]
    labels = np.zeros(len(nodes), dtype=int)
    if tags is not None:
        if getattr(tags, "dim", None) != 2:
            raise InputError("Give the mesh with its cell tags (of dimension 2), not facet tags.")
        owned = tags.indices < len(nodes)
        if len(np.unique(tags.indices[owned])) < len(nodes):
            raise InputError("Some cells of the DOLFINx mesh have no tag. Tag every cell.")
        labels[tags.indices[owned]] = tags.values[owned]
    return corners, values @ nodes[..., :2].astype(float), labels
