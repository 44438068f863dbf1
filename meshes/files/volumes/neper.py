"""Neper's raster tessellations (.tesr)."""

import math
import re
from pathlib import Path

import numpy as np

from meshes.files.raster import Orientations, Raster, loader
from meshes.files.request import Request
from meshes.files.text import check_file, find_file
from meshes.grids.conventions import CONVENTIONS, INVERSE
from meshes.grids.pixels import check_size
from moduli.errors import Array, InputError, one_of
from moduli.legend import Legend

_DESCRIPTORS = {
    "rodrigues": "rodrigues",
    "euler-bunge": "bunge degrees",
    "e": "bunge degrees",
    "euler-kocks": "kocks degrees",
    "euler-roe": "roe degrees",
    "rotmat": "matrix",
    "axis-angle": "axis angle",
    "quaternion": "quaternion",
}
_BINARY = {
    "binary8": "u1",
    "binary16": "<u2",
    "binary16_big": ">u2",
    "binary32": "<u4",
    "binary32_big": ">u4",
}
_WORD = re.compile(rb"\s*(\S+)")


class _Stream:
    """Words and blocks of numbers in turn. Binary blocks may hold any byte, so none is skipped."""

    def __init__(self, path: Path) -> None:
        self.folder, self.data, self.at = path.parent, path.read_bytes(), 0

    def word(self) -> str:
        if not (found := _WORD.match(self.data, self.at)):
            raise ValueError("it ends before ***end")
        self.at = found.end()
        return found[1].decode()

    def text(self) -> bytes:
        """All up to the next section."""
        start, self.at = self.at, self.data.index(b"*", self.at)
        return self.data[start : self.at]

    def block(self, count: int, binary: str) -> Array:
        """So many numbers, after the word for their format. "binary" means the type `binary`."""
        form = one_of("format of data", self.word(), ["ascii", "binary", *_BINARY])
        kind = np.dtype(_BINARY.get(form, binary))
        if (found := _WORD.match(self.data, self.at)) and found[1] == b"*file":
            self.at = found.end()
            check_file(path := find_file(self.folder, self.word()))
            body = path.read_bytes()
        elif form == "ascii":
            body = self.text()
        else:
            start = self.data.index(b"\n", self.at) + 1
            self.at = start + count * kind.itemsize
            body = self.data[start : self.at]
        values = np.array(body.split(), float) if form == "ascii" else np.frombuffer(body, kind)
        return values.reshape(count)


def read_tesr(path: Path, request: Request) -> Raster:
    stream = _Stream(path)
    if (stream.word(), stream.word()) != ("***tesr", "**format"):
        raise ValueError("it must start with ***tesr and **format")
    version = one_of("version of the format", stream.word(), ["2.0", "2.1", "2.2"])
    general = stream.word(), int(stream.word())
    if general not in (("**general", 2), ("**general", 3)):
        raise InputError("Only tessellations in 2 or 3 dimensions are supported.")
    shape = [int(stream.word()) for _ in range(general[1])][::-1]
    spacing = [float(stream.word()) for _ in shape][::-1]
    check_size(*shape, each=64)
    cells, count, numbers = None, math.prod(shape), dict[str, Array]()
    conventions: dict[str, str] = {}
    while (section := stream.word()) != "***end":
        if section in ("*ori", "**oridata"):
            conventions[section] = _convention(stream.word(), version)
            size = CONVENTIONS[conventions[section].removeprefix(INVERSE)][0]
            is_of_cells = section == "*ori"
            flat = (
                np.array(stream.text().split(), float)
                if is_of_cells
                else stream.block(count * size, "<f8")
            )
            numbers[section] = flat.reshape(-1 if is_of_cells else count, size)
        elif section == "**data":
            cells = stream.block(count, "<u4").astype(np.int64).reshape(shape)
        elif section == "**oridef":
            numbers[section] = stream.block(count, "u1")
        elif section == "*id":
            numbers[section] = np.array(stream.text().split(), dtype=np.int64)
        elif section == "*origin":
            numbers[section] = np.array(stream.text().split(), float)
        elif section.startswith("*"):  # seeds, symmetry and the like
            stream.text()
        else:
            raise ValueError(f"{section!r} stands where a section should start")

    orientations = {}
    if "**oridata" in numbers:
        defined = numbers.get("**oridef", np.ones(count)) > 0
        defined |= cells is not None and cells.ravel() == 0  # a void needs none
        values = np.where(defined[:, None], numbers["**oridata"], np.nan).reshape(*shape, -1)
        orientations["oridata"] = Orientations(loader(values), conventions["**oridata"])
    if "*ori" in numbers and cells is not None:
        rows, of_voxel = numbers["*ori"], np.maximum(cells - 1, 0)
        orientations["ori"] = Orientations(
            lambda window: rows[of_voxel[window]], conventions["*ori"], usual=not orientations
        )
    labels = np.ones(shape, dtype=int) if cells is None else cells
    if labels.min() < 0:
        raise ValueError("a cell's number is negative")
    return Raster.of(
        np.append(0, numbers["*id"])[labels] if "*id" in numbers and cells is not None else labels,
        spacing=tuple(spacing),
        axes=np.eye(len(shape)),
        orientations=orientations,
        labelled=True,
        legend=Legend(("Cell 0 is void, as in Neper.",) * int(labels.min() == 0), voids=(0,)),
    ).starting_at(numbers.get("*origin", 0))


def _convention(descriptor: str, version: str) -> str:
    """Format 2.2 swapped the meanings of "active" and "passive", and kept the default's numbers."""
    name, _, sense = descriptor.partition(":")
    plain = "passive" if version == "2.2" else "active"
    is_inverse = one_of("convention", sense or plain, ["active", "passive"]) != plain
    convention = _DESCRIPTORS[one_of("descriptor", name, _DESCRIPTORS)]
    return INVERSE + convention if is_inverse else convention
