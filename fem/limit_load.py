"""The entry point for limit loads. `limit_analysis` does the work, once MPI has started."""

import warnings
from collections.abc import Sequence

from numpy.typing import ArrayLike

from fem.homogenize import solving
from fem.options import LimitOptions, Options
from fem.planning.shared_cell import GivenCell
from fem.runtime.types import Comm
from moduli import AccuracyWarning, LimitLoad
from moduli.materials.phases import Phases


def limit_load(
    cell: GivenCell,
    phases: Phases,
    stress: ArrayLike | None = None,
    *,
    tolerance: float | None = None,
    plane: Sequence[str] | None = None,
    directions: int = LimitOptions.directions,
    boundary: str = LimitOptions.boundary,
    resolution: int | None = None,
    max_voxels: int | None = None,
    max_iterations: int = LimitOptions.max_iterations,
    comm: Comm | None = None,
    progress: bool = False,
) -> LimitLoad:
    """A bracket on the factor on a mean stress at which the cell collapses. Collective on `comm`.

    Args:
        cell: pixels, voxels or shapes. A 2D cell is a long prism, with all six components.
        phases: voids, and solids with a von Mises yield stress or strength. They do not harden.
        stress: six Voigt entries, or three (11, 22, 12) with the others zero. By default s11 = 1.
        tolerance: take finer voxels until the bracket's relative width is below this.
        plane: two components, such as ("s11", "s22"), in which to bracket the whole envelope.
        directions: the loads that are solved for that, over half a turn.
        boundary: "periodic", or "mirror" on grids.
        resolution: the first grid of shapes has as many voxels as a cube of this side: by default
            256 in 2D and 48 in 3D.
        max_voxels: where refinement stops: by default at 128³, or where memory does.
        max_iterations: for each bound, load and grid.
        progress: print each bracket on standard error.

    >>> from exactcell import Material, laminate
    >>> steel = Material.isotropic(E=200e3, nu=0.3)
    >>> phases = {0: steel.with_plasticity(200), 1: steel.with_plasticity(400)}
    >>> limit = limit_load(laminate().pixels(2), phases, stress=[0, 0, 1, 0, 0, 0])
    >>> round(limit.lower), round(limit.upper)
    (300, 300)
    """
    options = LimitOptions(
        stress=stress,
        tolerance=tolerance,
        plane=plane,
        directions=directions,
        boundary=boundary,
        resolution=resolution,
        max_voxels=max_voxels,
        max_iterations=max_iterations,
    )
    with solving(Options(progress=progress), comm, cell) as comm:
        from fem.limit_analysis import bracketed_limit

        limit = bracketed_limit(comm, cell, phases, options)
    for note in limit.notes:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return limit
