"""The figures of the commands, as PNG bytes. Nothing here touches pyplot's state."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from meshes import Mesh, PixelGrid
from meshes.files.reading import Cell
from meshes.fitted.boundary import unmatched_nodes
from meshes.grids.scans import Scan
from moduli import LocalFields
from moduli.display import COLOURS, panels, png


def ticks_at(axes: Any, counts: Sequence[float]) -> None:
    axes.set_xscale("log")
    axes.set_xticks(counts, [f"{count:g}" for count in counts])
    axes.set_xticks([], minor=True)


def named_panels(
    names: Sequence[str], size: tuple[float, float] = (3.8, 3.4)
) -> tuple[Any, dict[str, Any]]:
    """A figure with a panel for each name, in rows of up to three."""
    columns = min(3, len(names)) if len(names) != 4 else 2
    rows = -(-len(names) // columns)
    figure, axes = panels(rows, columns, (size[0] * columns, size[1] * rows))
    for spare in axes[len(names) :]:
        spare.set_axis_off()
    return figure, dict(zip(names, axes, strict=False))


def field_picture(local: LocalFields) -> bytes:
    """The stress components that matter under this load, and von Mises where there is one."""
    least = 1e-6 * np.abs(local.stress).max()
    shown = [
        name
        for name, values in local.columns.items()
        if not name.startswith("strain") and np.abs(values).max() >= least
    ]
    figure, axes = named_panels(shown, (4.4, 3.7))
    for name, panel in axes.items():
        local.plot(name, panel)
    return png(figure)


def cell_picture(cell: Cell) -> bytes:
    """The labels and the axes, with a mesh's unmatched nodes, or three sections of a volume."""
    if isinstance(cell, PixelGrid) and cell.legend.scan is not None:
        return _scan_picture(cell, cell.legend.scan)
    if isinstance(cell, PixelGrid) and len(cell.shape) == 3:
        figure, axes = panels(1, 3, (13, 4))
        for panel, normal in zip(axes, "zyx", strict=True):
            cell.plot(panel, normal=normal)
        for panel in axes[:2]:
            panel.get_legend().remove()
        return png(figure)
    figure, (panel,) = panels(1, 1, (7.5, 5.5))
    cell.plot(panel)
    if isinstance(cell, Mesh) and len(lone := unmatched_nodes(cell)):
        panel.plot(*lone.T, "o", color="black", markerfacecolor="yellow", clip_on=False)
        panel.set_title(f"Yellow: {len(lone)} of the edges' nodes without a partner opposite")
    return png(figure)


def _scan_picture(cell: PixelGrid, scan: Scan) -> bytes:
    """The labels, their outlines over the original, and the histogram with its thresholds."""
    normals = "zyx" if len(cell.shape) == 3 else "z"
    figure, axes = panels(1 + (len(normals) > 1), 3, (14, 4.2 if len(normals) == 1 else 8.4))
    for panel, normal in zip(axes, normals, strict=False):
        cell.plot(panel, normal=normal)
    for panel in axes[: len(normals) - 1]:
        panel.get_legend().remove()
    original, histogram, *spare = axes[len(normals) :]
    grey, labels = (a if a.ndim == 2 else a[len(a) // 2] for a in (scan.grey, scan.labels()))
    original.imshow(grey, cmap="gray", aspect=cell.aspect)
    if min(labels.shape) > 1 and np.ptp(labels):
        levels = np.arange(labels.min(), labels.max()) + 0.5
        original.contour(labels, levels, colors=COLOURS[1], linewidths=0.6)
    original.set(title="Outlines over the original", xlabel="column", ylabel="row")
    low, high = float(scan.grey.min()), float(scan.grey.max())
    bins = min(128, int(high - low) + 1) if scan.grey.dtype.kind in "biu" else 128
    step = (
        np.ceil((high - low + 1) / bins) if scan.grey.dtype.kind in "biu" else (high - low) / bins
    )
    histogram.stairs(
        *np.histogram(scan.grey * 1.0, np.arange(low, high + 1.5 * step, step)),
        fill=True,
        color="grey",
    )
    for level in scan.thresholds:
        histogram.axvline(level, color=COLOURS[1], label=f"threshold {level:.5g}")
    histogram.set(title="Histogram", xlabel="grey value", ylabel="pixels")
    histogram.legend()
    for panel in spare:
        panel.set_axis_off()
    return png(figure)
