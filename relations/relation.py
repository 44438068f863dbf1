"""An exact relation: a statement, its conditions, and how far a result is from it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meshes.cell import CellLike
from moduli import Effective, InputError
from moduli.errors import Array, numbers
from moduli.materials.phases import Phases
from moduli.results.energies import elastic_tensors
from relations.composite import Composite


@dataclass(frozen=True)
class Comparison:
    """A computed `value` beside the `exact` one, or beside a bound that it must respect.

    `error` is relative, and 0 for a bound that holds. `slack` is the error that is expected
    because the phases only approach the relation's conditions.
    """

    quantity: str
    value: float
    exact: float
    error: float
    sign: str = "="
    slack: float = 0.0
    relation: str = ""

    def holds(self, tolerance: float) -> bool:
        return self.error <= tolerance + self.slack


def equal(quantity: str, value: float, exact: float, slack: float = 0.0) -> Comparison:
    return Comparison(
        quantity, float(value), float(exact), float(abs(value / exact - 1)), "=", float(slack)
    )


def worst_entry(
    name: str, digits: str, value: Array, exact: Array, scale: Array | None = None
) -> Comparison:
    """The entry of a matrix that is farthest off, against the root of its diagonal neighbours."""
    if scale is None:
        scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    errors = np.abs(value - exact) / scale
    at = np.unravel_index(errors.argmax(), errors.shape)
    quantity = name + "".join(digits[i] for i in at)
    return Comparison(quantity, float(value[at]), float(exact[at]), float(errors[at]))


def within(quantity: str, value: float, low: float, high: float) -> list[Comparison]:
    return [
        Comparison(quantity, value, low, max(low / value - 1, 0.0) if value > 0 else np.inf, ">="),
        Comparison(quantity, value, high, max(value / high - 1, 0.0), "<="),
    ]


def as_result(result: Effective | ArrayLike) -> Effective:
    """A user's 3x3 or 6x6 stiffness as a result, and a result in the cell's own axes."""
    if isinstance(result, Effective):
        return result.with_axis(3)
    return Effective(elastic_tensors(numbers("The effective stiffness", result, (3, 3), (6, 6))))


@dataclass(frozen=True)
class Relation:
    """A formula that effective properties must satisfy wherever its conditions hold.

    >>> from exactcell import Material, disk_array
    >>> phases = {0: Material.planar(K=1, G=1), 1: Material.planar(K=3, G=1)}
    >>> from relations import HILL
    >>> HILL.unmet(disk_array(0.5), phases) is None
    True
    """

    name: str
    statement: str
    conditions: Mapping[str, Callable[[Composite], Any]]
    formula: Callable[..., list[Comparison]]
    partner: Callable[[Composite], Composite] | None = None  # a second problem to solve
    needs: str = "plane_strain"
    any_boundary: bool = False
    in_space: bool = False  # whether it has a form in 3D too

    def unmet(self, cell: CellLike, phases: Phases) -> str | None:
        """The first condition that the cell and phases do not meet, or None."""
        return self.first_unmet(Composite.of(cell, phases))

    def first_unmet(self, composite: Composite) -> str | None:
        if composite.in_space and not self.in_space:
            return "a 2D cell"
        return next((text for text, met in self.conditions.items() if not met(composite)), None)

    def score(
        self, method: Callable[..., Any], cell: CellLike, phases: Phases, **options: Any
    ) -> list[Comparison]:
        """Run `method(cell, phases, **options)`, once or twice, and compare."""
        composite = Composite.of(cell, phases)
        if unmet := self.first_unmet(composite):
            raise InputError(f"{self.name} does not hold here: it needs {unmet}.")
        results = [
            method(posed.cell, posed.phases, **options) for posed in self.problems(composite)
        ]
        return self.compare(composite, results)

    def problems(self, composite: Composite) -> list[Composite]:
        return [composite, self.partner(composite)] if self.partner else [composite]

    def compare(
        self, composite: Composite, results: Sequence[Effective | ArrayLike]
    ) -> list[Comparison]:
        """Both sides of the formula for the results of `problems`, conditions met or not."""
        found = self.formula(composite, *map(as_result, results))
        return [replace(comparison, relation=self.name) for comparison in found]
