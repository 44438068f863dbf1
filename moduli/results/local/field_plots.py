"""Draw a sampled field: in the plane, or on the middle section of a 3D cell."""

from collections.abc import Mapping

import numpy as np

from moduli.display import Axes, axes_or_new
from moduli.errors import Array, InputError, one_of
from moduli.results.local.unit_fields import Layout

_NEVER_NEGATIVE = ("von_mises", "flux_size", "plastic_strain")


def plot_field(mesh: Layout, columns: Mapping[str, Array], name: str, ax: Axes | None) -> Axes:
    """Draw one of the `columns` on Matplotlib axes, which are returned."""
    if mesh.comm is not None:
        raise InputError("A plot needs the whole field on one rank. Solve with fields=True.")
    name = one_of("field", name, columns)
    ax, values = axes_or_new(ax), columns[name]
    art = _drawn(ax, mesh, values)
    # Corners are singular, so the colours leave out the most extreme samples.
    reach = float(np.quantile(np.abs(values), 0.99)) or 1.0
    extend = "both"
    if name == "potential":
        art.set(cmap="viridis")
        extend = "neither"
    elif name in _NEVER_NEGATIVE:
        art.set(cmap="viridis", clim=(0, reach))
        extend = "max"
    else:
        art.set(cmap="RdBu_r", clim=(-reach, reach))
    ax.set(title=name.replace("_m", "_M").replace("_", " "), aspect="equal", xlabel="x", ylabel="y")
    ax.figure.colorbar(art, ax=ax, shrink=0.85, extend=extend)
    return ax


def _drawn(ax: Axes, mesh: Layout, values: Array) -> Axes:
    from matplotlib.collections import PolyCollection

    if mesh.at_points and mesh.points.shape[1] == 3:
        return _drawn_in_3d(ax, mesh, values)
    if mesh.at_points:
        polygons = PolyCollection(
            mesh.points[mesh.cells],
            array=values[mesh.cells].mean(axis=1),
            antialiased=False,
            linewidths=0,
        )
        ax.add_collection(polygons)
        ax.autoscale(tight=True)
        return polygons
    if mesh.voxels is not None and mesh.spacing is not None:
        volume = np.full(mesh.voxels.shape, np.nan)
        volume[mesh.voxels] = values
        image = volume[len(volume) // 2]
        x, y = (
            step * np.arange(count + 1)
            for step, count in zip(mesh.spacing, image.shape[::-1], strict=False)
        )
    else:
        x, y = (np.unique(along) for along in mesh.points.T)
        corner = mesh.points[mesh.cells[:, 0]]
        image = np.full((len(y) - 1, len(x) - 1), np.nan)
        image[np.searchsorted(y, corner[:, 1]), np.searchsorted(x, corner[:, 0])] = values
    return ax.pcolormesh(x, y, image, rasterized=True)


def _drawn_in_3d(ax: Axes, mesh: Layout, values: Array) -> Axes:
    """The section half way along z."""
    from matplotlib.collections import PolyCollection

    corners, heights = mesh.points[mesh.cells], mesh.points[:, 2]
    above = corners[..., 2] - (heights.min() + 0.500001 * np.ptp(heights))
    is_cut = (above.min(axis=1) < 0) & (above.max(axis=1) > 0)
    first, second = np.triu_indices(corners.shape[1], 1)
    a, b = above[is_cut][:, first], above[is_cut][:, second]
    crosses = a * b < 0
    share = np.divide(a, a - b, out=np.zeros_like(a), where=crosses)[..., None]
    samples = np.dstack([corners[..., :2], values[mesh.cells]])[is_cut]
    # [piece, pair, (x, y, value)]
    cuts = (1 - share) * samples[:, first] + share * samples[:, second]
    cuts = np.where(crosses[..., None], cuts, cuts[range(len(cuts)), crosses.argmax(axis=1), None])
    means = (cuts * crosses[..., None]).sum(axis=1) / crosses.sum(axis=1, keepdims=True)
    spokes = cuts - means[:, None]
    around = np.argsort(np.arctan2(spokes[..., 1], spokes[..., 0]), axis=1)[..., None]
    outlines = np.take_along_axis(cuts[..., :2], around, axis=1)
    polygons = PolyCollection(outlines, array=means[:, 2], antialiased=False, linewidths=0)
    ax.add_collection(polygons)
    ax.autoscale(tight=True)
    return polygons
