"""Ready-made periodic cells in 3D, on the unit cube."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection, cKDTree

from meshes.grids.drawn import Counts, Flaw, drawn_from, missed_fractions
from meshes.grids.pixels import MAX_LABELS, PixelGrid, Resolution, labelled, resolution
from meshes.shapes.likeness import cut_walls
from meshes.shapes.packing import BALL, diameters, hard_balls
from meshes.shapes.pattern import MAX_SHAPES
from meshes.shapes.volume.geometry import VolumeGeometry
from meshes.shapes.volume.tiles import Tile
from meshes.shapes.volume_primitives import Cylinder, Polyhedron, Sphere, VolumeShape
from moduli.errors import Array, InputError, number, one_of, whole
from moduli.legend import Legend

# The centres of each lattice's spheres, and the distance between nearest ones.
_LATTICES = {
    "sc": ([(0.5, 0.5, 0.5)], 1.0),
    "bcc": ([(0.5, 0.5, 0.5), (0, 0, 0)], 3**0.5 / 2),
    "fcc": ([(0.5, 0.5, 0.5), (0.5, 0, 0), (0, 0.5, 0), (0, 0, 0.5)], 0.5**0.5),
}
_MOST_JUDGED = 2**20  # voxels of an implicit cell
# The radius at which each kind of strut lattice closes its windows.
_THICKEST = {"cubic": 0.5, "bcc": 0.35, "octet": 0.2, "kelvin": 0.17}
# The usual trigonometric likenesses of the minimal surfaces, from sines and cosines along x, y, z.
_SURFACES: dict[str, Callable[..., Array]] = {
    "gyroid": lambda s, c: s[0] * c[1] + s[1] * c[2] + s[2] * c[0],
    "schwarz_p": lambda s, c: c[0] + c[1] + c[2],
    "diamond": lambda s, c: s[0] * (s[1] * s[2] + c[1] * c[2]) + c[0] * (s[1] * c[2] + c[1] * s[2]),
}


@dataclass(frozen=True)
class Implicit:
    """A cell of voxels alone. `label_at(x, y, z)` labels the plane z, by row x and column y.

    Of the labels 0 and 1, the second may take a known `fraction`. Then `walls` is the one that
    should hold together.
    """

    label_at: Callable[[Array, Array, Array], Array]
    labels: Sequence[int] = (0, 1)
    fraction: float | None = None
    walls: int = 1

    dimensions = 3
    geometry = None
    fitted_mesh = None
    grid = None
    placement = None

    @property
    def lattice(self) -> Array:
        return np.eye(3)

    def voxels(self, n: Resolution) -> Array | PixelGrid:
        """An n x n x n grid (or slices x rows x columns) with each voxel's label at its centre."""
        index = self._planes(resolution(n, 3))
        return drawn_from(self, labelled(index, self.labels, {}, np.ones(3), Legend()))

    def pixels(self, n: Resolution) -> Array | PixelGrid:
        return self.voxels(n)

    def flaws_at(self, counts: Counts, strictness: float = 1.0) -> list[Flaw]:
        """What `voxels(counts)` get wrong. Of a large grid, some planes stand for the walls."""
        if self.fraction is None:
            return []
        stride = 1 + int(np.prod(counts)) // _MOST_JUDGED
        index = self._planes(counts, stride)
        flaws = cut_walls(index == self.walls, self.walls, strictness)
        if stride > 1:
            return flaws
        share = float(index.mean())
        true: dict[Hashable, float] = {0: 1 - self.fraction, 1: self.fraction}
        return flaws + missed_fractions({0: 1 - share, 1: share}, true, strictness)

    def _planes(self, counts: Counts, stride: int = 1) -> Array:
        z, y, x = ((np.arange(count) + 0.5) / count for count in counts)
        heights = z[::stride]
        kind = np.uint8 if len(self.labels) <= 256 else np.uint16
        index = np.empty((len(heights), *counts[1:]), dtype=kind)
        for plane, height in zip(index, heights, strict=True):
            plane[...] = self.label_at(x, y[::-1, None], height)
        return index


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


# The R3 sequence steps by the inverse powers of the real root of x^4 = x + 1 that exceeds 1. See
# M. Roberts, "The unreasonable effectiveness of quasirandom sequences" (2018).
_R3_ROOT = 1.2207440846057596
_R3_STEP = _R3_ROOT ** -np.arange(1.0, 4)


def _level(values: Callable[..., Array], fraction: float) -> float:
    """The level below which that fraction of the cell lies, from points off any lattice."""
    points = (np.arange(1, 2**18)[:, None] * _R3_STEP) % 1
    return float(np.quantile(values(*points.T), fraction))


def tpms(kind: str, fraction: float, *, sheet: bool = False) -> Implicit:
    """The solid (label 1) beside a "gyroid", "schwarz_p" or "diamond", or the `sheet` on it.

    >>> round(float(tpms("gyroid", 0.3).voxels(32).mean()), 1)
    0.3
    """
    spelt = "_".join(str(kind).casefold().replace("-", " ").split())
    aliases = dict.fromkeys(("p", "schwarz", "schwarzp", "primitive"), "schwarz_p") | {
        "schwarz_d": "diamond"
    }
    surface = _SURFACES[one_of("kind of surface", aliases.get(spelt, spelt), _SURFACES)]

    def height(*place: Array) -> Array:
        values = surface(*([wave(2 * np.pi * x) for x in place] for wave in (np.sin, np.cos)))
        return np.abs(values) if sheet else values

    halves = number("fraction", fraction, 0, 1) == 0.5 and not sheet
    level = 0.0 if halves else _level(height, fraction)
    # Rounding keeps the symmetry where centres lie on the surface itself.
    return Implicit(lambda *place: height(*place).round(12) < level, fraction=fraction)


def strut_lattice(kind: str, radius: float) -> VolumeGeometry:
    """Round struts (label 1) in label 0: "cubic", "bcc", "octet" or "kelvin".

    `radius` is a share of the cell's side.

    >>> strut_lattice("octet", 0.06).voxels(16).shape
    (16, 16, 16)
    """
    kind = one_of("kind of lattice", kind, _THICKEST)
    radius = number("radius", radius, 0, _THICKEST[kind])
    if kind == "kelvin":  # the edges of a truncated octahedron
        signed = itertools.product((0,), (-0.25, 0.25), (-0.5, 0.5))
        nodes = {order for node in signed for order in itertools.permutations(node)}
        pairs = np.array(list(itertools.combinations(sorted(nodes), 2))) + 0.5
        pairs = pairs[np.isclose(np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1), 0.125**0.5)]
        struts = pairs[np.unique(pairs.mean(axis=1) % 1, axis=0, return_index=True)[1]]
    else:  # straight lines through the nodes, one period long
        steps = [step for step in itertools.product((-1, 0, 1), repeat=3) if step > (0, 0, 0)]
        axes = {"cubic": 1, "octet": 2, "bcc": 3}[kind]
        lines = [(np.full(3, 0.5), s) for s in np.array(steps) if np.abs(s).sum() == axes]
        if kind == "octet":
            # Each direction has a line through a corner, and one through a face that it pierces.
            corner, faces = np.zeros(3), (1 - np.eye(3)) / 2
            lines = [(node, s) for _, s in lines for node in (corner, faces[np.abs(s).argmax()])]
        # They end between the nodes, where they meet nothing else.
        struts = np.array([(node - 0.25 * step, node + 0.75 * step) for node, step in lines])
    return VolumeGeometry([Cylinder(start, end, radius) for start, end in struts])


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

        level = _level(closeness, self._fraction)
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
