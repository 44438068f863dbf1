"""Seeded random cells on the unit square."""

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import cKDTree

from meshes.lattice import box
from meshes.plane import clip, polygon_area
from meshes.shapes.geometry import Geometry
from meshes.shapes.pattern import MAX_SHAPES
from meshes.shapes.primitives import Disk, Polygon
from moduli.errors import Array, InputError, number, whole


def random_fibres(count: int, fraction: float, *, seed: int = 0, gap: float = 0.05) -> Geometry:
    """`count` equal fibres (label 1) in a matrix (label 0), at least `gap` diameters apart."""
    count = whole("count", count, 1, MAX_SHAPES)
    fraction, gap = number("fraction", fraction, 0, 1), number("gap", gap, above=1e-5)
    diameter = np.sqrt(4 * fraction / (np.pi * count))
    centres = _hard_disks(count, diameter * (1 + gap), seed)
    if centres is None:
        raise InputError(
            f"Found no packing of {count} fibres at fraction {fraction:g} with gap {gap:g}. "
            "Lower the fraction or the gap: fraction (1 + gap)^2 should stay below 0.8, "
            "and lower still for under ten fibres."
        )
    return Geometry([Disk(centre, diameter / 2) for centre in centres])


def voronoi_grains(count: int, fraction: float, *, seed: int = 0) -> Geometry:
    """`count` convex grains (label 1) in a binder (label 0) of one thickness throughout."""
    count = whole("count", count, 1, MAX_SHAPES)
    fraction = number("fraction", fraction, above=0.2, below=0.995)
    seeds = _hard_disks(count, np.sqrt(4 * 0.3 / (np.pi * count)), seed)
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


def _hard_disks(count: int, spacing: float, seed: int) -> Array | None:
    """Random periodic points no nearer than `spacing`, or None if none were found."""
    random = np.random.default_rng(whole("seed", seed, 0))
    if spacing >= 1 or count * np.pi * spacing**2 / 4 > 0.84:
        return None
    for _ in range(10):
        points = _push_apart(random.random((count, 2)), spacing)
        if points is not None:
            return _shake(points, spacing, random)
    return None


def _close_pairs(points: Array, spacing: float) -> tuple[Array, Array, Array]:
    """Pairs nearer than `spacing`, and the vector from the first to the second."""
    # The second remainder catches the 1.0 that a tiny negative number leaves.
    pairs = cKDTree(points % 1 % 1, boxsize=1).query_pairs(spacing, output_type="ndarray")
    first, second = pairs[np.lexsort(pairs.T)].T
    apart = points[second] - points[first]
    return first, second, apart - np.round(apart)


def _push_apart(points: Array, spacing: float) -> Array | None:
    velocity = np.zeros_like(points)
    for _ in range(2000):
        # Aiming a little too far ends the approach in finitely many steps.
        first, second, apart = _close_pairs(points, 1.003 * spacing)
        distance = np.hypot(*apart.T)[:, None]
        if (distance >= spacing).all():
            return points % 1
        push = 0.3 * apart * (1.003 * spacing / distance - 1)
        velocity *= 0.8
        np.add.at(velocity, second, push)
        np.add.at(velocity, first, -push)
        points = points + velocity
    return None


def _shake(points: Array, spacing: float, random: np.random.Generator) -> Array:
    """Random steps that keep the spacing, to loosen the contacts that pushing leaves."""
    step = 0.2 * (1.075 / np.sqrt(len(points)) - spacing)
    for _ in range(200):
        moving = random.random((len(points), 1)) < 0.3
        trial = points + moving * random.normal(scale=step, size=points.shape)
        while True:
            clashing = np.concatenate(_close_pairs(trial, spacing)[:2])
            if (trial[clashing] == points[clashing]).all():
                break
            trial[clashing] = points[clashing]
        points = trial
    return points % 1
