"""What both cell methods need from a pixel grid."""

import numpy as np
from numpy.typing import ArrayLike

from meshes import PixelGrid
from moduli import InputError, Material
from moduli.errors import Array
from moduli.phases import Phases, match_phases


def solid_grid(
    method: str, pixels: ArrayLike | PixelGrid, phases: Phases
) -> tuple[PixelGrid, list[Material]]:
    """The grid and the material of each of its labels, none of which may be void."""
    grid = PixelGrid.of(pixels)
    materials = match_phases(grid, phases)
    if any(material.is_void for material in materials):
        raise InputError(
            f"{method} cannot take voids: one empty subcell can leave it with no stiffness. "
            "Use homogenize, or give the holes a soft material."
        )
    return grid, materials


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows of an integer array, and each row's index among them."""
    base = int(rows.max()) + 1
    if base ** rows.shape[1] < 2**62:
        keys: Array = rows @ base ** np.arange(rows.shape[1])
    else:
        packed = np.ascontiguousarray(rows)
        keys = packed.view(np.dtype((np.void, packed.strides[0]))).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], inverse
