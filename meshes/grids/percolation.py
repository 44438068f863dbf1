"""Which pixels of a grid with voids carry load."""

import numpy as np
from scipy import ndimage

from meshes.connectivity import Percolation, anchored, islands, spanning
from moduli.errors import Array


def percolating_pixels(solid: Array, periodic: bool) -> Percolation:
    """The percolating cluster of the mask `solid`, [row, column] or [slice, row, column]."""
    piece, count = ndimage.label(solid)
    piece -= 1
    # Left, right, bottom, top, and in a volume back and front.
    sides = [piece[..., 0], piece[..., -1], piece[..., -1, :], piece[..., 0, :]]
    sides = [side.ravel() for side in sides + [piece[0], piece[-1]] * (solid.ndim == 3)]
    if periodic:
        near, far = np.concatenate(sides[::2]), np.concatenate(sides[1::2])
        axis = np.repeat(range(solid.ndim), [len(side) for side in sides[::2]])
        joined = (near >= 0) & (far >= 0)
        keep, group = spanning(count, near[joined], far[joined], axis[joined], solid.ndim)
    else:
        keep, group = anchored(count, [side[side >= 0] for side in sides])
    load_bearing = np.append(keep, False)[piece]
    if keep.all():
        return Percolation(load_bearing)
    return Percolation(
        load_bearing, islands(group[~keep], (solid.sum() - load_bearing.sum()) / solid.size)
    )
