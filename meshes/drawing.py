"""What every kind of cell shares: its notes, and its picture."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from moduli import display
from moduli.errors import Array
from moduli.legend import Legend

_LISTED = 12


class Drawn:
    """A cell that can `plot` itself, which is how a notebook shows it."""

    legend: Legend

    @property
    def notes(self) -> tuple[str, ...]:
        """What reading dropped, assumed or changed."""
        return self.legend.notes

    def plot(self, ax: Any = None) -> Any:
        raise NotImplementedError

    def _repr_png_(self) -> bytes:
        figure, (panel,) = display.panels(1, 1, (5.5, 4))
        self.plot(panel)
        return display.png(figure, dpi=90)


def colours(count: int) -> Array:
    """[label, rgba]."""
    from matplotlib import colormaps, colors

    if count <= len(display.COLOURS):
        return colors.to_rgba_array(display.COLOURS[:count])
    return colormaps["turbo"](np.arange(count) * 0.618 % 1)


def finished(ax: Any, labels: Sequence[Hashable], axes: str = "xy") -> Any:
    """The axes, with their names and a key to the labels."""
    from matplotlib.patches import Patch

    handles = [Patch(color=colour) for colour in colours(len(labels))[:_LISTED]]
    title = "label" if len(labels) <= _LISTED else f"{_LISTED} of {len(labels)} labels"
    names = [display.as_text(label) for label in labels[:_LISTED]]
    ax.legend(handles, names, title=title, loc="upper left", bbox_to_anchor=(1.02, 1))
    return named_axes(ax, axes)


def named_axes(ax: Any, axes: str) -> Any:
    across, up = (f"{letter} (axis {'xyz'.index(letter) + 1})" for letter in axes)
    ax.set(xlabel=across, ylabel=up, aspect="equal")
    return ax
