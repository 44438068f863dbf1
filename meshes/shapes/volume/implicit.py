"""Cells that a function of position defines, such as minimal surfaces. They have voxels alone."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from meshes.grids.drawn import Counts, Flaw, described, drawn_from, missed_fractions
from meshes.grids.pixels import PixelGrid, Resolution, labelled, resolution
from meshes.shapes.likeness import cut_walls
from moduli.display import Axes
from moduli.errors import Array, number, one_of
from moduli.legend import Legend

_MOST_JUDGED = 2**20  # voxels
_SIDES = (64, 96, 128, 192)  # of the grids that are tried when none is asked for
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

    @cached_property
    def chosen_grid(self) -> PixelGrid:
        """The coarsest usual grid that is well clear of flaws, with a note that names it."""
        clear = (side for side in _SIDES if not self.flaws_at((side,) * 3, strictness=2))
        grid = PixelGrid.of(self.voxels(next(clear, _SIDES[-1])), depth=1)
        note = (
            f"The surface is solved as {described(grid.shape)}. For others, pass cell.voxels(n), "
            "or give voxels in [cell]."
        )
        return replace(grid, legend=replace(grid.legend, remarks=(note,)))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the solid on Matplotlib axes, which are returned."""
        return self.chosen_grid.plot_solid(ax)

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


# The R3 sequence steps by the inverse powers of the real root of x^4 = x + 1 that exceeds 1. See
# M. Roberts, "The unreasonable effectiveness of quasirandom sequences" (2018).
_R3_ROOT = 1.2207440846057596
_R3_STEP = _R3_ROOT ** -np.arange(1.0, 4)


def level_for(values: Callable[..., Array], fraction: float) -> float:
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
    level = 0.0 if halves else level_for(height, fraction)
    # Rounding keeps the symmetry where centres lie on the surface itself.
    return Implicit(lambda *place: height(*place).round(12) < level, fraction=fraction)
