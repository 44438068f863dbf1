"""XDMF: grids, collections of them, and the tags and functions that DOLFINx adds as grids."""

import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.elements import Elements, distinct_elements, unsupported
from meshes.files.mesh_formats.cell_arrays import labelled_by_arrays
from meshes.files.raster import Raster, from_flat_arrays
from meshes.files.request import Request
from meshes.files.text import MAX_FILE_BYTES, check_file
from meshes.fitted.volume.node_orders import VTK
from meshes.grids.pixels import check_size
from moduli.errors import Array, InputError
from moduli.legend import Legend

_NODES = {
    **{"triangle": 3, "triangle_6": 6, "tri_6": 6},
    **{"quadrilateral": 4, "quadrilateral_8": 8, "quad_8": 8, "quadrilateral_9": 9, "quad_9": 9},
}
_NODES_BY_CODE = {4: 3, 36: 6, 5: 4, 37: 8, 35: 9}
_VOLUMES = {
    **{"tetrahedron": 4, "tetrahedron_10": 10, "tet_10": 10, "pyramid": 5, "pyramid_13": 13},
    **{"hexahedron": 8, "hexahedron_20": 20, "hex_20": 20, "hexahedron_27": 27, "hex_27": 27},
    **{"wedge": 6, "wedge_15": 15, "wedge_18": 18},
}
_VOLUMES_BY_CODE = {6: 4, 38: 10, 7: 5, 39: 13, 9: 8, 48: 20, 50: 27, 8: 6, 40: 15, 41: 18}
_POLY_CODES, _CURVED_LINE_CODE = (1, 2, 3), 34  # vertices, lines and polygons state their size
_MARKERS = ("polyvertex", "polyline", "edge_3")
_TAG = PartKind("tag", "Information", ((".*", "the grid"),), "Write plain grids.")
_TAGS = ("Xdmf", "Domain", "Grid", "Topology", "Geometry", "Attribute", "Time", "DataItem", "Set")
_SET = PartKind("set")
_OTHER_ARRAY = PartKind("attribute")  # on faces, edges or the grid, or a finite element function
_MAX_INCLUDES = 10_000


class _Tree:
    """A file's elements, with includes and references followed."""

    def __init__(self, path: Path) -> None:
        self.folder = path.parent
        self.root = ElementTree.parse(path).getroot()
        self.includes = 0
        self.notes: list[str] = []
        self.account = Account()
        self.account.applied(_TAG, *_TAGS)

    def children(self, parent: Element, depth: int = 0) -> Iterator[Element]:
        for child in parent:
            if not child.tag.endswith("include"):
                yield self._referred(child)
                continue
            self.includes += 1
            if depth > 8 or self.includes > _MAX_INCLUDES:
                raise InputError("Its xi:include elements include each other. Break the loop.")
            root = self.root
            if href := child.get("href"):
                check_file(self.folder / href)
                root = ElementTree.parse(self.folder / href).getroot()
            included = Element("included")
            included.extend(
                _pointed(root, child.attrib["xpointer"]) if "xpointer" in child.attrib else [root]
            )
            yield from self.children(included, depth + 1)

    def _referred(self, item: Element) -> Element:
        if not (reference := item.get("Reference")):
            return item
        return _pointed(self.root, (item.text or "").strip() if reference == "XML" else reference)[
            0
        ]

    def named(self, parent: Element, tag: str) -> list[Element]:
        return [child for child in self.children(parent) if child.tag == tag]

    def grids(self, parent: Element, depth: int = 0) -> Iterator[Element]:
        """The grids that hold cells. Of a series in time, the first."""
        children = list(self.children(parent))
        self.account.holds(_TAG, (child.tag for child in children))
        self.account.check()
        for child in children:
            centre = child.get("Center", "Node").title()
            if child.tag == "Set":
                self.account.holds(_SET, [child.get("Name", "")])
            elif child.tag == "Attribute" and centre not in ("Cell", "Node"):
                self.account.holds(_OTHER_ARRAY, [child.get("Name", "")])
        kind = parent.get("GridType", "Uniform").lower()
        if kind == "subset" or depth > 16:
            raise InputError("Grids of type Subset, or nested so deep, are not supported.")
        inner = [child for child in children if child.tag in ("Grid", "Domain", "Xdmf")]
        if parent.get("CollectionType", "").lower() == "temporal" and len(inner) > 1:
            times = [[time.get("Value") for time in self.named(grid, "Time")] for grid in inner]
            self.notes.append("Of several time steps, the first was read.")
            inner = [
                grid for grid, time in zip(inner, times, strict=True) if time and time == times[0]
            ] or inner[:1]
        if parent.tag == "Grid" and kind == "uniform" and not inner:
            yield parent
        for child in inner:
            yield from self.grids(child, depth + 1)

    def values(self, holder: Element, which: int = 0) -> Array:
        item = self.named(holder, "DataItem")[which]
        if (kind := item.get("ItemType", "Uniform")) != "Uniform":
            raise InputError(f"XDMF data of ItemType {kind} are not supported. Write plain arrays.")
        shape = [int(size) for size in item.get("Dimensions", "-1").split()]
        text = (item.text or "").strip()
        form = item.get("Format", "XML")
        if form == "XML":
            return np.array(text.split(), dtype=float).reshape(shape)
        check_size(abs(math.prod(shape)), each=16)
        if 4 * math.prod(shape) > MAX_FILE_BYTES:
            raise InputError(f"An array is past the limit of {MAX_FILE_BYTES:,} bytes.")
        if form == "Binary" and item.get("Compression", "Raw") == "Raw":
            number = item.get("NumberType") or item.get("DataType") or "Float"
            code = {"Float": "f", "Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}[number]
            size = "1" if "Char" in number else item.get("Precision", "4")
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            layout = order + code + size, math.prod(shape), "", int(item.get("Seek", 0))
            return np.fromfile(self.folder / text, *layout).reshape(shape)
        if form != "HDF":
            raise InputError(f"XDMF data in {form} format are not supported. Write HDF5 or XML.")
        import h5py

        name, dataset = text.rsplit(":", 1)
        check_file(self.folder / name, 2**62)
        with h5py.File(self.folder / name, "r") as file:
            if file[dataset].size != math.prod(shape) and shape != [-1]:
                raise EOFError(f"{dataset} does not have the stated size")
            return np.array(file[dataset]).reshape(shape)

    def attributes(self, grid: Element, centre: str) -> dict[str, Element]:
        found = self.named(grid, "Attribute")
        return {a.get("Name", ""): a for a in found if a.get("Center", "Node").title() == centre}


def _pointed(root: Element, pointer: str) -> list[Element]:
    """The elements that an XPointer or XPath selects, as far as XDMF writers use those."""
    if steps := re.fullmatch(r"element\(/1((?:/\d+)*)\)", pointer):
        for step in steps[1].split("/")[1:]:
            root = root[int(step) - 1]
        return [root]
    path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
    tags = re.findall(r"self::(\w+)", path)
    top = Element("document")
    top.append(root)
    found = top.findall("." + re.sub(r"\[self::.*\]$", "", path))
    if not (found := [item for item in found if not tags or item.tag in tags]):
        raise InputError(f"The pointer {pointer} selects nothing. Write the grid in full.")
    return found


def _kind(item: Element, default: str = "") -> str:
    return (item.get(f"{item.tag}Type") or item.get("Type") or default).lower()


def read_xdmf(path: Path, request: Request) -> Elements | Raster:
    tree = _Tree(path)
    grids = list(tree.grids(tree.root))
    points: dict[int, Array] = {}  # by content, since a grid of tags repeats its mesh's points
    found, on_points = [], list[str]()
    for grid in grids:
        topology = tree.named(grid, "Topology")[0]
        if _kind(topology).endswith("mesh"):
            return _voxels(tree, grids, request)
        own = _blocks(_kind(topology), topology, tree.values(topology).astype(np.int64))
        if not own:
            continue
        coordinates = _points(tree, tree.named(grid, "Geometry")[0])
        key = zlib.crc32(coordinates.tobytes())
        points.setdefault(key, coordinates)
        before = sum(len(points[other]) for other in list(points)[: list(points).index(key)])
        arrays = {name: tree.values(a) for name, a in tree.attributes(grid, "Cell").items()}
        for block, rows, in_volume in own:
            block = block - int(topology.get("BaseOffset", 0))
            if block.min() < 0 or block.max() >= len(coordinates):
                raise InputError("An element refers to a node that its grid does not have.")
            found.append(
                (block + before, {n: values[rows] for n, values in arrays.items()}, in_volume)
            )
        on_points += tree.attributes(grid, "Node")
    is_volume = any(in_volume for _, _, in_volume in found)
    blocks = [block for block, _, in_volume in found if in_volume == is_volume]
    given = [arrays for _, arrays, in_volume in found if in_volume == is_volume]
    if not blocks:
        return Elements(np.zeros((0, 2)), [], np.zeros(0, dtype=int))
    distinct, element = distinct_elements(blocks)
    count, data = element.max() + 1, dict[str, Array]()
    for rows, arrays in zip(np.split(element, np.cumsum([*map(len, blocks)])), given, strict=False):
        for name, values in arrays.items():
            values = values.reshape(len(rows), -1)
            data.setdefault(name, np.full((count, values.shape[1]), np.nan))[rows] = values
    mesh = Elements(
        np.concatenate([*points.values()]),
        distinct,
        np.zeros(0),
        legend=Legend().noting(*tree.notes),
        is_volume=is_volume,
        node_order=VTK,
        account=tree.account,
    )
    return labelled_by_arrays(mesh, data, on_points, request)


def _points(tree: _Tree, geometry: Element) -> Array:
    kind = _kind(geometry, "XYZ")
    if kind in ("xy", "xyz"):
        points = tree.values(geometry).reshape(-1, len(kind))
    elif kind in ("x_y", "x_y_z"):
        points = np.column_stack(
            [tree.values(geometry, i).ravel() for i in range(kind.count("_") + 1)]
        )
    else:
        raise InputError(f"XDMF geometry of type {kind.upper()} is not supported. Write XY or XYZ.")
    return np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))


def _blocks(kind: str, topology: Element, values: Array) -> list[tuple[Array, Array, bool]]:
    """Blocks, each with its rows in the grid's cell arrays, and whether it is 3D."""
    if topology.get("Order"):
        raise InputError("A Topology with an Order is not supported. Write the usual order.")
    if size := (_NODES | _VOLUMES).get(kind):
        if values.ndim == 2 and values.shape[1] != size:
            raise unsupported(f"{kind} with {values.shape[1]} nodes")
        block = values.reshape(-1, size)
        return [(block, np.arange(len(block)), kind in _VOLUMES)] if len(block) else []
    if kind in _MARKERS:
        return []
    if kind != "mixed":
        raise unsupported(repr(kind))
    found: dict[tuple[int, bool], list[list[int]]] = {}
    nodes = _NODES_BY_CODE | _VOLUMES_BY_CODE
    stream, at, row = values.ravel().tolist(), 0, 0
    while at < len(stream):
        code, at = stream[at], at + 1
        if code in _POLY_CODES:
            size, at = stream[at], at + 1
        elif code in nodes or code == _CURVED_LINE_CODE:
            size = nodes.get(code, 3)
        else:
            raise unsupported(f"{code} in XDMF's numbering")
        if code == 3 and size not in (3, 4) or size < 0:
            raise unsupported(f"polygon with {size} nodes")
        if code in nodes or code == 3:
            found.setdefault((size, code in _VOLUMES_BY_CODE), []).append(
                [row, *stream[at : at + size]]
            )
        at, row = at + size, row + 1
    tables = {key: np.array(rows) for key, rows in found.items()}
    return [(table[:, 1:], table[:, 0], in_volume) for (_, in_volume), table in tables.items()]


def _voxels(tree: _Tree, grids: list[Element], request: Request) -> Raster:
    grid = grids[0]
    topology = tree.named(grid, "Topology")[0]
    geometry = tree.named(grid, "Geometry")[0]
    if len(grids) > 1 or "corect" not in _kind(topology):
        raise InputError(
            f"Of structured grids, only a single CoRectMesh is supported, not {_kind(topology)}."
        )
    nodes = np.array(
        (topology.get("Dimensions") or topology.attrib["NumberOfElements"]).split(), int
    )
    data = {name: tree.values(item) for name, item in tree.attributes(grid, "Cell").items()}
    if not data:
        raise InputError("The grid has no cell data. Labels belong to cells, not to points.")
    spacing = tree.values(geometry, 1).ravel()
    origin = tree.values(geometry, 0).ravel()[::-1]
    names = [item.get("Name", "") for tag in ("Attribute", "Set") for item in tree.named(grid, tag)]
    raster = from_flat_arrays(
        data, {}, request.field, nodes.tolist(), spacing, origin=origin, others=names
    )
    return raster.noting(*tree.notes)
