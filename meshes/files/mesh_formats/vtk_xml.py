"""VTK's XML files: unstructured grids, image data and rectilinear grids, whole or in pieces.

meshio keeps one piece only, drops the cells that it does not know, and has no LZ4. VTK itself is
an extra, and these files, which `--fields` writes too, must open without it.
"""

import base64
import lzma
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.elements import Elements, unsupported
from meshes.files.mesh_formats.cell_arrays import CELL_ARRAY, FIELD_ARRAY, labelled_by_arrays
from meshes.files.raster import Raster, from_flat_arrays, mean_step
from meshes.files.request import Request
from meshes.files.text import MAX_FILE_BYTES, check_file
from meshes.fitted.volume.node_orders import VTK
from meshes.grids.pixels import check_size
from moduli.errors import Array, InputError
from moduli.legend import Legend

# The numbers of nodes that each type of cell may have. 69 and 70 are Lagrange cells.
_SURFACES = {
    5: [3],
    22: [6],
    69: [3, 6, 10],
    8: [4],
    9: [4],
    23: [8],
    28: [9],
    70: [4, 9],
    7: [3, 4],
}
_ROW_BY_ROW = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels
_OF_GRID = PartKind("XML part")
_MARKERS = (0, 1, 2, 3, 4, 21, 35, 68)
_VOLUMES = {10: [4], 24: [10], 71: [4, 10], 11: [8], 12: [8], 25: [20], 29: [27], 72: [8, 27]}
_VOLUMES |= {13: [6], 26: [15], 32: [18], 73: [6, 18], 14: [5], 27: [13]}
_TAG = PartKind("tag", decisive=((".*", "the mesh"),), remedy="Save the mesh as a plain .vtu.")


@dataclass(frozen=True)
class _Document:
    root: Element
    appended: bytes
    raw: bool

    @classmethod
    def of(cls, path: Path) -> "_Document":
        check_file(path)
        data = path.read_bytes()
        # Raw appended data are no XML.
        if not (mark := re.search(rb"<AppendedData([^>]*)>\s*_", data)):
            return cls(ElementTree.fromstring(data), b"", False)
        root = ElementTree.fromstring(data[: mark.start()] + b"</VTKFile>")
        return cls(root, data[mark.end() : data.rindex(b"</AppendedData>")], b"raw" in mark[1])

    def arrays(self, piece: Element, part: str) -> dict[str, Array]:
        items = piece.findall(f"{part}/DataArray")
        return {
            item.get("Name", ""): self.values(item)
            for item in items
            if item.get("type") not in ("String", "Bit")
        }

    def values(self, item: Element) -> Array:
        kind = np.dtype(item.attrib["type"].lower())
        form = item.get("format", "ascii")
        text = "".join([item.text or "", *(child.tail or "" for child in item)])
        if form == "ascii":
            return np.array(text.split(), dtype=float).astype(kind)
        order: Literal["<", ">"] = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        if form == "appended":
            data = memoryview(self.appended)[int(item.attrib["offset"]) :]
            raw = self.raw
        else:
            data = memoryview("".join(text.split()).encode())
            raw = False
        word = np.dtype(self.root.get("header_type", "UInt32").lower()).newbyteorder(order)
        return np.frombuffer(self._unpacked(data, raw, word), kind.newbyteorder(order))

    def _unpacked(self, data: memoryview, raw: bool, word: np.dtype) -> bytes:
        def first(count: int, start: int = 0) -> bytes:
            if raw:
                return bytes(data[start : start + count])
            return base64.b64decode(data[start : start + -(-count // 3) * 4])[:count]

        def stored(count: int) -> int:
            return count if raw else -(-count // 3) * 4

        step = word.itemsize
        compressor = self.root.get("compressor")
        count = int(np.frombuffer(first(step), word)[0])
        if not compressor:
            # Some writers encode the length apart from the data, and so pad it.
            apart = not raw and data[stored(step) - 1] == ord("=")
            return first(count, stored(step)) if apart else first(step + count)[step:]
        _, block, last, *sizes = np.frombuffer(first((3 + count) * step), word).tolist()
        check_size((block * (count - 1) + last) // 8, each=16)
        if block * (count - 1) + last > MAX_FILE_BYTES:
            raise InputError(f"Unpacked, an array is past the limit of {MAX_FILE_BYTES:,} bytes.")
        packed = first(sum(sizes), stored((3 + count) * step))
        ends = np.cumsum(sizes).tolist()
        most = max(last if count == 1 and last else block, 1)
        return b"".join(
            _expanded(compressor, packed[end - size : end], most)
            for size, end in zip(sizes, ends, strict=True)
        )


def _expanded(compressor: str, block: bytes, most: int) -> bytes:
    if compressor == "vtkZLibDataCompressor":
        return zlib.decompressobj().decompress(block, most)
    if compressor == "vtkLZMADataCompressor":
        return lzma.LZMADecompressor().decompress(block, most)
    if compressor == "vtkLZ4DataCompressor":
        import imagecodecs

        return bytes(imagecodecs.lz4_decode(block, header=False, out=most))
    raise InputError(f"{compressor} is not supported. Write the file with zlib, LZ4 or LZMA.")


def _pieces(path: Path, notes: list[str], depth: int = 0) -> Iterator[tuple[_Document, Element]]:
    document = _Document.of(path)
    kind = document.root.get("type")
    if depth > 2:
        raise InputError("Its pieces refer to each other. Save the cell as one .vtu file.")
    if kind == "Collection":
        sets = document.root.findall("Collection/DataSet")
        first = [item for item in sets if item.get("timestep") == sets[0].get("timestep")]
        if len(first) < len(sets):
            notes.append("Of several time steps, the first was read.")
        sources = [item.attrib["file"] for item in first]
    elif kind == "PUnstructuredGrid":
        sources = [item.attrib["Source"] for item in document.root.iter("Piece")]
    elif kind in ("UnstructuredGrid", "ImageData", "RectilinearGrid"):
        yield from ((document, piece) for piece in document.root.iter("Piece"))
        return
    else:
        raise InputError(
            f"VTK data of type {kind} are not supported. Save them as .vtu, .vti or .vtr."
        )
    for source in dict.fromkeys(sources):
        yield from _pieces(path.parent / source, notes, depth + 1)


def read_vtk_xml(path: Path, request: Request) -> Elements | Raster:
    notes: list[str] = []
    pieces = list(_pieces(path, notes))
    if pieces[0][0].root.get("type") != "UnstructuredGrid":
        return _image(pieces, request).noting(*notes)
    points, found, on_points = [np.zeros((0, 3))], [], set()
    account = Account()
    account.applied(_TAG, "Points", "Cells", "CellData", "PointData", "FieldData")
    for document, piece in pieces:
        account.holds(_TAG, (child.tag for child in piece))
        account.check()
        account.holds(CELL_ARRAY, _names(piece, "CellData/*"))  # with those of text
        account.holds(FIELD_ARRAY, _names(document.root, ".//FieldData/*"))
        if not (count := int(piece.attrib["NumberOfCells"])):
            continue
        arrays = {
            name: a.reshape(count, -1) for name, a in document.arrays(piece, "CellData").items()
        }
        own = arrays.get("vtkGhostType", np.zeros((count, 1)))[:, 0] == 0
        (coordinates,) = document.arrays(piece, "Points").values()
        coordinates = coordinates.reshape(int(piece.attrib["NumberOfPoints"]), -1)
        for block, rows, in_volume in _blocks(document.arrays(piece, "Cells"), own):
            if block.min() < 0 or block.max() >= len(coordinates):
                raise InputError("An element refers to a node that its piece does not have.")
            own_data = {name: values[rows] for name, values in arrays.items()}
            found.append((block + sum(map(len, points)), own_data, in_volume))
        points.append(np.pad(coordinates, ((0, 0), (0, 3 - coordinates.shape[1]))))
        on_points |= set(_names(piece, "PointData/*"))
    is_volume = any(in_volume for _, _, in_volume in found)
    blocks = [block for block, _, in_volume in found if in_volume == is_volume]
    data = [arrays for _, arrays, in_volume in found if in_volume == is_volume]
    names = dict.fromkeys(name for arrays in data for name in arrays)
    joined = {
        name: np.concatenate(
            [
                arrays[name].ravel() if name in arrays else np.full(len(block), np.nan)
                for block, arrays in zip(blocks, data, strict=True)
            ]
        )
        for name in names
    }
    mesh = Elements(
        np.concatenate(points),
        blocks,
        np.zeros(0),
        legend=Legend().noting(*notes),
        is_volume=is_volume,
        node_order=VTK,
        account=account,
    )
    return labelled_by_arrays(mesh, joined, sorted(on_points), request)


def _names(parent: Element, path: str) -> list[str]:
    return [item.get("Name", "") for item in parent.findall(path)]


def _blocks(cells: dict[str, Array], own: Array) -> Iterator[tuple[Array, Array, bool]]:
    """Blocks of elements, each with its rows in the cell data, and whether they are 3D."""
    nodes, ends, types = (
        cells[name].astype(np.int64) for name in ("connectivity", "offsets", "types")
    )
    sizes = np.diff(ends, prepend=0)
    if not len(ends) == len(types) == len(own) or ends[-1] != len(nodes):
        raise EOFError("its lists of cells differ in length")
    for kind in np.unique(types).tolist():
        for size in np.unique(sizes[types == kind]).tolist() if kind not in _MARKERS else ():
            if size not in (_SURFACES | _VOLUMES).get(kind, ()):
                raise unsupported(f"{kind} in VTK's numbering, with {size} nodes,")
            if len(rows := np.flatnonzero((types == kind) & (sizes == size) & own)):
                order = np.array(_ROW_BY_ROW.get(kind, range(size)))
                yield nodes[ends[rows, None] - size + order], rows, kind in _VOLUMES


def _image(pieces: list[tuple[_Document, Element]], request: Request) -> Raster:
    (document, piece) = pieces[0]
    image = pieces[0][0].root.find("ImageData")
    if len(pieces) > 1:
        raise InputError("A grid in several pieces is not supported. Save it as one.")
    extent = np.array(piece.attrib["Extent"].split(), dtype=int).reshape(3, 2)
    points = (np.diff(extent)[::-1, 0] + 1).tolist()
    check_size(*(max(count - 1, 1) for count in points))
    if image is None:
        levels = [document.values(item) for item in piece.findall("Coordinates/DataArray")]
        origin = np.array([along.flat[0] for along in levels])
        spacing = [mean_step(along) for along in levels]
        axes = None
    else:
        levels = []
        spacing = [float(word) for word in image.get("Spacing", "1 1 1").split()]
        axes = np.array(image.get("Direction", "1 0 0 0 1 0 0 0 1").split(), float).reshape(3, 3)
        origin = np.array(image.get("Origin", "0 0 0").split(), float)
        origin += axes @ (extent[:, 0] * spacing)
    data = (document.arrays(piece, part) for part in ("CellData", "PointData"))
    on_cells, on_points = data
    parts = (f".//{part}/*[@Name]" for part in ("CellData", "PointData", "FieldData"))
    names = [item.attrib["Name"] for part in parts for item in document.root.findall(part)]
    raster = from_flat_arrays(
        on_cells,
        on_points,
        request.field,
        points,
        np.array(spacing[::-1]),
        axes,
        origin=origin,
        levels=levels,
        others=names,
    )
    (grid,) = document.root.findall("*[Piece]")
    raster.account.holds(_OF_GRID, [*grid.attrib, *(item.tag for item in (*grid, *piece))])
    raster.account.applied(_OF_GRID, "WholeExtent", "Origin", "Spacing", "Direction", "Piece")
    raster.account.applied(_OF_GRID, "Coordinates", "CellData", "PointData", "FieldData")
    return raster
