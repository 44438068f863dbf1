"""From below: a stress that is in equilibrium, and nowhere past yield."""

from collections.abc import Callable

import numpy as np

from fem.matrix_free import schemes
from fem.matrix_free.convolution import Convolution
from fem.matrix_free.dual import EXTENSION, add_divergence, balanced, reaches
from fem.matrix_free.limit.splitting import Group, Splitting, balances, by_tap
from fem.matrix_free.preconditioner import Angles, inverted, symbol_of
from fem.matrix_free.slab import Slab
from fem.matrix_free.stencil import Stencil
from fem.problem.problem import Problem
from moduli.errors import Array

# The norm of these five entries is the von Mises stress.
_DEVIATOR = np.zeros((5, 6))
_DEVIATOR[0, :2], _DEVIATOR[1, :3] = np.array([1, -1]) * 3**0.5 / 2, (1 / 2, 1 / 2, -1)
_DEVIATOR[2:, 3:] = 3**0.5 * np.eye(3)
_VOID_WEIGHT = 0.5  # of the copies that are zero at a void
_BALANCE = 0.1
_FIRST_PUSH = 0.03  # on the mean stress
_CHARGE = 1e-5  # of the stress: what the leftover of equilibrium should cost at most
_MOST_STEPS = 3000  # to restore equilibrium


class StaticBound:
    """The stress is a fluctuation of splines, plus a multiple of the load."""

    def __init__(self, slab: Slab, problem: Problem, strength: Array) -> None:
        """`strength[plane, line, column]` is each voxel's yield stress, or 0."""
        self._slab, self._problem, self._strength = slab, problem, strength
        scheme = schemes.bernstein_points(problem)
        values = by_tap(scheme).reshape(-1, 6, 6, 3, 3, 3)  # [point, row, tap]
        self._share = len(values) ** -0.5
        deviator = self._share * _DEVIATOR
        groups = [Group(0, np.tensordot(deviator, own, 1), deviator) for own in values]
        is_void = (strength == 0).astype(float)
        self._is_porous = bool(slab.mean(is_void.sum())[0])
        self._is_held = slab.field(6, bool)  # at zero, since the spline reaches a void
        if self._is_porous:
            for row, degrees in enumerate(schemes.spline_degrees(problem)):
                self._is_held[:, row] = reaches(slab, is_void, degrees)
                own = np.zeros((1, 6, 3, 3, 3))
                own[0, row, 1, 1, 1] = _VOID_WEIGHT
                groups.append(Group(1 + row, own, own.sum(axis=(2, 3, 4))))
        self._copies = Splitting(slab, groups, shrinks=False)
        self._copies.set_radii(0, self._share * strength)
        for row in range(6 if self._is_porous else 0):
            self._copies.set_radii(1 + row, np.where(self._is_held[:, row], 0, np.inf))

        mass = self._copies.symbol(scheme.offsets)
        # A pressure has no copy without voids, and the mass needs an inverse.
        pressure = np.zeros((6, 6, 1, 1))
        pressure[:3, :3] = 1e-8
        self._nearest = self._projection(lambda angles: mass(angles) + pressure, np.float32)
        self._exact = self._projection(_identity, float)
        self._staggered = schemes.staggered(problem, slab.spacing)
        stencil = Stencil(slab, self._staggered, np.eye(6)[None])
        laplacian = symbol_of(stencil, np.eye(6))
        self._dual_norm = Convolution(stencil, lambda angles: inverted(laplacian(angles), angles))
        # The most von Mises stress that it takes to remove a leftover whose mean square is 1.
        self._price = 3 * slab.size**0.5 * (EXTENSION if self._is_porous else 1)
        self._field, self._mean = slab.field(6, np.float32), np.zeros(6)

    def _projection(self, mass: Callable[[Angles], Array], work: type) -> Convolution:
        scheme = schemes.splines(self._problem)
        stencil = Stencil(self._slab, scheme, np.eye(6)[None], work)
        return Convolution(stencil, balanced(self._problem, self._slab.spacing, mass))

    def restart(self) -> None:
        self._copies.restart()

    def advance(self, load: Array, steps: int) -> None:
        """So many steps toward the greatest multiple of a load of unit size."""
        copies = self._copies
        stiffness = load @ copies.uniform_metric @ load
        for balance in balances(steps, _BALANCE):
            self._nearest.apply(copies.pull)
            self._nearest.add_to(self._field, 0.0)
            push = _FIRST_PUSH * copies.softness
            self._mean = load * (load @ copies.mean_pull + push) / stiffness
            copies.step(self._field, self._mean, balance)

    def certified(self, load: Array) -> tuple[float, float]:
        """A factor on the load that the cell surely carries, and the one that the steps aim at."""
        slab = self._slab
        stress = self._in_equilibrium(self._field + self._mean[:, None, None], load)
        mean = slab.mean(stress.sum(axis=(0, 2, 3)))
        factor, solid = float(mean @ load), self._strength > 0
        von_mises = self._copies.norms(stress, np.zeros(6))[solid] / self._share
        ratios = (von_mises + self._charge(stress, mean - factor * load)) / self._strength[solid]
        worst = np.max(slab.comm.allgather(ratios.max(initial=0.0)))
        return float(factor / worst) if factor > 0 and worst > 0 else 0.0, float(self._mean @ load)

    def _projected(self, stress: Array, load: Array, out: Array) -> Array:
        """The nearest stress in equilibrium, with its mean along the load."""
        mean = self._slab.mean(stress.sum(axis=(0, 2, 3)))
        self._exact.apply(stress)
        self._exact.add_to(out, 0.0)
        out += (load * (load @ mean))[:, None, None]
        return out

    def _in_equilibrium(self, stress: Array, load: Array) -> Array:
        """Conjugate gradients find the least change that also leaves the voids without stress."""
        slab, held = self._slab, self._is_held
        stress = self._projected(stress * ~held, load, slab.field(6))
        places = np.flatnonzero(held)
        residual = stress.take(places)
        direction, spread, answer = residual.copy(), slab.field(6), slab.field(6)
        square = slab.mean(residual @ residual)[0]
        share = max(_CHARGE / self._price, 1e-16)
        enough = share**2 * slab.mean(float(np.vdot(stress, stress)))[0]
        for _ in range(_MOST_STEPS):
            if square <= enough:
                break
            spread.put(places, direction)
            pushed = self._projected(spread, load, answer).take(places)
            if not (curvature := slab.mean(direction @ pushed)[0]) > 0:
                break
            answer *= square / curvature
            stress -= answer
            residual -= square / curvature * pushed
            square, before = slab.mean(residual @ residual)[0], square
            direction = residual + square / before * direction
        stress.put(places, 0)
        return stress

    def _charge(self, stress: Array, unmet_mean: Array) -> float:
        """The von Mises stress that would take out what is left of equilibrium."""
        forces = self._slab.field(3)
        add_divergence(self._slab, self._staggered, stress, forces)
        return self._price * (abs(self._dual_norm.apply(forces)) + unmet_mean @ unmet_mean) ** 0.5


def _identity(angles: Angles) -> Array:
    return np.tile(np.eye(6)[..., None, None], (len(angles[0]), len(angles[1])))
