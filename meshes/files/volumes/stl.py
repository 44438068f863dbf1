"""A closed STL surface, as voxels: label 1 inside it, and 0 around it."""

from pathlib import Path

import numpy as np

from meshes.files.raster import Raster
from meshes.files.request import Request
from meshes.grids.pixels import resolution
from moduli.errors import Array, InputError, numbers, whole

_OFF_CENTRE = np.array([2**0.5, 3**0.5, 0]) * 1e-7  # so that no ray meets an edge
_BATCH = 2**20  # pairs of a triangle and a ray


def read_stl(path: Path, request: Request) -> Raster:
    if request.voxels is None:
        raise InputError("A surface is solved as voxels. Say how many along x, as voxels=128.")
    corners = _triangles(path)
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    size = high - low if request.lattice is None else numbers("lattice", request.lattice, (3,))
    if not size.min() > 0:
        raise InputError("The cell has no volume. Give a solid, and a lattice of three lengths.")
    counts = request.voxels
    if not isinstance(counts, tuple | list):
        counts = tuple(max(1, round(x)) for x in whole("voxels", counts, 1) * size[::-1] / size[0])
    shape = resolution(counts, 3)
    is_oriented = _is_closed_and_oriented(corners)
    places = ((corners - (low + high) / 2) / size + 0.5) * shape[::-1] - 0.5 + _OFF_CENTRE
    windings = _windings(places, shape)
    inside = windings != 0 if is_oriented else windings % 2 == 1
    cell = "its bounding box" if request.lattice is None else "the lattice, centred on it"
    note = f"The surface became {' x '.join(map(str, shape[::-1]))} voxels. The cell is {cell}."
    spacing = tuple((size[::-1] / shape).tolist())
    raster = Raster.of(inside, spacing=spacing, notes=(note,), axes=np.eye(3), labelled=True)
    return raster.starting_at((low + high - size) / 2)


def _triangles(path: Path) -> Array:
    """The file's triangles, as [triangle, corner, xyz]."""
    import meshio

    mesh = meshio.stl.read(path)
    corners = mesh.points[mesh.get_cells_type("triangle")].astype(float)
    if not len(corners) or not np.isfinite(corners).all():
        raise ValueError("it has no triangles, or numbers that are not finite")
    return corners


def _is_closed_and_oriented(corners: Array) -> bool:
    """Whether all triangles face the same way, so that shells may overlap. Refuses an open one."""
    rounded = np.round(corners.reshape(-1, 3) / np.ptp(corners.reshape(-1, 3), axis=0).max(), 7)
    start = np.unique(rounded + 0.0, axis=0, return_inverse=True)[1].reshape(-1, 3)
    end = np.roll(start, 1, axis=1)
    edge = np.minimum(start, end) * start.size + np.maximum(start, end)
    _, edge, uses = np.unique(edge[start != end], return_inverse=True, return_counts=True)
    if lone := int((uses % 2).sum()):
        raise InputError(
            f"The surface is not closed: {lone:,} edges have a triangle on one side alone. Fill "
            "its holes, or export a solid."
        )
    return not np.bincount(edge, np.sign(end - start)[start != end]).any()


def _windings(places: Array, shape: tuple[int, ...]) -> Array:
    """How often the surface winds around each voxel's centre, by rays along z.

    `places[triangle, corner, xyz]` are in voxels, with the first centre at 0.
    """
    across = np.array(shape[:0:-1])
    first = np.ceil(places[..., :2].min(axis=1)).clip(0, across).astype(int)
    spans = np.floor(places[..., :2].max(axis=1) + 1).clip(0, across).astype(int) - first
    ends = np.cumsum(spans.prod(axis=1))
    crossings = np.zeros((shape[0] + 1, *shape[1:]), np.int16)
    for start in range(0, ends[-1], _BATCH):
        pair = np.arange(start, min(start + _BATCH, ends[-1]))
        triangle = np.searchsorted(ends, pair, "right")
        row, column = np.divmod(ends[triangle] - 1 - pair, spans[triangle, 0])
        ray = first[triangle] + np.column_stack([column, row])
        x, y = np.moveaxis(places[triangle, :, :2] - ray[:, None], 2, 0)  # [pair, corner]
        areas = np.roll(x * np.roll(y, -1, 1) - y * np.roll(x, -1, 1), -1, 1)  # opposite each
        hit = (areas > 0).all(axis=1) | (areas < 0).all(axis=1)
        z = (areas * places[triangle, :, 2]).sum(axis=1)[hit] / areas[hit].sum(axis=1)
        above = np.ceil(z).clip(0, shape[0]).astype(int)
        np.add.at(crossings, (above, *ray[hit].T[::-1]), np.sign(areas[hit, 0]).astype(np.int16))
    return np.cumsum(crossings[:-1], axis=0, dtype=np.int16)
