"""The bytes that each kernel of the grid's iteration moves in a second, beside a plain stream."""

import json
import sys
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from exactcell import Material, homogenize
from fem.runtime.launcher import threads, world

# The least that each must read and write, in bytes for each voxel. A vector of the iteration has
# 12, the solution 24, a label 4, and the preconditioner's matrices 12.
BYTES = {"forces": 4 + 2 * 12, "analyse": 4 * 12, "convolve": 3 * 12, "synthesize": 3 * 12 + 2 * 24}


def stream(workers: int) -> float:
    """Bytes in a second of x += y, on arrays that no cache holds."""
    pairs = [np.ones((2, 2**25 // workers)) for _ in range(workers)]
    best = np.inf
    with ThreadPoolExecutor(workers) as pool:
        for _ in range(5):
            start = time.perf_counter()
            list(pool.map(lambda pair: np.add(pair[0], pair[1], out=pair[0]), pairs))
            best = min(best, time.perf_counter() - start)
    return 3 * 8 * 2**25 / best


def kernels(image: Any, phases: list[Any]) -> dict[str, float]:
    """The median seconds of each, for all threads' shares of one pass."""
    from fem.matrix_free import convolution, stencil

    times = defaultdict(list)

    def timed(function: Any, *arguments: Any) -> int:
        start = time.perf_counter()
        status = call(function, *arguments)
        times[function.__name__].append(time.perf_counter() - start)
        return status

    call, stencil.call, convolution.call = stencil.call, timed, timed
    materials = {label: Material.isotropic(*pair) for label, pair in enumerate(phases)}
    homogenize(image, materials, solver_tolerance=1e-7)
    return {name: float(np.median(times[name])) for name in BYTES}


if __name__ == "__main__":
    world()
    job = json.loads(sys.argv[1])
    image = np.load(job["image"])
    seconds = kernels(image, job["phases"])
    rates = [BYTES[name] * image.size / seconds[name] for name in BYTES]
    rows = [[stream(threads()), *rates], [0, *seconds.values()]]
    print(json.dumps({"tensor": rows, "seconds": sum(rows[1]), "bytes": 0, "steps": 1}))
