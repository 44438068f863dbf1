"""Legacy VTK meshes, by meshio. It only warns of some things that it skips, so we listen."""

import contextlib
import io
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.elements import Elements, unsupported
from meshes.files.mesh_formats.cell_arrays import FIELD_ARRAY, labelled_by_arrays
from meshes.files.raster import Raster
from meshes.files.request import Request
from meshes.files.volumes.by_vtk import read_legacy_grid
from meshes.fitted.volume.node_orders import VTK
from moduli.errors import InputError

if TYPE_CHECKING:
    import meshio

_COLOURS = PartKind("colour array")
_SURFACES = ("triangle", "triangle6", "quad", "quad8", "quad9")
_VOLUMES = re.compile("tetra(10)?|hexahedron(20|27)?|wedge(15|18)?|pyramid(13|14)?")


def read_legacy_vtk(path: Path, request: Request) -> Elements | Raster:
    with path.open("rb") as file:
        head = file.read(1024).upper()
    if b"POLYDATA" in head:
        raise InputError("VTK POLYDATA is not supported. Save it as an unstructured grid.")
    if re.search(rb"DATASET\s+(STRUCTURED_POINTS|RECTILINEAR_GRID)", head):
        return read_legacy_grid(path, request)
    return _elements(_strictly(path), _skipped_arrays(path.read_bytes()), request)


def _skipped_arrays(data: bytes) -> Account:
    """An account of the arrays that meshio drops in silence: colours, and those of the data set."""
    account = Account()
    head = data[: data.find(b"\nPOINTS")].partition(b"\nFIELD")[2]
    for kind, names in (
        (FIELD_ARRAY, re.findall(rb"\n([!-~]+) \d+ \d+ [a-z]\w+\s", head)),
        (_COLOURS, re.findall(rb"\nCOLOR_SCALARS +(\S+)", data)),
    ):
        account.holds(kind, (name.decode(errors="replace") for name in names))
    return account


def _strictly(path: Path) -> "meshio.Mesh":
    import meshio

    with contextlib.redirect_stderr(io.StringIO()) as heard:
        try:
            mesh = meshio.vtk.read(path)
        except KeyError as error:
            raise InputError(
                f"Its type {error} is not supported. Save it as .vtu or .msh."
            ) from None
    if complaint := " ".join(heard.getvalue().replace("Warning:", "").split()):
        raise InputError(f"Part of it cannot be read ({complaint}) Save it as .vtu or .msh.")
    return mesh


def _elements(mesh: "meshio.Mesh", account: Account, request: Request) -> Elements:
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
    account.holds(FIELD_ARRAY, mesh.field_data)
    found = Elements(
        mesh.points, blocks, np.zeros(0), is_volume=bool(volumes), node_order=VTK, account=account
    )
    return labelled_by_arrays(found, data, mesh.point_data, request)
