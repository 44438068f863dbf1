"""What plots share. Matplotlib is loaded when something is drawn."""

import io
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas
else:
    Axes = Canvas = Any

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def panels(rows: int, columns: int, size: tuple[float, float]) -> tuple[Canvas, list[Axes]]:
    """A figure that pyplot does not know of."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


def png(figure: Canvas, dpi: int = 130) -> bytes:
    out = io.BytesIO()
    figure.savefig(out, format="png", dpi=dpi, bbox_inches="tight")
    return out.getvalue()


def as_text(label: object) -> str:
    """A user's label, which Matplotlib then neither typesets nor hides."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def named_panels(
    names: Sequence[str], size: tuple[float, float] = (3.8, 3.4)
) -> tuple[Canvas, dict[str, Axes]]:
    """A figure with a panel for each name, in rows of up to three."""
    columns = min(3, len(names)) if len(names) != 4 else 2
    rows = -(-len(names) // columns)
    figure, axes = panels(rows, columns, (size[0] * columns, size[1] * rows))
    for spare in axes[len(names) :]:
        spare.set_axis_off()
    return figure, dict(zip(names, axes, strict=False))


def drawn(draw: Callable[[Axes], object], size: tuple[float, float]) -> bytes:
    """A PNG with `draw(axes)` in its one panel."""
    figure, (panel,) = panels(1, 1, size)
    draw(panel)
    return png(figure)


def each_drawn(
    names: Sequence[str],
    draw: Callable[[str, Axes], object],
    size: tuple[float, float] = (3.8, 3.4),
) -> bytes:
    """A PNG with `draw(name, axes)` in a panel for each name."""
    figure, axes = named_panels(names, size)
    for name, panel in axes.items():
        draw(name, panel)
    return png(figure)


def plain_log_ticks(ax: Axes) -> None:
    """Label both logarithmic axes at 1, 2 and 5 times the powers of ten, as plain numbers."""
    from matplotlib import ticker

    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        is_short = high < 5 * low
        axis.set_major_locator(
            ticker.MaxNLocator(4) if is_short else ticker.LogLocator(subs=(1, 2, 5))
        )
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
