"""Figures as PNG bytes, and fields as a file for ParaView. Nothing here touches pyplot's state."""

import io
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from exactcell.output.files import FORMAT_VERSION
from moduli import LocalFields
from moduli.errors import Array

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def panels(rows: int, columns: int, size: tuple[float, float]) -> tuple[Any, list[Any]]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


def png(figure: Any) -> bytes:
    out = io.BytesIO()
    figure.savefig(out, format="png", dpi=130)
    return out.getvalue()


def ticks_at(axes: Any, counts: Sequence[float]) -> None:
    axes.set_xscale("log")
    axes.set_xticks(counts, [f"{count:g}" for count in counts])
    axes.set_xticks([], minor=True)


def field_picture(local: LocalFields) -> bytes:
    """The stress components that matter under this load, and von Mises where there is one."""
    from matplotlib.collections import PolyCollection

    mesh, largest = local.source, np.abs(local.stress).max()
    shown = {
        f"stress {name}": values
        for name, values in zip(local.components, local.stress.T, strict=True)
        if np.abs(values).max() >= 1e-6 * largest
    }
    if len(local.components) == 6:
        shown["von Mises"] = local.von_mises
    columns = 3 if len(shown) != 4 else 2
    rows = -(-len(shown) // columns)
    figure, axes = panels(rows, columns, (4.2 * columns, 3.5 * rows + 0.3))
    for panel in axes:
        panel.set_axis_off()
    for panel, (title, values) in zip(axes, shown.items(), strict=False):
        # Corners are singular, so the colours leave out the most extreme samples.
        reach = float(np.quantile(np.abs(values), 0.99)) or 1.0
        signed = title != "von Mises"
        style = {"cmap": "RdBu_r" if signed else "viridis", "clim": (-reach * signed, reach)}
        if mesh.at_points:
            art = PolyCollection(
                mesh.points[mesh.cells],
                array=values[mesh.cells].mean(axis=1),
                antialiased=False,
                linewidths=0,
            )
            panel.add_collection(art)
            panel.autoscale(tight=True)
        else:
            art = panel.imshow(**_as_image(local, values))
        art.set(**style)
        panel.set(title=title, aspect="equal")
        figure.colorbar(art, ax=panel, shrink=0.85, extend="both" if signed else "max")
    return png(figure)


def _as_image(local: LocalFields, values: Array) -> dict[str, Any]:
    mesh = local.source
    size = mesh.points[mesh.cells[0, 2]] - mesh.points[mesh.cells[0, 0]]
    column, row = np.rint(mesh.points[mesh.cells[:, 0]] / size).astype(int).T
    image = np.full((row.max() + 1, column.max() + 1), np.nan)
    image[row, column] = values
    return {
        "X": image,
        "origin": "lower",
        "extent": (0, image.shape[1] * size[0], 0, image.shape[0] * size[1]),
    }


def field_file(local: LocalFields) -> bytes:
    """A VTU file with one array for each component, so that no tensor order can be misread."""
    import meshio

    mesh = local.source
    arrays = {"phase": mesh.phase.astype(np.int32)}
    for kind, values in (("strain", local.strain), ("stress", local.stress)):
        arrays |= {
            f"{kind}_{name}": column
            for name, column in zip(local.components, values.T, strict=True)
        }
    if len(local.components) == 6:
        arrays["von_mises"] = local.von_mises
    data = (
        {"point_data": arrays}
        if mesh.at_points
        else {"cell_data": {k: [v] for k, v in arrays.items()}}
    )
    cells = [("triangle" if mesh.cells.shape[1] == 3 else "quad", mesh.cells)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fields.vtu")
        meshio.write(path, meshio.Mesh(np.pad(mesh.points, ((0, 0), (0, 1))), cells, **data))
        note = f"<!-- exactcell fields, format {FORMAT_VERSION}; engineering shear strains -->\n"
        return path.read_bytes() + note.encode()
