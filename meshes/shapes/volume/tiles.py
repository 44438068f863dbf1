"""Convex grains in a thin binder, as tiles that reach to its middle and so fill space."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection, cKDTree

from meshes.shapes.volume_primitives import Polyhedron, VolumeShape
from moduli.errors import Array

_THIN = 0.12  # of a grain's size: a thicker binder is meshed like any shape


@dataclass(frozen=True)
class Tile:
    """A convex grain, with its half of the binder."""

    planes: Array  # [face, (outward unit normal, offset)] of the tile
    margins: Array  # [face], from there to the grain
    label: Hashable

    @property
    def levels(self) -> Array:
        """For each face, the linear function that is 0 on the tile and 1 on the grain."""
        return -self.planes / self.margins[:, None]

    def deepest(self) -> tuple[Array, float]:
        """The point whose least level is greatest, and that level. Under 1, no grain is left."""
        unit = self.margins.max()
        rows = np.column_stack([self.planes[:, :3], self.margins / unit])
        *point, depth = linprog([0, 0, 0, -1], rows, -self.planes[:, 3], bounds=(None, None)).x
        return np.array(point), float(depth / unit)

    def overhangs(self) -> Array:
        """For the faces that meet at each corner, how far the tile's edge lies past the grain's."""
        corners = HalfspaceIntersection(self.planes, self.deepest()[0]).dual_facets
        first, second = np.array([p for own in corners for p in itertools.permutations(own, 2)]).T
        cosines = (self.planes[first, :3] * self.planes[second, :3]).sum(axis=1)
        sines = np.sqrt(1 - cosines**2).clip(1e-6)
        return (self.margins[second] - cosines * self.margins[first]) / sines

    def over(self, length: float) -> "Tile":
        return Tile(self.planes / [1, 1, 1, length], self.margins / length, self.label)


def are_thin(tiles: Sequence[Tile], lattice: Array) -> bool:
    size = (np.linalg.det(lattice) / len(tiles)) ** (1 / 3)
    return bool(2 * max(tile.margins.max() for tile in tiles) < _THIN * size)


def tiles_of(shapes: Sequence[VolumeShape], lattice: Array) -> list[Tile] | None:
    """Those of polyhedra whose every face looks across a gap at a parallel one, or else None."""
    grains = [shape for shape in shapes if isinstance(shape, Polyhedron)]
    if not grains or len(grains) < len(shapes):
        return None
    size = np.linalg.det(lattice) ** (1 / 3)
    planes = np.concatenate([grain.planes for grain in grains])
    centres = np.array([face.mean(axis=0) for grain in grains for face in grain.face_corners()])
    owner = np.arange(len(grains)).repeat([len(grain.planes) for grain in grains])
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    gaps = np.full(len(planes), np.inf)
    for face, others in enumerate(cKDTree(planes[:, :3]).query_ball_point(-planes[:, :3], 1e-9)):
        # The images of the parallel faces that lie nearest
        nearest = np.rint((centres[face] - centres[others]) @ np.linalg.inv(lattice))
        shifts = (nearest[:, None] + steps) @ lattice
        widths = (centres[others][:, None] + shifts - centres[face]) @ planes[face, :3]
        for other, step in np.argwhere((widths > 1e-9 * size) & (widths < _THIN * size)):
            across = centres[face] + widths[other, step] * planes[face, :3] - shifts[other, step]
            if grains[owner[others[other]]].distance(across) < 1e-9 * size:
                gaps[face] = min(gaps[face], widths[other, step])
        if np.isinf(gaps[face]):
            return None
    planes = planes - np.outer(gaps / 2, [0, 0, 0, 1])
    return [
        Tile(planes[owner == place], gaps[owner == place] / 2, grain.label)
        for place, grain in enumerate(grains)
    ]
