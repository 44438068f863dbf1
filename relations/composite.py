"""A cell with its phases, and the facts about them that relations take as conditions."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from meshes import Geometry, Polygon
from meshes.cell import Cell, CellLike, as_cell
from moduli import Material, voigt
from moduli.errors import Array
from moduli.materials.phases import Phases, match_phases, phases_by_label
from moduli.tensors import Tensors

_SAMPLES = 240  # along each side of a cell of polygons, to recognize its pattern


@dataclass(frozen=True, eq=False)
class Composite:
    """`materials` follow the cell's labels. Unmeshed holes come last, as a void."""

    cell: Cell
    materials: tuple[Material, ...]
    fractions: Array

    @classmethod
    def of(cls, given: CellLike, phases: Phases) -> "Composite":
        cell = as_cell(given)
        materials = match_phases(cell, phases)
        if cell.orientations is not None:
            own = phases_by_label(cell, phases)
            cell = cell.with_turned_labels()
            materials = match_phases(cell, own)
        if cell.legend.turns and (stored := cell.grid or cell.fitted_mesh):
            # The materials are rotated now.
            cell = replace(stored, legend=replace(cell.legend, turns={}))
        fractions = list(cell.fractions.values())
        if sum(fractions) < 1 - 1e-6:
            materials = [*materials, Material.void()]
            fractions = [*fractions, 1 - sum(fractions)]
        return cls(cell, tuple(materials), np.array(fractions) / sum(fractions))

    @property
    def phases(self) -> dict[Hashable, Material]:
        return dict(zip(self.cell.labels, self.materials, strict=False))

    @property
    def solids(self) -> list[Material]:
        return [material for material in self.materials if not material.is_void]

    @property
    def porous(self) -> bool:
        return len(self.solids) < len(self.materials)

    @property
    def two_solids(self) -> bool:
        return len(self.materials) == 2 and not self.porous

    @property
    def in_space(self) -> bool:
        return self.cell.dimensions == 3

    def bulk_and_shear(self, source: Tensors) -> tuple[float, float]:
        """The moduli of the isotropic part, in the cell's own dimensions."""
        if not self.in_space:
            return source.bulk, (source.mu1 + source.mu2) / 2
        C = source.stiffness
        bulk = C[:3, :3].sum() / 9
        return bulk, (np.trace(C[:3, :3]) - 3 * bulk + 2 * np.trace(C[3:, 3:])) / 10

    @property
    def phase_moduli(self) -> Array:
        """[bulk or shear, phase]."""
        return np.transpose([self.bulk_and_shear(material) for material in self.materials])

    @property
    def isotropic(self) -> bool:
        """Whether every phase is isotropic in the cell's own dimensions."""
        if self.in_space:
            return all(
                np.abs(m.stiffness - voigt.isotropic_stiffness(K, G)).max() <= 1e-9 * G + 1e-14 * K
                for m, K, G in zip(self.materials, *self.phase_moduli, strict=True)
            )
        return all(
            np.abs(m.plane_strain - voigt.planar_stiffness(m.bulk, m.mu2)).max()
            <= 1e-9 * m.mu2 + 1e-14 * m.bulk
            for m in self.solids
        )

    def has(self, tensor: str) -> bool:
        return all(material.has(tensor) for material in self.materials)

    def each(self, name: str) -> Array:
        """A property of every phase, stacked."""
        return np.array([getattr(material, name) for material in self.materials])

    @property
    def moduli(self) -> Array:
        """Each phase's 6x6, or its 3x3 if any phase is planar."""
        return self.each("stiffness" if self.has("stiffness") else "plane_strain")

    def mean(self, values: Sequence[Any] | Array) -> Any:
        return np.tensordot(self.fractions, np.asarray(values), 1)

    def mapped(self, change: Callable[[Material], Material]) -> "Composite":
        """The same cell with each solid phase changed."""
        changed = tuple(m if m.is_void else change(m) for m in self.materials)
        return Composite(self.cell, changed, self.fractions)

    @cached_property
    def _rectangles(self) -> Array | None:
        """The shapes' vertices in lattice coordinates, if all are rectangles along the lattice."""
        cell = self.cell.geometry
        if cell is None or not cell.shapes:
            return None
        if not all(isinstance(shape, Polygon) and len(shape.hull) == 4 for shape in cell.shapes):
            return None
        vertices = np.array([shape.hull for shape in cell.shapes]) @ np.linalg.inv(cell.lattice)
        slant = np.abs(vertices - np.roll(vertices, 1, axis=1)).min(axis=2)
        return vertices if slant.max() < 1e-12 else None

    @cached_property
    def _pattern(self) -> Array | None:
        """Phases on a grid along the lattice vectors, where that describes the cell exactly."""
        if self.cell.grid is not None:
            return self.cell.grid.index
        if self._rectangles is None or not isinstance(self.cell, Geometry):
            return None
        steps = _SAMPLES * (self._rectangles - self._rectangles[0, 0])
        if np.abs(steps - np.round(steps)).max() > 1e-9:
            return None
        inside = (np.indices((_SAMPLES, _SAMPLES))[::-1].reshape(2, -1).T + 0.5) / _SAMPLES
        points = (self._rectangles[0, 0] + inside) @ self.cell.lattice
        return self.cell.phase_at(points).reshape(_SAMPLES, _SAMPLES)

    @property
    def layer_direction(self) -> Array | None:
        """The lattice vector along which nothing varies, if there is one."""
        constant = [len(self.materials) == 1] * 2
        if self.cell.grid is not None:
            constant = [not np.ptp(self.cell.grid.index, axis=axis).any() for axis in (1, 0)]
        elif self._rectangles is not None:
            spans = np.abs(np.ptp(self._rectangles, axis=1) - 1) < 1e-12
            constant = (spans.all(axis=0) | constant).tolist()
        return self.cell.lattice[np.argmax(constant)] if any(constant) else None

    @property
    def layer_normal(self) -> Array | None:
        """The vector (x, y, z) across the layers, if the cell is known to be a laminate."""
        cell = self.cell
        if not self.in_space:
            along = self.layer_direction
            return None if along is None else np.array([-along[1], along[0], 0.0])
        if cell.grid is not None:
            constant = np.array(
                [not np.ptp(cell.grid.index, axis=axis).any() for axis in (2, 1, 0)]
            )
        elif cell.geometry is not None and cell.geometry.count <= 12:
            constant = np.ones(3, dtype=bool)
            for shape in cell.geometry.shapes:  # each must fill a box along the lattice
                spans = np.ptp(shape.hull @ np.linalg.inv(cell.lattice), axis=0)
                is_box = np.isclose(
                    shape.volume / np.linalg.det(cell.lattice), spans.prod(), 1e-9, 0
                )
                constant &= (spans > 1 - 1e-12) & is_box
        else:
            return None
        return np.linalg.inv(cell.lattice)[:, constant.argmin()] if constant.sum() >= 2 else None

    def _squares(self) -> tuple[Array, Array, Array] | None:
        """The rarer phase's mask, with a row and a column of it if they are equal square waves."""
        index, lattice = self._pattern, self.cell.lattice
        if index is None or len(self.materials) != 2 or lattice[0, 1] or lattice[1, 0]:
            return None
        mask = index == self.fractions.argmin()
        row = mask[mask.any(axis=1).argmax()]
        column = mask[:, mask.any(axis=0).argmax()]
        sides = []
        for line, length in zip((row, column), np.diag(lattice), strict=True):
            changes = np.flatnonzero(line != np.roll(line, 1))
            if not len(changes) or (np.diff(changes) * len(changes) != len(line)).any():
                return None
            sides.append(length / len(changes))
        return (mask, row, column[:, None]) if np.ptp(sides) <= 1e-12 * sides[0] else None

    @property
    def is_checkerboard(self) -> bool:
        if (squares := self._squares()) is None:
            return False
        mask, row, column = squares
        return bool(np.ptp((mask ^ row ^ column).view(np.uint8)) == 0)

    @property
    def is_quarter_square(self) -> bool:
        """Whether the cell is a square array of squares that fill a quarter of it."""
        squares = self._squares()
        return squares is not None and bool((squares[0] == squares[1] & squares[2]).all())


# Conditions that several relations share.
Conditions = dict[str, Callable[[Composite], Any]]
TWO: Conditions = {"two solid phases": lambda c: c.two_solids}
ISOTROPIC: Conditions = {
    "phases that are isotropic (for a 2D cell, in its plane)": lambda c: c.isotropic
}
CHECKERBOARD = TWO | {"a checkerboard": lambda c: c.is_checkerboard}
THIRD: Conditions = {"phases with a third direction": lambda c: c.has("stiffness")}
SOLID: Conditions = {"no voids": lambda c: not c.porous}
