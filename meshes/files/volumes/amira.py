"""Amira's and Avizo's uniform lattices (.am)."""

import math
import re
import zlib
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np

from meshes.files.account import PartKind
from meshes.files.raster import ON_POINTS, Raster, from_flat_arrays
from meshes.files.request import Request
from meshes.grids.pixels import check_size
from moduli.errors import Array, InputError, one_of

_TYPES = {"byte": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_ARRAY = re.compile(
    r"^\s*Lattice\s*\{\s*(\w+)(?:\[(\d+)\])?\s+(\w+)\s*\}\s*=?\s*@(\d+)(?:\((\w+),\s*(\d+)\))?",
    re.M,
)
_OTHER_ARRAY = re.compile(r"^\s*(?!Lattice\b)(\w+)\s*\{[^{}]*\}\s*=?\s*@\d+", re.M)
_PARAMETER = PartKind(
    "parameter",
    harmless=(
        "Content(Type)?|Materials|Colormap|DataWindow|ImageData|Seeds|Limits|Units|Expression"
        "|HistoryLogHead|ModuleHistory|LoadCmd|SaveInfo|Filename|DICOM.*|TIFF|XLabExperiment"
    ),
    decisive=(("TransformationMatrix", "the axes"),),
    remedy="Resample it with its transformation applied.",
)


def read_amira(path: Path, request: Request) -> Raster:
    data = path.read_bytes()
    # Where lines end in CR alone, an LF after one is the first byte of an array.
    line_end = rb"\r" if re.match(rb"[^\r\n]*\r+[^\r\n]", data) else rb"\r?\n"
    first = re.search(rb"[\r\n]@\d+[ \t]*" + line_end, data)
    head = data[: first.start() if first else 2**16].decode("latin-1").replace("\r", "\n")
    form = re.match(
        r"#\s*(?:AmiraMesh|Avizo)\s+(?:3D\s+)?(BINARY-LITTLE-ENDIAN|BINARY|ASCII)", head
    )
    if not form:
        raise ValueError("it must start with # AmiraMesh or # Avizo")
    lattice = re.search(r"define\s+Lattice\s+(\d+)\s+(\d+)\s+(\d+)", head)
    if not lattice or re.search(r'CoordType\s+"(?!uniform)', head):
        raise InputError("Of Amira's files, only uniform lattices are supported. Resample it.")
    counts = np.array(lattice.groups(), dtype=float)
    shape = [int(count) for count in counts[::-1]]
    arrays = {}
    at = first.start() if first else len(data)
    declared = _ARRAY.findall(head)
    for kind, size, name, number, packing, length in sorted(declared, key=lambda row: int(row[3])):
        order = "<" if "LITTLE" in form[1] else ">"
        dtype = np.dtype(order + _TYPES[one_of("type of data", kind, _TYPES)])
        check_size(*shape, each=2 * dtype.itemsize * int(size or 1))
        count = math.prod(shape) * int(size or 1)
        if not (mark := re.compile(rb"\s*@%d[ \t]*%b" % (int(number), line_end)).match(data, at)):
            raise ValueError(f"its array @{number} is missing")
        if form[1] == "ASCII":
            at = end if (end := data.find(b"@", mark.end())) > 0 else len(data)
            arrays[name] = np.array(data[mark.end() : at].split(), float).reshape(count)
        else:
            at = mark.end() + (int(length) if packing else count * dtype.itemsize)
            body = _unpacked(data[mark.end() : at], packing, count * dtype.itemsize)
            arrays[name] = np.frombuffer(body, dtype).reshape(count)

    # The bounding box runs through the centres of the outer voxels.
    box = re.search(r"BoundingBox((?:\s+[-+.\deE]+){6})", head)
    sides = np.diff(np.array(box[1].split(), float).reshape(3, 2))[:, 0] if box else counts - 1
    spacing = np.where(counts > 1, sides / np.maximum(counts - 1, 1), 1)
    origin = np.array(box[1].split()[::2], float) if box else np.zeros(3)
    transformation = _transformation(head)
    matrix = np.eye(4) if transformation is None else transformation
    raster = from_flat_arrays(
        {},
        arrays,
        request.field,
        shape,
        spacing[::-1],
        matrix[:3, :3],
        origin=matrix[:3] @ [*origin, 1],
        others=_OTHER_ARRAY.findall(head),
    )
    raster.account.holds(_PARAMETER, _parameters(head))
    raster.account.applied(_PARAMETER, "BoundingBox", "CoordType")
    if transformation is not None:
        raster.account.applied(_PARAMETER, "TransformationMatrix")
    labelled = (request.field or next(iter(arrays))).casefold() == "labels"
    notes = tuple(note for note in raster.notes if note != ON_POINTS)
    raster = replace(
        raster, notes=notes, labelled=labelled, aliases=_materials(head) if labelled else {}
    )
    return raster if box else replace(raster, spacing=(0.0,) * 3)


def _parameters(head: str) -> list[str]:
    """The names in the block of parameters, without those inside its own blocks."""
    block = re.split(r"\bParameters\s*\{", re.sub(r'"[^"]*"|#.*', "", head), maxsplit=1)[1:]
    names, depth, is_first = [], 0, True
    for word in re.findall(r"[{},\n]|[^\s{},]+", "".join(block)):
        depth += {"{": 1, "}": -1}.get(word, 0)
        if depth < 0:
            break
        if depth == 0 and is_first and word[0].isalpha():
            names.append(word)
        is_first = word in "{},\n"
    return names


def _transformation(head: str) -> Array | None:
    """The affine 4x4 that places the lattice. The file lists it column by column."""
    if not (found := re.search(r"\bTransformationMatrix((?:\s+[-+.\deE]+){16})", head)):
        return None
    matrix = np.array(found[1].split(), float).reshape(4, 4).T
    return matrix if np.allclose(matrix[3], [0, 0, 0, 1]) else None


def _unpacked(body: bytes, packing: str, size: int) -> bytes | Array:
    if not packing:
        return body
    if one_of("compression", packing, ["HxZip", "HxByteRLE"]) == "HxZip":
        return zlib.decompressobj().decompress(body, size)
    # A byte over 127 counts the literal bytes after it, and any other the repeats of the next.
    repeats, at = np.ones(len(body), dtype=np.uint8), 0
    while at < len(body):
        repeats[at], control = 0, body[at]
        if control < 128:
            repeats[at + 1 : at + 2] = control
        at += 2 if control < 128 else control - 127
    if not size <= repeats.sum(dtype=np.int64) <= size + 127:
        raise ValueError("its runs do not fill the lattice")
    return np.repeat(np.frombuffer(body, np.uint8), repeats)[:size]


def _materials(head: str) -> dict[Hashable, Hashable]:
    """A label is its material's place in the list, whatever Id that has."""
    block = re.search(r"Materials\s*\{((?:[^{}]*\{[^{}]*\})*)", head)
    names = re.findall(r"([^\s{}]+)\s*\{", block[1]) if block else []
    return {name: place for place, name in enumerate(names)}
