"""The one record that every reader of a picture or a volume hands over."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meshes.files.account import Account, PartKind
from meshes.files.elements import names_labels
from moduli.errors import Array, InputError, listing, one_of
from moduli.legend import Legend

Window = tuple[slice, ...]
Load = Callable[[Window], Array]
_ORIENTED = re.compile(r"orient|euler|bunge|quat|rodrig|direction|fib(re|er)|tangent|vec3", re.I)
_ALIGNED = 1e-4  # the sine of an angle that is mere rounding in a header
ON_POINTS = "The values are on points. Each was taken for the voxel around it."
_VTK_MARKS = "vtk(Original|Process|BlockColors|CompositeIndex).*"
ARRAY = PartKind(
    "array",
    harmless=f"{_VTK_MARKS}|comments|TimeValue|TIME|CYCLE",
    decisive=(("vtkGhostType", "which voxels belong to the cell"),),
)
FILE = PartKind("file", harmless=r"Thumbs\.db|desktop\.ini|DICOMDIR")  # in a folder of slices


@dataclass(frozen=True)
class Places:
    """Where a file puts each of its columns, rows or slices, in order.

    Attributes:
        what: their name in a message, such as "slices".
        points: a coordinate for each, or an x, y and z.
        rounding: the share of a step by which the format's rounding may make steps differ.
        remedy: what the user can do if they differ by more.
    """

    what: str
    points: Array
    rounding: float = 1e-4
    remedy: str = "Resample it on an even grid."

    @property
    def step(self) -> Array:
        """The mean step from one to the next, or 0 if there is only one."""
        return (self.points[-1].astype(float) - self.points[0]) / max(len(self.points) - 1, 1)


@dataclass(frozen=True)
class Orientations:
    """Numbers [..., number] for each voxel. `orientations=True` takes the set that is `usual`.

    A deck's own axes are `applied` unasked, since its constants are given in them.
    """

    load: Load
    convention: str | None = None  # if the format fixes it
    usual: bool = True
    applied: bool = False


@dataclass(frozen=True)
class Raster:
    """Values that are loaded on demand, as [slice,] row, column and perhaps channel.

    Attributes:
        shape: without the channels.
        spacing: along the last axes, in `unit`, with 0 where the file states none. A picture may
            state a thickness too.
        axes: columns that give, in the file's own x, y and z, the directions in which the column,
            the row and the slice count. Without them, it reads as a picture.
        corner: the x, y and z at which the first voxel starts, if the file states a place.
        directions: once it is `upright`, columns for its right, its up and its depth in the
            file's x, y and z. Then `corner` is the low end of all three.
        picture: whether it may hold a photograph.
        labelled: whether the format says that the values are labels.
        unindexed: whether the value 0 marks points that EBSD could not index.
        names: the label that some values take.
        aliases: other names of labels.
        places: those that the file lists one by one. `upright` checks them, and the `axes`.
        account: the file's parts. It is settled once, when the raster has become a grid.
    """

    shape: tuple[int, ...]
    load: Load
    spacing: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()
    picture: bool = False
    unit: str = ""
    axes: Array | None = None
    orientations: Mapping[str, Orientations] = field(default_factory=dict)
    labelled: bool = False
    unindexed: bool = False
    names: Mapping[Any, Hashable] = field(default_factory=dict)
    aliases: Mapping[Hashable, Hashable] = field(default_factory=dict)
    legend: Legend = Legend()
    corner: Array | None = None
    directions: Array | None = None
    places: tuple[Places, ...] = ()
    account: Account = field(default_factory=Account)

    @classmethod
    def of(cls, values: Any, channels: bool = False, **more: Any) -> "Raster":
        """A raster of an array, or of anything that slices like one."""
        shape = values.shape[:-1] if channels else values.shape
        return cls(tuple(shape), loader(values), **more)

    @property
    def aspect(self) -> float:
        """A pixel's height over its width, or 1 if the file does not say."""
        height, width = (self.spacing or (0.0, 0.0))[-2:]
        return height / width if height and width else 1.0

    def starting_at(self, place: ArrayLike, inside: ArrayLike = 0.0) -> "Raster":
        """The raster with its `corner` set from the `place` of a point in the first voxel.

        `inside` says how far into the voxel that point lies, with 0.5 at its centre: one number,
        or one each for the column, the row and the slice.
        """
        given = np.ravel(np.array(place, dtype=float))[:3]
        corner = np.pad(given, (0, 3 - len(given))) - _steps(self) @ np.broadcast_to(inside, 3)
        return replace(self, corner=corner if np.isfinite(corner).all() else None)

    def noting(self, *notes: str) -> "Raster":
        return replace(self, notes=(*self.notes, *notes))

    def viewed(self, shape: Sequence[int], view: Callable[[Load], Load]) -> "Raster":
        """The raster with its values and all orientations seen through one `view`."""
        rotations = {name: replace(o, load=view(o.load)) for name, o in self.orientations.items()}
        return replace(self, shape=tuple(shape), load=view(self.load), orientations=rotations)

    def reordered(self, order: Sequence[int], flipped: Sequence[int] = ()) -> "Raster":
        """The raster with the axes `flipped` reversed, and then axis `order[i]` as axis i."""

        def view(load: Load) -> Load:
            def reordered_load(window: Window) -> Array:
                stored = [window[list(order).index(axis)] for axis in range(len(order))]
                for axis in flipped:
                    size = self.shape[axis]
                    stored[axis] = slice(size - stored[axis].stop, size - stored[axis].start)
                values = np.flip(load(tuple(stored)), tuple(flipped))
                return np.moveaxis(values, order, range(len(order)))

            return reordered_load

        spacing = self.spacing
        if spacing is not None:
            own = spacing[-len(order) :]
            spacing = (*spacing[: -len(order)], *(own[axis] for axis in order))
        return replace(self.viewed([self.shape[axis] for axis in order], view), spacing=spacing)


def loader(values: Any) -> Load:
    return lambda window: np.asarray(values[window])


def _directions(raster: Raster) -> Array:
    """The raster's `axes` as a 3x3 of unit columns."""
    whole = np.eye(3)
    if raster.axes is not None:
        whole[: len(raster.axes), : len(raster.axes)] = raster.axes
    return whole / np.linalg.norm(whole, axis=0)


def _steps(raster: Raster) -> Array:
    """Columns from one column, one row and one slice to the next. A picture has no third."""
    sizes = np.zeros(3)
    stated = (raster.spacing or ())[::-1][: len(raster.shape)]
    sizes[: len(stated)] = stated
    return _directions(raster) * sizes


def is_sheared(axes: Array) -> bool:
    """Whether the columns of `axes` are not at right angles."""
    units = axes / np.linalg.norm(axes, axis=0)
    return not np.abs(units.T @ units - np.eye(axes.shape[1])).max() < 10 * _ALIGNED


def _check_regular(raster: Raster) -> None:
    """Refuse an uneven or a sheared grid, whatever its format."""
    for places in raster.places:
        if len(places.points) < 2:
            continue
        steps = np.diff(places.points.astype(float), axis=0).reshape(len(places.points) - 1, -1)
        lengths = np.linalg.norm(steps, axis=1)
        single_precision = 2e-7 * np.abs(places.points).max()
        allowed = places.rounding * lengths.mean() + single_precision
        if not (lengths.min() > 0 and np.ptp(steps, axis=0).max() <= allowed):
            how = f"lie from {lengths.min():.4g} to {lengths.max():.4g} apart"
            if lengths.min() > 0 and np.ptp(lengths) <= allowed:
                how = "do not follow one line"
            raise InputError(f"Its {places.what} {how}, and voxels must be equal. {places.remedy}")
    if raster.axes is not None and is_sheared(raster.axes[:, : len(raster.shape)]):
        raise InputError(
            "Its axes are not at right angles, as after a gantry tilt. Resample it on a "
            "rectangular grid."
        )


def upright(raster: Raster) -> Raster:
    """The raster as a picture whose right, up and depth are the file's own x, y and z.

    A volume of one slice becomes a picture.
    """
    _check_regular(raster)
    if raster.axes is None:
        return raster
    count = len(raster.shape)
    axes = (raster.axes / np.linalg.norm(raster.axes, axis=0))[:count, :count]
    nearest = np.abs(axes).argmax(axis=0)  # for the column, the row and the slice
    if len(set(nearest.tolist())) < count:  # half way between two axes
        axes, nearest = np.eye(count), np.arange(count)
    signs = np.sign(axes[nearest, range(count)])
    flipped = [count - 1 - at for at in range(count) if (signs[at] < 0) != (nearest[at] == 1)]
    order = [count - 1 - nearest.tolist().index(to) for to in range(count)[::-1]]
    directions, corner = _directions(raster), raster.corner
    directions[:, nearest] = directions[:, :count] * signs
    if corner is not None:
        corner = corner + _steps(raster)[:, :count] @ np.where(signs < 0, raster.shape[::-1], 0)
    turned = raster.reordered(order, flipped)
    turned = replace(turned, axes=None, corner=corner, directions=directions)
    stated = raster.axes[:count, :count] / np.linalg.norm(raster.axes, axis=0)[:count]
    if (sine := np.sqrt(max(1 - (stated[nearest, range(count)] ** 2).min(), 0))) > _ALIGNED:
        turned = turned.noting(
            f"Its grid lies at {np.degrees(np.arcsin(sine)):.2g} degrees to the file's x, y and z. "
            "Tensors are in the grid's axes, each named for the nearest of those."
        )
    elif ((nearest != range(count)).any() or (signs < 0).any()) and not raster.unindexed:
        along = ", ".join(
            "-" * int(s < 0) + "xyz"[to] for s, to in zip(signs, nearest, strict=True)
        )
        turned = turned.noting(f"Its array runs along {along}. Tensors are in the file's x, y, z.")
    if count == 2 or turned.shape[0] > 1:
        return turned
    if corner is not None and turned.spacing is not None:  # a picture lies in the slice's middle
        turned = replace(turned, corner=corner + directions[:, 2] * turned.spacing[0] / 2)
    return turned.viewed(turned.shape[1:], lambda load: lambda at: load((slice(0, 1), *at))[0])


def orientations_among(arrays: Mapping[str, Any], dimensions: int = 3) -> dict[str, Orientations]:
    """The arrays [..., number] whose shape could be that of orientations, by name."""
    return {
        name: Orientations(loader(values), usual=bool(_ORIENTED.search(name)))
        for name, values in arrays.items()
        if len(values.shape) == dimensions + 1 and values.shape[-1] in (3, 4, 9)
    }


def from_flat_arrays(
    on_cells: Mapping[str, Array],
    on_points: Mapping[str, Array],
    field: str | None,
    points: Sequence[int],
    spacing: Array,
    axes: Array | None = None,
    *,
    origin: ArrayLike,
    levels: Sequence[Array] = (),
    others: Iterable[str] = (),
) -> Raster:
    """A raster from the arrays of a structured grid with so many `points` along z, y and x.

    In each array x runs fastest, and `spacing` goes along z, y and x too. `origin` is the
    x, y and z of the first point. A rectilinear grid has `levels` along x, y and z. `others` names
    the file's remaining arrays, such as those of text.
    """
    if len(spacing) != len(points) or not np.isfinite(spacing).all() or not spacing.all():
        raise InputError("The grid's spacing must be a number other than 0 along every axis.")
    account = Account()
    account.holds(ARRAY, [*on_cells, *on_points, *others])
    every = [*on_cells.items(), *on_points.items()]
    if not any(values.any() for name, values in every if name == "vtkGhostType"):
        account.applied(ARRAY, "vtkGhostType")
    if all(values.all() for name, values in every if name == "vtkValidPointMask"):
        account.applied(ARRAY, "vtkValidPointMask")
    on_cells, on_points = (
        {name: a for name, a in given.items() if not name.startswith("vtk")}
        for given in (on_cells, on_points)
    )
    if field is not None:
        field = one_of("field", field, [*on_cells, *on_points])
        from_points = field not in on_cells
    else:
        is_named = any(map(names_labels, on_points)) and not any(map(names_labels, on_cells))
        from_points = is_named or not on_cells
    if not on_cells and not on_points:
        raise InputError("It holds no array of numbers. Save its labels as integers.")
    shape = [max(count if from_points else count - 1, 1) for count in points]
    data = {
        name: values.reshape(*shape, -1)
        for name, values in (on_points if from_points else on_cells).items()
    }
    scalars = {name: values[..., 0] for name, values in data.items() if values.shape[-1] == 1}
    notes = (ON_POINTS,) if from_points else ()
    name = field or _labels_among(scalars)
    account.applied(ARRAY, name)

    def load(window: Window) -> Array:
        if name not in scalars:
            raise InputError(
                f"Labels are one number for each voxel, unlike {field or listing(data)}."
            )
        return scalars[name][window]

    steps = (np.eye(len(shape)) if axes is None else axes) * spacing[::-1]
    raster = Raster(
        tuple(shape),
        load,
        tuple(np.linalg.norm(steps, axis=0)[::-1].tolist()),
        notes,
        axes=steps,
        orientations=orientations_among(data, len(shape)),
        places=tuple(Places(f"{x} levels", along) for x, along in zip("xyz", levels, strict=False)),
        account=account,
    )
    is_centred = [from_points or count == 1 for count in (*points[::-1], 1)[:3]]
    return raster.starting_at(origin, 0.5 * np.array(is_centred))


def _labels_among(scalars: Mapping[str, Array]) -> str:
    """The name of the only array, or else of the one that holds labels."""
    if len(scalars) < 2:
        return next(iter(scalars), "")
    whole = [name for name, values in scalars.items() if not (values % 1).any()]
    candidates = [name for name in whole if names_labels(name)] or whole
    if len(candidates) != 1:
        raise InputError(
            f"Cannot tell which array holds the labels: {listing(scalars)}. Name it with field=."
        )
    return candidates[0]


def mean_step(levels: Array) -> float:
    """The mean distance between the coordinates of a rectilinear grid along one axis."""
    return float(Places("levels", levels).step) if len(levels) > 1 else 1.0


def chosen_part(counts: Mapping[str, int], field: str | None) -> dict[str, int]:
    """Which channel or time point, of so many, a field such as "channel 1, time 0" names."""
    several = {kind: count for kind, count in counts.items() if count > 1}
    found = {kind: re.search(rf"\b{kind}\s*(\d+)", field or "", re.I) for kind in several}
    chosen = {kind: int(match[1]) for kind, match in found.items() if match}
    if any(chosen.get(kind, count) >= count for kind, count in several.items()):
        held = " and ".join(
            f"{n} {kind.replace('time', 'time point')}s" for kind, n in several.items()
        )
        example = ", ".join(f"{kind} 0" for kind in several)
        raise InputError(f'It holds {held}, which are no slices. Choose with field="{example}".')
    return dict.fromkeys(counts, 0) | chosen
