"""Pixel grids."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from moduli.errors import Array, InputError, number, whole

MAX_PIXELS = 2**30
MAX_LABELS = 2**16
Resolution = int | tuple[int, int]
THRESHOLD_HINT = (
    "Segment it first: meshes.read(path, threshold=...) in Python, `threshold = ...` under "
    "[cell] in a case file, or --threshold with `exactcell inspect`."
)


@dataclass(frozen=True, eq=False, repr=False)
class PixelGrid:
    """A pixel grid whose pixels need not be square, and whose labels need not be integers.

    `index[row, column]` points into `labels`; row 0 is on top. `aspect` is a pixel's height
    over its width. Build one with `PixelGrid.of`.
    """

    index: Array
    labels: tuple[Hashable, ...]
    aspect: float = 1.0
    aliases: Mapping[Hashable, Hashable] = field(default_factory=dict)

    @classmethod
    def of(cls, values: "ArrayLike | PixelGrid", aspect: float = 1.0) -> "PixelGrid":
        """A grid from a 2D array of integers, booleans or whole-valued floats."""
        if isinstance(values, PixelGrid):
            return values
        if hasattr(values, "pixels"):
            raise InputError("This method needs a pixel grid: pass cell.pixels(n).")
        array = _whole_valued(values)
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
        return cls(index, tuple(labels.tolist()), number("aspect", aspect, above=0))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.index.shape

    @property
    def lattice(self) -> Array:
        """The cell's two sides, in pixel widths."""
        return np.diag([self.shape[1], self.shape[0] * self.aspect])

    @property
    def fractions(self) -> dict[Hashable, float]:
        """The share of the cell's area that each label takes."""
        counts = sum(
            np.bincount(rows.ravel(), minlength=len(self.labels))
            for rows in np.array_split(self.index, 1 + self.index.size // 2**20)
        )
        return dict(zip(self.labels, np.divide(counts, self.index.size).tolist(), strict=True))

    def pixels(self, n: Resolution) -> "Array | PixelGrid":
        """The grid sampled again by pixel centre: `n` columns in proportion, or (rows, columns)."""
        height, width = self.shape
        if not isinstance(n, tuple | list):
            n = (max(1, round(whole("n", n, 1) * height / width)), n)
        rows, columns = resolution(n)
        index = self.index[(2 * np.arange(rows) + 1) * height // (2 * rows)]
        index = index[:, (2 * np.arange(columns) + 1) * width // (2 * columns)]
        return labelled(index, self.labels, self.aliases, np.diag(self.lattice))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.labels, dtype=dtype)[self.index]

    def __repr__(self) -> str:
        return f"PixelGrid(shape={self.shape}, labels={self.labels}, aspect={self.aspect:g})"


def resolution(n: Resolution) -> tuple[int, int]:
    """Rows and columns from one number or a pair."""
    pair = n if isinstance(n, tuple | list) and len(n) == 2 else (n, n)
    rows, columns = (whole("The number of pixels", count, 1) for count in pair)
    check_size(rows, columns)
    return rows, columns


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_PIXELS:
        raise InputError(
            f"{rows} x {columns} pixels is past the limit of {MAX_PIXELS:,}. Crop or coarsen it."
        )


def pixel_centres(size: Array, rows: int, columns: int) -> tuple[Array, Array]:
    """x of each column and y of each row, from the bottom up."""
    return (np.arange(columns) + 0.5) * size[0] / columns, (np.arange(rows) + 0.5) * size[1] / rows


def labelled(
    index: Array, labels: Sequence[Hashable], aliases: Mapping[Hashable, Hashable], size: Array
) -> "Array | PixelGrid":
    """A plain integer array where that loses nothing, and a PixelGrid otherwise."""
    aspect = float(size[1] / index.shape[0] / (size[0] / index.shape[1]))
    if abs(aspect - 1) < 1e-12 and not aliases and all(isinstance(x, int) for x in labels):
        return np.array(labels)[index]
    grid = PixelGrid.of(index)
    present = tuple(labels[i] for i in np.array(grid.labels))
    return PixelGrid(grid.index, present, aspect, aliases)


def _index_type(count: int) -> type[np.integer[Any]]:
    return np.uint8 if count <= 256 else np.uint16


def _whole_valued(values: ArrayLike) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("A pixel grid needs rows of equal length.") from None
    if array.ndim != 2 or not array.size or array.dtype.kind not in "biuf":
        raise InputError(
            "A pixel grid is a 2D array of whole numbers with at least one pixel, not "
            f"{array.dtype.name} of shape {array.shape}. For a file, use meshes.read(path)."
        )
    check_size(*array.shape)
    if array.dtype.kind == "b":
        return array.astype(np.uint8)
    if array.dtype.kind == "f":
        if not np.isfinite(array).all():
            raise InputError("The grid holds NaN or infinity. Give every pixel a label.")
        if (array != np.round(array)).any() or np.abs(array).max() > 2**53:
            raise InputError(f"The grid's values are not whole numbers. {THRESHOLD_HINT}")
        return array.astype(np.int64)
    return array
