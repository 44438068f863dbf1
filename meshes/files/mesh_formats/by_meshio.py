"""Legacy VTK and Medit meshes, by meshio. It only warns of what it skips, so we listen."""

import contextlib
import io
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from meshes.files.elements import Elements, label_array, unsupported, vectors_among
from meshes.files.raster import Raster
from meshes.files.request import Request
from meshes.files.volumes.by_vtk import read_legacy_grid
from moduli.errors import InputError

if TYPE_CHECKING:
    import meshio

_SURFACES = ("triangle", "triangle6", "quad", "quad8", "quad9")
_VOLUMES = re.compile("tetra(10)?|hexahedron(20|27)?|wedge(15|18)?|pyramid(13|14)?")


def read_legacy_vtk(path: Path, request: Request) -> Elements | Raster:
    with path.open("rb") as file:
        head = file.read(1024).upper()
    if b"POLYDATA" in head:
        raise InputError("VTK POLYDATA is not supported. Save it as an unstructured grid.")
    if re.search(rb"DATASET\s+(STRUCTURED_POINTS|RECTILINEAR_GRID)", head):
        return read_legacy_grid(path, request)
    return _elements(_strictly("vtk", path), request)


def read_medit(path: Path, request: Request) -> Elements:
    mesh = _strictly("medit", path)
    mesh.point_data.clear()  # every vertex has a reference, which marks boundaries
    return _elements(mesh, request)


def _strictly(form: str, path: Path) -> "meshio.Mesh":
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


def _elements(mesh: "meshio.Mesh", request: Request) -> Elements:
    surfaces, volumes = [], []
    for index, block in enumerate(mesh.cells):
        if _VOLUMES.fullmatch(block.type):
            if len(block.data):
                volumes.append(index)
        elif block.type in _SURFACES:
            if len(block.data):
                surfaces.append(index)
        elif not re.search("line|vertex|curve", block.type, re.I):
            raise unsupported(block.type)
    keep = volumes or surfaces
    blocks = [mesh.cells[index].data for index in keep]
    data = {
        name: np.concatenate([arrays[i] for i in keep])
        for name, arrays in mesh.cell_data.items()
        if keep
    }
    labels, legend = label_array(data, mesh.point_data, request.field, sum(map(len, blocks)))
    vectors = vectors_among(data, len(labels))
    return Elements(mesh.points, blocks, labels, {}, legend, bool(volumes), vectors)
