"""XDMF, as meshio and DOLFINx write it.

meshio's reader takes one grid only, while DOLFINx writes cell tags as a grid of their own.
"""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from meshes.files.elements import positions
from moduli.errors import Array, InputError

_NODES = {
    **{"triangle": 3, "triangle_6": 6, "tri_6": 6},
    **{"quadrilateral": 4, "quadrilateral_8": 8, "quad_8": 8, "quadrilateral_9": 9, "quad_9": 9},
}
_NODES_BY_CODE = {4: 3, 36: 6, 5: 4, 37: 8, 35: 9}
_LINE_NODES_BY_CODE = {34: 3}
_SKIPPED = ("polyvertex", "polyline", "edge_3")


def read_xdmf(path: Path) -> tuple[Array, list[Array], dict[str, Array]]:
    """Points, blocks of surface elements, and the arrays that have a value for each element."""
    root = ElementTree.parse(path).getroot()
    geometry = root.find(".//Geometry/DataItem")
    if geometry is None:
        raise ValueError("it has no geometry")
    blocks: list[Array] = []
    data = {}
    for grid in root.iter("Grid"):
        topology = grid.find("Topology")
        if topology is None:
            continue
        own, rows = _blocks(topology, _values(topology[0], path).astype(np.int64))
        if not own:
            continue
        blocks = blocks or own
        if own is not blocks:
            rows = _rows_in(own[0], blocks[0])
        for attribute in grid.findall("Attribute"):
            if attribute.get("Center") == "Cell":
                data[attribute.get("Name", "")] = _values(attribute[0], path)[rows]
    return _values(geometry, path), blocks, data


def _values(item: ElementTree.Element, path: Path) -> Array:
    shape = [int(size) for size in item.get("Dimensions", "-1").split()]
    text, form = (item.text or "").strip(), item.get("Format", "XML")
    if form == "XML":
        return np.array(text.split(), dtype=float).reshape(shape)
    if form != "HDF":
        raise InputError(f"XDMF data in {form} format are not supported. Write HDF5 or XML.")
    import h5py

    name, dataset = text.rsplit(":", 1)
    with h5py.File(path.parent / name, "r") as file:
        return np.array(file[dataset]).reshape(shape)


def _blocks(topology: ElementTree.Element, values: Array) -> tuple[list[Array], Array]:
    """Surface blocks, and the row of each of their elements in the grid's cell arrays."""
    kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    if kind in _NODES:
        block = values.reshape(-1, _NODES[kind])
        return [block], np.arange(len(block))
    if kind in _SKIPPED:
        return [], values[:0]
    if kind != "mixed":
        raise InputError(f"XDMF cells of type {kind!r} are not supported. Give a 2D mesh.")
    found: dict[int, list[list[int]]] = {}
    stream, at, row = values.ravel().tolist(), 0, 0
    while at < len(stream):
        code = stream[at]
        if code in _NODES_BY_CODE:
            size = _NODES_BY_CODE[code]
            found.setdefault(size, []).append([row, *stream[at + 1 : at + 1 + size]])
        elif code in (1, 2, *_LINE_NODES_BY_CODE):
            size = _LINE_NODES_BY_CODE.get(code) or 1 + stream[at + 1]
        else:
            raise InputError(f"XDMF cells of code {code} are not supported. Give a 2D mesh.")
        at, row = at + 1 + size, row + 1
    tables = [np.array(rows) for rows in found.values()]
    return [table[:, 1:] for table in tables], np.concatenate([table[:, 0] for table in tables])


def _rows_in(tagged: Array, elements: Array) -> Array:
    """Where each element stands in a second list of them, in any order."""
    both = np.sort(np.concatenate([tagged, elements]), axis=1)
    number = np.unique(both, axis=0, return_inverse=True)[1].ravel()
    if not np.isin(number[len(tagged) :], number[: len(tagged)]).all():
        raise InputError("The cell tags leave some cells out. Tag every cell.")
    return positions(number[: len(tagged)], number[len(tagged) :], "cell")
