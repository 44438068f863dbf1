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
    result = homogenize(cell, {i: Material.isotropic(*p) for i, p in enumerate(phases)}, **options)
    return [*result.stiffness, [result.width] * 6]


if __name__ == "__main__":
    warnings.simplefilter("ignore", AccuracyWarning)
    measure.main(solve)
