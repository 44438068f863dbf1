"""The least and the greatest value that the phases take anywhere in each voxel of some shapes."""

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from meshes.lattice import rectangle, upright_sides
from meshes.shapes.painting import AnyShape, Scene
from meshes.shapes.plane_primitives import Ellipse, Polygon
from meshes.shapes.volume_primitives import Polyhedron
from moduli.errors import Array

Shapes = Any  # a cell of shapes, in 2D or 3D
_GRAZING = 1e-9  # of a voxel: a shape that ends on its face does not enter it


def sides_of(cell: Shapes) -> Array:
    """Those of the upright box that the cell's voxels fill."""
    return rectangle(cell.lattice) if cell.dimensions == 2 else upright_sides(cell.lattice)


def extremes(
    cell: Shapes, counts: tuple[int, ...], values: Mapping[Hashable, float]
) -> tuple[Array, Array]:
    """Two arrays like `cell.pixels(counts)`, between which the labels' `values` surely lie.

    A label that has no value must be wholly covered.
    """
    sides = sides_of(cell)
    size = sides / counts[::-1]
    least = np.full(counts[::-1], values.get(cell.background, np.inf))  # as [x, y, z]
    greatest = np.full(counts[::-1], values.get(cell.background, -np.inf))
    for place, shift in Scene(cell.shapes, cell.lattice, cell.background, 0 * sides, sides).images:
        shape = cell.shapes[place]
        if (value := values.get(shape.label)) is None:
            continue
        ends = (np.array([shape.hull.min(axis=0), shape.hull.max(axis=0)]) + shift) / size
        first = np.maximum(np.floor(ends[0] + _GRAZING), 0).astype(int)
        last = np.minimum(np.ceil(ends[1] - _GRAZING), least.shape).astype(int)
        if (last <= first).any():
            continue
        across = np.indices(last[1:] - first[1:]).reshape(len(size) - 1, -1).T + first[1:]
        for columns in np.array_split(
            np.arange(first[0], last[0]), 1 + (last - first).prod() // 2**16
        ):
            voxels = np.column_stack(
                [columns.repeat(len(across)), np.tile(across, (len(columns), 1))]
            )
            filled, entered = _meeting(
                shape, (voxels + 0.5) * size - shift, size * (0.5 - _GRAZING)
            )
            some = tuple(voxels[entered].T)
            least[some] = np.minimum(least[some], value)
            greatest[some] = np.maximum(greatest[some], value)
            least[tuple(voxels[filled].T)] = greatest[tuple(voxels[filled].T)] = value
    return np.flip(least.T, -2), np.flip(greatest.T, -2)


def _meeting(shape: AnyShape, centres: Array, half: Array) -> tuple[Array, Array]:
    """Which boxes the shape surely fills, and which it may enter."""
    if isinstance(shape, Polygon):
        is_cut = _cut_by_sides(shape, centres, half)
        holds_centre = shape.contains(*centres.T)
        return holds_centre & ~is_cut, holds_centre | is_cut
    corners = np.array(list(itertools.product((-1, 1), repeat=len(half)))) * half
    filled = np.all([shape.contains(*(centres + corner).T) for corner in corners], axis=0)
    # A convex shape is apart from a box that lies beyond one of its tangent planes.
    if isinstance(shape, Polyhedron):
        normals: Any = shape.planes[:, None, :3]
        reach = -shape.planes[:, 3:]
    elif isinstance(shape, Ellipse):
        normals = shape.to_unit_disk(centres) @ np.linalg.inv(shape.frame[1:]).T
        reach = normals @ shape.frame[0] + np.linalg.norm(normals @ shape.frame[1:].T, axis=1)
    else:
        rises = [shape.distance(centres + s) - shape.distance(centres - s) for s in np.diag(half)]
        normals = np.transpose(rises) / half
        reach = shape.support(normals)
    nearest = (normals * centres).sum(axis=-1) - np.abs(normals) @ half
    return filled, ~np.atleast_2d(nearest > reach).any(axis=0)


def _cut_by_sides(polygon: Polygon, centres: Array, half: Array) -> Array:
    is_cut = np.zeros(len(centres), dtype=bool)
    for start, end in zip(polygon.hull, np.roll(polygon.hull, -1, axis=0), strict=True):
        from_middle, along = centres - (start + end) / 2, (end - start) / 2
        normal = np.array([along[1], -along[0]])
        is_near = (np.abs(from_middle) <= np.abs(along) + half).all(axis=1)
        is_cut |= is_near & (np.abs(from_middle @ normal) <= np.abs(normal) @ half)
    return is_cut
