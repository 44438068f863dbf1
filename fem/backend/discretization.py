"""What the nonlinear driver asks of a back end. Every method is collective."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fem.problem.problem import Problem
from moduli import Material, voigt
from moduli.errors import Array
from moduli.materials.phases import free_strains
from moduli.materials.plasticity import UNIT
from moduli.rotations import matrices
from moduli.tensors import FREE_STRAINS

# A share of the stiffness that every tangent keeps, so that a mechanism leaves it definite.
LEAST_TANGENT = 1e-7
DEVIATORIC = np.eye(6) - np.outer(UNIT, UNIT) / 3  # a strain less its dilatation


@dataclass(frozen=True)
class Means:
    """Over the whole cell, in which voids count as zero."""

    by_phase: Array  # [phase, 6], each phase's part of the mean stress
    square: float  # of the stress

    @property
    def stress(self) -> Array:
        return self.by_phase.sum(axis=0)


class Discretization(Protocol):
    """A cell's fluctuation, and the state of its points after the last step that was committed.

    Dilatation is projected on a coarser space than the rest of the strain, so plastic flow does not
    lock. `heat` is the temperature's rise, and then the factor on the eigenstrains.
    """

    description: str

    @property
    def state(self) -> list[Array]:
        """This rank's arrays that `commit` changes in place."""

    @property
    def identity(self) -> Array:
        """Tells this rank's share of the cell from any other."""

    def zeros(self) -> Array:
        """This rank's share of a fluctuation."""

    def evaluate(self, fluctuation: Array, strain: Array, heat: Array) -> Means:
        """Step every point there from its state. The methods below refer to the latest call."""

    def imbalance(self) -> float:
        """The size of the residual forces, as a stress."""

    def work(self, direction: Array) -> float:
        """The mean work of the residual forces on a fluctuation."""

    def correction(self, free: Array, excess: Array, accuracy: float) -> tuple[Array, Array]:
        """Newton's step in the fluctuation and in the mean strain, to that relative accuracy.

        The mean strain moves in its `free` components, whose stress is too high by `excess`.
        """

    def commit(self) -> None: ...

    def greatest_flow(self) -> Array:
        """The greatest equivalent plastic strain in each phase."""

    def fields(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """On every rank: the layout of `StepFields`, and its columns."""


def element_table(
    problem: Problem, materials: Sequence[Material], phase: Array, rotations: Array | None
) -> tuple[Array, Array]:
    """Some elements' stiffness [element, 6, 6] and free strains [element, 2, 6], in the cell's
    axes. The latter are for a degree, and the eigenstrain."""
    free = np.stack([free_strains(materials, name) for name in FREE_STRAINS], axis=1)[phase]
    if rotations is None:
        return problem.moduli[phase], free
    into_own = voigt.into_own_axes(matrices(rotations))
    stiffness = into_own.swapaxes(1, 2) @ problem.moduli[phase] @ into_own
    return stiffness, free @ np.linalg.inv(into_own).swapaxes(1, 2)
