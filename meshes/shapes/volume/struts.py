"""Lattices of round struts, ready made or from a user's nodes."""

import itertools

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from meshes.lattice import as_lattice, translations
from meshes.shapes.volume.geometry import VolumeGeometry
from meshes.shapes.volume_primitives import Cylinder
from moduli.errors import Array, InputError, number, numbers, one_of

# The radius at which each kind closes its windows.
_THICKEST = {"cubic": 0.5, "bcc": 0.35, "octet": 0.2, "kelvin": 0.17}
_MOST_STRUTS = 500
_SAMPLES = 2**17  # in all struts, which measure their union to a few parts in 1e4
_SAME = 1e-5  # of the cell, as between nodes that were typed with few digits


def strut_lattice(
    kind: str | None = None,
    radius: float | None = None,
    *,
    fraction: float | None = None,
    nodes: ArrayLike | None = None,
    struts: ArrayLike | None = None,
    lattice: str | ArrayLike = "cubic",
) -> VolumeGeometry:
    """Round struts (label 1) in label 0: "cubic", "bcc", "octet", "kelvin", or your own.

    Args:
        radius: that of the struts. Give this or their `fraction`, the relative density.
        nodes, struts: in place of a `kind`, points [node, xyz] and the pairs that are joined,
            counted from 0. Periodic copies count once. A strut ends flat at its node.
        lattice: the cell's sides or vectors, by default the unit cube. A `kind` stretches to it.

    >>> strut_lattice("octet", fraction=0.1).voxels(16).shape
    (16, 16, 16)
    """
    vectors = as_lattice(lattice, 3)
    if (radius is None) == (fraction is None):
        raise InputError("Give exactly one of the struts' radius and their fraction.")
    thickest = np.linalg.det(vectors) ** (1 / 3)
    if kind is not None and nodes is None and struts is None:
        kind = one_of("kind of lattice", kind, _THICKEST)
        ends = _ready_made(kind) @ vectors
        thickest *= _THICKEST[kind]
    elif kind is None and nodes is not None and struts is not None:
        ends = _joined(_distinct(_ends(nodes, struts), vectors), vectors)
        thickest /= 2
    else:
        raise InputError("Give either a kind of lattice, or both nodes and struts.")
    if fraction is not None:
        radius = _radius_for(number("fraction", fraction, 0, 1), ends, vectors, thickest)
    radius = number("radius", radius, 0, thickest)
    return VolumeGeometry([Cylinder(start, end, radius) for start, end in ends], vectors)


def _ready_made(kind: str) -> Array:
    """The [strut, end, xyz] in the unit cube."""
    if kind == "kelvin":  # the edges of a truncated octahedron
        signed = itertools.product((0,), (-0.25, 0.25), (-0.5, 0.5))
        nodes = {order for node in signed for order in itertools.permutations(node)}
        pairs = np.array(list(itertools.combinations(sorted(nodes), 2))) + 0.5
        pairs = pairs[np.isclose(np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1), 0.125**0.5)]
        return pairs[np.unique(pairs.mean(axis=1) % 1, axis=0, return_index=True)[1]]
    # The others are straight lines through the nodes, one period long.
    steps = [step for step in itertools.product((-1, 0, 1), repeat=3) if step > (0, 0, 0)]
    axes = {"cubic": 1, "octet": 2, "bcc": 3}[kind]
    lines = [(np.full(3, 0.5), s) for s in np.array(steps) if np.abs(s).sum() == axes]
    if kind == "octet":
        # Each direction has a line through a corner, and one through a face that it pierces.
        corner, faces = np.zeros(3), (1 - np.eye(3)) / 2
        lines = [(node, s) for _, s in lines for node in (corner, faces[np.abs(s).argmax()])]
    # They end between the nodes, where they meet nothing else.
    return np.array([(node - 0.25 * step, node + 0.75 * step) for node, step in lines])


def _ends(nodes: ArrayLike, struts: ArrayLike) -> Array:
    points, pairs = numbers("nodes", nodes, (-1, 3)), numbers("struts", struts, (-1, 2))
    if not 0 < len(pairs) <= _MOST_STRUTS:
        raise InputError(f"A lattice takes from 1 to {_MOST_STRUTS} struts in its cell.")
    if (pairs % 1).any() or pairs.min() < 0 or pairs.max() >= len(points):
        raise InputError(f"Each strut is a pair of nodes, counted from 0 to {len(points) - 1}.")
    ends = points[pairs.astype(int)]
    if (is_point := (ends[:, 0] == ends[:, 1]).all(axis=1)).any():
        raise InputError(f"Strut {is_point.argmax()} has no length. Leave it out.")
    return ends


def _is_period(steps: Array, lattice: Array) -> Array:
    """Whether each of `steps[..., xyz]` is a lattice vector, or zero."""
    inside = steps @ np.linalg.inv(lattice)
    return np.abs(inside - np.rint(inside)).max(axis=-1) < _SAME


def _distinct(ends: Array, lattice: Array) -> Array:
    """Each strut once, of all its periodic copies."""
    middles, spans = ends.mean(axis=1), ends[:, 1] - ends[:, 0]
    gaps = np.min([np.abs(spans[:, None] - s * spans).max(axis=2) for s in (1, -1)], axis=0)
    is_copy = _is_period(middles[:, None] - middles, lattice) & (gaps < _SAME * np.ptp(lattice))
    return ends[np.unique(is_copy.argmax(axis=1))]


def _joined(ends: Array, lattice: Array) -> Array:
    """Struts that go straight on through a node, as one. Gmsh fails where many ends meet."""
    left, lines = list(ends), []
    while left:
        line = left.pop(0)
        first = line[1] - line[0]
        for _ in range(2):
            line = _extended(line, left, lattice)[::-1]
        is_endless = _is_period(line[1] - line[0], lattice)
        lines.append(line + 0.5 * first if is_endless else line)
    return np.array(lines)


def _extended(line: Array, others: list[Array], lattice: Array) -> Array:
    """The line with those that go on from its end, which are taken out of `others`."""
    axis = (line[1] - line[0]) / np.linalg.norm(line[1] - line[0])
    while others:
        both = np.concatenate([others, np.flip(others, 1)])
        spans = both[:, 1] - both[:, 0]
        is_straight = spans @ axis > (1 - _SAME**2) * np.linalg.norm(spans, axis=1)
        if not (goes_on := is_straight & _is_period(both[:, 0] - line[1], lattice)).any():
            break
        line = np.array([line[0], line[1] + spans[goes_on.argmax()]])
        del others[goes_on.argmax() % len(others)]
    return line


def _radius_for(fraction: float, ends: Array, lattice: Array, thickest: float) -> float:
    length = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum()
    radius = (fraction * np.linalg.det(lattice) / (np.pi * length)) ** 0.5  # if none overlapped
    while (found := _fraction_at(more := min(1.3 * radius, thickest), ends, lattice)) < fraction:
        if more == thickest:
            raise InputError(f"This lattice reaches a fraction of {found:.3g} at most. Lower it.")
        radius = more
    return float(
        brentq(lambda r: _fraction_at(r, ends, lattice) - fraction, 0.99 * radius, more, rtol=1e-5)
    )


def _fraction_at(radius: float, ends: Array, lattice: Array) -> float:
    """Each strut counts where none covers it that comes earlier."""
    from scipy.stats import qmc  # slow to load

    # SciPy's own scrambling differs between its releases, and a fraction must keep its radius.
    count = max(_SAMPLES // len(ends), 1024)
    along, area, turn = ((qmc.Halton(3, scramble=False).random(count) + 0.4142) % 1).T
    disk = radius * np.sqrt(area) * [np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)]
    struts, volume = [Cylinder(start, end, radius) for start, end in ends], 0.0
    for place, strut in enumerate(struts):
        points = strut.ends[0] + np.outer(along * strut.length, strut.axis)
        points += disk.T @ np.linalg.svd(strut.axis[None])[2][1:]
        spine = np.linspace(strut.ends[0], strut.ends[1], 2 + int(strut.length / radius))
        for other in struts[: place + 1]:
            shifts = translations(lattice, other.hull, strut.hull)
            shifts = shifts[other.distance(spine - shifts[:, None]).min(axis=1) < 1.5 * radius]
            for shift in shifts:
                if other is not strut or tuple(shift) > (0, 0, 0):
                    points = points[other.distance(points - shift) >= 0]
        volume += strut.volume * len(points) / count
    return float(volume / np.linalg.det(lattice))
