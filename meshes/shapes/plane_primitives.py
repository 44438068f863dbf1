"""Disks, ellipses and polygons, and how two of them lie to each other."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import interp1d
from scipy.optimize import brentq

from meshes.lattice import box, cross
from meshes.plane import clip, distance_to_segments, on_ellipse, polygon_area
from moduli.errors import Array, InputError, number, numbers
from moduli.voigt import rotation

Label = int | str
TOUCHING = 2e-10  # curves nearer than this, relative to their size, count as touching


def checked_label(label: Label) -> Label:
    if not isinstance(label, int | np.integer | str):
        raise InputError(f"A label is a whole number or a name, not {label!r}.")
    return label if isinstance(label, str) else int(label)


class Ellipse:
    """An ellipse whose first semi-axis is turned `angle` degrees counterclockwise from x.

    >>> round(Ellipse((0.5, 0.5), (0.3, 0.1), angle=30).area, 4)
    0.0942
    """

    def __init__(
        self, center: ArrayLike, semi_axes: ArrayLike, angle: float = 0.0, label: Label = 1
    ) -> None:
        lengths = numbers("semi_axes", semi_axes, (2,))
        number("A semi-axis", lengths.min(), above=0)
        axes = lengths[:, None] * rotation(number("angle", angle))[:2, :2].T
        # The curve is frame[0] + cos(t) frame[1] + sin(t) frame[2].
        self.frame = numbers("center", np.vstack([numbers("center", center, (2,)), axes]), (3, 2))
        self.label = checked_label(label)
        self.area = float(np.pi * lengths.prod())
        self.thickness = 2 * float(lengths.min())
        reach = np.hypot(*axes)
        self.hull = box(self.frame[0] - reach, self.frame[0] + reach)

    def to_unit_disk(self, points: Array) -> Array:
        return (points - self.frame[0]) @ np.linalg.inv(self.frame[1:])

    def contains(self, x: Array, y: Array) -> Array:
        (a, b), (c, d) = np.linalg.inv(self.frame[1:])
        x, y = x - self.frame[0, 0], y - self.frame[0, 1]
        return (a * x + c * y) ** 2 + (b * x + d * y) ** 2 <= 1

    def __repr__(self) -> str:
        return f"{type(self).__name__} at ({self.frame[0, 0]:g}, {self.frame[0, 1]:g})"


class Disk(Ellipse):
    """A disk. For a coated fibre, list the outer disk and then the inner one.

    >>> round(Disk((0.5, 0.5), 0.3).area, 4)
    0.2827
    """

    def __init__(self, center: ArrayLike, radius: float, label: Label = 1) -> None:
        super().__init__(center, (number("radius", radius, above=0),) * 2, label=label)


class Polygon:
    """A simple polygon, with its vertices in either direction.

    >>> Polygon([(0, 0), (1, 0), (0, 0.5)]).area
    0.25
    """

    def __init__(self, vertices: ArrayLike, label: Label = 1) -> None:
        points = numbers("vertices", vertices, (-1, 2))
        points = points[(points != np.roll(points, -1, axis=0)).any(axis=1)]
        area = polygon_area(points) if len(points) >= 3 else 0.0
        if not area or _crosses_itself(points):
            raise InputError(
                "A polygon needs three or more vertices in order around it, enclosing an area, "
                "with no two sides crossing."
            )
        self.hull = numbers("vertices", points if area > 0 else points[::-1], (-1, 2))
        self.label = checked_label(label)
        self.area = abs(area)
        perimeter = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1).sum()
        self.thickness = float(2 * self.area / perimeter)  # exact for a long strip

    def contains(self, x: Array, y: Array) -> Array:
        inside = np.zeros(np.broadcast_shapes(np.shape(x), np.shape(y)), dtype=bool)
        for start, end in zip(self.hull, np.roll(self.hull, -1, axis=0), strict=True):
            (x0, y0), (x1, y1) = (start, end) if start[1] < end[1] else (end, start)
            if y0 != y1:
                inside ^= (y0 <= y) & (y < y1) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
        return inside

    def __repr__(self) -> str:
        return f"Polygon from ({self.hull[0, 0]:g}, {self.hull[0, 1]:g})"


Shape = Ellipse | Polygon


def _crosses_itself(points: Array) -> bool:
    start, along = points, np.roll(points, -1, axis=0) - points
    first = cross(along[:, None], start - start[:, None])
    second = cross(along[:, None], np.roll(start, -1, axis=0) - start[:, None])
    straddles = first * second < -1e-20 * np.ptp(points) ** 4
    return bool((straddles & straddles.T).any())


@dataclass(frozen=True)
class Pair:
    """An `earlier` shape, and a `later` one moved by `shift`."""

    earlier: Shape
    later: Shape
    shift: Array

    @cached_property
    def relation(self) -> Literal["apart", "nested", "overlapping"]:
        """Nested means that the later shape lies inside the earlier one."""
        earlier, later = self.earlier, self.later
        if isinstance(earlier, Polygon) and isinstance(later, Polygon):
            share = _common_area(earlier.hull, later.hull + self.shift) / later.area
            return "apart" if share < 1e-9 else "nested" if share > 1 - 1e-9 else "overlapping"
        if isinstance(earlier, Ellipse):
            nearest, farthest, enclosed = _seen_from(earlier, later, self.shift)
            if farthest < 1 - TOUCHING:
                return "nested"
            return "apart" if nearest > 1 + TOUCHING and not enclosed else "overlapping"
        assert isinstance(later, Ellipse)
        nearest, _, enclosed = _seen_from(later, earlier, -self.shift)
        return "overlapping" if nearest <= 1 + TOUCHING else "nested" if enclosed else "apart"


def _in_unit_disk(ellipse: Ellipse, other: Ellipse, shift: Array, angles: Array) -> Array:
    return ellipse.to_unit_disk(on_ellipse(other.frame, angles) + shift)


def _turning_angles(ellipse: Ellipse, other: Ellipse, shift: Array) -> Array:
    """Sorted angles on the other, among them all where it is nearest to or farthest from the
    ellipse. The squared radius is a short Fourier series, so its slope is a quartic in e^(i t)."""
    samples = _in_unit_disk(ellipse, other, shift, np.arange(8) * np.pi / 4)
    _, first, second = np.fft.rfft((samples**2).sum(axis=1))[:3]
    if abs(second) <= 1e-13 * abs(first):  # round-off, as for two circles
        second = 0j
    roots = np.roots([2 * second, first, 0, -np.conj(first), -2 * np.conj(second)])
    return np.sort(np.append(np.angle(roots), [0.5, -2.5]))


def meeting_points(first: Shape, second: Shape, shift: Array) -> tuple[list[Array], list[Array]]:
    """Where the outlines cross, and where they only touch, with the second moved by `shift`."""
    crossings: list[Array] = []
    tangents: list[Array] = []
    if isinstance(first, Polygon) and isinstance(second, Polygon):
        start = first.hull[:, None]
        along = (np.roll(first.hull, -1, axis=0) - first.hull)[:, None]
        other = np.roll(second.hull, -1, axis=0) - second.hull
        apart = second.hull + shift - start
        turn = cross(along, other)
        turn = np.where(np.abs(turn) > 1e-12 * np.abs(turn).max(), turn, np.nan)
        mine = cross(apart, other) / turn
        theirs = cross(apart, along) / turn
        return list(
            (start + mine[..., None] * along)[
                (np.abs(mine - 0.5) < 0.5) & (np.abs(theirs - 0.5) < 0.5)
            ]
        ), []
    if isinstance(first, Polygon):
        crossings, tangents = meeting_points(second, first, -shift)
        return [point + shift for point in crossings], [point + shift for point in tangents]

    # The second outline in pieces along which the distance from the first rises or falls steadily.
    if isinstance(second, Ellipse):
        marks = _turning_angles(first, second, shift)
        marks = np.append(marks, marks[0] + 2 * np.pi)
        curve = partial(on_ellipse, second.frame)
    else:
        closed = np.vstack([second.hull, second.hull[:1]])
        ends = first.to_unit_disk(closed + shift)
        steps, places = np.diff(ends, axis=0), np.arange(len(closed))
        nearest = np.clip(-(ends[:-1] * steps).sum(axis=1) / (steps**2).sum(axis=1), 0, 1)
        marks = np.union1d(places, places[:-1] + nearest)
        curve = interp1d(places, closed, axis=0)

    def outside(t: float) -> float:
        return float(np.hypot(*first.to_unit_disk(curve(np.array(t)) + shift)) - 1)

    heights = [height if abs(height) > TOUCHING else 0.0 for height in map(outside, marks)]
    for start, end, here, there in zip(marks, marks[1:], heights, heights[1:], strict=False):
        if here * there < 0:
            crossings.append(curve(np.array(brentq(outside, start, end, xtol=1e-15))) + shift)
        elif not here:
            tangents.append(curve(np.array(start)) + shift)
    return crossings, tangents


def is_copy(first: Shape, second: Shape, shift: Array, within: float) -> bool:
    """Whether the second, moved by `shift`, has the first's outline to that share of its size."""
    if isinstance(first, Ellipse) and isinstance(second, Ellipse):
        radii = np.hypot(*_in_unit_disk(first, second, shift, np.arange(6.0)).T)
        return bool(np.abs(radii - 1).max() < within)
    if (
        isinstance(first, Ellipse)
        or isinstance(second, Ellipse)
        or len(first.hull) != len(second.hull)
    ):
        return False
    apart = np.linalg.norm(first.hull[:, None] - second.hull - shift, axis=2)
    return bool(apart.min(axis=1).max() < within * first.area**0.5)


def _seen_from(ellipse: Ellipse, other: Shape, shift: Array) -> tuple[float, float, bool]:
    """Least and greatest radius of the other's outline where the ellipse is the unit disk,
    and whether that outline goes around the ellipse's centre."""
    if isinstance(other, Ellipse):
        points = _in_unit_disk(ellipse, other, shift, _turning_angles(ellipse, other, shift))
        nearest = np.hypot(*points.T).min()
    else:
        points = ellipse.to_unit_disk(other.hull + shift)
        nearest = distance_to_segments(np.zeros(2), points, np.roll(points, -1, axis=0)).min()
    enclosed = other.contains(*(ellipse.frame[0] - shift))
    return float(nearest), float(np.hypot(*points.T).max()), bool(enclosed)


def _common_area(first: Array, second: Array) -> float:
    """The area in both polygons, as a signed sum over a fan of triangles of the second."""
    total = 0.0
    for i in range(1, len(second) - 1):
        triangle = second[[0, i, i + 1]]
        sign = np.sign(polygon_area(triangle))
        piece = first
        for start, end in zip(triangle, np.roll(triangle, -1, axis=0), strict=True):
            normal = sign * np.array([end[1] - start[1], start[0] - end[0]])
            piece = clip(piece, normal, normal @ start)
        total += sign * polygon_area(piece)
    return total
