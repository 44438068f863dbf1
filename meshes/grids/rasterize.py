"""Triangles on a lattice as a pixel grid."""

import numpy as np

from meshes.grids.pixels import Resolution, resolution
from meshes.lattice import box, cross, rectangle, translations
from moduli.errors import Array


def rasterize(triangles: Array, phase: Array, lattice: Array, n: Resolution, hole: int) -> Array:
    """The `phase` of the triangle at each pixel's centre, or else `hole`. Row 0 is on top."""
    rows, columns = resolution(n, each=80)
    size = rectangle(lattice)
    index = np.full((rows, columns), hole)
    low, high = triangles.min(axis=1), triangles.max(axis=1)
    for shift in translations(lattice, triangles.reshape(-1, 2), box((0, 0), size)):
        # Most copies of the cell only graze the box.
        near = ((high + shift > 0) & (low + shift < size)).all(axis=1)
        _paint(index, (triangles[near] + shift) / size * (columns, rows) - 0.5, phase[near])
    return index[::-1]


def _paint(index: Array, triangles: Array, phase: Array) -> None:
    """Fill triangles into a grid whose pixel centres have whole coordinates."""
    low = np.maximum(np.ceil(triangles.min(axis=1) - 1e-6), 0).astype(int)
    high = np.minimum(np.floor(triangles.max(axis=1) + 1e-6) + 1, index.shape[::-1]).astype(int)
    extent = np.maximum(high - low, 0)
    counts = extent.prod(axis=1)
    for batch in np.array_split(np.arange(len(counts)), 1 + counts.sum() // 2**20):
        which = np.repeat(batch, counts[batch])
        before = np.repeat(np.cumsum(counts[batch]) - counts[batch], counts[batch])
        row, column = np.divmod(np.arange(len(which)) - before, extent[which, 0])
        pixel = low[which] + np.column_stack([column, row])
        spokes = triangles[which] - pixel[:, None]
        shares = cross(spokes, np.roll(spokes, -1, axis=1))
        inside = shares.min(axis=1) >= -1e-7 * shares.sum(axis=1)
        index[pixel[inside, 1], pixel[inside, 0]] = phase[which[inside]]
