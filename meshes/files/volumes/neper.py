"""Neper's raster tessellations (.tesr)."""

import math
import re
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.raster import Orientations, Raster, loader
from meshes.files.request import Request
from meshes.files.text import check_file, find_file
from meshes.grids.conventions import CONVENTIONS, INVERSE
from meshes.grids.pixels import check_size
from moduli.errors import Array, InputError, listing, one_of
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
_FORMATS = ("ascii", "binary", *_BINARY)
_SECTION = PartKind("section", harmless=r"\*\*cell|\*(hasvoid|seed|crysym|coo|vol|convexity)")
_WORD = re.compile(rb"\s*(\S+)")


class _Stream:
    """Words and blocks of numbers in turn. Binary blocks may hold any byte, so none is skipped."""

    def __init__(self, path: Path) -> None:
        self.folder, self.data, self.at = path.parent, path.read_bytes(), 0
        self.form = "ascii"

    def peek(self) -> str:
        found = _WORD.match(self.data, self.at)
        return found[1].decode("latin-1") if found else ""

    def take_format(self) -> None:
        """Take the word for the format of data, if one comes. It holds until the next."""
        if self.peek() in _FORMATS:
            self.form = self.word()

    def word(self) -> str:
        if not (found := _WORD.match(self.data, self.at)):
            raise EOFError("it ends before ***end")
        self.at = found.end()
        return found[1].decode()

    def text(self) -> bytes:
        """All up to the next section."""
        start, self.at = self.at, self.data.index(b"*", self.at)
        return self.data[start : self.at]

    def block(self, count: int, binary: str | None = None) -> Array:
        """So many numbers. Binary ones are cells' numbers, or else of the type `binary`.

        Neper writes doubles for orientations and bytes for flags, whatever size the format names.
        """
        self.take_format()
        form = self.form
        order = ">" if form.endswith("_big") else "<"
        kind = np.dtype(order + binary if binary else _BINARY.get(form, "<u4"))
        if self.peek() == "*file":
            self.word()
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
    version = one_of("version of the format", stream.word(), ["2.0", "2.0.1", "2.1", "2.2"])
    stream.take_format()  # format 2.0 states it here, once
    general = stream.word(), int(stream.word())
    if general not in (("**general", 2), ("**general", 3)):
        raise InputError("Only tessellations in 2 or 3 dimensions are supported.")
    shape = [int(stream.word()) for _ in range(general[1])][::-1]
    spacing = [float(stream.word()) for _ in shape][::-1]
    check_size(*shape, each=64)
    cells, count, numbers = None, math.prod(shape), dict[str, Array]()
    conventions: dict[str, str] = {}
    account = Account()
    while (section := stream.word()) != "***end":
        account.holds(_SECTION, [section])
        if section in ("*ori", "**oridata"):
            conventions[section] = neper_convention(stream.word(), version)
            size = CONVENTIONS[conventions[section].removeprefix(INVERSE)][0]
            is_of_cells = section == "*ori"
            flat = (
                np.array(stream.text().split(), float)
                if is_of_cells
                else stream.block(count * size, "f8")
            )
            numbers[section] = flat.reshape(-1 if is_of_cells else count, size)
        elif section == "**data":
            cells = stream.block(count).astype(np.int64).reshape(shape)
        elif section == "**oridef":
            numbers[section] = stream.block(count, "u1")
        elif section in ("*id", "*group"):
            numbers[section] = np.array(stream.text().split(), dtype=np.int64)
        elif section == "*origin":
            numbers[section] = np.array(stream.text().split(), float)
        elif section.startswith("*"):
            stream.text()
        else:
            raise ValueError(f"{section!r} stands where a section should start")

    account.applied(_SECTION, "**data", *numbers)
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
    if "*id" in numbers and cells is not None:
        labels = np.append(0, numbers["*id"])[labels]
    notes = ["Cell 0 is void, as in Neper."] if labels.min() == 0 else []
    groups = _groups(numbers) if "*group" in numbers and cells is not None else {}
    if groups:
        notes.append(f"Its groups of cells, {listing(groups)}, may each be given a phase.")
    return Raster.of(
        labels,
        spacing=tuple(spacing),
        axes=np.eye(len(shape)),
        orientations=orientations,
        labelled=True,
        legend=Legend(tuple(notes), groups, voids=(0,)),
        account=account,
    ).starting_at(numbers.get("*origin", 0))


def _groups(numbers: dict[str, Array]) -> dict[Hashable, tuple[Hashable, ...]]:
    """The labels of the cells in each group."""
    group = numbers["*group"]
    labels = numbers.get("*id", np.arange(1, len(group) + 1))
    return {f"group{at}": tuple(labels[group == at].tolist()) for at in np.unique(group)}


def neper_convention(descriptor: str, version: str) -> str:
    """Format 2.2 swapped the meanings of "active" and "passive", and kept the default's numbers."""
    name, _, sense = descriptor.partition(":")
    plain = "passive" if version == "2.2" else "active"
    is_inverse = one_of("convention", sense or plain, ["active", "passive"]) != plain
    convention = _DESCRIPTORS[one_of("descriptor", name, _DESCRIPTORS)]
    return INVERSE + convention if is_inverse else convention
