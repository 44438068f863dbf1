"""What a grid needs before either back end solves it. Rank 0 does this alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem.diagnostics import HIGH_CONTRAST, touch_at_corners
from fem.problems import Problem, load_parities
from fem.root_cell import kept_on_root
from fem.runtime.parallel import on_root
from meshes import PixelGrid
from meshes.grids.mismatch import face_mismatch
from meshes.grids.percolation import percolating_pixels
from meshes.grids.pixels import check_size
from moduli.errors import Array


@dataclass(frozen=True)
class PreparedGrid:
    """A grid that rank 0 holds, in which loose islands have become void, with a note on those."""

    comm: Any
    grid: PixelGrid
    periodic: bool
    notes: tuple[str, ...]

    @classmethod
    def of(cls, comm: Any, grid: PixelGrid, solid: Array, periodic: bool) -> "PreparedGrid":
        """`solid[phase]` marks the phases that are not void."""
        if solid.all():
            return cls(comm, grid, periodic, ())
        notes: list[str] = []

        def without_islands() -> PixelGrid:
            cluster = percolating_pixels(solid[grid.index], periodic)
            notes.extend(cluster.notes)
            if not cluster.notes:
                return grid
            void = grid.index.dtype.type(solid.argmin())
            return replace(grid, index=np.where(cluster.load_bearing, grid.index, void))

        pruned = kept_on_root(comm, without_islands)
        return cls(comm, pruned, periodic, tuple(comm.bcast(notes)))

    def has_stiff_contacts(
        self, problems: Sequence[Problem], contrast: float = HIGH_CONTRAST
    ) -> bool:
        """Whether stiff pixels meet diagonally across ones that are `contrast` times softer."""
        return on_root(
            self.comm, lambda: touch_at_corners(self.grid, problems, self.periodic, contrast)
        )


def mismatch_notes(grid: PixelGrid) -> tuple[str, ...]:
    """A note if the grid does not look periodic."""
    mismatch, inside, periodic = face_mismatch(grid.index)
    note = (
        f"The cell is solved as periodic, but opposite sides differ in {mismatch:.0%} of their "
        f'pixels, and neighbouring layers in {inside:.0%}. For a scan, use boundary="mirror".'
    )
    return () if periodic or min(grid.shape) < 8 else (note,)


def reflected(grid: PixelGrid, problems: Sequence[Problem]) -> PixelGrid:
    """The grid joined to its reflections, with the original at the origin."""
    check_size(*(2 * count for count in grid.shape))
    index = np.flip(np.pad(np.flip(grid.index, -2), [(0, n) for n in grid.shape], "symmetric"), -2)
    legend = grid.legend
    if any(load_parities(problem) is None for problem in problems):
        legend = legend.noting("The reflections mirror the labels, and keep each phase's axes.")
    return replace(grid, index=index, legend=legend)
