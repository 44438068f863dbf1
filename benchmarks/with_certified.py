"""A certified 6x6, through names that every release has."""

import warnings
from typing import Any

import measure

import meshes
from fem import homogenize
from moduli import AccuracyWarning, Material


def solve(phases: list[Any], image: Any = None, shape: Any = None, **options: Any) -> Any:
    """`shape` is a generator's name and its arguments. The answer ends with a row of the width."""
    cell = image if shape is None else getattr(meshes, shape[0])(*shape[1:])
    materials = [Material.isotropic(*pair) if pair else Material.void() for pair in phases]
    result = homogenize(cell, dict(enumerate(materials)), **options)
    return [*result.stiffness, [result.width or 0] * 6]


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)
    measure.main(solve)
