"""Lattices: two or three vectors, as the rows of a square array, that span the cell."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from moduli.errors import Array, InputError, numbers, one_of

NAMED = {"square": [[1.0, 0.0], [0.0, 1.0]], "hexagonal": [[1.0, 0.0], [0.5, 3**0.5 / 2]]}


def cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def as_lattice(lattice: str | ArrayLike, dimensions: int = 2) -> Array:
    """Right-handed vectors from a name, from the sides of a box, or from the vectors."""
    if isinstance(lattice, str):
        names = NAMED if dimensions == 2 else dict.fromkeys(("cubic", "square"), np.eye(3).tolist())
        lattice = names[one_of("lattice", lattice, names)]
    vectors = numbers("lattice", lattice, (dimensions,), (dimensions, dimensions))
    vectors = np.diag(vectors) if vectors.ndim == 1 else vectors
    area = np.linalg.det(vectors)
    if abs(area) <= 10.0 ** (-2 * dimensions) * (vectors**2).sum() ** (dimensions / 2):
        raise InputError("The lattice vectors are parallel or one is too short: they span no cell.")
    return vectors if area > 0 else vectors[::-1]


def is_upright(lattice: Array) -> bool:
    """Whether the cell is a box along the axes."""
    sides = np.diag(lattice)
    return bool(np.abs(lattice - np.diag(sides)).max() <= 1e-9 * sides.min())


def upright_sides(lattice: Array) -> Array:
    """The sides of a 3D cell that is a box along the axes."""
    if not is_upright(lattice):
        raise InputError("Voxels need a cell that is a box along the axes. Solve its mesh instead.")
    return np.diag(lattice)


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
    steps = itertools.product(*map(range, first, last + 1))
    return np.array(list(steps), dtype=float).reshape(-1, len(lattice)) @ lattice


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
        along = vectors[:, axis]
        across = np.abs(vectors[:, 1 - axis])
        lengths = along[(along > 0) & (across < 1e-9 * along)]
        if not len(lengths):
            raise InputError(
                "This skewed lattice has no small upright rectangle as a period, so no pixel "
                "grid can repeat it. Choose vectors with a rational slant, or homogenize the shape."
            )
        sides.append(lengths.min())
    return np.array(sides)
