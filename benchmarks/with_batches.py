"""The derivative by every pixel of a design, and the peaks under many loads."""

import time
import warnings

import measure
import numpy as np

from exactcell import AccuracyWarning, Material, disk_array, homogenize


def solve(side: int, in_plane_only: bool, loads: int) -> list[float]:
    """Seconds for a plain solve, for one that keeps derivatives, for those, and for the peaks."""
    moduli = np.random.default_rng(0).uniform(0.1, 1, side**2)
    design = np.arange(side**2).reshape(side, side)

    def phase(pixel: int) -> Material:
        return Material.isotropic(moduli[pixel], 0.3)

    marks = [time.perf_counter()]
    homogenize(design, phase, in_plane_only=in_plane_only)
    marks.append(time.perf_counter())
    result = homogenize(design, phase, in_plane_only=in_plane_only, derivatives="elements")
    marks.append(time.perf_counter())
    result.element_derivatives(phase(0).stiffness)
    marks.append(time.perf_counter())

    phases = {0: phase(0), 1: phase(1)}
    fields = homogenize(disk_array(0.5).pixels(64), phases, fields=True).fields
    assert fields is not None
    strains = np.random.default_rng(1).normal(size=(loads, 6))
    start = time.perf_counter()
    _ = fields.under(strains).peaks
    return [*np.diff(marks), time.perf_counter() - start]


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)
    measure.main(solve)
