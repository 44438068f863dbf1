"""The bracket on a mesh of simplices, by the Prager-Synge error of an equilibrated stress."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fem.assembled.bounds.hybridization import hybridized, is_worthwhile
from fem.assembled.bounds.lifting import Lift
from fem.assembled.bounds.minimization import minimized
from fem.assembled.bounds.spaces import ReferenceStresses, reference_stresses
from fem.assembled.bounds.stresses import OnRule, kernel
from fem.assembled.bounds.tractions import Sides
from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.quadrature import Field
from fem.assembled.primal import field_energy
from fem.backend.protocol import Bracket, widened
from fem.problem.problem import Problem
from fem.runtime.parallel import collectively, total
from moduli import voigt
from moduli.errors import Array

MAX_DEGREE = 5
_FINER = 6  # degrees by which the second Gauss rule exceeds the first
_EXTRA = 2  # degrees of the rule on curved elements
_BATCH_FIELDS = 12_000


def batches(
    domain: Domain, space: ReferenceStresses, smaller: int = 1
) -> Iterator[tuple[Array, bool]]:
    """Places among the load-bearing elements, and whether those are curved."""
    step = max(1, _BATCH_FIELDS // (smaller * space.rows * space.traces.shape[1]))
    for curved in (False, True):
        every = np.flatnonzero(domain.elements.affine[domain.active] != curved)
        yield from ((every[at : at + step], curved) for at in range(0, len(every), step))


def finest_rule(domain: Domain, space: ReferenceStresses, field: Field) -> int:
    """The degree of the Gauss rule on curved elements. It is exact for the skew part."""
    return 2 * (max(space.degree, field.degree - 1) + max(domain.elements.degree - 1, 2))


class Equilibrated:
    """A stress in equilibrium for each load, near that of a displacement."""

    def __init__(self, domain: Domain, problem: Problem, field: Field) -> None:
        elements = domain.elements
        degree = min(max(field.degree, elements.degree, 2), MAX_DEGREE)
        self.domain, self.problem, self.field = domain, problem, field
        self.space = reference_stresses(elements.dimensions, degree, problem.components)
        self.sides = Sides(domain, self.space, len(problem.loads))
        collectively(domain.comm, lambda: kernel(self.space))
        count, facets, _, values = self.sides.resultants.shape
        stiffness = np.zeros((count, facets * values, facets * values))
        drive, wanted = np.zeros((2, count, facets, len(problem.loads), values))
        constant, lifts = np.zeros(len(problem.loads)), []
        for own, curved in batches(domain, self.space):
            rule = self.on_rule(own, 2 * degree + _EXTRA if curved else 2 * degree)
            lifts.append(lift := Lift(rule, self.sides.order[own], curved))
            *parts, rest = lift.quadratic(self.sides.resultants[own])
            stiffness[own], drive[own], wanted[own] = parts
            constant += rest
        found = hybridized(self.sides, stiffness, drive) if is_worthwhile(self.sides) else None
        if found is None:
            found = minimized(self.sides, stiffness, drive, constant, wanted)
        self.tractions = found
        del stiffness
        shape = count, len(problem.loads), problem.components, self.space.traces.shape[1]
        self.coefficients = np.zeros(shape)  # on curved elements, their skew part has yet to go
        for (own, _), lift in zip(batches(domain, self.space), lifts, strict=True):
            self.coefficients[own] = lift.coefficients(self.tractions[own])

    def on_rule(self, own: Array, exactness: int, symmetric: bool = False) -> OnRule:
        elements, which = self.domain.elements, self.domain.active[own]
        return OnRule(self.space, elements, which, self.problem, self.field, exactness, symmetric)

    def errors(self) -> tuple[Array, Array]:
        """Each element's error [element, load, load], and what a coarser rule would miss in all."""
        degree = max(self.space.degree, self.field.degree - 1)
        loads = len(self.problem.loads)
        errors = np.zeros((len(self.tractions), loads, loads))
        missed = np.zeros((loads, loads))
        finer = finest_rule(self.domain, self.space, self.field)
        for own, curved in batches(self.domain, self.space):
            coefficients = self.coefficients[own]
            rule = self.on_rule(own, finer if curved else 2 * degree, symmetric=curved)
            with_skew, errors[own] = rule.errors(coefficients)
            if curved:
                rough = self.on_rule(own, 2 * degree + _EXTRA).errors(coefficients)[0]
                missed += (with_skew - rough).sum(axis=0)
        return errors, total(self.domain.comm, missed)

    def leftovers(self) -> Array:
        """Under each load, what is left of the elements' imbalance and of the jumps between them,
        against the tractions' size."""
        sides, tractions = self.sides, self.tractions
        is_clamped = sides.is_closed & (sides.across < 0)
        jumps = (tractions + sides.opposite(tractions))[~is_clamped]

        def norm(values: Array) -> Array:
            """Of [..., load, value], over all ranks."""
            return np.sqrt(total(self.domain.comm, np.einsum("ilv,ilv->l", values, values)))

        by_motion = sides.resultants.swapaxes(2, 3)
        imbalance = norm((tractions @ by_motion).sum(axis=1))
        gross = norm((np.abs(tractions) @ np.abs(by_motion)).sum(axis=1))
        size = norm(tractions[sides.is_closed])
        return imbalance / gross.clip(1e-300) + norm(jumps) / size.clip(1e-300)


class Lifted(NamedTuple):
    """The stresses behind a bracket."""

    space: ReferenceStresses
    coefficients: Array
    leftovers: Array  # [load], as `Equilibrated.leftovers`


def bracket(domain: Domain, problem: Problem, field: Field) -> tuple[Array, Bracket, Lifted]:
    """The primal energy [load, load], its bracket, and the stresses behind that.

    The cell's faces must be periodic or clamped.
    """
    energy = field_energy(domain, problem, field, extra=_FINER)
    mechanical = problem.mechanical
    changes = [energy - field_energy(domain, problem, field, extra=_FINER - 2)]

    # Along these loads, a soft mode is narrowed for itself, and the heated cell expands freely.
    axes = np.eye(len(energy))
    stiffness = voigt.part(energy, mechanical)
    axes[np.ix_(mechanical, mechanical)] = np.linalg.eigh(stiffness)[1]
    axes[mechanical, len(mechanical) :] = -np.linalg.solve(
        stiffness, energy[mechanical, len(mechanical) :]
    )
    rotated = Field(field.degree, field.nodes, field.values @ axes)
    stress = Equilibrated(domain, problem.under(axes), rotated)
    back = np.linalg.inv(axes)
    errors, missed = (back.T @ part @ back for part in stress.errors())
    changes.append(missed)

    allowance = np.abs(
        voigt.relative_eigenvalues(voigt.part(np.array(changes), mechanical), stiffness)
    )
    leftovers = stress.leftovers()
    allowance = allowance.max(axis=1).sum()
    allowance += leftovers[mechanical].max() * np.sqrt(problem.contrast)
    widths = np.zeros(len(domain.elements))
    widths[domain.active] = np.einsum(
        "eij,ij->e", voigt.part(errors, mechanical), np.linalg.inv(stiffness)
    )
    lower = energy - total(domain.comm, errors.sum(axis=0))
    found = widened(problem, domain.fractions, lower, energy, float(allowance), widths)
    return energy, found, Lifted(stress.space, stress.coefficients, leftovers)
