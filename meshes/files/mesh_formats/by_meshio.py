"""Legacy VTK and Medit, which meshio reads. It only warns of what it skips, so we listen."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from meshes.files.elements import SOLID, Elements, label_array, unsupported
from meshes.files.raster import Raster, from_bottom_up
from meshes.files.request import Request
from moduli.errors import InputError

_SURFACES = ("triangle", "triangle6", "quad", "quad8", "quad9")


def read_legacy_vtk(path: Path, request: Request) -> Elements | Raster:
    with path.open("rb") as file:
        head = file.read(1024).upper()
    if b"POLYDATA" in head:
        raise InputError("VTK POLYDATA is not supported. Save it as an unstructured grid.")
    mesh = _strictly("vtk", path)
    if not re.search(rb"DATASET\s+STRUCTURED_POINTS", head):
        return _elements(mesh, request)
    axes = [np.unique(mesh.points[:, axis]) for axis in (2, 1, 0)]
    spacing = np.array([np.diff(axis)[0] if len(axis) > 1 else 1.0 for axis in axes])
    data = {name: arrays[0] for name, arrays in mesh.cell_data.items()}
    shape = np.maximum([len(axis) - bool(data) for axis in axes], 1)
    return from_bottom_up(data or mesh.point_data, request.field, shape, spacing)


def read_medit(path: Path, request: Request) -> Elements:
    mesh = _strictly("medit", path)
    mesh.point_data.clear()  # every vertex has a reference, which marks boundaries
    return _elements(mesh, request)


def _strictly(form: str, path: Path) -> Any:
    import meshio

    with contextlib.redirect_stderr(io.StringIO()) as heard:
        try:
            mesh = getattr(meshio, form).read(path)
        except KeyError as error:
            raise InputError(
                f"Its type {error} is not supported. Save it as .vtu or .msh."
            ) from None
    complaints = [" ".join(text.split()) for text in heard.getvalue().split("Warning:")]
    # Medit's lists of corners, ridges and normals only guide a mesher.
    for complaint in complaints:
        if complaint and not re.search("Corners|Normal|Ridges|Required|Tangent", complaint):
            raise InputError(f"Part of it cannot be read ({complaint}) Save it as .vtu or .msh.")
    return mesh


def _elements(mesh: Any, request: Request) -> Elements:
    keep = []
    for index, block in enumerate(mesh.cells):
        if re.search("tetra|hexa|wedge|pyramid|polyhedron|voxel", block.type, re.I):
            raise InputError(SOLID)
        if block.type in _SURFACES:
            keep += [index] * bool(len(block.data))
        elif not re.search("line|vertex|curve", block.type, re.I):
            raise unsupported(block.type)
    blocks = [mesh.cells[index].data for index in keep]
    data = {
        name: np.concatenate([arrays[i] for i in keep])
        for name, arrays in mesh.cell_data.items()
        if keep
    }
    labels, legend = label_array(data, mesh.point_data, request.field, sum(map(len, blocks)))
    return Elements(mesh.points, blocks, labels, legend=legend)
