"""Solve the everyday jobs with whichever exactcell is on the path, and print times and results."""

import json
import time
import warnings
from collections.abc import Callable

import exactcell as ec

iso = ec.Material.isotropic
PLY = {
    0: iso(3.5, 0.35, alpha=55e-6, conductivity=0.2),
    1: iso(72, 0.22, alpha=5e-6, conductivity=1),
}
BINDER = {0: iso(0.6, 0.49), 1: iso(1200, 0.25)}
POROUS = {0: PLY[0], 1: ec.Material.void()}
JOBS: dict[str, Callable[[], ec.Effective]] = {
    "five fibres": lambda: ec.homogenize(ec.random_fibres(5, 0.5), PLY, plane_stress=True),
    "a checkerboard's corners": lambda: ec.homogenize(ec.checkerboard(), BINDER),
    "holes, clamped": lambda: ec.homogenize(ec.disk_array(0.3), POROUS, boundary="displacement"),
    "256² pixels": lambda: ec.homogenize(ec.disk_array(0.7).pixels(256), BINDER),
    "48³ voxels": lambda: ec.homogenize(ec.random_spheres(8, 0.3).voxels(48), PLY, bounds=True),
    "a sphere": lambda: ec.homogenize(ec.sphere_array(0.3), PLY, degree=2),
    "HFGMC": lambda: ec.hfgmc(ec.disk_array(0.5).pixels(64), PLY),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ec.AccuracyWarning)
    found = {}
    for name, job in JOBS.items():
        times = []
        for _ in range(3):  # the first may compile
            start = time.perf_counter()
            result = job()
            times.append(time.perf_counter() - start)
        found[name] = min(times), {key: tensor.tolist() for key, tensor in result.tensors.items()}
    print(json.dumps(found))
