"""Whether a grid's opposite sides fit together."""

from itertools import pairwise

import numpy as np

from meshes.grids.pixels import PixelGrid
from moduli.errors import Array
from moduli.rotations import matrices


def phases_of(grid: PixelGrid) -> Array:
    """The labels to compare. Grey values all differ, so they are split at their median."""
    if grid.orientations is not None:  # by the axis of the cell that their third is nearest to
        nearest = [
            np.abs(matrices(rotations)[..., 2]).argmax(axis=-1) for rotations in grid.orientations
        ]
        return np.array(nearest, dtype=np.uint8) + 3 * grid.index.astype(np.uint32)
    if not grid.legend.grey:
        return grid.index
    return grid.index > np.median(grid.index.ravel()[:: 1 + grid.index.size // 2**20])


def _differences(index: Array, axis: int) -> Array:
    """The share in which each layer across that axis differs from the next."""
    if index.shape[axis] == 1:
        return np.zeros(1)
    if axis == 0:
        return np.array([np.mean(layer != after) for layer, after in pairwise(index)])
    # A slab at a time, in the order of the memory.
    others = tuple(other for other in range(index.ndim) if other != axis)
    slabs = np.array_split(index, min(len(index), 1 + index.size // 2**22))
    changes = sum(np.count_nonzero(np.diff(slab, axis=axis), axis=others) for slab in slabs)
    return np.divide(changes, index.size / index.shape[axis])


def face_mismatch(index: Array, first_axis: int = 0) -> tuple[float, float, bool]:
    """How much opposite sides differ, how much neighbouring layers do, and whether that is alike.

    The figures are those of the axis that fits worst. Opposite sides must also differ more than
    any two layers inside do, or an interface that happens to lie on a side would be a mismatch.
    """
    found = []
    for axis, count in enumerate(index.shape[first_axis:], first_axis):
        layers = np.moveaxis(index, axis, 0)
        sampled = np.unique(np.linspace(0, max(count - 2, 0), 256).astype(int))
        inside = _differences(index, axis)
        mismatch = float(np.mean(layers[0] != layers[-1]))
        # Layers that have nothing in common differ by this much, so no mismatch is far above it.
        unrelated = float(
            np.mean(layers[sampled[::8]] != layers[(sampled[::8] + count // 2) % count])
        )
        usual = min(3 * inside.mean(), max(1.5 * inside.mean(), (inside.mean() + unrelated) / 2))
        periodic = mismatch <= max(usual, inside.max())
        found.append((mismatch, float(inside.mean()), bool(periodic)))
    return max(found, key=lambda entry: (not entry[2], entry[0]))
