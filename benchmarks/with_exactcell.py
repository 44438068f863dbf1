"""exactcell as a contestant."""

import warnings
from typing import Any

import measure

from exactcell import AccuracyWarning, Material, disk_array, homogenize
from fem.runtime.launcher import world


def solve(phases: list[Any], image: Any = None, size: float = 0, **options: Any) -> Any:
    """An image, or the disk array on a mesh of that size. A phase is (E, nu), or None if void."""
    materials = [Material.isotropic(*pair) if pair else Material.void() for pair in phases]
    cell = disk_array(0.7).mesh(size) if image is None else image
    result = homogenize(cell, dict(enumerate(materials)), in_plane_only=True, **options)
    assert result.converged
    return result.plane_strain


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)
    measure.main(solve, world())
