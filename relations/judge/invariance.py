"""Changes to a pixel cell that must not change its tensor, or must turn or scale it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from moduli import Material, voigt
from moduli.errors import Array
from relations.composite import Composite, Conditions
from relations.general import stiffness_comparison
from relations.relation import Relation

_UNITS = 1e9
_PIXELS: Conditions = {"square pixels": lambda c: c.cell.grid and c.cell.grid.aspect == 1}


def _redrawn(c: Composite, change: Callable[[Array], Array]) -> Composite:
    grid = c.cell.grid
    assert grid is not None
    return replace(c, cell=replace(grid, index=change(grid.index)))


def _invariance(
    name: str,
    statement: str,
    partner: Callable[[Composite], Composite],
    expected: Callable[[Array], Array],
) -> Relation:
    return Relation(
        name,
        statement,
        _PIXELS,
        lambda _, first, second: [stiffness_comparison(second, expected(first.plane_strain))],
        partner,
    )


SHIFT = _invariance(
    "Shift",
    "any window on the pattern gives the same tensor",
    lambda c: _redrawn(c, lambda index: np.roll(index, (3, 5), (0, 1))),
    np.asarray,
)
TILING = _invariance(
    "Tiling",
    "2 x 2 cells give the same tensor as one",
    lambda c: _redrawn(c, lambda index: np.tile(index, (2, 2))),
    np.asarray,
)
ROTATION = _invariance(
    "Rotation",
    "a quarter turn of the cell turns the tensor",
    lambda c: _redrawn(c, np.rot90).mapped(lambda material: material.rotated(90)),
    lambda stiffness: voigt.rotate_stiffness(stiffness, voigt.rotation(90)),
)
UNITS = _invariance(
    "Units",
    "Pa in place of GPa gives the same digits",
    lambda c: c.mapped(lambda material: Material.from_stiffness(_UNITS * material.plane_strain)),
    lambda stiffness: _UNITS * stiffness,
)
