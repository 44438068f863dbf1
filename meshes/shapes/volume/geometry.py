"""A periodic cell made of 3D shapes, and its meshes and voxels."""

import copy
from collections.abc import Collection, Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from meshes.fitted.checks import right_handed
from meshes.fitted.mesh import Mesh
from meshes.fitted.topology import renumbered
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.fitted.volume.refining import LEAST_REGULARITY
from meshes.grids.drawn import Counts, Flaw, drawn_from
from meshes.grids.pixels import PixelGrid, Resolution, labelled, resolution, turned_labels
from meshes.lattice import as_lattice, is_upright, upright_sides
from meshes.shapes.likeness import flaws_of, sampled_fractions
from meshes.shapes.painting import BACKGROUND, Scene, centres
from meshes.shapes.pattern import MAX_SHAPES, BaseShapes
from meshes.shapes.plane_primitives import Label
from meshes.shapes.thin_layers import refuse_thin_layers
from meshes.shapes.volume import surfaces
from meshes.shapes.volume.binders import layered_mesh
from meshes.shapes.volume.coatings import coated_particles, with_coatings
from meshes.shapes.volume.meshing import DEFAULT_SIZE, Mesher
from meshes.shapes.volume.tiles import Tile, are_thin, tiles_of
from meshes.shapes.volume.windows import images
from meshes.shapes.volume_primitives import Ellipsoid, VolumeShape
from moduli.display import Axes
from moduli.errors import Array, InputError, number
from moduli.rotations import IDENTITY

_MOST_MESHED = 30  # shapes, for a picture. More are drawn as voxels
_ACCURACY = 5e-3  # that of a layered mesh at the default size


class VolumeGeometry(BaseShapes):
    """What `Geometry` gives for 3D shapes. They may cross the cell's faces, and overlap: a later
    shape covers an earlier one.

    `lattice` is the three sides of a box or three vectors, and by default the unit cube.
    """

    shapes: tuple[VolumeShape, ...]
    description = "the meshed shapes"

    def __init__(
        self,
        shapes: Iterable[VolumeShape],
        lattice: str | ArrayLike = "cubic",
        background: Label = 0,
    ) -> None:
        self.shapes = tuple(shapes)
        if not all(isinstance(shape, VolumeShape) for shape in self.shapes):
            raise InputError(
                "A 3D cell takes Sphere, Ellipsoid, Cylinder, Box and Polyhedron alone."
            )
        if len(self.shapes) > MAX_SHAPES:
            raise InputError(f"A cell takes at most {MAX_SHAPES:,} shapes. Use a smaller cell.")
        self.lattice, self.background = as_lattice(lattice, 3), background
        for shape in self.shapes:
            if np.ptp(shape.hull @ np.linalg.inv(self.lattice), axis=0).max() > 6:
                raise InputError(f"{shape} spans over 6 cells. Check the units of the lattice.")

    @classmethod
    def apart(
        cls, shapes: Iterable[VolumeShape], lattice: str | ArrayLike = "cubic"
    ) -> "VolumeGeometry":
        """The cell of shapes that do not overlap, so that its fractions are known with no Gmsh."""
        cell = cls(shapes, lattice)
        shares: dict[Hashable, float] = {0: 1.0}
        for shape in cell.shapes:
            share = shape.volume * cell._mesher.scale**3
            shares[shape.label] = shares.get(shape.label, 0.0) + share
            shares[0] -= share
        cell._mesher.known = shares
        return cell

    @property
    def is_smooth(self) -> bool:
        """Whether it has a few ellipsoids alone, and so no edge that would need refining."""
        return self.count <= 4 and all(isinstance(shape, Ellipsoid) for shape in self.shapes)

    @cached_property
    def _mesher(self) -> Mesher:
        return Mesher(self.shapes, self.lattice, self.background, self._exact_fractions())

    def _exact_fractions(self) -> dict[Hashable, float] | None:
        return None

    @cached_property
    def fractions(self) -> dict[Hashable, float]:
        """The share of the cell's volume that each label takes."""
        shares = self._mesher.fractions()
        return {label: shares[label] for label in self._listed if label in shares}

    @cached_property
    def labels(self) -> tuple[Hashable, ...]:
        leaves_room = sum(shape.volume for shape in self.shapes) < 0.999 / self._mesher.scale**3
        if leaves_room and len({shape.label for shape in self.shapes}) < 2:  # so none is covered
            return self._listed
        return tuple(self.fractions)

    @property
    def _listed(self) -> tuple[Hashable, ...]:
        """The labels, with any that are wholly covered."""
        return tuple(dict.fromkeys([self.background, *(shape.label for shape in self.shapes)]))

    def size_for(self, tolerance: float) -> float:
        """The element size at which curved shapes are about that accurate, by degree 4."""
        is_curved = any(shape.radius < np.inf for shape in self.shapes)
        finer = min((tolerance / 4.5e-4) ** (1 / 6), 1) if is_curved else 1
        return max(finer, 0.4) * DEFAULT_SIZE / self._mesher.scale

    def mesh(
        self,
        size: float | None = None,
        *,
        keep_window: bool = False,
        voids: Collection[Hashable] = (),
        layered: bool = False,
    ) -> VolumeMesh:
        """A periodic mesh of curved tetrahedra, finer on tight curves and in narrow gaps.

        `size` is that of the elements, by default a quarter of the cube root of the cell's volume.
        Where a shape grazes a face of the cell, another window on the same pattern is meshed
        instead. With `keep_window` it is not, and opposite faces need not match. The labels
        `voids` are left unmeshed. If it may be `layered`, thin binders and coatings get long, flat
        elements, as in `homogenize`. Its faces are then not flat.
        """
        mesher = self._mesher
        size = DEFAULT_SIZE / mesher.scale if size is None else size
        size = number("size", size, above=1 / (200 * mesher.scale))
        accuracy = _ACCURACY * (size * mesher.scale / DEFAULT_SIZE) ** 6
        return self._mesh(size, accuracy if layered else None, keep_window, voids)

    def _mesh(
        self,
        size: float,
        accuracy: float | None,
        keep_window: bool,
        voids: Collection[Hashable],
        is_plate: bool = False,
    ) -> VolumeMesh:
        """With an `accuracy`, thin layers are meshed as such, unless the window must be kept."""
        mesh = None if accuracy is None or keep_window else self._layered(size, accuracy)
        if mesh is None:
            mesh = self._mesher.mesh(self.labels, size, keep_window, voids, is_plate)
        else:
            mesh = mesh.take(np.array([label not in voids for label in mesh.labels])[mesh.phase])
            mesh = replace(mesh, vertices=renumbered(mesh.vertices))
        legend = replace(self.legend, shifted_axes=tuple(np.flatnonzero(mesh.origin).tolist()))
        return self._oriented(replace(mesh, legend=legend, is_generated=True))

    def _layered(self, size: float, accuracy: float) -> VolumeMesh | None:
        """The mesh of grains in a thin binder, or of coated particles. None if it is neither."""
        tiles = self._tiles()
        particles, others = coated_particles(self.shapes, self.lattice)
        if not particles and not (tiles and are_thin(tiles, self.lattice)):
            return None
        refuse_thin_layers(self.shapes, self.lattice, self.background)
        if tiles:
            return layered_mesh(tiles, self.lattice, self.labels, self.background, accuracy)
        bare = Mesher([*others, *(own.bare for own in particles)], self.lattice, self.background)
        mesh = right_handed(with_coatings(bare.mesh(self.labels, size, False, ()), particles))
        return mesh if mesh.is_closed and mesh.regularity().min() > LEAST_REGULARITY else None

    def _tiles(self) -> list[Tile] | None:
        return tiles_of(self.shapes, self.lattice)

    def _oriented(self, mesh: VolumeMesh) -> VolumeMesh:
        if self.orientations is None:
            return mesh
        middles = mesh.at(np.full((1, 3), 0.25))[:, 0]
        shape = np.full(len(middles), -1)
        for place, inclusion in enumerate(self.shapes):
            for _, shift in images([inclusion], self.lattice, middles):
                shape[inclusion.distance(middles - shift) < 0] = place
        return replace(mesh, orientations=np.vstack([self.orientations, IDENTITY])[shape])

    def first_mesh(
        self,
        tolerance: float,
        keep_window: bool,
        voids: Collection[Hashable],
        is_plate: bool = False,
    ) -> Mesh:
        return self._mesh(self.size_for(tolerance), tolerance, keep_window, voids, is_plate)

    def geometry_error(self, mesh: Mesh) -> float:
        volume_mesh = cast(VolumeMesh, mesh)
        # The two sides of a thin coating err together, so its own small fraction does not count.
        particles, others = coated_particles(self.shapes, self.lattice)
        bulky = {self.background, *(own.label for own in [*others, *(p.bare for p in particles)])}
        least = min(share for label, share in self.fractions.items() if label in bulky)
        return surfaces.geometry_error(volume_mesh, self.shapes, least)

    def voxels(self, n: Resolution) -> Array | PixelGrid:
        """An n x n x n grid (or slices x rows x columns) with each voxel's label at its centre."""
        counts = resolution(n, 3)
        sides = upright_sides(self.lattice)
        labels = self._listed
        scene = self._scene
        shape = np.full(counts, BACKGROUND, dtype=np.int16)
        scene.paint(shape, centres(sides, counts), [place for place, _ in scene.images])
        own = np.array(
            [labels.index(inclusion.label) for inclusion in self.shapes] + [0], dtype=np.uint16
        )
        shape, rotations = shape[:, ::-1], None
        if self.orientations is not None:
            rotations = np.vstack([self.orientations, IDENTITY])[shape]
        grid = labelled(own[shape], labels, self.aliases, sides, self.legend, rotations)
        return drawn_from(self, grid)

    @property
    def _scene(self) -> Scene:
        sides = upright_sides(self.lattice)
        return Scene(self.shapes, self.lattice, self.background, np.zeros(3), sides)

    @cached_property
    def _fractions_without_gmsh(self) -> dict[Hashable, float]:
        return self._mesher.known or sampled_fractions(self._scene)

    def flaws_at(self, counts: Counts, strictness: float = 1.0) -> list[Flaw]:
        """What `voxels(counts)` get wrong of the shapes."""
        return flaws_of(self._scene, counts, self._fractions_without_gmsh, strictness)

    def pixels(self, n: Resolution) -> Array | PixelGrid:
        return self.voxels(n)

    def with_turned_labels(self) -> "VolumeGeometry":
        """The cell with a label for each phase in each of its orientations, as for a grid."""
        if self.orientations is None:
            return self
        old = np.array([self.labels.index(s.label) for s in self.shapes] + [0])
        index, changes = turned_labels(self, old, np.vstack([self.orientations, IDENTITY]))
        *labels, background = (changes["labels"][at] for at in index)
        shapes = [copy.copy(shape) for shape in self.shapes]
        for shape, label in zip(shapes, labels, strict=True):
            shape.label = label
        turned = VolumeGeometry(shapes, self.lattice, background)
        turned.legend = changes["legend"]
        return turned

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the shapes on Matplotlib axes, which are returned."""
        is_filled = self.background not in self.labels or self.background in {
            shape.label for shape in self.shapes
        }
        if self.count > _MOST_MESHED and is_upright(self.lattice) and not is_filled:
            return PixelGrid.of(self.voxels(128), depth=1).plot_solid(ax)
        mesh = self.mesh(voids=() if is_filled else (self.background,))
        return mesh.plot(ax, cut=False)

    def __repr__(self) -> str:
        return f"Geometry({self.count} shapes in 3D)"
