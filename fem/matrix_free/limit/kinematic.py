"""From above: a velocity that keeps the solid's volume, and what it dissipates."""

import numpy as np

from fem.matrix_free import schemes
from fem.matrix_free.convolution import Convolution
from fem.matrix_free.limit.splitting import Group, Splitting, balances, by_tap
from fem.matrix_free.preconditioner import Angles, inverted
from fem.matrix_free.slab import Slab
from fem.matrix_free.stencil import Stencil
from fem.problem.problem import Problem
from moduli.errors import Array, SolverError

# With these factors, the norm of a strain rate is what it dissipates at a yield stress of 1.
_DISSIPATION = np.sqrt([2 / 3] * 3 + [1 / 3] * 3)
_TRACE = np.array([1.0, 1, 1, 0, 0, 0])
_VOLUME_WEIGHT = 3.0  # of the copy that keeps the volume
_BALANCE = 1.0
_ROUND_OFF = 1e-8  # of the fastest strain rate: what may be left of the divergence


class KinematicBound:
    """The velocity is a fluctuation of splines, plus that of a mean strain rate of unit power."""

    def __init__(self, slab: Slab, problem: Problem, strength: Array) -> None:
        """`strength[plane, line, column]` is each voxel's yield stress, or 0."""
        self._slab, self._strength = slab, strength
        scheme = schemes.conforming_velocity(problem, slab.spacing)
        rows = np.array([row for _, row in scheme.entries])
        uniform = np.eye(len(rows), 6) * _DISSIPATION
        rates = np.einsum("e,e...->e...", _DISSIPATION[rows], by_tap(scheme))
        # Each component that moves along an axis of the array, with that axis and its spacing.
        self._along = [
            (direction, axis, slab.spacing[direction])
            for axis, direction in enumerate(schemes.directions(problem.dimensions))
            if direction is not None
        ]
        divergence = np.zeros((1, 3, 3, 3, 3))  # at the voxel's first node
        self._is_kept = strength > 0  # at each node: whether it touches a solid
        for component, axis, spacing in self._along:
            before = np.array([1, 1, 1]) - np.eye(3, dtype=int)[axis]
            divergence[0, component, 1, 1, 1] = 1 / spacing
            divergence[0, component, *before] = -1 / spacing
            self._is_kept = self._is_kept | slab.shifted(self._is_kept, axis, -1)
        volume = Group(1, _VOLUME_WEIGHT * divergence, _VOLUME_WEIGHT * _TRACE[None])
        self._copies = Splitting(slab, [Group(0, rates, uniform), volume], shrinks=True)
        self._copies.set_radii(0, strength)
        self._copies.set_radii(1, np.where(self._is_kept, np.inf, 0))

        stiffness = self._copies.symbol(scheme.offsets)
        stencil = Stencil(slab, scheme, np.eye(6)[None], np.float32)
        self._nearest = Convolution(stencil, lambda angles: inverted(stiffness(angles), angles))
        self._poisson = _poisson(slab)
        self._field, self._mean = slab.field(3, np.float32), np.zeros(6)

    def restart(self) -> None:
        self._copies.restart()

    def advance(self, load: Array, steps: int) -> None:
        """So many steps toward the least dissipation, under a load of unit size."""
        copies = self._copies
        compliance = np.linalg.inv(copies.uniform_metric)
        along = compliance @ load / (load @ compliance @ load)
        for balance in balances(steps, _BALANCE):
            self._nearest.apply(copies.pull)
            self._nearest.add_to(self._field, 0.0)
            mean = compliance @ copies.mean_pull
            self._mean = mean + along * (1 - load @ mean)
            copies.step(self._field, self._mean, balance)

    def certified(self) -> tuple[Array, Array]:
        """A mean strain rate, and each voxel's dissipation at most, as [plane, line, column].

        No stress that the cell carries does more work on that rate than their mean.
        """
        velocity, mean = self._keeping_volume()
        left = np.abs(self._divergence(velocity, mean) * self._is_kept).max(initial=0)
        rates = self._copies.norms(velocity, mean)
        most_left, fastest = np.max(self._slab.comm.allgather((left, rates.max(initial=0))), axis=0)
        if not most_left <= _ROUND_OFF * fastest:
            raise SolverError(
                "The limit load's velocity does not keep the volume, and is no bound."
            )
        return mean, rates * self._strength

    def _keeping_volume(self) -> tuple[Array, Array]:
        """One Poisson solve takes the divergence out of the solid, exactly."""
        slab, velocity, potential = self._slab, self._field.astype(float), self._slab.field(1)
        swelling = self._divergence(velocity, self._mean) * self._is_kept
        self._poisson.apply(swelling[:, None])
        self._poisson.add_to(potential, 0.0)
        for component, axis, spacing in self._along:
            rise = slab.shifted(potential[:, 0], axis, 1) - potential[:, 0]
            velocity[:, component] += rise / spacing
        return velocity, self._mean - _TRACE * slab.mean(swelling.sum()) / 3

    def _divergence(self, velocity: Array, mean: Array) -> Array:
        found = np.full(self._strength.shape, mean @ _TRACE)
        for component, axis, spacing in self._along:
            own = velocity[:, component]
            found += (own - self._slab.shifted(own, axis, -1)) / spacing
        return found


def _poisson(slab: Slab) -> Convolution:
    """The inverse of minus the Laplacian by differences, on the nodes."""
    spacings = [
        1.0 if d is None else slab.spacing[d] for d in schemes.directions(len(slab.spacing))
    ]
    on_nodes = schemes.Scheme([], [], np.zeros((0, 0)), np.zeros((1, 3)), np.zeros((1, 3), int))

    def symbol(angles: Angles) -> Array:
        z, y, x = ((2 * np.sin(own / 2) / h) ** 2 for own, h in zip(angles, spacings, strict=True))
        return inverted((z[:, None] + y + x)[None, None], angles)

    return Convolution(Stencil(slab, on_nodes, np.eye(1)[None]), symbol)
