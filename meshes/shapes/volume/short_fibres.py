"""Random packings of straight short fibres with a given orientation tensor."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from meshes.shapes.packing import log_normal
from meshes.shapes.volume.fibre_packing import Migration, pushed_apart, with_tensor
from meshes.shapes.volume.geometry import VolumeGeometry
from meshes.shapes.volume_primitives import Cylinder
from moduli.errors import Array, InputError, number, numbers, whole
from moduli.legend import Legend
from moduli.rotations import from_directions

_MOST = 2000
_TRIES = 6
_LONGEST = 4  # in cells


def short_fibres(
    count: int,
    fraction: float,
    aspect: float,
    orientation: ArrayLike = (1 / 3, 1 / 3, 1 / 3),
    *,
    seed: int = 0,
    gap: float = 0.2,
    spread: float = 0.0,
) -> VolumeGeometry:
    """`count` cylinders (label 1) in a matrix (label 0). Each turns its phase's axis 3 along it.

    Args:
        aspect: the fibres' mean length over their diameter.
        orientation: the mean of p p over the fibres' volume, for their directions p, or its
            diagonal. They have exactly that tensor, and are drawn from an angular central Gaussian.
        gap: the least distance between fibres, in diameters. Dense grades take 0.05.
        spread: the deviation of log-normal lengths over their mean.

    >>> round(short_fibres(20, 0.1, aspect=5, orientation=(0.8, 0.1, 0.1)).fractions[1], 9)
    0.1
    """
    count = whole("count", count, 1, _MOST)
    fraction = number("fraction", fraction, 0, 1)
    aspect = number("aspect", aspect, above=0)
    gap = number("gap", gap, above=1e-3)
    diameter = (4 * fraction / (np.pi * aspect * count)) ** (1 / 3)
    sizes = log_normal(count, spread, seed)
    lengths, spacing = aspect * diameter * sizes / sizes.mean(), (1 + gap) * diameter
    if lengths.max() > _LONGEST:
        raise InputError(
            f"Found no packing: a fibre would be {lengths.max():.2g} cells long. Take more fibres."
        )
    diagonal, axes = _principal(orientation)
    remarks: tuple[str, ...] = ()
    room = 1 - 1.05 * spacing
    if (
        len(diagonal) == 1
        and np.abs(axes).max() > 1 - 1e-9
        and lengths.mean() < room < lengths.max()
    ):
        factor = brentq(lambda x: np.minimum(x * lengths, room).mean() - lengths.mean(), 1, 1e9)
        lengths = np.minimum(factor * lengths, room)
        remarks = (
            f"{np.count_nonzero(lengths == room)} fibres would meet their own images, and were cut "
            f"to {room / diameter:.3g} diameters. The mean is kept. More fibres avoid that.",
        )
    random = np.random.default_rng(whole("seed", seed, 0))

    # Fibres first keep the directions that they were drawn with, which is as random as can be.
    for _ in range(0 if spread else 5):
        if (own := _drawn(count, diagonal, random)) is None:
            break
        halves = (directions := own @ axes.T) * aspect * diameter / 2
        centres, is_hopeless = pushed_apart(random.random((count, 3)), halves, spacing)
        if centres is not None:
            return _cell(centres, halves, directions, diameter)
        if is_hopeless:
            break

    for _ in range(max(1, min(_TRIES, 300 // count))):  # luck counts among few
        drawn = with_tensor(random.normal(size=(count, len(diagonal))), diagonal, lengths)
        if drawn is None:
            raise InputError(
                f"{count} fibres are too few to have that orientation tensor. Take more."
            )
        order = np.argsort(lengths * (drawn**2 @ diagonal - 1.01), kind="stable")  # hardest first
        migration = Migration(axes, spacing, random)
        found = migration.packed(drawn[order], lengths[order], diagonal)
        if found is not None:
            directions = found[1] @ axes.T
            cell = _cell(found[0], directions * lengths[order, None] / 2, directions, diameter)
            cell.legend = cell.legend.noting(*remarks)
            return cell
        if not migration.came_near:
            break
    raise InputError(
        f"Found no packing of {count} fibres of aspect {aspect:g} at fraction {fraction:g}. Lower "
        f"the fraction or the gap of {gap:g}. The longest is {lengths.max():.2g} cells long: more "
        "fibres are shorter, and keep clear of their own images."
    )


def _cell(centres: Array, halves: Array, directions: Array, diameter: float) -> VolumeGeometry:
    ends = zip(centres - halves, centres + halves, strict=True)
    cell = VolumeGeometry.apart(Cylinder(start, end, diameter / 2) for start, end in ends)
    cell.orientations = from_directions(directions)
    cell.legend = Legend(fibres=(1,))
    return cell


def _principal(orientation: ArrayLike) -> tuple[Array, Array]:
    """The tensor's eigenvalues that are not zero, and their axes as columns."""
    tensor = numbers("orientation", orientation, (3,), (3, 3))
    tensor = np.diag(tensor) if tensor.ndim == 1 else tensor
    values, axes = np.linalg.eigh(tensor)
    if np.abs(tensor - tensor.T).max() > 1e-9 or values[0] < -1e-9 or abs(values.sum() - 1) > 0.011:
        raise InputError(
            "An orientation tensor is symmetric, with trace 1 and no negative eigenvalue, such as "
            "(0.8, 0.15, 0.05)."
        )
    return values[values > 1e-9] / values.sum(), axes[:, values > 1e-9]


def _drawn(count: int, diagonal: Array, random: np.random.Generator) -> Array | None:
    """As `with_tensor`, by the triangular maps that give a seed its cell. They may not settle."""
    own = random.normal(size=(count, len(diagonal)))
    for _ in range(2000 if count >= len(diagonal) else 0):
        own /= np.linalg.norm(own, axis=1, keepdims=True)
        found = own.T @ own / count
        if np.abs(found - np.diag(diagonal)).max() < 1e-8:
            return own
        own = own @ np.linalg.inv(np.linalg.cholesky(found)).T * np.sqrt(diagonal)
    return None
