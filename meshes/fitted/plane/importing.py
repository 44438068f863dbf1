"""From a user's nodes and elements to a checked Mesh."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from meshes.fitted import reference
from meshes.fitted.checks import folded, linear_if_straight, near, overlap, right_handed
from meshes.fitted.mesh import Mesh
from meshes.fitted.plane.boundary import boundary_facets
from meshes.fitted.plane.framing import framed
from meshes.fitted.plane.refining import as_triangles, joined
from meshes.fitted.straightening import straightened
from meshes.fitted.welding import COINCIDENT, noting_welds, welded
from meshes.plane import distance_to_segments
from moduli.errors import Array, InputError
from moduli.legend import Legend

# By nodes per element: the corners, and where Gmsh, VTK and Abaqus keep our row-by-row nodes.
_LAYOUTS = {
    3: (3, [0, 1, 2]),
    6: (3, [0, 3, 1, 5, 4, 2]),
    10: (3, [0, 3, 4, 1, 8, 9, 5, 7, 6, 2]),
    4: (4, [0, 1, 3, 2]),
    9: (4, [0, 4, 1, 7, 8, 5, 3, 6, 2]),
}
_SERENDIPITY_CENTRE = np.repeat([-0.25, 0.5], 4)


def from_blocks(
    coordinates: Array,
    blocks: Sequence[Array],
    phase: Array,
    labels: tuple[Hashable, ...],
    aliases: Mapping[Hashable, Hashable],
    lattice: str | ArrayLike | None,
    legend: Legend,
) -> Mesh:
    """A mesh from several kinds of plane element. `phase[element]` points into `labels`."""
    used = np.zeros(len(coordinates), dtype=bool)
    for block in blocks:
        used[block] = True
    coordinates, legend = _planar(coordinates, used, legend)

    per_block = np.split(phase, np.cumsum([len(block) for block in blocks])[:-1])
    pieces = []
    for block, block_phase in zip(blocks, per_block, strict=True):
        nodes = coordinates[block]
        if block.shape[1] == 8:
            nodes = np.concatenate([nodes, (_SERENDIPITY_CENTRE @ nodes)[:, None]], axis=1)
        if nodes.shape[1] not in _LAYOUTS:
            raise InputError(
                f"Elements of {block.shape[1]} nodes are not supported. "
                "Use linear or quadratic triangles or quadrilaterals."
            )
        corners, order = _LAYOUTS[nodes.shape[1]]
        pieces.append((nodes[:, order], corners, block_phase))
    mesh = from_nodes(pieces, labels, aliases, lattice, legend, may_straighten=True)
    used[:] = False
    for block, (_, corners, _) in zip(blocks, pieces, strict=True):
        used[block[:, :corners]] = True
    welds = int(used.sum() - mesh.vertices.max() - 1)
    return replace(mesh, legend=noting_welds(mesh.legend, welds))


def from_nodes(
    pieces: Sequence[tuple[Array, int, Array]],
    labels: tuple[Hashable, ...],
    aliases: Mapping[Hashable, Hashable],
    lattice: str | ArrayLike | None = None,
    legend: Legend = Legend(),
    may_straighten: bool = False,
    outer: Array | None = None,
) -> Mesh:
    """A mesh from (nodes in our order, corners, phase) for each kind of element.

    Elements are joined wherever their corners coincide, however the file numbered them. For
    `outer`, see `framed`.
    """
    everywhere = np.concatenate([nodes.reshape(-1, 2) for nodes, _, _ in pieces])
    extent = np.ptp(everywhere, axis=0)
    if not extent.min() > 0:
        raise InputError("The mesh has no area: all its nodes lie on a line.")
    blank = np.eye(2), np.zeros(2), aliases
    parts = [
        right_handed(Mesh(nodes, np.zeros((len(nodes), corners), int), phase, labels, *blank))
        for nodes, corners, phase in pieces
    ]
    if len({part.corners for part in parts}) > 1:
        parts = [as_triangles(part) for part in parts]
    degree = max(part.degree for part in parts)
    mesh = joined([part.raised_to(degree) for part in parts])
    vertices = _coincident(mesh.at(reference.CORNERS[mesh.corners]), extent)
    mesh = framed(replace(mesh, vertices=vertices, legend=legend), lattice, outer)
    if may_straighten:
        mesh = straightened(mesh)
    _check(mesh)
    return linear_if_straight(mesh)


def plane_axes(points: Array) -> Array | None:
    """The cell's axes as columns, for points [point, xyz] in a coordinate plane. Else None."""
    extent = np.ptp(points, axis=0)
    x, y, z = np.eye(3)
    for normal, axes in ((2, (x, y, z)), (0, (y, z, x)), (1, (x, z, -y))):
        if extent[normal] <= 1e-6 * extent.max():
            return np.column_stack(axes)
    return None


def in_plane(points: Array, axes: Array, legend: Legend) -> tuple[Array, Legend]:
    """The points along the first two of `plane_axes`, with a note unless those are x and y."""
    if axes[2, 2] == 1:
        return points[:, :2], legend
    first, second, third = ("y", "z", "x") if axes[0, 2] else ("x", "z", "-y")
    where = "results" if legend.turns else "results and materials"
    return points @ axes[:, :2], legend.noting(
        f"The mesh lies in the {first}-{second} plane. In {where}, axis 1 is its "
        f"{first}, axis 2 its {second}, and axis 3 its {third}."
    )


def _planar(points: Array, used: Array, legend: Legend) -> tuple[Array, Legend]:
    if points.shape[1] == 2:
        return points, legend
    if (axes := plane_axes(points[used])) is None:
        raise InputError("The mesh is not flat in z. Give a 2D section in the x-y plane.")
    if legend.turns and axes[2, 2] != 1:
        raise InputError(
            "The mesh has orientations, and does not lie in the x-y plane. Move it there, or "
            "leave them out and rotate the phases."
        )
    return in_plane(points, axes, legend)


def _coincident(corners: Array, extent: Array) -> Array:
    """Number [element, corner] positions, alike where they coincide."""
    shortest = np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1).min()
    reach = min(COINCIDENT * extent.max(), 1e-3 * shortest)  # a graded mesh has tiny elements
    return welded(corners.reshape(-1, 2), reach).reshape(corners.shape[:2])


def _check(mesh: Mesh) -> None:
    """Refuse folded, overlapping and hanging elements, which would give a wrong number."""
    regularity = mesh.regularity()
    if folded(mesh, regularity).any() or regularity.max() <= 0:
        where = near(mesh, regularity.argmin())
        raise InputError(f"The element {where} is folded or has no area. Mend the mesh.")
    if (place := overlap(mesh)) is not None:
        raise InputError(
            f"Elements overlap{place}. "
            "In Gmsh, fragment the surfaces so that each spot is meshed once, in one group."
        )
    boundary = boundary_facets(mesh)
    start = boundary.points[boundary.side < 0, 0]
    end = boundary.points[boundary.side < 0, 2]
    if len(start) > 1:
        corners = np.unique(np.concatenate([start, end]), axis=0)
        nearest = corners[cKDTree(corners).query((start + end) / 2)[1]]
        length = np.linalg.norm(end - start, axis=1)
        hanging = (distance_to_segments(nearest, start, end) < 1e-5 * length) & (
            np.linalg.norm(nearest - (start + end) / 2, axis=1) < 0.499 * length
        )
        if hanging.any():
            element = boundary.element[boundary.side < 0][hanging.argmax()]
            raise InputError(
                f"Elements {near(mesh, element)} touch without sharing their nodes, which would "
                "act as a crack. Make the mesh conforming."
            )
