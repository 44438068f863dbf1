"""NRRD, with 3D Slicer's segmentations, and MetaImage: the formats with a header of text."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.raster import Raster, loader
from meshes.files.request import Request
from meshes.files.volumes.by_itk import read_by_itk
from meshes.grids.pixels import check_size
from moduli.errors import Array, InputError, listing

_FROM_ITK = r"ITK_.*|[0-9a-f]{4}\|[0-9a-f]{4}"  # its own notes, and DICOM tags that it copies
_NRRD_FIELD = PartKind(
    "header field",
    harmless=(
        "content|number|(old ?)?m(in|ax)|labels|center(ing)?s|thicknesses|sample ?units"
        "|measurement ?frame|Segmentation_.*"
        rf"|Segment\d+_(ID|Color.*|Extent|Tags|NameAuto.*)|{_FROM_ITK}"
    ),
    decisive=(
        ("(space ?)?units|axis ?maxs", "the shape of the voxels"),
        ("kinds", "which axes are those of space"),
    ),
    remedy="Save it with axes of space alone, and with their spacings in one unit.",
)
_NRRD_APPLIED = re.compile(
    "type|dimension|sizes|encoding|endian|(line|byte) ?skip|data ?file|spacings|axis ?mins"
    r"|space( ?(dimension|directions|origin))?|Segment\d+_(Name|Layer|LabelValue)",
    re.I,
)
_META_FIELD = PartKind(
    "header field",
    harmless=(
        "Comment|Name|(Parent)?ID|Color|Modality|CenterOfRotation|AnatomicalOrientation"
        f"|Element(Min|Max|NBits)|ObjectSubType|AcquisitionDate|DistanceUnits|{_FROM_ITK}"
    ),
)
_META_APPLIED = (
    "ObjectType NDims DimSize HeaderSize BinaryData BinaryDataByteOrderMSB ElementByteOrderMSB "
    "CompressedData CompressedDataSize Offset Position Origin TransformMatrix Rotation Orientation "
    "ElementSpacing ElementSize ElementNumberOfChannels ElementType ElementDataFile"
)
_Segments = dict[tuple[int, int], str]  # the name for each layer and value


def _lines(path: Path) -> Iterator[str]:
    with path.open(encoding="utf-8", errors="replace") as file:
        while line := file.readline(2**20):
            yield line.strip()


def read_metaimage(path: Path, request: Request) -> Raster:
    names = []
    for line in _lines(path):
        name, *values = (word.strip() for word in re.split("[=:]", line))
        if name == "NDims" and values not in (["2"], ["3"], ["4"], ["5"]):  # ITK may abort
            raise InputError(f"Its header has {line[:40]!r}. NDims must be from 2 to 5.")
        names.append(name)
        if name == "ElementDataFile":
            break
    raster = read_by_itk(path, request)
    raster.account.holds(_META_FIELD, filter(None, names))
    raster.account.applied(_META_FIELD, *_META_APPLIED.split())
    return raster


def read_nrrd(path: Path, request: Request) -> Raster:
    fields = _nrrd_fields(path)
    if fields.get("encoding", "").lower() in ("bz2", "bzip2"):
        raise InputError("Its encoding, bzip2, is not supported. Save it with gzip, or raw.")
    segments = _segments(fields)
    is_layered = bool(segments) and fields.get("dimension") == "4"
    is_joined = is_layered and request.field is None
    raster = replace(read_by_itk(path, request, layered=is_joined), account=_account(fields))
    spacings = fields.get("spacings", "").lower().split()[::-1]
    if len(spacings) == len(raster.shape):  # ITK gives 1 for a spacing that is not known
        known = np.where(np.array(spacings) == "nan", 0.0, raster.spacing or 0.0)
        raster = replace(raster, spacing=tuple(known.tolist()))
    if is_joined:
        return _joined(raster, segments)
    chosen = re.search(r"channel\s*(\d+)", request.field or "", re.I)
    layer = int(chosen[1]) if chosen and is_layered else 0
    if others := [name for (at, _), name in segments.items() if at != layer]:
        raster = raster.noting(
            f"Its segments {listing(others)} lie in other layers, and were left out. Without "
            "field=, all layers are read."
        )
    return replace(
        raster, aliases={name: value for (at, value), name in segments.items() if at == layer}
    )


def _nrrd_fields(path: Path) -> dict[str, str]:
    """The fields and the pairs of a key and a value, which end at the first empty line."""
    fields = {}
    for line in _lines(path):
        if not line:
            break
        if found := re.match(r"([^#].*?):[= ]?(.*)", line):
            fields[found[1]] = found[2].strip()
    return fields


def _account(fields: dict[str, str]) -> Account:
    account = Account()
    account.holds(_NRRD_FIELD, fields)
    account.applied(_NRRD_FIELD, *filter(_NRRD_APPLIED.fullmatch, fields))
    # ITK passes over units and extents, and takes time for a third axis.
    for name in ("units", "space units", "spaceunits"):
        if len(set(re.findall(r'"([^"]+)"', fields.get(name, ""))[:3])) < 2:
            account.applied(_NRRD_FIELD, name)
    if "spacings" in fields or _has_cubes(fields):
        account.applied(_NRRD_FIELD, "axis maxs", "axismaxs")
    if "time" not in fields.get("kinds", "").split()[:3]:
        account.applied(_NRRD_FIELD, "kinds")
    return account


def _has_cubes(fields: dict[str, str]) -> bool:
    """Whether the axes' extents, if there are any, give one spacing to all."""
    sizes, low, high = (
        np.array(fields.get(name, "nan").split(), float)
        for name in ("sizes", "axis mins", "axis maxs")
    )
    cells, nodes = (high - low) / sizes, (high - low) / (sizes - 1)
    return any(np.allclose(steps, steps[0], rtol=1e-4, atol=0) for steps in (cells, nodes))


def _segments(fields: dict[str, str]) -> _Segments:
    """Older files state no layers, and give each segment one of its own."""
    segments: _Segments = {}
    for key, name in fields.items():
        if found := re.fullmatch(r"Segment(\d+)_Name", key):
            own = found[1] if fields.get("dimension") == "4" else 0
            layer = fields.get(f"Segment{found[1]}_Layer", own)
            value = fields.get(f"Segment{found[1]}_LabelValue", 1)
            is_taken = name in segments.values()
            segments[int(layer), int(value)] = f"{name} {found[1]}" if is_taken else name
    return segments


def _joined(raster: Raster, segments: _Segments) -> Raster:
    """One label for each segment of any layer, and one for each way in which they overlap."""
    check_size(*raster.shape, each=40)
    layers = raster.load(tuple(slice(0, count) for count in raster.shape))
    layers = layers.reshape(np.prod(raster.shape), -1)
    index: Array = np.zeros(len(layers), dtype=np.int64)
    for layer in layers.T:
        values, place = np.unique(layer, return_inverse=True)
        _, first, index = np.unique(
            index * len(values) + place, return_index=True, return_inverse=True
        )
    names: dict[int, Hashable] = {}
    overlaps = []
    for number, row in enumerate(layers[first].tolist()):
        owners = [
            segments.get((at, value), f"value {value} of layer {at}")
            for at, value in enumerate(row)
            if value
        ]
        names[number] = "&".join(owners) or 0
        if len(owners) > 1:
            overlaps.append(repr(names[number]))
    note = "Its layers were joined. Labels are the segments' names, and 0 around them."
    if overlaps:
        note += f" Where segments overlap, {listing(overlaps)} needs a phase of its own."
    joined = replace(raster, load=loader(index.reshape(raster.shape)), names=names, labelled=True)
    return joined.noting(note)
