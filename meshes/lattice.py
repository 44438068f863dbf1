"""Lattices: two vectors, as the rows of a 2x2 array, that span the cell."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from moduli.errors import Array, InputError, numbers, one_of

NAMED = {"square": [[1.0, 0.0], [0.0, 1.0]], "hexagonal": [[1.0, 0.0], [0.5, 3**0.5 / 2]]}


def cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def as_lattice(lattice: str | ArrayLike) -> Array:
    """Right-handed vectors from a name, from (width, height), or from two vectors."""
    if isinstance(lattice, str):
        lattice = NAMED[one_of("lattice", lattice, NAMED)]
    vectors = numbers("lattice", lattice, (2,), (2, 2))
    vectors = np.diag(vectors) if vectors.ndim == 1 else vectors
    area = cross(vectors[0], vectors[1])
    if abs(area) <= 1e-4 * (vectors**2).sum():
        raise InputError("The lattice vectors are parallel or one is too short: they span no cell.")
    return vectors if area > 0 else vectors[::-1]


def area_of(lattice: Array) -> float:
    return float(cross(lattice[0], lattice[1]))


def shortest_vector(lattice: Array) -> float:
    """The distance between nearest lattice points, by Gauss's reduction."""
    short, long = sorted(lattice, key=lambda vector: vector @ vector)
    while True:
        long = long - round(long @ short / (short @ short)) * short
        if long @ long >= short @ short:
            return float(np.hypot(*short))
        short, long = long, short


def translations(lattice: Array, moving: Array, fixed: Array) -> Array:
    """The lattice vectors that can bring the hull of points `moving` onto that of `fixed`."""
    inverse = np.linalg.inv(lattice)
    moving, fixed = moving @ inverse, fixed @ inverse
    first = np.ceil(fixed.min(axis=0) - moving.max(axis=0) - 1e-6).astype(int)
    last = np.floor(fixed.max(axis=0) - moving.min(axis=0) + 1e-6).astype(int)
    steps = itertools.product(range(first[0], last[0] + 1), range(first[1], last[1] + 1))
    return np.array(list(steps), dtype=float).reshape(-1, 2) @ lattice


def box(low: ArrayLike, high: ArrayLike) -> Array:
    """The corners of a rectangle, counterclockwise."""
    (left, bottom), (right, top) = np.asarray(low), np.asarray(high)
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top]], dtype=float)


def outline(lattice: Array) -> Array:
    """The corners of the cell, counterclockwise from the origin."""
    return box((0, 0), (1, 1)) @ lattice


def rectangle(lattice: Array) -> Array:
    """Width and height of the smallest upright rectangle that is a period of the lattice."""
    steps = np.array(list(itertools.product(range(-12, 13), repeat=2)), dtype=float)
    vectors = steps @ lattice
    sides = []
    for axis in (0, 1):
        along, across = vectors[:, axis], np.abs(vectors[:, 1 - axis])
        lengths = along[(along > 0) & (across < 1e-9 * along)]
        if not len(lengths):
            raise InputError(
                "This skewed lattice has no small upright rectangle as a period, so no pixel "
                "grid can repeat it. Solve the shape itself, or choose vectors with rational slant."
            )
        sides.append(lengths.min())
    return np.array(sides)
