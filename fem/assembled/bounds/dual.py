"""The dual problem in 2D: an equilibrated stress near the primal one, and the distance to it.

That distance is the Prager-Synge (constitutive relation) error. For any admissible displacement
and any equilibrated stress, energy - error <= true energy <= energy. So inexact solves can only
widen the bracket. docs/bounds.md derives the norms.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fem.assembled.bounds import metrics
from fem.assembled.constraints import potential_constraints
from fem.assembled.forms import WeakForm
from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.elements import lagrange, tabulated
from fem.assembled.mesh.quadrature import Batch, Field, applied, batches
from fem.assembled.mesh.star_shape import inf_sup
from fem.assembled.primal import field_energy, work
from fem.assembled.system import assembled
from fem.backend.protocol import Bracket, widened
from fem.problem.boundary import Boundary
from fem.problem.problem import Problem
from fem.runtime import compat, linear
from fem.runtime.parallel import anywhere, total
from moduli import plane_metrics, voigt
from moduli.errors import Array

_PENALTY = 1e5
LEFTOVER_WEIGHT = 1e10  # how much dearer a skew stress is charged for its mean than otherwise
FINER = 6  # degrees by which the second Gauss rule exceeds the form's


@dataclass(frozen=True)
class Potential:
    """The field whose curl is the stress, and the norm in which it was chosen."""

    field: Field
    translation: Array
    korn: bool


class _Error:
    """The Prager-Synge error between a displacement's stress and curl p, as a function of p.

    Each element takes row `material[element]` of the tables `metric` and `phase`.
    """

    def __init__(self, domain: Domain, problem: Problem, field: Field, korn: bool) -> None:
        self.domain, self.problem, self.field = domain, problem, field
        self.loads = len(problem.loads)
        self.curl = metrics.curl(problem.components)
        self.skew_weight: Array | None = None
        if korn and problem.components > 1:
            self.translation = np.zeros_like(self.curl)
            self.metric, self.skew_weight = metrics.korn_metric(problem, domain)
            self.material = np.arange(len(domain.elements))
            self.phase = domain.elements.phase
        else:
            self.translation = metrics.translation(problem)
            self.metric = metrics.translated_metric(problem)
            self.material = domain.elements.phase
            self.phase = np.arange(len(self.metric))

    def minimizer(self, degree: int, boundary: Boundary) -> Field:
        """The potential of that degree, for each load, with the least error."""
        domain, size = self.domain, self.problem.components
        form = WeakForm(domain, degree, size, self.material, bending=self.problem.bending)
        nodes = compat.element_nodes(form.space)
        D = self.curl.T @ self.metric @ self.curl
        constraints, linear_part = potential_constraints(domain, degree, size, boundary)
        drive = self._drive(form, nodes, len(constraints.master))
        # A field for each slope of the linear part: [node, component, (vector, component)].
        lifts = np.kron(linear_part[:, None], np.eye(size))
        reactions = form.assemble_vectors(D=D, w=lifts) if lifts.shape[2] else lifts

        means = None if self.skew_weight is None else self._skew_means(degree)
        penalized = None if means is None else np.sqrt(_PENALTY) * means
        rows = None if means is None else _as_rows(means, nodes[domain.active], len(drive))
        if rows is not None:
            reactions = reactions + _PENALTY * _squared(rows, lifts)

        with assembled(form, constraints, linear.DIRECT, 0, D, penalized=penalized) as system:
            both = system.solve(np.concatenate([drive, reactions], axis=2))
            # These are orthogonal in the energy to all fields with no linear part.
            relaxed = lifts - both[..., self.loads :]
            schur = work(domain, reactions, relaxed)

            def with_slopes(forces: Array, solved: Array) -> Array:
                return solved + relaxed @ np.linalg.solve(schur, work(domain, forces, relaxed).T)

            potential = with_slopes(drive, both[..., : self.loads])
            if rows is not None:
                potential = _with_zero_means(
                    domain, rows, drive, potential, lambda f: with_slopes(f, system.solve(f))
                )
        return Field(degree, nodes, potential)

    def _drive(self, form: WeakForm, nodes: Array, count: int) -> Array:
        """The work of the translated primal stress, through the metric, on each curl."""
        problem, field, elements = self.problem, self.field, self.domain.elements
        displacement = field.values
        if form.degree > field.degree:
            points = lagrange(elements.shape, form.degree).points
            basis = tabulated(elements.shape, field.degree, points)[0]
            raised = np.zeros((count, *displacement.shape[1:]))
            raised[nodes] = np.einsum("pn,encl->epcl", basis, displacement[field.nodes])
            displacement = raised
        to_curl = self.curl.T @ self.metric
        by_strain = to_curl @ (problem.operator.T @ problem.moduli)[self.phase]
        bent = None if problem.bending is None else by_strain @ problem.bending.strains
        D = to_curl @ (problem.coefficient + self.translation)[self.phase]
        return form.assemble_vectors(by_strain @ problem.imposed[self.phase], D, displacement, bent)

    def _skew_means(self, degree: int) -> Array:
        """Each active element's mean skew stress, in root energies: [element, node, component]."""
        assert self.skew_weight is not None
        domain, size = self.domain, self.problem.components
        skew = (self.curl.T @ plane_metrics.skew(size)).reshape(size, 2)  # [component, direction]
        count = lagrange(domain.elements.shape, degree).dim
        means = np.zeros((len(domain.active), count, size))
        for batch in domain.batches(degree, FINER):
            scale = np.sqrt(self.skew_weight[batch.which] / batch.weights.sum(axis=1))
            place = np.searchsorted(domain.active, batch.which)
            means[place] = scale[:, None, None] * batch.basis_integrals(degree) @ skew.T
        return means

    def measure(self, potential: Field, some: Iterable[Batch], finest: bool) -> tuple[Array, Array]:
        """The energy and the error in each of this rank's elements, as [element, load, load].

        They are zero outside the batches.
        """
        problem, count = self.problem, len(self.domain.elements)
        energies, errors = np.zeros((2, count, self.loads, self.loads))
        for batch in some:
            moduli = problem.moduli[batch.phase]
            gradient = batch.gradient(self.field)
            strain = batch.strain(problem, gradient)
            energies[batch.which] = batch.energy(moduli, strain)
            flux = applied(problem.operator.T @ moduli, strain)
            flux += applied(self.translation, gradient)
            equilibrated = applied(self.curl, batch.gradient(potential))
            metric = self.metric[self.material[batch.which]]
            errors[batch.which] = batch.energy(metric, flux - equilibrated)
            if self.skew_weight is not None and finest:
                turn = plane_metrics.skew(problem.components)
                leftover = np.einsum("cp,e,cpel->cl", batch.weights, turn, equilibrated)
                price = LEFTOVER_WEIGHT * self.skew_weight[batch.which] / batch.weights.sum(axis=1)
                errors[batch.which] += np.einsum("c,ck,cl->ckl", price, leftover, leftover)
        return energies, errors


def _as_rows(functionals: Array, nodes: Array, count: int) -> sparse.csr_matrix:
    """`functionals[element, node, component]` as rows over this rank's `count` nodes."""
    elements, width, size = functionals.shape
    columns = size * nodes[..., None] + np.arange(size)
    starts = np.arange(elements + 1) * width * size
    entries = functionals.ravel(), columns.ravel(), starts
    return sparse.csr_matrix(entries, (elements, count * size))


def _squared(rows: sparse.csr_matrix, fields: Array) -> Array:
    """The product transpose(rows) @ rows @ `fields[node, component, load]`."""
    return (rows.T @ (rows @ fields.reshape(rows.shape[1], fields.shape[2]))).reshape(fields.shape)


def _with_zero_means(
    domain: Domain,
    rows: sparse.csr_matrix,
    drive: Array,
    solved: Array,
    solve: Callable[[Array], Array],
) -> Array:
    """Improve `solved` until the functionals `rows` vanish, by an augmented Lagrangian."""
    last = np.inf
    energies = np.maximum(np.abs(np.diag(work(domain, drive, solved))), 1e-300)
    for _ in range(40):
        residual = rows @ solved.reshape(rows.shape[1], solved.shape[2])
        left = float((total(domain.comm, (residual**2).sum(axis=0)) / energies).max())
        if left < 1e-24 or left > 0.5 * last:
            break
        drive = drive - _PENALTY * (rows.T @ residual).reshape(drive.shape)
        last = left
        solved = solve(drive)
    return solved


def bracket(
    domain: Domain, problem: Problem, field: Field, degree: int, boundary: Boundary
) -> tuple[Array, Bracket | None, Potential | None]:
    """The primal energy [load, load], its bracket, and the potential of that degree behind it.

    There is no bracket where holes or tractions meet an element that is not star-shaped.
    """
    # With holes or tractions, det(grad u) has no zero mean.
    korn = boundary.has_tractions or domain.has_holes
    if korn and anywhere(domain.comm, inf_sup(domain.elements, domain.active) == 0):
        return field_energy(domain, problem, field), None, None
    error = _Error(domain, problem, field, korn)
    count = len(problem.mechanical)
    potential = error.minimizer(degree, boundary)
    energies, errors = error.measure(potential, domain.batches(degree, FINER), True)
    energy = total(domain.comm, energies.sum(axis=0))
    stiffness = energy[:count, :count]
    lower = energy - total(domain.comm, errors.sum(axis=0))

    # The coarser rule's error stands in for the far smaller error of the finer one.
    bent = domain.active[~domain.elements.affine[domain.active]]
    rough_energies, rough_errors = error.measure(
        potential, batches(domain.elements, bent, degree), False
    )
    in_energy = (energies[bent] - rough_energies[bent]).sum(axis=0)
    in_error = (errors[bent] - rough_errors[bent]).sum(axis=0)
    changes = total(domain.comm, np.array([in_energy, in_energy - in_error]))
    allowance = float(
        np.abs(voigt.relative_eigenvalues(changes[:, :count, :count], stiffness)).max()
    )

    widths = np.einsum("cij,ij->c", errors[:, :count, :count], np.linalg.inv(stiffness))
    kept = Potential(potential, error.translation, error.skew_weight is not None)
    return energy, widened(problem, domain.fractions, lower, energy, allowance, widths), kept
