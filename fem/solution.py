"""What solving one problem gives, by whichever path."""

from dataclasses import dataclass

import numpy as np

from fem.problems import Problem
from meshes import Mesh
from moduli import voigt
from moduli.bracket import relative_width
from moduli.derivatives import Moments
from moduli.errors import Array


@dataclass(frozen=True)
class Element:
    """A Lagrange element; on pixels, the bilinear one may have incompatible modes."""

    degree: int
    incompatible: bool = False


@dataclass(frozen=True)
class Field:
    """A Lagrange field for each load: `values[numbers[cell, node], component, load]`."""

    degree: int
    numbers: Array
    values: Array


@dataclass(frozen=True)
class Bracket:
    """Bounds on the energy over the mechanical loads, and each cell's part of their width."""

    lower: Array
    upper: Array
    allowance: float  # relative; what was added on each side for quadrature and round-off
    cell_widths: Array | None = None

    @property
    def width(self) -> float:
        return relative_width(self.lower, self.upper)


@dataclass(frozen=True)
class Start:
    """This rank's share of a grid's fluctuations, from which a finer grid's iteration sets out."""

    fields: list[Array]
    planes: int  # of the whole grid
    ranks: int  # that shared it


@dataclass(frozen=True)
class Solution:
    energy: Array
    solver: str
    unknowns: int
    iterations: int
    converged: bool
    field: Field | None = None
    bracket: Bracket | None = None
    centres: Array | None = None  # on grids, in place of a field: [voxel, row, load]
    moments: Moments | None = None
    waves: Array | None = None  # the commutator's longest cosine waves, [z, y, x, row, load]
    start: Start | None = None


@dataclass(frozen=True)
class Outcome:
    """The solution of every problem, and the mesh that their fields live on.

    A grid has no mesh. Then `carries` has the grid's shape, and the solutions have `centres`.
    """

    solutions: list[Solution]
    mesh: Mesh | None = None
    carries: Array | None = None
    notes: tuple[str, ...] = ()
    shortfall: str = ""  # why a tolerance was not met

    @property
    def width(self) -> float:
        return max(s.bracket.width if s.bracket else np.inf for s in self.solutions)


def widened(
    problem: Problem, fractions: Array, lower: Array, upper: Array, allowance: float
) -> tuple[Array, Array, float]:
    """Bounds moved apart by `allowance`, and by what round-off in the moduli can do.

    A lower bound too poor to be positive gives way to Reuss's, which is zero with voids.
    """
    moduli = problem.moduli[problem.solid]
    allowance += 1e-13 + 20 * np.finfo(float).eps * np.linalg.cond(moduli).max()
    lower, upper = lower - allowance * upper, (1 + allowance) * upper
    if not voigt.is_positive_definite(lower):
        lower = np.zeros_like(upper)
        if problem.solid.all() and fractions.sum() > 1 - 1e-9:
            mean = np.tensordot(fractions, np.linalg.inv(moduli), 1)
            lower = (1 - 1e-4) * np.linalg.inv(mean)  # the fractions are those of the mesh
    return voigt.symmetric(lower), voigt.symmetric(upper), allowance
