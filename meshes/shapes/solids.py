"""Periodic cells in 3D, on the unit cube. They are solved as voxels."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from meshes.grids.pixels import MAX_LABELS, PixelGrid, Resolution, labelled, resolution
from meshes.shapes.packing import BALL, diameters, hard_balls
from meshes.shapes.pattern import MAX_SHAPES
from moduli.errors import Array, InputError, number, one_of, whole
from moduli.legend import Legend

# The centres of each lattice's spheres, and the distance between nearest ones.
_LATTICES = {
    "sc": ([(0.5, 0.5, 0.5)], 1.0),
    "bcc": ([(0.5, 0.5, 0.5), (0, 0, 0)], 3**0.5 / 2),
    "fcc": ([(0.5, 0.5, 0.5), (0.5, 0, 0), (0, 0.5, 0), (0, 0, 0.5)], 0.5**0.5),
}
# The usual trigonometric likenesses of the minimal surfaces, from sines and cosines along x, y, z.
_SURFACES: dict[str, Callable[..., Array]] = {
    "gyroid": lambda s, c: s[0] * c[1] + s[1] * c[2] + s[2] * c[0],
    "schwarz_p": lambda s, c: c[0] + c[1] + c[2],
    "diamond": lambda s, c: s[0] * (s[1] * s[2] + c[1] * c[2]) + c[0] * (s[1] * c[2] + c[1] * s[2]),
}


@dataclass(frozen=True)
class Solid:
    """A cell in 3D. `label_at(x, y, z)` labels the plane z, for a row x and a column y."""

    label_at: Callable[[Array, Array, Array], Array]
    labels: Sequence[int] = (0, 1)

    @property
    def lattice(self) -> Array:
        return np.eye(3)

    def voxels(self, n: Resolution) -> Array | PixelGrid:
        """An n x n x n grid (or slices x rows x columns) with each voxel's label at its centre."""
        shape = resolution(n, 3)
        z, y, x = ((np.arange(count) + 0.5) / count for count in shape)
        index = np.empty(shape, dtype=np.uint8 if len(self.labels) <= 256 else np.uint16)
        for plane, height in zip(index, z, strict=True):
            plane[...] = self.label_at(x, y[::-1, None], height)
        return labelled(index, self.labels, {}, np.ones(3), Legend())


def _points(place: Sequence[Array]) -> Array:
    return np.stack(np.broadcast_arrays(*place), axis=-1)


def _spheres(centres: Array, radii: Array) -> Solid:
    def inside(x: Array, y: Array, z: Array) -> Array:
        """One plane at a time, sphere by sphere."""
        found = np.zeros((len(y), len(x)), dtype=bool)
        left = radii**2 - ((centres[:, 2] - z + 0.5) % 1 - 0.5) ** 2
        for centre, room in zip(centres[left > 0], left[left > 0], strict=True):
            across, up = (
                ((a.ravel() - c + 0.5) % 1 - 0.5) ** 2 for a, c in zip((x, y), centre, strict=False)
            )
            found[np.ix_(up < room, across < room)] |= (
                up[up < room, None] + across[across < room] < room
            )
        return found

    return Solid(inside)


def sphere_array(fraction: float, lattice: str = "sc") -> Solid:
    """Spheres (label 1) in a matrix (label 0), on the cubic lattice "sc", "bcc" or "fcc"."""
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
) -> Solid:
    """`count` spheres (label 1) in a matrix (label 0), with the keywords of `random_fibres`."""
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


def _level(values: Callable[..., Array], fraction: float) -> float:
    """The level below which that fraction of the cell lies, from points off any lattice."""
    points = np.arange(1, 2**18)[:, None] * 1.2207440846057596 ** -np.arange(1.0, 4) % 1
    return float(np.quantile(values(*points.T), fraction))


def tpms(kind: str, fraction: float, *, sheet: bool = False) -> Solid:
    """The solid (label 1) beside a "gyroid", "schwarz_p" or "diamond", or the `sheet` on it."""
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
    return Solid(lambda *place: height(*place).round(12) < level)


def voronoi_volume(count: int, fraction: float = 1.0, *, seed: int = 0) -> Solid:
    """`count` convex grains. Filling the cell, they are labelled 0, 1, ... At a lower `fraction`,
    all have label 1, in a binder (label 0) of one thickness."""
    count = whole("count", count, 1, MAX_LABELS)
    seeds = np.random.default_rng(whole("seed", seed, 0)).random((count, 3))
    if number("fraction", fraction, 0, 1 + 1e-12) >= 1:
        wrapped = cKDTree(seeds, boxsize=1)
        return Solid(lambda *place: wrapped.query(_points(place))[1], range(count))
    images = np.concatenate([seeds + step for step in itertools.product((-1, 0, 1), repeat=3)])
    tree = cKDTree(images)

    def closeness(*place: Array) -> Array:
        """Minus the distance to the nearest face."""
        distance, which = tree.query(_points(place), k=6)
        apart = np.linalg.norm(images[which[..., 1:]] - images[which[..., :1]], axis=-1)
        return ((distance[..., :1] ** 2 - distance[..., 1:] ** 2) / (2 * apart)).max(axis=-1)

    level = _level(closeness, fraction)
    return Solid(lambda *place: closeness(*place) < level)
