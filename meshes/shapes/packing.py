"""Random periodic packings of disks or spheres in the unit cell."""

import numpy as np
from scipy.spatial import cKDTree

from moduli.errors import Array, whole

# By dimension: a ball's volume over its diameter's power, the densest random packing, and the
# spacing of the densest of all packings at one point in each unit of volume.
BALL = {2: np.pi / 4, 3: np.pi / 6}
_JAMMED = {2: 0.84, 3: 0.63}
_LOOSEST = {2: 1.075, 3: 1.123}


def hard_balls(count: int, spacing: float, seed: int, dimensions: int = 2) -> Array | None:
    """Random periodic points no nearer than `spacing`, or None if none were found."""
    random = np.random.default_rng(whole("seed", seed, 0))
    if spacing >= 1 or count * BALL[dimensions] * spacing**dimensions > _JAMMED[dimensions]:
        return None
    for _ in range(10):
        points = _push_apart(random.random((count, dimensions)), spacing)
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
        distance = np.hypot.reduce(apart, axis=1)[:, None]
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
    count, dimensions = points.shape
    step = 0.2 * (_LOOSEST[dimensions] / count ** (1 / dimensions) - spacing)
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
