"""The Green-Jacobi preconditioner, after muGrid's, for moduli that vary smoothly over decades.

It scales the Green operator by each node's own stiffness. No floor under its spectrum is known, so
it only finds a start. The plain iteration goes on from there, and its rule decides when to stop.
Across sharp interfaces and in pores the scaling does harm, or nothing.
"""

import numpy as np

from fem.matrix_free.convolution import Convolution
from fem.matrix_free.iteration import History
from fem.matrix_free.slab import Slab
from fem.matrix_free.stencil import Stencil
from fem.problem.problem import Problem
from fem.runtime.parallel import total
from moduli.errors import Array

_CONTRAST = 300  # below this, the plain iteration is about as quick
_SHARP = 1 / 3  # of the logarithm of the contrast: a step between neighbours that is an interface
_FEW = 0.002  # of all steps, which may be that sharp
_LITTLE = 0.25  # of the sum of all steps, which those may make up
_POWER = 0.25  # in trials, a third of the iterations that the usual 1/2 takes
_WINDOW = 5  # steps whose gains show how much is left


def nodal_scales(slab: Slab, problem: Problem) -> Array | None:
    """The factors [plane, 1, line, column] on both sides of the Green operator, if they help."""
    if not problem.solid.all():
        return None
    sizes = np.log(np.trace(problem.moduli, axis1=1, axis2=2))
    if np.ptp(sizes) < np.log(_CONTRAST):
        return None
    values = (sizes - sizes.max()).astype(np.float32)[slab.index]
    steps = [np.abs(slab.shifted(values, axis, -1) - values) for axis in range(3)]
    sharp = np.concatenate([own[own > _SHARP * np.ptp(sizes)] for own in steps])
    sums = len(sharp), sharp.sum(dtype=float), sum(own.sum(dtype=float) for own in steps)
    count, at_interfaces, variation = total(slab.comm, np.array(sums))
    # On a fine grid any interface is few of the steps, but it is still all of the variation.
    if count > _FEW * slab.size or at_interfaces > _LITTLE * variation:
        return None
    stiffness = np.exp(values)
    for axis in range(3):  # a node lies between its own voxel and the one before
        stiffness = (stiffness + slab.shifted(stiffness, axis, -1)) / 2
    return stiffness[:, None] ** -_POWER


class GreenJacobi:
    """Stands in for the `Convolution` that it scales."""

    def __init__(self, stencil: Stencil, green: Convolution, scales: Array) -> None:
        self._green, self._scales = green, scales
        self._scaled = stencil.field(stencil.work)

    def apply(self, residual: Array, length: float = 0.0, forces: Array | None = None) -> float:
        if forces is not None:
            residual -= np.multiply(forces, length, out=self._scaled)
        return self._green.apply(np.multiply(residual, self._scales, out=self._scaled))

    def add_to(
        self, direction: Array, keep: float, length: float = 0.0, solution: Array | None = None
    ) -> None:
        if solution is not None:
            self._green.stencil.step(length, solution, direction)
        self._green.add_to(self._scaled, 0.0)
        self._scaled *= self._scales
        direction *= keep
        direction += self._scaled


def has_settled(history: History, tolerance: float) -> bool:
    """Whether the last steps together gained less than that share of the energy."""
    gains = np.multiply(history.steps, history.squares[:-1])
    return len(gains) >= _WINDOW and bool(gains[-_WINDOW:].sum() < tolerance * history.energy)
