"""Move straight fibres in a periodic unit cube until no two come too near.

A fibre is its axis, from `centre - half` to `centre + half`. Axes must keep `spacing` apart.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import cKDTree

from moduli.errors import Array

# Aiming a little past the spacing ends the approach in finitely many steps.
_AIM, _TURNING_AIM = 1.02, 1.01
_BASE = 2**12
_SKIN = 0.8  # spacings beyond contact, within which a pair is listed
_PUSHES = 1500
# Overlaps are in spacings. Pushing is given up where, at one of these pushes, their squares add up
# to 2 more than this for each fibre. These limits are empirical, and no proof of a jam.
_PAST_HOPE = {50: 0.1, 200: 0.02, 600: 0.003}
# On the second and the fourth moment of the directions, by the square of a fibre's length.
_TENSOR_PENALTY, _MOMENT_PENALTY = 0.1, 0.0005
_STEPS = 70  # of L-BFGS, after each addition
_TRIALS = 300  # places, of which an added fibre takes the emptiest
_LOOSE, _JAMMED = 2e-5, 0.015  # energies for each fibre
_TURN = 0.04  # radians, of a fibre that starts again
_PATIENCE = 40  # rounds, within which the energy must fall


def _dot(first: Array, second: Array) -> Array:
    product = first * second
    return product[:, 0] + product[:, 1] + product[:, 2]


def _between(offset: Array, first: Array, second: Array) -> tuple[Array, Array, Array]:
    """Where the segments offset +- first and +- second come nearest, from -1 to 1 along each, and
    the vector there from the second to the first."""
    a, b, both = _dot(first, first), _dot(second, second), _dot(first, second)
    along_first, along_second = _dot(first, offset), _dot(second, offset)
    skew = (a * b - both**2).clip(1e-12 * a * b)
    s = ((both * along_second - b * along_first) / skew).clip(-1, 1)
    t = ((both * s + along_second) / b).clip(-1, 1)
    s = ((both * t - along_first) / a).clip(-1, 1)
    return s, t, offset + s[:, None] * first - t[:, None] * second


class Neighbours:
    """The pairs that may touch: fibre `first`, and fibre `second` moved by the lattice `steps`.

    A fibre's pairs are sought again only once it has moved far enough to matter.
    """

    def __init__(self, spacing: float) -> None:
        self._skin = _SKIN * spacing
        self._reach = _AIM * spacing + self._skin
        self._centres = self._halves = np.zeros((0, 3))  # as they were when listed
        self.first = self.second = np.zeros(0, dtype=int)
        self.steps = np.zeros((0, 3))

    def update(self, centres: Array, halves: Array) -> None:
        """Fibres may have been added at the end."""
        if added := len(centres) - len(self._centres):
            far = np.full((added, 3), np.inf)
            self._centres, self._halves = (
                np.vstack([x, far]) for x in (self._centres, self._halves)
            )
        shift, swing = centres - self._centres, halves - self._halves
        moved = np.sqrt(_dot(shift, shift)) + np.sqrt(_dot(swing, swing))
        if moved.max() < self._skin / 2:
            return
        is_stale = moved > self._skin / 3
        self._centres[is_stale], self._halves[is_stale] = centres[is_stale], halves[is_stale]
        first, second, steps = self._candidates(is_stale)
        offset = self._centres[first] - self._centres[second] - steps
        apart = _between(offset, self._halves[first], self._halves[second])[2]
        is_near = _dot(apart, apart) < self._reach**2
        kept = ~(is_stale[self.first] | is_stale[self.second])
        self.first = np.append(self.first[kept], first[is_near])
        self.second = np.append(self.second[kept], second[is_near])
        self.steps = np.vstack([self.steps[kept], steps[is_near]])

    def _candidates(self, is_stale: Array) -> tuple[Array, Array, Array]:
        """Each pair with a stale fibre, once. Short pieces find them, since fibres reach far."""
        lengths = 2 * np.linalg.norm(self._halves, axis=1)
        counts = np.ceil(lengths / (1.5 * self._reach)).astype(int)
        fibre = np.arange(len(counts)).repeat(counts)
        place = np.arange(len(fibre)) - (np.cumsum(counts) - counts)[fibre]
        along = (2 * place + 1) / counts[fibre] - 1
        pieces = self._centres[fibre] + along[:, None] * self._halves[fibre]
        radius = self._reach + (lengths / counts).max()
        stale = np.flatnonzero(is_stale[fibre])
        images, source = _with_images(pieces[stale] % 1, radius)
        trees = (cKDTree(own, balanced_tree=False) for own in (images, pieces % 1))
        pairs = cKDTree.sparse_distance_matrix(*trees, radius, output_type="ndarray")
        image, other = pairs["i"], pairs["j"]
        first, second = fibre[stale[source]][image], fibre[other]
        # Three small whole numbers as one, which is far quicker to sort.
        digits = np.array([1, _BASE, _BASE**2])
        own_steps = np.rint(pieces[stale[source]] - images).astype(int) @ digits
        code = own_steps[image] - (np.rint(pieces - pieces % 1).astype(int) @ digits)[other]
        is_once = (first < second) | ~is_stale[second] | (first == second) & (code > 0)
        keys = (first * len(counts) + second) * _BASE**3 + code + _BASE // 2 * digits.sum()
        pair, code = np.divmod(np.unique(keys[is_once]), _BASE**3)
        return *np.divmod(pair, len(counts)), code[:, None] // digits % _BASE - _BASE // 2.0


def _with_images(points: Array, margin: float) -> tuple[Array, Array]:
    """Points in the unit cube and their images within that margin of it, and each one's source."""
    source = np.arange(len(points))
    shifts = np.arange(-np.ceil(margin), np.ceil(margin) + 1)
    for axis in range(3):
        shift, kept = np.nonzero(np.abs(points[:, axis] + shifts[:, None] - 0.5) < 0.5 + margin)
        points, source = points[kept], source[kept]
        points[:, axis] += shifts[shift]
    return points, source


def pushed_apart(centres: Array, halves: Array, spacing: float) -> tuple[Array | None, bool]:
    """Centres for equal fibres that keep their directions, or None; and whether to try no more.

    Its arithmetic stays as it is, down to the order of each sum, so that a seed keeps its cell.
    """
    square = (halves[0] ** 2).sum()
    velocity, wraps = np.zeros_like(centres), np.zeros_like(centres)
    near = Neighbours(spacing)
    for push in range(_PUSHES):
        near.update(centres + wraps, halves)
        first, second = np.append(near.first, near.second), np.append(near.second, near.first)
        steps = np.vstack([near.steps, -near.steps]) - wraps[first] + wraps[second]
        offset, own, other = (
            centres[first] - (centres[second] + steps),
            halves[first],
            halves[second],
        )
        cosine, a, b = (
            _dot(u, v) / square for u, v in ((own, other), (own, offset), (other, offset))
        )
        s = ((cosine * b - a) / (1 - cosine**2).clip(1e-12)).clip(-1, 1)
        t = (cosine * s + b).clip(-1, 1)
        s = (cosine * t - a).clip(-1, 1)
        apart = offset + s[:, None] * own - t[:, None] * other
        distance = np.sqrt(_dot(apart, apart)).clip(1e-12)
        if (distance >= spacing).all():
            return centres, False
        overlaps = ((1 - distance / spacing).clip(0) ** 2).sum()
        if overlaps > 2 + _PAST_HOPE.get(push, np.inf) * len(centres):
            return None, overlaps > 10
        close = np.flatnonzero(distance < _AIM * spacing)
        close = close[np.lexsort([second[close], *steps[close].T[::-1], first[close]])]
        velocity *= 0.8
        excess = _AIM * spacing / distance[close, None] - 1
        np.add.at(velocity, first[close], 0.3 * apart[close] * excess)
        moved = centres + velocity
        centres = moved % 1
        wraps += np.rint(moved - centres)
    return None, overlaps > 0.1 and len(centres) > 300


class Migration:
    """Add fibres in stages, and let them turn as well as move, with their fourth moment held.

    After M. Schneider's sequential addition and migration, Comput. Mech. 59 (2017) 247. Directions
    are components along `axes[xyz, component]`, and their moments are weighted by length.
    """

    def __init__(self, axes: Array, spacing: float, random: np.random.Generator) -> None:
        self._axes, self._spacing, self._random = axes, spacing, random
        self._near = Neighbours(spacing)
        self.came_near = False  # so that another try may succeed

    def packed(self, drawn: Array, lengths: Array, diagonal: Array) -> tuple[Array, Array] | None:
        """Centres, and directions near those `drawn` whose tensor has that `diagonal`; or None.

        The fibres that are hardest to place should come first.
        """
        count = len(drawn)
        centres, directions, energy = self._random.random((count, 3)), drawn.copy(), 0.0
        placed = 0
        while placed < count:
            share = 0.4 if not placed else 0.1 if energy < _LOOSE else 0.035
            new = np.arange(placed, min(placed + 1 + int(share * count), count))
            if placed:
                centres[new] = self._emptiest(centres, directions, lengths, np.arange(placed), new)
            some = slice(placed := placed + len(new))
            stage = centres[some], directions[some], lengths[some], drawn[some]
            # The energy rises steeply toward a jam, so one that comes early shows early.
            allowed = _JAMMED * ((placed / count) ** 6 + 0.1) + 2 / placed
            energy = self._relax(*stage)
            if energy > allowed and (energy := self._relax(*stage)) > allowed:
                return None
        return self._freed(centres, directions, lengths, drawn, diagonal)

    def _freed(
        self, centres: Array, directions: Array, lengths: Array, drawn: Array, diagonal: Array
    ) -> tuple[Array, Array] | None:
        """Some of the fibres that are squeezed most start again elsewhere, until none is."""
        count, history = len(centres), [self._relax(centres, directions, lengths, drawn)]
        while (exact := with_tensor(directions, diagonal, lengths)) is not None:
            squeeze = (1 - self._contacts(centres, exact, lengths)[-1] / self._spacing).clip(0)
            if not squeeze.any():
                return centres % 1, exact
            if count == 1 or len(history) > _PATIENCE and history[-1] > 0.8 * history[-_PATIENCE]:
                break
            ends = np.append(self._near.first, self._near.second)
            strain = np.bincount(ends, np.tile(squeeze**2, 2), count) * self._random.random(count)
            worst = np.argsort(-strain)[: 1 + np.count_nonzero(strain) // 60]
            others = np.delete(np.arange(count), worst)
            moved, turned = centres.copy(), directions.copy()
            # A fibre that is squeezed by its own images gains nothing by moving, so it turns too.
            turned[worst] = _unit(
                turned[worst] + _TURN * self._random.normal(size=turned[worst].shape)
            )
            moved[worst] = self._emptiest(centres, turned, lengths, others, worst)
            energy = self._relax(moved, turned, lengths, drawn)
            if history[-1] < energy < 5 * history[-1]:
                energy = self._relax(moved, turned, lengths, drawn)
            if energy < 1.1 * history[-1]:
                centres, directions = moved, turned
            history.append(energy if centres is moved else history[-1])
        self.came_near = min(history) < _JAMMED / 5
        return None

    def _emptiest(
        self, centres: Array, directions: Array, lengths: Array, present: Array, new: Array
    ) -> Array:
        """For each `new` fibre, the best of some random centres among those `present`."""
        halves, reach = lengths[:, None] / 2 * directions @ self._axes.T, 1.2 * self._spacing
        along = np.linspace(-1, 1, 2 + int(2 * lengths.mean() / self._spacing))[:, None]
        points = centres[present, None] + along * halves[present, None]
        tree = cKDTree(_with_images(points.reshape(-1, 3) % 1, reach)[0], balanced_tree=False)
        best = []
        for half in halves[new]:
            trials = self._random.random((_TRIALS, 3))
            for step in (0.5, 0.25, 0):  # the best tenth are tried again, each a little displaced
                points = (trials[:, None] + along[::2] * half) % 1
                gaps = tree.query(points, distance_upper_bound=reach)[0]
                order = np.argsort(((reach - gaps).clip(0) ** 2).sum(axis=1))
                trials = trials[order[: len(order) // 10]].repeat(5, axis=0)
                trials += step * self._spacing * self._random.normal(size=trials.shape)
            best.append(trials[0])
        return np.array(best)

    def _relax(self, centres: Array, directions: Array, lengths: Array, drawn: Array) -> float:
        """Lower the energy, in place. Returns that of the overlaps, for each fibre."""
        # So scaled, a step in any unknown moves a fibre's points about equally far.
        state = np.hstack([centres, lengths[:, None] / 12**0.5 * directions]) / self._spacing
        given = lengths, _fourth_moment(drawn, lengths)
        options = {"maxiter": _STEPS, "ftol": 0, "gtol": 1e-5}
        found = minimize(self._energy, state.ravel(), given, "L-BFGS-B", True, options=options)
        state = found.x.reshape(state.shape)
        centres[:], directions[:] = self._spacing * state[:, :3], _unit(state[:, 3:])
        gaps = self._contacts(centres, directions, lengths)[-1] / self._spacing
        return float(((_TURNING_AIM - gaps).clip(0) ** 2).sum()) / (2 * len(centres))

    def _contacts(
        self, centres: Array, directions: Array, lengths: Array
    ) -> tuple[Array, Array, Array, Array]:
        """For each listed pair: the nearest places, the vector between them, and its length."""
        halves = lengths[:, None] / 2 * directions @ self._axes.T
        near = self._near
        near.update(centres, halves)
        offset = centres.take(near.first, 0) - centres.take(near.second, 0) - near.steps
        own, other = halves.take(near.first, 0), halves.take(near.second, 0)
        s, t, apart = _between(offset, own, other)
        return s, t, apart, np.sqrt(_dot(apart, apart))

    def _energy(self, flat: Array, lengths: Array, moment: Array) -> tuple[float, Array]:
        """Half the squared overlaps in spacings, with the penalty; and the gradient."""
        count, spacing = len(lengths), self._spacing
        state = flat.reshape(count, -1)
        sizes = np.linalg.norm(state[:, 3:], axis=1, keepdims=True)
        directions = state[:, 3:] / sizes
        s, t, apart, gaps = self._contacts(spacing * state[:, :3], directions, lengths)
        close = np.flatnonzero(gaps < _TURNING_AIM * spacing)
        overlap = _TURNING_AIM - gaps[close] / spacing
        force = apart[close] * (overlap / gaps[close].clip(1e-300))[:, None]
        fibres = np.append(self._near.first[close], self._near.second[close])
        force = np.vstack([-force, force])
        arm = np.append(s[close], t[close]) * lengths[fibres] / (2 * spacing)
        by_centre, by_direction = (
            np.column_stack([np.bincount(fibres, column, count) for column in own.T])
            for own in (force, arm[:, None] * force @ self._axes)
        )
        size, stiffness = directions.shape[1], count * (lengths.mean() / spacing) ** 2
        fourth = _fourth_moment(directions, lengths) - moment
        second = fourth @ np.eye(size).ravel()
        pull = 4 * _MOMENT_PENALTY * _squares(directions) @ fourth + 2 * _TENSOR_PENALTY * second
        pull = np.einsum("fij,fj->fi", pull.reshape(count, size, size), directions)
        by_direction = by_direction + stiffness * lengths[:, None] / lengths.sum() * pull
        by_direction -= directions * (by_direction * directions).sum(axis=1, keepdims=True)
        penalty = _MOMENT_PENALTY * (fourth**2).sum() + _TENSOR_PENALTY * second @ second
        energy = (overlap @ overlap + stiffness * penalty) / 2
        return energy, np.hstack([by_centre, by_direction / sizes]).ravel()


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _squares(directions: Array) -> Array:
    return (directions[:, :, None] * directions[:, None]).reshape(len(directions), -1)


def _fourth_moment(directions: Array, lengths: Array) -> Array:
    squares = _squares(directions)
    return squares.T * lengths @ squares / lengths.sum()


def with_tensor(vectors: Array, diagonal: Array, lengths: Array) -> Array | None:
    """Unit vectors whose mean of p p by length is that, or None. Each round maps them linearly, by
    the least change that would give that tensor if they kept their new lengths."""
    root = np.sqrt(diagonal)
    for _ in range(2000 if len(vectors) >= len(diagonal) else 0):
        vectors = _unit(vectors)
        found = vectors.T * lengths @ vectors / lengths.sum()
        if np.abs(found - np.diag(diagonal)).max() < 1e-8:
            return vectors
        values, axes = np.linalg.eigh(root[:, None] * found * root)
        if values[0] < 1e-30:
            break
        vectors = vectors @ (root[:, None] * (axes / np.sqrt(values) @ axes.T) * root)
    return None
