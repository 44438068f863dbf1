"""exactcell as a contestant."""

import warnings
from typing import Any

import measure
import numpy as np

from exactcell import AccuracyWarning, Material, disk_array, homogenize
from fem.runtime.launcher import world


def solve(phases: list[Any], image: Any = None, size: float = 0, **options: Any) -> Any:
    """An image, or the disk array on a mesh of that size. A phase is (E, nu), or None if void."""
    materials = [Material.isotropic(*pair) if pair else Material.void() for pair in phases]
    cell = disk_array(0.7).mesh(size) if image is None else image
    planar = np.ndim(image) < 3
    result = homogenize(cell, dict(enumerate(materials)), in_plane_only=planar, **options)
    assert result.converged
    return result.plane_strain if planar else result.stiffness


def counted(apply: Any) -> Any:
    def wrapper(*arguments: Any) -> None:
        measure.count()
        apply(*arguments)

    return wrapper


if __name__ == "__main__":
    world()
    from fem.matrix_free.preconditioner import Convolution

    Convolution.apply = counted(Convolution.apply)
    warnings.simplefilter("ignore", AccuracyWarning)
    measure.main(solve, world())
