"""A fitted mesh of a cell in 3D."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from meshes.drawing import drawn_surface
from meshes.fitted import reference
from meshes.fitted.mesh import Mesh
from meshes.fitted.topology import FACETS, hashes, ranked, set_numbers
from meshes.fitted.volume.tetrahedra import pulled_tetrahedra
from meshes.grids.pixels import PixelGrid, Resolution, resolution, turned_labels
from meshes.lattice import upright_sides
from meshes.locating import containing, wrapped
from moduli.display import Axes
from moduli.errors import Array


@dataclass(frozen=True, eq=False, repr=False)
class VolumeMesh(Mesh):
    """Tetrahedra or hexahedra, straight or curved, that fill a parallelepiped or else tile space.

    Get one from `meshes.read`, `meshes.from_arrays` or a 3D `Geometry.mesh`. What is not meshed is
    a void. One that `is_generated` from shapes may be solved with curves of a lower degree.
    """

    is_generated: bool = False

    @cached_property
    def facets(self) -> Array:
        """Facet numbers as [element, facet]. The two elements at a facet share its number."""
        return set_numbers(self.facet_vertices)

    def number(self, points: Array) -> Array:
        # A node is known by the vertices around it, each with its weight.
        weights = reference.basis(self.corners, 1, points) * self.degree**3
        return ranked(hashes(self.vertices) @ np.round(weights).astype(np.uint64).T)

    def with_turned_labels(self) -> "VolumeMesh":
        """The mesh with a label for each phase in each of its orientations, as for a grid."""
        if self.orientations is None:
            return self
        phase, changes = turned_labels(self, self.phase, self.orientations)
        return replace(self, phase=phase, **changes)

    def straight_pieces(self, cuts: int) -> Array:
        """Each element as small straight tetrahedra: [element, piece, corner, xyz]."""
        pieces = reference.subdivision(self.corners, cuts, 3)
        if self.corners == 8:
            boxes = pieces[:, [0, 1, 3, 2, 4, 5, 7, 6]]
            box, corners = pulled_tetrahedra(boxes, np.arange(boxes.max() + 1))
            pieces = boxes[box[:, None], corners]
        return self.at(self.reference_nodes(cuts))[:, pieces]

    def simplices(self) -> Array:
        return self.straight_pieces(1 if self.degree == 1 else 3) - self.origin

    def elements_at(self, n: Resolution) -> Array:
        shape = resolution(n, 3, each=220)
        sides = upright_sides(self.lattice)
        # Centres on an interface must fall on the same side in every period.
        centres = np.indices(shape).reshape(3, -1)[::-1].T + [0.5 + 3e-8, 0.5 + 2e-8, 0.5 + 1e-8]
        pieces = self.simplices() / sides
        simplices, own = pieces.reshape(-1, 4, 3), np.arange(pieces[..., 0, 0].size)
        if self.overhangs:
            simplices, own = wrapped(simplices)
        element = np.full(len(centres), -1)
        for point, piece, _ in containing(simplices, centres / shape[::-1]):
            element[point] = own[piece] // pieces.shape[1]
        return element.reshape(shape)[:, ::-1]

    def voxels(self, n: Resolution) -> Array | PixelGrid:
        """An n x n x n grid (or slices x rows x columns) by voxel centre. Voids become "void"."""
        return self._drawn(self.elements_at(n), upright_sides(self.lattice))

    pixels = voxels

    def plot(self, ax: Axes | None = None, *, cut: bool = True) -> Axes:
        """Draw the labels on Matplotlib axes, which are returned. With `cut`, the label that has
        most of the surface is cut away on the near side, to show the others."""
        element, _ = self.outline()
        commonest = np.bincount(self.phase[element]).argmax()
        centres = self.in_lattice(self.corner_points.mean(axis=1))
        is_near = (centres[:, 1] < 0.75) & (centres[:, 2] > 0.25) & (cut and np.ptp(self.phase) > 0)
        element, facet = self.outline(~(is_near & (self.phase == commonest)))
        cuts = self.degree if len(element) < 20_000 else 1
        corners = self.reference_nodes(1)[FACETS[self.corners],]  # [facet, corner, xyz]
        flat = corners.shape[1]
        polygons = np.zeros((len(element), cuts**2, flat, 3))
        for own, ends in enumerate(corners):
            local = ends[0] + reference.nodes(flat, cuts) @ (ends[[1, -1]] - ends[0])
            points = self.at(local, element[facet == own])
            polygons[facet == own] = points[:, reference.subdivision(flat, cuts)]
        phase = self.phase[element].repeat(cuts**2)
        return drawn_surface(ax, polygons.reshape(-1, flat, 3), phase, self, self.origin)


def voxel_mesh(grid: PixelGrid) -> VolumeMesh:
    """One brick for each voxel, along x, then y, then z."""
    places = np.indices(grid.shape).reshape(3, -1)[::-1].T
    corners = places[:, None] + reference.powers(8, 1, 3)
    rotations = grid.orientations
    return VolumeMesh(
        nodes=corners * grid.spacing,
        vertices=np.ravel_multi_index(tuple(corners.T[::-1]), [n + 1 for n in grid.shape]).T,
        phase=grid.index[:, ::-1].ravel(),
        labels=grid.labels,
        lattice=grid.lattice,
        origin=np.zeros(3),
        aliases=grid.aliases,
        legend=grid.legend,
        orientations=None if rotations is None else rotations[:, ::-1].reshape(-1, 4),
    )
