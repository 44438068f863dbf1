"""GMC on voxels: the best of the stresses that are constant along the axes in their own names."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from moduli import SolverError
from moduli.errors import Array

# For each Voigt row, the axes of [slice, row, column] along which that stress is constant.
_CONSTANT_ALONG = ((2,), (1,), (0,), (0, 1), (0, 2), (1, 2))
_TOLERANCE = 1e-24  # on the square of the residual
_MAX_STEPS = 20_000


def energy_in_3d(
    index: Array, sizes: list[Array], moduli: Array, imposed: Array
) -> tuple[Array, list[Array]]:
    """The greatest mean of 2 s.strain - s.S.s, as a quadratic form in the loads.

    Also returns each row of those stresses, which broadcasts to [slice, row, column, load].
    """
    share = reduce(np.multiply.outer, [along / along.sum() for along in sizes])
    compliance = np.linalg.inv(moduli)
    # [voxel] arrays, only where some phase couples the two stresses.
    coupling = {
        (r, s): share * compliance[:, r, s][index]
        for r, s in zip(*np.nonzero(np.triu(compliance.any(axis=0))), strict=True)
    }
    shapes = [share.sum(axis=axes, keepdims=True).shape for axes in _CONSTANT_ALONG]
    ends = np.cumsum([np.prod(shape) for shape in shapes])[:-1]

    def gathered(fields: list[Array]) -> Array:
        return np.concatenate(
            [
                field.sum(axis=axes).ravel()
                for field, axes in zip(fields, _CONSTANT_ALONG, strict=True)
            ]
        )

    def strains(unknowns: Array) -> Array:
        stress = [
            part.reshape(shape)
            for part, shape in zip(np.split(unknowns, ends), shapes, strict=True)
        ]
        fields = [coupling[r, r] * stress[r] for r in range(6)]
        for (r, s), entry in coupling.items():
            if r != s:
                fields[r] += entry * stress[s]
                fields[s] += entry * stress[r]
        return gathered(fields)

    diagonal = gathered([coupling[r, r] for r in range(6)])
    drives = np.array([gathered([share * load[index] for load in loads]) for loads in imposed.T])
    solved = np.array([_solved(strains, diagonal, drive) for drive in drives])
    # In this form the error is the square of the stresses', and the result stays a lower bound.
    energy = solved @ drives.T + drives @ solved.T - solved @ np.array([*map(strains, solved)]).T
    rows = zip(np.split(solved.T, ends), shapes, strict=True)
    return energy, [row.reshape(*shape, -1) for row, shape in rows]


def _solved(apply: Callable[[Array], Array], diagonal: Array, drive: Array) -> Array:
    """By conjugate gradients. SciPy's spells its tolerance differently from release to release."""
    x, residual = np.zeros_like(drive), drive.copy()
    direction = residual / diagonal
    start = square = residual @ direction
    for _ in range(_MAX_STEPS):
        if square <= _TOLERANCE * start:
            return x
        pushed = apply(direction)
        step = square / (direction @ pushed)
        x, residual = x + step * direction, residual - step * pushed
        square, before = residual @ (residual / diagonal), square
        direction = residual / diagonal + square / before * direction
    raise SolverError("GMC did not converge on these voxels. Make the phases less incompressible.")
