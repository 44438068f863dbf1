"""The best tractions by one Cholesky factorization, which stays accurate on very flat elements.

Each element takes the balanced tractions that answer a displacement of its facets. That multiplier
makes the two sides of each facet agree. Its matrix is a stiffness, in which round-off only blurs
a flat element's resistance to bending. In a compliance, it would blur all the rest.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from fem.assembled.bounds.tractions import Sides
from fem.backend import cost
from fem.runtime import linear
from fem.runtime.linear import PETSc
from fem.runtime.parallel import anywhere, total
from fem.runtime.resources import free_memory
from fem.runtime.types import Mat
from moduli.errors import Array, SolverError

_MOST_STEPS = 12
# Jumps between the two sides, against the tractions. What is left of them is charged for.
_ROUND_OFF, _AGREED = 1e-14, 1e-9
_VERY_FLAT = 100.0  # an element's length over its thickness
_CHEAP = 300_000  # values of the multiplier


def is_worthwhile(sides: Sides) -> bool:
    """In 2D, on a mesh in layers, and where a few elements are too flat for an iteration."""
    comm, aspects = sides.domain.comm, sides.aspects
    if sides.space.dimensions == 2:
        return True
    values = comm.allreduce(sides.owned) * sides.resultants.shape[3]
    if 2 * comm.allreduce(int(sides.is_flat.sum())) > comm.allreduce(len(aspects)):
        return cost.hybridization(values) < free_memory(comm)
    return values < _CHEAP and anywhere(comm, aspects > _VERY_FLAT)


def hybridized(sides: Sides, stiffness: Array, drive: Array) -> Array | None:
    """Balanced tractions that minimize x . stiffness . x - 2 drive . x over the elements.

    They are each element's own, like `drive`: [element, facet, load, value].
    None if the factorization is too inexact to make the two sides of each facet agree.
    """
    roots = _roots(sides, stiffness)
    multiplier = _Multiplier(sides)

    def response(values: Array) -> Array:
        by_load = values.swapaxes(1, 2).reshape(len(values), sides.loads, roots.shape[2])
        found = (by_load @ roots.swapaxes(1, 2)) @ roots
        return found.reshape(values.swapaxes(1, 2).shape).swapaxes(1, 2)

    def size(values: Array) -> Array:
        return np.sqrt(total(sides.domain.comm, (values**2).sum(axis=(0, -1))))

    tractions, last = response(drive), np.inf
    scale = size(tractions).sum(axis=0).clip(1e-300)
    matrix, unit = multiplier.matrix(roots)
    settings = linear.DIRECT_IN_3D if sides.space.dimensions == 3 else linear.DIRECT
    with suppress(SolverError), linear.krylov(matrix, settings, 0) as krylov:
        for _ in range(_MOST_STEPS):
            jumps = multiplier.jumps(tractions)
            left = float((size(jumps) / scale).max())
            if not _ROUND_OFF < left < 0.5 * last:
                break
            solved = krylov.solve(jumps.swapaxes(1, 2).reshape(-1, sides.loads) / unit)
            tractions, last = tractions - response(multiplier.spread(solved)), left
        return tractions if left < _AGREED else None
    return None


def _roots(sides: Sides, stiffness: Array) -> Array:
    """G, such that G' G inverts each element's `stiffness` on its balanced tractions."""
    count, facets, motions, values = sides.resultants.shape
    roots = np.empty((count, facets * values - motions, facets * values))
    for root, own, resultants in zip(roots, stiffness, sides.resultants, strict=True):
        balance = resultants.swapaxes(1, 2).reshape(-1, motions)
        balanced = np.linalg.qr(balance, "complete")[0][:, motions:]
        factor = _cholesky(balanced.T @ own @ balanced)
        root[:] = solve_triangular(factor, balanced.T, trans="T", check_finite=False)
    return roots


def _cholesky(matrix: Array) -> Array:
    """The upper factor, with the least ridge that round-off calls for."""
    for ridge in (0, 1e-15, 1e-13, 1e-10):
        with suppress(LinAlgError):
            raised = matrix + ridge * matrix.trace() * np.eye(len(matrix))
            return cholesky(raised, check_finite=False)
    return np.sqrt(matrix.trace()) * np.eye(len(matrix))


class _Multiplier:
    """The facets whose tractions must add up to zero: all but those on a clamped face."""

    def __init__(self, sides: Sides) -> None:
        self._sides, comm = sides, sides.domain.comm
        self._owns = (sides.owns & (sides.across >= 0)) | ~sides.is_closed
        count = int(self._owns.sum())
        numbers = np.zeros(self._owns.shape, dtype=np.int64)
        numbers[self._owns] = 1 + sum(comm.allgather(count)[: comm.rank]) + np.arange(count)
        self._numbers = (numbers + sides.opposite(numbers) - 1).astype(PETSc.IntType)

    def jumps(self, tractions: Array) -> Array:
        """[owned facet, load, value]."""
        return (tractions + self._sides.opposite(tractions))[self._owns]

    def spread(self, solved: Array) -> Array:
        """From [(owned facet, value), load] to [element, facet, load, value]."""
        values, loads = self._sides.resultants.shape[3], solved.shape[1]
        own = np.zeros((*self._owns.shape, loads, values))
        own[self._owns] = solved.reshape(-1, values, loads).swapaxes(1, 2)
        return own + self._sides.opposite(own)

    def matrix(self, roots: Array) -> tuple[Mat, float]:
        """The sum of the elements' G' G, over the unit that is also returned."""
        sides, comm = self._sides, self._sides.domain.comm
        _, facets, _, values = sides.resultants.shape
        largest = np.einsum("eij,eij->ej", roots, roots).max(axis=1)
        unit = comm.allreduce(float(largest.max(initial=0)), op=max)
        sizes, room = ((values * int(self._owns.sum()), None),) * 2, 2 * facets - 1
        matrix = PETSc.Mat().createSBAIJ(sizes, values, nnz=(room, room), comm=comm)
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        for numbers, root in zip(self._numbers, roots, strict=True):
            matrix.setValuesBlocked(numbers, numbers, root.T @ root / unit, addv=True)
        for element, equation in sides.redundant():  # a spring holds each free rigid motion
            motion = sides.resultants[element, :, equation].ravel()
            spring = np.outer(motion, motion) / (motion @ motion) * largest[element] / unit
            numbers = self._numbers[element]
            matrix.setValuesBlocked(numbers, numbers, spring, addv=True)
        matrix.assemble()
        return matrix, unit
