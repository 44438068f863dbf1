"""Run contestants in fresh processes, and compare what they report."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Timing:
    tensor: Any
    seconds: float
    bytes: int
    steps: int

    def off(self, exact: Any) -> float:
        """The largest error of an entry, against the root of its diagonal neighbours."""
        scale = np.sqrt(np.diag(exact))
        return float((np.abs(np.subtract(self.tensor, exact)) / np.outer(scale, scale)).max())

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.bytes / 1e9:.2f} GB"


def on_cores(count: int) -> list[str]:
    cores = sorted(os.sched_getaffinity(0))[:count]
    return ["taskset", "-c", ",".join(map(str, cores))]


def contestant(
    name: str,
    python: str,
    job: dict[str, Any],
    cores: int = 1,
    ranks: int = 1,
    repeats: int = 1,
    source: Path | None = None,
) -> Timing:
    """The fastest of some runs of with_NAME.py, with `source` first on its path."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*on_cores(cores), *launcher, python, str(HERE / f"with_{name}.py"), json.dumps(job)]
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    timings = []
    for _ in range(repeats):
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        if done.returncode:
            raise RuntimeError(f"{name} failed: {done.stderr[-500:]}")
        timings.append(Timing(**json.loads(done.stdout.splitlines()[-1])))
    return min(timings, key=lambda timing: timing.seconds)


def ours(ranks: int = 1, repeats: int = 1, **job: Any) -> Timing:
    return contestant("exactcell", sys.executable, job | {"warm_up": {}}, ranks, ranks, repeats)


def report(work: str, peer: str, theirs: Timing, mine: Timing, exact: Any, accuracy: float) -> None:
    """Ratios count only if each side has its answer in the pair `exact`."""
    errors = theirs.off(exact[0]), mine.off(exact[1])
    if max(errors) > accuracy:
        sys.exit(f"{work}: {peer} and exactcell are off by {errors}, past {accuracy}.")
    print(
        f"{work}\n  {peer}: {theirs} (error {errors[0]:.0e})\n  exactcell: {mine} (error "
        f"{errors[1]:.0e})\n  their time / ours {theirs.seconds / mine.seconds:.1f}, their memory "
        f"/ ours {theirs.bytes / mine.bytes:.2f}",
        flush=True,
    )
    if theirs.steps and mine.steps:
        each = theirs.seconds / theirs.steps, mine.seconds / mine.steps
        print(
            f"  iterations {theirs.steps} and {mine.steps}; their time for each / ours "
            f"{each[0] / each[1]:.1f}",
            flush=True,
        )
