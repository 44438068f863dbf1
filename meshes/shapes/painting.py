"""Which shape lies at given points, or on a grid of them, in 2D and in 3D."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meshes.lattice import translations
from meshes.shapes.plane_primitives import Ellipse, Polygon
from meshes.shapes.volume_primitives import VolumeShape, box_corners
from moduli.errors import Array

AnyShape = VolumeShape | Ellipse | Polygon
BACKGROUND = -1  # in place of an image's number
# A centre on an interface must fall on the same side in every period.
_NUDGES = {2: [1e-11, 0.7e-11], 3: [1e-12, 0.7e-12, 0.4e-12]}


@dataclass(frozen=True)
class Scene:
    """The periodic images of shapes that may reach into a box. A later one covers an earlier."""

    shapes: Sequence[AnyShape]
    lattice: Array
    background: Hashable
    low: Array
    high: Array

    @cached_property
    def images(self) -> list[tuple[int, Array]]:
        """The periodic images that may reach the box, each as its shape's index and its shift."""
        window = box_corners(self.low, self.high)
        return [
            (place, shift)
            for place, shape in enumerate(self.shapes)
            for shift in translations(self.lattice, shape.hull, window)
        ]

    @cached_property
    def labels(self) -> tuple[Hashable, ...]:
        return tuple(dict.fromkeys([self.background, *(shape.label for shape in self.shapes)]))

    @cached_property
    def phase(self) -> Array:
        """Each image's index into `labels`, and last the background's."""
        index = {label: at for at, label in enumerate(self.labels)}
        return np.array([index[self.shapes[place].label] for place, _ in self.images] + [0])

    def image_at(self, points: Array) -> Array:
        """The number of the image that shows at each of `points[..., axis]`."""
        flat = points.reshape(-1, points.shape[-1])
        found = np.full(len(flat), BACKGROUND)
        by_x = np.argsort(flat[:, 0])
        ordered = flat[by_x]
        x = ordered[:, 0].copy()
        for number, (place, shift) in enumerate(self.images):
            shape = self.shapes[place]
            low = shape.hull.min(axis=0) + shift
            high = shape.hull.max(axis=0) + shift
            strip = slice(*np.searchsorted(x, (low[0], np.nextafter(high[0], np.inf))))
            near = by_x[strip][((low <= ordered[strip]) & (ordered[strip] <= high)).all(axis=1)]
            found[near[shape.contains(*(flat[near] - shift).T)]] = number
        return found.reshape(points.shape[:-1])

    def paint(self, grid: Array, axes: Sequence[Array], values: Sequence[int]) -> None:
        """Give `grid[(z,) y, x]` each image's value, where that holds the point of `axes`."""
        for (place, shift), value in zip(self.images, values, strict=True):
            shifted = [along - by for along, by in zip(axes, shift, strict=True)]
            paint(grid, shifted, self.shapes[place], value)


def centres(sides: Array, counts: Sequence[int], beyond: int = 0) -> list[Array]:
    """Along x, y and z, of a grid with `counts` along z, y and x, and so many more `beyond`."""
    along = zip(sides, counts[::-1], _NUDGES[len(counts)], strict=True)
    return [(np.arange(n + beyond) + 0.5) * side / n + nudge * side for side, n, nudge in along]


def paint(grid: Array, axes: Sequence[Array], shape: AnyShape, value: int) -> None:
    """Give `grid[(z,) y, x]` that value at the points of `axes` which the shape holds."""
    ends = np.transpose([shape.hull.min(axis=0), shape.hull.max(axis=0)])
    within = [slice(*np.searchsorted(*pair)) for pair in zip(axes, ends, strict=True)]
    x, y, *z = (along[part] for along, part in zip(axes, within, strict=True))
    box = grid[tuple(within[::-1])]
    if isinstance(shape, VolumeShape):
        for plane, height in zip(box if box.size else (), z[0], strict=False):
            plane[shape.contains(x, y[:, None], height)] = value
    else:
        box[shape.contains(x[None], y[:, None])] = value
