"""Local fields for ParaView, with one array for each component so that no order can be misread."""

import base64
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from xml.sax.saxutils import quoteattr

import numpy as np

from exactcell.output.files import FORMAT_VERSION
from exactcell.output.terminal import printable
from moduli.errors import Array
from moduli.legend import Labelled
from moduli.results.local.unit_fields import Layout

_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}
_CELL_TYPES = {(3, 2): 5, (4, 2): 9, (4, 3): 10, (8, 3): 12}  # by corners and dimensions
_Arrays = Mapping[str, tuple[int, Iterable[Array]]]  # by name: the rows in all, and the parts


def phase_numbers(labels: Sequence[Hashable], aliases: Mapping[Hashable, Hashable]) -> list[int]:
    """Each label if all are numbers, or else its tag in the mesh file, or else its place."""
    tags = {label: name for name, label in aliases.items() if isinstance(name, int)}
    spelt = [str(tags.get(label, label)) for label in labels]
    numeric = all(re.fullmatch(r"-?[0-9]{1,18}", word) for word in spelt)
    return [int(word) for word in spelt] if numeric else list(range(1, len(labels) + 1))


class FieldFile:
    """One file from the fields of all ranks, written one rank's share of one array at a time.

    `phase` holds the `numbers` of the labels, and the field data give each label's number. A
    volume becomes image data, in which voxels that carry nothing have phase -1. The fields of a
    `cell` that came from a file lie where that file has it.
    """

    def __init__(
        self, layout: Layout, columns: Mapping[str, Array], numbers: Sequence[int], cell: Labelled
    ) -> None:
        dimensions = len(cell.lattice)
        self._origin, self._axes = np.zeros(3), np.eye(dimensions, 3)
        if placement := cell.legend.placement:
            self._origin = placement.corner
            self._axes = np.linalg.solve(cell.lattice, placement.edges)
        self._fields, self._columns = layout, columns
        self._numbers = np.array(numbers, dtype=np.int64)

    def share(self, name: str) -> Array:
        """This rank's part of the array of that name, or its "sizes"."""
        fields = self._fields
        if name == "sizes":
            planes = 0 if fields.voxels is None else len(fields.voxels)
            return np.array([len(fields.points), len(fields.cells), planes])
        if name == "Points":
            return self._origin + fields.points @ self._axes
        if name == "connectivity":
            return fields.cells.ravel().astype(np.int64)
        phase = fields.phase[fields.cells[:, 0]] if fields.at_points else fields.phase
        values = self._numbers[phase] if name == "phase" else self._columns[name]
        if fields.voxels is None:
            return values
        everywhere = np.full(fields.voxels.size, -1 if name == "phase" else 0, values.dtype)
        everywhere[fields.voxels.ravel()] = values
        return everywhere

    def text(self, of_each_rank: Callable[[str], Iterable[Array]]) -> Iterator[bytes]:
        """The file, piece by piece. `of_each_rank(name)` yields the `share(name)` of each."""
        fields = self._fields
        sizes = np.array(list(of_each_rank("sizes")))
        points, cells, planes = sizes.sum(axis=0).tolist()
        kind, options = "UnstructuredGrid", ""
        piece = f'NumberOfPoints="{points}" NumberOfCells="{cells}"'
        if fields.voxels is not None and fields.spacing is not None:
            _, lines, columns = fields.voxels.shape
            kind, cells = "ImageData", planes * lines * columns
            piece = f'Extent="0 {columns} 0 {lines} 0 {planes}"'
            options = f"Whole{piece} {self._frame(fields.spacing)}"

        yield (
            f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" '
            f'byte_order="LittleEndian" header_type="UInt64">\n<{kind} {options}>\n'
        ).encode()
        names = {
            f"phase {label}": (1, [self._numbers[[index]]])
            for index, label in enumerate(fields.labels)
            if str(label) != str(self._numbers[index])
        }
        yield from _section("FieldData", names)
        yield f"<Piece {piece}>\n".encode()
        if fields.voxels is None:
            yield from _section("Points", {"Points": (points, of_each_rank("Points"))})
            yield from _section("Cells", self._cells(of_each_rank, sizes))
        count = points if fields.at_points else cells
        phase = {"phase": (cells, of_each_rank("phase"))}
        values = {name: (count, of_each_rank(name)) for name in self._columns}
        if fields.at_points:
            yield from _section("PointData", values)
        yield from _section("CellData", phase if fields.at_points else phase | values)
        yield (
            f"</Piece>\n</{kind}>\n</VTKFile>\n"
            f"<!-- exactcell fields, format {FORMAT_VERSION}; engineering shear strains -->\n"
        ).encode()

    def _frame(self, spacing: Array) -> str:
        """The attributes that place image data."""
        scales = np.linalg.norm(self._axes, axis=1)
        attributes = {"Origin": self._origin, "Spacing": spacing * scales}
        directions = self._axes.T / scales
        if not np.allclose(directions, np.eye(3), rtol=0, atol=1e-12):
            attributes["Direction"] = directions.ravel()
        return " ".join(
            '{}="{}"'.format(name, " ".join(f"{x:.15g}" for x in values))
            for name, values in attributes.items()
        )

    def _cells(self, of_each_rank: Callable[[str], Iterable[Array]], sizes: Array) -> _Arrays:
        corners = self._fields.cells.shape[1]
        (first_point, first_cell, _) = (sizes.cumsum(0) - sizes).T
        counts = sizes[:, 1]
        kind = _CELL_TYPES[corners, self._fields.points.shape[1]]
        cells = int(counts.sum())
        nodes = zip(of_each_rank("connectivity"), first_point, strict=True)
        spans = zip(first_cell + 1, first_cell + counts + 1, strict=True)
        return {
            "connectivity": (corners * cells, (own + first for own, first in nodes)),
            "offsets": (cells, (corners * np.arange(*span) for span in spans)),
            "types": (cells, (np.full(count, kind, dtype=np.uint8) for count in counts)),
        }


def _section(section: str, arrays: _Arrays) -> Iterator[bytes]:
    yield f"<{section}>\n".encode()
    for name, (count, parts) in arrays.items():
        pending = None  # base64 takes three bytes at a time
        for part in parts:
            if pending is None:
                width = part.shape[1] if part.ndim > 1 else 1
                components = f' NumberOfComponents="{width}"' if part.ndim > 1 else ""
                yield (
                    f'<DataArray type="{_TYPES[part.dtype.kind]}{8 * part.itemsize}" '
                    f'Name={quoteattr(printable(name))} NumberOfTuples="{count}"{components} '
                    'format="binary">'
                ).encode()
                pending = (count * width * part.itemsize).to_bytes(8, "little")
            data = pending + np.ascontiguousarray(part, part.dtype.newbyteorder("<")).tobytes()
            whole = len(data) // 3 * 3
            yield base64.b64encode(data[:whole])
            pending = data[whole:]
        yield base64.b64encode(pending or b"") + b"</DataArray>\n"
    yield f"</{section}>\n".encode()
