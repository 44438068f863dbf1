"""Wilson's incompatible modes, which let a bilinear pixel bend."""

import numpy as np

from fem.problem.problem import Problem
from moduli import voigt
from moduli.errors import Array


def relaxation(problem: Problem, moduli: Array, along: int) -> Array:
    """What Wilson's modes leave of a strain that is linear `along` x or y, as [phase, row, row].

    They let the derivatives along that axis vary freely.
    """
    free = problem.operator[:, along::2]
    solid = moduli.any(axis=(1, 2))
    left = np.tile(np.eye(len(free)), (len(moduli), 1, 1))
    reaction = free.T @ moduli[solid]
    left[solid] -= free @ np.linalg.solve(reaction @ free, reaction)
    return left


def relaxed(problem: Problem, along: int, phase: Array, strains: Array) -> Array:
    """What Wilson's modes leave of `strains[element, row, load]`, in those elements' phases."""
    present, place = np.unique(phase, return_inverse=True)
    if problem.by_load is None:
        return relaxation(problem, problem.moduli[present], along)[place] @ strains
    left = np.array([relaxation(problem, own[present], along) for own in problem.by_load])
    return np.einsum("lers,esl->erl", left[:, place], strains)


def hourglass_correction(coefficient: Array, aspect: float) -> Array:
    """What Wilson's incompatible modes add to a bilinear pixel, as a quadratic form in u,12.

    The bilinear term makes the x derivatives vary along y. The modes let the y derivatives
    answer that freely, and likewise the other way round. A pixel is 1 wide and `aspect` high.
    """
    solid = coefficient.any(axis=(1, 2))
    correction = np.zeros_like(coefficient[:, ::2, ::2])
    for axis, spread in ((0, aspect**2 / 12), (1, 1 / 12)):
        along = range(axis, coefficient.shape[-1], 2)
        relaxed = voigt.condense(coefficient[solid], along)
        correction[solid] += spread * (relaxed - voigt.part(coefficient[solid], along))
    return correction
