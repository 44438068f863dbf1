"""Images, arrays and text grids as pixel grids."""

import warnings
import zipfile
from collections.abc import Callable, Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from meshes.files.text import parse_number, read_table
from meshes.grids.pixels import MAX_PIXELS, THRESHOLD_HINT, PixelGrid, check_size
from meshes.lattice import as_lattice
from moduli.errors import Array, InputError, listing, numbers, one_of

MAX_LEVELS = 32  # a picture with more has not been segmented
MAX_TEXT_BYTES = 2**28


def read_image(
    path: Path, threshold: ArrayLike | str | None, lattice: ArrayLike | None, field: str | None
) -> PixelGrid:
    reader = READERS[path.suffix.lower()]
    values = _grey_if_possible(reader(path, field))
    if threshold is not None:
        grid = PixelGrid.of(_segmented(_brightness(values), threshold))
    elif values.ndim == 3:
        grid = _by_colour(values)
    elif values.dtype.kind == "f" and np.isfinite(values).all() and (values % 1).any():
        raise _unsegmented(values, "values that are not whole numbers")
    else:
        grid = PixelGrid.of(values)
    if threshold is None and reader in (_picture, _tiff) and len(grid.labels) > MAX_LEVELS:
        raise _unsegmented(values, f"{len(grid.labels)} distinct values")
    if lattice is None:
        return grid
    vectors = np.abs(as_lattice(lattice))
    if vectors[0, 1] or vectors[1, 0]:
        raise InputError("The lattice of an image is its (width, height): it cannot be skewed.")
    return replace(grid, aspect=vectors[1, 1] / vectors[0, 0] * grid.shape[1] / grid.shape[0])


def _unsegmented(values: Array, what: str) -> InputError:
    return InputError(
        f"The image has {what}, so it does not look segmented. {THRESHOLD_HINT} "
        f"Otsu's method suggests threshold={_otsu(_brightness(values)):.6g}."
    )


def _grey_if_possible(values: Array) -> Array:
    """Drop an alpha channel that says nothing, and colour channels that agree."""
    if values.ndim != 3 or values.shape[2] > 4:
        if values.ndim != 2:
            raise InputError(f"The data have shape {values.shape}. Save one 2D slice of them.")
        return values
    if values.shape[2] == 2:
        values = values[..., [0, 0, 0, 1]]
    if values.shape[2] == 4 and (values[..., 3] == values[0, 0, 3]).all():
        values = values[..., :3]
    if values.shape[2] < 4 and (values == values[..., :1]).all():
        return values[..., 0]
    return values


def _by_colour(values: Array) -> PixelGrid:
    """Labels such as "#ff8000", which tuples such as (255, 128, 0) find too."""
    if values.dtype not in (np.uint8, np.uint16):
        raise InputError(f"Colours must be 8 or 16 bit, not {values.dtype}. {THRESHOLD_HINT}")
    bits, channels = 8 * values.itemsize, values.shape[2]
    shifts = (bits * np.arange(channels)[::-1]).astype(np.uint64)
    packed = sum(values[..., i].astype(np.uint64) << shifts[i] for i in range(channels))
    colours = np.unique(packed)
    if len(colours) > MAX_LEVELS:
        raise _unsegmented(values, f"{len(colours)} colours")
    labels, opaque = [], 2**bits - 1
    aliases: dict[Hashable, Hashable] = {}
    for colour in colours:
        rgba = (*((colour >> shifts) & np.uint64(opaque)).tolist(), opaque)[:4]
        shown = rgba[:3] if rgba[3] == opaque else rgba
        labels.append("#" + "".join(f"{channel:0{bits // 4}x}" for channel in shown))
        aliases[rgba] = aliases[shown] = labels[-1]
    index = np.asarray(np.searchsorted(colours, packed), dtype=np.uint8)
    return PixelGrid(index, tuple(labels), 1.0, aliases)


def _brightness(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InputError("The image holds NaN or infinity. Give every pixel a value.")
    return values[..., :3] @ np.array([0.299, 0.587, 0.114]) if values.ndim == 3 else values


def _otsu(values: Array) -> float:
    """The threshold that leaves the most variance between its two classes."""
    counts, edges = np.histogram(values.astype(float), bins=256)
    centres = (edges[1:] + edges[:-1]) / 2
    below, moment = np.cumsum(counts)[:-1], np.cumsum(counts * centres)[:-1]
    spread = (moment - below * (counts @ centres) / values.size) ** 2
    between = spread / np.maximum(below * (values.size - below), 1)
    return float(edges[1:-1][between >= between.max() * (1 - 1e-12)].mean())


def _segmented(values: Array, threshold: ArrayLike | str) -> Array:
    if isinstance(threshold, str):
        one_of("threshold", threshold, ["otsu"])
        threshold = _otsu(values)
    levels = np.sort(np.atleast_1d(numbers("threshold", threshold, (), (-1,))))
    if not len(levels) or levels[0] <= values.min() or levels[-1] > values.max():
        raise InputError(
            f"The threshold must lie within the image's values, {values.min():g} to "
            f"{values.max():g}."
        )
    return np.searchsorted(levels, values, side="right")


def _picture(path: Path, field: str | None) -> Array:
    from PIL import Image

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            with Image.open(path) as image:
                check_size(image.height, image.width)
                if getattr(image, "n_frames", 1) > 1:
                    raise InputError("The file holds several frames. Save one of them.")
                plain = image.mode in ("1", "L", "LA", "RGB", "RGBA", "F") or image.mode[0] == "I"
                values = np.asarray(image if plain else image.convert("RGBA"))
        except Image.DecompressionBombError as error:
            raise InputError(f"{error} Save so large an image as TIFF or .npy.") from None
    return _unscaled_pgm(path, values) if path.suffix.lower() == ".pgm" else values


def _unscaled_pgm(path: Path, values: Array) -> Array:
    """Pillow stretches a PGM to its full range, but the labels are the values in the file."""
    with path.open("rb") as file:
        words = b" ".join(line.split(b"#")[0] for line in file.read(4096).splitlines()).split()
    if words[0] not in (b"P2", b"P5"):
        return values
    greatest = int(words[3])
    return np.round(values * (greatest / (255 if greatest < 256 else 65535))).astype(np.uint16)


def _tiff(path: Path, field: str | None) -> Array:
    import tifffile

    with tifffile.TiffFile(path) as file:
        page = file.pages[0].aspage()
        if len(file.pages) > 1:
            raise InputError(f"The file is a stack of {len(file.pages)} images. Save one slice.")
        check_size(page.imagelength, page.imagewidth)
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
            return _picture(path, field)
        try:
            values = page.asarray()
        except (ValueError, ImportError, NotImplementedError):  # LZW needs imagecodecs or Pillow
            return _picture(path, field)
        return np.moveaxis(values, 0, -1) if page.axes[0] == "S" else values


def _npy(path: Path, field: str | None) -> Array:
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    check_size(values.size, 1)
    return np.array(values)


def _npz(path: Path, field: str | None) -> Array:
    with zipfile.ZipFile(path) as archive:
        if sum(item.file_size for item in archive.infolist()) > 8 * MAX_PIXELS:
            raise InputError(f"Unpacked, it is past the limit of {MAX_PIXELS:,} pixels.")
    with np.load(path, allow_pickle=False) as arrays:
        if field is not None:
            return arrays[one_of("field", field, arrays.files)]
        grids = [name for name in arrays.files if arrays[name].ndim >= 2]
        if len(grids) != 1:
            raise InputError(f"Name the array of labels with field=: {listing(arrays.files)}.")
        return arrays[grids[0]]


def _text_grid(path: Path, field: str | None) -> Array:
    rows = read_table(path, MAX_TEXT_BYTES)
    values = {cell: _grid_value(cell) for _, cells in rows for cell in set(cells)}
    # Titles and column names above the grid hold no number; totals and remarks are not allowed.
    while rows and all(values[cell] is None for cell in rows[0][1]):
        rows = rows[1:]
    if not rows:
        raise InputError("The file holds no grid of numbers.")
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    grid = []
    for line, cells in rows:
        while not cells[-1]:
            cells.pop()
        grid.append([values[cell] for cell in cells[margin:]])
        if None in grid[-1]:
            raise InputError(
                f"{path}, line {line}: {cells[margin + grid[-1].index(None)]!r} is no plain "
                "number. A grid holds one label for each pixel, with no row names or remarks."
            )
        if len(grid[-1]) != len(grid[0]):
            raise InputError(
                f"{path}, line {line} has {len(grid[-1])} values, but line {rows[0][0]} has "
                f"{len(grid[0])}. Every row of a grid needs the same number."
            )
    return np.array(grid, dtype=float)


def _grid_value(cell: str) -> float | None:
    return {"true": 1.0, "false": 0.0}.get(cell.casefold(), parse_number(cell))


READERS: dict[str, Callable[[Path, str | None], Array]] = {
    **dict.fromkeys((".png", ".bmp", ".pgm", ".pbm", ".ppm", ".gif", ".jpg", ".jpeg"), _picture),
    **dict.fromkeys((".tif", ".tiff"), _tiff),
    ".npy": _npy,
    ".npz": _npz,
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), _text_grid),
}
