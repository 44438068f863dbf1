"""Disks, ellipses and polygons, and how two of them lie to each other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from meshes.lattice import box, cross
from meshes.plane import clip, distance_to_segments, on_ellipse, polygon_area
from moduli.errors import Array, InputError, number, numbers
from moduli.voigt import rotation

Label = int | str
TOUCHING = 1e-6  # curves nearer than this, relative to their size, count as touching


def _checked_label(label: Label) -> Label:
    if not isinstance(label, int | np.integer | str):
        raise InputError(f"A label is a whole number or a name, not {label!r}.")
    return label if isinstance(label, str) else int(label)


class Ellipse:
    """An ellipse whose first semi-axis is turned `angle` degrees counterclockwise from x."""

    def __init__(
        self, center: ArrayLike, semi_axes: ArrayLike, angle: float = 0.0, label: Label = 1
    ) -> None:
        lengths = numbers("semi_axes", semi_axes, (2,))
        number("A semi-axis", lengths.min(), above=0)
        axes = lengths[:, None] * rotation(number("angle", angle))[:2, :2].T
        # The curve is frame[0] + cos(t) frame[1] + sin(t) frame[2].
        self.frame = numbers("center", np.vstack([numbers("center", center, (2,)), axes]), (3, 2))
        self.label = _checked_label(label)
        self.area = float(np.pi * lengths.prod())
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
    """A disk. For a coated fibre, list the outer disk and then the inner one."""

    def __init__(self, center: ArrayLike, radius: float, label: Label = 1) -> None:
        super().__init__(center, (number("radius", radius, above=0),) * 2, label=label)


class Polygon:
    """A simple polygon, with its vertices in either direction."""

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
        self.label = _checked_label(label)
        self.area = abs(area)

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


def _seen_from(ellipse: Ellipse, other: Shape, shift: Array) -> tuple[float, float, bool]:
    """Least and greatest radius of the other's outline where the ellipse is the unit disk,
    and whether that outline goes around the ellipse's centre."""
    points = other.hull
    if isinstance(other, Ellipse):
        points = on_ellipse(other.frame, np.linspace(0, 2 * np.pi, 4096, endpoint=False))
    points = ellipse.to_unit_disk(points + shift)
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
