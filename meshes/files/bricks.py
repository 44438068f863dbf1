"""A mesh of equal bricks on one lattice is a grid of voxels."""

from dataclasses import replace

import numpy as np

from meshes.files.elements import Elements
from meshes.files.orienting import orientations_in
from meshes.files.raster import Orientations, Raster, Window
from meshes.files.request import Request
from meshes.fitted.mesh import HOLE
from meshes.grids.pixels import check_size
from moduli.errors import Array

_OFF = 2e-3  # of a brick's side, by which a deck's rounding may move a node


def as_raster(mesh: Elements, request: Request) -> Raster | None:
    """None unless all elements are such bricks, with their sides along the axes.

    Voxels are trilinear, so quadratic bricks stay a mesh. So do grey values with gaps between them,
    and bricks with a lattice, which may be a tile.
    """
    if request.lattice is not None or any(block.shape[1] != 8 for block in mesh.blocks):
        return None
    corners = mesh.points[np.concatenate(mesh.blocks)]
    origin = corners.min(axis=(0, 1))
    sides = np.median(np.ptp(corners, axis=1), axis=0)
    extent = corners.max(axis=(0, 1)) - origin
    if not (np.isfinite(extent).all() and sides.min() > 1e-7 * extent.max()):
        return None
    counts = np.round(extent / sides)
    spacing = extent / counts
    places = (corners - origin) / spacing
    nodes = np.round(places).astype(np.int64)
    first = nodes.min(axis=1)
    steps = nodes - first[:, None]
    is_cube = (np.sort(steps @ [1, 2, 4], axis=1) == range(8)).all() and steps.max() == 1
    if not is_cube or np.abs(places - nodes).max() > _OFF:
        return None
    shape = [int(count) for count in counts[::-1]]
    check_size(*shape, each=24)
    element = np.full(shape, -1)
    element[tuple(first.T[::-1])] = np.arange(len(first))
    if (element >= 0).sum() < len(first) or request.reads_values and element.min() < 0:
        return None

    tags, of_element = np.unique(mesh.labels, return_inverse=True)
    labels, aliases = mesh.labels_of(tags.tolist())
    legend = replace(mesh.legend, voids=(HOLE,))
    if holes := float(np.mean(element < 0)):
        legend = legend.noting(f'{holes:.3%} of the cell is not meshed. It is a void, "{HOLE}".')

    def on_voxels(source: Orientations) -> Orientations:
        def load(window: Window) -> Array:
            return source.load(())[element[window]]

        return replace(source, load=load)

    sources = orientations_in(mesh)
    values, names = np.append(of_element, len(labels)), dict(enumerate([*labels, HOLE]))
    if request.reads_values:
        values, names, legend = mesh.labels, {}, mesh.legend
    return Raster.of(
        values[element],
        spacing=tuple(spacing[::-1].tolist()),
        notes=("Its elements are equal bricks, so it is solved as a grid of voxels.",),
        axes=np.eye(3),
        orientations={name: on_voxels(source) for name, source in sources.items()},
        labelled=True,
        names=names,
        aliases=aliases,
        legend=legend,
        corner=origin,
        account=mesh.account,
    )
