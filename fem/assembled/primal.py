"""The primal problem: the displacement, or the temperature, whose energy bounds from above."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fem.assembled.constraints import displacement_constraints, on_faces
from fem.assembled.forms import WeakForm
from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.elements import tabulated
from fem.assembled.mesh.quadrature import Field, applied
from fem.assembled.nitsche import Nitsche
from fem.assembled.system import System, assembled
from fem.backend.protocol import Element, Solution
from fem.options import Options
from fem.problem.incompatible_modes import hourglass_correction
from fem.problem.problem import Problem
from fem.runtime import compat, linear
from fem.runtime.parallel import anywhere, total
from moduli.errors import Array, InputError


def solve_primal(
    domain: Domain,
    problem: Problem,
    element: Element,
    options: Options,
    solver: str,
    then: Callable[[System, Field], None] | None = None,
) -> Solution:
    """The fluctuation under each load, as `Solution.fluctuation`, and its energy.

    `then` may solve for further forces, while the matrix lasts.
    """
    degree, size = element.degree, problem.components

    # Materials: a row for each phase, or for each element if those have their own orientations.
    elements = domain.elements
    material, moduli, imposed = elements.phase, problem.moduli, problem.imposed
    if elements.rotations is not None:
        material = np.arange(len(elements))
        moduli, imposed = problem.in_elements(elements.phase, elements.rotations)
    D = problem.operator.T @ moduli @ problem.operator
    hourglass = None
    if element.incompatible:
        hourglass = hourglass_correction(problem.coefficient, element.aspect)

    # The function space and the forms, and a right-hand side for each load.
    form = WeakForm(domain, degree, size, material, element.incompatible, problem.bending)
    to_forces = -problem.operator.T @ moduli
    bent = None if problem.bending is None else to_forces @ problem.bending.strains
    forces = form.assemble_vectors(to_forces @ imposed, bent=bent)
    shares = np.bincount(material, domain.shares, len(moduli))
    unrelaxed = total(domain.comm, np.einsum("p,prl,prl->l", shares, imposed, moduli @ imposed))
    if problem.bending is not None:
        unrelaxed = np.diag(field_energy(domain, problem, _at_rest(form, len(problem.loads))))

    # Boundary conditions. Tractions and weak ties also hold some means at zero.
    constraints = displacement_constraints(domain, degree, size, options.faces)
    means, ties = None, None
    if options.faces.has_tractions:
        means = _mean_strains(form, problem, len(moduli))
    elif domain.ties is not None:
        if problem.bending is not None:
            raise InputError(
                "The nodes on opposite sides do not match, and a plate cannot tie them weakly. "
                "Mesh the cell with periodic sides, or pass its voxels."
            )
        ties = Nitsche(form, problem)
        means = ties.mean_jumps()
        forces += ties.forces()

    # Assemble and solve. One matrix serves all the loads.
    settings, tolerance = _solver_settings(solver, degree, elements.dimensions, options)
    with assembled(form, constraints, settings, tolerance, D, hourglass, ties=ties) as system:
        values = system.solve(forces, unrelaxed)
        if means is not None:
            values = _held(domain, system, values, means)
        field, krylov = Field(degree, compat.element_nodes(form.space), values), system.krylov
        if then is not None:
            then(system, field)

    loads = len(problem.loads)
    energy = np.full((loads, loads), np.nan)  # a bracket integrates it anyway
    if ties is not None:
        energy = field_energy(domain, problem, field) + ties.energy(field)
    elif not options.bounds:
        energy = field_energy(domain, problem, field, hourglass)
    return Solution(
        energy,
        solver,
        system.unknowns,
        krylov.iterations,
        krylov.converged,
        field,
        broke_down=krylov.broke_down,
    )


def _at_rest(form: WeakForm, loads: int) -> Field:
    index_map = form.space.dofmap.index_map
    values = np.zeros((index_map.size_local + index_map.num_ghosts, form.size, loads))
    return Field(form.degree, compat.element_nodes(form.space), values)


def shear_compliance(
    domain: Domain, problem: Problem, element: Element, options: Options, solver: str
) -> Array | None:
    """See `Backend`."""
    assert problem.bending is not None
    tractions, compliance = problem.bending.tractions, np.zeros((2, 2))

    def under_body_forces(system: System, field: Field) -> None:
        forces = np.zeros_like(field.values)
        for batch in domain.batches(field.degree + 1):
            stress = applied(batch.moduli(problem), batch.strain(problem, batch.gradient(field)))
            density = np.einsum("lir,eprl,ep->epil", tractions, stress, batch.weights * batch.scale)
            basis = tabulated(batch.shape, field.degree, batch.points)[0]
            np.add.at(forces, field.nodes[batch.which], np.einsum("pn,epil->enil", basis, density))
        moved = system.solve(forces, None if system.krylov.factorized else np.zeros(2))
        compliance[:] = work(domain, forces, moved)

    solution = solve_primal(domain, problem, element, options, solver, under_body_forces)
    return compliance if solution.converged else None


def _solver_settings(
    solver: str, degree: int, dimensions: int, options: Options
) -> tuple[dict[str, Any], float]:
    """PETSc's options, with the user's on top, and the relative error in the energy to stop at."""
    tolerance = options.solver_tolerance
    if solver != "amg":
        settings = linear.DIRECT_IN_3D if dimensions == 3 else linear.DIRECT
        return settings | options.petsc, tolerance
    if options.tolerance and tolerance == Options.solver_tolerance:
        tolerance = max(tolerance, min(1e-3 * options.tolerance, 1e-6))  # the bracket covers it
    settings = linear.TWO_LEVELS if degree > 1 and dimensions == 3 else linear.AMG
    return settings | options.petsc, tolerance


def work(domain: Domain, forces: Array, fields: Array) -> Array:
    """What each of `forces` does on each of `fields`, both [node, component, load]."""
    return total(domain.comm, np.tensordot(forces, fields, ((0, 1), (0, 1))))


def _mean_strains(form: WeakForm, problem: Problem, materials: int) -> Array:
    """The functionals [node, component, row] that give a fluctuation's mean strain, holes included.

    Holding these at zero, and nothing else, is the same as applying uniform tractions.
    """
    domain, faces = form.domain, form.domain.faces
    outer = on_faces(domain, form.space)
    holes = domain.nodes_on(domain.hole_facets, form.space)
    if anywhere(domain.comm, outer[holes].any() or not domain.load_bearing[faces.element].all()):
        raise InputError(
            "A void reaches the edge of the cell, where no traction can act. Use "
            'boundary="displacement", crop the cell, or give the void a soft material.'
        )
    rows = problem.operator[problem.operator.any(axis=1)].T
    means = form.assemble_vectors(np.broadcast_to(rows, (materials, *rows.shape)))
    return means * outer[:, None, None]


def _held(domain: Domain, system: System, solved: Array, functionals: Array) -> Array:
    """The solution with `functionals` held at zero, by Lagrange multipliers."""
    responses = system.solve(
        functionals, None if system.krylov.factorized else np.zeros(functionals.shape[2])
    )
    excess = work(domain, functionals, solved)
    schur = work(domain, functionals, responses)
    return solved - responses @ np.linalg.solve(schur, excess)


def field_energy(
    domain: Domain, problem: Problem, field: Field, hourglass: Array | None = None, extra: int = 0
) -> Array:
    """The mean energy [load, load]. It is summed from the strains, so that nothing cancels.

    The rule on curved elements is raised by `extra` degrees.
    """
    energy = np.zeros((len(problem.loads),) * 2)
    for batch in domain.batches(field.degree, extra):
        strain = batch.strain(problem, batch.gradient(field))
        each = batch.energy(batch.moduli(problem), strain)
        if hourglass is not None:
            nodal = field.values[field.nodes[batch.which]]
            share = batch.weights.sum(axis=1)[:, None, None]
            area = share * domain.elements.cell_volume
            twist = np.tensordot(nodal, [1, -1, -1, 1], (1, 0)) / area  # u,12
            each += share * twist.swapaxes(1, 2) @ hourglass[batch.phase] @ twist
        energy += each.sum(axis=0)
    return total(domain.comm, energy)
