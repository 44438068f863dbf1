"""The convex shapes of a 3D cell."""

import itertools
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, QhullError

from meshes.shapes.plane_primitives import Label, checked_label
from moduli.errors import Array, InputError, number, numbers
from moduli.rotations import from_bunge, matrices

if TYPE_CHECKING:
    import gmsh

    Occ = type[gmsh.model.occ]  # Gmsh's interface to OpenCASCADE


def box_corners(low: Array, high: Array) -> Array:
    return np.array(list(itertools.product(*zip(low, high, strict=True))))


class VolumeShape:
    """What the mesher and the voxels need of a shape.

    Attributes:
        hull: points [point, xyz] whose convex hull holds it.
        radius: its least radius of curvature, which is infinite for flat faces.
        arc: the radians of that curve that an element's edge may span, at the default size.
    """

    label: Label
    hull: Array
    volume: float
    radius = np.inf
    arc = 0.65

    @property
    def centre(self) -> Array:
        return self.hull.mean(axis=0)

    @property
    def thickness(self) -> float:
        """Twice the depth of its centre."""
        return -2 * float(self.distance(self.centre))

    def contains(self, *coordinates: ArrayLike) -> Array:
        """Whether it holds the points with these x, y and z."""
        return self.distance(np.stack(np.broadcast_arrays(*coordinates), axis=-1)) < 0

    def surface_points(self, count: int = 1500, halvings: int = 18) -> Array:
        """Points spread over its surface, by bisection along rays from its centre."""
        height = np.linspace(-1, 1, count)
        turn = np.pi * (3 - 5**0.5) * np.arange(count)
        ring, centre = np.sqrt(1 - height**2), self.centre
        _, lengths, axes = np.linalg.svd(self.hull - centre, full_matrices=False)
        rays = np.column_stack([height, ring * np.cos(turn), ring * np.sin(turn)]) * lengths @ axes
        share = np.full((count, 1), 0.5)
        for step in 0.5 ** np.arange(2, 2 + halvings):
            share -= step * np.sign(self.distance(centre + share * rays))[:, None]
        return centre + share * rays

    def distance(self, points: Array) -> Array:
        """The distance of `points[..., xyz]` to the surface: negative inside, exact near it."""
        raise NotImplementedError

    def levels(self, normal: Array) -> Array:
        """The values of x . normal at which a plane touches its surface, an edge or a corner."""
        raise NotImplementedError

    def support(self, normals: Array) -> Array:
        """The greatest x . normal in it, for each of `normals[..., xyz]`."""
        return (normals @ self.hull.T).max(axis=-1)

    def build(self, occ: "Occ", shift: Array, scale: float) -> int:
        """Add it to Gmsh's OpenCASCADE model, shifted and then scaled. Returns its tag."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return "{} at ({:g}, {:g}, {:g})".format(type(self).__name__, *self.centre)


class Ellipsoid(VolumeShape):
    """An ellipsoid with semi-axes along x, y and z, turned by the Bunge `angles` in degrees.

    >>> round(Ellipsoid((0.5, 0.5, 0.5), (0.4, 0.2, 0.1), angles=(30, 0, 0)).volume, 4)
    0.0335
    """

    def __init__(
        self,
        centre: ArrayLike,
        semi_axes: ArrayLike,
        angles: ArrayLike = (0, 0, 0),
        label: Label = 1,
    ) -> None:
        self.semi_axes = numbers("semi_axes", semi_axes, (3,))
        least = number("A semi-axis", self.semi_axes.min(), above=0)
        self._angles = np.radians(numbers("angles", angles, (3,)))
        self._turn = matrices(from_bunge(self._angles))
        centre = numbers("centre", centre, (3,))
        reach = np.hypot.reduce(self.axes, axis=1)
        self.hull = box_corners(centre - reach, centre + reach)
        self.label = checked_label(label)
        self.volume = float(4 / 3 * np.pi * self.semi_axes.prod())
        self.radius = least**2 / self.semi_axes.max()

    @property
    def thickness(self) -> float:
        return 2 * float(self.semi_axes.min())

    @property
    def axes(self) -> Array:
        """The semi-axes as columns."""
        return self._turn * self.semi_axes

    def distance(self, points: Array) -> Array:
        own = (points - self.centre) @ self._turn / self.semi_axes
        size = np.linalg.norm(own, axis=-1).clip(1e-9)
        slope = np.linalg.norm(own / self.semi_axes, axis=-1) / size
        return (size - 1) / slope.clip(1 / self.semi_axes.max())

    def levels(self, normal: Array) -> Array:
        return self.centre @ normal + np.linalg.norm(normal @ self.axes) * np.array([-1, 1])

    def support(self, normals: Array) -> Array:
        return normals @ self.centre + np.linalg.norm(normals @ self.axes, axis=-1)

    def build(self, occ: "Occ", shift: Array, scale: float) -> int:
        centre = scale * (self.centre + shift)
        longest = self.semi_axes.max()
        tag = int(occ.addSphere(*centre, scale * longest))
        if np.ptp(self.semi_axes):
            occ.dilate([(3, tag)], *centre, *(self.semi_axes / longest))
            for angle, axis in zip(self._angles[::-1], np.eye(3)[[2, 0, 2]], strict=True):
                occ.rotate([(3, tag)], *centre, *axis, angle)
        return tag


class Sphere(Ellipsoid):
    """A sphere. For a coated one, list the outer sphere and then the inner.

    >>> from exactcell import Geometry
    >>> Geometry([Sphere((0, 0, 0), 0.3), Sphere((0, 0, 0), 0.2, label=2)]).voxels(8).shape
    (8, 8, 8)
    """

    def __init__(self, centre: ArrayLike, radius: float, label: Label = 1) -> None:
        super().__init__(centre, (number("radius", radius, above=0),) * 3, label=label)


class Cylinder(VolumeShape):
    """A round cylinder with flat ends, about the axis from `start` to `end`.

    >>> round(Cylinder((0, 0, 0), (0, 0, 1), radius=0.1).volume, 4)
    0.0314
    """

    arc = 0.9

    def __init__(self, start: ArrayLike, end: ArrayLike, radius: float, label: Label = 1) -> None:
        self.ends = np.array([numbers("start", start, (3,)), numbers("end", end, (3,))])
        self.radius = number("radius", radius, above=0)
        self.label = checked_label(label)
        self.length = number("The length", np.linalg.norm(np.diff(self.ends, axis=0)), above=0)
        self.axis = (self.ends[1] - self.ends[0]) / self.length
        across = self.radius * np.linalg.svd(self.axis[None])[2][1:]
        square = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)]) @ across
        self.hull = (self.ends[:, None] + square).reshape(-1, 3)
        self.volume = float(np.pi * self.radius**2 * self.length)

    def distance(self, points: Array) -> Array:
        along = (points - self.centre) @ self.axis
        across = np.linalg.norm(points - self.centre - along[..., None] * self.axis, axis=-1)
        past_end = np.abs(along) - self.length / 2
        past_side = across - self.radius
        outside = np.hypot(past_end.clip(0), past_side.clip(0))
        return outside + np.maximum(past_end, past_side).clip(None, 0)

    def levels(self, normal: Array) -> Array:
        reach = self.radius * np.linalg.norm(np.cross(normal, self.axis))
        return np.add.outer(self.ends @ normal, [-reach, reach]).ravel()

    def support(self, normals: Array) -> Array:
        across = np.linalg.norm(np.cross(normals, self.axis), axis=-1)
        return (normals @ self.ends.T).max(axis=-1) + self.radius * across

    def build(self, occ: "Occ", shift: Array, scale: float) -> int:
        start = scale * (self.ends[0] + shift)
        along = scale * self.length * self.axis
        return int(occ.addCylinder(*start, *along, scale * self.radius))


class Polyhedron(VolumeShape):
    """The convex hull of some points.

    >>> round(Polyhedron([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]).volume, 4)
    0.1667
    """

    def __init__(self, vertices: ArrayLike, label: Label = 1) -> None:
        points = numbers("vertices", vertices, (-1, 3))
        try:
            hull = ConvexHull(points)
        except (QhullError, ValueError):
            raise InputError(
                "A polyhedron needs four vertices or more, not in one plane."
            ) from None
        self.hull, self.volume = points[hull.vertices], float(hull.volume)
        self.label = checked_label(label)
        self._size = float(np.ptp(points, axis=0).max())
        # Qhull gives triangles, of which those in one plane are one face.
        planes = hull.equations
        alike = np.abs((planes[:, None] - planes) / [1, 1, 1, self._size]).max(axis=2) < 1e-9
        self.planes = planes[np.unique(alike.argmax(axis=1))]
        if (self.distance(points) < -1e-7 * self._size).any():
            raise InputError(
                "A polyhedron must be convex, but one of its vertices lies inside. Build it from "
                "several."
            )

    def distance(self, points: Array) -> Array:
        return (points @ self.planes[:, :3].T + self.planes[:, 3]).max(axis=-1)

    def levels(self, normal: Array) -> Array:
        return self.hull @ normal

    def face_corners(self) -> list[Array]:
        """For each of its `planes`, the corners [corner, xyz] that lie in it."""
        return [self.hull[own] for own in self._on_faces()]

    def _on_faces(self) -> list[Array]:
        gaps = np.abs(self.planes[:, :3] @ self.hull.T + self.planes[:, 3:])
        return [np.flatnonzero(own < 1e-9 * self._size) for own in gaps]

    def build(self, occ: "Occ", shift: Array, scale: float) -> int:
        points = [occ.addPoint(*(scale * (point + shift))) for point in self.hull]
        lines: dict[tuple[int, int], int] = {}
        faces = []
        for plane, own in zip(self.planes, self._on_faces(), strict=True):
            spokes = self.hull[own] - self.hull[own].mean(axis=0)
            angles = np.arctan2(np.cross(spokes[0], spokes) @ plane[:3], spokes @ spokes[0])
            around = own[np.argsort(angles)].tolist()
            edges = [(min(pair), max(pair)) for pair in itertools.pairwise([*around, around[0]])]
            for a, b in edges:
                if (a, b) not in lines:
                    lines[a, b] = occ.addLine(points[a], points[b])
            faces.append(occ.addPlaneSurface([occ.addCurveLoop([lines[edge] for edge in edges])]))
        return int(occ.addVolume([occ.addSurfaceLoop(faces)]))


class Box(Polyhedron):
    """A box along the axes, between two opposite corners.

    >>> round(Box((0, 0, 0), (1, 1, 0.25)).volume, 9)
    0.25
    """

    def __init__(self, low: ArrayLike, high: ArrayLike, label: Label = 1) -> None:
        low, high = np.sort([numbers("low", low, (3,)), numbers("high", high, (3,))], axis=0)
        number("A side of a box", (high - low).min(), above=0)
        super().__init__(box_corners(low, high), label)

    def build(self, occ: "Occ", shift: Array, scale: float) -> int:
        low = scale * (self.hull.min(axis=0) + shift)
        return int(occ.addBox(*low, *(scale * np.ptp(self.hull, axis=0))))
