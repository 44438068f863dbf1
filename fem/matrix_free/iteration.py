"""Conjugate gradients on a slab, whose vectors may be in single precision."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from fem.matrix_free.convolution import Convolution
from fem.matrix_free.stencil import Stencil
from fem.runtime.stopping import ASSUMED_FLOOR, LEAST_ENERGY, LEAST_SQUARE, Progress
from moduli.errors import Array

_REFRESH = 1e-6  # the fall in r.z after which a residual in single precision is computed anew
_UNDER_RITZ = 100  # with voids: how far below those seen so far an eigenvalue is assumed to lie


@dataclass
class History(Progress):
    """An iteration so far, with the r.z and the length of each of its steps."""

    squares: list[float] = field(default_factory=list)
    steps: list[float] = field(default_factory=list)

    def record(self, square: float) -> None:
        super().record(square)
        self.squares.append(max(square, LEAST_SQUARE))

    def is_within(self, tolerance: float, floor: float, proved: bool = True) -> bool:
        """Whether the energy's relative error is under the tolerance.

        `floor` lies under the preconditioned spectrum. With voids that is not `proved`, and a
        lower one is taken: far under the least eigenvalue met so far, or else the assumed one.
        """
        if proved:
            return self.meets(tolerance, floor)
        if not self.meets(tolerance, floor / _UNDER_RITZ):
            return False
        if self.meets(tolerance, ASSUMED_FLOOR * floor):
            return True
        return bool(self.steps) and self.meets(tolerance, self._ritz() / _UNDER_RITZ)

    def _ritz(self) -> float:
        """The least eigenvalue that the iteration has met."""
        steps = np.array(self.steps)
        ratios = np.divide(self.squares[1:-1], self.squares[:-2])
        diagonal = 1 / steps + np.append(0, ratios / steps[:-1])
        if len(steps) == 1:
            return float(diagonal[0])
        least = eigvalsh_tridiagonal(diagonal, np.sqrt(ratios) / steps[:-1], "i", (0, 0))
        return max(float(least[0]), 1e-300)


class Preconditioner(Protocol):
    """See `Convolution`."""

    def apply(self, residual: Array, length: float = 0.0, forces: Array | None = None) -> float: ...

    def add_to(
        self, direction: Array, keep: float, length: float = 0.0, solution: Array | None = None
    ) -> None: ...


class ConjugateGradients:
    """Minimizes a stencil's energy, and remembers how that went."""

    def __init__(self, stencil: Stencil, inverse: Convolution, limit: int) -> None:
        self.stencil, self.inverse, self.limit = stencil, inverse, limit
        self.vectors = [stencil.field(stencil.work) for _ in "rpq"]
        self.iterations, self.converged = 0, True

    def minimize(
        self,
        x: Array,
        gradient: Callable[[Array], float],
        done: Callable[[History], bool],
        warm_up: tuple[Preconditioner, Callable[[History], bool]] | None = None,
    ) -> None:
        """Improve `x`. `gradient(out)` writes its present forces, and returns its energy.

        A `warm_up` is another preconditioner to begin with, and the rule that ends its turn.
        """
        steps = self._iterate(x, gradient, *warm_up, self.limit)[0] if warm_up else 0
        more, met = self._iterate(x, gradient, self.inverse, done, self.limit - steps)
        self.iterations = max(self.iterations, steps + more)
        self.converged &= met

    def _iterate(
        self,
        x: Array,
        gradient: Callable[[Array], float],
        inverse: Preconditioner,
        done: Callable[[History], bool],
        limit: int,
    ) -> tuple[int, bool]:
        """The steps taken, and whether they met the rule.

        A step's updates of r and x wait for the preconditioner's next passes over those vectors.
        """
        stencil, (r, p, q) = self.stencil, self.vectors
        start = gradient(r)
        history, refreshed, waiting = History(start), 0.0, 0.0
        while True:
            square = inverse.apply(r, waiting, q if waiting else None)
            if not np.isfinite(square):
                met = False
                break
            history.record(square)
            met = square <= 0 or done(history)
            if met or len(history.steps) >= limit:
                break
            keep = square / history.squares[-2] if history.steps else 0.0
            inverse.add_to(p, keep, waiting, x if waiting else None)
            waiting = 0.0
            if not (curvature := stencil.forces(p, q)) > 0:
                break
            history.steps.append(waiting := square / curvature)
            history.energy = max(history.energy - square**2 / curvature, LEAST_ENERGY * start)
            refreshed = max(refreshed, square)
            if stencil.work.itemsize < 8 and square < _REFRESH * refreshed:
                stencil.step(waiting, x, p)
                gradient(r)
                refreshed = waiting = 0.0
        if waiting:
            stencil.step(waiting, x, p)
        return len(history.steps), met


def load_axes(energy: Array, mechanical: list[int], parities: Array) -> Array:
    """Loads of unit energy along its axes, as columns, so that a soft mode converges for itself.

    Only loads with the same `parities[load, axis]` are mixed.
    """
    axes = np.eye(len(energy))
    for parity in np.unique(parities, axis=0):
        alike = [load for load in mechanical if (parities[load] == parity).all()]
        axes[np.ix_(alike, alike)] = np.linalg.eigh(energy[np.ix_(alike, alike)])[1]
    return axes / np.sqrt(np.maximum(np.diag(axes.T @ energy @ axes), 1e-200))
