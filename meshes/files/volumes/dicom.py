"""DICOM files and series. pydicom reads the headers, and ITK decodes and rescales the pixels."""

import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.raster import FILE, Places, Raster, Window
from meshes.files.request import Request
from meshes.files.volumes.by_itk import read_by_itk
from moduli.errors import Array, InputError, listing, one_of

if TYPE_CHECKING:
    from pydicom import Dataset

_TAG = PartKind(
    "tag",
    harmless=(
        r"\((000.|001[0248]|0020|003[28]|0040|0054|0088|0400|2050|7FE0|FFF.),.*"  # who, when, how
        r"|\((0070|60..),.*"  # what a viewer draws over the picture
        r"|\(...[13579BDF],.*|\(....,0000\).*"  # makers' own tags, and the lengths of groups
        r"|.* (.*Window.*|.*VOILUT.*|(Small|Larg)est.*|LossyImage.*|RescaleType|PixelPadding.*"
        "|BurnedInAnnotation|RecognizableVisualFeatures|QualityControlImage|CorrectedImage"
        "|ICCProfile|ColorSpace|PixelIntensityRelationship.*|FrameIncrementPointer"
        "|LongitudinalTemporalInformationModified|UltrasoundColorDataPresent|LUTExplanation)"
    ),
    decisive=(
        (".* Rescale(Slope|Intercept)", "the values from frame to frame"),
        (".* ReferencedSegmentNumber", "the labels from frame to frame"),
    ),
    remedy="Export it as NRRD or NIfTI.",
)
_SIZES = ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing", "PixelAspectRatio")
_NO_RESCALE = {"RescaleSlope": 1.0, "RescaleIntercept": 0.0}
_ALIKE_IN_ALL_FRAMES = (*_NO_RESCALE, "ReferencedSegmentNumber")
_APPLIED = (
    *_SIZES,
    *("Rows", "Columns", "NumberOfFrames", "SamplesPerPixel", "PlanarConfiguration"),
    *("BitsAllocated", "BitsStored", "HighBit", "PixelRepresentation", "PhotometricInterpretation"),
    *("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"),
    *("PixelMeasuresSequence", "PixelValueTransformationSequence", "GridFrameOffsetVector"),
    *(
        f"{colour}PaletteColorLookupTable{part}"
        for colour in ("Red", "Green", "Blue")
        for part in ("Descriptor", "Data")
    ),
)


@dataclass(frozen=True)
class _Frame:
    """One picture of a file. `position`, `orientation` and `sizes` are None unless it states them.

    `sizes` are a pixel's height and width, `thickness` is 0 if unknown, and `tilt` is the
    gantry's, in degrees. ITK gives the right values only once the tags `amended` are set.
    """

    path: Path
    number: int
    shape: tuple[int, int]
    position: Array | None
    orientation: Array | None
    sizes: Array | None
    thickness: float
    tilt: float
    amended: dict[str, object]


def is_dicom(path: Path) -> bool:
    if not path.is_file() or path.name.upper() == "DICOMDIR":
        return False
    with path.open("rb") as file:
        return path.suffix.lower() in (".dcm", ".ima") or file.read(132)[128:] == b"DICM"


def read_dicom(path: Path, request: Request) -> Raster:
    return read_series([path], request)


def read_series(paths: Sequence[Path], request: Request) -> Raster:
    """Frames in the order of their positions, whatever their files' names."""
    import pydicom

    series: dict[str, tuple[list[_Frame], Account]] = {}
    no_images = []
    with _quietly():
        for path in paths:
            header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
            if "Rows" in header:
                uid = str(header.get("SeriesInstanceUID", ""))
                frames, account = series.setdefault(uid, ([], Account()))
                frames += _frames(path, header, account)
            elif "SOPClassUID" in header and "Image" not in header.SOPClassUID.name:
                no_images.append(path.name)
            else:
                raise ValueError(f"{path.name} states no size of an image")
    if not series:
        raise InputError("It holds a report, a plan or the like, and no image. Give the scan.")
    chosen = re.sub(r"(?i)channel\s*\d+", "", request.field or "").strip(", ")
    if len(series) > 1 and not chosen:
        raise InputError(f"It holds {len(series)} series. Choose with field=: {listing(series)}.")
    frames, account = series[one_of("series", chosen, series) if chosen else next(iter(series))]
    account.holds(FILE, no_images)
    return replace(_stacked(frames, request), account=account)


@contextmanager
def _quietly() -> Iterator[None]:
    """pydicom warns of each value that breaks a rule of form, as many scanners' values do."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _name(tag: int) -> str:
    from pydicom.datadict import keyword_for_tag

    return f"({tag >> 16:04X},{tag & 0xFFFF:04X}) {keyword_for_tag(tag)}".strip()


def _functional_groups(header: "Dataset", keyword: str, number: int) -> list["Dataset"]:
    """One item of a sequence of functional groups, and the content of each of its public groups."""
    parts = []
    for item in (header.get(keyword) or [])[number : number + 1]:
        groups = (item[tag] for tag in sorted(item.keys()) if not tag.is_private)
        parts += [item, *(group.value[0] for group in groups if group.VR == "SQ" and group.value)]
    return parts


def _stated(parts: Sequence["Dataset"], *keywords: str) -> Array | None:
    """The numbers of the first of `keywords` that any of `parts` has."""
    values = (part.get(keyword) for keyword in keywords for part in parts)
    return next((np.array(value, float) for value in values if value not in (None, "")), None)


def _number(parts: Sequence["Dataset"], keyword: str, default: float = 0.0) -> float:
    stated = _stated(parts, keyword)
    return default if stated is None else float(stated.flat[0])


def _amendments(header: "Dataset", groups: Sequence["Dataset"]) -> dict[str, object]:
    """ITK inverts MONOCHROME1, and finds a rescale in functional groups for some classes only."""
    amended: dict[str, object] = {}
    if header.get("PhotometricInterpretation") == "MONOCHROME1":
        amended["PhotometricInterpretation"] = "MONOCHROME2"
    rescale = {keyword: _number(groups, keyword, plain) for keyword, plain in _NO_RESCALE.items()}
    if rescale != _NO_RESCALE:
        amended |= rescale
    return amended


def _frames(path: Path, header: "Dataset", account: Account) -> list[_Frame]:
    from pydicom.datadict import tag_for_keyword

    count = int(header.get("NumberOfFrames") or 1)
    if count > path.stat().st_size:
        raise EOFError(f"it is too short for {count:,} frames")
    shared = _functional_groups(header, "SharedFunctionalGroupsSequence", 0)
    offsets = _stated([header], "GridFrameOffsetVector")
    frames, tags = [], set[int]()
    values: dict[str, set[str]] = {keyword: set() for keyword in _ALIKE_IN_ALL_FRAMES}
    for number in range(count):
        own = _functional_groups(header, "PerFrameFunctionalGroupsSequence", number)
        parts = [*own, *shared, header]
        tags.update(*(part.keys() for part in parts))
        for keyword, found in values.items():
            found.add(str(_stated(parts, keyword)))
        orientation = _stated(parts, "ImageOrientationPatient")
        position = _stated(own if count > 1 else parts, "ImagePositionPatient")
        start = _stated(parts, "ImagePositionPatient")
        if offsets is not None and offsets.size == count > 1 and orientation is not None:
            normal = np.cross(orientation[:3], orientation[3:])
            position = (0 if start is None else start) + (offsets[number] - offsets[0]) * normal
        frames.append(
            _Frame(
                path,
                number,
                (header.Rows, header.Columns),
                position,
                orientation,
                _stated(parts, *_SIZES),
                _number(parts, "SpacingBetweenSlices") or _number(parts, "SliceThickness"),
                _number(parts, "GantryDetectorTilt"),
                _amendments(header, [*own, *shared]),
            )
        )
    account.holds(_TAG, map(_name, sorted(tags)))
    applied = [*_APPLIED, *(keyword for keyword, found in values.items() if len(found) == 1)]
    account.applied(_TAG, *(_name(tag_for_keyword(keyword) or 0) for keyword in applied))
    return frames


def _stacked(frames: list[_Frame], request: Request) -> Raster:
    first = frames[0]
    by_itk = read_by_itk(first.path, request)  # it knows the makers' own ways to state a spacing
    assert by_itk.axes is not None and by_itk.spacing is not None
    for part in ("shape", "orientation", "sizes"):
        stated = [getattr(frame, part) for frame in frames if getattr(frame, part) is not None]
        if stated and np.ptp(stated, axis=0).max() > 1e-4:
            raise InputError("Its slices differ in size or direction. Keep those of one volume.")
    axes, (thickness, *sizes) = by_itk.axes.copy(), by_itk.spacing
    if first.orientation is not None and first.orientation.any():
        along_row, along_column = first.orientation.reshape(2, 3)
        axes = np.column_stack([along_row, along_column, np.cross(along_row, along_column)])
    if first.sizes is not None and first.sizes.shape == (2,) and first.sizes.all():
        sizes = first.sizes.tolist()
    notes = []
    if "PhotometricInterpretation" in first.amended:
        notes.append("Labels are the stored values. Viewers show this file's lowest as white.")

    places: tuple[Places, ...] = ()
    positions = np.array([frame.position for frame in frames if frame.position is not None])
    if len(frames) > 1 and len(positions) == len(frames):
        order = np.argsort(positions @ axes[:, 2], kind="stable")
        frames = [frames[at] for at in order]
        remedy = (
            "Either some are missing or repeated, or they are time points. Keep one even series."
        )
        places = (Places("slices", positions[order], 0.03, remedy),)
        axes[:, 2], thickness = places[0].step, float(np.linalg.norm(places[0].step))
    elif any(frame.path != first.path for frame in frames):
        raise InputError("Its slices do not all state their positions. Export them as a stack.")
    elif len(frames) > 1:
        thickness = first.thickness
        axes[:, 2] += np.tan(np.radians(first.tilt)) * axes[:, 1]
        notes.append(
            "Its frames state no positions, and were taken for even slices in their order."
        )
    if thickness < 0:
        axes[:, 2], thickness = -axes[:, 2], -thickness

    def load(window: Window) -> Array:
        by_file = groupby(frames[window[0]], lambda frame: frame.path)
        return np.concatenate([_pixels(list(run), window[1:], request) for _, run in by_file])

    raster = Raster(
        (len(frames), *first.shape),
        load,
        (thickness, *sizes),
        tuple(notes),
        unit="mm" if len(frames) > 1 and places else "",
        axes=axes,
        corner=by_itk.corner,
        places=places,
    )
    start = frames[0].position
    return raster if start is None else raster.starting_at(start, 0.5)


def _pixels(frames: list[_Frame], window: Window, request: Request) -> Array:
    """A window of some frames of one file."""
    numbers = np.array([frame.number for frame in frames])
    span = slice(int(numbers.min()), int(numbers.max()) + 1)
    with _amended(frames[0]) as path:
        return read_by_itk(path, request).load((span, *window))[numbers - span.start]


@contextmanager
def _amended(frame: _Frame) -> Iterator[Path]:
    """The frame's file, or a copy with its amendments."""
    if not frame.amended:
        yield frame.path
        return
    import pydicom

    with tempfile.TemporaryDirectory() as folder:
        with _quietly():
            copy = pydicom.dcmread(frame.path, force=True)
            copy.update(frame.amended)
            copy.save_as(path := Path(folder, "copy.dcm"))
        yield path
