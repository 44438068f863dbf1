"""The figures of the commands, as PNG bytes. Nothing here touches pyplot's state."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from meshes import Mesh, PixelGrid
from meshes.files.reading import Cell
from meshes.fitted.boundary import unmatched_nodes
from moduli import LocalFields
from moduli.display import panels, png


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
