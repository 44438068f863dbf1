"""Mesh a periodic pattern of 3D shapes with Gmsh, and check what it gives."""

import itertools
from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import cKDTree

from meshes.fitted import reference
from meshes.fitted.checks import right_handed
from meshes.fitted.tiling import with_exact_images
from meshes.fitted.topology import renumbered
from meshes.fitted.volume.matching import all_paired
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.fitted.volume.untangling import untangled
from meshes.gmsh_session import TETRAHEDRA, generate, is_gmsh_error, scratch_model, set_periodic
from meshes.shapes.thin_layers import refuse_thin_layers
from meshes.shapes.volume.surfaces import with_true_volumes
from meshes.shapes.volume.windows import Image, fine_places, images, window_corners, windows
from meshes.shapes.volume_primitives import Box, Cylinder, Polyhedron, VolumeShape
from moduli.errors import Array, InputError

if TYPE_CHECKING:
    from meshes.shapes.volume_primitives import Occ

ORDER = 4  # of the curved elements
DEFAULT_SIZE = 0.25  # of the cube root of the cell's volume
_ATTEMPTS = 8
_FEW_DIRECTIONS = 13  # a cube's edges and diagonals have so many
_VOLUME_ERROR = 2e-3  # OpenCASCADE's own volumes of trimmed shapes are hardly better


class _Failure(Exception):
    """One attempt went wrong, in a way that another window or size may mend."""


@dataclass
class Mesher:
    """Shapes in a background. OpenCASCADE's tolerances are absolute, so it gets a unit volume."""

    shapes: Sequence[VolumeShape]
    lattice: Array
    background: Hashable
    known: dict[Hashable, float] | None = None  # the fractions, once they are

    @property
    def scale(self) -> float:
        return float(np.linalg.det(self.lattice) ** (-1 / 3))

    def fractions(self) -> dict[Hashable, float]:
        """Each label's share of the cell, as OpenCASCADE measures it."""
        if self.known is not None:
            return self.known
        refuse_thin_layers(self.shapes, self.lattice, self.background)
        for origin in windows(self.shapes, self.lattice)[:_ATTEMPTS]:
            try:
                with self._model(origin, {}) as (gmsh, labels):
                    self.known = _volumes(gmsh, labels)
                    return self.known
            except _Failure as failure:
                cause = failure
        raise _refusal(cause)

    def mesh(
        self,
        known: tuple[Hashable, ...],
        size: float,
        keep_window: bool,
        left_out: Collection[Hashable],
        is_plate: bool = False,
    ) -> VolumeMesh:
        """Curved tetrahedra of about that size, in the labels `known` but those `left_out`."""
        refuse_thin_layers(self.shapes, self.lattice, self.background)
        origins = np.zeros((_ATTEMPTS, 3)) if keep_window else windows(self.shapes, self.lattice)
        tied = 0 if keep_window else 3  # so many axes have faces that match
        if is_plate:
            places = windows(self.shapes, self.lattice) @ np.linalg.inv(self.lattice)
            origins, tied = places[:, :2] @ self.lattice[:2], 2
        points, sizes = fine_places(self.shapes, self.lattice)
        for attempt, origin in enumerate(origins[:_ATTEMPTS]):
            own = size * self.scale * 0.9 ** (attempt // 2)
            options = {
                "Mesh.MeshSizeMax": own,
                "Mesh.Algorithm": (6, 1)[attempt % 2],
                # Elements to a full turn. Creases between shapes bend tighter than the shapes do.
                "Mesh.MeshSizeFromCurvature": 7 + attempt // 2,
            }
            try:
                with self._model(origin, options) as (gmsh, labels):
                    fractions = self.known or _volumes(gmsh, labels)
                    for tag in [tag for tag, label in labels.items() if label in left_out]:
                        gmsh.model.occ.remove([(3, tag)], recursive=True)
                        del labels[tag]
                    gmsh.model.occ.synchronize()
                    self._tie_faces(gmsh, tied)
                    self._grade(gmsh, origin, points, sizes * min(own / DEFAULT_SIZE, 1.3))
                    mesh = self._generated(gmsh, origin, labels, known)
                mesh = _checked(with_true_volumes(mesh, self.shapes), fractions, left_out, tied)
                self.known = fractions
                return mesh
            except _Failure as failure:
                cause = failure
        raise _refusal(cause)

    @contextmanager
    def _model(
        self, origin: Array, options: dict[str, float]
    ) -> Iterator[tuple[ModuleType, dict[int, Hashable]]]:
        """Gmsh with the window cut into volumes, and the label of each."""
        with scratch_model(TETRAHEDRA | options) as gmsh:
            try:
                yield gmsh, self._cut(gmsh.model.occ, origin)
            except Exception as error:
                if not is_gmsh_error(error):
                    raise
                raise _Failure(str(error).strip()) from None

    def _cut(self, occ: "Occ", origin: Array) -> dict[int, Hashable]:
        corners = window_corners(self.lattice, origin)
        # OpenCASCADE's own box has opposite faces on which closed curves start at the same place.
        is_upright = not (self.lattice - np.diag(np.diag(self.lattice))).any()
        frame = Box(corners[0], corners[-1]) if is_upright else Polyhedron(corners)
        window = [(3, frame.build(occ, -origin, self.scale))]
        pieces: list[tuple[int, int]] = []
        labels: list[Hashable] = []
        every = images(self.shapes, self.lattice, corners)
        for label, alike in itertools.groupby(every, key=lambda image: image[0].label):
            volumes = _united(occ, [(shape, shift - origin) for shape, shift in alike], self.scale)
            inside = occ.intersect(volumes, occ.copy(window))[0]
            pieces += [piece for piece in inside if piece[0] == 3]
            labels += [label] * (len(pieces) - len(labels))
        parts = occ.fragment(window, pieces)[1] if pieces else [window]
        occ.synchronize()
        # A later shape covers an earlier one.
        owners = zip([self.background, *labels], parts, strict=True)
        return {tag: label for label, own in owners for _, tag in own}

    def _tie_faces(self, gmsh: ModuleType, axes: int) -> None:
        tags = np.array([tag for _, tag in gmsh.model.getEntities(2)])
        centres = np.array([gmsh.model.occ.getCenterOfMass(2, tag) for tag in tags])
        vectors = self.scale * self.lattice
        places = centres @ np.linalg.inv(vectors)
        for axis, vector in enumerate(vectors[:axes]):
            near, far = (np.flatnonzero(np.abs(places[:, axis] - end) < 1e-6) for end in (0, 1))
            gap, nearest = cKDTree(centres[near] + vector).query(centres[far])
            if len(near) != len(far) or (gap > 1e-3).any():
                raise _Failure("opposite faces were cut differently")
            set_periodic(gmsh, 2, tags[far], tags[near[nearest]], vector)

    def _grade(self, gmsh: ModuleType, origin: Array, points: Array, sizes: Array) -> None:
        if not len(points):
            return
        inside = (points - origin) @ np.linalg.inv(self.lattice) % 1
        copies = inside + np.array(list(itertools.product((-1, 0, 1), repeat=3)))[:, None]
        kept = np.nonzero(np.abs(copies - 0.5).max(axis=2) < 0.8)
        tree = cKDTree(copies[kept] @ self.lattice * self.scale)
        sizes = self.scale * sizes[kept[1]]

        @cache  # Gmsh asks for most points several times
        def graded(*point: float) -> float:
            distance, nearest = tree.query(point)
            return float(sizes[nearest] + 0.8 * max(distance - sizes[nearest] / 4, 0))

        def size_at(dimension: int, tag: int, x: float, y: float, z: float, *own: float) -> float:
            return min([graded(x, y, z), *own])

        gmsh.model.mesh.setSizeCallback(size_at)

    def _generated(
        self,
        gmsh: ModuleType,
        origin: Array,
        labels: dict[int, Hashable],
        known: tuple[Hashable, ...],
    ) -> VolumeMesh:
        order = ORDER if any(shape.radius < np.inf for shape in self.shapes) else 1
        generate(gmsh, order)
        mesher = gmsh.model.mesh
        kind = mesher.getElementType("Tetrahedron", order)
        theirs = np.reshape(mesher.getElementProperties(kind)[4], (-1, 3))
        ours = cKDTree(theirs).query(reference.nodes(4, order, 3))[1]
        blocks = [mesher.getElementsByType(kind, tag)[1].reshape(-1, len(ours)) for tag in labels]
        if not all(map(len, blocks)) or not set(labels.values()) <= set(known):
            raise _Failure("a volume was left empty")
        tags, coordinates, _ = mesher.getNodes()
        points = np.zeros((int(tags.max()) + 1, 3))
        points[tags] = origin + coordinates.reshape(-1, 3) / self.scale
        numbers = np.concatenate(blocks).astype(np.int64)
        phase = np.repeat([known.index(label) for label in labels.values()], [*map(len, blocks)])
        vertices = renumbered(numbers[:, :4])
        return VolumeMesh(points[numbers[:, ours]], vertices, phase, known, self.lattice, origin)


def _united(occ: "Occ", shapes: Sequence[Image], scale: float) -> list[tuple[int, int]]:
    """The volumes of the union of some shifted shapes.

    Where many struts meet, one fusion of them all takes three times as long as one for each
    direction in turn.
    """
    directions: dict[tuple[float, ...], list[tuple[int, int]]] = {}
    for shape, shift in shapes:
        key = tuple(shape.axis.round(6) + 0.0) if isinstance(shape, Cylinder) else ()
        directions.setdefault(key, []).append((3, shape.build(occ, shift, scale)))
    groups = list(directions.values())
    if len(groups) > _FEW_DIRECTIONS:
        groups = [[volume for group in groups for volume in group]]
    united: list[tuple[int, int]] = []
    for group in groups:
        own = occ.fuse(group[:1], group[1:])[0] if len(group) > 1 else group
        united = occ.fuse(united, own)[0] if united else own
    return united


def _volumes(gmsh: ModuleType, labels: dict[int, Hashable]) -> dict[Hashable, float]:
    shares: dict[Hashable, float] = {}
    for tag, label in labels.items():
        shares[label] = shares.get(label, 0.0) + gmsh.model.occ.getMass(3, tag)
    if abs((whole := sum(shares.values())) - 1) > _VOLUME_ERROR or min(shares.values()) <= 0:
        raise _Failure("the shapes were not cut cleanly")
    return {label: share / whole for label, share in shares.items()}


def _checked(
    mesh: VolumeMesh, fractions: dict[Hashable, float], left_out: Collection[Hashable], tied: int
) -> VolumeMesh:
    """Refuse unmatched faces, folded elements and wrong volumes."""
    straight = replace(mesh, nodes=mesh.corner_points)
    mesh = right_handed(mesh) if (straight.cell_areas < 0).all() else mesh
    if not all_paired(mesh, tied):
        raise _Failure("opposite faces were meshed differently")
    mesh = untangled(with_exact_images(mesh))
    if not mesh.regularity().min() > 0.01:
        raise _Failure("curved elements fold over")
    for label, share in mesh.fractions.items():
        true = fractions.get(label, 0.0)
        allowed = _VOLUME_ERROR * share + min(1e-5, 0.01 * true)
        is_right = abs(share - true) <= allowed and (share > 0 or not true)
        if label not in left_out and not is_right:
            raise _Failure(f"label {label!r} takes {share:.6g} of the cell, not {true:.6g}")
    return mesh


def _refusal(cause: _Failure) -> InputError:
    return InputError(
        f"Gmsh could not mesh the shapes in {_ATTEMPTS} attempts ({cause}). Shapes that touch, or "
        "nearly, are the usual cause: let them overlap clearly or keep them apart. Or pass "
        "cell.mesh(size) with a smaller size, or cell.voxels(n)."
    )
