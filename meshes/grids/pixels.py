"""Grids of pixels and of voxels."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from meshes.base import BaseCell
from meshes.drawing import colours, drawn_surface, finished, named_axes
from meshes.grids.conventions import as_quaternions
from meshes.grids.drawn import described, drawing_of
from moduli.display import Axes, axes_or_new
from moduli.errors import Array, InputError, listing, number, one_of, whole
from moduli.legend import Legend, Named, Placement
from moduli.materials.phases import EVERY
from moduli.memory import memory_of_rank
from moduli.progress import roughly
from moduli.rotations import matrices

MAX_PIXELS = 2**30
MAX_LABELS = 2**16  # of a generated cell. An array may have more.
_BYTES_FOR_A_LABEL = 4000
_BYTES_TO_DRAW = {2: 20, 3: 6}  # for each pixel or voxel, at the peak
Resolution = int | tuple[int, ...]
THRESHOLD_HINT = (
    "Segment it first: read(path, threshold=...) in Python, `threshold = ...` under "
    "[cell] in a case file, or --threshold with `exactcell inspect`. Or keep its values with "
    "grey=True, and give a law from grey value to material."
)


@dataclass(frozen=True, eq=False, repr=False)
class PixelGrid(BaseCell):
    """A grid of pixels or voxels that need not be square, with labels that need not be integers.

    `index[row, column]` or `index[slice, row, column]` points into `labels`. Row 0 is on top,
    and z grows with the slice. `aspect` is a pixel's height over its width, and `depth` a voxel's
    thickness over its width. Build one with `PixelGrid.of`.

    `orientations[..., (w, x, y, z)]`, if any, turn each voxel's phase: see `oriented`.

    >>> PixelGrid.of([[0, 1], [1, 1]], aspect=2).fractions
    {0: 0.25, 1: 0.75}
    """

    index: Array
    labels: tuple[Hashable, ...]
    aspect: float = 1.0
    aliases: Mapping[Hashable, Hashable] = field(default_factory=dict)
    depth: float = 1.0
    legend: Legend = Legend()
    orientations: Array | None = None

    large_arrays = ("index", "orientations")
    geometry = None
    fitted_mesh = None

    @classmethod
    def of(
        cls, values: "ArrayLike | PixelGrid", aspect: float = 1.0, depth: float | None = None
    ) -> "PixelGrid":
        """A grid from a 2D or 3D array of integers, booleans or whole-valued floats."""
        if isinstance(values, PixelGrid):
            return values
        if hasattr(values, "pixels"):
            raise InputError("This method needs a grid: pass cell.pixels(n) or cell.voxels(n).")
        array = _whole_valued(values, may_be_colour=depth is None)
        aspect = number("aspect", aspect, above=0)
        depth = number("depth", 1.0 if depth is None else depth, above=0)
        return cls(*indexed(array), aspect, depth=depth, legend=Legend(drawing=drawing_of(values)))

    def oriented(self, values: ArrayLike, convention: str = "direction") -> "PixelGrid":
        """The grid with each voxel's phase turned.

        Args:
            values: [(slice,) row, column, number], or one row for each label.
            convention: "direction", a vector (x, y, z) for the phase's axis 3; "bunge degrees" or
                "bunge radians"; "quaternion" (w, x, y, z); "rodrigues"; or "matrix", whose rows
                are the phase's axes. See docs/files.md for the others.
        """
        quaternions, notes = as_quaternions(np.asarray(values), convention)
        if quaternions.shape[:-1] == (len(self.labels),):
            quaternions = quaternions[self.index]
        if quaternions.shape[:-1] != self.shape:
            raise InputError(
                f"The orientations have shape {quaternions.shape[:-1]}, and the grid {self.shape} "
                f"with {len(self.labels)} labels. Give one for each voxel, or for each label."
            )
        if lacking := int(np.isnan(quaternions[..., 0]).sum()):
            raise InputError(f"{lacking:,} voxels have NaN for an orientation. Give each one.")
        fibres = (EVERY,) if convention.strip().casefold() == "direction" else ()
        legend = replace(self.legend.noting(*notes), fibres=fibres)
        return replace(self, orientations=quaternions, legend=legend)

    def with_turned_labels(self) -> "PixelGrid":
        """The same cell with a label for each phase in each of its orientations, such as "1/37".

        This is for methods that know phases alone. The old labels still name the new ones.
        """
        if self.orientations is None:
            return self
        index, changes = turned_labels(self, self.index, self.orientations)
        return replace(self, index=index, **changes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.index.shape

    @property
    def grid(self) -> "PixelGrid":
        return self

    @property
    def content(self) -> str:
        return described(self.shape)

    @property
    def placement(self) -> Placement | None:
        return self.legend.placement

    def defining_arrays(self) -> list[Array]:
        rotations = [] if self.orientations is None else [self.orientations]
        return [self.lattice, self.index, *rotations]

    @property
    def description(self) -> str:
        """How a result names it."""
        return f"the {self.content}"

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
        counts = zip(resolution(n, self.index.ndim), self.shape, strict=True)
        places = np.ix_(*((2 * np.arange(new) + 1) * old // (2 * new) for new, old in counts))
        size = np.diag(self.lattice)
        legend = replace(self.legend, drawing=None)
        rotations = None if self.orientations is None else self.orientations[places]
        return labelled(self.index[places], self.labels, self.aliases, size, legend, rotations)

    def plot(self, ax: Axes | None = None, *, normal: str = "z") -> Axes:
        """Draw the labels on Matplotlib axes, which are returned. Of a volume, the middle
        section across the axis `normal`. Grey values are drawn as such."""
        ax, picture, extent, axes = self._section(self.index, ax, normal)
        style = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
        if self.legend.grey:
            values = np.array(self.labels)
            art = ax.imshow(values[picture], cmap="gray", vmin=values[0], vmax=values[-1], **style)
            ax.figure.colorbar(art, ax=ax, shrink=0.8, label="grey value")
            return named_axes(ax, axes)
        ax.imshow(colours(len(self.labels))[picture], **style)
        return finished(ax, self.labels, axes)

    def plot_solid(self, ax: Axes | None = None) -> Axes:
        """Draw a volume as a solid, without its first label. Returns the Matplotlib axes."""
        if self.dimensions != 3:
            raise InputError("plot_solid is for voxels. Use plot.")
        step = 1 + max(self.shape) // 130
        phase = self.index[::step, ::-step, ::step].T  # [x, y, z]
        size, faces, shown = np.diag(self.lattice) / phase.shape, [], []
        padded, square = np.pad(phase, 1), np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
        for axis, sense in enumerate((1, -1, 1)):  # the sides that face the viewer
            is_bare = (phase > 0) & (np.roll(padded, -sense, axis)[1:-1, 1:-1, 1:-1] == 0)
            corners = np.roll(np.insert(square[::sense], 0, sense > 0, axis=1), axis, axis=1)
            faces.append((np.argwhere(is_bare)[:, None] + corners) * size)
            shown.append(phase[is_bare])
        return drawn_surface(ax, np.concatenate(faces), np.concatenate(shown), self, np.zeros(3))

    def plot_orientations(self, ax: Axes | None = None, *, normal: str = "z") -> Axes:
        """As `plot`, with each phase's axis 3 as a colour: red along x, green y and blue z."""
        if self.orientations is None:
            raise InputError("The grid has no orientations. Read it with orientations=True.")
        ax, rotations, extent, axes = self._section(self.orientations, ax, normal)
        third = np.abs(matrices(rotations)[..., 2]).clip(0, 1)
        ax.imshow(third, origin="lower", extent=extent, interpolation="nearest")
        ax.set_title("Axis 3: red along x, green y, blue z")
        return named_axes(ax, axes)

    def _section(
        self, values: Array, ax: Axes, normal: str
    ) -> tuple[Axes, Array, tuple[float, ...], str]:
        """The axes, a picture of `values` from the bottom up, its extent, and its axes' names."""
        ax = axes_or_new(ax)
        picture = np.flip(values, len(self.shape) - 2)
        axes = "xy"
        if len(self.shape) == 3:
            cut = "zyx".index(one_of("normal", normal, "xyz"))
            picture = picture.take(self.shape[cut] // 2, cut)
            axes = "xyz".replace("zyx"[cut], "")
            ax.set_title(f"Half way along {normal}")
        width, height = (self.lattice["xyz".index(a)].sum() for a in axes)
        step = 1 + max(picture.shape) // 2000
        return ax, picture[::step, ::step], (0, width, 0, height), axes

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.labels, dtype=dtype)[self.index]

    def __repr__(self) -> str:
        labels = self.labels if len(self.labels) <= 12 else f"({listing(self.labels)})"
        return f"PixelGrid(shape={self.shape}, labels={labels}, aspect={self.aspect:g})"


def turned_labels(cell: Named, index: Array, orientations: Array) -> tuple[Array, dict[str, Any]]:
    """The new `index` for `with_turned_labels`, and the other attributes that change."""
    pairs = np.column_stack([index.ravel(), orientations.reshape(-1, 4)])
    kinds, new_index = np.unique(pairs, axis=0, return_inverse=True)
    check_labels(len(kinds))
    old = [cell.labels[int(place)] for place in kinds[:, 0]]
    labels = tuple(f"{label}/{place}" for place, label in enumerate(old))
    members: dict[Hashable, list[Hashable]] = {}
    for label, new in zip(old, labels, strict=True):
        members.setdefault(label, []).append(new)
    names = {label: (label,) for label in cell.labels} | dict(cell.legend.groups)
    names |= {alias: (label,) for alias, label in cell.aliases.items()}
    groups = {
        name: tuple(new for label in own for new in members.get(label, ()))
        for name, own in names.items()
    }
    first = np.array([cell.legend.turns.get(label, np.eye(3)) for label in old])
    rotations: dict[Hashable, Array] = dict(
        zip(labels, matrices(kinds[:, 1:]) @ first, strict=True)
    )
    return new_index.reshape(index.shape).astype(_index_type(len(labels))), {
        "labels": labels,
        "aliases": {},
        "legend": replace(cell.legend, groups=groups, turns=rotations, scan=None),
        "orientations": None,
    }


def resolution(n: Resolution, dimensions: int = 2, each: int | None = None) -> tuple[int, ...]:
    """A shape from one number, or from one for each axis, if there is the memory to draw it.

    That takes `each` bytes for a pixel: by default, as many as a shape's.
    """
    counts = n if isinstance(n, tuple | list) and len(n) == dimensions else (n,) * dimensions
    shape = tuple(whole("The number of pixels", count, 1) for count in counts)
    check_size(*shape, each=each or _BYTES_TO_DRAW[dimensions])
    return shape


def check_size(*shape: int, each: int = 2) -> None:
    """Refuse an array of that shape, with `each` bytes for an entry, before it is allocated."""
    if min(shape, default=0) < 0:
        raise InputError(f"It states a size of {' x '.join(map(str, shape))}. Mend that.")
    if math.prod(shape) > MAX_PIXELS:
        raise InputError(
            f"{' x '.join(map(str, shape))} pixels is past the limit of {MAX_PIXELS:,}. Crop or "
            "coarsen it."
        )
    if (need := each * math.prod(shape)) > 2**26 and need > (free := memory_of_rank()):
        raise InputError(
            f"{' x '.join(map(str, shape))} pixels would take {roughly(need)} to hold, and "
            f"{roughly(free)} are free. Crop or coarsen it."
        )


def check_labels(count: int) -> None:
    need, free = count * _BYTES_FOR_A_LABEL, memory_of_rank()
    if need > free:
        raise InputError(
            f"The materials of {count:,} labels would take {roughly(need)}, and {roughly(free)} "
            "are free. Crop the cell, or round its grey values with levels=."
        )


def indexed(values: Array) -> tuple[Array, tuple[Hashable, ...]]:
    """Each value's place among the distinct ones, and those in rising order."""
    if values.dtype.kind in "iu" and values.min() >= 0 and values.max() < MAX_LABELS:
        # A table look-up needs no sort, and no copy in 64 bits.
        present = np.zeros(int(values.max()) + 1, dtype=bool)
        present[values] = True
        labels = np.flatnonzero(present)
        index = (np.cumsum(present) - 1).astype(_index_type(len(labels)))[values]
    else:
        labels = np.unique(values)
        check_labels(len(labels))
        index = np.searchsorted(labels, values).astype(_index_type(len(labels)))
    return index, tuple(labels.tolist())


def labelled(
    index: Array,
    labels: Sequence[Hashable],
    aliases: Mapping[Hashable, Hashable],
    size: Array,
    legend: Legend,
    orientations: Array | None = None,
) -> "Array | PixelGrid":
    """A plain integer array where that loses nothing, and a PixelGrid otherwise."""
    if orientations is not None:
        grid = PixelGrid.of(labelled(index, labels, aliases, size, legend), depth=1)
        return replace(grid, orientations=orientations, legend=legend)
    spacing = size / index.shape[::-1]
    aspect, depth = (*(spacing[1:] / spacing[0]).tolist(), 1.0)[:2]
    square = abs(aspect - 1) < 1e-12 and abs(depth - 1) < 1e-12
    bare = not (aliases or legend.notes or legend.groups or legend.turns or legend.grey)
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
    return np.uint8 if count <= 256 else np.uint16 if count <= MAX_LABELS else np.uint32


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
