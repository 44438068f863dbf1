"""From the grey values or colours of a picture or a volume to labels."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from meshes.grids.pixels import THRESHOLD_HINT, PixelGrid
from moduli.errors import Array, InputError, numbers, one_of
from moduli.legend import Legend

MAX_LEVELS = 32  # a picture with more is a map of grains, or has not been segmented


def segmented(
    values: Array, channels: bool, threshold: ArrayLike | str | None, picture: bool
) -> PixelGrid:
    """A grid of labels. A `picture` without a threshold must look segmented already."""
    if channels:
        values, channels = _fewest_channels(values)
    if threshold is not None:
        grey, notes = brightness(values) if channels else (values, ())
        return replace(PixelGrid.of(_thresholded(grey, threshold), depth=1), legend=Legend(notes))
    if (
        not channels
        and values.dtype.kind == "f"
        and np.isfinite(values).all()
        and (values % 1).any()
    ):
        raise _unsegmented(values, channels, "has values that are not whole numbers")
    grid = _by_colour(values) if channels else PixelGrid.of(values, depth=1)
    count, kind = len(grid.labels), "colours" if channels else "distinct values"
    if (picture or channels) and count > 4 and _is_anti_aliased(grid):
        raise _unsegmented(values, channels, f"has {count} {kind}, most of them along soft edges")
    if (picture or channels) and count > MAX_LEVELS:
        if not _is_grain_map(grid):
            raise _unsegmented(values, channels, f"has {count} {kind}")
        note = f"The image's {count} {kind} were taken for the numbers of grains."
        grid = replace(grid, legend=Legend((note,)))
    return grid


def _unsegmented(values: Array, channels: bool, what: str) -> InputError:
    grey = brightness(values)[0] if channels else values
    return InputError(
        f"The image {what}, so it does not look segmented. {THRESHOLD_HINT} "
        f"Otsu's method suggests threshold={otsu(grey):.6g}."
    )


def _is_anti_aliased(grid: PixelGrid) -> bool:
    """Whether some labels fill regions, and several others only line their edges."""
    inner = tuple(slice(1, -1) if count > 2 else slice(None) for count in grid.shape)
    flat = ndimage.minimum_filter(grid.index, 3) == ndimage.maximum_filter(grid.index, 3)
    filling = np.unique(grid.index[inner][flat[inner]])
    shares = np.array(list(grid.fractions.values()))
    thin = len(shares) - len(filling)
    return len(filling) > 0 and thin > max(3, len(filling)) and shares[filling].sum() > 0.5


def _is_grain_map(grid: PixelGrid) -> bool:
    """Whether labels come in a few compact pieces each, as no photograph's grey values do."""
    if grid.index.size < 4 * len(grid.labels):
        return False
    pieces = 0
    for label, box in enumerate(ndimage.find_objects(grid.index.astype(np.int32) + 1)):
        pieces += ndimage.label(grid.index[box] == label, np.ones((3,) * grid.index.ndim))[1]
        if pieces > min(4 * len(grid.labels), grid.index.size / 4):
            return False
    return True


def _fewest_channels(values: Array) -> tuple[Array, bool]:
    """Drop an alpha channel that says nothing, and colour channels that agree."""
    if values.shape[-1] == 2:
        values = values[..., [0, 0, 0, 1]]
    if values.shape[-1] == 4 and np.ptp(values[..., 3].astype(float)) == 0:
        values = values[..., :3]
    if values.shape[-1] < 4 and (values == values[..., :1]).all():
        return values[..., 0], False
    return values, True


def _by_colour(values: Array) -> PixelGrid:
    """Labels such as "#ff8000", which tuples such as (255, 128, 0) find too."""
    if values.dtype not in (np.uint8, np.uint16):
        raise InputError(f"Colours must be 8 or 16 bit, not {values.dtype}. {THRESHOLD_HINT}")
    bits, channels = 8 * values.itemsize, values.shape[-1]
    shifts = (bits * np.arange(channels)[::-1]).astype(np.uint64)
    packed = sum(values[..., i].astype(np.uint64) << shifts[i] for i in range(channels))
    colours = np.unique(packed)
    if len(colours) >= 2**16:
        raise _unsegmented(values, True, f"has {len(colours)} colours")
    labels, opaque = [], 2**bits - 1
    aliases: dict[Hashable, Hashable] = {}
    for colour in colours:
        rgba = (*((colour >> shifts) & np.uint64(opaque)).tolist(), opaque)[:4]
        shown = rgba[:3] if rgba[3] == opaque else rgba
        labels.append("#" + "".join(f"{channel:0{bits // 4}x}" for channel in shown))
        aliases[rgba] = aliases[shown] = labels[-1]
    index = PixelGrid.of(np.searchsorted(colours, packed), depth=1).index
    return PixelGrid(index, tuple(labels), 1.0, aliases)


def brightness(values: Array) -> tuple[Array, tuple[str, ...]]:
    """One value from a pixel's channels, and a note on what became of the opacity."""
    grey = values[..., :3] @ np.array([0.299, 0.587, 0.114])
    if values.shape[-1] < 4:
        return grey, ()
    alpha = values[..., 3]
    if np.ptp(grey[alpha > 0]) <= 0.01 * grey.max():
        return alpha, ("The picture has one colour, so the threshold applies to its opacity.",)
    white = np.iinfo(values.dtype).max if values.dtype.kind in "iu" else 1.0
    return white + (grey - white) * (alpha / white), ("Transparent parts count as white.",)


def otsu(values: Array) -> float:
    """The threshold that leaves the most variance between its two classes."""
    counts, edges = np.histogram(values.astype(float), bins=256)
    centres = (edges[1:] + edges[:-1]) / 2
    below, moment = np.cumsum(counts)[:-1], np.cumsum(counts * centres)[:-1]
    spread = (moment - below * (counts @ centres) / values.size) ** 2
    between = spread / np.maximum(below * (values.size - below), 1)
    return float(edges[1:-1][between >= between.max() * (1 - 1e-12)].mean())


def _thresholded(values: Array, threshold: ArrayLike | str) -> Array:
    if not np.isfinite(values).all():
        raise InputError("The image holds NaN or infinity. Give every pixel a value.")
    if isinstance(threshold, str):
        one_of("threshold", threshold, ["otsu"])
        threshold = otsu(values)
    levels = np.sort(np.atleast_1d(numbers("threshold", threshold, (), (-1,))))
    if not 0 < len(levels) < 256 or levels[0] <= values.min() or levels[-1] > values.max():
        raise InputError(
            f"The threshold must lie within the image's values, {values.min():g} to "
            f"{values.max():g}."
        )
    labels = np.zeros(values.shape, dtype=np.uint8)
    for level in levels:
        labels += values >= level
    return labels
