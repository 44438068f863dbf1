"""exactcell as a contestant."""

import json
import sys
import warnings
from typing import Any

import measure
import numpy as np

from exactcell import AccuracyWarning, Material, disk_array, homogenize
from fem.runtime.launcher import world


def solve(phases: list[Any], image: Any = None, size: float = 0, **options: Any) -> Any:
    """An image, or the disk array on a mesh of that size. A phase is (E, nu), or None if void.

    Phases that are numbers are conductivities, and give the tortuosity or its bracket's upper end.
    """
    options.pop("shared_nodes", None)
    if isinstance(phases[0], int):
        result = homogenize(image, dict(enumerate(map(Material.conductor, phases))), **options)
        upper = [result.bracket(f"tortuosity{axis}").high for axis in "123" if result.lower]
        return upper or result.tortuosity
    materials = [Material.isotropic(*pair) if pair else Material.void() for pair in phases]
    cell = disk_array(0.7).mesh(size) if image is None else image
    planar = np.ndim(image) < 3
    result = homogenize(cell, dict(enumerate(materials)), in_plane_only=planar, **options)
    assert result.converged
    return result.plane_strain if planar else result.stiffness


def counted(apply: Any) -> Any:
    def wrapper(*arguments: Any) -> Any:
        measure.count()
        return apply(*arguments)

    return wrapper


if __name__ == "__main__":
    world()
    from fem.matrix_free import contacts
    from fem.matrix_free.convolution import Convolution

    Convolution.apply = counted(Convolution.apply)
    if json.loads(sys.argv[1]).get("shared_nodes"):  # as the peers have them, for their reference
        contacts._split_members = lambda *_: ()
    warnings.simplefilter("ignore", AccuracyWarning)
    measure.main(solve, world())
