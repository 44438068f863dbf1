"""Colours, keys and views for the pictures of cells."""

from collections.abc import Hashable, Sequence

import numpy as np

from moduli import display
from moduli.display import Axes
from moduli.errors import Array
from moduli.legend import Labelled

_LISTED = 12
# A solid is seen from above and from the front right: the picture's right, up, and the viewer.
_VIEW = np.array([[0.866, 0.5, 0.0], [-0.2113, 0.366, 0.9063], [0.4532, -0.7849, 0.4226]])
_LIGHT = np.array([0.25, -0.6, 0.76])


def colours(count: int) -> Array:
    """[label, rgba]."""
    from matplotlib import colormaps, colors

    if count <= len(display.COLOURS):
        return colors.to_rgba_array(display.COLOURS[:count])
    return colormaps["turbo"](np.arange(count) * 0.618 % 1)


def finished(ax: Axes, labels: Sequence[Hashable], axes: str = "xy") -> Axes:
    """The axes, with their names and a key to the labels."""
    return named_axes(_with_key(ax, labels), axes)


def _with_key(ax: Axes, labels: Sequence[Hashable]) -> Axes:
    from matplotlib.patches import Patch

    handles = [Patch(color=colour) for colour in colours(len(labels))[:_LISTED]]
    title = "label" if len(labels) <= _LISTED else f"{_LISTED} of {len(labels)} labels"
    names = [display.as_text(label) for label in labels[:_LISTED]]
    ax.legend(handles, names, title=title, loc="upper left", bbox_to_anchor=(1.02, 1))
    return ax


def drawn_surface(ax: Axes, polygons: Array, phase: Array, cell: Labelled, origin: Array) -> Axes:
    """Draw a solid's surface `polygons[polygon, corner, xyz]` on flat axes, in its cell's frame."""
    from matplotlib.collections import LineCollection, PolyCollection

    ax = display.axes_or_new(ax)
    seen = (polygons - origin) @ _VIEW.T
    normals = np.cross(polygons[:, 2] - polygons[:, 0], polygons[:, -1] - polygons[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    shown = np.flatnonzero(normals @ _VIEW[2] > 0)
    shown = shown[np.argsort(seen[shown, :, 2].mean(axis=1))]  # the farthest is painted first
    light = 0.55 + 0.45 * (normals[shown] @ _LIGHT).clip(0, 1)
    faces = colours(len(cell.labels))[phase[shown], :3] * light[:, None]
    corners = np.indices((2, 2, 2)).reshape(3, -1).T
    ends = [(a, a + step) for a in corners for step in np.eye(3) if (a + step).max() < 2]
    frame = np.array(ends) @ cell.lattice @ _VIEW[:2].T
    ax.add_collection(LineCollection(frame, colors="grey", linewidths=0.6, zorder=0))
    lines = {"edgecolors": 0.85 * faces, "linewidths": 0.25}
    ax.add_collection(PolyCollection(seen[shown, :, :2], facecolors=faces, **lines))
    size = np.abs(cell.lattice).max()
    start = frame.min(axis=(0, 1)) - [0.25 * size, 0]
    for name, tip in zip("xyz", 0.15 * size * _VIEW[:2].T, strict=True):
        ax.plot(*np.transpose([start, start + tip]), color="black", linewidth=0.8)
        ax.text(*(start + 1.3 * tip), name, ha="center", va="center")
    ax.autoscale()
    ax.set(aspect="equal")
    ax.set_axis_off()
    return _with_key(ax, cell.labels)


def named_axes(ax: Axes, axes: str) -> Axes:
    across, up = (f"{letter} (axis {'xyz'.index(letter) + 1})" for letter in axes)
    ax.set(xlabel=across, ylabel=up, aspect="equal")
    return ax
