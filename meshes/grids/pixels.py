"""Grids of pixels and of voxels."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meshes.drawing import Drawn, colours, finished
from moduli.display import axes_or_new
from moduli.errors import Array, InputError, number, one_of, whole
from moduli.legend import Legend

MAX_PIXELS = 2**30
MAX_LABELS = 2**16
Resolution = int | tuple[int, ...]
THRESHOLD_HINT = (
    "Segment it first: read(path, threshold=...) in Python, `threshold = ...` under "
    "[cell] in a case file, or --threshold with `exactcell inspect`."
)


@dataclass(frozen=True, eq=False, repr=False)
class PixelGrid(Drawn):
    """A grid of pixels or voxels that need not be square, with labels that need not be integers.

    `index[row, column]` or `index[slice, row, column]` points into `labels`. Row 0 is on top,
    and z grows with the slice. `aspect` is a pixel's height over its width, and `depth` a voxel's
    thickness over its width. Build one with `PixelGrid.of`.
    """

    index: Array
    labels: tuple[Hashable, ...]
    aspect: float = 1.0
    aliases: Mapping[Hashable, Hashable] = field(default_factory=dict)
    depth: float = 1.0
    legend: Legend = Legend()

    @classmethod
    def of(
        cls, values: "ArrayLike | PixelGrid", aspect: float = 1.0, depth: float | None = None
    ) -> "PixelGrid":
        """A grid from a 2D or 3D array of integers, booleans or whole-valued floats."""
        if isinstance(values, PixelGrid):
            return values
        if hasattr(values, "pixels") or hasattr(values, "voxels"):
            raise InputError("This method needs a grid: pass cell.pixels(n) or cell.voxels(n).")
        array = _whole_valued(values, may_be_colour=depth is None)
        low, high = int(array.min()), int(array.max())
        if low >= 0 and high < MAX_LABELS:
            # A table look-up needs no sort, and no copy in 64 bits.
            present = np.zeros(high + 1, dtype=bool)
            present[array] = True
            labels = np.flatnonzero(present)
            index = (np.cumsum(present) - 1).astype(_index_type(len(labels)))[array]
        else:
            labels = np.unique(array)
            if len(labels) > MAX_LABELS:
                raise InputError(f"The grid has {len(labels):,} labels. {THRESHOLD_HINT}")
            index = np.searchsorted(labels, array).astype(_index_type(len(labels)))
        aspect = number("aspect", aspect, above=0)
        depth = number("depth", 1.0 if depth is None else depth, above=0)
        return cls(index, tuple(labels.tolist()), aspect, depth=depth)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.index.shape

    @property
    def spacing(self) -> Array:
        """A pixel's sides along x, y and z, in pixel widths."""
        return np.array([1.0, self.aspect, self.depth][: self.index.ndim])

    @property
    def lattice(self) -> Array:
        """The cell's sides, in pixel widths."""
        return np.diag(self.spacing * self.shape[::-1])

    @property
    def fractions(self) -> dict[Hashable, float]:
        """The share of the cell that each label takes."""
        counts = sum(
            np.bincount(rows.ravel(), minlength=len(self.labels))
            for rows in np.array_split(self.index, 1 + self.index.size // 2**20)
        )
        return dict(zip(self.labels, np.divide(counts, self.index.size).tolist(), strict=True))

    def pixels(self, n: Resolution) -> "Array | PixelGrid":
        """The grid sampled again by pixel centre: `n` columns in proportion, or a whole shape."""
        if not isinstance(n, tuple | list):
            zoom = whole("n", n, 1) / self.shape[-1]
            n = tuple(max(1, round(zoom * count)) for count in self.shape)
        index = self.index
        for axis, count in enumerate(resolution(n, index.ndim)):
            index = index.take((2 * np.arange(count) + 1) * self.shape[axis] // (2 * count), axis)
        return labelled(index, self.labels, self.aliases, np.diag(self.lattice), self.legend)

    def plot(self, ax: Any = None, *, normal: str = "z") -> Any:
        """Draw the labels on Matplotlib axes, which are returned. Of a volume, the middle
        section across the axis `normal`."""
        ax, picture, axes = axes_or_new(ax), self.index[..., ::-1, :], "xy"
        if picture.ndim == 3:
            cut = "zyx".index(one_of("normal", normal, "xyz"))
            picture, axes = picture.take(self.shape[cut] // 2, cut), "xyz".replace("zyx"[cut], "")
            ax.set_title(f"Half way along {normal}")
        width, height = (self.lattice["xyz".index(a)].sum() for a in axes)
        step = 1 + max(picture.shape) // 2000
        shown = colours(len(self.labels))[picture[::step, ::step]]
        ax.imshow(shown, origin="lower", extent=(0, width, 0, height), interpolation="nearest")
        return finished(ax, self.labels, axes)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.labels, dtype=dtype)[self.index]

    def __repr__(self) -> str:
        return f"PixelGrid(shape={self.shape}, labels={self.labels}, aspect={self.aspect:g})"


def resolution(n: Resolution, dimensions: int = 2) -> tuple[int, ...]:
    """A shape from one number, or from one for each axis."""
    counts = n if isinstance(n, tuple | list) and len(n) == dimensions else (n,) * dimensions
    shape = tuple(whole("The number of pixels", count, 1) for count in counts)
    check_size(*shape)
    return shape


def check_size(*shape: int) -> None:
    if math.prod(shape) > MAX_PIXELS:
        raise InputError(
            f"{' x '.join(map(str, shape))} pixels is past the limit of {MAX_PIXELS:,}. Crop or "
            "coarsen it."
        )


def pixel_centres(size: Array, rows: int, columns: int) -> tuple[Array, Array]:
    """x of each column and y of each row, from the bottom up."""
    return (np.arange(columns) + 0.5) * size[0] / columns, (np.arange(rows) + 0.5) * size[1] / rows


def labelled(
    index: Array,
    labels: Sequence[Hashable],
    aliases: Mapping[Hashable, Hashable],
    size: Array,
    legend: Legend,
) -> "Array | PixelGrid":
    """A plain integer array where that loses nothing, and a PixelGrid otherwise."""
    spacing = size / index.shape[::-1]
    aspect, depth = (*(spacing[1:] / spacing[0]).tolist(), 1.0)[:2]
    square = abs(aspect - 1) < 1e-12 and abs(depth - 1) < 1e-12
    bare = not (aliases or legend.notes or legend.groups or legend.turns)
    if square and bare and all(isinstance(x, int) for x in labels) and not looks_like_colour(index):
        compact = np.uint8 if index.ndim == 3 and set(labels) <= set(range(256)) else None
        return np.array(labels, dtype=compact)[index]
    grid = PixelGrid.of(index, depth=depth)
    present = tuple(labels[i] for i in np.array(grid.labels))
    return PixelGrid(grid.index, present, aspect, aliases, depth, legend)


def looks_like_colour(array: Array) -> bool:
    """Whether a 3D array is more likely a picture with channels than a thin volume."""
    if array.ndim != 3 or array.shape[2] not in (3, 4):
        return False
    least = min(array.shape[:2])
    return least > 8 or array.max() == 255 or (array.dtype.kind == "f" and least > 4)


def _index_type(count: int) -> type[np.integer[Any]]:
    return np.uint8 if count <= 256 else np.uint16


def _whole_valued(values: ArrayLike, may_be_colour: bool) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("A pixel grid needs rows of equal length.") from None
    if array.ndim not in (2, 3) or not array.size or array.dtype.kind not in "biuf":
        raise InputError(
            "A pixel grid is a 2D or 3D array of whole numbers with at least one pixel, not "
            f"{array.dtype.name} of shape {array.shape}. For a file, use read(path)."
        )
    check_size(*array.shape)
    if may_be_colour and looks_like_colour(array):
        raise InputError(
            f"An array of shape {array.shape} looks like an RGB picture, not a volume. Use "
            "read(path) for a picture, or PixelGrid.of(array, depth=1) if these are voxels."
        )
    if array.dtype.kind == "b":
        return array.astype(np.uint8)
    if array.dtype.kind == "f":
        if not np.isfinite(array).all():
            raise InputError("The grid holds NaN or infinity. Give every pixel a label.")
        if (array != np.round(array)).any() or np.abs(array).max() > 2**53:
            raise InputError(f"The grid's values are not whole numbers. {THRESHOLD_HINT}")
        return array.astype(np.int64)
    return array
