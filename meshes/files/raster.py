"""What the reader of a picture or a volume returns, and the way from that to a grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meshes.files.elements import label_array
from meshes.files.request import Request
from meshes.grids.pixels import PixelGrid, check_size
from meshes.grids.segmenting import segmented
from meshes.lattice import as_lattice
from moduli.errors import Array, InputError, numbers, one_of, whole

Window = tuple[slice, ...]
KEYWORDS = (
    "threshold",
    "levels",
    "despeckle",
    "colours",
    "lattice",
    "field",
    "crop",
    "slice",
    "spacing",
)


@dataclass(frozen=True)
class Raster:
    """Values that are loaded on demand, as [slice,] row, column and perhaps channel.

    `shape` and `spacing` leave the channels out. A `picture` may hold a photograph.
    """

    shape: tuple[int, ...]
    load: Callable[[Window], Array]
    spacing: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()
    picture: bool = False

    @classmethod
    def of(cls, values: Any, channels: bool = False, **more: Any) -> "Raster":
        """From an array, or from anything that slices like one."""
        shape = values.shape[:-1] if channels else values.shape
        return cls(tuple(shape), lambda window: np.asarray(values[window]), **more)


def from_bottom_up(
    data: Mapping[str, Array], field: str | None, shape: Array, spacing: Array
) -> Raster:
    """From the flat arrays of a structured grid, in which x runs fastest, then y upward, then z."""
    notes: tuple[str, ...] = ()
    if field is None and len(data) > 1:
        values, legend = label_array(data, (), None, int(shape.prod()))
        notes = legend.notes
    else:
        values = data[one_of("field", field, data) if field else next(iter(data))]
    if spacing.min() <= 0 or len(spacing) != len(shape):
        raise InputError("The grid's spacing must be positive along every axis. Mend it.")
    values = np.flip(values.reshape(shape.tolist()), axis=-2)
    if values.ndim == 3 and len(values) == 1:
        values, spacing = values[0], spacing[1:]
    return Raster.of(values, spacing=tuple(spacing.tolist()), notes=notes)


def _window(shape: Sequence[int], request: Request) -> Window:
    ranges: Any = [(0, count) for count in shape]
    if request.slice is not None:
        if len(shape) == 2:
            raise InputError("slice picks from a stack, and this is one picture. Leave it out.")
        first = whole("slice", request.slice, 0, shape[0] - 1)
        ranges[0] = (first, first + 1)
    if request.crop is not None:
        kept = len(shape) - (request.slice is not None)
        pairs = numbers("crop, a (start, stop) for each axis,", request.crop, (kept, 2))
        sizes = np.array(shape[-kept:])[:, None]
        ends = np.where(pairs < 0, pairs + sizes, pairs)
        if (ends % 1).any() or ends.min() < 0 or (ends > sizes).any() or np.diff(ends).min() <= 0:
            raise InputError(
                "crop must be whole numbers with start < stop, within the shape "
                f"{sizes.ravel().tolist()}."
            )
        ranges[-kept:] = ends.astype(int).tolist()
    return tuple(slice(*pair) for pair in ranges)


def _spacing(raster: Raster, request: Request, shape: Sequence[int]) -> tuple[Array, list[str]]:
    """The pixels' sizes along the axes of `shape`, and a note if the file set them."""
    if request.spacing is not None and request.lattice is not None:
        raise InputError("spacing and lattice both give the pixels' size. Leave one out.")
    if request.spacing is not None:
        given = numbers("spacing", request.spacing, (len(shape),), (len(raster.shape),))
        if given.min() <= 0:
            raise InputError("spacing must be positive along every axis.")
        return given[-len(shape) :], []
    if request.lattice is not None:
        vectors = np.abs(as_lattice(request.lattice))
        if vectors[0, 1] or vectors[1, 0] or len(shape) == 3:
            raise InputError(
                "The lattice of an image is its (width, height): it cannot be skewed. For a "
                "volume, give spacing."
            )
        return np.diag(vectors)[::-1] / shape, []
    stated = np.array(raster.spacing or [1.0] * len(shape))[-len(shape) :]
    if np.ptp(stated) <= 1e-6 * stated.max():
        return np.ones(len(shape)), []
    sizes = " x ".join(f"{size:.6g}" for size in stated[::-1] / stated[-1])
    kind = "pixels (width x height)" if len(shape) == 2 else "voxels (width x height x thickness)"
    return stated, [f"The file gives its {kind} as {sizes}. spacing= overrides that."]


def to_grid(raster: Raster, request: Request) -> PixelGrid:
    window = _window(raster.shape, request)
    shape = [part.stop - part.start for part in window]
    check_size(*shape)
    values = raster.load(window)
    if request.slice is not None:
        values, shape = values[0], shape[1:]
    if values.dtype.kind not in "biuf" or not values.size:
        raise InputError(f"The data are {values.dtype} of shape {values.shape}, not real numbers.")
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    grid = segmented(values, values.ndim > len(shape), request, raster.picture)
    spacing, notes = _spacing(raster, request, shape)
    if len(shape) == 3 and raster.picture:
        notes.append(f"The stack of {shape[0]} pictures is read as a volume. slice= picks one.")
    aspect, depth = spacing[-2] / spacing[-1], spacing[0] / spacing[-1] if len(shape) == 3 else 1.0
    legend = grid.legend.noting(*raster.notes, *notes)
    return replace(grid, aspect=float(aspect), depth=float(depth), legend=legend)
