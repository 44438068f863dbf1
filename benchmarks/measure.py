"""What each contestant's process does: warm up, solve once, and report as JSON."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

_steps: list[None] = []


def count() -> None:
    """One more iteration."""
    _steps.append(None)


def counted(apply: Any) -> Any:
    """The function, with each call counted as an iteration."""

    def wrapper(*arguments: Any) -> Any:
        count()
        return apply(*arguments)

    return wrapper


def peak_bytes() -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def main(solve: Callable[..., Any], comm: Any = None) -> None:
    """The argument holds `solve`'s keywords. A small `warm_up` first keeps compilation out."""
    job = json.loads(sys.argv[1])
    warm_up = job.pop("warm_up", None)
    if "image" in job:
        job["image"] = np.load(job["image"])
    if warm_up is not None:
        small = {}
        if (image := job.get("image")) is not None:
            # Still large enough, and as wide, as the same kernels need.
            small = {"image": image[: max(4, 2**15 // image[0].size)].copy()}
            small["image"][0] = small["image"][:, 0] = 0  # lest voids cut the strip in two
        solve(**job | small | warm_up)
    _steps.clear()
    start = time.perf_counter()
    tensor = np.asarray(solve(**job))
    seconds, peak = time.perf_counter() - start, peak_bytes()
    if comm is not None:
        peak = comm.allreduce(peak)
    if comm is None or comm.rank == 0:
        print(
            json.dumps(
                {"tensor": tensor.tolist(), "seconds": seconds, "bytes": peak, "steps": len(_steps)}
            )
        )
