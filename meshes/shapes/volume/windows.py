"""Where to cut a periodic pattern of 3D shapes, and where its mesh must be fine."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from meshes.lattice import translations
from meshes.shapes.volume_primitives import VolumeShape, box_corners
from moduli.errors import Array

_CANDIDATES = 60
_ROOMY = 0.04  # of the cell. With that clearance, the window as given is kept.
Image = tuple[VolumeShape, Array]  # a shape, and a lattice vector that shifts it


def window_corners(lattice: Array, origin: Array) -> Array:
    return origin + box_corners(np.zeros(3), np.ones(3)) @ lattice


def images(shapes: Sequence[VolumeShape], lattice: Array, window: Array) -> list[Image]:
    """Each shape with every shift that may bring it into the hull of `window`, in order."""
    return [(s, shift) for s in shapes for shift in translations(lattice, s.hull, window)]


def windows(shapes: Sequence[VolumeShape], lattice: Array) -> Array:
    """Origins [window, xyz], with the best first.

    A face or an edge of the window that grazes a shape would cut a sliver from it.
    """
    inverse = np.linalg.inv(lattice)
    along = np.linspace(0, 1, 60, endpoint=False)
    places = np.zeros((1 + _CANDIDATES, 3))
    clearance = np.ones(len(places))
    for axis, normal in enumerate(inverse.T):
        levels = np.concatenate([[], *(shape.levels(normal) for shape in shapes)])
        tried = np.append(0, np.random.default_rng(axis).random(2000))
        room = np.abs((tried[:, None] - levels + 0.5) % 1 - 0.5).min(axis=1, initial=0.5)
        roomy = 1 + np.flatnonzero(room[1:] >= 0.5 * room[1:].max())
        chosen = np.append(0, np.resize(roomy, _CANDIDATES))
        places[:, axis] = tried[chosen]
        clearance = np.minimum(clearance, room[chosen])

    # [window, edge, point, xyz]
    edges = places[:, None, None] + along[:, None] * np.eye(3)[:, None]
    size = np.linalg.det(lattice) ** (1 / 3)
    for shape in shapes:
        nearest = ((edges - shape.centre @ inverse + 0.5) % 1 - 0.5) @ lattice + shape.centre
        distance = shape.distance(nearest) / size
        grazing = np.abs(np.column_stack([distance.min(axis=2), distance[:, 0, 0]])).min(axis=1)
        clearance = np.minimum(clearance, 2 * grazing)
    if clearance[0] > _ROOMY:  # the first window is preferred, where it will do
        clearance[0] += 1
    return places[np.argsort(-clearance, kind="stable")] @ lattice


def fine_places(shapes: Sequence[VolumeShape], lattice: Array) -> tuple[Array, Array]:
    """Points on the curved shapes, and the element size that fits at each.

    Across a gap, an edge must bulge by less than that is wide.
    """
    points, sizes = [np.zeros((0, 3))], [np.zeros(0)]
    curved = [shape for shape in shapes if shape.radius < np.inf]
    if not curved:
        return points[0], sizes[0]
    others = images(shapes, lattice, np.concatenate([shape.hull for shape in curved]))
    tree = cKDTree([other.centre + shift for other, shift in others])
    reach = max(np.linalg.norm(shape.hull - shape.centre, axis=1).max() for shape in shapes)
    for shape in curved:
        surface = shape.surface_points()
        gap = np.full(len(surface), np.inf)
        for other, shift in (others[at] for at in tree.query_ball_point(shape.centre, 2.2 * reach)):
            distance = other.distance(surface - shift)
            if distance.min() * distance.max() > 0 and (other is not shape or shift.any()):
                gap = np.minimum(gap, np.abs(distance))
        points.append(surface)
        sizes.append(shape.arc * np.minimum(shape.radius, 2.5 * np.sqrt(gap * shape.radius)))
    return np.concatenate(points), np.concatenate(sizes)
