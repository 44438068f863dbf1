"""What a grid needs before either back end solves it. Rank 0 does this alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem.backend.corner_contacts import corner_contacts
from fem.problem.boundary import Boundary
from fem.problem.problem import Problem, load_parities
from fem.root_cell import kept_on_root
from fem.runtime import messages
from fem.runtime.parallel import on_root
from fem.runtime.types import Comm
from meshes import PixelGrid
from meshes.cell import Cell
from meshes.connectivity import Bodies, one_body
from meshes.grids.drawn import described
from meshes.grids.mismatch import face_mismatch, phases_of
from meshes.grids.obliquity import OBLIQUE, obliquity
from meshes.grids.percolation import pixel_bodies
from meshes.grids.pixels import check_size
from moduli.errors import Array, InputError
from moduli.rotations import mirrored

MIRROR_NOTE = (
    "Mirrors make the arrangement of the phases orthotropic in the cell's axes. They remove any "
    "coupling that it has, such as C16 and k12."
)


@dataclass(frozen=True)
class PreparedGrid:
    """A grid that rank 0 holds, and the bodies that its solid forms."""

    comm: Comm
    grid: PixelGrid
    boundary: Boundary
    bodies: Bodies
    loose_share: float = 0.0

    @classmethod
    def of(cls, comm: Comm, grid: PixelGrid, solid: Array, boundary: Boundary) -> "PreparedGrid":
        """`solid[phase]` marks the phases that are not void.

        A volume's loose islands become void. In 2D they are prisms, which bear load along axis 3.
        """
        if solid.all():
            return cls(comm, grid, boundary, one_body(len(grid.shape)))
        found: list[Any] = []

        def pruned() -> PixelGrid:
            bodies, loose = pixel_bodies(solid[grid.index], boundary.conditions)
            found.extend([bodies, float(loose.mean())])
            if len(grid.shape) == 2 or not bodies.loose.any():
                return grid
            void = grid.index.dtype.type(solid.argmin())
            return replace(grid, index=np.where(loose, void, grid.index))

        return cls(comm, kept_on_root(comm, pruned), boundary, *messages.broadcast(comm, found))

    @property
    def mirrored(self) -> bool:
        return self.boundary.is_mirrored

    def refuse_too_few_pixels(self, solid: Array) -> None:
        """If the solid does not span the cell because its shapes are drawn too coarsely."""
        if self.bodies.defect and self.grid.legend.drawing is not None:
            on_root(self.comm, lambda: _refuse_too_few_pixels(self, solid))

    def stiff_contacts(self, problems: Sequence[Problem]) -> int:
        periodic = self.boundary.is_periodic
        return on_root(self.comm, lambda: corner_contacts(self.grid, problems, periodic))


def _refuse_too_few_pixels(prepared: PreparedGrid, solid: Array) -> None:
    """The pixels are to blame if finer ones span, or if they are cut and no finer can be tried."""
    drawing = prepared.grid.legend.drawing
    if drawing.source is None:
        return
    is_cut = any(flaw.changes_connections for flaw in drawing.flaws)
    cause = f"{drawing.findings} {drawing.advice}" if is_cut else ""
    counts = drawing.finer if is_cut else max(drawing.ladder(), default=None)
    if counts is not None:
        finer = PixelGrid.of(drawing.source.pixels(counts), depth=1)
        voids = {label for label, own in zip(prepared.grid.labels, solid, strict=True) if not own}
        is_solid = np.array([label not in voids for label in finer.labels])
        if pixel_bodies(is_solid[finer.index], prepared.boundary.conditions)[0].defect:
            return
        cause = cause or f"It does on {described(counts)}."
    if cause:
        unit = "pixels" if len(drawing.counts) == 2 else "voxels"
        raise InputError(
            f"Too few {unit}: on {described(drawing.counts)} the solid does not span the cell. "
            + cause
        )


def drawing_notes(grid: PixelGrid) -> tuple[str, ...]:
    """A warning if the grid is a poor likeness of the shapes or the mesh that it was drawn from."""
    return () if grid.legend.drawing is None else grid.legend.drawing.notes


def mismatch_notes(grid: PixelGrid, is_plate: bool = False) -> tuple[str, ...]:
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


def obliquity_notes(grid: PixelGrid) -> tuple[str, ...]:
    """A warning if mirrors would change the material itself."""
    note = (
        "The structure runs at an angle to the grid's axes. Mirrors fold it into a zigzag, which "
        "can lose much of its stiffness and conductivity along that angle. Use "
        'boundary="periodic", or turn the image until its structure follows the axes.'
    )
    return (note,) if obliquity(phases_of(grid)) > OBLIQUE else ()


def reflected(grid: PixelGrid, problems: Sequence[Problem]) -> PixelGrid:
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
    legend = grid.legend.noting(*kept_axes_notes(grid, problems))
    return replace(grid, index=index, legend=legend, orientations=rotations)


def kept_axes_notes(cell: Cell, problems: Sequence[Problem]) -> tuple[str, ...]:
    """A note if mirrors would change some phase, which the reflections keep as it is."""
    is_oriented = cell.orientations is not None or cell.grid is None and cell.legend.turns
    if is_oriented or all(load_parities(problem) is not None for problem in problems):
        return ()
    return ("The reflections mirror the labels, and keep each phase's axes.",)
