"""Points, segments, polygons and ellipses in the plane, as plain arrays."""

import numpy as np

from meshes.lattice import cross
from moduli.errors import Array


def on_ellipse(frame: Array, angle: Array) -> Array:
    """Points at parameter `angle` on one ellipse, or on one ellipse each."""
    cos, sin = np.cos(angle)[..., None], np.sin(angle)[..., None]
    return frame[..., 0, :] + cos * frame[..., 1, :] + sin * frame[..., 2, :]


def onto_ellipse(frames: Array, points: Array) -> Array:
    """`points[i, :]` moved along their rays onto ellipse i. Analytic, so complex steps pass."""
    offset = points - frames[:, None, 0]
    x, y = np.moveaxis(offset, -1, 0)
    (a, b), (c, d) = np.moveaxis(np.linalg.inv(frames[:, 1:]), 0, -1)[..., None]
    radius = np.sqrt((x * a + y * c) ** 2 + (x * b + y * d) ** 2)
    return frames[:, None, 0] + offset * (1 / radius)[..., None]


def polygon_area(points: Array) -> float:
    """The signed area, positive when counterclockwise."""
    relative = points - points[:1]
    return float(cross(relative, np.roll(relative, -1, axis=0)).sum() / 2)


def clip(points: Array, normal: Array, offset: float) -> Array:
    """The part of a polygon where normal . x <= offset."""
    excess = points @ normal - offset
    following = np.roll(points, -1, axis=0)
    next_excess = np.roll(excess, -1)
    crossing = excess * next_excess < 0
    share = excess / np.where(crossing, excess - next_excess, 1)
    candidates = np.stack([points, points + share[:, None] * (following - points)], axis=1)
    return candidates[np.stack([excess <= 0, crossing], axis=1)]


def distance_to_segments(points: Array, start: Array, end: Array) -> Array:
    along = end - start
    share = np.clip(((points - start) * along).sum(-1) / (along**2).sum(-1), 0, 1)
    return np.linalg.norm(points - start - share[..., None] * along, axis=-1)
