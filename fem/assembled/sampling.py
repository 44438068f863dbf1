"""Sample the solved fields, for plots and files."""

from collections.abc import Sequence

import numpy as np

from fem.assembled.displacement import strain
from fem.assembled.domain import Domain
from fem.assembled.quadrature import Batch, batches, gauss
from fem.problems import HEAT, Problem, energy_matrices, relaxation
from fem.runtime.parallel import total
from fem.solution import Element, Field, Outcome
from meshes import Mesh
from meshes.fitted import reference
from meshes.fitted.corners import log_map, ring_depths
from moduli import Fields
from moduli.derivatives import Moments
from moduli.errors import Array
from moduli.fields import members_by_phase

_DEEPEST = 12  # rings of a patch past this s are too small to draw


def sample(outcome: Outcome, problems: Sequence[Problem], moduli: Array, imposed: Array) -> Fields:
    """Strains under unit loads: at the nodes of each cell."""
    mesh, carries = outcome.mesh, outcome.carries
    assert mesh is not None and carries is not None
    parts = [
        (problem, solution.field)
        for problem, solution in zip(problems, outcome.solutions, strict=True)
        if problem.tensor == "elastic" and solution.field is not None
    ]
    degree, shape = parts[0][1].degree, imposed.shape[1:]
    drawn = np.flatnonzero(carries & (ring_depths(mesh) < _DEEPEST))
    order = max(degree, mesh.degree)
    local = reference.nodes(mesh.corners, order)
    points = _true_positions(mesh, drawn, local).reshape(-1, 2)
    pattern = reference.subdivision(mesh.corners, order)
    cells = (len(local) * np.arange(len(drawn))[:, None, None] + pattern).reshape(-1, mesh.corners)
    local = local + 1e-9 * (local.mean(axis=0) - local)  # a Jacobian may vanish at a corner

    strains = [
        _scaled_strain(batch, parts, shape) / batch.scale[..., None, None]
        for batch in batches(mesh, drawn, (local, np.ones(len(local))))
    ]
    sums, areas = np.zeros((len(moduli), *shape)), np.zeros(len(moduli))
    rule = gauss(mesh.corners, 2 * degree + 2 if mesh.degree > 1 else degree + 1)
    for batch in batches(mesh, np.flatnonzero(carries), rule, exact=True):
        weights, phase = batch.weights * batch.scale, mesh.phase[batch.cells]
        np.add.at(
            sums, phase, np.einsum("cp,cprl->crl", weights, _scaled_strain(batch, parts, shape))
        )
        np.add.at(areas, phase, (weights * batch.scale).sum(axis=1))
    return Fields(
        points=points,
        cells=cells,
        at_points=True,
        labels=mesh.labels,
        phase=mesh.phase[drawn].repeat(len(local)),
        unit_strain=np.concatenate(strains).reshape(-1, *shape),
        unit_mean_strain=sums / np.where(areas > 0, areas, 1)[:, None, None],
        moduli=moduli,
        free_strain=-imposed[..., HEAT:].sum(axis=2),
        energy=energy_matrices(problems, [s.energy for s in outcome.solutions])["elastic"],
    )


def cell_means(domain: Domain, problem: Problem, field: Field) -> Array:
    """The fluctuation's mean strain in each cell, as [cell, row, load]."""
    means = np.zeros((len(domain.carries), *problem.imposed.shape[1:]))
    for batch in domain.batches(field.degree):
        shares = batch.weights / batch.weights.sum(axis=1, keepdims=True)
        means[batch.cells] = problem.operator @ np.einsum(
            "cp,cpel->cel", shares, batch.gradient(field)
        )
    return total(domain.comm, means)


def strain_moments(domain: Domain, problem: Problem, field: Field, element: Element) -> Moments:
    """On the rule of the energy, so that they are its exact derivatives."""
    mesh, moments = domain.mesh, Moments.zeros(*problem.imposed.shape)
    for batch in domain.batches(field.degree, exact=True):
        phase = mesh.phase[batch.cells]
        local = strain(batch, problem, phase, batch.gradient(field))  # [cell, point, row, load]
        for axis in (0, 1) if element.incompatible else ():
            shape = np.sqrt(12) * (batch.points[:, axis] - 0.5)
            linear = np.tensordot(shape / len(shape), local, (0, 1))
            lost = linear - relaxation(problem, problem.moduli, axis)[phase] @ linear
            local = local - shape[:, None, None] * lost[:, None]
        for index, cells in members_by_phase(phase):
            points = local[cells].reshape(-1, *local.shape[2:])
            moments.first[index] += np.tensordot(
                (batch.weights * batch.scale)[cells].ravel(), points, 1
            )
            moments.add_squares(index, points, batch.weights[cells].ravel())
    return Moments(total(domain.comm, moments.first), total(domain.comm, moments.second))


def _scaled_strain(
    batch: Batch, parts: Sequence[tuple[Problem, Field]], shape: tuple[int, ...]
) -> Array:
    """The total strain, as [cell, point, component, load]."""
    whole = batch.scale[..., None, None] * np.eye(shape[0], shape[1])
    for problem, field in parts:
        rows = np.array(problem.rows)[:, None]
        whole[..., rows, problem.loads] += problem.operator @ batch.gradient(field)
    return whole


def _true_positions(mesh: Mesh, cells: Array, local: Array) -> Array:
    points = mesh.at(local, cells)
    if mesh.zoom is None:
        return points
    zoom = mesh.zoom[cells]
    _, s, rho = log_map(points[..., 0], points[..., 1], zoom.T[..., None])
    return zoom[:, None, :2] + (np.exp(-s) / rho)[..., None] * (points - zoom[:, None, :2])
