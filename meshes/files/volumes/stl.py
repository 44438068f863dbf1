"""A closed STL surface, as voxels: label 1 inside it, and 0 around it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshes.connectivity import components
from meshes.files.account import Account, PartKind
from meshes.files.raster import Raster
from meshes.files.request import Request
from meshes.files.text import read_text
from meshes.grids.pixels import resolution
from moduli.errors import Array, InputError, listing, numbers, whole

_OFF_CENTRE = np.array([2**0.5, 3**0.5, 0]) * 1e-7  # so that no ray meets an edge
_BATCH = 2**20  # pairs of a triangle and a ray
_PART = PartKind("part")
_KEYWORD = PartKind("keyword")
_BINARY_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


@dataclass(frozen=True)
class _Crossings:
    """Each place where a ray along z meets a triangle. `sign` says which way that one faces."""

    ray: Array
    z: Array
    sign: Array
    triangle: Array


def read_stl(path: Path, request: Request) -> Raster:
    if request.voxels is None:
        raise InputError("A surface is solved as voxels. Say how many along x, as voxels=128.")
    account = Account()
    corners = _triangles(path, account)
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    size = high - low if request.lattice is None else numbers("lattice", request.lattice, (3,))
    if not size.min() > 0:
        raise InputError("The cell has no volume. Give a solid, and a lattice of three lengths.")
    counts = request.voxels
    if not isinstance(counts, tuple | list):
        counts = tuple(max(1, round(x)) for x in whole("voxels", counts, 1) * size[::-1] / size[0])
    shape = resolution(counts, 3)
    vertices = _vertices(corners)
    is_oriented = _is_closed_and_oriented(vertices)
    places = ((corners - (low + high) / 2) / size + 0.5) * shape[::-1] - 0.5 + _OFF_CENTRE
    crossings = _crossings(places, shape)
    windings = _windings(crossings, shape)
    inside, notes = windings % 2 == 1, []
    if is_oriented and np.abs(windings).max() > 1:
        if _shells_cross(crossings, _shells(vertices)):
            inside = windings != 0
            notes.append(
                "Its shells overlap, and all that they enclose is solid. A pore's shell must then "
                "face into the pore."
            )
        else:
            notes.append(
                "A shell inside another faces the same way, and was taken for the wall of a pore, "
                "with label 0."
            )
    cell = "its bounding box" if request.lattice is None else "the lattice, centred on it"
    note = f"The surface became {' x '.join(map(str, shape[::-1]))} voxels. The cell is {cell}."
    spacing = tuple((size[::-1] / shape).tolist())
    raster = Raster.of(
        inside,
        spacing=spacing,
        notes=(note, *notes),
        axes=np.eye(3),
        labelled=True,
        account=account,
    )
    return raster.starting_at((low + high - size) / 2)


def _triangles(path: Path, account: Account) -> Array:
    """The file's triangles, as [triangle, corner, xyz].

    Colours, and the names of several solids, are the only ways in which it can mark materials.
    """
    data = path.read_bytes()
    count = int.from_bytes(data[80:84], "little")
    if count and len(data) == 84 + count * _BINARY_FACET.itemsize:
        facets = np.frombuffer(data, _BINARY_FACET, offset=84)
        corners = facets["corners"].astype(float)
        if np.ptp(facets["attribute"]):
            account.holds(_PART, ["colours of facets"])
    else:
        corners = _from_text(read_text(path), account)
    if not len(corners) or not np.isfinite(corners).all():
        raise ValueError("it has no triangles, or numbers that are not finite")
    return corners


def _from_text(text: str, account: Account) -> Array:
    lines = [words for line in text.splitlines() if (words := line.split(maxsplit=1))]
    keywords = [words[0].lower() for words in lines]
    if not 0 < keywords.count("solid") <= keywords.count("endsolid"):
        raise EOFError("it has neither the length that it states, nor an endsolid for each solid")
    account.holds(_KEYWORD, dict.fromkeys(keywords))
    account.applied(
        _KEYWORD, "solid", "facet", "outer", "vertex", "endloop", "endfacet", "endsolid"
    )
    names = [repr("".join(words[1:]).strip()) for words in lines if words[0].lower() == "solid"]
    if len(names) > 1:
        account.noted(_PART, (), f"Its {len(names)} solids ({listing(names)}) share the label 1.")
    vertices = [words[-1].split() for words in lines if words[0].lower() == "vertex"]
    return np.array(vertices, dtype=float).reshape(keywords.count("facet"), 3, 3)


def _vertices(corners: Array) -> Array:
    """A number for each [triangle, corner], which is the same where corners coincide."""
    rounded = np.round(corners.reshape(-1, 3) / np.ptp(corners.reshape(-1, 3), axis=0).max(), 7)
    return np.unique(rounded + 0.0, axis=0, return_inverse=True)[1].reshape(-1, 3)


def _shells(vertices: Array) -> Array:
    """The number of the connected surface that each triangle belongs to."""
    starts, ends = vertices.ravel(), np.roll(vertices, 1, axis=1).ravel()
    return components(vertices.max() + 1, starts, ends)[vertices[:, 0]]


def _is_closed_and_oriented(start: Array) -> bool:
    """Whether all triangles face the same way, so that shells may overlap. Refuses an open one.

    `start[triangle, edge]` is the vertex at which each edge starts.
    """
    end = np.roll(start, 1, axis=1)
    edge = np.minimum(start, end) * start.size + np.maximum(start, end)
    _, edge, uses = np.unique(edge[start != end], return_inverse=True, return_counts=True)
    if lone := int((uses % 2).sum()):
        raise InputError(
            f"The surface is not closed: {lone:,} edges have a triangle on one side alone. Fill "
            "its holes, or export a solid."
        )
    return not np.bincount(edge, np.sign(end - start)[start != end]).any()


def _crossings(places: Array, shape: tuple[int, ...]) -> _Crossings:
    """Those of a ray through each column of voxels.

    `places[triangle, corner, xyz]` are in voxels, with the first centre at 0.
    """
    across = np.array(shape[:0:-1])
    first = np.ceil(places[..., :2].min(axis=1)).clip(0, across).astype(int)
    spans = np.floor(places[..., :2].max(axis=1) + 1).clip(0, across).astype(int) - first
    ends = np.cumsum(spans.prod(axis=1))
    found = [(np.zeros(0, int), np.zeros(0), np.zeros(0, np.int16), np.zeros(0, int))]
    for start in range(0, ends[-1], _BATCH):
        pair = np.arange(start, min(start + _BATCH, ends[-1]))
        triangle = np.searchsorted(ends, pair, "right")
        row, column = np.divmod(ends[triangle] - 1 - pair, spans[triangle, 0])
        ray = first[triangle] + np.column_stack([column, row])
        x, y = np.moveaxis(places[triangle, :, :2] - ray[:, None], 2, 0)  # [pair, corner]
        areas = np.roll(x * np.roll(y, -1, 1) - y * np.roll(x, -1, 1), -1, 1)  # opposite each
        hit = (areas > 0).all(axis=1) | (areas < 0).all(axis=1)
        z = (areas * places[triangle, :, 2]).sum(axis=1)[hit] / areas[hit].sum(axis=1)
        sign = np.sign(areas[hit, 0]).astype(np.int16)
        found.append((ray[hit] @ [1, shape[2]], z, sign, triangle[hit]))
    return _Crossings(*map(np.concatenate, zip(*found, strict=True)))


def _windings(crossings: _Crossings, shape: tuple[int, ...]) -> Array:
    """How often the surface winds around each voxel's centre."""
    changes = np.zeros((shape[0] + 1, shape[1] * shape[2]), np.int16)
    above = np.ceil(crossings.z).clip(0, shape[0]).astype(int)
    np.add.at(changes, (above, crossings.ray), crossings.sign)
    return np.cumsum(changes[:-1], axis=0, dtype=np.int16).reshape(shape)


def _shells_cross(crossings: _Crossings, shells: Array) -> bool:
    """Whether shells pass through each other. If not, each parts the same two windings all over."""
    order = np.lexsort((crossings.z, crossings.ray))
    sign, shell = crossings.sign[order], shells[crossings.triangle[order]]
    after = np.cumsum(sign)  # each ray ends outside, so the next starts from 0
    before = after - sign
    pairs = np.unique(np.column_stack([shell, np.minimum(before, after)]), axis=0)
    return len(pairs) > len(np.unique(shell))
