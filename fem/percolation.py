"""Conduction in a cell whose conducting phases do not percolate in every direction.

A gradient across such a direction drives no flux. The other loads are solved, and it gets zeros.
"""

from dataclasses import replace

import numpy as np

from fem.backend.protocol import Bracket, Solution
from meshes.connectivity import Bodies
from moduli.errors import Array
from moduli.results.moments import Moments


def conducting_axes(bodies: Bodies, lattice: Array) -> Array:
    """Orthonormal columns [axis, load] that span the gradients which drive a flux.

    A 2D cell always conducts along its prism axis.
    """
    dimensions = len(lattice)
    directions = np.pad(
        bodies.windings @ (lattice / np.abs(lattice).max()), ((0, 1), (0, 3 - dimensions))
    )
    directions[-1, 2] = dimensions == 2
    values, vectors = np.linalg.eigh((np.linalg.pinv(directions, 1e-10) @ directions).round(14))
    return vectors[:, values > 0.5]


def without_flux(solver: str, loads: int, phases: int, bounds: bool) -> Solution:
    """The solution where nothing percolates."""
    zero = np.zeros((loads, loads))
    bracket = Bracket(zero, zero, 0.0) if bounds else None
    return Solution(zero, solver, 0, 0, True, None, bracket, Moments.zeros(phases, loads, loads))


def under_all_loads(solution: Solution, axes: Array) -> Solution:
    """The solution under the unit loads, from that under the loads `axes`."""
    bracket, moments = solution.bracket, solution.moments
    if bracket is not None:
        lower, upper = (axes @ side @ axes.T for side in (bracket.lower, bracket.upper))
        bracket = replace(bracket, lower=lower, upper=upper)
    if moments is not None:
        moments = moments.under(axes.T)
    energy = axes @ solution.energy @ axes.T
    waves = None if solution.waves is None else axes @ solution.waves @ axes.T
    return replace(solution, energy=energy, bracket=bracket, moments=moments, waves=waves)
