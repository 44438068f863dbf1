"""Checks and repairs of an imported mesh that hold in any dimension."""

from dataclasses import replace

import numpy as np

from meshes.fitted.mesh import AnyMesh, Mesh
from moduli.errors import Array

# By dimension. The greatest bend of an element that counts as straight, over the mesh's extent.
# Curved elements are cheap in 2D, so only round-off is dropped. In 3D they need many more Gauss
# points, so the last digit of a file's coordinates is dropped too.
STRAIGHT = {2: 1e-13, 3: 2e-7}
# The least area or volume of an element, over that of a square or cube of its size. Splitting a
# collapsed 3D element can leave a flat tetrahedron, whose volume is round-off and not zero.
_FLAT = {2: 0.0, 3: 1e-13}
# The share by which the elements may exceed the cell: how closely a mesh must fit a given lattice.
OVERFILL = {2: 1e-5, 3: 1e-4}


def near(mesh: Mesh, element: int | np.integer) -> str:
    """Where an element lies, for a message: "near (0.5, 0.25)"."""
    return f"near ({', '.join(f'{x:.6g}' for x in mesh.nodes[element].mean(axis=0))})"


def right_handed(mesh: AnyMesh) -> AnyMesh:
    """The mesh with x and y swapped in the elements that count their nodes the other way round."""
    is_mirrored = mesh.cell_areas < 0
    if not is_mirrored.any():
        return mesh
    nodes, vertices = mesh.nodes.copy(), mesh.vertices.copy()
    for array, degree in ((nodes, mesh.degree), (vertices, 1)):
        x, y, *z = mesh.reference_nodes(degree).T
        array[is_mirrored] = array[is_mirrored][:, np.lexsort([y, x, *z])]
    return replace(mesh, nodes=nodes, vertices=vertices)


def linear_if_straight(mesh: AnyMesh) -> AnyMesh:
    """The mesh of degree 1 if all its elements are straight, or else the mesh as it is."""
    if mesh.degree == 1:
        return mesh
    linear = replace(mesh, nodes=mesh.corner_points)
    bend = np.abs(linear.raised_to(mesh.degree).nodes - mesh.nodes).max()
    extent = np.ptp(mesh.nodes, axis=(0, 1)).max()
    return linear if bend <= STRAIGHT[mesh.dimensions] * extent else mesh


def folded(mesh: Mesh, regularity: Array) -> Array:
    """Whether each element is folded or flat, given `mesh.regularity()`. NaN counts as folded."""
    size = np.ptp(mesh.corner_points, axis=1).max(axis=1)
    has_room = mesh.cell_areas > _FLAT[mesh.dimensions] * size**mesh.dimensions
    return ~((regularity >= -1e-9) & has_room)


def overlap(mesh: Mesh) -> str | None:
    """None if no elements overlap. Otherwise where they do, as " near (...)", or "" if unknown."""
    # Two right-handed neighbours go around the facet between them in opposite senses.
    directed = 2 * mesh.facets + _senses(mesh)
    twice = (np.bincount(directed.ravel())[directed] > 1).any(axis=1)
    if twice.any():
        return f" {near(mesh, twice.argmax())}"
    if mesh.cell_areas.sum() > (1 + OVERFILL[mesh.dimensions]) * mesh.area:
        return ""
    return None


def _senses(mesh: Mesh) -> Array:
    """Which of the two ways, 0 or 1, each element goes around each facet: [element, facet]."""
    cycles = mesh.facet_vertices
    if mesh.dimensions == 2:
        is_counterclockwise = np.arange(mesh.corners) % 2 == 0  # as Basix directs the edges
        return ((cycles[..., 0] < cycles[..., 1]) == is_counterclockwise).astype(int)
    lowest = cycles.argmin(axis=2)[..., None]
    after, before = (np.take_along_axis(np.roll(cycles, s, 2), lowest, 2)[..., 0] for s in (-1, 1))
    return (after < before).astype(int)
