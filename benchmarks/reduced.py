"""Reduced models, and the commands that solve one cell for many phases."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from certified import checked_out
from contest import HERE, contestant, on_cores

_CASE = f"""format = 1
[cell]
shape = "random_fibres"
count = 5
fraction = 0.5
[phases.0]
E = 3.5
nu = 0.35
[phases.1]
E = 72
nu = 0.22
[sweep]
"phases.0.E" = {np.logspace(-2, 2, 100).tolist()}
[fit]
free = {{ "phases.1.E" = 40 }}
measured = {{ G12 = 3.0 }}
"""


def models() -> None:
    jobs: dict[str, dict[str, Any]] = {
        "disk array": {"shape": ["disk_array", 0.5], "points": 100},
        "sphere array, degree 2": {"shape": ["sphere_array", 0.3], "points": 100, "degree": 2},
        "64^3 voxels": {"shape": ["random_spheres", 8, 0.3], "points": 5, "voxels": 64},
    }
    for name, job in jobs.items():
        solves, worst, missed, build, quick, full = contestant(
            "reduced", sys.executable, job
        ).tensor
        print(
            f"{name}: {solves:.0f} solves in {build:.0f} s. At {job['points']} points, "
            f"{missed:.0f} brackets miss, and the widest is {worst:.2f} of what is allowed. "
            f"{1e3 * quick:.1f} ms, {full / quick:.0f} times as fast as a solve",
            flush=True,
        )


def _seconds(command: str, source: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(_CASE)
        call = [*on_cores(1), sys.executable, "-m", "exactcell", command, "case.toml"]
        start, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(source)}
        subprocess.run(call, cwd=folder, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start


def commands(commit: str) -> None:
    """A sweep of 100 moduli, and a fit. The first fit of each only compiles."""
    with checked_out(commit) as earlier:
        for command in ("fit", "fit", "sweep"):
            now, then = (_seconds(command, source) for source in (HERE.parent, earlier))
            print(f"{command}: {now:.1f} s; the earlier time / ours {then / now:.2f}", flush=True)
