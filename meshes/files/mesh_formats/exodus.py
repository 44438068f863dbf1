"""Exodus II meshes. SciPy opens classic netCDF, and h5py netCDF-4.

meshio's reader needs another library, and drops the blocks' numbers and names.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.elements import Elements, as_sheet, lines_left_out, unsupported
from meshes.files.mesh_formats.cell_arrays import labelled_by_arrays, with_arrays
from meshes.files.request import Request
from meshes.fitted.volume.node_orders import PATRAN
from moduli.errors import Array, InputError
from moduli.legend import Legend

VARIABLE = PartKind(
    "variable",
    # Records, numbers for display, node sets, side sets and results of the whole model.
    harmless=r"(qa|info)_records|time_whole|coor_names|\w+_status|\w+_map|elem_var_tab"
    r"|(ns|ss)_\w+|(node|elem|side|dist_fact)_(ns|ss)\d+|\w+_(glo|nset|sset)_var\w*",
    decisive=((r"(fbconn|facconn|ebepecnt|fbepecnt)\d+", "the elements' shapes"),),
    remedy="Export elements of the usual shapes.",
)
_VOLUMES = {"TET": (4, 10), "HEX": (8, 20, 27), "WED": (6, 15, 18), "PYR": (5, 13, 14)}
_SURFACES = {"TRI": (3, 6), "QUA": (4, 8, 9), "SHE": (3, 4, 6, 8, 9)}
_LINES = re.compile("BAR|BEAM|TRUSS|ROD|EDGE|SPHERE|CIRCLE")
_COMPONENT = re.compile(r"(.+?)_?x", re.I)


class _Variables:
    """A file's variables. Those that are taken count as applied."""

    def __init__(self, every: Mapping[str, Any]) -> None:
        self.every, self.account = every, Account()
        self.account.holds(VARIABLE, every)

    def take(self, name: str) -> Array | None:
        self.account.applied(VARIABLE, name)
        return np.array(self.every[name][...]) if name in self.every else None

    def names(self, name: str) -> list[str]:
        rows = self.take(name)
        texts = [] if rows is None else [row.tobytes().partition(b"\0")[0] for row in rows]
        return [text.decode(errors="replace").strip() for text in texts]

    def element_type(self, name: str) -> str:
        variable = self.every[name]
        kind = variable.attrs["elem_type"] if hasattr(variable, "attrs") else variable.elem_type
        return (kind.decode() if isinstance(kind, bytes) else str(kind)).strip("\0 ").upper()


@contextmanager
def _opened(path: Path) -> Iterator[_Variables]:
    with path.open("rb") as stream:
        start = stream.read(4)
    if start in (b"CDF\1", b"CDF\2"):
        from scipy.io import netcdf_file

        with path.open("rb") as stream:
            yield _Variables(dict(netcdf_file(stream, mmap=False).variables))
    elif start == b"\x89HDF":
        import h5py

        with h5py.File(path, "r") as file:  # netCDF keeps its dimensions as scales
            arrays = {name: own for name, own in file.items() if isinstance(own, h5py.Dataset)}
            yield _Variables(
                {n: own for n, own in arrays.items() if not h5py.h5ds.is_scale(own.id)}
            )
    elif start == b"CDF\5":
        raise InputError("netCDF's CDF-5 is not supported. Convert it: nccopy -k nc4 old.e new.e")
    else:
        raise InputError("It is no netCDF file, as an Exodus mesh is. Check its suffix.")


def read_exodus(path: Path, request: Request) -> Elements:
    """Labels are the element blocks, unless `field` names an element variable or attribute."""
    with _opened(path) as variables:
        mesh, kept = _blocks(variables)
        data = _element_arrays(variables, dict(zip(kept, map(len, mesh.blocks), strict=True)))
        on_points = variables.names("name_nod_var")
        mesh.account.applied(VARIABLE, *(n for n in variables.every if "vals_nod_var" in n))
    if request.field is None and not request.reads_values:
        return with_arrays(mesh, data, on_points)
    return labelled_by_arrays(replace(mesh, names={}), data, on_points, request)


def _blocks(variables: _Variables) -> tuple[Elements, list[int]]:
    """The mesh of the blocks of the highest dimension, and their places in the file from 1."""
    coordinates = variables.take("coord")
    if coordinates is None:
        found = (variables.take(f"coord{axis}") for axis in "xyz")
        coordinates = np.array([along for along in found if along is not None])
    numbers = variables.take("eb_prop1")
    if numbers is None or len(coordinates) < 2:
        raise InputError("It has no element blocks in 2D or 3D. Export the mesh with its blocks.")
    volumes, surfaces, lines, has_shells = {}, {}, Counter[str](), False
    for place in range(1, len(numbers) + 1):
        if (nodes := variables.take(f"connect{place}")) is None:  # an empty block
            continue
        kind, size = variables.element_type(f"connect{place}"), nodes.shape[-1]
        if size in _VOLUMES.get(kind[:3], ()):
            volumes[place] = nodes.astype(np.int64) - 1
        elif size in _SURFACES.get(kind[:3], ()) and nodes.ndim == 2:
            surfaces[place] = nodes.astype(np.int64) - 1
            has_shells |= "SHELL" in kind
        elif _LINES.match(kind):
            lines[kind] += len(nodes)
        else:
            raise unsupported(f"{kind} with {size} nodes")
    if volumes and surfaces:
        lines["shells"] = sum(map(len, surfaces.values()))
    kept = volumes or surfaces
    legend = Legend(tuple(lines_left_out(lines.total(), lines)))
    names: dict[Hashable, str] = dict(
        pair for pair in zip(numbers.tolist(), variables.names("eb_names"), strict=False) if pair[1]
    )
    mesh = Elements(
        coordinates.T.astype(float),
        list(kept.values()),
        np.repeat([int(numbers[place - 1]) for place in kept], [*map(len, kept.values())]),
        names,
        as_sheet(legend, "Shell") if has_shells and not volumes else legend,
        bool(volumes),
        node_order=PATRAN,
        account=variables.account,
    )
    return mesh, list(kept)


def _element_arrays(variables: _Variables, sizes: Mapping[int, int]) -> dict[str, Array]:
    """Variables at the first time, and attributes. They are NaN in the blocks that lack them."""
    given: dict[str, dict[int, Array]] = {}
    for number, name in enumerate(variables.names("name_elem_var"), 1):
        for place in sizes:
            steps = variables.take(f"vals_elem_var{number}eb{place}")
            if steps is not None and len(steps):
                given.setdefault(name, {})[place] = steps[0]
            if steps is not None and len(steps) > 1:
                variables.account.noted(VARIABLE, [], "Of several time steps, the first was read.")
    for place in sizes:
        columns = variables.take(f"attrib{place}")
        names = dict(enumerate(variables.names(f"attrib_name{place}")))
        for at, column in enumerate(() if columns is None else columns.T):
            given.setdefault(names.get(at) or f"attribute {at + 1}", {})[place] = column
    data = {
        name: np.concatenate([own.get(place, np.full(n, np.nan)) for place, n in sizes.items()])
        for name, own in given.items()
    }
    for name in list(data):  # a vector is three variables, such as fibre_x, fibre_y and fibre_z
        parts = [name[:-1] + axis for axis in ("xyz" if name.endswith("x") else "XYZ")]
        if (found := _COMPONENT.fullmatch(name)) and set(parts) <= data.keys():
            data[found[1]] = np.column_stack([data.pop(part) for part in parts])
    return data
