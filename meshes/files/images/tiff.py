"""TIFF pictures and stacks. Labels are the stored values, whatever encodes them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from meshes.files.images.pictures import as_viewed
from meshes.files.raster import Raster, Window
from meshes.files.request import Request
from meshes.grids.pixels import check_size
from moduli.errors import Array, InputError

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _MASK, _YCBCR = 0, 1, 2, 3, 4, 6
_JPEG = 7
_THUMBNAIL_OR_MASK = 0b101


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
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


def _pages(file: Any) -> list[Any]:
    """All but thumbnails and masks."""
    pages = [page.aspage() for page in file.pages]
    full = [page for page in pages if not page.subfiletype & _THUMBNAIL_OR_MASK] or pages
    largest = max(full, key=lambda page: page.imagelength * page.imagewidth)
    return [
        p
        for p in full
        if 4 * p.imagelength * p.imagewidth > largest.imagelength * largest.imagewidth
    ]


def read_tiff(path: Path, request: Request) -> Raster:
    with _opened(path) as file:
        pages, series = _pages(file), file.series[0]
        page, notes = pages[0], []
        if len({(other.shape, other.dtype) for other in pages}) > 1:
            raise InputError("Its pages differ in size or depth. Save the one that is the cell.")
        if len(pages) < sum(
            not other.aspage().subfiletype & _THUMBNAIL_OR_MASK for other in file.pages
        ):
            notes.append("Smaller pages were taken for thumbnails, and skipped.")
        check_size(page.imagedepth, page.imagelength, page.imagewidth)
        if page.photometric > _MASK and (page.photometric, page.compression) != (_YCBCR, _JPEG):
            raise InputError(
                f"Colours in {page.photometric.name} are not supported. Save it as RGB."
            )
        if page.photometric == _WHITE_IS_ZERO:
            notes.append("Labels are the stored values. Viewers show this file's 0 as white.")
        stacked = {
            a: n for a, n in zip(series.axes, series.shape, strict=True) if a not in "YXS" and n > 1
        }
        if len(stacked) > 1:
            raise InputError(
                f"It is a hyperstack of axes {series.axes}. Save one channel and time."
            )
        # ImageJ describes a large stack by its first page alone.
        hidden = len(file.pages) == 1 and page.imagedepth == 1 and bool(stacked)
        count = max(stacked.values()) if hidden else len(pages) * page.imagedepth
        spacing, tag = _spacing(file, page), int(page.tags.valueof(274, 1))
        shape = page.imagelength, page.imagewidth
        # More samples than a colour has are slices: tifffile writes a thin volume so.
        if count == 1 and page.photometric == _BLACK_IS_ZERO and page.samplesperpixel > 2:
            return Raster.of(page.asarray(), picture=True)
        if page.samplesperpixel > 2 and count == 1 and page.axes[0] == "S" and file.is_shaped:
            notes.append(f"Its {page.samplesperpixel} planes are tagged as colours, and read so.")

    def load(window: Window) -> Array:
        with _opened(path) as file:
            pages = _pages(file)
            if hidden or page.imagedepth > 1:
                planes = np.squeeze(file.series[0].asarray(out="memmap"))[window[0]]
            else:
                planes = (_samples(each) for each in (pages[window[0]] if count > 1 else pages))
            values = np.array([_coloured(pages[0], plane[window[-2:]]) for plane in planes])
        return values if count > 1 else values[0]

    stack = (count,) * (count > 1)
    raster = Raster(stack + shape, load, spacing[-2 - len(stack) :], tuple(notes), picture=True)
    return as_viewed(raster, tag)


def _samples(page: Any) -> Array:
    values = page.asarray()
    return np.moveaxis(values, 0, -1) if page.axes[0] == "S" else values


def _coloured(page: Any, values: Array) -> Array:
    if page.photometric != _PALETTE:
        return values.copy()
    palette = page.colormap.T
    return (palette >> 8 * bool(palette.max() > 255)).astype(np.uint8)[values.astype(int)]


def _spacing(file: Any, page: Any) -> tuple[float, ...]:
    """A voxel's thickness, height and width."""
    sizes = []
    for name in ("YResolution", "XResolution"):
        pixels, length = page.tags.valueof(name, (0, 0))
        sizes.append(length / pixels if pixels and length else 0.0)
    height, width = sizes if all(sizes) else (1.0, 1.0)
    thickness = float((file.imagej_metadata or {}).get("spacing", 0)) or width
    if file.is_ome:
        image = next(
            e for e in ElementTree.fromstring(file.ome_metadata).iter() if "SizeX" in e.attrib
        )
        width = float(image.get("PhysicalSizeX", width))
        height, thickness = (float(image.get(f"PhysicalSize{a}", width)) for a in "YZ")
    return abs(thickness), height, width
