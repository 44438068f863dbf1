"""Ties, contacts and constraints, held against the way in which we bond a mesh.

Elements are bonded wherever their corners coincide, and `boundary` sets the conditions on the
cell's outline. A joint that asks for no more than that is noted. Any other is refused.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from meshes.connectivity import components
from meshes.files.account import PartKind
from meshes.files.elements import Elements
from meshes.fitted.topology import FACETS, set_numbers
from meshes.fitted.volume.importing import CORNERS
from meshes.fitted.welding import COINCIDENT, welded
from moduli.errors import Array, InputError, listing

_ON_OUTLINE = 1e-3  # of the mesh's extent
# The widest gap or overlap of a seam, over the size of its facets.
_BETWEEN_PARTS, _WITHIN_A_PART = 0.5, 0.05
_AROUND = [0, 1, 3, 2, 4, 5, 7, 6]  # a file's corner for each of `FACETS[8]`


@dataclass(frozen=True)
class Joint:
    """A part of a file that joins nodes or surfaces.

    Attributes:
        part: its name in the file's account, and `title` that in messages.
        kind: a "tie" bonds surfaces, a "contact" lets them slide or part, and a "constraint" sets
            the motion of some nodes by that of others.
        nodes: the points of the mesh that it binds, as far as they are known.
    """

    part: str
    title: str
    kind: Literal["tie", "contact", "constraint"]
    nodes: Array = field(default_factory=lambda: np.zeros(0, dtype=int))


def account_for_joints(
    mesh: Elements, kind: PartKind, joints: Sequence[Joint], bonded: Sequence[str] = ()
) -> None:
    """Note the joints in the mesh's account, or refuse the first that would change the answer.

    The parts in `bonded` have been applied, and are only checked.
    """
    if not joints or not mesh.blocks:
        return
    walls = _Walls(mesh)
    for joint in joints:
        if joint.kind == "contact":
            if (place := walls.seam(_WITHIN_A_PART) or walls.weld()) is not None:
                raise InputError(
                    f"{joint.title} lets surfaces slide or part, as {place}, and a cell's phases "
                    "are perfectly bonded. To have them bonded, tie them or let them share their "
                    "nodes, and remove it."
                )
        elif place := walls.seam(_WITHIN_A_PART if joint.kind == "tie" else 0):
            raise InputError(
                f"{joint.title} joins surfaces whose nodes do not match, as {place}, so they would "
                "come loose. Mesh the parts together, so that they share their nodes: in "
                "Abaqus/CAE, merge the instances' geometry and retain the boundaries."
            )
        elif joint.kind == "tie" and (place := walls.loose_part()):
            raise InputError(
                f"{joint.title} is not applied, and the part {place} would come loose. Close the "
                "gap, and mesh the parts together, so that they share their nodes."
            )
        elif place := walls.inside(joint.nodes):
            raise InputError(
                f"{joint.title} binds nodes inside the cell, as {place}, and is not applied. Mesh "
                "what it stands for as a phase, or remove it if it does not matter."
            )
    if not (parts := list(dict.fromkeys(j.part for j in joints if j.part not in bonded))):
        return
    note = (
        f"{listing(parts)} adds nothing here. Elements are bonded wherever their nodes meet, and "
        "`boundary` sets the conditions on the cell's outline."
    )
    mesh.account.noted(kind, parts, note)


def _near(point: Array) -> str:
    return f"near ({', '.join(f'{x:.6g}' for x in point)})"


class _Walls:
    """The facets inside the cell that just one element has, once coincident corners are joined."""

    def __init__(self, mesh: Elements) -> None:
        self.points = points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.points.shape[1])))
        corners = [block[:, : _corners(block.shape[1], mesh.is_volume)] for block in mesh.blocks]
        self.used = np.unique(np.concatenate([block.ravel() for block in mesh.blocks]))
        extent = np.ptp(points[self.used], axis=0)
        if not (np.isfinite(extent).all() and np.sort(extent)[0 if mesh.is_volume else 1] > 0):
            raise InputError("The mesh has no area or no volume. Check its node coordinates.")
        vertex = np.zeros(len(points), dtype=int)
        vertex[self.used] = welded(points[self.used], COINCIDENT * extent.max())
        self.is_welded = np.zeros(len(points), dtype=bool)
        self.is_welded[self.used] = np.bincount(vertex[self.used])[vertex[self.used]] > 1
        self.is_inner = np.zeros(len(points), dtype=bool)
        self._axes = np.sort(np.argsort(extent)[0 if mesh.is_volume else 1 :])
        hull = ConvexHull(points[self.used][:, self._axes]).equations
        self._sides = hull[np.unique(hull.round(9), axis=0, return_index=True)[1]]
        self._margin = _ON_OUTLINE * extent.max()
        self.is_inner[self.used] = self._are_inner(points[self.used])

        first = np.concatenate([own[:, :1].repeat(own.shape[1], 1).ravel() for own in corners])
        part = components(len(points), first, np.concatenate([own.ravel() for own in corners]))
        self._part = part
        found = [_free_facets(corners, vertex, points, size, mesh.is_volume) for size in (2, 3, 4)]
        node, centres, normals, sizes = map(np.concatenate, zip(*found, strict=True))
        inner = self._are_inner(centres) & (sizes > 0)
        self._parts, self._centres = part[node[inner]], centres[inner]
        self._normals, self._sizes = normals[inner], sizes[inner]

    def _are_inner(self, points: Array) -> Array:
        is_inner = np.ones(len(points), dtype=bool)
        for *normal, offset in self._sides:
            is_inner &= points[:, self._axes] @ normal + offset < -self._margin
        return is_inner

    def weld(self) -> str | None:
        """Where two nodes of the file lie on one another, if anywhere."""
        return _near(self.points[self.is_welded.argmax()]) if self.is_welded.any() else None

    def loose_part(self) -> str | None:
        """Where one of several parts lies that meets no other, if any does."""
        parts = self._part[self.used]
        is_loose = ~np.isin(parts, self._part[self.is_welded])
        if not is_loose.any() or len(np.unique(parts)) == 1:
            return None
        return _near(self.points[self.used[is_loose.argmax()]])

    def inside(self, nodes: Array) -> str | None:
        """Where one of the nodes lies inside the cell. One alone only holds the cell in place."""
        inner = np.unique(nodes[self.is_inner[nodes] & ~self.is_welded[nodes]])
        return _near(self.points[inner[0]]) if len(inner) > 1 else None

    def seam(self, within_a_part: float) -> str | None:
        """Where two walls face each other across a narrow gap or overlap, if anywhere."""
        centres, normals, sizes = self._centres, self._normals, self._sizes
        if len(centres) < 2:
            return None
        others = cKDTree(centres).query(centres, min(16, len(centres)))[1]
        apart = centres[others] - centres[:, None]
        size = np.maximum(sizes[others], sizes[:, None])
        gap = np.einsum("fox,fx->fo", apart, normals) / size
        is_facing = np.einsum("fox,fx->fo", normals[others], normals) < -0.7
        is_facing &= np.linalg.norm(apart, axis=2) < size
        # Within one part, walls that face away from each other are the sides of a thin strut.
        is_narrow = np.where(
            self._parts[others] == self._parts[:, None],
            (gap > -1e-6) & (gap < within_a_part - 1e-6),
            np.abs(gap) < _BETWEEN_PARTS,
        )
        is_seam = (is_facing & is_narrow).any(axis=1)
        return _near(centres[is_seam.argmax()]) if is_seam.any() else None


def _corners(nodes: int, is_volume: bool) -> int:
    if is_volume:
        return CORNERS[nodes]
    return 3 if nodes in (3, 6, 10) else 4


def _facets_of(corners: int, is_volume: bool) -> list[list[int]]:
    if not is_volume:
        return [[corner, (corner + 1) % corners] for corner in range(corners)]
    return [[_AROUND[c] if corners == 8 else c for c in facet] for facet in FACETS[corners]]


def _free_facets(
    blocks: Sequence[Array], vertex: Array, points: Array, size: int, is_volume: bool
) -> tuple[Array, Array, Array, Array]:
    """A node, the centre, the outward normal and the width of each with `size` corners."""
    facets, middles = [np.zeros((0, size), dtype=int)], [np.zeros((0, 3))]
    for block in blocks:
        own = [facet for facet in _facets_of(block.shape[1], is_volume) if len(facet) == size]
        facets += [block[:, facet] for facet in own]
        middles += [points[block].mean(axis=1)] * len(own)
    nodes, inside = np.concatenate(facets), np.concatenate(middles)
    if len(nodes):
        numbers = set_numbers(vertex[nodes])
        is_free = np.bincount(numbers)[numbers] == 1
        nodes, inside = nodes[is_free], inside[is_free]
    corners = points[nodes]
    centres = corners.mean(axis=1)
    if size == 2:
        along = corners[:, 1] - corners[:, 0]
        normals = np.cross(along, np.cross(centres - inside, along))
    else:
        normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])
        normals *= np.sign((normals * (centres - inside)).sum(axis=1, keepdims=True))
    lengths = np.linalg.norm(normals, axis=1)
    widths = np.linalg.norm(np.ptp(corners, axis=1), axis=1) * (lengths > 0)
    return nodes[:, 0], centres, normals / lengths.clip(1e-300)[:, None], widths
