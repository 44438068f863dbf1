"""EBSD maps: EDAX's .ang and Oxford's .ctf. Tensors come out in the axes of their Euler angles."""

import io
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.raster import Orientations, Places, Raster, loader
from meshes.files.request import Request
from meshes.files.text import parse_number, read_text
from meshes.grids.pixels import check_size
from moduli.errors import Array, InputError, listing

# Where a map's x and y point in those axes, by each maker's default, as MTEX has them.
_EDAX, _OXFORD = "-y -x", "-x y"
# The grid is taken from the points' own places, and the crystals' constants from the user.
_ANG_FIELD = PartKind(
    "header field",
    harmless=(
        "HEADER|VERSION|TEM_PIXperUM|[xyz]-star|WorkingDistance|SampleTiltAngle|Camera.*Angle"
        "|Formula|Info|Symmetry|PointGroupID|LatticeConstants|NumberFamilies|hklFamilies"
        "|ElasticConstants|Categories.*|GRID|[XY]STEP|NCOLS_(ODD|EVEN)|NROWS|OPERATOR|SAMPLEID"
        "|SCANID|COLUMN(_COUNT|_UNITS)?|File"
    ),
)
_CTF_FIELD = PartKind(
    "header field",
    harmless=(
        r"Channel Text File|Prj\b.*|Author|JobMode|[XYZ]Step|NoMeas|Mag|Coverage|Device|KV"
        "|Tilt(Angle|Axis)|DetectorOrientationE[123]|(Working|Insertion)Distance"
        "|Euler angles refer to Sample Coordinate system.*"
    ),
)
_COLUMN = PartKind("column", harmless="Bands|Error|MAD|BC|BS|IQ|SEM.*|Fit|PRIAS.*")
_ANG_COLUMNS = ("phi1", "PHI", "phi2", "x", "y", "IQ", "CI", "Phase index", "SEM", "Fit")
_ACQUISITION = ("AcqE1", "AcqE2", "AcqE3")
_ROW = re.compile(r"^[ \t]*[^#\s].*", re.M)


def read_ang(path: Path, request: Request) -> Raster:
    text = read_text(path)
    account = _account_of_ang(text)
    table = _points(text, range(8))
    angles, places, confidence, phase = table[:, :3], table[:, 3:5], table[:, 6], table[:, 7]
    names = re.findall(r"^#\s*MaterialName\s*(.*?)\s*$", text, re.M)
    numbers = [*map(int, re.findall(r"^#\s*Phase\s+(\d+)\s*$", text, re.M))]
    if len(numbers) != len(names):
        numbers = [*range(1, len(names) + 1)]
    if len(names) < 2 and phase.max() <= 0:  # the only phase has the number 0
        phase = phase + 1
    # A point that was not indexed has a confidence of -1, or angles of 4 pi.
    phase = np.where((confidence < 0) | (np.abs(angles - 4 * np.pi) < 1e-3).all(axis=1), 0, phase)
    aliases: dict[Hashable, Hashable] = dict(zip(names, numbers, strict=True))
    raster = _map(places, phase, angles, "bunge radians", aliases, request.map_axes or _EDAX)
    return replace(raster, account=account)


def _account_of_ang(text: str) -> Account:
    account = Account()
    head = "\n".join(re.findall(r"^#.*", text, re.M))
    head = re.sub(r"#\s*(\w*NOTES): Start.*?\1: End", "", head, flags=re.S)
    account.holds(_ANG_FIELD, re.findall(r"^#[ \t]*([A-Za-z][\w-]*)", head, re.M))
    account.applied(_ANG_FIELD, "Phase", "MaterialName", "COLUMN_HEADERS")
    first_row = _ROW.search(text)
    count = len(first_row[0].split()) if first_row else 0
    stated = re.search(r"^#\s*COLUMN_HEADERS:(.*)", head, re.M)
    titles = [title.strip() for title in stated[1].split(",")] if stated else [*_ANG_COLUMNS]
    titles += [f"number {at + 1}" for at in range(len(titles), count)]
    if 0 < count < 8 or [title.lower() for title in titles[3:5]] != ["x", "y"]:
        raise InputError(
            f"Its columns must start with {listing(_ANG_COLUMNS[:8])}. Export it with those."
        )
    account.holds(_COLUMN, titles[:count])
    account.applied(_COLUMN, *titles[:5], *titles[6:8])
    return account


def read_ctf(path: Path, request: Request) -> Raster:
    text = read_text(path)
    if not (start := re.search(r"^Phase\s+X\s+Y\s.*$", text, re.M)):
        raise ValueError("it has no line of Phase, X, Y and the other columns")
    head, columns = text[: start.start()], start[0].split()
    wanted = ["Phase", "Euler1", "Euler2", "Euler3", *(axis for axis in "XYZ" if axis in columns)]
    body = text[start.end() :].replace(",", ".")
    table = _points(body, [columns.index(name) for name in wanted])
    counts = [int(count) for count in re.findall(r"^[XYZ]Cells\s+(\d+)", head, re.M)]
    check_size(*counts)
    lines = re.split(r"^Phases\s.*\n", head, flags=re.M)[-1].strip().split("\n")
    names = [(line.split("\t") + ["", ""])[2].strip() for line in lines]
    aliases: dict[Hashable, Hashable] = {name: at for at, name in enumerate(names, 1) if name}
    convention = (
        "bunge radians" if "Z" in columns and table[:, 1:4].max() < 6.3 else "bunge degrees"
    )
    axes = request.map_axes or _OXFORD
    raster = _map(table[:, 4:], table[:, 0], table[:, 1:4], convention, aliases, axes)
    raster = replace(raster, account=_account_of_ctf(head))
    raster.account.holds(_COLUMN, columns)
    raster.account.applied(_COLUMN, *wanted)
    if len(table) < (stated := int(np.prod(counts))):
        return raster.noting(f"It lists {len(table):,} of the {stated:,} points that it announces.")
    return raster


def _account_of_ctf(head: str) -> Account:
    fields: dict[str, str] = {}
    for line in head.splitlines():
        if not line.strip() or ";" in line.split()[0]:  # a phase, which starts with its lattice
            continue
        key, *rest = (cell.strip() for cell in line.strip().split("\t"))
        if pair := re.fullmatch(r"(\w+) +(\S+)", key):
            key, rest = pair[1], [pair[2]]
        fields[key] = "".join(rest[:1])
        if key.startswith("Euler angles"):  # the microscope's settings follow on this line
            fields |= {name: "" for name in rest[::2] if name}
    account = Account()
    account.holds(_CTF_FIELD, fields)
    account.applied(_CTF_FIELD, "XCells", "YCells", "ZCells", "Phases")
    angles = [fields.get(name) or "0" for name in _ACQUISITION]
    if any(parse_number(angle) != 0 for angle in angles):
        account.noted(
            _CTF_FIELD,
            _ACQUISITION,
            f"Its acquisition frame is turned from the sample's (AcqE1 to AcqE3: {listing(angles)} "
            "degrees), and that is not applied. Check map_axes= before you use its orientations.",
        )
    else:
        account.applied(_CTF_FIELD, *_ACQUISITION)
    return account


def _points(text: str, columns: Sequence[int]) -> Array:
    """Those `columns` of the rows that are no comments, as [point, column]."""
    if not _ROW.search(text):
        raise InputError("It has a header but no points. Export the map again.")
    return np.loadtxt(io.StringIO(text), usecols=columns, ndmin=2)


def _map(
    places: Array,
    phase: Array,
    angles: Array,
    convention: str,
    aliases: dict[Hashable, Hashable],
    map_axes: str,
) -> Raster:
    """A raster from each point's x, y and perhaps z, its phase or 0, and its angles."""
    if (phase % 1).any() or not np.isfinite(places).all():
        raise ValueError("its points lack a place or a whole number for their phase")
    ranks, lines = [], []
    for axis, along in zip("zyx"[-places.shape[1] :], places.T[::-1], strict=True):
        levels, rank = np.unique(along, return_inverse=True)
        ranks.append(rank)
        lines.append(Places(f"{axis} values", levels, 0.5, "Export a square or hexagonal grid."))
    shape = [int(rank.max()) + 1 for rank in ranks]
    check_size(*shape, each=64)
    point = np.full(shape, -1)
    point[tuple(ranks)] = np.arange(len(places))
    if (point >= 0).sum() < len(places):
        raise InputError(
            "It lists some places twice. Export one map, on a square or hexagonal grid."
        )
    notes = [
        f'The map\'s x and y were taken as "{map_axes}" in the axes of its angles. See map_axes=.'
    ]
    if min(shape[-2:]) > 1 and not np.ptp((ranks[-1] + ranks[-2]) % 2):
        beside = np.concatenate([point[..., 1:2], point[..., :-1]], axis=-1)
        point = np.where(point < 0, beside, point)
        notes.append("Its grid is hexagonal. Each point became two pixels side by side.")
    axes = _directions(map_axes)
    return Raster.of(
        np.where(point < 0, 0, np.maximum(phase, 0)[point]).astype(np.int64),
        spacing=tuple(float(line.step) for line in lines),
        places=tuple(lines),
        notes=tuple(notes),
        axes=axes,
        orientations={"Euler angles": Orientations(loader(angles[point]), convention)},
        labelled=True,
        unindexed=True,
        aliases=aliases,
    ).starting_at(axes[:, : places.shape[1]] @ places.min(axis=0), 0.5)


def _directions(map_axes: str) -> Array:
    found = re.fullmatch(r"\s*([+-]?)([xy])[\s,]*([+-]?)(?!\2)([xy])\s*", str(map_axes).lower())
    if not found:
        raise InputError(f'Write map_axes as "x y" or "-y -x", not {map_axes!r}.')
    x, y = (int(found[at] + "1") * np.eye(3)["xy".index(found[at + 1])] for at in (1, 3))
    return np.column_stack([x, y, np.cross(x, y)])
