"""A plastic cycle beside FANS, on a metal with a stiff sphere."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from contest import Timing, contestant
from jobs import ball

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
        job = _CYCLE | {"image": ball(0.35, (n, n, n))}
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
    job = _CYCLE | {"image": ball(0.35, (128,) * 3), "solver_tolerance": 1e-3, "warm_up": _WARM_UP}
    print(f"The cycle on 128 x 128 x 128 voxels: {contestant('cycle', sys.executable, job)}")


def limit_loads() -> None:
    tension, pressure = [1, 0, 0, 0, 0, 0], [1, 1, 1, 0, 0, 0]
    for name, radius, shape, strength, stress in (
        ("A hole", 0.25, (128, 128), 0, tension),
        ("A strong fibre", 0.4, (128, 128), 10, tension),
        ("A pore", 0.3, (64, 64, 64), 0, tension),
        ("A pore under pressure", 0.3, (32, 32, 32), 0, pressure),
        ("A strong sphere", 0.42, (32, 32, 32), 10, tension),
    ):
        job = {"image": ball(radius, shape), "strengths": [1, strength], "stress": stress}
        timing = contestant("limit", sys.executable, job | {"warm_up": {"max_iterations": 1}})
        low, high = timing.tensor
        print(f"{name} on {shape}: [{low:.4f}, {high:.4f}], {1 - low / high:.1%} wide; {timing}")
