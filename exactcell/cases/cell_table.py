"""A cell from the [cell] table of a case file."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import meshes
from exactcell.cases.keys import Table, call_with, check_keys, folded_keys, parameters
from exactcell.units import known_unit, unit_for, unit_from
from fem.backend.cost import check_room_for_grid
from meshes.cell import Cell, Drawable, as_cell
from meshes.files.cad import is_in_mm
from meshes.files.reading import sampling_keyword
from meshes.files.text import find_file
from meshes.grids.pixels import Resolution, resolution
from meshes.shapes.volume.implicit import Implicit
from moduli.errors import InputError, numbers, one_of
from moduli.legend import Placement
from moduli.units import Units

SHAPES: dict[str, Callable[..., Cell | Implicit]] = meshes.GENERATORS | {"shapes": meshes.Geometry}
PARTS: dict[str, Callable[..., Any]] = {
    part.__name__.lower(): part
    for part in (
        *(meshes.Disk, meshes.Ellipse, meshes.Polygon),
        *(meshes.Sphere, meshes.Ellipsoid, meshes.Cylinder, meshes.Box, meshes.Polyhedron),
    )
}
_SAMPLING = ("pixels", "voxels", "size")


def resolution_in(table: Table) -> Any:
    """`pixels`, or its other name `voxels`."""
    return table.get("pixels", table.get("voxels"))


def _own_sampling(table: Table) -> dict[str, Any]:
    """The voxels or the size of elements, if the cell's source takes those itself."""
    if "file" in table:
        key = sampling_keyword(Path(str(table["file"])))
    else:
        shape = SHAPES[one_of("shape", table["shape"], SHAPES)]
        key = "voxels" if "voxels" in parameters(shape) else None
    if key is None:
        return {}
    return {key: table.get(key) if key == "size" else resolution_in(table)}


def whole_cell(
    table: Table, folder: Path, units: Units, volume_fraction: Callable[[float], float]
) -> Cell | Implicit:
    """The file's or the shape's cell. `volume_fraction` converts a fraction by weight."""
    spec = {key: value for key, value in table.items() if key not in _SAMPLING}
    is_raw = "file" in spec and isinstance(spec.get("shape"), list)  # the shape of its array
    if ("file" in spec) == ("shape" in spec) and not is_raw:
        keys = (key for s in (meshes.read, *SHAPES.values()) for key in parameters(s))
        check_keys("[cell]", spec, ["file", "shape", *keys])
        raise InputError('[cell] needs either file = "..." or shape = "...", and not both.')
    if "file" in spec:
        return _read(spec | _own_sampling(table), folder, units)
    if "weight_fraction" in spec:
        if "fraction" in spec:
            raise InputError("[cell] has both a fraction and a weight_fraction. Keep one.")
        spec["fraction"] = volume_fraction(spec.pop("weight_fraction"))
    shape = SHAPES[one_of("shape", spec.pop("shape"), SHAPES)]
    if isinstance(spec.get("shapes"), list):
        spec["shapes"] = [_part(part) for part in spec["shapes"]]
    return call_with("[cell]", shape, spec | _own_sampling(table), _SAMPLING)


def _read(spec: dict[str, Any], folder: Path, units: Units) -> Cell:
    if any(ord(letter) < 32 for letter in str(spec["file"])):
        raise InputError(
            f"file = {spec['file']!r} holds a control character: in double quotes, a "
            "backslash starts one. Put a Windows path in single quotes."
        )
    path = find_file(folder, str(spec.pop("file")))
    if isinstance(name := spec.get("orientations"), str):
        other = find_file(folder, name)
        spec["orientations"] = other if other.is_file() else name
    if is_in_mm(path) and (ours := unit_for("length", units)) is not None:
        for key in ("size", "lattice"):
            if spec.get(key) is not None and not isinstance(spec[key], str):
                given = numbers(key, spec[key], (), (3,), (3, 3))
                spec[key] = (given * ours.scale / known_unit("mm").scale).tolist()
    return call_with("[cell]", meshes.read, spec, ("pixels",), path=path)


def _part(spec: Any) -> Any:
    spec = folded_keys(spec, "[[cell.shapes]]")
    return call_with(
        "[[cell.shapes]]",
        PARTS[one_of("type of shape", spec.pop("type", None), PARTS)],
        spec,
        ("type",),
    )


def discretized(table: Table, cell: Cell | Implicit, is_periodic: bool, free: float) -> Cell:
    """The `whole_cell`, meshed or sampled if the table asks for that. `free` is in bytes."""
    done = _own_sampling(table)
    count = None if "voxels" in done else resolution_in(table)
    size = None if "size" in done else table.get("size")
    if size is not None:
        if count is not None or cell.geometry is None:
            raise InputError("size in [cell] is the mesh size of a shape. Leave it out here.")
        return cell.geometry.mesh(size, keep_window=not is_periodic)
    if count is not None and cell.grid is None:
        check_room_for_grid(resolution(count, cell.dimensions), free)
    return as_cell(cell) if count is None else _sampled(cell, count)


def _sampled(cell: Drawable, count: Resolution) -> meshes.PixelGrid:
    """The cell as a grid, which lies where the cell's file has it."""
    grid = meshes.PixelGrid.of(cell.pixels(count), depth=1)
    stated = grid.legend.placement
    placement = stated if stated is not None and stated.unit else cell.placement
    return replace(grid, legend=replace(grid.legend, placement=placement))


def in_own_lengths(table: Table, cell: Cell, units: Units, what: str) -> Cell:
    """The table's cell with its size in those units, for `what` that needs it."""
    place, ours = cell.legend.placement, unit_for("length", units)
    if "file" not in table or place is None or ours is None:
        return cell
    theirs = unit_from(place.unit) if place.unit else None
    if theirs is not None and theirs.dimension == "length":
        factor = theirs.scale / ours.scale
        place = Placement(factor * place.corner, factor * place.edges, ours.name)
        legend = replace(cell.legend, placement=place)
        if (mesh := cell.fitted_mesh) is not None:
            lengths = {key: factor * getattr(mesh, key) for key in ("nodes", "lattice", "origin")}
            return replace(mesh, legend=legend, **lengths)
        return cell if cell.grid is None else replace(cell.grid, legend=legend)
    if cell.grid is None:
        return cell
    is_sized = table.keys() & {"spacing", "lattice"} or cell.legend.drawing is not None
    if not is_sized and np.isclose(np.linalg.norm(place.edges[0]), cell.grid.shape[-1]):
        raise InputError(
            f"The file states no size for its voxels, which {what} needs. Give its spacing."
        )
    return cell
