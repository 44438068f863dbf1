"""Relations for conduction and antiplane shear. * marks the composite."""

from typing import Any

import numpy as np

from moduli import Effective, voigt
from moduli.errors import Array
from relations.composite import CHECKERBOARD, TWO, Composite
from relations.relation import Comparison, Relation, worst_entry


def _scalar_problems(c: Composite, *results: Effective) -> list[tuple[str, Array, list[Array]]]:
    """Conduction and antiplane shear, which obey one equation, wherever the phases are isotropic
    and uncoupled: a name, each phase's modulus, and each result's 2x2 in the order x, y."""
    found = []
    for name, tensor, axes in (("k", "conductivity", [0, 1]), ("axial G", "stiffness", [4, 3])):
        if c.has(tensor) and all(result.has(tensor) for result in results):
            rows = c.each(tensor)[:, axes]
            moduli = rows[:, 0, axes[0]]
            if not moduli.all():  # an insulator has no dual
                continue
            if np.allclose(rows / moduli[:, None, None], np.eye(rows.shape[2])[axes], atol=1e-9):
                found.append((name, moduli, [voigt.part(r.tensors[tensor], axes) for r in results]))
    return found


def _scalar_comparisons(c: Composite, r: Effective, formula: Any) -> list[Comparison]:
    return [
        worst_entry(f"{name} ", "xy", found, formula(*moduli[np.argsort(-c.fractions)]) * np.eye(2))
        for name, moduli, (found,) in _scalar_problems(c, r)
    ]


_SCALAR = TWO | {"isotropic conductivities or axial shear moduli": _scalar_problems}
KELLER = Relation(
    "Keller",
    "k*(k2, k1) = k1 k2 k*(k1, k2) / det k*(k1, k2), for conduction and antiplane shear",
    _SCALAR,
    lambda c, first, second: [
        worst_entry(f"{name} ", "xy", other, moduli.prod() * one / np.linalg.det(one))
        for name, moduli, (one, other) in _scalar_problems(c, first, second)
    ],
    lambda c: Composite(c.cell, c.materials[::-1], c.fractions),
    needs="stiffness",
)
DYKHNE = Relation(
    "Dykhne",
    "k* = sqrt(k1 k2)",
    _SCALAR | CHECKERBOARD,
    lambda c, r: _scalar_comparisons(c, r, lambda k1, k2: np.sqrt(k1 * k2)),
)
OBNOSOV = Relation(
    "Obnosov",
    "k* = km sqrt((km + 3 ki) / (3 km + ki))",
    _SCALAR | {"a square array of squares at fraction 1/4": lambda c: c.is_quarter_square},
    lambda c, r: _scalar_comparisons(
        c, r, lambda km, ki: km * np.sqrt((km + 3 * ki) / (3 * km + ki))
    ),
)
