"""The entry point for curves. `curves` does the work, once DOLFINx is loaded."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from fem.homogenize import solving
from fem.options import CurveOptions, Options
from fem.planning.shared_cell import GivenCell
from fem.runtime.types import Comm
from moduli import AccuracyWarning, Curve
from moduli.materials.phases import Phases


def stress_strain(
    cell: GivenCell,
    phases: Phases,
    path: Sequence[Mapping[str, Any]],
    *,
    boundary: str = CurveOptions.boundary,
    degree: int | None = None,
    errors: bool | str = False,
    fields: bool = False,
    solver_tolerance: float = CurveOptions.solver_tolerance,
    checkpoint: str | os.PathLike[str] | None = None,
    comm: Comm | None = None,
    progress: bool = False,
) -> Curve:
    """A cell's response along a path of loads, at small strain. Collective on `comm`.

    Args:
        cell, phases: as for `homogenize`. A 2D cell is in generalized plane strain.
        path: segments, each with the values at its end: "e11" to "g12", "s11" to "s12", the rise in
            "temperature", and the factor on the phases' "eigenstrain". A component that is not
            named is free of stress, and the last two stay as they were. "steps" is 10 by default.
        boundary: "periodic", "mirror" or "displacement".
        degree: by default 4 on 2D shapes, 1 on grids and on meshes of linear quadrilaterals or
            bricks, and otherwise 2 or the mesh's own.
        errors: repeat the run on twice the "steps", on a finer "mesh", or with True on both.
        fields: keep each element's stress and plastic strain at the end, as `curve.fields`.
        solver_tolerance: what may be out of balance, as a share of the stress.
        checkpoint: a folder in which the run is saved. The same run then goes on from there.
        progress: print each step on standard error.

    >>> from exactcell import Material, laminate
    >>> steel = Material.isotropic(E=200e3, nu=0.3)
    >>> phases = {0: steel.with_plasticity(200), 1: steel.with_plasticity(400)}
    >>> curve = stress_strain(laminate().pixels(2), phases, [{"e33": 0.01, "steps": 5}])
    >>> round(float(curve.stress[-1, 2]))
    300
    """
    options = CurveOptions(
        boundary=boundary,
        degree=degree,
        errors=errors,
        fields=fields,
        solver_tolerance=solver_tolerance,
        checkpoint=checkpoint,
    )
    with solving(Options(progress=progress), comm, cell) as comm:
        from fem.curves import curve_of

        curve = curve_of(comm, cell, phases, path, options)
    for note in curve.notes:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return curve
