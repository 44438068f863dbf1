"""From the grey values or colours of a picture or a volume to labels."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.cluster import vq

from meshes.grids.flaws import flaws
from meshes.grids.pixels import THRESHOLD_HINT, PixelGrid, check_size, indexed
from meshes.grids.scans import Scan, despeckled, otsu
from moduli.errors import Array, InputError, listing, numbers, one_of, whole
from moduli.legend import Legend

MAX_LEVELS = 32  # a picture with more is a map of grains, or has not been segmented
_SOFT_LEVELS = 16  # with fewer, an array's thin phases are more likely coatings than a blur
_LUMINANCE = np.array([0.299, 0.587, 0.114])


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The keywords of `read` that turn values into labels."""

    threshold: ArrayLike | str | None = None
    levels: int | None = None
    despeckle: bool | int | None = None
    colours: Mapping[Hashable, Any] | None = None
    grey: bool | None = None

    def speck_size(self, dimensions: int) -> int:
        if self.despeckle is None or isinstance(self.despeckle, bool):
            return 3**dimensions if self.despeckle else 0
        return whole("despeckle", self.despeckle, 0)


def segmented(
    values: Array, channels: bool, recipe: Recipe, picture: bool, labelled: bool = False
) -> PixelGrid:
    """A grid of labels. Without a recipe, a `picture` must look segmented already, and any other
    array gets a note if it does not, unless it is known to be `labelled`."""
    if channels:
        values, channels = _fewest_channels(values)
    if recipe.grey:
        return _in_grey(values, channels, recipe)
    speck = recipe.speck_size(values.ndim - channels)
    if recipe.colours is not None and (recipe.threshold is not None or recipe.levels is not None):
        raise InputError("colours segments the picture by itself. Leave out threshold and levels.")
    by_hue = (
        channels
        and recipe.levels is not None
        and recipe.threshold is None
        and _is_colourful(values)
    )
    if recipe.colours is not None or by_hue:
        grid = _grouped(values if channels else np.stack([values] * 3, axis=-1), recipe)
    elif recipe.threshold is not None or recipe.levels is not None:
        grey, notes = brightness(values) if channels else (values, ())
        scan = Scan(grey, _thresholds(grey, recipe), speck)
        grid = PixelGrid.of(scan.labels(), depth=1)
        return replace(grid, legend=Legend((*notes, *flaws(scan, np.asarray(grid))), scan=scan))
    else:
        grid = _as_it_is(values, channels, picture, labelled)
    if not speck:
        return grid
    index = despeckled(grid.index, speck)
    note = f"despeckle changed {np.mean(index != grid.index):.2%} of the pixels."
    kept = PixelGrid.of(index, depth=1)
    labels = tuple(grid.labels[i] for i in np.array(kept.labels))
    return replace(grid, index=kept.index, labels=labels, legend=grid.legend.noting(note))


def _in_grey(values: Array, channels: bool, recipe: Recipe) -> PixelGrid:
    """A grid whose labels are the grey values, or so many even `levels` of them."""
    if recipe.threshold is not None or recipe.colours is not None or recipe.despeckle:
        raise InputError("grey keeps the values. Leave out threshold, colours and despeckle.")
    grey, notes = brightness(values) if channels else (values, ())
    if not np.isfinite(grey).all():
        raise InputError("The image holds NaN or infinity. Give every pixel a value.")
    check_size(*grey.shape)
    if recipe.levels is not None and (span := float(grey.max()) - float(grey.min())):
        low = float(grey.min())
        step = span / (whole("levels", recipe.levels, 2) - 1)
        grey = low + step * np.round((grey - low) / step)
        notes = (*notes, f"Grey values were rounded to {recipe.levels:,} levels, {step:.3g} apart.")
    return PixelGrid(*indexed(grey), legend=Legend(notes, grey=True))


def _thresholds(grey: Array, recipe: Recipe) -> Array:
    if not np.isfinite(grey).all():
        raise InputError("The image holds NaN or infinity. Give every pixel a value.")
    threshold = recipe.threshold
    count = 2 if recipe.levels is None else whole("levels", recipe.levels, 2, 16)
    if threshold is None or isinstance(threshold, str):
        one_of("threshold", threshold or "otsu", ["otsu"])
        threshold = otsu(grey, count)
    levels = np.sort(np.atleast_1d(numbers("threshold", threshold, (), (-1,))))
    if recipe.levels is not None and len(levels) != count - 1:
        raise InputError(f"levels={count} needs {count - 1} thresholds. Leave one of the two out.")
    if not 0 < len(levels) < 256 or levels[0] <= grey.min() or levels[-1] > grey.max():
        raise InputError(
            f"The threshold must lie within the image's values, {grey.min():g} to {grey.max():g}."
        )
    return levels


def _is_colourful(values: Array) -> bool:
    """Whether colours differ in more than their brightness."""
    sample = values[..., :3].reshape(-1, 3)[:: 1 + values.size // 2**20].astype(float)
    spread = np.linalg.eigvalsh(np.cov(sample.T))
    return bool(spread[1] > 0.05 * spread[2])


def _grouped(values: Array, recipe: Recipe) -> PixelGrid:
    """Each pixel takes the label of the nearest colour: the user's, or one of `levels` clusters."""
    pixels = values[..., :3].reshape(-1, 3) * (255 / _white(values))
    if recipe.colours is None:
        count = whole("levels", recipe.levels, 2, 16)
        palette = vq.kmeans(pixels[:: 1 + len(pixels) // 2**15], count, 10, seed=0)[0]
        palette = palette[np.argsort(palette @ _LUMINANCE)]
        owners: list[Hashable] = list(range(len(palette)))
    else:
        owners, palette = _palette(recipe.colours)
    nearest, distance = vq.vq(pixels, palette)
    labels = list(dict.fromkeys(owners))
    grid = PixelGrid.of(
        np.array([*map(labels.index, owners)])[nearest].reshape(values.shape[:-1]), depth=1
    )
    shown = listing(
        f"{owner}: #{bytes(np.rint(rgb).astype(np.uint8)).hex()}"
        for owner, rgb in zip(owners, palette, strict=True)
    )
    note = (
        f"Pixels took the nearest of the colours {shown}; {np.mean(distance > 60):.1%} are far "
        "from all."
    )
    return replace(
        grid, labels=tuple(labels[i] for i in np.array(grid.labels)), legend=Legend((note,))
    )


def _palette(colours: Mapping[Hashable, Any]) -> tuple[list[Hashable], Array]:
    from matplotlib.colors import to_rgb

    owners, palette = [], []
    try:
        for label, given in colours.items():
            single = isinstance(given, str) or np.ndim(given) == 1 and not isinstance(given[0], str)
            for colour in [given] if single else given:
                owners.append(label)
                palette.append(
                    255 * np.array(to_rgb(colour)) if isinstance(colour, str) else colour
                )
        return owners, numbers("colours", palette, (-1, 3))
    except (AttributeError, TypeError, ValueError, IndexError):
        raise InputError(
            'Write colours as {"fibre": ["#ff0000", "#ff8000"], "matrix": "white"}.'
        ) from None


def _white(values: Array) -> float:
    if values.dtype == np.uint16:
        return 65535
    return 1 if values.dtype.kind in "bf" and values.max() <= 1 else 255


def _as_it_is(values: Array, channels: bool, picture: bool, labelled: bool) -> PixelGrid:
    if (
        not channels
        and values.dtype.kind == "f"
        and np.isfinite(values).all()
        and (values % 1).any()
    ):
        raise _unsegmented(values, channels, "has values that are not whole numbers")
    grid = _by_colour(values) if channels else PixelGrid.of(values, depth=1)
    count = len(grid.labels)
    kind = "colours" if channels else "distinct values"
    is_picture, what = picture or channels, ""
    if labelled or count <= 4:
        return grid
    if (is_picture or count > _SOFT_LEVELS) and _is_anti_aliased(grid):
        what = f"has {count} {kind}, most of them along soft edges"
    elif count > MAX_LEVELS and not _is_grain_map(grid):
        what = f"has {count} {kind}"
    if what and is_picture:
        raise _unsegmented(values, channels, what)
    if what:  # an array may hold any labels at all, so this is no error
        return replace(grid, legend=Legend((str(_unsegmented(values, False, what)),), grey=True))
    note = f"The image's {count} {kind} were taken for the numbers of grains."
    return replace(grid, legend=Legend((note,))) if is_picture and count > MAX_LEVELS else grid


def _unsegmented(values: Array, channels: bool, what: str) -> InputError:
    grey = brightness(values)[0] if channels else values
    return InputError(
        f"The image {what}, so it does not look segmented. {THRESHOLD_HINT} "
        f"Otsu's method suggests threshold={otsu(grey)[0]:.6g}."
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
    grey = values[..., :3] @ _LUMINANCE
    if values.shape[-1] < 4:
        return grey, ()
    alpha = values[..., 3]
    if np.ptp(grey[alpha > 0]) <= 0.01 * grey.max():
        return alpha, ("The picture has one colour, so the threshold applies to its opacity.",)
    white = _white(values)
    return white + (grey - white) * (alpha / white), ("Transparent parts count as white.",)
