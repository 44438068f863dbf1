"""Judge a grid against the shapes that it was drawn from: welds, cuts and fractions."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from meshes.grids.drawn import (
    LOST_FROM,
    Counts,
    Flaw,
    falls_apart,
    missed_fractions,
    neighbours,
    weld,
)
from meshes.plane import distance_to_segments
from meshes.shapes.painting import BACKGROUND, AnyShape, Scene, centres, paint
from meshes.shapes.plane_primitives import Pair, Polygon
from meshes.shapes.volume_primitives import Polyhedron, VolumeShape
from moduli.errors import Array

_SLAB = 2**22  # pixels that are drawn at a time
_LINKS_OF_A_PAIR = 16
_MOST_PAIRS = 2000  # that are examined
_POINTS = 2**16  # that measure the fractions of overlapping shapes, to a few parts in 1e4


@dataclass(frozen=True)
class _Links:
    """Steps between the centres of neighbouring pixels that show different images."""

    later: Array  # [link], the image at its start
    earlier: Array  # [link], the image at its end, or the background
    start: Array  # [link, axis]
    end: Array
    by_face: Array  # [link], or else the pixels share an edge or a corner alone

    def __getitem__(self, which: Array) -> "_Links":
        return _Links(*(array[which] for array in vars(self).values()))

    @property
    def pairs(self) -> Array:
        """For each link, a number that stands for its two images."""
        return self.later.astype(np.int64) * 2**32 + self.earlier

    def at(self, share: Array) -> Array:
        """The points that lie `share[..., link]` of the way along."""
        return self.start + share[..., None] * (self.end - self.start)


def flaws_of(
    scene: Scene, counts: Counts, fractions: Mapping[Hashable, float], strictness: float
) -> list[Flaw]:
    """The flaws of a grid on the scene's box, from the origin. `fractions` are the true ones."""
    steps = scene.high / counts[::-1]
    padded = replace(scene, high=scene.high + steps)
    axes = centres(scene.high, counts, beyond=1)  # with the neighbours in the next cell
    tally = np.zeros(len(scene.labels))
    parts: list[tuple[Array, ...]] = []
    for images, own_axes in _slabs(padded, axes):
        inside = images[(slice(-1),) * images.ndim]
        tally += np.bincount(padded.phase[inside].ravel(), minlength=len(tally))
        parts += _links(images, own_axes)
    links = _Links(*(np.concatenate(own) for own in zip(*parts, strict=True)))
    drawn = dict(zip(scene.labels, tally / math.prod(counts), strict=True))
    return [
        *_welds(padded, links),
        *_cuts(scene.shapes, steps),
        *missed_fractions(drawn, fractions, strictness),
    ]


def sampled_fractions(scene: Scene) -> dict[Hashable, float]:
    """Each label's share of the scene's box, from points that follow no grid."""
    from scipy.stats import qmc

    points = qmc.Sobol(len(scene.high), seed=0).random(_POINTS) * scene.high
    tally = np.bincount(scene.phase[scene.image_at(points)], minlength=len(scene.labels))
    # A label with few points is too poorly measured to judge a grid by.
    return {x: n / _POINTS for x, n in zip(scene.labels, tally.tolist(), strict=True) if n > 300}


def _slabs(scene: Scene, axes: Sequence[Array]) -> Iterator[tuple[Array, list[Array]]]:
    """The image in each pixel, with the pixels' axes. Each slab repeats the last one's end."""
    *across, along = axes
    layers = max(1, _SLAB // math.prod(map(len, across)))
    for first in range(0, len(along) - 1, layers):
        own = [*across, along[first : first + layers + 1]]
        images = np.full([len(axis) for axis in own[::-1]], BACKGROUND, dtype=np.int32)
        scene.paint(images, own, range(len(scene.images)))
        yield images, own


def _links(images: Array, axes: Sequence[Array]) -> Iterator[tuple[Array, ...]]:
    """The fields of `_Links`, for each direction in turn."""
    blocks = np.array(images.shape) - 1  # of two pixels along each axis

    def at_corner(corner: Array) -> Array:
        return images[tuple(map(slice, corner, corner + blocks))]

    for first, second, by_face in neighbours(images.ndim):
        one, other = at_corner(first), at_corner(second)
        differs = one != other
        if not by_face:  # such a contact can weld two shapes, and cannot cut a coating
            differs &= (one != BACKGROUND) & (other != BACKGROUND)
        block = np.argwhere(differs)
        shown = np.stack([one[differs], other[differs]])  # [end, link]
        places = np.stack([block + first, block + second])[..., ::-1]  # [end, link, (x, y, z)]
        points = np.stack([axis[places[..., at]] for at, axis in enumerate(axes)], axis=-1)
        is_swapped = shown[0] < shown[1]
        start, end = np.where(is_swapped[:, None], points[::-1], points)
        yield shown.max(axis=0), shown.min(axis=0), start, end, np.full(len(block), by_face)


def _welds(scene: Scene, links: _Links) -> list[Flaw]:
    """The welds across pixels' faces, or if there are none, those at edges and corners."""
    faces = links[links.by_face]
    # A shape that meets the background alone is neither coated nor near another.
    near = faces[np.isin(faces.later, faces.later[faces.earlier != BACKGROUND])]
    diagonals = links[~np.isin(links.pairs, faces.pairs)]
    return _thinnest_weld(scene, near) or _thinnest_weld(scene, diagonals)


def _thinnest_weld(scene: Scene, links: _Links) -> list[Flaw]:
    """Two images are welded if their pixels meet, and a third label always lies between them."""
    if not len(links.later):
        return []
    links, pair = _sampled(links)
    share = _exits(scene, links)
    crossed = scene.image_at(links.at(share))
    between, later, earlier = scene.phase[[crossed, links.later, links.earlier],]
    is_bridge = (between != later) & (between != earlier)
    # Unlike labels on a diagonal leave the pixels of the shape between them in place.
    is_bridge &= links.by_face | (crossed == BACKGROUND) | (later == earlier)
    never_meet = np.bincount(pair, ~is_bridge) == 0
    firsts = np.unique(pair, return_index=True)[1][never_meet]
    welded = [at for at in firsts if not _cross(scene, links.later[at], links.earlier[at])]
    if not welded:
        return []
    chosen = np.isin(pair, pair[welded])
    links, share, between = links[chosen], share[chosen], between[chosen]
    reaches = np.geomspace(1e-6, 1, 60)[:, None]
    stays = scene.phase[scene.image_at(links.at(share + reaches))] == between
    widths = reaches[np.maximum(stays.cumprod(axis=0).sum(axis=0) - 1, 0), 0]  # in links
    thinnest = widths.argmin()
    width = widths[thinnest] * np.linalg.norm(links.end[thinnest] - links.start[thinnest])
    label = scene.labels[between[thinnest]]
    by_face = bool(links.by_face[thinnest])
    layer = f"label {label!r} where it is about {width:.2g} thick"
    if by_face and label != scene.background:
        return [Flaw(f"cut through {layer}", 1 / widths[thinnest])]
    return [weld(layer, 1 / widths[thinnest], by_face)]


def _sampled(links: _Links) -> tuple[_Links, Array]:
    """A few links for each pair of images, and the number of each one's pair."""
    _, pair, sizes = np.unique(links.pairs, return_inverse=True, return_counts=True)
    order = np.argsort(pair, kind="stable")
    starts = np.cumsum(sizes) - sizes
    spread = np.arange(_LINKS_OF_A_PAIR) * sizes[:, None] // _LINKS_OF_A_PAIR
    kept = order[np.unique((starts[:, None] + spread)[:_MOST_PAIRS])]
    return links[kept], pair[kept]


def _exits(scene: Scene, links: _Links) -> Array:
    """The share of each link at which it has just left its later image."""
    shares = np.zeros(len(links.later))
    for image in np.unique(links.later):
        place, shift = scene.images[image]
        own = np.flatnonzero(links.later == image)
        part, share = links[own], np.zeros(len(own))
        for step in 0.5 ** np.arange(1, 21):
            share += step * scene.shapes[place].contains(*(part.at(share + step) - shift).T)
        shares[own] = share + 2 * step
    return shares


def _cross(scene: Scene, later: int, earlier: int) -> bool:
    """Whether two images' surfaces do or touch, so that pixels merely fill their crease."""
    if earlier == BACKGROUND:
        return False
    (first, here), (second, there) = scene.images[earlier], scene.images[later]
    shape, other = scene.shapes[first], scene.shapes[second]
    if isinstance(shape, Polygon) and isinstance(other, Polygon):
        outlines = shape.hull, other.hull + there - here
        if _has_corner_on(*outlines) or _has_corner_on(*outlines[::-1]):
            return True
    if not (isinstance(shape, VolumeShape) or isinstance(other, VolumeShape)):
        return Pair(shape, other, there - here).relation == "overlapping"
    assert isinstance(shape, VolumeShape) and isinstance(other, VolumeShape)
    if _has_vertex_on(other, shape, there - here) or _has_vertex_on(shape, other, here - there):
        return True
    inside = shape.contains(*(other.surface_points(400) + there - here).T)
    return bool(inside.any() and not inside.all())


def _has_vertex_on(shape: VolumeShape, other: VolumeShape, shift: Array) -> bool:
    """Whether a polyhedron, once shifted, has a vertex on the other's surface."""
    if not isinstance(shape, Polyhedron):
        return False
    return bool(np.abs(other.distance(shape.hull + shift)).min() < 1e-11 * np.ptp(shape.hull))


def _has_corner_on(corners: Array, outline: Array) -> bool:
    distances = distance_to_segments(corners[:, None], outline, np.roll(outline, -1, axis=0))
    return bool(distances.min() < 1e-9 * np.ptp(outline))


def _cuts(shapes: Sequence[AnyShape], steps: Array) -> list[Flaw]:
    """No shape two pixels thick can fall apart, so only thinner ones are drawn."""
    thin = [shape for shape in shapes if shape.thickness < 2 * steps.max()]
    for shape in sorted(thin, key=lambda shape: shape.thickness)[:_MOST_PAIRS]:
        if _falls_apart(shape, steps):
            text = f"cut a shape of label {shape.label!r}, which is {shape.thickness:.2g} thick"
            return [Flaw(text, 2 * steps.max() / shape.thickness)]
    return []


def _falls_apart(shape: AnyShape, steps: Array) -> bool:
    first = np.floor(shape.hull.min(axis=0) / steps)
    last = np.ceil(shape.hull.max(axis=0) / steps)
    # The centres lie a little to one side, as those of `centres` do.
    axes = [(np.arange(a, b) + 0.5 + 1e-9) * h for a, b, h in zip(first, last, steps, strict=True)]
    mask = np.zeros([len(axis) for axis in axes[::-1]], dtype=bool)
    paint(mask, axes, shape, True)
    if not mask.any():
        return bool((last - first).max() > LOST_FROM)
    sizes = np.bincount(ndimage.label(mask)[0][mask])
    return bool(falls_apart(int(sizes.max()), int(sizes.sum())))


def cut_walls(planes: Array, label: Hashable, strictness: float) -> list[Flaw]:
    """A flaw if the mask `planes[plane, row, column]` cuts a label's smooth walls or struts.

    Their voxels meet at edges alone only where they are thinner than a voxel's diagonal.
    """
    right = np.roll(planes, 1, axis=2)
    above = np.roll(planes, 1, axis=1)
    diagonal = np.roll(right, 1, axis=1)
    edge_contacts = ((planes == diagonal) & (right == above) & (planes != right)).sum()
    if edge_contacts * strictness <= 0.01 * planes.sum():
        return []
    return [Flaw(f"cut the thin walls of label {label!r}", 2)]
