"""A picture as triangles that are large inside each phase, and small along its outline."""

import numpy as np
from scipy import ndimage

from meshes.fitted.mesh import Mesh
from meshes.fitted.topology import renumbered
from meshes.grids.pixels import PixelGrid
from moduli.errors import Array

_AROUND = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])  # a square's corners, counterclockwise


def _levels(index: Array) -> Array:
    """For each pixel, log2 of its square's side. Neighbours differ by at most one."""
    level = np.zeros(index.shape, dtype=np.int8)
    for k in range(1, min(index.shape).bit_length() - 1):
        side, (rows, columns) = 2**k, np.array(index.shape) >> k
        window = np.s_[: rows * side, : columns * side]
        ready = ndimage.minimum_filter(level, 3, mode="wrap")[window] >= k - 1
        blocks = index[window].reshape(rows, side, columns, side)
        merges = (ready.reshape(blocks.shape) & (blocks == blocks[:, :1, :, :1])).all(axis=(1, 3))
        level[window] += merges.repeat(side, axis=0).repeat(side, axis=1)
    return level


def merged_mesh(grid: PixelGrid) -> Mesh:
    """Triangles that follow the pixels' outline exactly, and match on opposite sides."""
    index = grid.index[::-1]
    level, period = _levels(index), np.array(index.shape[::-1])
    y, x = np.indices(index.shape)
    first = (x | y) % (1 << level.astype(int)) == 0  # the lower left pixel of each square
    side = (1 << level[first].astype(int))[:, None, None]
    phase = index[first]
    # [square, corner, xy]
    corners = np.column_stack([x[first], y[first]])[:, None] + side * _AROUND
    is_vertex = np.zeros(period, dtype=bool)
    is_vertex[tuple((corners % period).T)] = True

    following = np.roll(corners, -1, axis=1)
    middles = (corners + following) // 2
    centres = np.broadcast_to(corners[:, :1] + side // 2, corners.shape)
    # [square, side]
    halved = is_vertex[tuple(np.moveaxis(middles % period, 2, 0))] & (side[..., 0] > 1)
    fanned = halved.any(axis=1, keepdims=True)
    # A square beside finer ones is a fan about its centre. Any other is two triangles.
    kinds = [
        ((corners, following, np.roll(corners, -2, axis=1)), ~fanned & [True, False, True, False]),
        ((corners, following, centres), fanned & ~halved),
        ((corners, middles, centres), halved),
        ((middles, following, centres), halved),
    ]
    triangles = np.concatenate([np.stack(points, axis=2)[used] for points, used in kinds])
    return Mesh(
        nodes=triangles * grid.spacing,
        vertices=renumbered(triangles @ [1, period[0] + 1]),
        phase=np.concatenate([phase[np.nonzero(used)[0]] for _, used in kinds]),
        labels=grid.labels,
        lattice=grid.lattice,
        origin=np.zeros(2),
        aliases=grid.aliases,
        legend=grid.legend,
    )
