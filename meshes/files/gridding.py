"""From any reader's raster to a grid: crop, segment, orient, and say what was done."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from meshes.files.orienting import orientations_of
from meshes.files.raster import Raster, Window, upright
from meshes.files.request import Request
from meshes.grids.pixels import PixelGrid, check_size, indexed
from meshes.grids.segmenting import segmented
from meshes.lattice import as_lattice
from moduli.errors import Array, InputError, numbers, one_of, whole
from moduli.legend import UNINDEXED, Placement
from moduli.rotations import IDENTITY


def to_grid(
    raster: Raster, request: Request, path: Path, read: Callable[[Path], object]
) -> PixelGrid:
    """`read` gives the content of another file, which may hold the orientations."""
    raster = upright(raster)
    window = _window(raster.shape, request)
    shape = [part.stop - part.start for part in window]
    bytes_each = 16 if request.orientations is None else 80
    check_size(*shape, each=bytes_each)
    values = raster.load(window)
    if values.dtype.kind not in "biuf" or not values.size:
        raise InputError(f"The data are {values.dtype} of shape {values.shape}, not real numbers.")
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    rotations, raster = orientations_of(raster, request, window, values, path, read)
    if request.slice is not None:
        values = values[0]
        rotations = None if rotations is None else rotations[0]
        shape = shape[1:]

    is_labelled = raster.labelled or rotations is not None
    grid = segmented(values, values.ndim > len(shape), request, raster.picture, is_labelled)
    if raster.names:
        grid = replace(grid, labels=tuple(raster.names.get(x, x) for x in grid.labels))
    spacing, notes = _spacing(raster, request, shape)
    if len(shape) == 3 and raster.picture:
        notes.append(f"The stack of {shape[0]} pictures is read as a volume. slice= picks one.")
    own = raster.legend
    legend = replace(own, scan=grid.legend.scan, grey=grid.legend.grey, notes=grid.legend.notes)
    legend = replace(legend, placement=_placement(raster, request, window, spacing))
    grid = replace(
        grid,
        aspect=float(spacing[-2] / spacing[-1]),
        depth=float(spacing[0] / spacing[-1]) if len(shape) == 3 else 1.0,
        aliases={**raster.aliases, **grid.aliases},
        legend=legend.noting(*own.notes, *raster.notes, *notes, *raster.account.notes()),
        orientations=rotations,
    )
    unindexed = values == 0 if raster.unindexed else np.zeros(grid.shape, dtype=bool)
    return _filled(
        grid, unindexed if rotations is None else unindexed | np.isnan(rotations[..., 0]), request
    )


def _window(shape: Sequence[int], request: Request) -> Window:
    ranges: Any = [(0, count) for count in shape]
    if request.slice is not None:
        if len(shape) == 2:
            raise InputError("slice picks from a stack, and this is one picture. Leave it out.")
        first = whole("slice", request.slice, 0, shape[0] - 1)
        ranges[0] = (first, first + 1)
    if request.crop is not None:
        kept = len(shape) if request.slice is None else len(shape) - 1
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
    """The pixels' sizes along the axes of `shape`, and notes on what the file set or left out."""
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
    if raster.spacing is None:
        return np.ones(len(shape)), []
    stated = np.array((0.0, 0.0, *raster.spacing)[-len(shape) :])
    notes = []
    if not (np.isfinite(stated).all() and stated.min() >= 0):
        raise InputError(f"It states a spacing of {stated[::-1].tolist()}. Give spacing= instead.")
    known = stated > 0
    sizes = np.where(stated > 0, stated, stated[-1] or 1.0)
    if np.ptp(sizes) <= 1e-6 * sizes.max():
        sizes = np.ones(len(shape))
    else:
        shown = stated[known][::-1] / (1 if raster.unit else sizes[-1])
        kind = (
            "pixels (width x height)" if known.sum() == 2 else "voxels (width x height x thickness)"
        )
        text = " ".join([" x ".join(f"{size:.6g}" for size in shown), raster.unit]).strip()
        notes.append(f"The file gives its {kind} as {text}. spacing= overrides that.")
    if len(shape) == 3 and not known[0]:
        notes.append(
            "The file states no thickness, so the voxels' width was assumed. See spacing=."
        )
    return sizes, notes


def _placement(raster: Raster, request: Request, window: Window, spacing: Array) -> Placement:
    """Where the window of an upright raster lies. `spacing` is what `_spacing` gave."""
    count = len(spacing)
    stated = np.array((0.0, 0.0, 0.0, *(raster.spacing or ()))[:-4:-1])  # along x, y and z
    sizes, unit = spacing[::-1], ""
    if request.spacing is None and request.lattice is None:
        # Dots per inch are no size of the sample.
        is_true = raster.directions is not None or raster.corner is not None
        is_true |= raster.unit not in ("", "inch")
        sizes = sizes / sizes[0] * (stated[0] if is_true and stated[0] else 1.0)
        unit = raster.unit if is_true and stated[0] else ""
    skipped = np.array([part.start for part in window[::-1]], dtype=float)
    skipped[1] = raster.shape[-2] - window[-2].stop  # row 0 is on top
    offset = np.zeros(3)
    offset[:count] = skipped[:count] * sizes
    if request.slice is not None:
        is_given = np.shape(request.spacing) == (3,)  # type: ignore[arg-type]
        thickness = np.ravel(request.spacing)[0] if is_given else stated[2] or sizes[0]  # type: ignore[arg-type]
        offset[2] = (skipped[2] + 0.5) * thickness
    directions = np.eye(3) if raster.directions is None else raster.directions
    corner = np.zeros(3) if raster.corner is None else raster.corner
    lengths = sizes * [part.stop - part.start for part in window[::-1][:count]]
    return Placement(corner + directions @ offset, (directions[:, :count] * lengths).T, unit)


def _filled(grid: PixelGrid, unindexed: Array, request: Request) -> PixelGrid:
    """The grid, with its points of no phase or no orientation treated as the user chose."""
    choice = one_of("unindexed", request.unindexed or "keep", ("keep", "nearest", "void"))
    if not (count := int(unindexed.sum())):
        return grid
    if count == unindexed.size:
        raise InputError("None of its points is indexed.")
    rotations = grid.orientations
    labels = (*grid.labels, UNINDEXED)
    legend = grid.legend
    if choice == "nearest":
        nearest = tuple(ndimage.distance_transform_edt(unindexed, grid.spacing[::-1], False, True))
        index = grid.index[nearest]
        rotations = None if rotations is None else rotations[nearest]
    else:
        index = np.where(unindexed, len(grid.labels), grid.index.astype(np.uint32))
        rotations = (
            None if rotations is None else np.where(unindexed[..., None], IDENTITY, rotations)
        )
        if choice == "void":
            legend = replace(legend, voids=(*legend.voids, UNINDEXED))
    outcome = {
        "keep": f'have the label "{UNINDEXED}". Give it a phase, or unindexed="nearest" or "void"',
        "nearest": "took the phase and the orientation of the nearest indexed point",
        "void": "are void",
    }[choice]
    note = f"{count:,} unindexed points ({count / unindexed.size:.2%}) {outcome}."
    index, kept = indexed(index)
    return replace(
        grid,
        index=index,
        labels=tuple(labels[place] for place in np.array(kept)),
        aliases={**grid.aliases, **({} if 0 not in grid.labels else {0: UNINDEXED})},
        legend=legend.noting(note),
        orientations=rotations,
    )
