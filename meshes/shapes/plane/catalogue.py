"""The regular cells that come ready made."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from meshes.lattice import area_of, as_lattice, box, shortest_vector
from meshes.shapes.plane.geometry import Geometry
from meshes.shapes.plane_primitives import Disk, Label, Polygon
from meshes.shapes.thin_layers import THINNEST_STRIP
from moduli.errors import InputError, number, numbers
from moduli.voigt import rotation


def disk_array(fraction: float, lattice: str | ArrayLike = "square") -> Geometry:
    """One disk (label 1) in the middle of a matrix (label 0).

    `lattice` is "square", "hexagonal", (width, height) or two vectors.

    >>> round(disk_array(0.6, "hexagonal").fractions[1], 9)
    0.6
    """
    vectors = as_lattice(lattice)
    most = np.pi * shortest_vector(vectors) ** 2 / 4 / area_of(vectors)
    if number("fraction", fraction, above=0) >= most * (1 - 1e-8):
        limit = np.floor(1e8 * most * (1 - 1e-8)) / 1e8
        raise InputError(
            f"At fraction {fraction} the disks touch or overlap. On this lattice the fraction must "
            f"stay below {limit}; for more, list the disk in a Geometry with overlap=True."
        )
    radius = np.sqrt(fraction * area_of(vectors) / np.pi)
    return Geometry([Disk(vectors.sum(axis=0) / 2, radius)], vectors)


def coated_fibre(
    fraction: float, thickness: float, lattice: str | ArrayLike = "square"
) -> Geometry:
    """A fibre (label 1) of area `fraction` in a coating (label 2) in a matrix (label 0).

    `thickness` is that of the coating, as a share of the fibre's radius.

    >>> round(coated_fibre(0.4, thickness=0.1).fractions[2], 3)
    0.084
    """
    bare = disk_array(fraction, lattice)
    growth = 1 + number("thickness", thickness, above=0)
    radius = growth * np.sqrt(bare.shapes[0].area / np.pi)
    coating = Disk(bare.lattice.sum(axis=0) / 2, radius, label=2)
    return Geometry([coating, *bare.shapes], bare.lattice)


def checkerboard(labels: Sequence[Sequence[Label]] = ((0, 1), (1, 0))) -> Geometry:
    """A unit cell of 2x2 squares, labelled as in a picture: top row first.

    >>> checkerboard().pixels(2).tolist()
    [[0, 1], [1, 0]]
    """
    if np.shape(np.array(labels, dtype=object)) != (2, 2):
        raise InputError("labels must be two rows of two, such as ((0, 1), (2, 3)).")
    squares = [
        Polygon(box((column, 1 - row), (column + 1, 2 - row)) / 2, labels[row][column])
        for row, column in np.ndindex(2, 2)
    ]
    return Geometry(squares, background=squares[0].label)


def laminate(fractions: ArrayLike = (0.5, 0.5), angle: float = 0.0) -> Geometry:
    """Layers labelled 0, 1, ... from below, running `angle` degrees counterclockwise from x.

    >>> laminate((0.25, 0.75)).pixels(4)[:, 0].tolist()
    [1, 1, 1, 0]
    """
    shares = numbers("fractions", fractions, (-1,))
    if not len(shares) or shares.min() <= 0 or abs(shares.sum() - 1) > 1e-9:
        raise InputError(f"fractions must be positive and add up to 1, not {shares.tolist()}.")
    lattice = rotation(number("angle", angle))[:2, :2].T
    levels = np.append(0, np.cumsum(shares) / shares.sum())
    # Layer 0 is the background, unless so thin a gap could pass for a contact and be lost.
    first = 0 if shares[0] < THINNEST_STRIP else 1
    layers = [
        Polygon(box((0, levels[label]), (1, levels[label + 1])) @ lattice, label)
        for label in range(first, len(shares))
    ]
    return Geometry(layers, lattice)
