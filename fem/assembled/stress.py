"""Bracket a solved problem: find an equilibrated stress near its own, and measure the gap.

By Prager and Synge's identity, energy - gap <= true energy <= energy, for any admissible
displacement and any equilibrated stress. Inexact solves can only widen the bracket.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
from scipy import sparse

from fem.assembled import constraints, metrics
from fem.assembled.displacement import add_work, field_energy, phase_fractions, strain
from fem.assembled.domain import Domain
from fem.assembled.form import cell_matrices
from fem.assembled.quadrature import Batch, applied, batches, gauss
from fem.assembled.system import System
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
        """The batch's place among this rank's cells, its strain under every load, and its
        translated stress under the mechanical ones."""
        problem, phase = self.problem, self.domain.mesh.phase[batch.cells]
        gradient, count = batch.gradient(self.field), len(self.loads)
        local = strain(batch, problem, phase, gradient)
        flux = applied(problem.operator.T @ problem.moduli[phase], local[..., :count])
        flux += applied(self.translation, gradient[..., :count])
        return np.searchsorted(self.domain.cells, batch.cells), local, flux

    def nearest_potential(self, degree: int, boundary: str) -> Field:
        domain, size = self.domain, self.problem.components
        numbers = domain.numbers(degree)
        forces = np.zeros((numbers.max() + 1, size, len(self.loads)))
        for batch in domain.batches(degree):
            place, _, flux = self._at(batch)
            add_work(forces, domain, batch, degree, applied(self.curl.T @ self.metric[place], flux))
        drive = total(domain.comm, forces.reshape(-1, len(self.loads)))
        matrices = cell_matrices(domain, degree, self.curl.T @ self.metric @ self.curl)
        means = None if self.skew_weight is None else self._skew_means(degree)
        if means is not None:
            matrices = _penalized(domain, matrices, means)
        system = System(
            domain, degree, matrices, constraints.potential_basis(domain, degree, size, boundary)
        )
        with linear.krylov(system.matrix, linear.DIRECT, 0) as krylov:
            solve = partial(system.solve, krylov)
            solved = (
                solve(drive)
                if means is None
                else _with_zero_means(domain, degree, solve, means, drive)
            )
        return Field(degree, numbers, solved.reshape(forces.shape))

    def _skew_means(self, degree: int) -> Array:
        """Each of this rank's cells' mean skew stress, in units of root energy, as [cell, dof]."""
        assert self.skew_weight is not None
        domain, size = self.domain, self.problem.components
        flux = self.curl.T @ metrics.skew(size)[:, None]
        rows = np.zeros((len(domain.cells), size * len(domain.points(degree))))
        for batch in domain.batches(degree, _FINER, exact=True):
            spread = np.broadcast_to(flux, (*batch.weights.shape, *flux.shape))
            integrals = batch.work(spread, degree).reshape(len(batch.cells), -1)
            rows[np.searchsorted(domain.cells, batch.cells)] = integrals / np.sqrt(
                batch.weights.sum(axis=1, keepdims=True)
            )
        return rows * np.sqrt(self.skew_weight)[:, None]

    def measure(self, potential: Field, some: Iterable[Batch], finest: bool) -> tuple[Array, Array]:
        """The energy and the gap of each of this rank's cells in these batches."""
        domain = self.domain
        energies, gaps = (
            np.zeros((len(domain.cells), n, n)) for n in (len(self.problem.loads), len(self.loads))
        )
        for batch in some:
            place, local, flux = self._at(batch)
            energies[place] = batch.energy(
                self.problem.moduli[domain.mesh.phase[batch.cells]], local
            )
            equilibrated = applied(self.curl, batch.gradient(potential))
            gaps[place] = batch.energy(self.metric[place], flux - equilibrated)
            if self.skew_weight is not None and finest:
                turn = metrics.skew(self.problem.components)
                leftover = np.einsum("cp,e,cpel->cl", batch.weights, turn, equilibrated)
                weight = _LEFTOVER_WEIGHT * self.skew_weight[place] / batch.weights.sum(axis=1)
                gaps[place] += weight[:, None, None] * leftover[:, :, None] * leftover[:, None]
        return energies, gaps


def _penalized(
    domain: Domain, matrices: Iterable[tuple[Array, Array]], means: Array
) -> Iterator[tuple[Array, Array]]:
    for cells, matrix in matrices:
        rows = means[np.searchsorted(domain.cells, cells)]
        yield cells, matrix + _PENALTY * rows[:, :, None] * rows[:, None]


def _with_zero_means(
    domain: Domain, degree: int, solve: Callable[[Array], Array], means: Array, drive: Array
) -> Array:
    """Minimize while the cells' `means` vanish, by an augmented Lagrangian."""
    nodes = domain.numbers(degree)[domain.cells]
    size = means.shape[1] // nodes.shape[1]
    columns = size * nodes[..., None] + np.arange(size)
    starts = np.arange(len(means) + 1) * means.shape[1]
    rows = sparse.csr_matrix((means.ravel(), columns.ravel(), starts), (len(means), len(drive)))
    last, solved = np.inf, solve(drive)
    energies = np.maximum(np.abs((solved * drive).sum(axis=0)), 1e-300)
    for _ in range(40):
        residual = rows @ solved
        left = float((total(domain.comm, (residual**2).sum(axis=0)) / energies).max())
        if left < 1e-24 or left > 0.5 * last:
            break
        drive, last = drive - _PENALTY * total(domain.comm, rows.T @ residual), left
        solved = solve(drive)
    return solved


def bracket(
    domain: Domain, problem: Problem, field: Field, degree: int, options: Options
) -> tuple[Array, Bracket | None]:
    """The energy, and its bracket by a potential of that degree unless a cell is too bent."""
    korn = needs_korn(domain.mesh, domain.carries, options)
    if korn and not metrics.inf_sup(domain.mesh, domain.active).all():
        return field_energy(domain, problem, field), None
    gap, count = _Gap(domain, problem, field, korn), len(problem.mechanical)
    potential = gap.nearest_potential(degree, options.boundary)
    degree = max(degree, field.degree)
    energies, gaps = gap.measure(potential, domain.batches(degree, _FINER, exact=True), True)
    whole = total(domain.comm, energies.sum(axis=0))
    energy = whole[:count, :count]
    lower = energy - total(domain.comm, gaps.sum(axis=0))

    # The coarser rule's error stands in for the far smaller error of the finer one.
    bent = ~domain.straight[domain.cells]
    rough = batches(
        domain.mesh, domain.cells[bent], gauss(domain.mesh.corners, 2 * degree + 2), exact=True
    )
    rough_energies, rough_gaps = gap.measure(potential, rough, False)
    in_energy = (energies - rough_energies)[bent, :count, :count].sum(axis=0)
    changes = total(
        domain.comm, np.array([in_energy, in_energy - (gaps - rough_gaps)[bent].sum(axis=0)])
    )
    allowance = float(np.abs(voigt.relative_eigenvalues(changes, energy)).max())

    widths = np.zeros(len(domain.carries))
    widths[domain.cells] = np.einsum("cij,ij->c", gaps, np.linalg.inv(energy))
    bounds = widened(problem, phase_fractions(domain), lower, energy, allowance)
    return whole, Bracket(*bounds, total(domain.comm, widths))
