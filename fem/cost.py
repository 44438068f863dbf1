"""What each linear solver costs. These fits to runs on one core never decide an answer."""

import numpy as np

from fem.problems import Problem


def memory(
    solver: str, unknowns: float, problem: Problem, degree: int = 1, bounds: bool = False
) -> float:
    """Bytes that a solve needs, over all ranks."""
    if solver == "fft":
        rows = len(problem.operator)
        stresses = rows * (rows + 4 + rows / 4) / problem.components
        return unknowns * 8 * max(len(problem.loads) + 5, stresses * bounds)
    if problem.dimensions == 3:
        size = problem.components
        primal = unknowns * (size * (130 + 190 * degree) + 1500 / degree**2)
        primal += (solver == "direct") * 200 * unknowns ** (4 / 3) * size ** (2 / 3)
        # Each element keeps a Hessian in its tractions, and one system balances them all.
        elements, values = (
            5.6 * unknowns / (size * degree**3),
            2 * size * (max(degree, 2) + 1.5) ** 2,
        )
        dual = elements * values * (22 * values + 900) + 50 * (
            elements * size * (size + 1) / 2
        ) ** (4 / 3)
        return max(primal, dual * bounds)
    if solver == "amg":
        return unknowns * (900 + 300 * degree) * problem.components / 2
    return unknowns * (750 + 75 * problem.components * np.log2(max(unknowns, 2)))


def factorizing_is_quicker(problem: Problem, unknowns: float) -> bool:
    """Than multigrid, on a 3D mesh."""
    hardship = 1 + np.sqrt(problem.bulk_over_shear) / 2
    return bool(unknowns < 20_000 * problem.components * hardship)


def fft_iterations(problem: Problem) -> float:
    """For each load."""
    return 20 * np.log10(problem.contrast) + 120 * (not problem.solid.all())


def direct_in_iterations(problem: Problem, pixels: int, on_quarter: bool) -> float:
    """How many matrix-free iterations of each load cost as much as the direct solve."""
    return (300 if on_quarter else 1200) * (pixels / 512**2) ** 0.1 / len(problem.loads)
