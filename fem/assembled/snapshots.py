"""The moments of several solves on one mesh, for a reduced model."""

from collections.abc import Sequence

import numpy as np

from fem.assembled.bounds import dual, equilibration, metrics
from fem.assembled.bounds.stresses import OnRule
from fem.assembled.fields import element_strains
from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.quadrature import Field, applied
from fem.assembled.mesh.star_shape import inf_sup
from fem.backend.moments import phase_moments
from fem.backend.protocol import Element, ReducedBasis, Snapshot
from fem.problem.problem import Problem, stacked
from fem.runtime.parallel import total
from moduli import plane_metrics
from moduli.errors import Array
from moduli.results.moments import Moments, Strains
from moduli.rotations import matrices
from moduli.voigt import into_own_axes

_TIES_NOTE = (
    "The reduced model leaves out the energy of the ties between unmatched faces, so it can differ "
    "from a full solve by about the mesh's own error. A mesh with matching faces has no ties."
)


def _side_by_side(fields: Sequence[Field]) -> Field:
    return Field(fields[0].degree, fields[0].nodes, np.dstack([field.values for field in fields]))


def reduced_basis(
    domain: Domain, element: Element, snapshots: Sequence[Snapshot], certified: bool
) -> ReducedBasis:
    problems, solutions = zip(*snapshots, strict=True)
    problem, loads = stacked(problems, [np.eye(len(p.loads)) for p in problems])
    field = _side_by_side([solution.fluctuation for solution in solutions])
    stresses = [solution.stress for solution in solutions]
    extra = dual.FINER if certified else 0
    if any(stress is None for stress in stresses):
        strains = _strain_moments(domain, problem, field, element)
        cautions = () if domain.ties is None else (_TIES_NOTE,)
        return ReducedBasis(domain.fractions, loads, strains, cautions=cautions)
    if problem.dimensions == 2:
        kind = "korn" if stresses[0].korn else "translated"
        moments = _plane_moments(domain, problem, field, stresses, extra)
        return ReducedBasis(domain.fractions, loads, moments, kind)
    strains = _strain_moments(domain, problem, field, element, extra)
    moments, means = _solid_moments(domain, problems[0], field, stresses, certified)
    work = problems[0].imposed[0][:, problems[0].mechanical].T @ means
    imbalance = np.concatenate([stress.leftovers for stress in stresses])
    leftovers = imbalance**2 * np.einsum("prnrn->n", moments.second)
    return ReducedBasis(domain.fractions, loads, strains, "symmetric", moments, work, leftovers)


def _strain_moments(
    domain: Domain, problem: Problem, field: Field, element: Element, extra: int = 0
) -> Moments:
    strains = element_strains(domain, problem, field, element, extra)
    return phase_moments(domain.comm, strains, problem.imposed.shape)


def _plane_moments(
    domain: Domain, problem: Problem, field: Field, stresses: Sequence[dual.Potential], extra: int
) -> Moments:
    """The moments of the strain and, in further rows, of the stress less its translation."""
    potential = _side_by_side([stress.field for stress in stresses])
    size = problem.components
    translations = np.array([s.translation for s in stresses for _ in s.field.values.T[:, 0]])
    korn = stresses[0].korn
    moments = Moments.zeros(
        len(problem.moduli), len(problem.rows) + 2 * size + (2 if korn else 0), len(translations)
    )
    for batch in domain.batches(potential.degree, extra):
        gradient = batch.gradient(field)
        flux = applied(metrics.curl(size), batch.gradient(potential))
        flux = flux - np.einsum("lab,epbl->epal", translations, gradient)
        rows = [batch.strain(problem, gradient), flux]
        if korn:
            skew = (
                plane_metrics.skew(size)
                @ flux
                / inf_sup(domain.elements, batch.which)[:, None, None]
            )
            mean = np.average(skew, 1, np.broadcast_to(batch.weights[..., None], skew.shape))
            leftover = np.broadcast_to(dual.LEFTOVER_WEIGHT**0.5 * mean[:, None], skew.shape)
            rows.append(np.stack([skew, leftover], axis=2))
        values = np.concatenate(rows, axis=2)
        moments.add(Strains.at_points(batch.which, batch.phase, values, batch.weights, batch.scale))
    return Moments(total(domain.comm, moments.first), total(domain.comm, moments.second))


def _solid_moments(
    domain: Domain,
    problem: Problem,
    field: Field,
    stresses: Sequence[equilibration.Lifted],
    certified: bool,
) -> tuple[Moments, Array]:
    """The moments of the lifted stresses, and their means [row, field] in the cell's axes.

    Unless they are to be `certified`, curved elements keep their tiny skew part.
    """
    space, elements, rows = stresses[0].space, domain.elements, len(problem.rows)
    count = sum(part.coefficients.shape[1] for part in stresses)
    moments = Moments.zeros(len(problem.moduli), rows, count)
    means = np.zeros((rows, count))
    for own, curved in equilibration.batches(domain, space, 1 + count // 30):
        exactness = (
            equilibration.finest_rule(domain, space, field)
            if curved and certified
            else 2 * space.degree + (2 if curved else 0)
        )
        which = domain.active[own]
        rule = OnRule(space, elements, which, problem, field, exactness, curved and certified)
        stress, shares = rule.stress(np.hstack([part.coefficients[own] for part in stresses]))
        flat = stress.reshape(len(own), count, -1, len(rule.points))
        values = (np.linalg.pinv(problem.operator.T) @ flat).transpose(0, 3, 2, 1)
        means += np.tensordot(shares, values, 2)
        if elements.rotations is not None:
            turn = into_own_axes(matrices(elements.rotations[rule.which]), rows, stress=True)
            values = applied(turn, values)
        moments.add(Strains.at_points(rule.which, elements.phase[rule.which], values, shares))
    summed = (total(domain.comm, part) for part in (moments.first, moments.second))
    return Moments(*summed), total(domain.comm, means)
