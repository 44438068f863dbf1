"""TIFF pictures and stacks. Labels are the stored values, whatever encodes them."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.images.pictures import as_viewed
from meshes.files.raster import Places, Raster, Window, chosen_part
from meshes.files.request import Request
from meshes.grids.pixels import check_size
from moduli.errors import Array, InputError, listing

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage, TiffPageSeries

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _MASK, _YCBCR = 0, 1, 2, 3, 4, 6
_JPEG = 7
_THUMBNAIL_OR_MASK = 0b101
_KINDS = {"C": "channel", "T": "time"}
_METRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1.0),
    **dict.fromkeys(
        ("um", "\u00b5m", "\u03bcm", "\\u00b5m", "micron", "microns", "micrometer"), 1e-6
    ),
    **dict.fromkeys(("\u00e5", "\\u00c5", "a", "angstrom"), 1e-10),
    **{"cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "pm": 1e-12, "inch": 0.0254, "in": 0.0254},
}
_TAG = PartKind(
    "tag",
    harmless=(
        "DocumentName|Make|Model|Page(Name|Number)|Software|DateTime|Artist|HostComputer|Copyright"
        "|S?M(in|ax)SampleValue|[XY]Position|WhitePoint|PrimaryChromaticities|TransferFunction"
        "|InterColorProfile|XMP|IPTC.*|ImageResources|(Exif|GPS)Tag|IJMetadata.*|SubIFDs"
        "|Thresh?holding|FEI_.*|CZ_SEM"
    ),
    decisive=(("ModelTransformationTag|Orientation", "the axes"),),
    remedy="Save it as a plain TIFF, with all its pages one way up.",
)
# tifffile decodes the pixels by these, and the last few give the grid.
_APPLIED_TAGS = re.compile(
    "(New)?SubfileType|(Image|Tile)(Width|Length|Depth)|BitsPerSample|Compression|Predictor"
    "|PhotometricInterpretation|FillOrder|(Strip|Tile)(Offsets|ByteCounts)|RowsPerStrip|ColorMap"
    "|SamplesPerPixel|ExtraSamples|SampleFormat|PlanarConfiguration|T[46]Options|JPEG.*|YCbCr.*"
    "|ReferenceBlackWhite|ImageDescription|[XY]Resolution|ResolutionUnit"
    "|ModelPixelScaleTag"
)
_IMAGEJ_FIELD = PartKind(
    "ImageJ field",
    harmless=(
        "ImageJ|hyperstack|mode|loop|min|max|fps|finterval|tunit|[xyz]origin|Info|Labels|LUTs"
        "|Ranges|ROI|Overlays|Properties"
    ),
)
_SHAPED_FIELD = PartKind("tifffile field", harmless="shape|axes|truncated|name")
_VOXEL_SIZE = re.compile(r".*(spacing|(voxel|pixel|physical).?size|resolution).*|d[xyz]", re.I)


@contextmanager
def _opened(path: Path) -> Iterator["TiffFile"]:
    """The file. tifffile only logs the pages that it loses, so its errors are raised here."""
    import tifffile

    errors = []

    def heard(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or "invalid page offset" in record.getMessage():
            errors.append(record.getMessage())
        return False

    loggers = [logging.getLogger(name) for name in ("tifffile", "tifffile.tifffile")]
    for logger in loggers:
        logger.addFilter(heard)
    try:
        with tifffile.TiffFile(path) as file:
            yield file
    finally:
        for logger in loggers:
            logger.removeFilter(heard)
    if errors:
        raise ValueError(errors[0])


def _chosen(file: "TiffFile", field: str | None) -> tuple[int | None, Array | None]:
    """Which of a file's images, if it tells them apart, and which of its pages are the slices."""
    are_named = file.is_shaped and len({one.name for one in _volumes(file)}) > 1
    every = file.series if file.is_ome or are_named else file.series[:1]
    names = [one.name or f"Image{at}" for at, one in enumerate(every)]
    words = [word.strip().casefold() for word in (field or "").split(",")]
    asked = [at for at, name in enumerate(names) if name.casefold() in words]
    if len(every) > 1 and len(asked) != 1:
        raise InputError(f"It holds {len(every)} images. Choose with field=: {listing(names)}.")
    number = asked[0] if asked else 0
    _check_shaped_axes(_shaped(file, number), every[number].keyframe)
    axes = zip(every[number].axes, every[number].shape, strict=True)
    stacked = [(_KINDS.get(axis, "slice"), n) for axis, n in axes if axis not in "YXS" and n > 1]
    if len(stacked) == 1 and "slices" in words:
        stacked = [("slice", stacked[0][1])]
    if len(dict(stacked)) < len(stacked):
        raise InputError(f"It is a hyperstack of axes {every[number].axes}. Save one volume.")
    others = {kind: count for kind, count in stacked if kind != "slice"}
    if not (others or file.is_ome or are_named or file.is_imagej and len(file.pages) == 1):
        return None, None
    try:
        chosen = chosen_part(others, field)
    except InputError as error:
        hint = ' If they are slices after all, give field="slices".' if len(stacked) == 1 else ""
        raise InputError(f"{error}{hint}") from None
    check_size(*(count for _, count in stacked))
    places = np.arange(math.prod(count for _, count in stacked)).reshape([n for _, n in stacked])
    return number, places[tuple(chosen.get(kind, slice(None)) for kind, _ in stacked)].ravel()


def _volumes(file: "TiffFile") -> list["TiffPageSeries"]:
    """The series with pages of the largest size. Lone pages alone are slices, and give none."""
    area = max(one.keyframe.size for one in file.series)
    full = [one for one in file.series if one.keyframe.size == area]
    return full if any(len(one) > 1 for one in full) else []


def _check_pages_agree(pages: list["TiffPage"], request: Request) -> None:
    if len({(page.shape, page.dtype, page.photometric) for page in pages}) > 1:
        raise InputError(
            "Its pages differ in size, depth or kind of colour. Save the one that is the cell."
        )
    aspects = [high / wide for high, wide in map(_pixel_sizes, pages) if high and wide]
    if request.spacing is None and not np.allclose(aspects, aspects[:1], rtol=1e-3, atol=0):
        raise InputError("The pixels of its pages differ in shape. Give spacing=.")


def _pixel_sizes(page: "TiffPage") -> list[float]:
    """A pixel's height and width by the page's resolution, with 0 for what is not stated."""
    pairs = (page.tags.valueof(name, (0, 0)) for name in ("YResolution", "XResolution"))
    return [length / pixels if pixels and length else 0.0 for pixels, length in pairs]


def _pages(file: "TiffFile", series: int | None) -> list["TiffPage"]:
    """The pages of a series, or else all pages but thumbnails and masks."""
    if series is not None:
        return [page.aspage() for page in file.series[series].pages]
    pages = [page.aspage() for page in file.pages]
    full = [page for page in pages if not page.subfiletype & _THUMBNAIL_OR_MASK] or pages
    largest = max(full, key=lambda page: page.imagelength * page.imagewidth)
    return [
        p
        for p in full
        if 4 * p.imagelength * p.imagewidth > largest.imagelength * largest.imagewidth
    ]


def read_tiff(path: Path, request: Request) -> Raster:
    import tifffile

    with _opened(path) as file:
        series, places = _chosen(file, request.field)
        pages = _pages(file, series)
        page, notes = pages[0], []
        _check_pages_agree(pages, request)
        if series is None and file.is_shaped and len(stacks := _volumes(file)) > 1:
            notes.append(f"Its {len(stacks)} stacks have no names of their own, and were joined.")
        if series is None and len(pages) < sum(
            not other.aspage().subfiletype & _THUMBNAIL_OR_MASK for other in file.pages
        ):
            notes.append("Smaller pages were taken for thumbnails, and skipped.")
        check_size(page.imagedepth, page.imagelength, page.imagewidth)
        if page.photometric > _MASK and (page.photometric, page.compression) != (_YCBCR, _JPEG):
            raise InputError(
                f"Colours in {page.photometric.name} are not supported. Save it as RGB."
            )
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            name = getattr(page.compression, "name", page.compression)
            raise InputError(f"Its compression, {name}, is not supported. Save it uncompressed.")
        account, heights = _account(file, series, pages), _heights(file, series)
        if page.photometric == _WHITE_IS_ZERO:
            notes.append("Labels are the stored values. Viewers show this file's 0 as white.")
        # ImageJ describes a large stack by its first page alone.
        hidden = places is not None and len(pages) <= places.max() and page.imagedepth == 1
        count = len(pages) * page.imagedepth if places is None else len(places)
        tag = int(page.tags.valueof(274, 1))
        spacing, unit = _spacing(file, page, series or 0, count, heights, notes)
        if request.spacing is None and request.lattice is None:
            _check_shaped_sizes(_shaped(file, series), spacing, count)
        shape = page.imagelength, page.imagewidth
        # More samples than a colour has are slices: tifffile writes a thin volume so.
        if count == 1 and page.photometric == _BLACK_IS_ZERO and page.samplesperpixel > 2:
            return Raster.of(page.asarray(), picture=True, account=account)
        if page.samplesperpixel > 2 and count == 1 and page.axes[0] == "S" and file.is_shaped:
            notes.append(f"Its {page.samplesperpixel} planes are tagged as colours, and read so.")

    def load(window: Window) -> Array:
        with _opened(path) as file:
            pages = _pages(file, series)
            wanted = (range(count) if places is None else places)[
                window[0] if count > 1 else slice(1)
            ]
            if hidden or page.imagedepth > 1:
                whole = file.series[series or 0].asarray(out="memmap")
                whole = whole.reshape(-1, *shape, *page.shaped[4:][: page.shaped[4] > 1])
                planes = ((pages[0], whole[k]) for k in wanted)
            else:
                planes = ((pages[k], _samples(pages[k])) for k in wanted)
            values = np.array([_coloured(own, plane[window[-2:]]) for own, plane in planes])
        return values if count > 1 else values[0]

    stack = (count,) if count > 1 else ()
    raster = Raster(stack + shape, load, spacing, tuple(notes), picture=True, unit=unit)
    return as_viewed(replace(raster, places=heights if stack else (), account=account), tag)


def _shaped(file: "TiffFile", series: int | None) -> dict[str, Any]:
    """What tifffile's `metadata=` put in the description."""
    stated = (file.shaped_metadata or ())[series or 0 :]
    return dict(stated[0]) if stated else {}


def _check_shaped_axes(stated: dict[str, Any], page: "TiffPage") -> None:
    """Refuse stated axes by which a page is not rows of y and columns of x."""
    axes = str(stated.get("axes", "")).upper()
    sizes = dict(zip(axes, stated.get("shape", ()), strict=False))
    order = "".join(axis for axis in axes if axis in "ZYX" and sizes.get(axis, 1) > 1)
    of_page = {"Y": page.imagelength, "X": page.imagewidth}
    is_in_order = list(order) == sorted(order, reverse=True)
    if not is_in_order or any(sizes.get(axis, n) != n for axis, n in of_page.items()):
        raise InputError(
            f"Its tifffile field 'axes' is {axes!r}, so its pages are not x-y slices. Transpose "
            "the array, and save it with the axes 'ZYX'."
        )


def _check_shaped_sizes(stated: dict[str, Any], spacing: tuple[float, ...], slices: int) -> None:
    """Refuse voxel sizes in free metadata, which fixes neither their order nor their unit."""
    for name, value in stated.items():
        if not _VOXEL_SIZE.fullmatch(name) or not isinstance(value, int | float | list):
            continue
        if isinstance(value, list):
            is_cubic = all(size == value[0] for size in value)
        else:
            is_cubic = slices == 1 and name == "spacing" or all(x == value for x in spacing[1:])
        if not is_cubic:
            raise InputError(
                f"Its tifffile field {name!r} is {value}, in no stated order or unit. Give "
                "spacing=, or save it with imagej=True."
            )


def _account(file: "TiffFile", series: int | None, pages: list["TiffPage"]) -> Account:
    account = Account()
    names = dict.fromkeys(tag.name for page in pages for tag in page.tags)
    account.holds(_TAG, names)
    account.applied(_TAG, *filter(_APPLIED_TAGS.fullmatch, names))
    # The first page's orientation turns them all.
    first = pages[0].tags.valueof(274, 1)
    if all(page.tags.valueof(274, first) == first for page in pages):
        account.applied(_TAG, "Orientation")
    account.holds(_SHAPED_FIELD, _shaped(file, series))
    account.holds(_IMAGEJ_FIELD, file.imagej_metadata or ())
    account.applied(_IMAGEJ_FIELD, "images", "slices", "channels", "frames", "spacing")
    account.applied(_IMAGEJ_FIELD, "unit", "yunit", "zunit")
    return account


def _ome_pixels(file: "TiffFile", series: int) -> ElementTree.Element:
    elements = ElementTree.fromstring(file.ome_metadata).iter()
    return [element for element in elements if "SizeX" in element.attrib][series]


def _heights(file: "TiffFile", series: int | None) -> tuple[Places, ...]:
    """The stage's position for each slice, if an OME file has one that moves."""
    if not file.is_ome:
        return ()
    pixels = _ome_pixels(file, series or 0)
    planes = [plane for plane in pixels if "PositionZ" in plane.attrib]
    heights = {
        int(plane.get("TheZ", 0)): float(plane.attrib["PositionZ"]) for plane in planes[::-1]
    }
    if len(heights) != int(pixels.get("SizeZ", 1)) or len(set(heights.values())) < 2:
        return ()
    return (Places("slices", np.array([heights[z] for z in sorted(heights)]), rounding=0.5),)


def _samples(page: "TiffPage") -> Array:
    values = page.asarray()
    return np.moveaxis(values, 0, -1) if page.axes[0] == "S" else values


def _coloured(page: "TiffPage", values: Array) -> Array:
    if page.photometric != _PALETTE:
        return values.copy()
    palette = page.colormap.T
    if palette.max() > 255:  # 16 bits to a channel
        palette = palette >> 8
    return palette.astype(np.uint8)[values.astype(int)]


def _spacing(
    file: "TiffFile",
    page: "TiffPage",
    series: int,
    slices: int,
    heights: tuple[Places, ...],
    notes: list[str],
) -> tuple[tuple[float, ...], str]:
    """A voxel's thickness, height and width, with 0 for what is not stated, and their unit."""
    sizes = [0.0, *_pixel_sizes(page)]
    if scale := page.tags.valueof("ModelPixelScaleTag"):  # GeoTIFF's, along x, y and z
        sizes[1:] = scale[1], scale[0]
    units = [""] * 3
    if file.is_ome:
        image = _ome_pixels(file, series)
        if "PhysicalSizeX" in image.attrib:
            sizes = [float(image.get(f"PhysicalSize{axis}", 0)) for axis in "ZYX"]
            units = [image.get(f"PhysicalSize{axis}Unit", "um") for axis in "ZYX"]
            # A position with no unit is in the stage's own.
            stage = {
                plane.get("PositionZUnit", "") for plane in image if "PositionZ" in plane.attrib
            }
            if not sizes[0] and heights and len(stage) == 1 and min(stage).lower() in _METRES:
                sizes[0], units[0] = abs(float(heights[0].step)), min(stage)
    elif stated := file.imagej_metadata:
        units = [str(stated.get(f"{axis}unit", stated.get("unit", ""))) for axis in ("z", "y", "")]
        sizes[0] = abs(float(stated.get("spacing", 0)))
        # Inches come from a picture's dots per inch, and say nothing of a scan's slices.
        if not sizes[0] and slices > 1 and units[0] not in ("", "inch", "pixel", "pixels"):
            sizes[0] = 1.0
            if sizes[2] != 1:
                notes.append("ImageJ leaves out a spacing of 1, so that is the slices' thickness.")
    if not sizes[2]:
        return (sizes[0], float(bool(sizes[0])), float(bool(sizes[0]))), ""
    if len(set(units)) > 1:
        if unknown := [unit for unit in units if unit.lower() not in _METRES]:
            notes.append(f"Its axes differ in unit, and {unknown[0]!r} is unknown. Give spacing=.")
            return (0.0,) * 3, ""
        scales = [_METRES[unit.lower()] / _METRES[units[2].lower()] for unit in units]
        sizes = [size * scale for size, scale in zip(sizes, scales, strict=True)]
    return tuple(sizes), "um" if _METRES.get(units[2].lower()) == 1e-6 else units[2]
