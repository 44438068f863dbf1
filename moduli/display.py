"""What plots and notebook tables share. Matplotlib is loaded when something is drawn."""

import html
import io
from collections.abc import Iterable, Sequence
from typing import Any

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def axes_or_new(ax: Any) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def panels(rows: int, columns: int, size: tuple[float, float]) -> tuple[Any, list[Any]]:
    """A figure that pyplot does not know of."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


def png(figure: Any, dpi: int = 130) -> bytes:
    out = io.BytesIO()
    figure.savefig(out, format="png", dpi=dpi, bbox_inches="tight")
    return out.getvalue()


def as_text(label: object) -> str:
    """A user's label, which Matplotlib then neither typesets nor hides."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def html_table(
    caption: str, header: Sequence[str], rows: Iterable[Sequence[object]], notes: Iterable[str] = ()
) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    body = line("th", header) + "".join(line("td", row) for row in rows)
    remarks = "".join(f"<p>Note: {html.escape(note)}</p>" for note in notes)
    content = f"<p>{html.escape(caption)}</p><table>{body}</table>{remarks}"
    # The class keeps Jupyter from typesetting dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'
