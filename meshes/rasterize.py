"""A mesh as a pixel grid."""

import numpy as np

from meshes import reference
from meshes.lattice import box, cross, outline, rectangle, translations
from meshes.mesh import Mesh
from meshes.pixels import PixelGrid, Resolution, labelled, resolution
from moduli.errors import Array

HOLE = "void"


def rasterize(mesh: Mesh, n: Resolution) -> Array | PixelGrid:
    """Label each pixel by the cell that holds its centre. Curved cells are cut finely."""
    rows, columns = resolution(n)
    size = rectangle(mesh.lattice)
    cuts = 1 if mesh.degree == 1 else 3 * mesh.degree
    pieces = reference.subdivision(mesh.corners, cuts)
    if mesh.corners == 4:
        pieces = np.concatenate([pieces[:, :3], pieces[:, [0, 2, 3]]])
    triangles = (mesh.at(reference.nodes(mesh.corners, cuts)) - mesh.origin)[:, pieces]
    triangles = triangles.reshape(-1, 3, 2)
    phase = np.repeat(mesh.phase, len(pieces))

    index = np.full((rows, columns), len(mesh.labels))
    for shift in translations(mesh.lattice, outline(mesh.lattice), box((0, 0), size)):
        _paint(index, (triangles + shift) / size * (columns, rows) - 0.5, phase)
    labels = (*mesh.labels, HOLE) if index.max() == len(mesh.labels) else mesh.labels
    return labelled(index[::-1], labels, mesh.aliases, size)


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
