"""The `Discretization` of a grid. Newton's steps go by conjugate gradients and the FFT."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fem.backend.discretization import DEVIATORIC, Means
from fem.backend.points import Points, state_columns, state_width
from fem.matrix_free import schemes
from fem.matrix_free.contacts import stencil_with_contacts
from fem.matrix_free.convolution import Convolution
from fem.matrix_free.iteration import ConjugateGradients, History
from fem.matrix_free.nonlinear.kernel import Voxels
from fem.matrix_free.preconditioner import inverted, reference_medium, symbol_of
from fem.matrix_free.slab import Slab
from fem.matrix_free.stencil import Stencil
from fem.problem.problem import Problem
from fem.runtime.parallel import collectively, joined, total
from moduli import Material, voigt
from moduli.errors import Array
from moduli.materials.plasticity import Plasticity

_MOST_ITERATIONS = 3000  # in one linear solve. Any number of them gives a direction of descent.


def _b_bar(moduli: Array, mode: schemes.Mode) -> Array:
    return moduli if mode == schemes.CONSTANT else DEVIATORIC @ moduli @ DEVIATORIC


class _Tangent(Stencil):
    """The tangent's forces. Six further offsets are the mean strain, along the columns `axes`."""

    def __init__(self, elastic: Stencil, voxels: Voxels, moduli: Array) -> None:
        super().__init__(elastic.slab, elastic.scheme, moduli, float, _b_bar)
        self.voxels, self.axes = voxels, np.zeros((6, 6))
        self._weights = elastic.offset_weights(np.zeros(3, dtype=int))
        self.contacts = len(self._weights)

    def field(self, kind: DTypeLike = float) -> Array:
        in_a_plane = 3 * self.slab.whole[1] * self.slab.whole[2]
        return self.slab.field(3, kind, -(-(self.contacts + 6) // in_a_plane))

    def offsets(self, field: Array) -> Array:
        return field[self.slab.planes :].reshape(-1)[: self.contacts + 6]

    def offset_weights(self, parity: Array) -> Array:
        return np.append(self._weights, np.full(6, 1 / self.slab.size))

    def dot(self, first: Array, second: Array) -> float:
        planes, slab = self.slab.planes, self.slab
        on_grid = slab.mean(float(np.vdot(first[:planes], second[:planes])))[0]
        return float(on_grid + self.offsets(first) @ self.offsets(second) / slab.size)

    def forces(self, field: Array, out: Array, imposed: Array | None = None) -> float:
        (offsets, along), sums = np.split(self.offsets(field), [self.contacts]), np.zeros(6)
        load = np.append(self.axes @ along, [0.0, 0.0])
        on_offsets = self.voxels.sweep("tangent", field, offsets, load, sums, out)
        self.offsets(out)[:] = np.append(on_offsets, total(self.slab.comm, sums) @ self.axes)
        return self.dot(field, out)


class OnGrid:
    """Trilinear voxels with their mean dilatation. A pixel is a voxel with no change along z."""

    def __init__(self, slab: Slab, problem: Problem, materials: Sequence[Material]) -> None:
        self._slab, self._materials = slab, materials
        shape = [
            count
            for count, d in zip(slab.whole, schemes.directions(problem.dimensions), strict=True)
            if d is not None
        ]
        self.description = (
            f"{' x '.join(map(str, shape))} {'pixels' if len(shape) == 2 else 'voxels'}"
        )
        scheme = schemes.displacement(problem, slab.spacing)
        elastic = stencil_with_contacts(
            slab, scheme, problem.moduli, float, _b_bar, problem.oriented
        )
        voxels = self._voxels = Voxels(elastic, problem, materials)
        self._tangent = _Tangent(elastic, voxels, problem.moduli)

        solid = problem.moduli[problem.solid]
        self._medium = reference_medium(solid, problem.row_parity, problem.rotating("strain"))[0]
        symbol = symbol_of(self._tangent, self._medium)
        self._inverse = Convolution(self._tangent, lambda at: inverted(symbol(at), at, 3))
        self._solver = ConjugateGradients(self._tangent, self._inverse, _MOST_ITERATIONS)
        self._residual = self._tangent.field()

        given = voxels.given
        rotations = None if voxels.rotations is None else voxels.rotations[given]
        stiffness = voxels.table[given if problem.oriented else voxels.phase[given], :6]
        self._points = Points(materials, voxels.phase[given], rotations, stiffness)
        self._has_given = any(slab.comm.allgather(len(given)))
        self._given_state = np.zeros((len(given), 8, state_width(materials)))
        self._next_state = self._given_state
        self._at: tuple[Array, Array, Array]

    @property
    def state(self) -> list[Array]:
        return [self._voxels.state, self._given_state]

    @property
    def identity(self) -> Array:
        return np.array([self._slab.first, self._slab.planes, *self._slab.whole])

    def zeros(self) -> Array:
        return self._tangent.field()

    def evaluate(self, fluctuation: Array, strain: Array, heat: Array) -> Means:
        voxels, contacts = self._voxels, self._tangent.contacts
        self._at = (
            fluctuation,
            self._tangent.offsets(fluctuation)[:contacts],
            np.append(strain, heat),
        )
        if self._has_given:
            voxels.sweep("strains", *self._at, np.zeros(0))
            collectively(self._slab.comm, self._update_given)
        sums = np.zeros((len(self._materials), 7))
        on_offsets = voxels.sweep("residual", *self._at, sums, self._residual)
        self._tangent.offsets(self._residual)[:] = np.append(on_offsets, np.zeros(6))
        means = self._slab.mean(sums)
        return Means(means[:, :6], float(means[:, 6].sum()))

    def _update_given(self) -> None:
        voxels = self._voxels
        strain = voxels.given_stress.swapaxes(1, 2)
        stress, self._next_state, tangent = self._points.update(strain, self._given_state)
        voxels.given_stress[:] = stress.swapaxes(1, 2)
        voxels.given_tangent[:] = tangent.reshape(-1, 8, 36).swapaxes(1, 2)

    def imbalance(self) -> float:
        return float(np.sqrt(abs(self._inverse.apply(self._residual)) * self._medium[:3, :3].max()))

    def work(self, direction: Array) -> float:
        return self._tangent.dot(self._residual, direction)

    def correction(self, free: Array, excess: Array, accuracy: float) -> tuple[Array, Array]:
        tangent, rows = self._tangent, np.flatnonzero(free).tolist()
        # Along these axes, the reference medium's stiffness is the unit matrix.
        tangent.axes = np.zeros((6, 6))
        if rows:
            root = np.linalg.cholesky(voigt.part(self._medium, rows))
            tangent.axes[np.ix_(rows, rows)] = np.linalg.inv(root).T

        def gradient(out: Array) -> float:
            out[:] = self._residual
            tangent.offsets(out)[-6:] = self._slab.size * excess @ tangent.axes
            return 0.0

        def is_done(history: History) -> bool:
            return history.squares[-1] <= accuracy**2 * history.squares[0]

        step = tangent.field()
        self._solver.minimize(step, gradient, is_done)
        along = tangent.offsets(step)[-6:]
        turn, along[:] = tangent.axes @ along, 0
        return step, turn

    def commit(self) -> None:
        self._voxels.sweep("commit", *self._at, np.zeros(0))
        self._given_state[:] = self._next_state

    def greatest_flow(self) -> Array:
        voxels, greatest = self._voxels, np.zeros(len(self._materials))
        p = Plasticity.p_column
        np.maximum.at(greatest, voxels.phase[voxels.plastic], voxels.state[:, p].max(axis=1))
        if self._given_state.shape[2] >= Plasticity.states:
            np.maximum.at(
                greatest, voxels.phase[voxels.given], self._given_state[..., p].max(axis=1)
            )
        return np.max(self._slab.comm.allgather(greatest), axis=0)

    def fields(self) -> tuple[dict[str, Any], dict[str, Array]]:
        voxels, comm = self._voxels, self._slab.comm
        stress = np.zeros((len(voxels.phase), 6))
        voxels.sweep("stresses", *self._at, stress)
        means = np.zeros((len(stress), self._given_state.shape[2]))
        means[voxels.given] = self._given_state.mean(axis=1)
        if len(voxels.plastic):
            means[voxels.plastic, : Plasticity.states] = voxels.state.mean(axis=2)
        phase, stress, means = (joined(comm, own) for own in (voxels.phase, stress, means))
        index = np.flatnonzero(~np.array([own.is_void for own in self._materials])[phase])
        columns = state_columns(self._materials, phase[index], means[index])
        return {"index": index, "phase": phase[index].astype(int), "stress": stress[index]}, columns
