"""Ready-made periodic cells in 3D, on the unit cube."""

import itertools
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection, cKDTree

from meshes.grids.pixels import MAX_LABELS, PixelGrid, Resolution
from meshes.shapes.packing import BALL, diameters, hard_balls
from meshes.shapes.pattern import MAX_SHAPES
from meshes.shapes.volume.geometry import VolumeGeometry
from meshes.shapes.volume.implicit import Implicit, level_for
from meshes.shapes.volume.tiles import Tile
from meshes.shapes.volume_primitives import Polyhedron, Sphere, VolumeShape
from moduli.errors import Array, InputError, number, one_of, whole

# The centres of each lattice's spheres, and the distance between nearest ones.
_LATTICES = {
    "sc": ([(0.5, 0.5, 0.5)], 1.0),
    "bcc": ([(0.5, 0.5, 0.5), (0, 0, 0)], 3**0.5 / 2),
    "fcc": ([(0.5, 0.5, 0.5), (0.5, 0, 0), (0, 0.5, 0), (0, 0, 0.5)], 0.5**0.5),
}


def _points(place: Sequence[Array]) -> Array:
    return np.stack(np.broadcast_arrays(*place), axis=-1)


def _spheres(centres: Array, radii: Array) -> VolumeGeometry:
    return VolumeGeometry.apart(Sphere(*pair) for pair in zip(centres, radii, strict=True))


def sphere_array(fraction: float, lattice: str = "sc") -> VolumeGeometry:
    """Spheres (label 1) in a matrix (label 0), on the cubic lattice "sc", "bcc" or "fcc".

    >>> round(sphere_array(0.5, "bcc").fractions[1], 9)
    0.5
    """
    centres, apart = _LATTICES[one_of("lattice", lattice, _LATTICES)]
    if (sizes := diameters(len(centres), number("fraction", fraction, 0, 1), 0, 0, 3))[0] > apart:
        raise InputError(
            f"At fraction {fraction:g} the spheres overlap. On this lattice the fraction can be "
            f"at most {np.floor(1e5 * len(centres) * BALL[3] * apart**3) / 1e5}."
        )
    return _spheres(np.array(centres), sizes / 2)


def random_spheres(
    count: int,
    fraction: float,
    *,
    seed: int = 0,
    gap: float = 0.05,
    equilibrate: bool = False,
    spread: float = 0.0,
) -> VolumeGeometry:
    """`count` spheres (label 1) in a matrix (label 0), with the keywords of `random_fibres`.

    >>> random_spheres(12, 0.3, seed=1).voxels(16).shape
    (16, 16, 16)
    """
    sizes = diameters(
        whole("count", count, 1, MAX_SHAPES), number("fraction", fraction, 0, 1), spread, seed, 3
    )
    centres = hard_balls(sizes * (1 + number("gap", gap, above=-1e-300)), seed, 3, equilibrate)
    if centres is None:
        raise InputError(
            f"Found no packing of {count} spheres at fraction {fraction:g} with gap {gap:g}. "
            "Lower the fraction or the gap: fraction (1 + gap)^3 should stay below 0.6."
        )
    return _spheres(centres, sizes / 2)


class _Grains(VolumeGeometry):
    """Voronoi cells. Their faces are found when a mesh needs them, since voxels do not."""

    def __init__(self, seeds: Array, fraction: float) -> None:
        self._seeds, self._fraction = seeds, fraction
        self.lattice, self.background = np.eye(3), 0

    @property
    def count(self) -> int:
        return len(self._seeds)

    @cached_property
    def _cells(self) -> list[tuple[Array, Array, float]]:
        steps = itertools.product(range(-2, 3), repeat=3)
        images = np.concatenate([self._seeds + step for step in steps])
        neighbours = images[cKDTree(images).query(self._seeds, k=81)[1][:, 1:]]
        return [_half_spaces(*pair) for pair in zip(self._seeds, neighbours, strict=True)]

    def _grains(self, binder: float) -> list[Array]:
        """The corners of each cell, drawn back by half the binder. A small one may vanish."""
        inward = np.array([0, 0, 0, binder / 2])
        return [
            HalfspaceIntersection(planes + inward, centre).intersections
            for planes, centre, room in self._cells
            if room > 0.501 * binder
        ]

    @cached_property
    def _binder(self) -> float:
        """The thickness that leaves the grains their fraction."""

        def excess(binder: float) -> float:
            return sum(ConvexHull(own).volume for own in self._grains(binder)) - self._fraction

        return float(brentq(excess, 0, 1, xtol=1e-14))

    @cached_property
    def shapes(self) -> tuple[VolumeShape, ...]:  # type: ignore[override]
        if self._fraction >= 1:
            return tuple(Polyhedron(own, label) for label, own in enumerate(self._grains(0)))
        return tuple(map(Polyhedron, self._grains(self._binder)))

    def _tiles(self) -> list[Tile] | None:
        """The Voronoi cells themselves. They may have faces that their grains have lost."""
        if self._fraction >= 1:
            return None
        tiles = []
        for planes, centre, _ in self._cells:
            faces = np.unique(np.concatenate(HalfspaceIntersection(planes, centre).dual_facets))
            tiles.append(Tile(planes[faces], np.full(len(faces), self._binder / 2), 1))
        return tiles

    def _exact_fractions(self) -> dict[Hashable, float]:
        if self._fraction >= 1:
            return {grain.label: grain.volume for grain in self.shapes}
        return {0: 1 - self._fraction, 1: self._fraction}

    def voxels(self, n: Resolution) -> Array | PixelGrid:
        seeds = self._seeds
        if self._fraction >= 1:
            wrapped = cKDTree(seeds, boxsize=1)
            return Implicit(lambda *at: wrapped.query(_points(at))[1], range(len(seeds))).voxels(n)
        images = np.concatenate([seeds + step for step in itertools.product((-1, 0, 1), repeat=3)])
        tree = cKDTree(images)

        def closeness(*place: Array) -> Array:
            """Minus the distance to the nearest face."""
            distance, which = tree.query(_points(place), k=6)
            apart = np.linalg.norm(images[which[..., 1:]] - images[which[..., :1]], axis=-1)
            return ((distance[..., :1] ** 2 - distance[..., 1:] ** 2) / (2 * apart)).max(axis=-1)

        level = level_for(closeness, self._fraction)
        grains = Implicit(lambda *at: closeness(*at) < level, fraction=self._fraction, walls=0)
        return grains.voxels(n)


def _half_spaces(seed: Array, neighbours: Array) -> tuple[Array, Array, float]:
    """A Voronoi cell's planes [plane, (normal, offset)], and the largest ball within them."""
    normals = (neighbours - seed) / np.linalg.norm(neighbours - seed, axis=1, keepdims=True)
    heights = (normals * (neighbours + seed) / 2).sum(axis=1)
    ball = linprog([0, 0, 0, -1], np.insert(normals, 3, 1, axis=1), heights, bounds=(None, None)).x
    return np.column_stack([normals, -heights]), ball[:3], float(ball[3])


def voronoi_volume(count: int, fraction: float = 1.0, *, seed: int = 0) -> VolumeGeometry:
    """`count` convex grains. Filling the cell, they are labelled 0, 1, ... At a lower `fraction`,
    all have label 1, in a binder (label 0) of one thickness.

    >>> int(voronoi_volume(8).voxels(16).max())
    7
    """
    count = whole("count", count, 1, MAX_LABELS)
    seeds = np.random.default_rng(whole("seed", seed, 0)).random((count, 3))
    return _Grains(seeds, number("fraction", fraction, 0, 1 + 1e-12))
