"""Which pixels of a grid with voids carry load."""

import numpy as np
from scipy import ndimage

from meshes.connectivity import Skeleton, anchored, islands, spanning
from moduli.errors import Array


def pixel_skeleton(solid: Array, periodic: bool) -> Skeleton:
    """The skeleton of the pixels `solid` of a grid."""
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
    carries = np.append(keep, False)[piece]
    if keep.all():
        return Skeleton(carries)
    return Skeleton(carries, islands(group[~keep], (solid.sum() - carries.sum()) / solid.size))
