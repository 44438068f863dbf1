"""The `Discretization` of a mesh. DOLFINx assembles each Newton step, and MUMPS solves it."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from fem.assembled.constraints import displacement_constraints
from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.elements import gauss
from fem.assembled.mesh.quadrature import Batch, Field, batches_at
from fem.assembled.nonlinear.dilatation import Dilatation
from fem.assembled.nonlinear.forms import NewtonForms
from fem.assembled.primal import work
from fem.assembled.system import System, factorized
from fem.backend.discretization import DEVIATORIC, Means, element_table
from fem.backend.points import Points, state_columns, state_width
from fem.problem.boundary import Boundary
from fem.problem.problem import Problem
from fem.runtime import compat, linear
from fem.runtime.parallel import collectively, joined, total
from fem.runtime.types import Mat
from meshes.fitted import reference
from moduli import Material
from moduli.errors import Array
from moduli.materials.plasticity import Plasticity


class OnMesh:
    """Lagrange elements with a projected dilatation. `stack` frees its factors at the end."""

    def __init__(
        self,
        domain: Domain,
        problem: Problem,
        materials: Sequence[Material],
        degree: int,
        boundary: Boundary,
        stack: ExitStack,
    ) -> None:
        self._domain, self._problem, self._materials = domain, problem, materials
        elements, active = domain.elements, domain.active
        count = domain.comm.allreduce(len(active))
        self.description = f"{count:,} elements of degree {degree}"
        rule = elements.rule_degree(degree, domain.is_affine or not elements.is_simplex)
        self._forms = NewtonForms(domain, degree, rule)
        self._constraints = displacement_constraints(domain, degree, 3, boundary)
        self._nodes = compat.element_nodes(self._forms.space)
        self._batch = _one_batch(domain, *gauss(elements.shape, rule))
        self._dilatation = Dilatation(self._batch, degree, elements.is_simplex, self._nodes[active])

        self._phase, rotations = elements.phase[active], elements.rotations_of(active)
        stiffness, self._free = element_table(problem, materials, self._phase, rotations)
        self._points = Points(materials, self._phase, rotations, stiffness)
        self._history = self._forms.function(max(state_width(materials), 2))
        self._state, self._dofs = self._forms.points_of(self._history)
        solid = problem.moduli[problem.solid]
        self._modulus = float(np.exp(np.log(solid[:, :3, :3].max(axis=(1, 2))).mean()))
        self._factors = stack.enter_context(ExitStack())
        self._system: System | None = None

    @property
    def state(self) -> list[Array]:
        return [self._state]

    @property
    def identity(self) -> Array:
        return np.append(self._domain.mesh.original, self._nodes)

    def zeros(self) -> Array:
        return np.zeros((len(self._constraints.master), 3))

    def evaluate(self, fluctuation: Array, strain: Array, heat: Array) -> Means:
        weights, comm = self._batch.weights, self._domain.comm
        local = np.zeros((*weights.shape, 6))
        if len(weights):
            field = Field(self._forms.degree, self._nodes, fluctuation[..., None])
            local = self._batch.gradient(field)[..., 0] @ self._problem.operator.T
        local = self._dilatation.projected(local) + strain - (heat @ self._free)[:, None]
        self._stress, self._next_state, self._tangent = collectively(
            comm, lambda: self._points.update(local, self._state[self._dofs])
        )
        self._residual = self._forces(self._stress)
        by_phase = np.zeros((len(self._materials), 6))
        np.add.at(by_phase, self._phase, np.einsum("ep,epr->er", weights, self._stress))
        square = total(comm, np.einsum("ep,epr->", weights, self._stress**2))
        return Means(total(comm, by_phase), float(square))

    def _forces(self, stress: Array) -> Array:
        """[node, component, 1]."""
        return self._forms.assemble_vector(self._dilatation.projected(stress))[..., None]

    def imbalance(self) -> float:
        system = self._system or self._factorized()
        energy = work(self._domain, self._residual, system.solve(self._residual))
        return float(np.sqrt(abs(energy[0, 0]) * self._modulus))

    def work(self, direction: Array) -> float:
        return float(work(self._domain, self._residual, direction[..., None])[0, 0])

    def _factorized(self) -> System:
        def assemble(matrix: Mat) -> None:
            self._forms.assemble_matrix(matrix, DEVIATORIC @ self._tangent @ DEVIATORIC)
            self._dilatation.add_terms(matrix, self._problem, self._tangent)

        self._factors.close()
        settings = linear.DIRECT_IN_3D if self._problem.dimensions == 3 else linear.DIRECT
        system = factorized(self._forms, self._constraints, settings, assemble)
        self._system = self._factors.enter_context(system)
        return self._system

    def correction(self, free: Array, excess: Array, accuracy: float) -> tuple[Array, Array]:
        """The free mean strains are eliminated last, each by one more solve."""
        rows = np.flatnonzero(free)
        forces = np.dstack([self._residual, *(self._forces(self._tangent[..., r]) for r in rows)])
        solved = self._factorized().solve(forces)
        works = work(self._domain, forces, solved)
        mean = total(self._domain.comm, np.tensordot(self._batch.weights, self._tangent, 2))
        turn = np.zeros(6)
        turn[rows] = np.linalg.solve(
            mean[np.ix_(rows, rows)] - works[1:, 1:], works[1:, 0] - excess[rows]
        )
        return -solved @ np.append(1, turn[rows]), turn

    def commit(self) -> None:
        self._state[self._dofs] = self._next_state

    def greatest_flow(self) -> Array:
        greatest = np.zeros(len(self._materials))
        if self._state.shape[1] >= Plasticity.states:
            np.maximum.at(
                greatest, self._phase, self._state[self._dofs, Plasticity.p_column].max(axis=1)
            )
        return np.max(self._domain.comm.allgather(greatest), axis=0)

    def fields(self) -> tuple[dict[str, Any], dict[str, Array]]:
        domain, elements = self._domain, self._domain.elements
        shares = self._batch.weights / self._batch.weights.sum(axis=1, keepdims=True)
        kind = (
            elements.corners,
            min(elements.degree, 3 if elements.dimensions == 2 else 2),
            elements.dimensions,
        )
        own = {
            "index": domain.mesh.original[domain.active],
            "phase": self._phase,
            "stress": np.einsum("ep,epr->er", shares, self._stress),
            "state": np.einsum("ep,epr->er", shares, self._state[self._dofs]),
            "points": elements.at(reference.nodes(*kind), domain.active),
        }
        order = np.argsort(joined(domain.comm, own["index"]))
        found = {name: joined(domain.comm, values)[order] for name, values in own.items()}
        columns = state_columns(self._materials, found["phase"], found.pop("state"))
        return found | {"pieces": reference.subdivision(*kind)}, columns


def _one_batch(domain: Domain, points: Array, weights: Array) -> Batch:
    """This rank's load-bearing elements, of which there may be none, on their polynomial map."""
    elements, d = domain.elements, domain.elements.dimensions
    for batch in batches_at(elements, domain.active, points, weights, exact=False, at_once=True):
        return batch
    empty = np.zeros((0, len(points)))
    inverse = np.zeros((d, d, *empty.shape))
    return Batch(domain.active, domain.active, elements.shape, points, empty, inverse, empty)
