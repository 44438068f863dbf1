"""Ready a cell's faces for any question: mend periodic ones, and reflect it in its mirrors.

A cell that is joined to its reflections is then solved as a periodic one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fem.assembled.mesh.caller_mesh import CallerMesh
from fem.problem.boundary import Boundary
from fem.problem.problem import Problem, load_parities
from fem.root_cell import kept_on_root
from fem.runtime.parallel import on_root
from fem.runtime.types import Comm
from meshes import PixelGrid
from meshes.cell import Cell
from meshes.files.reading import made_periodic
from meshes.fitted.mirrors import with_reflections
from meshes.grids.mismatch import face_mismatch, phases_of
from meshes.grids.obliquity import OBLIQUE, obliquity
from meshes.grids.pixels import check_size
from moduli.errors import InputError
from moduli.rotations import mirrored

_MIRROR_NOTE = (
    "Mirrors make the arrangement of the phases orthotropic in the cell's axes. They remove any "
    "coupling that it has, such as C16 and k12."
)


@dataclass(frozen=True)
class GridNotes:
    """What a user should know of a grid under its boundary condition."""

    drawing: tuple[str, ...]
    mirrors: tuple[str, ...] = ()
    obliquity: tuple[str, ...] = ()
    mismatch: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, comm: Comm, grid: PixelGrid, faces: Boundary, is_plate: bool = False
    ) -> "GridNotes":
        """Collective."""
        drawing = on_root(comm, lambda: grid.legend.drawing_notes())
        if faces.is_mirrored:
            return cls(drawing, (_MIRROR_NOTE,), on_root(comm, partial(_obliquity_notes, grid)))
        if faces.is_periodic:
            return cls(drawing, mismatch=on_root(comm, partial(_mismatch_notes, grid, is_plate)))
        return cls(drawing)

    @property
    def all(self) -> tuple[str, ...]:
        return (*self.drawing, *self.mirrors, *self.obliquity, *self.mismatch)


def with_matching_faces(comm: Comm, cell: Cell) -> Cell:
    """The cell, with a mesh mended where its opposite faces do not match. Collective."""
    if isinstance(cell, CallerMesh) and not cell.faces_match:
        cell = cell.gathered("its opposite faces do not match exactly")
    mesh = cell.fitted_mesh
    return cell if mesh is None else kept_on_root(comm, lambda: made_periodic(mesh))


def reflected_mesh(comm: Comm, cell: Cell) -> Cell:
    """A mesh joined to its reflections, ready for a periodic solve. Collective."""
    if isinstance(cell, CallerMesh):
        cell = cell.gathered("it is joined to its reflections")
    if (mesh := cell.fitted_mesh) is None:
        raise InputError(
            'boundary="mirror" is for grids and meshes. Pass cell.pixels(n), or '
            "cell.mesh(keep_window=True)."
        )
    return kept_on_root(comm, lambda: made_periodic(with_reflections(mesh)))


def reflected_mesh_notes(cell: Cell, problems: Sequence[Problem]) -> tuple[str, ...]:
    """Those on a cell that `reflected_mesh` gave."""
    return (_MIRROR_NOTE, *_kept_axes_notes(cell, problems))


def reflected_grid(grid: PixelGrid, problems: Sequence[Problem]) -> PixelGrid:
    """The grid joined to its reflections, with the original at the origin."""
    check_size(*(2 * count for count in grid.shape))
    index = np.flip(np.pad(np.flip(grid.index, -2), [(0, n) for n in grid.shape], "symmetric"), -2)
    rotations = grid.orientations
    if rotations is not None:
        for axis in range(len(grid.shape)):
            direction = len(grid.shape) - 1 - axis
            halves = [rotations, mirrored(np.flip(rotations, axis), direction)]
            if direction == 1:  # y runs up
                halves.reverse()
            rotations = np.concatenate(halves, axis)
    legend = grid.legend.noting(*_kept_axes_notes(grid, problems))
    return replace(grid, index=index, legend=legend, orientations=rotations)


def _kept_axes_notes(cell: Cell, problems: Sequence[Problem]) -> tuple[str, ...]:
    """A note if mirrors would change some phase, which the reflections keep as it is."""
    is_oriented = cell.orientations is not None or cell.grid is None and cell.legend.turns
    if is_oriented or all(load_parities(problem) is not None for problem in problems):
        return ()
    return ("The reflections mirror the labels, and keep each phase's axes.",)


def _mismatch_notes(grid: PixelGrid, is_plate: bool) -> tuple[str, ...]:
    """A note if the grid does not look periodic. That of shapes is so, however it looks."""
    if grid.legend.drawing is not None and grid.legend.drawing.is_periodic:
        return ()
    mismatch, inside, periodic = face_mismatch(phases_of(grid), first_axis=int(is_plate))
    if periodic or min(grid.shape[is_plate:]) < 8:
        return ()
    advice = 'For a scan, use boundary="mirror".'
    if is_plate:
        advice = "A wider sample errs less."
    elif obliquity(phases_of(grid)) > OBLIQUE:
        advice = 'Its structure is oblique, so "mirror" would be worse. A wider sample errs less.'
    return (
        f"The cell is solved as periodic, but opposite sides differ in {mismatch:.0%} of their "
        f"pixels, and neighbouring layers in {inside:.0%}. {advice}",
    )


def _obliquity_notes(grid: PixelGrid) -> tuple[str, ...]:
    """A warning if mirrors would change the material itself."""
    note = (
        "The structure runs at an angle to the grid's axes. Mirrors fold it into a zigzag, which "
        "can lose much of its stiffness and conductivity along that angle. Use "
        'boundary="periodic", or turn the image until its structure follows the axes.'
    )
    return (note,) if obliquity(phases_of(grid)) > OBLIQUE else ()
