"""A periodic cell made of shapes, and its meshes and pixels."""

from abc import ABC
from collections.abc import Collection, Hashable, Sequence, Sized
from functools import cached_property
from typing import Any

import numpy as np

from meshes import lattice as lattices
from meshes.fitted.mesh import Mesh
from meshes.grids.drawn import Counts, Flaw, drawn_from
from meshes.grids.pixels import PixelGrid, Resolution, labelled, resolution
from meshes.shapes.likeness import flaws_of, sampled_fractions
from meshes.shapes.painting import centres
from meshes.shapes.pattern import Pattern
from meshes.shapes.plane.meshing import mesh_geometry
from meshes.shapes.plane.outlines import fractions_of
from meshes.shapes.plane_primitives import Label
from meshes.shapes.volume.geometry import VolumeGeometry
from meshes.shapes.volume_primitives import VolumeShape
from moduli.errors import Array, InputError, number


class Geometry(Pattern, ABC):
    """Shapes in a background, repeated on a lattice. The cell has a corner at the origin.

    Shapes may cross the cell's edges and corners. A shape may lie wholly inside an earlier one
    and polygons may share sides; any other contact needs `overlap=True`, except for pixels. Then
    a later shape covers an earlier one. A listed periodic copy counts once.

    >>> from meshes import Disk
    >>> round(Geometry([Disk((0, 0), 0.3)]).fractions[1], 4)
    0.2827

    With 3D shapes, or a lattice of three vectors, the cell is a `VolumeGeometry`.
    """

    grades_corners = True

    def __new__(
        cls,
        shapes: Any = (),
        lattice: Any = "square",
        background: Label = 0,
        *,
        overlap: bool = False,
    ) -> Any:
        has_volume_shapes = isinstance(shapes, Sequence) and any(
            isinstance(s, VolumeShape) for s in shapes
        )
        has_depth = (
            isinstance(lattice, Sized) and not isinstance(lattice, str) and len(lattice) == 3
        )
        return (
            VolumeGeometry(shapes, lattice, background)
            if has_volume_shapes or has_depth
            else super().__new__(cls)
        )

    @cached_property
    def fractions(self) -> dict[Hashable, float]:
        """The share of the cell's area that each label takes."""
        if not self.contacts:
            return self._shares
        return dict(zip(self.labels, fractions_of(self).tolist(), strict=True))

    def mesh(self, size: float | None = None, *, keep_window: bool = False) -> Mesh:
        """A periodic mesh of curved triangles, finer at corners and in narrow gaps.

        `size` is the longest edge, by default a sixth of the root of the cell's area. Where a
        shape grazes an edge of the cell, another window on the same pattern is meshed instead,
        unless `keep_window` is set.
        """
        if self.contacts and not self.overlap:
            raise InputError(
                f"{self.clash} If that is meant, set overlap=True: a later shape then covers an "
                "earlier one. To nest one shape in another, list the outer one first."
            )
        scale = lattices.area_of(self.lattice) ** 0.5
        size = scale / 6 if size is None else number("size", size, above=scale / 2000)
        return mesh_geometry(self, self.fractions, size, keep_window)

    def first_mesh(
        self,
        tolerance: float,
        keep_window: bool,
        voids: Collection[Hashable],
        is_plate: bool = False,
    ) -> Mesh:
        return self.mesh(keep_window=keep_window)

    def geometry_error(self, mesh: Mesh) -> float:
        return 0.0  # the solver follows the true curves

    def pixels(self, n: Resolution) -> Array | PixelGrid:
        """An n x n grid (or rows x columns) that takes each pixel's label at its centre.

        A skewed lattice is drawn on the smallest upright rectangle that repeats. The result is
        a plain integer array if the pixels are square, and a PixelGrid otherwise.
        """
        counts = resolution(n)
        size = lattices.rectangle(self.lattice)
        scene = self._scene(np.zeros(2), size)
        index = np.full(counts, self._index(self.background), dtype=np.uint16)
        values = [self._index(self.shapes[place].label) for place, _ in scene.images]
        scene.paint(index, centres(size, counts), values)
        return drawn_from(self, labelled(index[::-1], self.labels, self.aliases, size, self.legend))

    def flaws_at(self, counts: Counts, strictness: float = 1.0) -> list[Flaw]:
        """What `pixels(counts)` get wrong of the shapes."""
        scene = self._scene(np.zeros(2), lattices.rectangle(self.lattice))
        fractions = sampled_fractions(scene) if self.contacts else self._shares
        return flaws_of(scene, counts, fractions, strictness)

    def __repr__(self) -> str:
        return f"Geometry({len(self.shapes)} shapes, labels={self.labels})"


Geometry.register(VolumeGeometry)
