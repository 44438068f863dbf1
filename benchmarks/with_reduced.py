"""A reduced model against full solves at phases that it has not seen."""

import time
import warnings
from typing import Any

import measure
import numpy as np

import exactcell
from exactcell import AccuracyWarning, Material, homogenize, reduced_model

_RANGES = {"E": (0.007, 70), "nu": (0.3, 0.499)}


def solve(shape: list[Any], points: int, voxels: int = 0, **options: Any) -> list[float]:
    """The model's solves; its worst width over what is allowed; the brackets that miss the full
    solve's; and the seconds to build it, to evaluate it and to solve in full."""
    cell = getattr(exactcell, shape[0])(*shape[1:])
    if len(cell.lattice) == 3:  # both sides get the same grid or mesh, which a shape would refine
        cell = cell.voxels(voxels) if voxels else cell.mesh()
    phases = {0: Material.isotropic(3.5, 0.35), 1: Material.isotropic(72, 0.22)}
    start = time.perf_counter()
    model = reduced_model(cell, phases, vary={0: _RANGES}, **options)
    building, worst, missed, seconds = time.perf_counter() - start, 0.0, 0, np.zeros(2)
    for E, nu in np.random.default_rng(0).random((points, 2)):
        phases[0] = Material.isotropic(0.007 * 1e4**E, 0.5 - 0.2 * 0.005**nu)
        marks = [time.perf_counter()]
        quick = model(phases)
        marks.append(time.perf_counter())
        full = homogenize(cell, phases, bounds=True, **options)
        seconds += np.diff([*marks, time.perf_counter()]) / points
        assert quick.width is not None and full.width is not None
        worst = max(worst, quick.width / max(2 * full.width, 1e-3))
        for name, (low, high) in full.brackets.items():
            missed += quick.brackets[name].low > high or quick.brackets[name].high < low
    return [model.solves, worst, missed, building, *seconds]


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)
    measure.main(solve)
