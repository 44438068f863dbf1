"""Bracket a solved problem: find an equilibrated stress near its own, and measure the gap.

By Prager and Synge's identity, energy - gap <= true energy <= energy, for any admissible
displacement and any equilibrated stress. Inexact solves can only widen the bracket.
"""

from typing import Any

import numpy as np
from scipy import sparse

from fem.assembled import constraints, metrics
from fem.assembled.displacement import add_work, phase_fractions, strain
from fem.assembled.domain import Domain
from fem.assembled.form import constrained_matrix, full_matrix
from fem.assembled.quadrature import Batch, batches
from fem.options import Options
from fem.problems import Problem
from fem.runtime import linear
from fem.runtime.parallel import total
from fem.solution import Bracket, Field, widened
from meshes import Mesh
from meshes.fitted.skeleton import hole_edges
from moduli import voigt
from moduli.errors import Array

_PENALTY = 1e5
_LEFTOVER_WEIGHT = 1e10  # how much dearer a skew stress is charged for its mean than otherwise
_FINER = 6  # degrees by which the second Gauss rule exceeds the form's


def needs_korn(mesh: Mesh, carries: Array, options: Options) -> bool:
    """Whether the cell has holes or tractions, so that det(grad u) has no zero mean."""
    return options.boundary == "traction" or bool(hole_edges(mesh, carries, options.periodic).any())


class _Gap:
    """The distance between a displacement's stress and curl p, as a function of p."""

    def __init__(self, domain: Domain, problem: Problem, field: Field, korn: bool) -> None:
        self.domain, self.problem = domain, problem
        self.loads = problem.mechanical
        self.field, self.curl = field, metrics.curl(problem.components)
        self.skew_weight: Array | None = None
        self.translation = np.zeros_like(self.curl)
        if korn and problem.components > 1:
            self.metric, self.skew_weight = metrics.korn_metric(problem, domain.mesh, domain.cells)
        else:
            self.translation = metrics.translation(problem)
            self.metric = metrics.translated_metric(problem)[domain.mesh.phase[domain.cells]]

    def _at(self, batch: Batch) -> tuple[Array, Array, Array]:
        """The batch's place among this rank's cells, its strain and its translated stress."""
        problem, phase = self.problem, self.domain.mesh.phase[batch.cells]
        gradient = batch.gradient(self.field)
        local = strain(batch, problem, phase, gradient)[..., self.loads]
        flux = (problem.operator.T @ problem.moduli[phase])[:, None] @ local
        flux += self.translation @ gradient[..., self.loads]
        return np.searchsorted(self.domain.cells, batch.cells), local, flux

    def nearest_potential(self, degree: int, boundary: str) -> Field:
        domain, size = self.domain, self.problem.components
        numbers = domain.numbers(degree)
        forces = np.zeros((numbers.max() + 1, size, len(self.loads)))
        for batch in batches(domain.mesh, domain.cells, domain.rule(degree)):
            place, _, flux = self._at(batch)
            add_work(
                forces, domain, batch, degree, (self.curl.T @ self.metric[place])[:, None] @ flux
            )
        basis = constraints.potential_basis(domain, degree, size, boundary)
        drive = basis.T @ total(domain.comm, forces.reshape(-1, len(self.loads)))
        full, rows = full_matrix(domain, degree, self.curl.T @ self.metric @ self.curl)
        matrix = constrained_matrix(domain.comm, full, rows, basis)
        full.destroy()
        if self.skew_weight is None:
            with linear.krylov(matrix, linear.DIRECT, 0) as krylov:
                solved = krylov.solve(drive)
        else:
            solved = _with_zero_means(domain.comm, matrix, self._skew_means(degree) @ basis, drive)
        return Field(degree, numbers, (basis @ solved).reshape(forces.shape))

    def _skew_means(self, degree: int) -> sparse.csr_matrix:
        """A row for each of this rank's cells: its mean skew stress, in units of root energy."""
        assert self.skew_weight is not None
        domain, size = self.domain, self.problem.components
        flux, rows = self.curl.T @ metrics.skew(size)[:, None], []
        for batch in batches(
            domain.mesh, domain.cells, domain.rule(degree, self.extra), exact=True
        ):
            spread = np.broadcast_to(flux, (*batch.weights.shape, *flux.shape))
            integrals = batch.work(spread, degree).reshape(len(batch.cells), -1)
            rows.append(integrals / np.sqrt(batch.weights.sum(axis=1, keepdims=True)))
        entries = np.concatenate(rows) * np.sqrt(self.skew_weight)[:, None]
        numbers = domain.numbers(degree)
        columns = size * numbers[domain.cells, :, None] + np.arange(size)
        starts = np.arange(len(entries) + 1) * entries.shape[1]
        shape = len(entries), size * (numbers.max() + 1)
        return sparse.csr_matrix((entries.ravel(), columns.ravel(), starts), shape)

    @property
    def extra(self) -> int:
        return 0 if self.domain.polynomial else _FINER

    def measure(self, potential: Field, extra: int) -> tuple[Array, Array]:
        """The energy, and the gap of each of this rank's cells, on the exact geometry."""
        domain, count = self.domain, len(self.loads)
        rule = domain.rule(max(potential.degree, self.field.degree), extra)
        energy, gaps = np.zeros((count, count)), np.zeros((len(domain.cells), count, count))
        for batch in batches(domain.mesh, domain.cells, rule, exact=True):
            place, local, flux = self._at(batch)
            moduli = self.problem.moduli[domain.mesh.phase[batch.cells]]
            energy += batch.energy(moduli, local).sum(axis=0)
            equilibrated = self.curl @ batch.gradient(potential)
            gaps[place] = batch.energy(self.metric[place], flux - equilibrated)
            if self.skew_weight is not None and extra == self.extra:
                turn = metrics.skew(self.problem.components)
                leftover = np.einsum("cp,e,cpel->cl", batch.weights, turn, equilibrated)
                weight = _LEFTOVER_WEIGHT * self.skew_weight[place] / batch.weights.sum(axis=1)
                gaps[place] += weight[:, None, None] * leftover[:, :, None] * leftover[:, None]
        return total(domain.comm, energy), gaps


def _with_zero_means(comm: Any, matrix: Any, means: sparse.csr_matrix, drive: Array) -> Array:
    """Minimize while `means` (each rank gives its rows) vanish, by an augmented Lagrangian."""
    rows = linear.distributed_matrix(comm, means.tocsr().sorted_indices())
    penalty = rows.transposeMatMult(rows)
    matrix.axpy(_PENALTY, penalty)
    rows.destroy()
    penalty.destroy()
    with linear.krylov(matrix, linear.DIRECT, 0) as krylov:
        last = np.inf
        for _ in range(40):
            solved = krylov.solve(drive)
            residual = means @ solved
            size = float(
                total(comm, (residual**2).sum(axis=0) / np.abs((solved * drive).sum(axis=0))).max()
            )
            if size < 1e-24 or size > 0.5 * last:
                break
            drive, last = drive - _PENALTY * total(comm, means.T @ residual), size
    return solved


def bracket(
    domain: Domain, problem: Problem, field: Field, degree: int, options: Options
) -> Bracket | None:
    """The bracket, with a potential of that degree. None if a cell is too bent to give one."""
    korn = needs_korn(domain.mesh, domain.carries, options)
    if korn and not metrics.inf_sup(domain.mesh, domain.active).all():
        return None
    gap = _Gap(domain, problem, field, korn)
    potential = gap.nearest_potential(degree, options.boundary)
    energy, gaps = gap.measure(potential, gap.extra)
    lower, allowance = energy - total(domain.comm, gaps.sum(axis=0)), 0.0
    if gap.extra:
        # The coarser rule's error stands in for the far smaller error of the finer one.
        rough_energy, rough_gaps = gap.measure(potential, 0)
        rough_lower = rough_energy - total(domain.comm, rough_gaps.sum(axis=0))
        changes = np.array([energy - rough_energy, lower - rough_lower])
        allowance = float(np.abs(voigt.relative_eigenvalues(changes, energy)).max())
    widths = np.zeros(len(domain.carries))
    widths[domain.cells] = np.einsum("cij,ij->c", gaps, np.linalg.inv(energy))
    bounds = widened(problem, phase_fractions(domain), lower, energy, allowance)
    return Bracket(*bounds, total(domain.comm, widths))
