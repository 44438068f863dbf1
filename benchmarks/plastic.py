"""A plastic cycle beside FANS, on a metal with a stiff sphere."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from contest import Timing, contestant
from jobs import image

_ACCURACY = 1e-4  # of s11 at every step, against its greatest
_CYCLE = {
    "phases": [[70e3, 0.3], [400e3, 0.2]],
    "plastic": [200, 1000],
    "turns": [[0.01, 10], [0, 5], [0.02, 10]],
}
_WARM_UP = {"turns": [[1e-4, 1]]}


def _error(timing: Timing, exact: Any) -> float:
    return float(np.abs(np.subtract(timing.tensor, exact)).max() / np.abs(exact).max())


def _loosest(name: str, job: dict[str, Any], key: str, exact: Any) -> tuple[Timing, float]:
    """From the job's tolerance down, in halves of a decade."""
    for tolerance in job[key] * 10 ** (-np.arange(8) / 2):
        timing = contestant(name, sys.executable, job | {key: tolerance})
        if _error(timing, exact) <= _ACCURACY:
            return timing, tolerance
    raise RuntimeError(f"{name} does not reach the accuracy.")


def against_fans(program: str) -> None:
    """One core each, at the loosest tolerance that is accurate. That of a grid starts the next."""
    theirs = {"program": str(Path(program).resolve()), "rtol": 0.01, "most": 3000, "measure": "L2"}
    ours = {"solver_tolerance": 0.003}
    for n in (16, 32, 64):
        job = _CYCLE | {"image": image("sphere", n)}
        default = contestant("cycle", sys.executable, job | {"warm_up": _WARM_UP})
        fans, theirs["rtol"] = _loosest("fans", job | theirs, "rtol", default.tensor)
        own = job | ours | {"warm_up": _WARM_UP}
        mine, ours["solver_tolerance"] = _loosest("cycle", own, "solver_tolerance", default.tensor)
        print(
            f"The cycle on {n} x {n} x {n} voxels\n  FANS at {theirs['rtol']:.0e}: {fans} (error "
            f"{_error(fans, default.tensor):.0e})\n  exactcell at {ours['solver_tolerance']:.0e}: "
            f"{mine} (error {_error(mine, default.tensor):.0e}); by default {default}\n  their "
            f"time / ours {fans.seconds / mine.seconds:.1f}, and by default "
            f"{fans.seconds / default.seconds:.1f}",
            flush=True,
        )


def large() -> None:
    job = _CYCLE | {"image": image("sphere", 128), "solver_tolerance": 1e-3, "warm_up": _WARM_UP}
    print(f"The cycle on 128 x 128 x 128 voxels: {contestant('cycle', sys.executable, job)}")
