"""TauFactor as a contestant: finite volumes and over-relaxation, on the processor's cores."""

from typing import Any

import measure
import numpy as np
import taufactor


def solve(image: Any, **options: Any) -> Any:
    """The tortuosity of label 0 along x, y and z."""
    found = []
    for axis in (2, 1, 0):
        pores = np.ascontiguousarray(np.moveaxis(image == 0, axis, 0), dtype=np.uint8)
        solver = taufactor.Solver(pores, device="cpu")
        solver.solve(verbose=False, **options)
        assert solver.converged
        found.append(float(solver.tau[0]))
    return found


if __name__ == "__main__":
    measure.main(solve)
