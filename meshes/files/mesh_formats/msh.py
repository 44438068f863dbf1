"""Gmsh's MSH files. Gmsh itself reads format 4; it would merge the element tags of format 2."""

import re
import struct
import tempfile
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.elements import (
    Elements,
    distinct_elements,
    labels_from_sets,
    positions,
    unsupported,
)
from meshes.files.mesh_formats.cell_arrays import labelled_by_arrays, with_arrays
from meshes.files.request import Request
from meshes.files.volumes.neper import neper_convention
from meshes.fitted.volume.node_orders import GMSH
from meshes.gmsh_session import scratch_model
from moduli.errors import Array, InputError
from moduli.legend import Legend

# The nodes of each type of element.
_SURFACES = {2: 3, 9: 6, 21: 10, 3: 4, 16: 8, 10: 9}
_MARKERS = {15: 1, 1: 2, 8: 3, 26: 4, 27: 5, 28: 6}  # points and lines only name boundaries
_VOLUMES = {4: 4, 11: 10, 5: 8, 17: 20, 12: 27, 6: 6, 18: 15, 13: 18, 7: 5, 19: 13, 14: 14}
_NODES = _SURFACES | _MARKERS | _VOLUMES
_SECTION = PartKind(
    "section",
    # The second line has Neper's.
    harmless=r"\$(Comments?|Periodic|GhostElements|Parametrizations|InterpolationScheme"
    r"|MeshVersion|Domain|Topology|Periodicity|NSets|Fasets|NodePartitions|ElsetCrySym)",
)
_APPLIED = (
    *("$MeshFormat", "$PhysicalNames", "$Entities", "$PartitionedEntities", "$Nodes", "$Elements"),
    *("$ParametricNodes", "$ElementData", "$NodeData", "$ElementNodeData"),
    *("$ElsetOrientations", "$ElementOrientations"),
)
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
    data_of_file = path.read_bytes()
    # Gmsh would run anything else as a script, and takes some cut files without a word.
    if not re.match(rb"(\xef\xbb\xbf)?\s*\$MeshFormat", data_of_file):
        raise InputError(
            "Of files named .msh, only Gmsh's formats 2 and 4 are supported, which start with "
            "$MeshFormat. Save it as one of those."
        )
    if re.match(rb"[^$]*\$MeshFormat\s+\S+\s+0", data_of_file):  # text, with any line ends
        data_of_file = data_of_file.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    sections = list(_sections(data_of_file))
    if "Elements" not in dict(sections):
        raise InputError("It has no $Elements. Mesh the model before saving it.")
    account = Account()
    account.holds(_SECTION, (f"${name}" for name, _ in sections))
    account.applied(_SECTION, *_APPLIED)
    version, kind, _, *rest = sections[0][1].split()
    order = "" if kind == b"0" else "<" if rest[0].startswith(b"\1") else ">"
    content = _format_2(sections, order) if version.startswith(b"2") else _format_4(data_of_file)
    if not content.tables:
        return Elements(content.points, [], np.zeros(0, dtype=int))
    blocks, element = distinct_elements([table[:, 3:] for table in content.tables])
    numbers, group, entity = np.concatenate([table[:, :3] for table in content.tables]).T
    count = element.max() + 1
    sets = {tag: element[group == tag] for tag in np.unique(group).tolist()}
    piece, tags, legend = labels_from_sets(count, sets)
    data = _element_data(sections, order, numbers, element, account)
    names = {tag: name.strip() for tag, name in content.names.items()}  # MED pads them
    labels = np.array(tags)[piece]
    if labels.dtype.kind == "U":  # the pieces of groups that cross
        names = {str(tag): name for tag, name in names.items()}

    def named(tag: Hashable) -> Hashable:
        tag = str(tag) if labels.dtype.kind == "U" else tag
        return names.get(tag, tag)

    groups = {named(tag): tuple(map(named, members)) for tag, members in legend.groups.items()}
    blocks = [positions(content.node_numbers, block, "node") for block in blocks]
    orientations, conventions = _neper_orientations(sections, numbers, group, element)
    mesh = Elements(
        content.points,
        blocks,
        labels,
        names,
        replace(legend, groups=groups),
        content.dimensions == 3,
        conventions=conventions,
        node_order=GMSH,
        account=account,
    )
    on_points = [
        _headers(body)[0] for name, body in sections if name in ("NodeData", "ElementNodeData")
    ]
    has_scalars = any(values.shape[1] == 1 for values in data.values())
    data |= orientations
    is_from_data = (
        request.field is not None or has_scalars and (len(sets) == 1 or request.reads_values)
    )
    if is_from_data and request.field != "gmsh:physical":
        data["gmsh:geometrical"] = np.zeros(count)
        data["gmsh:geometrical"][element] = entity
        return labelled_by_arrays(
            replace(mesh, names={}, legend=Legend()), data, on_points, request
        )
    if has_scalars and request.field is None:
        account.noted(_SECTION, [], "Labels are the physical groups. field= chooses a cell array.")
    elif list(sets) == [0] and len(np.unique(entity)) > 1:
        note = (
            "The mesh has no physical groups, so all its parts are one phase, with label 0. "
            'field="gmsh:geometrical" tells them apart.'
        )
        account.noted(_SECTION, [], note)
    return with_arrays(mesh, data, on_points)


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    at = 0
    header = re.compile(rb"(?:\xef\xbb\xbf)?\s*\$(\w+)[ \t]*\r?\n")
    while found := header.match(data, at):
        end = data.find(b"$End" + found[1], found.end())
        if end < 0:
            raise EOFError(f"${found[1].decode()} has no end")
        yield found[1].decode(), data[found.end() : end]
        at = end + 4 + len(found[1])
    if data[at:].strip():
        raise EOFError("it has text outside its sections")


def _check_type(kind: int) -> None:
    if kind not in _NODES:
        raise unsupported(f"{kind} in Gmsh's numbering")


def _format_4(data: bytes) -> _Content:
    with tempfile.TemporaryDirectory() as folder, scratch_model({}) as gmsh:
        views = set(gmsh.view.getTags())
        copy = Path(folder) / "cell.msh"  # Gmsh also runs a script that it finds beside a mesh
        copy.write_bytes(data)
        try:
            gmsh.merge(str(copy))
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
            raise EOFError("an element is cut short")
        if kind not in _MARKERS:
            starts.setdefault((kind, tags), []).extend(range(at, at + run * size, size))
        at, seen = at + run * size, seen + run
    if seen != count:
        raise EOFError(f"it announces {count} elements and holds {seen}")
    tables = []
    for (kind, tags), firsts in starts.items():
        rows = stream[np.add.outer(firsts, np.arange(head + tags + _NODES[kind]))]
        group_and_entity = np.pad(rows[:, head : head + tags], ((0, 0), (0, 2)))[:, :2]
        tables.append(
            (kind, np.column_stack([rows[:, 0], group_and_entity, rows[:, head + tags :]]))
        )
    return tables


def _headers(body: bytes) -> tuple[str, list[bytes], bytes]:
    """The name of a section of data, its integer tags, and its rows."""
    headers = []
    for _ in ("strings", "reals", "integers"):
        count, _, body = body.partition(b"\n")
        *lines, body = body.split(b"\n", int(count))
        headers.append([line.strip(b' "\r') for line in lines])
    return b"".join(headers[0][:1]).decode(errors="replace"), headers[2], body


def _fill(array: Array, element: Array, keys: Array, wanted: Array, values: Array) -> None:
    """Give each element the row of `values` whose entry in `wanted` is the element's key."""
    if len(wanted):
        order = np.argsort(wanted)
        row = order[np.searchsorted(wanted, keys, sorter=order) % len(wanted)]
        is_given = wanted[row] == keys
        array[element[is_given]] = values[row[is_given]]


def _element_data(
    sections: Sections, order: str, numbers: Array, element: Array, account: Account
) -> dict[str, Array]:
    """Each $ElementData at its first time step, as [element, number], NaN where it has none."""
    data: dict[str, Array] = {}
    steps: dict[str, bytes] = {}
    for name, tags, body in (_headers(body) for own, body in sections if own == "ElementData"):
        step, size, rows = tags[0], int(tags[1]), int(tags[2])
        if steps.setdefault(name, step) != step:
            account.noted(_SECTION, [], "Of several time steps, the first was read.")
            continue
        if order:
            table = np.frombuffer(body, f"{order}i4,({size},){order}f8", rows)
            wanted, values = table["f0"], table["f1"]
        else:
            columns = np.array(body.split(), dtype=float).reshape(rows, 1 + size)
            wanted, values = columns[:, 0], columns[:, 1:]
        array = data.setdefault(name, np.full((element.max() + 1, size), np.nan))
        _fill(array, element, numbers, wanted, values)
    return data


def _neper_orientations(
    sections: Sections, numbers: Array, group: Array, element: Array
) -> tuple[dict[str, Array], dict[str, str]]:
    """The orientations of grains or of elements, as [element, number], and their conventions."""
    # Version 2.3 of Neper's meshes swapped "active" and "passive", as did 2.2 of its rasters.
    version = [*map(int, re.findall(rb"\d+", dict(sections).get("MeshVersion", b"")))]
    data, conventions = {}, {}
    for section, body in sections:
        if section not in ("ElsetOrientations", "ElementOrientations"):
            continue
        count, descriptor, *words = body.decode().split()
        name, table = f"${section}", np.array(words, dtype=float).reshape(int(count), -1)
        conventions[name] = neper_convention(descriptor, "2.2" if version >= [2, 3] else "2.1")
        data[name] = np.full((element.max() + 1, table.shape[1] - 1), np.nan)
        if section == "ElsetOrientations":
            keys = group
        elif np.isin(numbers, table[:, 0]).all():
            keys = numbers
        else:  # Neper counts from 1 here, without the points, lines and faces that come first
            keys = 1 + np.unique(numbers, return_inverse=True)[1]
        _fill(data[name], element, keys, table[:, 0], table[:, 1:])
    return data, conventions
