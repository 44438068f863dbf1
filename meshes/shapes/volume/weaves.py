"""Woven fabrics, as voxels that know the direction of their yarn."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from meshes.grids.drawn import Counts, Flaw, drawn_from, missed_fractions
from meshes.grids.pixels import PixelGrid, Resolution, labelled, resolution
from moduli.errors import Array, InputError, number, numbers, one_of, whole
from moduli.legend import Legend, Placement
from moduli.rotations import from_directions

_HARNESSES = {"plain": 2, "twill": 4, "satin": 5}
_MARGIN = 1.1  # the cell's usual thickness over the fabric's
_ACROSS_A_YARN, _THROUGH_A_YARN = 24, 14  # voxels, by default
_MOST_VOXELS = 2**20  # by default


def weave(
    kind: str,
    width: ArrayLike,
    height: ArrayLike,
    spacing: ArrayLike,
    *,
    harness: int | None = None,
    thickness: float | None = None,
    voxels: Resolution | None = None,
    power: float = 1.0,
    packing: float | None = None,
    weft_label: int = 1,
) -> PixelGrid:
    """One layer of a "plain", "twill" or "satin" fabric: yarns (label 1) in a matrix (label 0).

    The warp runs along x and the weft along y. Each voxel lays its phase's axis 3 along its yarn.

    Args:
        width, height: those of a yarn's elliptical section. Give one, or the warp's and the weft's.
        spacing: the distance between the centres of neighbouring yarns, likewise.
        harness: the yarns in one repeat: by default 4 in a twill, which is 2/2, and 5 in a satin.
        thickness: that of the cell, by default a tenth more than the two heights.
        voxels: how many along x, or (slices, rows, columns). Thin slices resolve the height.
        power: that on the ellipse's height, from 0.5 for a boxy section to 2 for a lens.
        packing: the fibres' share of a yarn, for a note of their fraction in the cell.
        weft_label: 2 gives the weft a phase of its own.

    >>> round(weave("plain", width=0.8, height=0.1, spacing=1).fractions[1], 2)
    0.56
    """
    widths, heights, spacings = (
        np.resize([number(name, x, above=0) for x in numbers(name, own, (), (2,)).flat], 2)
        for name, own in (("width", width), ("height", height), ("spacing", spacing))
    )
    if (widths > spacings).any():
        raise InputError("A yarn is wider than its spacing, so it would cut its neighbours.")
    if (heights > widths).any() or heights.max() > spacings.min() / 2:
        raise InputError(
            "A yarn's height may be at most its width, and half the spacing. Check their order: "
            "width, height, spacing."
        )
    thickness = _MARGIN * heights.sum() if thickness is None else number("thickness", thickness)
    if thickness < heights.sum() * (1 - 1e-9):
        raise InputError(
            f"thickness must be at least {heights.sum():g}, that of two yarns that cross. Layers "
            "do not nest."
        )
    pattern = _pattern(one_of("kind of weave", kind, _HARNESSES), harness)
    power = number("power", power, 0.499, 2.001)
    packing = None if packing is None else number("packing", packing, 0, 1)
    weft_label = whole("weft_label", weft_label, 1, 2)
    fabric = _Fabric(pattern, widths, heights, spacings, thickness, power, weft_label)
    grid = fabric.pixels(fabric.counts(voxels))
    yarns = 1 - grid.fractions.get(0, 0.0)
    fibres = (
        "that times the fibres' share of a yarn" if packing is None else f"{packing * yarns:.3f}"
    )
    remark = f"The yarns take {yarns:.3f} of the cell, so the fibre fraction is {fibres}."
    return replace(grid, legend=replace(grid.legend, remarks=(remark,)))


def _pattern(kind: str, harness: int | None) -> Array:
    """Whether the warp lies on top, as [warp yarn, weft yarn]."""
    least = {"plain": 2, "twill": 3, "satin": 4}[kind]
    count = _HARNESSES[kind] if harness is None else harness
    count = whole(f"The harness of a {kind} weave", count, least, 2 if kind == "plain" else 12)
    warp, weft = np.indices((count, count))
    if kind != "satin":
        return (weft - warp) % count < (count + 1) // 2
    # No two places where the weft is on top may adjoin. On four, a crowfoot comes nearest to that.
    steps = [step for step in range(2, count - 1) if math.gcd(step, count) == 1]
    irregular = {4: [0, 1, 3, 2], 6: [0, 2, 4, 1, 5, 3]}
    binding = np.arange(count) * steps[0] % count if steps else np.array(irregular[count])
    return weft != binding[warp]


@dataclass(frozen=True, eq=False)
class _Fabric:
    """Arrays of two have the warp's value, and the weft's."""

    is_warp_on_top: Array
    widths: Array
    heights: Array
    spacings: Array
    thickness: float
    power: float
    weft_label: int

    @property
    def sides(self) -> Array:
        return np.append(len(self.is_warp_on_top) * self.spacings[::-1], self.thickness)

    def counts(self, asked: Resolution | None) -> Counts:
        if isinstance(asked, tuple | list):
            return resolution(asked, 3, each=120)
        repeat = len(self.is_warp_on_top)
        usual = np.array([*self.spacings[::-1] / self.widths[::-1], 0]) * _ACROSS_A_YARN
        usual[2] = _THROUGH_A_YARN * self.thickness / self.heights.min()
        zoom = min(1, (_MOST_VOXELS / repeat**2 / usual.prod()) ** (1 / 3))
        columns = repeat * round(zoom * usual[0]) if asked is None else whole("voxels", asked, 1)
        _, rows, slices = np.rint(usual * columns / repeat / usual[0]).clip(1).astype(int).tolist()
        rows = columns if usual[0] == usual[1] else repeat * rows
        slices += slices % 2  # so that no centre lies where the warp meets the weft
        return resolution((slices, rows, columns), 3, each=120)

    def _yarns(self, family: int, along: Array, across: Array, z: Array) -> tuple[Array, Array]:
        """How far out each point is in its nearest yarn, from 0 on the axis to 1 on the
        surface, and that yarn's slope. Between crossings the axis follows a cosine."""
        is_up = ~self.is_warp_on_top.T if family else self.is_warp_on_top
        levels = np.where(is_up, 0.5, -0.5) * self.heights[1 - family]
        pitch, repeat = self.spacings[1 - family], len(levels)
        yarn, offset = np.divmod(across, self.spacings[family])
        crossing, share = np.divmod(along / pitch - 0.5, 1)
        last, following = (
            levels[yarn.astype(int), (crossing.astype(int) + step) % repeat] for step in (0, 1)
        )
        middle = last + (following - last) * (1 - np.cos(np.pi * share)) / 2
        slope = (following - last) * np.pi / (2 * pitch) * np.sin(np.pi * share)
        sideways = (2 * offset - self.spacings[family]) / self.widths[family]
        upward = 2 * (z - middle) / self.heights[family] / np.hypot(1, slope)
        return sideways**2 + np.abs(upward) ** (2 / self.power), slope

    def _at(self, x: Array, y: Array, z: Array) -> tuple[Array, Array]:
        """Which of the matrix, the warp and the weft (0, 1, 2) lies there, and its slope.

        Where two sections would overlap, each point goes to the yarn that it lies deeper in.
        """
        z = z - self.thickness / 2
        (warp, rise), (weft, climb) = self._yarns(0, x, y, z), self._yarns(1, y, x, z)
        family = np.where(np.minimum(warp, weft) < 1, 1 + (weft < warp), 0)
        return family, np.where(family == 1, rise, climb)

    @cached_property
    def _yarn_fraction(self) -> float:
        from scipy.stats import qmc  # slow to load

        points = qmc.Halton(3, scramble=False).random(2**17) * self.sides
        return float(np.mean(self._at(*points.T)[0] > 0))

    def _drawn(self, counts: Counts) -> tuple[Array, Array]:
        x, y, z = (
            (np.arange(n) + 0.5) * s / n for n, s in zip(counts[::-1], self.sides, strict=True)
        )
        return self._at(x, y[::-1, None], z[:, None, None])

    def pixels(self, n: Counts) -> PixelGrid:
        family, slope = self._drawn(n)
        directions = np.stack([family == 1, family == 2, slope * (family > 0)], axis=-1)
        legend = Legend(
            groups={"matrix": (0,), "yarn": tuple(sorted({1, self.weft_label}))},
            fibres=(1, 2),
            placement=Placement(np.zeros(3), np.diag(self.sides)),
        )
        index = np.array([0, 1, self.weft_label], dtype=np.uint8)[family]
        grid = labelled(index, (0, 1, 2), {}, self.sides, legend, from_directions(directions))
        return PixelGrid.of(drawn_from(self, grid))

    def flaws_at(self, counts: Counts, strictness: float = 1.0) -> list[Flaw]:
        thinnest = (self.heights / self.thickness * counts[0]).min()
        narrowest = (self.widths / self.sides[1::-1] * counts[1:]).min()
        if (fewest := min(thinnest, narrowest)) < 4 * strictness:
            return [Flaw(f"put {fewest:.1f} across a yarn", 4 / fewest, changes_connections=False)]
        share = float(np.mean(self._drawn(counts)[0] > 0))
        return missed_fractions({1: share}, {1: self._yarn_fraction}, strictness)
