"""exactcell as a contestant."""

import json
import pickle
import sys
import warnings
from pathlib import Path
from typing import Any

import measure
import numpy as np

from exactcell import AccuracyWarning, Material, PixelGrid, disk_array, homogenize
from fem.runtime.launcher import world


def solve(phases: list[Any], image: Any = None, size: float = 0, **options: Any) -> Any:
    """An image, or the disk array on a mesh of that size. A phase is (E, nu), or None if void.

    Phases that are numbers are conductivities, and give the tortuosity or its bracket's upper end.
    """
    options.pop("shared_nodes", None)
    if each := options.pop("in_each_voxel", None):
        return homogenize(*_varying(each, image.shape), **options).stiffness
    if isinstance(phases[0], int):
        result = homogenize(image, dict(enumerate(map(Material.conductor, phases))), **options)
        upper = [result.bracket(f"tortuosity{axis}").high for axis in "123" if result.lower]
        return upper or result.tortuosity
    materials = [Material.isotropic(*pair) if pair else Material.void() for pair in phases]
    if solid := options.pop("solid", None):
        cell, planar = pickle.loads(Path(solid).read_bytes()), False
    else:
        cell, planar = disk_array(0.7).mesh(size) if image is None else image, np.ndim(image) < 3
    result = homogenize(cell, dict(enumerate(materials)), in_plane_only=planar, **options)
    assert result.converged
    return result.plane_strain if planar else result.stiffness


def _varying(what: str, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """A cell with a random "orientation" or a 16-bit "grey" value in each voxel, and its phases."""
    random = np.random.default_rng(0)
    if what == "grey":
        values = 65535 if np.prod(shape) > 2**20 else 300  # so that the warm-up is short
        grey = random.integers(0, values, shape, dtype=np.uint16, endpoint=True)
        return grey, lambda value: Material.isotropic(1 + 9 * (value / values) ** 2, 0.3)
    angles = random.random((*shape, 3), dtype=np.float32) * 360
    grid = PixelGrid.of(np.zeros(shape, np.uint8)).oriented(angles, "bunge degrees")
    return grid, {0: Material.cubic(168.4, 121.4, 75.4)}


if __name__ == "__main__":
    world()
    from fem.matrix_free import contacts
    from fem.matrix_free.convolution import Convolution

    Convolution.apply = measure.counted(Convolution.apply)
    if json.loads(sys.argv[1]).get("shared_nodes"):  # as the peers have them, for their reference
        contacts._split_members = lambda *_: ()
    warnings.simplefilter("ignore", AccuracyWarning)
    measure.main(solve, world())
