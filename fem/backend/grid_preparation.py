"""What a grid needs before either back end solves it. Rank 0 does this alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem.backend.corner_contacts import corner_contacts
from fem.problem.boundary import Boundary
from fem.problem.problem import Problem
from fem.root_cell import kept_on_root
from fem.runtime import messages
from fem.runtime.parallel import on_root
from fem.runtime.types import Comm
from meshes import PixelGrid
from meshes.connectivity import Bodies, one_body
from meshes.grids.drawn import described
from meshes.grids.percolation import pixel_bodies
from moduli.errors import Array, InputError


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
