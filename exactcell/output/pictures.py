"""The figures of the commands, as PNG bytes. Nothing here touches pyplot's state."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from meshes import PixelGrid
from meshes.cell import Cell
from meshes.fitted.plane.boundary import unmatched_nodes
from meshes.grids.scans import Scan
from moduli import LocalFields, Material
from moduli.display import COLOURS, Axes, each_drawn, panels, png
from moduli.errors import Array
from moduli.tensors import quantities
from moduli.units import Units, with_unit


def ticks_at(axes: Axes, counts: Sequence[float]) -> None:
    axes.set_xscale("log")
    axes.set_xticks(counts, [f"{count:g}" for count in counts])
    axes.set_xticks([], minor=True)


def field_picture(local: LocalFields, units: Units) -> bytes:
    """The stress components that matter under this load, and von Mises where there is one."""
    least = 1e-6 * np.abs(local.stress).max()
    shown = [
        name
        for name, values in local.columns.items()
        if not name.startswith("strain") and np.abs(values).max() >= least
    ]

    def draw(name: str, panel: Axes) -> None:
        local.plot(name, panel)
        panel.set_title(with_unit(panel.get_title(), units, "stress"))

    return each_drawn(shown, draw, (4.4, 3.7))


def cell_picture(cell: Cell, materials: Sequence[Material] | None = None) -> bytes:
    """The labels and the axes, with a mesh's unmatched nodes, or three sections of a volume.

    `materials` are those that a law gives the labels.
    """
    if cell.grid is not None:
        return _grid_picture(cell.grid, materials)
    figure, (panel,) = panels(1, 1, (7.5, 5.5))
    cell.plot(panel)
    mesh = cell.fitted_mesh
    if mesh is not None and mesh.dimensions == 2 and len(lone := unmatched_nodes(mesh)):
        panel.plot(*lone.T, "o", color="black", markerfacecolor="yellow", clip_on=False)
        panel.set_title(f"Yellow: {len(lone)} of the edges' nodes without a partner opposite")
    return png(figure)


def _grid_picture(cell: PixelGrid, materials: Sequence[Material] | None) -> bytes:
    """The labels. Then any orientations, outlines over the original, and histogram."""
    normals = "zyx" if len(cell.shape) == 3 else "z"
    scan = cell.legend.scan
    drawers: list[Callable[[Axes], object]] = [partial(cell.plot, normal=n) for n in normals]
    if cell.orientations is not None:
        drawers += [partial(cell.plot_orientations, normal=n) for n in normals]
    if scan is not None:
        drawers += [partial(_outlines, cell, scan), partial(_histogram, scan.grey, scan.thresholds)]
    elif cell.legend.grey:
        drawers.append(partial(_law, cell, materials))
    columns = min(len(drawers), 3)
    rows = -(-len(drawers) // columns)
    figure, axes = panels(rows, columns, (4.6 * columns, 4.2 * rows) if drawers[1:] else (7.5, 5.5))
    for draw, panel in zip(drawers, axes, strict=False):
        draw(panel)
    for panel in axes[: len(normals) - 1]:
        if legend := panel.get_legend():
            legend.remove()
    for panel in axes[len(drawers) :]:
        panel.set_axis_off()
    return png(figure)


def _outlines(cell: PixelGrid, scan: Scan, panel: Axes) -> None:
    grey, labels = (a if a.ndim == 2 else a[len(a) // 2] for a in (scan.grey, scan.labels()))
    panel.imshow(grey, cmap="gray", aspect=cell.aspect)
    if min(labels.shape) > 1 and np.ptp(labels):
        levels = np.arange(labels.min(), labels.max()) + 0.5
        panel.contour(labels, levels, colors=COLOURS[1], linewidths=0.6)
    panel.set(title="Outlines over the original", xlabel="column", ylabel="row")


def _histogram(grey: Array, thresholds: Sequence[float] | Array, panel: Axes) -> None:
    low, high = float(grey.min()), float(grey.max())
    step = np.ceil((high - low + 1) / 128) if grey.dtype.kind in "biu" else (high - low) / 128 or 1
    edges = np.arange(low, high + 1.5 * step, step)
    panel.stairs(*np.histogram(grey * 1.0, edges), fill=True, color="grey")
    for level in thresholds:
        panel.axvline(level, color=COLOURS[1], label=f"threshold {level:.5g}")
        panel.legend()
    panel.set(title="Histogram", xlabel="grey value", ylabel="pixels")


def _law(cell: PixelGrid, materials: Sequence[Material] | None, panel: Axes) -> None:
    """The histogram, with E1 or else k11 over it."""
    _histogram(np.asarray(cell), (), panel)
    if materials is None:
        return
    some = np.unique(np.linspace(0, len(materials) - 1, 400).astype(int))
    name = "E1" if all(materials[at].has("stiffness") for at in some) else "k11"
    values = [0 if materials[at].is_void else quantities(materials[at]).get(name) for at in some]
    line = panel.twinx()
    line.plot(np.array(cell.labels)[some], values, color=COLOURS[1])
    line.set_ylabel(name, color=COLOURS[1])
    line.set_ylim(bottom=0)
    panel.set_title("The law over the histogram")
