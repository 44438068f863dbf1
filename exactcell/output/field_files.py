"""Local fields for ParaView, with one array for each component so that no order can be misread."""

import base64
import re
from collections.abc import Hashable, Mapping, Sequence
from xml.sax.saxutils import quoteattr

import numpy as np

from exactcell.output.files import FORMAT_VERSION
from exactcell.output.terminal import printable
from moduli import LocalFields
from moduli.errors import Array

_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}
_TRIANGLE, _QUAD = 5, 9


def phase_numbers(labels: Sequence[Hashable], aliases: Mapping[Hashable, Hashable]) -> list[int]:
    """Each label if all are numbers, or else its tag in the mesh file, or else its place."""
    tags = {label: name for name, label in aliases.items() if isinstance(name, int)}
    spelt = [str(tags.get(label, label)) for label in labels]
    numeric = all(re.fullmatch(r"-?[0-9]{1,18}", word) for word in spelt)
    return [int(word) for word in spelt] if numeric else list(range(1, len(labels) + 1))


def _arrays(section: str, arrays: Mapping[str, Array]) -> str:
    lines = []
    for name, values in arrays.items():
        data = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).tobytes()
        sizes = f'NumberOfTuples="{len(values)}"' + f' NumberOfComponents="{values.shape[-1]}"' * (
            values.ndim > 1
        )
        lines.append(
            f'<DataArray type="{_TYPES[values.dtype.kind]}{8 * values.itemsize}" '
            f'Name={quoteattr(printable(name))} {sizes} format="binary">'
            f"{base64.b64encode(len(data).to_bytes(8, 'little') + data).decode()}</DataArray>\n"
        )
    return f"<{section}>\n{''.join(lines)}</{section}>\n"


def field_file(local: LocalFields, numbers: Sequence[int]) -> str:
    """`phase` holds the `numbers` of the labels, and the field data give each label's number.

    A volume becomes image data, in which voxels that carry nothing have phase -1.
    """
    mesh, phases = local.source, np.array(numbers, dtype=np.int64)
    names = {
        f"phase {label}": phases[[i]]
        for i, label in enumerate(mesh.labels)
        if str(label) != str(numbers[i])
    }
    if mesh.voxels is not None and mesh.spacing is not None:
        arrays = {}
        for name, values in ({"phase": phases[mesh.phase]} | local.columns).items():
            arrays[name] = np.full(mesh.voxels.size, -1 if name == "phase" else 0, values.dtype)
            arrays[name][mesh.voxels.ravel()] = values
        extent = '"0 {} 0 {} 0 {}"'.format(*mesh.voxels.shape[::-1])
        spacing = " ".join(map(str, mesh.spacing))
        options = f'WholeExtent={extent} Origin="0 0 0" Spacing="{spacing}"'
        return _document(
            "ImageData", options, f"Extent={extent}", names, _arrays("CellData", arrays)
        )
    phase = {"phase": phases[mesh.phase[mesh.cells[:, 0]] if mesh.at_points else mesh.phase]}
    count, corners = mesh.cells.shape
    cells = {
        "connectivity": mesh.cells.ravel(),
        "offsets": corners * np.arange(1, count + 1),
        "types": np.full(count, _TRIANGLE if corners == 3 else _QUAD, dtype=np.uint8),
    }
    body = _arrays("Points", {"Points": np.pad(mesh.points, ((0, 0), (0, 1)))}) + _arrays(
        "Cells", cells
    )
    if mesh.at_points:
        body += _arrays("PointData", local.columns) + _arrays("CellData", phase)
    else:
        body += _arrays("CellData", phase | local.columns)
    piece = f'NumberOfPoints="{len(mesh.points)}" NumberOfCells="{count}"'
    return _document("UnstructuredGrid", "", piece, names, body)


def _document(kind: str, options: str, piece: str, names: Mapping[str, Array], body: str) -> str:
    return (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" '
        f'header_type="UInt64">\n<{kind} {options}>\n{_arrays("FieldData", names)}'
        f"<Piece {piece}>\n{body}</Piece>\n</{kind}>\n</VTKFile>\n"
        f"<!-- exactcell fields, format {FORMAT_VERSION}; engineering shear strains -->\n"
    )
