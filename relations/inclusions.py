"""A cell's shapes as ellipsoids, and Hill's tensor of one in an endless matrix."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from meshes import Cylinder, Ellipse, Ellipsoid
from meshes.cell import Shapes
from meshes.lattice import cross
from moduli import voigt
from moduli.errors import Array
from moduli.rotations import matrices
from relations.composite import Composite

_ENDLESS = 1e7  # the stretch of a shape that goes on through its periodic images
_LOG_TANGENTS = np.arange(-12, 26, 0.25)  # of polar angles, which resolve needles and cracks


def inclusions_of(
    composite: Composite, shapes: Shapes | None
) -> Iterator[tuple[float, Array, Array]]:
    """The volume fraction, the stiffness and the semi-axes, as columns, of each part of the cell.

    A label's shapes share its fraction by their volumes. What has no shapes is round.
    """
    size = composite.cell.dimensions
    labels = [*composite.cell.labels, None]  # unmeshed holes come last
    for label, share, moduli in zip(labels, composite.fractions, composite.moduli, strict=False):
        if shapes is None or all(shape.label != label for shape in shapes.shapes):
            yield share, moduli, np.eye(size)
            continue
        own = {place: shape for place, shape in enumerate(shapes.shapes) if shape.label == label}
        volumes = np.array([shape.volume if size == 3 else shape.area for shape in own.values()])
        for (place, shape), part in zip(own.items(), volumes / volumes.sum(), strict=True):
            turned = moduli
            if shapes.orientations is not None:
                turned = voigt.rotate_stiffness(moduli, matrices(shapes.orientations[place]))
            yield share * part, turned, _semi_axes(shape, shapes.lattice)


def _semi_axes(shape: Any, lattice: Array) -> Array:
    """Those of a cylinder's length and diameter, or with a flat-sided shape's second moments."""
    if isinstance(shape, Ellipsoid):
        return shape.axes
    if isinstance(shape, Ellipse):
        return np.asarray(shape.frame[1:].T)
    if isinstance(shape, Cylinder):
        along, corners = np.outer(shape.axis, shape.axis), shape.ends
        axes = shape.radius * (np.eye(3) - along) + shape.length / 2 * along
    else:
        squares, directions = np.linalg.eigh(_second_moments(corners := shape.hull))
        axes = directions * np.sqrt(squares)
    for step in _periods_spanned(corners, lattice):
        axes = axes + _ENDLESS * np.outer(step, step @ axes) / (step @ step)
    return axes


def _second_moments(corners: Array) -> Array:
    """About the centroid of a polygon or a convex polyhedron, from its simplices."""
    corners = corners - corners.mean(axis=0)
    if (size := corners.shape[1]) == 2:
        simplices = np.stack([0 * corners, corners, np.roll(corners, -1, axis=0)], axis=1)
        volumes = cross(simplices[:, 1], simplices[:, 2])
    else:
        simplices = corners[Delaunay(corners).simplices]
        volumes = np.abs(np.linalg.det(simplices[:, 1:] - simplices[:, :1]))
    shares, sums = volumes / volumes.sum(), simplices.sum(axis=1)
    points = np.concatenate([simplices, sums[:, None]], axis=1)
    moments = np.einsum("s,spi,spj->ij", shares, points, points) / (size + 1) / (size + 2)
    centroid = shares @ sums / (size + 1)
    return moments - np.outer(centroid, centroid)


def _periods_spanned(corners: Array, lattice: Array) -> Array:
    """Orthogonal directions in which a prism's ends meet its images: each corner has a copy."""
    steps = (corners[:, None] - corners) @ np.linalg.inv(lattice)
    is_period = (np.abs(steps - np.rint(steps)).max(axis=2) < 1e-9) & np.rint(steps).any(axis=2)
    periods, counts = np.unique(np.rint(steps[is_period]) + 0.0, axis=0, return_counts=True)
    periods = periods[2 * counts >= len(corners)] @ lattice
    if not len(periods):
        return periods
    return np.linalg.svd(periods)[2][: np.linalg.matrix_rank(periods)]


def green(host: Array, normals: Array) -> Array:
    """The strain that answers a stress which varies along each of `normals[..., xyz]` alone."""
    x, y, z = np.moveaxis(normals, -1, 0)
    none = 0 * x
    rows = [
        [x, none, none],
        [none, y, none],
        [none, none, z],
        [none, z, y],
        [z, none, x],
        [y, x, none],
    ]
    jumps = np.moveaxis(np.array(rows), (0, 1), (-2, -1))
    if len(host) == 3:
        jumps = jumps[..., list(voigt.IN_PLANE), :2]
    back = jumps.swapaxes(-1, -2)
    return jumps @ np.linalg.solve(back @ host @ jumps, back)


class HillTensors:
    """Those of ellipsoids in one `host`. Each is the mean of `green` over a stretched sphere."""

    def __init__(self, host: Array) -> None:
        self._host = host
        self._known: dict[bytes, Array] = {}

    def of(self, axes: Array) -> Array:
        directions, lengths, _ = np.linalg.svd(axes)
        if len(axes) == 2:
            angles = np.pi * (np.arange(1440) + 0.5) / 1440
            normals = np.column_stack([np.cos(angles), np.sin(angles)]) / lengths @ directions.T
            return self._once(self._host, np.pad(normals, ((0, 0), (0, 1))), np.ones(1440) / 1440)
        # In its own axes, with the odd one last, like shapes in an isotropic host are one case.
        order = [1, 2, 0] if lengths[0] * lengths[2] > lengths[1] ** 2 else [0, 1, 2]
        turn, lengths = directions[:, order], lengths[order] / lengths[1]
        count = int(min(48 * lengths[0] / lengths[1], 960))
        around = 2 * np.pi * (np.arange(count) + 0.5) / count
        tangent = np.exp(_LOG_TANGENTS)[:, None]
        sphere = np.broadcast_arrays(tangent * np.cos(around), tangent * np.sin(around), 1.0)
        weights = np.repeat(tangent**2 / (1 + tangent**2) ** 1.5, count)
        normals = np.stack(sphere, axis=-1).reshape(-1, 3) / lengths
        own = self._once(
            voigt.rotate_stiffness(self._host, turn.T), normals, weights / weights.sum()
        )
        back = np.linalg.inv(voigt.into_own_axes(turn))
        return back @ own @ back.T

    def _once(self, host: Array, normals: Array, weights: Array) -> Array:
        marks = np.append(
            host / host.max(), normals[[0, -1]] / np.linalg.norm(normals[[0, -1]], axis=1)[:, None]
        )
        if (key := (marks.round(10) + 0.0).tobytes()) not in self._known:
            self._known[key] = np.tensordot(weights, green(host, normals), 1)
        return self._known[key]
