"""Solve a problem for its fluctuation, on an assembled matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fem.assembled import constraints
from fem.assembled.domain import Domain
from fem.assembled.form import cell_matrices
from fem.assembled.quadrature import Batch, applied
from fem.assembled.system import System
from fem.options import Options
from fem.problems import Problem, hourglass_correction
from fem.runtime import linear
from fem.runtime.linear import PETSc
from fem.runtime.parallel import total
from fem.solution import Element, Field, Solution
from moduli.errors import Array, InputError

# Some of a problem's loads, and the basis of the fields that answer them.
Family = tuple[Sequence[int], sparse.csr_matrix]


def solve_displacement(
    domain: Domain,
    problem: Problem,
    element: Element,
    options: Options,
    solver: str,
    families: Sequence[Family] | None = None,
) -> Solution:
    """One factorization serves all the loads of a family. Different families do not interact."""
    mesh, degree, size = domain.mesh, element.degree, problem.components
    whole_cell = families is None
    if families is None:
        basis = constraints.displacement_basis(domain, degree, size, options.boundary)
        families = [(range(len(problem.loads)), basis)]
    hourglass = None
    if element.incompatible:
        aspect = np.divide(*(mesh.nodes[0, 3] - mesh.nodes[0, 0])[::-1])
        hourglass = hourglass_correction(problem.coefficient, aspect)

    phase = mesh.phase[domain.cells]
    coefficients = problem.coefficient[phase], None if hourglass is None else hourglass[phase]
    forces = _forces(domain, degree, problem.operator.T @ problem.moduli @ problem.imposed)
    starts = np.einsum("p,pll->l", phase_fractions(domain), problem.unrelaxed)
    values, together = np.zeros_like(forces), np.zeros((len(starts),) * 2)
    settings = (linear.AMG if solver == "amg" else linear.DIRECT) | options.petsc
    upper = solver == "direct" and not any("pc_" in key for key in options.petsc)
    means = _mean_strains(domain, degree, problem) if options.boundary == "traction" else None
    iterations, converged = 0, True
    for loads, basis in families:
        together[np.ix_(loads, loads)] = 1
        # A mirror may hold the nodes inside a cell, which then cannot be eliminated.
        system = System(
            domain, degree, cell_matrices(domain, degree, *coefficients), basis, upper, whole_cell
        )
        if solver == "amg" and system.matrix is not None:
            _suggest_rigid_motions(
                system.matrix, system.basis, constraints.positions(domain, degree), size
            )
        with linear.krylov(system.matrix, settings, options.solver_tolerance) as krylov:
            solved = system.solve(krylov, -forces[:, loads], starts[loads])
            if means is not None:
                freed = system.solve(krylov, means)
                solved -= freed @ np.linalg.solve(means.T @ freed, means.T @ solved)
            values[:, loads] = solved
            if krylov is not None:
                iterations = max(iterations, krylov.iterations)
                converged = converged and krylov.converged

    field = Field(degree, domain.numbers(degree), values.reshape(-1, size, len(starts)))
    # A bracket integrates the energy anyway.
    energy = together * (
        np.nan if options.bounds else field_energy(domain, problem, field, hourglass)
    )
    unknowns = max(basis.shape[1] for _, basis in families)
    return Solution(energy, solver, unknowns, iterations, converged, field)


def phase_fractions(domain: Domain) -> Array:
    mesh = domain.mesh
    areas = mesh.cell_areas * domain.share * domain.carries
    return np.bincount(mesh.phase, areas, minlength=len(mesh.labels)) / mesh.area


def strain(batch: Batch, problem: Problem, phase: Array, gradient: Array) -> Array:
    """B grad u + g, scaled as the gradient is."""
    imposed = problem.imposed[phase, ..., None] * batch.scale[:, None, None]
    return applied(problem.operator, gradient) + imposed.transpose(0, 3, 1, 2)


def add_work(forces: Array, domain: Domain, batch: Batch, degree: int, flux: Array) -> None:
    """Add to `forces[node, component, load]` the work of `flux` on each basis function."""
    nodal = batch.work(flux, degree) * domain.share[batch.cells, None, None, None]
    nodes, local = np.unique(domain.numbers(degree)[batch.cells], return_inverse=True)
    gather = sparse.csc_matrix((np.ones(local.size), local.ravel(), np.arange(local.size + 1)))
    forces[nodes] += (gather @ nodal.reshape(local.size, -1)).reshape(-1, *forces.shape[1:])


def _forces(domain: Domain, degree: int, flux: Array) -> Array:
    """[unknown, load] from a flux that is constant in each phase."""
    forces = np.zeros((domain.numbers(degree).max() + 1, flux.shape[1] // 2, flux.shape[2]))
    for batch in domain.batches(degree):
        local = flux[domain.mesh.phase[batch.cells], ..., None] * batch.scale[:, None, None]
        add_work(forces, domain, batch, degree, local.transpose(0, 3, 1, 2))
    return total(domain.comm, forces.reshape(-1, flux.shape[2]))


def _mean_strains(domain: Domain, degree: int, problem: Problem) -> Array:
    """The functionals that give a fluctuation's mean strain, holes included.

    Holding these at zero, and nothing else, is the same as applying uniform tractions.
    """
    outer = constraints.on_boundary(domain, degree)
    holes = constraints.around_holes(domain, degree, periodic=False)
    if outer[holes].any() or not constraints.in_use(domain, degree)[outer].all():
        raise InputError(
            "A void reaches the edge of the cell, where no traction can act. Use "
            'boundary="displacement", crop the cell, or give the void a soft material.'
        )
    rows = problem.operator[problem.operator.any(axis=1)].T
    means = _forces(domain, degree, np.broadcast_to(rows, (len(problem.moduli), *rows.shape)))
    return means * outer.repeat(problem.components)[:, None]


def field_energy(
    domain: Domain, problem: Problem, field: Field, hourglass: Array | None = None
) -> Array:
    """From the strains, so that its error is the square of theirs and nothing cancels."""
    mesh, energy = domain.mesh, np.zeros((len(problem.loads),) * 2)
    for batch in domain.batches(field.degree, exact=True):
        phase = mesh.phase[batch.cells]
        each = batch.energy(
            problem.moduli[phase], strain(batch, problem, phase, batch.gradient(field))
        )
        if hourglass is not None:
            nodal = field.values[field.numbers[batch.cells]]
            twist = np.tensordot(nodal, [1, -1, -1, 1], (1, 0))
            each += twist.swapaxes(1, 2) @ hourglass[phase] @ twist / mesh.cell_areas[0] / mesh.area
        energy += np.tensordot(domain.share[batch.cells], each, 1)
    return total(domain.comm, energy)


def _suggest_rigid_motions(matrix: Any, basis: sparse.csr_matrix, points: Array, size: int) -> None:
    """Multigrid builds its coarse spaces from them."""
    motions = np.tile(np.eye(size), (len(points), 1, 1))
    if size > 1:
        turn = np.pad(points[:, ::-1] * [-1, 1], ((0, 0), (0, size - 2)))
        motions = np.concatenate([motions, turn[..., None]], axis=2)
    columns = basis.tocsc()
    orthonormal = np.linalg.qr(
        motions.reshape(-1, motions.shape[2])[columns.indices[columns.indptr[:-1]]]
    )[0]
    vectors = [matrix.createVecRight() for _ in orthonormal.T]
    for vector, motion in zip(vectors, orthonormal.T, strict=True):
        vector.array[:] = motion[slice(*vector.getOwnershipRange())]
    space = PETSc.NullSpace().create(vectors=vectors, comm=matrix.comm)
    matrix.setNearNullSpace(space)
    for handle in (space, *vectors):
        handle.destroy()
