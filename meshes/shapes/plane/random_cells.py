"""Seeded random cells on the unit square."""

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import cKDTree

from meshes.lattice import box
from meshes.plane import clip, polygon_area
from meshes.shapes.packing import diameters, hard_balls
from meshes.shapes.pattern import MAX_SHAPES
from meshes.shapes.plane.geometry import Geometry
from meshes.shapes.plane_primitives import Disk, Polygon
from moduli.errors import Array, InputError, number, whole


def random_fibres(
    count: int,
    fraction: float,
    *,
    seed: int = 0,
    gap: float = 0.05,
    equilibrate: bool = False,
    spread: float = 0.0,
) -> Geometry:
    """`count` fibres (label 1) in a matrix (label 0), at least `gap` diameters apart.

    With `equilibrate`, every such packing is about equally likely, as for hard disks. Without,
    random centres are only pushed apart, which leaves them clumped. `spread` is the radii's
    standard deviation over their mean.

    >>> len(random_fibres(12, 0.4, seed=1).shapes)
    12
    """
    count = whole("count", count, 1, MAX_SHAPES)
    fraction = number("fraction", fraction, 0, 1)
    gap = number("gap", gap, above=1e-5)
    sizes = (
        diameters(count, fraction, spread, seed, 2)
        if spread
        else np.full(count, np.sqrt(4 * fraction / (np.pi * count)))
    )
    centres = hard_balls(sizes * (1 + gap), seed, 2, equilibrate)
    if centres is None:
        raise InputError(
            f"Found no packing of {count} fibres at fraction {fraction:g} with gap {gap:g}. "
            "Lower the fraction or the gap: fraction (1 + gap)^2 should stay below 0.82, "
            "and lower still for under ten fibres. Fraction 0.8 takes gap=0.005."
        )
    return Geometry([Disk(centre, size / 2) for centre, size in zip(centres, sizes, strict=True)])


def voronoi_grains(count: int, fraction: float, *, seed: int = 0) -> Geometry:
    """`count` convex grains (label 1) in a binder (label 0) of one thickness throughout.

    >>> round(voronoi_grains(8, 0.92).fractions[1], 9)
    0.92
    """
    count = whole("count", count, 1, MAX_SHAPES)
    fraction = number("fraction", fraction, above=0.2, below=0.995)
    seeds = hard_balls(np.full(count, np.sqrt(4 * 0.3 / (np.pi * count))), seed)
    assert seeds is not None  # disks at fraction 0.3 always find room
    copies = np.concatenate([seeds + np.array(step) - 2 for step in np.ndindex(5, 5)])
    neighbours = copies[cKDTree(copies).query(seeds, k=25)[1][:, 1:]] - seeds[:, None]

    def grain(offsets: Array, binder: float) -> Array:
        """The Voronoi cell of the origin, drawn back by half the binder."""
        points = box((-1, -1), (1, 1))
        for offset in offsets:
            distance = float(np.hypot(*offset))
            if (points @ offset).max(initial=0) > distance * (distance - binder) / 2:
                points = clip(points, offset / distance, (distance - binder) / 2)
        return points

    def excess(binder: float) -> float:
        return sum(polygon_area(grain(offsets, binder)) for offsets in neighbours) - fraction

    binder = brentq(excess, 0, count**-0.5, xtol=1e-14)
    grains = [at + grain(offsets, binder) for at, offsets in zip(seeds, neighbours, strict=True)]
    return Geometry([Polygon(points) for points in grains if len(points) >= 3])
