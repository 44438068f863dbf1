"""Random packings of straight short fibres with a given orientation tensor."""

import itertools

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from meshes.shapes.volume.geometry import VolumeGeometry
from meshes.shapes.volume_primitives import Cylinder
from moduli.errors import Array, InputError, number, numbers, whole
from moduli.legend import Legend
from moduli.rotations import from_directions

_MOST = 2000


def short_fibres(
    count: int,
    fraction: float,
    aspect: float,
    orientation: ArrayLike = (1 / 3, 1 / 3, 1 / 3),
    *,
    seed: int = 0,
    gap: float = 0.2,
) -> VolumeGeometry:
    """`count` cylinders (label 1) in a matrix (label 0). Each turns its phase's axis 3 along it.

    Args:
        aspect: a fibre's length over its diameter.
        orientation: the mean of p p over the fibres' directions p, or its diagonal. The fibres
            have exactly that tensor, and are drawn from an angular central Gaussian.
        gap: the least distance between fibres, in diameters.

    >>> round(short_fibres(20, 0.1, aspect=5, orientation=(0.8, 0.1, 0.1)).fractions[1], 9)
    0.1
    """
    count = whole("count", count, 1, _MOST)
    fraction = number("fraction", fraction, 0, 1)
    aspect = number("aspect", aspect, above=0)
    gap = number("gap", gap, above=1e-3)
    diameter = (4 * fraction / (np.pi * aspect * count)) ** (1 / 3)
    random = np.random.default_rng(whole("seed", seed, 0))
    for _ in range(5):
        directions = _directions(count, orientation, random)
        halves = directions * aspect * diameter / 2
        centres = _pushed_apart(random.random((count, 3)), halves, (1 + gap) * diameter)
        if centres is not None:
            ends = zip(centres - halves, centres + halves, strict=True)
            cell = VolumeGeometry.apart(Cylinder(start, end, diameter / 2) for start, end in ends)
            cell.orientations = from_directions(directions)
            cell.legend = Legend(fibres=(1,))
            return cell
    raise InputError(
        f"Found no packing of {count} fibres of aspect {aspect:g} at fraction {fraction:g}. Lower "
        "the fraction or the gap, or take more fibres, so that each is shorter than the cell."
    )


def _directions(count: int, orientation: ArrayLike, random: np.random.Generator) -> Array:
    """Unit vectors, mapped linearly again and again until their tensor is the one asked for."""
    tensor = numbers("orientation", orientation, (3,), (3, 3))
    tensor = np.diag(tensor) if tensor.ndim == 1 else tensor
    values, axes = np.linalg.eigh(tensor)
    if np.abs(tensor - tensor.T).max() > 1e-9 or values[0] < -1e-9 or abs(values.sum() - 1) > 0.011:
        raise InputError(
            "An orientation tensor is symmetric, with trace 1 and no negative eigenvalue, such as "
            "(0.8, 0.15, 0.05)."
        )
    values, axes = values[values > 1e-9] / values.sum(), axes[:, values > 1e-9]
    own = random.normal(size=(count, len(values)))
    rounds = 2000 if count >= len(values) else 0  # fewer fibres cannot have that tensor
    for _ in range(rounds):
        own /= np.linalg.norm(own, axis=1, keepdims=True)
        found = own.T @ own / count
        if np.abs(found - np.diag(values)).max() < 1e-8:
            return own @ axes.T
        own = own @ np.linalg.inv(np.linalg.cholesky(found)).T * np.sqrt(values)
    raise InputError(f"{count} fibres are too few to have that orientation tensor. Take more.")


def _pushed_apart(centres: Array, halves: Array, spacing: float) -> Array | None:
    """Centres at which no two axes, each centre +- half, come nearer than `spacing`."""
    count = len(centres)
    reach = 2 * np.linalg.norm(halves[0]) + 1.02 * spacing
    span = int(np.ceil(reach))
    if span > 3:
        return None
    steps = np.array(list(itertools.product(range(-span, span + 1), repeat=3)))
    velocity = np.zeros_like(centres)
    for _ in range(1500):
        images = (centres + steps[:, None]).reshape(-1, 3)
        pairs = cKDTree(centres).sparse_distance_matrix(
            cKDTree(images), reach, output_type="ndarray"
        )
        pairs = np.sort(pairs[pairs["v"] > 0], order=["i", "j"])
        first, second = pairs["i"], pairs["j"]
        apart = _between(centres[first] - images[second], halves[first], halves[second % count])
        distance = np.linalg.norm(apart, axis=1, keepdims=True).clip(1e-12)
        if (distance >= spacing).all():
            return centres
        velocity *= 0.8
        np.add.at(velocity, first, 0.3 * apart * (1.02 * spacing / distance - 1).clip(0))
        centres = (centres + velocity) % 1
    return None


def _between(offset: Array, first: Array, second: Array) -> Array:
    """The shortest vector to the segment offset +- first from the segment +- second."""
    square = (first[:1] ** 2).sum()
    cosine, a, b = (
        (u * v).sum(axis=1) / square
        for u, v in ((first, second), (first, offset), (second, offset))
    )
    s = ((cosine * b - a) / (1 - cosine**2).clip(1e-12)).clip(-1, 1)
    t = (cosine * s + b).clip(-1, 1)
    s = (cosine * t - a).clip(-1, 1)
    return offset + s[:, None] * first - t[:, None] * second
