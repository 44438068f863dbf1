"""Refuse layers that the mesher would merge away without a word."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from scipy.spatial import cKDTree

from meshes.shapes.painting import Scene
from meshes.shapes.pattern import Pattern
from meshes.shapes.plane_primitives import Polygon
from meshes.shapes.volume_primitives import VolumeShape
from moduli.errors import Array, InputError

# These are shares of the cell's size. OpenCASCADE merges faces up to a few times 1e-7 apart.
THINNEST = 1e-6
THINNEST_STRIP = 4e-9  # in 2D, where `outlines` merges points half as far apart
_ROUND_OFF = 1e-11  # faces this near are meant to touch
_SAMPLES = 600  # on each shape
_LEAST_HITS = 3  # fewer are a point of contact, which is no layer
THICKEN = (
    "If the shapes beside it should touch, give them the same coordinates. Otherwise thicken the "
    "layer, and raise its moduli in proportion if it is soft, or lower them if it is stiff."
)


def refuse_thin_layers(shapes: Sequence[VolumeShape], lattice: Array, background: Hashable) -> None:
    """Raises an InputError that names the label and the thickness of the first such layer."""
    size = abs(np.linalg.det(lattice)) ** (1 / 3)
    for label, thickness in _thin_layers(shapes, lattice, background, size):
        raise _refusal(label, thickness, THINNEST * size)


def refuse_thin_strips(pattern: Pattern) -> None:
    """Refuse 2D shapes, and layers beside the sides of polygons, that are too thin to mesh."""
    size = np.linalg.norm(pattern.lattice, axis=1).max()
    # A gap of round-off means contact, but a shape is meant, however thin.
    for shape in pattern.shapes:
        if shape.thickness < THINNEST_STRIP * size:
            raise _refusal(shape.label, shape.thickness, THINNEST_STRIP * size)
    hulls = [shape.hull for shape in pattern.shapes if isinstance(shape, Polygon)]
    if not hulls:
        return
    starts = np.concatenate(hulls)
    sides = np.concatenate([np.roll(hull, -1, axis=0) for hull in hulls]) - starts
    normals = sides[:, ::-1] * [1, -1] / np.linalg.norm(sides, axis=1, keepdims=True)
    distances = size * np.geomspace(_ROUND_OFF, THINNEST_STRIP, 24)
    heights = np.concatenate([-distances[:1], distances])
    for outward in (normals, -normals):
        # Off the middle, where a symmetric pattern may have the corner of another shape.
        points = starts + 0.4142 * sides + heights[:, None, None] * outward
        phase = pattern.phase_at(points.reshape(-1, 2)).reshape(len(heights), -1)
        for side in np.flatnonzero((phase[1] != phase[0]) & (phase[1] != phase[-1])):
            thickness = distances[(phase[1:, side] != phase[1, side]).argmax()]
            raise _refusal(pattern.labels[phase[1, side]], thickness, distances[-1])


def _refusal(label: Hashable, thickness: float, thinnest: float) -> InputError:
    return InputError(
        f"Label {label!r} has a layer about {thickness:.2g} thick, and the mesher loses what is "
        f"thinner than {thinnest:.2g} in this cell. {THICKEN}"
    )


def _thin_layers(
    shapes: Sequence[VolumeShape], lattice: Array, background: Hashable, size: float
) -> Iterator[tuple[Hashable, float]]:
    """Thin shapes, and then the gaps between the surfaces of two."""
    if not shapes:
        return
    thinnest = THINNEST * size
    yield from ((s.label, s.thickness) for s in shapes if s.thickness < thinnest)
    corners = np.concatenate([shape.hull for shape in shapes])
    low = corners.min(axis=0) - 2 * thinnest
    high = corners.max(axis=0) + 2 * thinnest
    scene = Scene(shapes, lattice, background, low, high)
    tree = cKDTree([shapes[place].centre + shift for place, shift in scene.images])
    reach = max(np.linalg.norm(shape.hull - shape.centre, axis=1).max() for shape in shapes)
    for shape in shapes:
        surface = shape.surface_points(_SAMPLES, halvings=48)
        for number in tree.query_ball_point(shape.centre, 2 * reach + thinnest):
            place, shift = scene.images[number]
            gaps = np.abs(shapes[place].distance(surface - shift))
            is_close = (gaps > _ROUND_OFF * size) & (gaps < thinnest)
            if is_close.sum() >= _LEAST_HITS:
                yield from _beside(scene, shape, surface[is_close], gaps[is_close], thinnest)


def _beside(
    scene: Scene, shape: VolumeShape, points: Array, gaps: Array, thinnest: float
) -> Iterator[tuple[Hashable, float]]:
    """The layer inside or outside those points of a surface, if it differs from both its sides."""
    steps = 0.1 * thinnest * np.eye(3)
    normals = shape.distance(points[:, None] + steps) - shape.distance(points[:, None] - steps)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    heights = np.outer([-2, -0.5, 0.5, 2], gaps)[..., None]
    below, inner, outer, above = scene.phase[scene.image_at(points + heights * normals)]
    for layer, sides in ((inner, (below, outer)), (outer, (inner, above))):
        hits = np.flatnonzero((layer != sides[0]) & (layer != sides[1]))
        if len(hits) >= _LEAST_HITS:
            yield scene.labels[layer[hits[0]]], float(np.median(gaps[hits]))
