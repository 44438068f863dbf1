"""What a back end offers, and the records that it returns.

A back end is one discretization of the cell with one linear solver. All its methods are
collective, and it does no work until it is asked to solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fem.backend.samples import Samples
from fem.problem.problem import Problem
from meshes import Mesh
from meshes.connectivity import Bodies
from moduli import voigt
from moduli.bracket import relative_width
from moduli.errors import Array
from moduli.results.moments import AnyMoments, Moments
from moduli.roundoff import roundoff_margin


@dataclass(frozen=True)
class Element:
    """A Lagrange element. A pixel of that `aspect` may have Wilson's incompatible modes."""

    degree: int
    incompatible: bool = False
    aspect: float = 1.0
    bubbles: bool = False  # on a grid, each component is quadratic along its own axis


@dataclass(frozen=True)
class Cost:
    unknowns: int
    memory: float  # bytes, over all ranks
    matrix_entries: float | None = None  # its nonzeros, if there is a matrix


@dataclass(frozen=True)
class Bracket:
    """Bounds [load, load] on the energy."""

    lower: Array
    upper: Array
    allowance: float  # relative; what was added on each side for quadrature and round-off
    element_widths: Array | None = None  # the part of the width in each of this rank's elements
    free_loads: int = 0  # so many of the last loads are free strains, which `width` leaves out

    @property
    def width(self) -> float:
        count = len(self.upper) - self.free_loads
        return relative_width(self.lower[:count, :count], self.upper[:count, :count])


@dataclass(frozen=True)
class Solution:
    """One problem, solved."""

    energy: Array  # [load, load]
    solver: str
    unknowns: int
    iterations: int
    converged: bool
    fluctuation: Any = None  # this rank's share, in the back end's own form
    bracket: Bracket | None = None
    moments: AnyMoments | None = None
    waves: Array | None = None  # the commutator's longest cosine waves, [z, y, x, row, load]
    stress: Any = None  # the dual problem's fields, if the back end is `keeping` them
    broke_down: bool = False  # it did not converge, and more iterations would not help


Snapshot = tuple[Problem, Solution]


@dataclass(frozen=True)
class ReducedBasis:
    """The moments of several solves' fields, as `ReducedProblem` describes them."""

    fractions: Array  # [phase]
    loads: Array  # [load, field]
    strains: Moments  # plane stresses follow as further rows
    kind: str = "none"
    stresses: Moments | None = None
    work: Array | None = None  # [load, stress]
    leftovers: Array | None = None
    cautions: tuple[str, ...] = ()


class CannotRefine(Exception):
    """Says why a tolerance will not be met, and what the user can do."""


class Backend(Protocol):
    @property
    def solver(self) -> str:
        """The linear solver, as the option `solver` names it."""

    @property
    def element(self) -> Element: ...

    @property
    def whole_mesh(self) -> Mesh | None:
        """On rank 0, the fitted mesh that it solves, if it keeps one. Not collective."""

    def bodies(self) -> tuple[Bodies, float]:
        """What the phases that are not void form, and the share of the cell in loose islands."""

    def cost(self, problem: Problem) -> Cost:
        """An estimate, before any solve."""

    def solve(self, problem: Problem) -> Solution:
        """The primal problem. A conforming element's energy is an upper bound."""

    def lower_bound(self, problem: Problem, solution: Solution) -> Solution:
        """The solution with its bracket, from the dual problem."""

    def fields(self, problems: Sequence[Problem], solutions: Sequence[Solution]) -> Samples:
        """This rank's share of the strains, from all the problems of one tensor."""

    def shear_compliance(self, problem: Problem) -> Array | None:
        """The mean energy [2, 2] of a plate's shear, as the problem's two moments grow along its
        two axes at unit rate. Their stress on a section is then a body force.

        None if the solver did not converge.
        """

    def refine(
        self, problems: Sequence[Problem], solutions: Sequence[Solution], widths: Sequence[float]
    ) -> "Backend":
        """A finer one, given the width of every round so far. Raises CannotRefine."""

    def keeping(self) -> "Backend":
        """The same, with solutions that keep both problems' fields for `reduced_basis`."""

    def reduced_basis(self, solves: Sequence[Snapshot], certified: bool) -> ReducedBasis:
        """The moments of solves at several sets of phases. Unless `certified`, by a quick rule."""

    def default_max_unknowns(self, problem: Problem) -> float:
        """Where refinement that starts here stops, if the user sets no limit."""

    def locate_error(self, solutions: Sequence[Solution]) -> str:
        """A sentence on where most of the bracket's width sits, or none."""

    def stiff_contacts(self, problems: Sequence[Problem]) -> int:
        """At how many corners or edges stiff regions may touch across a much softer phase."""


@dataclass(frozen=True)
class Outcome:
    """Some problems, solved by one back end."""

    backend: Backend
    problems: Sequence[Problem]
    solutions: Sequence[Solution]
    shortfall: str = ""  # why a tolerance was not met

    @property
    def width(self) -> float:
        return max(s.bracket.width if s.bracket else np.inf for s in self.solutions)

    @property
    def converged(self) -> bool:
        """Whether the linear solver did."""
        return all(solution.converged for solution in self.solutions)


def widened(
    problem: Problem,
    fractions: Array,
    lower: Array,
    upper: Array,
    allowance: float,
    element_widths: Array | None = None,
) -> Bracket:
    """Bounds moved apart by `allowance`, and by what round-off can do.

    A lower bound too poor to be positive gives way to Reuss's, which is zero with voids.
    """
    moduli = problem.moduli[problem.solid]
    imposed = problem.imposed[problem.solid]
    if problem.bending is not None:
        imposed = imposed + 2 * problem.bending.strains  # as on its faces
    margin = allowance * upper + roundoff_margin(upper, moduli, imposed, problem.condition)
    if voigt.is_positive_definite(stiffness := voigt.part(upper, problem.mechanical)):
        allowance = relative_width(stiffness - voigt.part(margin, problem.mechanical), stiffness)
    lower, upper = lower - margin, upper + margin
    if not voigt.is_positive_definite(voigt.part(lower, problem.mechanical)):
        lower = np.zeros_like(upper)
        if problem.solid.all() and fractions.sum() > 1 - 1e-9:
            mean = np.tensordot(fractions, np.linalg.inv(moduli), 1)
            strains = np.tensordot(fractions, problem.imposed, 1)
            if problem.oriented:  # a compliance that no turn of a phase exceeds
                medium = voigt.isotropic_mean(moduli)
                mean = np.linalg.inv(medium * voigt.relative_eigenvalues(moduli, medium).min())
                strains[:, len(problem.mechanical) :] = np.nan  # which leaves expansion unbounded
            # The fractions are those of the mesh.
            lower = (1 - 1e-4) * strains.T @ np.linalg.solve(mean, strains)
    return Bracket(
        voigt.symmetric(lower), voigt.symmetric(upper), allowance, element_widths, len(problem.free)
    )
