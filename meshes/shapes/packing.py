"""Random periodic packings of disks or spheres in the unit cell."""

import numpy as np
from scipy.spatial import cKDTree

from moduli.errors import Array, number, whole

# By dimension: a ball's volume over its diameter's power, the densest random packing, and the
# spacing of the densest of all packings at one point in each unit of volume.
BALL = {2: np.pi / 4, 3: np.pi / 6}
_JAMMED = {2: 0.84, 3: 0.63}
_LOOSEST = {2: 1.075, 3: 1.123}


def hard_balls(
    spacing: Array, seed: int, dimensions: int = 2, equilibrate: bool = False
) -> Array | None:
    """Random periodic centres of balls with the diameters `spacing`, or None if none were found."""
    random = np.random.default_rng(whole("seed", seed, 0))
    count = len(spacing)
    if spacing.max() >= 1 or BALL[dimensions] * (spacing**dimensions).sum() > _JAMMED[dimensions]:
        return None
    quick_tries = [] if equilibrate else [2000] * 10
    for patience in quick_tries + [20_000] * 3:
        start = (
            _even_start(count, dimensions, random)
            if equilibrate
            else random.random((count, dimensions))
        )
        if (points := _push_apart(start, spacing, patience)) is not None:
            return (_equilibrated if equilibrate else _shake)(points, spacing, random)
    return None


def log_normal(count: int, spread: float, seed: int) -> Array:
    """Sizes with a median of 1. `spread` is their deviation over their mean."""
    width = np.sqrt(np.log1p(number("spread", spread, -1e-300, 1) ** 2))
    return np.exp(width * np.random.default_rng([whole("seed", seed, 0), 1]).normal(size=count))


def diameters(count: int, fraction: float, spread: float, seed: int, dimensions: int) -> Array:
    """`log_normal` ones that fill the fraction."""
    sizes = log_normal(count, spread, seed)
    return sizes * (fraction / (BALL[dimensions] * (sizes**dimensions).sum())) ** (1 / dimensions)


def _even_start(count: int, dimensions: int, random: np.random.Generator) -> Array:
    """Points of even density. A dense packing in equilibrium is far nearer to that than to the
    clumps of independent points, which would take very long to disperse."""
    from scipy.stats import qmc  # slow to load

    # SciPy's own scrambling differs between its releases, and a seed must keep its cell.
    points = qmc.Halton(dimensions, scramble=False).random(count) + random.random(dimensions)
    jitter = random.normal(scale=0.1 / count ** (1 / dimensions), size=points.shape)
    return random.permutation(points) + jitter


def _close_pairs(points: Array, spacing: Array) -> tuple[Array, Array, Array]:
    """Pairs nearer than their mean `spacing`, and the vector from the first to the second."""
    # The second remainder catches the 1.0 that a tiny negative number leaves.
    pairs = cKDTree(points % 1 % 1, boxsize=1).query_pairs(spacing.max(), output_type="ndarray")
    first, second = pairs[np.lexsort(pairs.T)].T
    apart = points[second] - points[first]
    apart -= np.round(apart)
    close = np.hypot.reduce(apart, axis=1) <= (spacing[first] + spacing[second]) / 2
    return first[close], second[close], apart[close]


def _push_apart(points: Array, spacing: Array, patience: int) -> Array | None:
    velocity = np.zeros_like(points)
    for _ in range(patience):
        # Aiming a little too far ends the approach in finitely many steps.
        first, second, apart = _close_pairs(points, 1.003 * spacing)
        distance = np.hypot.reduce(apart, axis=1)[:, None]
        least = (spacing[first, None] + spacing[second, None]) / 2
        if (distance >= least).all():
            return points % 1
        push = 0.3 * apart * (1.003 * least / distance - 1)
        velocity *= 0.8
        np.add.at(velocity, second, push)
        np.add.at(velocity, first, -push)
        points = points + velocity
    return None


def _shake(points: Array, spacing: Array, random: np.random.Generator) -> Array:
    """Random steps that keep the spacing, to loosen the contacts that pushing leaves."""
    count, dimensions = points.shape
    step = 0.2 * (_LOOSEST[dimensions] / count ** (1 / dimensions) - spacing.min())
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


def _equilibrated(points: Array, spacing: Array, random: np.random.Generator) -> Array:
    """Metropolis steps of all balls at once, toward every packing being equally likely.

    A step stands if the ball's old and new places both clear each neighbour's old and new places.
    That rule reads the same backward, which gives detailed balance.
    """
    count, dimensions = points.shape
    sweeps = int(np.clip(3e6 / count, 2000, 6000))
    room = count ** (-1 / dimensions)
    step, skin = 0.05 * room, 0.6 * room
    places = listed = points.T.copy()  # [axis, ball]
    for sweep in range(sweeps):
        if (
            not sweep
            or 2 * (np.linalg.norm(places - listed, axis=0).max() + step * dimensions**0.5) > skin
        ):
            first, second, _ = _close_pairs(places.T, spacing + skin)
            listed = places
            least = ((spacing[first] + spacing[second]) / 2) ** 2
        move = random.uniform(-step, step, places.shape) * (random.random(count) < 0.7)
        apart = places.take(second, axis=1) - places.take(first, axis=1)
        mine = move.take(first, axis=1)
        theirs = move.take(second, axis=1)
        clash = np.zeros(len(first), dtype=bool)
        for gap in (apart - mine, apart + theirs, apart + theirs - mine):
            clash |= ((gap - np.rint(gap)) ** 2).sum(axis=0) < least
        move[:, first[clash]] = move[:, second[clash]] = 0
        places = places + move
        if sweep < sweeps // 4:  # the step is tuned first, and then left alone
            step = min(step * (1.02 if np.mean(move[0] != 0) > 0.25 else 0.98), skin / 6)
    return places.T % 1
