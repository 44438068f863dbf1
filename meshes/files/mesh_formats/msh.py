"""Gmsh's MSH files. Gmsh itself reads format 4; it would merge the element tags of format 2."""

import re
import shutil
import struct
import tempfile
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from meshes.files.elements import (
    Elements,
    distinct_elements,
    label_array,
    labels_from_sets,
    positions,
    unsupported,
)
from meshes.files.request import Request
from meshes.gmsh_session import scratch_model
from moduli.errors import Array, listing

# The nodes of each type of element.
_SURFACES = {2: 3, 9: 6, 21: 10, 3: 4, 16: 8, 10: 9}
_MARKERS = {15: 1, 1: 2, 8: 3, 26: 4, 27: 5, 28: 6}  # points and lines only name boundaries
_VOLUMES = {4: 4, 11: 10, 5: 8, 17: 20, 12: 27, 6: 6, 18: 15, 13: 18, 7: 5, 19: 13, 14: 14}
_NODES = _SURFACES | _MARKERS | _VOLUMES
_SECTIONS = {
    *("MeshFormat", "PhysicalNames", "Entities", "PartitionedEntities", "Nodes", "Elements"),
    *("ParametricNodes", "Periodic", "GhostElements", "Parametrizations", "NodeData"),
    *("ElementData", "ElementNodeData", "InterpolationScheme", "Comments", "Comment"),
}
Sections = list[tuple[str, bytes]]


@dataclass(frozen=True)
class _Content:
    """An element that is in several groups is listed once for each."""

    node_numbers: Array
    points: Array
    tables: list[Array]  # rows of element number, group, entity and nodes
    names: dict[Hashable, str]
    dimensions: int


def read_msh(path: Path, request: Request) -> Elements:
    sections = list(_sections(path.read_bytes()))
    # Gmsh would run anything else as a script, and takes some cut files without a word.
    if not sections or sections[0][0] != "MeshFormat" or "Elements" not in dict(sections):
        raise ValueError("it must hold $MeshFormat first and $Elements later")
    version, kind, _, *rest = sections[0][1].split()
    order = "" if kind == b"0" else "<" if rest[0].startswith(b"\1") else ">"
    content = _format_2(sections, order) if version.startswith(b"2") else _format_4(path)
    if not content.tables:
        return Elements(content.points, [], np.zeros(0, dtype=int))
    blocks, element = distinct_elements([table[:, 3:] for table in content.tables])
    numbers, group, entity = np.concatenate([table[:, :3] for table in content.tables]).T
    count = element.max() + 1
    sets = {tag: element[group == tag] for tag in np.unique(group).tolist()}
    piece, tags, legend = labels_from_sets(count, sets)
    data = _element_data(sections, order, numbers, element)
    names, labels = content.names, np.array(tags)[piece]
    if request.field is not None or len(sets) == 1 and data:
        data["gmsh:geometrical"] = np.zeros(count)
        data["gmsh:geometrical"][element] = entity
        if request.field != "gmsh:physical":
            (labels, legend) = label_array(data, (), request.field, count)
            names = {}
    elif data:
        legend = legend.noting(
            f"Labels are the physical groups, not the data {listing(data)}. field= chooses those."
        )
    elif list(sets) == [0] and len(np.unique(entity)) > 1:
        legend = legend.noting(
            "The mesh has no physical groups, so all its parts are one phase, with label 0. "
            'field="gmsh:geometrical" tells them apart.'
        )
    if labels.dtype.kind == "U":  # the pieces of groups that cross
        names = {str(tag): name for tag, name in names.items()}

    def named(tag: Hashable) -> Hashable:
        tag = str(tag) if labels.dtype.kind == "U" else tag
        return names.get(tag, tag)

    groups = {named(tag): tuple(map(named, members)) for tag, members in legend.groups.items()}
    if unknown := sorted({f"${name}" for name, _ in sections if name not in _SECTIONS}):
        legend = legend.noting(f"{listing(unknown)} was passed over, as Gmsh itself does.")
    if len(sets) == 1 and "NodeData" in dict(sections) and not labels.any():
        legend = legend.noting("The file has data on nodes, but labels belong to elements.")
    blocks = [positions(content.node_numbers, block, "node") for block in blocks]
    return Elements(
        content.points,
        blocks,
        labels,
        names,
        replace(legend, groups=groups),
        content.dimensions == 3,
    )


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    at = 0
    header = re.compile(rb"(?:\xef\xbb\xbf)?\s*\$(\w+)[ \t]*\r?\n")
    while found := header.match(data, at):
        end = data.find(b"$End" + found[1], found.end())
        if end < 0:
            raise ValueError(f"${found[1].decode()} has no end")
        yield found[1].decode(), data[found.end() : end]
        at = end + 4 + len(found[1])
    if data[at:].strip():
        raise ValueError("it has text outside its sections")


def _check_type(kind: int) -> None:
    if kind not in _NODES:
        raise unsupported(f"{kind} in Gmsh's numbering")


def _format_4(path: Path) -> _Content:
    with tempfile.TemporaryDirectory() as folder, scratch_model({}) as gmsh:
        views = set(gmsh.view.getTags())
        try:  # a copy, since Gmsh also runs an option script that it finds beside a mesh
            gmsh.merge(str(shutil.copyfile(path, Path(folder) / "cell.msh")))
        finally:
            for view in set(gmsh.view.getTags()) - views:
                gmsh.view.remove(view)
        model, tables = gmsh.model, []
        top = 3 if len(model.mesh.getElementTypes(3)) else 2
        for _, entity in model.getEntities(top):
            if "ghost" in model.getType(top, entity).lower():
                continue
            for kind, numbers, nodes in zip(*model.mesh.getElements(top, entity), strict=True):
                _check_type(kind)
                for group in list(model.getPhysicalGroupsForEntity(top, entity)) or [0]:
                    tags = np.tile([abs(group), entity], (len(numbers), 1))
                    columns = numbers.astype(int), tags, nodes.astype(int).reshape(len(tags), -1)
                    tables.append(np.column_stack(columns))
        names = {
            tag: name
            for _, tag in model.getPhysicalGroups(top)
            if (name := model.getPhysicalName(top, tag))
        }
        numbers, coordinates, _ = model.mesh.getNodes()
    return _Content(numbers.astype(int), coordinates.reshape(-1, 3), tables, names, top)


def _format_2(sections: Sections, order: str) -> _Content:
    nodes, found = [np.zeros((0, 4))], []
    tables: dict[int, list[Array]] = {2: [], 3: []}
    for name, body in sections:
        first, _, rest = body.partition(b"\n")
        if name == "PhysicalNames":
            found += re.findall(rb'^\s*(\d)\s+(\d+)\s+"(.+)"', rest, re.M)
        elif name in ("Nodes", "ParametricNodes"):
            nodes.append(_nodes_2(rest, int(first), order, name != "Nodes"))
        elif name == "Elements":
            for kind, rows in _elements_2(rest, int(first), order):
                tables[3 if kind in _VOLUMES else 2].append(rows)
    table, top = np.concatenate(nodes), 3 if tables[3] else 2
    names: dict[Hashable, str] = {
        int(tag): text.decode(errors="replace") for own, tag, text in found if int(own) == top
    }
    return _Content(table[:, 0].astype(np.int64), table[:, 1:], tables[top], names, top)


def _nodes_2(body: bytes, count: int, order: str, parametric: bool) -> Array:
    """Rows of number, x, y and z."""
    if not order and parametric:
        body = b" ".join(word for line in body.splitlines() for word in line.split()[:4])
    if not order:
        return np.array(body.split(), dtype=float).reshape(count, 4)
    if not parametric:
        rows = np.frombuffer(body, f"{order}i4,({3},){order}f8", count)
        return np.column_stack([rows["f0"], rows["f1"]])
    found, at = [], 0
    for _ in range(count):
        *row, dimension, _ = struct.unpack_from(f"{order}i3d2i", body, at)
        found.append(row)
        at += 36 + 8 * (dimension % 3)
    return np.array(found)


def _elements_2(body: bytes, count: int, order: str) -> list[tuple[int, Array]]:
    if order:
        stream = np.frombuffer(body, f"{order}i4", len(body) // 4)
    else:
        stream = np.array(body.split(), dtype=np.int64)
    # Elements are found one after another, and gathered by their type and their number of tags.
    starts: dict[tuple[int, int], list[int]] = {}
    words, at, seen, head = stream.tolist(), 0, 0, 1 if order else 3
    while at < len(words):
        kind, run, tags = words[at : at + 3] if order else (words[at + 1], 1, words[at + 2])
        _check_type(kind)
        if order:  # a binary run has a header of its own
            at += 3
        size = head + tags + _NODES[kind]
        if tags < 0 or run < 0 or at + run * size > len(words):
            raise ValueError("an element is cut short")
        if kind not in _MARKERS:
            starts.setdefault((kind, tags), []).extend(range(at, at + run * size, size))
        at, seen = at + run * size, seen + run
    if seen != count:
        raise ValueError(f"it announces {count} elements and holds {seen}")
    tables = []
    for (kind, tags), firsts in starts.items():
        rows = stream[np.add.outer(firsts, np.arange(head + tags + _NODES[kind]))]
        group_and_entity = np.pad(rows[:, head : head + tags], ((0, 0), (0, 2)))[:, :2]
        tables.append(
            (kind, np.column_stack([rows[:, 0], group_and_entity, rows[:, head + tags :]]))
        )
    return tables


def _element_data(
    sections: Sections, order: str, numbers: Array, element: Array
) -> dict[str, Array]:
    """Each scalar $ElementData at its first time step, with NaN where it has no value."""
    data: dict[str, Array] = {}
    steps: dict[str, bytes] = {}
    by_number = np.argsort(numbers)
    for body in (body for name, body in sections if name == "ElementData"):
        headers = []
        for _ in ("strings", "reals", "integers"):
            count, _, body = body.partition(b"\n")
            *lines, body = body.split(b"\n", int(count))
            headers.append([line.strip(b' "\r') for line in lines])
        name = headers[0][0].decode(errors="replace")
        (step, components, rows) = headers[2][:3]
        if int(components) != 1 or steps.setdefault(name, step) != step:
            continue
        if order:
            table = np.frombuffer(body, f"{order}i4,{order}f8", int(rows))
            wanted, values = table["f0"], table["f1"]
        else:
            wanted, values = np.array(body.split(), dtype=float).reshape(int(rows), 2).T
        at = by_number[np.searchsorted(numbers, wanted, sorter=by_number) % len(numbers)]
        on_surface = numbers[at] == wanted
        array = data.setdefault(name, np.full(element.max() + 1, np.nan))
        array[element[at[on_surface]]] = values[on_surface]
    return data
