"""Gmsh, XDMF and VTU meshes."""

import contextlib
import io
import mmap
import shutil
import tempfile
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meshes.files.abaqus import read_abaqus
from meshes.files.elements import Elements, labels_from_sets, positions
from meshes.files.xdmf import read_xdmf
from meshes.fitted.importing import from_blocks
from meshes.fitted.mesh import Mesh
from meshes.gmsh_session import scratch_model
from moduli.errors import Array, InputError, listing, one_of

_LABEL_FIELDS = ("gmsh:physical", "phase", "label", "material", "cell_tags", "celltags", "tag")
_SOLID = "The mesh has 3D elements. Give a 2D section in the x-y plane."


def read_mesh(path: Path, lattice: ArrayLike | None, field: str | None) -> Mesh:
    found = READERS[path.suffix.lower()](path, field)
    return from_blocks(found.points, found.blocks, found.labels, found.names, lattice)


def _gmsh(path: Path, field: str | None) -> Elements:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        # Gmsh would run anything else as a script, and takes some cut files without a word.
        if not data[:11] == b"$MeshFormat" or data.rfind(b"$EndElements") < 0:
            raise ValueError("it must hold $MeshFormat first and $EndElements later")
        version = data[11:32].split()[0]
    # Format 2 tags each element, and Gmsh's reader would merge tags that share an entity.
    return _gmsh_2(path) if version.startswith(b"2") else _gmsh_4(path)


def _gmsh_4(path: Path) -> Elements:
    with tempfile.TemporaryDirectory() as folder, scratch_model({}) as gmsh:
        # A copy, since Gmsh also runs an option script that it finds beside a mesh.
        gmsh.merge(str(shutil.copyfile(path, Path(folder) / "cell.msh")))
        model = gmsh.model
        if len(model.mesh.getElementTypes(3)):
            raise InputError(_SOLID)
        tags, coordinates, _ = model.mesh.getNodes()
        blocks: dict[int, list[Array]] = {}
        entities: dict[int, list[Array]] = {}
        for _, entity in model.getEntities(2):
            for kind, elements, nodes in zip(*model.mesh.getElements(2, entity), strict=True):
                blocks.setdefault(kind, []).append(nodes.reshape(len(elements), -1))
                entities.setdefault(kind, []).append(np.full(len(elements), entity))
        groups = {
            tag: model.getEntitiesForPhysicalGroup(2, tag) for _, tag in model.getPhysicalGroups(2)
        }
        names = {tag: name for tag in groups if (name := model.getPhysicalName(2, tag))}
    entity_of = np.concatenate([np.zeros(0), *(row for rows in entities.values() for row in rows)])
    sets = {tag: np.flatnonzero(np.isin(entity_of, members)) for tag, members in groups.items()}
    return Elements(
        coordinates.reshape(-1, 3),
        [positions(tags, np.concatenate(rows), "node") for rows in blocks.values()],
        labels_from_sets(len(entity_of), sets, names),
        names,
    )


def _gmsh_2(path: Path) -> Elements:
    import meshio

    with contextlib.redirect_stderr(io.StringIO()):
        mesh = meshio.gmsh.read(path)
    blocks, data = _surfaces(mesh)
    names: dict[Hashable, str] = {int(v[0]): k for k, v in mesh.field_data.items() if v[1] == 2}
    count = sum(map(len, blocks))
    if not count or "gmsh:physical" not in data:
        return Elements(mesh.points, blocks, np.zeros(count, dtype=int))
    # An element that is in two groups is written twice.
    distinct: list[Array] = []
    numbers = []
    for width in sorted({block.shape[1] for block in blocks}):
        rows = np.concatenate([block for block in blocks if block.shape[1] == width])
        rows, number = np.unique(rows, axis=0, return_inverse=True)
        numbers.append(number.ravel() + sum(len(earlier) for earlier in distinct))
        distinct.append(rows)
    widths = np.concatenate([np.full(len(block), block.shape[1]) for block in blocks])
    tags, number = data["gmsh:physical"][np.argsort(widths, kind="stable")], np.concatenate(numbers)
    sets = {tag: number[tags == tag] for tag in np.unique(tags).tolist()}
    labels = labels_from_sets(int(number.max()) + 1, sets, names)
    return Elements(mesh.points, distinct, labels, names)


def _vtu(path: Path, field: str | None) -> Elements:
    import meshio

    with contextlib.redirect_stderr(io.StringIO()):
        mesh = meshio.vtu.read(path)
    blocks, data = _surfaces(mesh)
    return Elements(mesh.points, blocks, _label_array(data, field, sum(map(len, blocks))))


def _xdmf(path: Path, field: str | None) -> Elements:
    points, blocks, data = read_xdmf(path)
    return Elements(points, blocks, _label_array(data, field, sum(map(len, blocks))))


def _surfaces(mesh: Any) -> tuple[list[Array], dict[str, Array]]:
    """The surface blocks of a meshio mesh and their cell data, without lines and points."""
    kinds = [block.type.lower() for block in mesh.cells]
    if any(solid in kind for kind in kinds for solid in ("tetra", "hexa", "wedge", "pyramid")):
        raise InputError(_SOLID)
    keep = [
        i for i, kind in enumerate(kinds) if not any(k in kind for k in ("line", "vertex", "curve"))
    ]
    if any("poly" in kinds[i] or kinds[i] == "pixel" for i in keep):
        raise InputError("The mesh has general polygons. Use triangles or quadrilaterals.")
    data = {
        name: np.concatenate([arrays[i] for i in keep])
        for name, arrays in mesh.cell_data.items()
        if keep
    }
    return [mesh.cells[i].data for i in keep], data


def _label_array(data: dict[str, Array], field: str | None, count: int) -> Array:
    """The one whole-valued cell array that holds the labels; label 0 if there is no array."""
    whole = {
        name: values.ravel().astype(int)
        for name, values in data.items()
        if values.size == count and np.isfinite(values).all() and not (values % 1).any()
    }
    if field is not None:
        return whole[one_of("field of whole numbers", field, whole)]
    usual = [name for name in whole if name.casefold().removesuffix("s") in _LABEL_FIELDS]
    candidates = usual or list(whole)
    if len(candidates) == 1:
        return whole[candidates[0]]
    if data:
        raise InputError(
            f"Cannot tell which cell array holds the labels: {listing(data)}. Name it with field=; "
            "it must hold whole numbers."
        )
    return np.zeros(count, dtype=int)


READERS: dict[str, Callable[[Path, str | None], Elements]] = {
    ".msh": _gmsh,
    ".inp": lambda path, field: read_abaqus(path),
    ".xdmf": _xdmf,
    ".xmf": _xdmf,
    ".vtu": _vtu,
}
