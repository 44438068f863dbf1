"""The orientations that a user asks for: from the cell's own file, another file, or an array."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from meshes.files.elements import Elements
from meshes.files.mesh_formats.cell_arrays import CELL_ARRAY
from meshes.files.raster import (
    ARRAY,
    Orientations,
    Raster,
    Window,
    loader,
    orientations_among,
    upright,
)
from meshes.files.request import Request
from meshes.files.text import check_file, find_file, parse_number, read_table
from meshes.files.volumes.damask import read_materials
from meshes.grids.conventions import CONVENTIONS, as_quaternions
from moduli.errors import Array, InputError, listing
from moduli.materials.phases import EVERY

_BUNGE = ("phi1", "phi", "phi2")
_TEXT = (".txt", ".csv", ".tsv", ".dat")


def orientations_of(
    raster: Raster,
    request: Request,
    window: Window,
    values: Array,
    path: Path,
    read: Callable[[Path], object],
) -> tuple[Array | None, Raster]:
    """Quaternions for the window's `values`, NaN where a point has none, if they were asked for.

    The raster comes back with the notes, and with what another file says of its labels.
    """
    asked: Any = request.orientations
    if asked is None and any(source.applied for source in raster.orientations.values()):
        asked = True
    usual = [name for name, source in raster.orientations.items() if source.usual]
    beside = path.with_name("material.yaml")
    is_damask = path.suffix.lower() == ".vti" and not usual and beside.is_file()
    if asked is None or asked is False:
        if request.convention is not None:
            raise InputError("convention is that of the orientations. Ask for those too.")
        unused = [beside.name] if is_damask else usual
        _applied(raster, *unused)
        note = f"Its orientations ({listing(unused)}) are not used. orientations=True applies them."
        return None, raster.noting(note) if unused and asked is None else raster

    if asked is True and not is_damask:
        name, source = _usual(raster)
    elif isinstance(asked, str) and asked in raster.orientations:
        name, source = asked, raster.orientations[asked]
    elif isinstance(asked, bool | str | os.PathLike):
        other = beside if asked is True else _found(os.fspath(asked), path, raster)  # type: ignore[arg-type]
        name = other.name
        source, raster = _from_file(other, raster, values, read)
    else:
        name = "the array"
        source = _from_array(np.asarray(asked), raster.shape, values)
    _applied(raster, name)
    numbers = source.load(window)
    convention = request.convention or source.convention or _guessed(name, numbers)
    quaternions, doubts = as_quaternions(numbers, convention)
    note = f'Phases are turned by {name}, read as "{convention}".'
    if source.applied:
        note = f"{name} turns the material of each element: give its constants in its own axes."
    elif convention == "direction":
        note += " That fixes their axis 3 alone, so they should be isotropic around it."
        raster = replace(raster, legend=replace(raster.legend, fibres=(EVERY,)))
    return quaternions, raster.noting(note, *doubts)


def _applied(raster: Raster, *names: str) -> None:
    """Settle those arrays, of a grid or of the mesh that the raster stands for."""
    raster.account.applied(ARRAY, *names)
    raster.account.applied(CELL_ARRAY, *names)


def orientations_in(mesh: Elements) -> dict[str, Orientations]:
    """The sets of orientations that a mesh's file holds for its elements, by name."""
    sources = {
        name: replace(source, convention=mesh.conventions.get(name))
        for name, source in orientations_among(mesh.vectors, 1).items()
    }
    rotations = mesh.rotations
    if rotations is not None:
        sources["*ORIENTATION"] = Orientations(lambda _: rotations, "quaternion", applied=True)
    return sources


def with_orientations(mesh: Elements, request: Request, path: Path) -> Elements:
    """The mesh with the `rotations` that apply, as if it were a row of voxels."""
    row = Raster.of(mesh.labels, orientations=orientations_in(mesh), account=mesh.account)
    rotations, row = orientations_of(
        row, request, (slice(None),), mesh.labels, path, lambda _: None
    )
    if rotations is not None and (lacking := int(np.isnan(rotations[:, 0]).sum())):
        raise InputError(f"{lacking:,} elements have NaN for an orientation. Give each one.")
    legend = replace(mesh.legend.noting(*row.notes), fibres=row.legend.fibres)
    return replace(mesh, rotations=rotations, legend=legend)


def _usual(raster: Raster) -> tuple[str, Orientations]:
    every = raster.orientations
    found = {name: source for name, source in every.items() if source.usual} or every
    if len(found) != 1:
        raise InputError(
            f"Name the orientations: it has {listing(found)}."
            if found
            else "It holds no orientations. Give orientations= the path of a file that does."
        )
    return next(iter(found.items()))


def _found(name: str, path: Path, raster: Raster) -> Path:
    for folder in (Path(), path.parent):
        if (other := find_file(folder, name)).is_file():
            return other
    raise InputError(
        f"orientations={name!r} is no file, and none of its arrays "
        f"({listing(raster.orientations) or 'it has none that fits'})."
    )


def _from_file(
    path: Path, raster: Raster, values: Array, read: Callable[[Path], object]
) -> tuple[Orientations, Raster]:
    suffix = path.suffix.lower()
    check_file(path, 2**62)
    if suffix in (".yaml", ".yml"):
        quaternions, legend = read_materials(path, raster.account)
        by_label = _by_label(np.arange(len(quaternions)), quaternions, values)
        return replace(by_label, convention="quaternion"), replace(raster, legend=legend)
    if suffix == ".npy":
        return _from_array(np.load(path, mmap_mode="r"), raster.shape, values), raster
    if suffix in _TEXT:
        return _from_array(_numbers_in(path), raster.shape, values), raster
    other = read(path)
    if not isinstance(other, Raster) or (other := upright(other)).shape != raster.shape:
        raise InputError(f"{path.name} is not a grid of the cell's shape, {raster.shape}.")
    name, source = _usual(other)
    other.account.applied(ARRAY, name)
    raster.account.include(other.account)
    return source, raster


def _numbers_in(path: Path) -> Array:
    """The rows of a table, after any titles."""
    lines = [[cell.strip() for cell in cells if cell] for _, cells in read_table(path)]
    rows = [[parse_number(cell) for cell in cells] for cells in lines]
    first = next((at for at, row in enumerate(rows) if len(row) > 2 and None not in row), len(rows))
    titles = [title.casefold() for title in lines[first - 1]] if first else []
    rows = rows[first:]
    if len({len(row) for row in rows}) != 1 or any(None in row for row in rows):
        raise InputError(f"{path.name} must hold rows of as many numbers, one row for each label.")
    table = np.array(rows, dtype=float)
    if len(titles) == table.shape[1] and set(_BUNGE) <= set(titles):
        label = [at for at, title in enumerate(titles) if re.search("grain|label|id$", title)]
        return table[:, label[:1] + [titles.index(name) for name in _BUNGE]]
    if table.shape[1] == 3 and len(table) > 1 and (np.diff(table[:, 0]) == 1).all():
        raise InputError(
            f"{path.name} has a column of labels, and two numbers. A third is missing."
        )
    return table


def _from_array(array: Array, shape: tuple[int, ...], values: Array) -> Orientations:
    """An array for all the file's voxels, or rows for its labels, which may lead those rows."""
    if array.shape[: len(shape)] == shape and array.ndim > len(shape):
        return Orientations(loader(array))
    labels = np.unique(values)
    first = array[:, 0] if array.ndim == 2 and array.shape[1] in (4, 5, 10) else np.zeros(0)
    if (
        np.isin(labels, first).all()
        and len(np.unique(first)) == len(first)
        and not (first % 1).any()
    ):
        return _by_label(first, array[:, 1:], values)
    if array.ndim > 1 and len(array) == len(labels):
        return _by_label(labels, array, values)
    raise InputError(
        f"The orientations have shape {array.shape}. Give one for each of the {shape} voxels, or a "
        f"row for each of the {len(labels)} labels, in rising order or led by the label."
    )


def _by_label(labels: Array, rows: Array, values: Array) -> Orientations:
    """The orientation of each voxel of `values`, from a table with a row for each label."""
    order = np.argsort(labels)
    places = order[np.searchsorted(labels, values, sorter=order) % len(labels)]
    if (lacking := values[labels[places] != values]).size:
        raise InputError(f"There is no orientation for label {lacking[0]}. Add one.")
    return Orientations(lambda window: rows[places])


def _guessed(name: str, numbers: Array) -> str:
    """The convention that the array's name and numbers leave no doubt about."""
    count, known = numbers.shape[-1], np.nan_to_num(numbers)
    if count == 4 and not re.search("axis|angle", name, re.I):
        return "quaternion"
    if count == 3 and re.search("euler|bunge", name, re.I):
        in_degrees = "deg" in name.lower() or "rad" not in name.lower() and known.max() > 6.3
        return "bunge degrees" if in_degrees else "bunge radians"
    if count == 3 and re.search("rodrig", name, re.I):
        return "rodrigues"
    lengths = np.linalg.norm(known, axis=-1)
    is_unit = (np.abs(lengths[lengths > 0] - 1) < 0.02).all()
    if count == 3 and (is_unit or re.search("direction|fib(re|er)|tangent", name, re.I)):
        return "direction"
    fitting = [repr(key) for key, (size, _) in CONVENTIONS.items() if size in (count, count**2)]
    raise InputError(
        f"Cannot tell what the {count} numbers of {name} mean. Give convention=: "
        f"{listing(fitting or map(repr, CONVENTIONS))}."
    )
