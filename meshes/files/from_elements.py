"""From the elements of a file, or from a user's arrays, to a mesh in 2D or 3D."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from meshes.files.elements import MAX_ELEMENTS, Elements
from meshes.fitted.mesh import Mesh
from meshes.fitted.plane.importing import from_blocks
from meshes.fitted.volume.importing import from_volume_blocks
from meshes.grids.pixels import turned_labels
from moduli.errors import InputError, numbers
from moduli.legend import Legend


@dataclass(frozen=True)
class _Names:
    labels: tuple[Hashable, ...]
    aliases: Mapping[Hashable, Hashable]
    legend: Legend


def from_arrays(
    points: ArrayLike,
    cells: ArrayLike,
    labels: ArrayLike | None = None,
    *,
    lattice: str | ArrayLike | None = None,
) -> Mesh:
    """A mesh from points, linear or quadratic elements in Gmsh's order, and their labels.

    Args:
        points: [point, xy] or [point, xyz]. Unless they lie in a plane, the elements are solids.
        cells: [element, node], counting the points from 0.
        labels: [element], by default all 0.
        lattice: the cell's vectors, or its sides. By default the cell is the mesh's outline.

    >>> from_arrays([(0, 0), (2, 0), (2, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)], [7, 8]).labels
    (7, 8)
    """
    elements = np.asarray(cells)
    if elements.ndim != 2 or elements.dtype.kind not in "iu":
        raise InputError("cells must be a 2D array of point indices, with a row for each element.")
    given = np.zeros(len(elements), dtype=int) if labels is None else np.asarray(labels)
    if given.shape != (len(elements),):
        raise InputError(f"labels needs one entry for each of the {len(elements)} elements.")
    content = Elements(numbers("The node coordinates", points, (-1, 2), (-1, 3)), [elements], given)
    _check_numbers(content)
    used = content.points[np.unique(elements)]
    spread = np.linalg.svd(used - used.mean(axis=0), compute_uv=False)
    is_volume = (
        len(spread) == 3 and spread[2] > 1e-6 * spread[0] and elements.shape[1] not in (3, 9)
    )
    return to_mesh(replace(content, is_volume=is_volume), lattice)


def to_mesh(content: Elements, lattice: str | ArrayLike | None) -> Mesh:
    """The checked mesh, whose labels go by their `names` where the file has those."""
    _check_numbers(content)
    points = numbers("The node coordinates", content.points, (-1, 2), (-1, 3))
    tags, phase = np.unique(content.labels, return_inverse=True)
    labels, aliases = content.labels_of(tags.tolist())
    known = tuple(labels)
    legend, rotations = content.legend, content.rotations
    if content.is_volume:
        given = points, content.blocks, phase, known, aliases, lattice, legend
        return from_volume_blocks(*given, rotations, content.node_order)
    if rotations is not None:  # a plane mesh has a label for each orientation
        if legend.grey:
            raise InputError("A 2D mesh takes a grey law or orientations. Leave one of them out.")
        phase, changes = turned_labels(_Names(known, aliases, legend), phase, rotations)
        known, aliases, legend = changes["labels"], changes["aliases"], changes["legend"]
    return from_blocks(points, content.blocks, phase.astype(int), known, aliases, lattice, legend)


def _check_numbers(content: Elements) -> None:
    if not 0 < len(content.labels) <= MAX_ELEMENTS:
        raise InputError(
            f"The mesh has {len(content.labels):,} triangles, quadrilaterals or solids; from 1 to "
            f"{MAX_ELEMENTS:,} can be read. In Gmsh, put the surfaces or the volumes in physical "
            "groups, and mesh them."
        )
    if any(block.min() < 0 or block.max() >= len(content.points) for block in content.blocks):
        raise InputError("An element refers to a node that the mesh does not have.")
