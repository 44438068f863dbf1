"""What each linear solver costs. These fits to runs on one core never decide an answer."""

import math

import numpy as np

from fem.problem.problem import Problem
from moduli.errors import SolverError
from moduli.progress import roughly

_LEAST_FOR_A_PIXEL = 64  # bytes, for conduction with no matrix and no bracket


def memory(
    solver: str, unknowns: float, problem: Problem, degree: int = 1, bounds: bool = False
) -> float:
    """Bytes that a solve needs, over all ranks."""
    if solver == "fft":
        rows = len(problem.operator)
        stresses = rows * (rows + 4 + rows / 4) / problem.components
        return unknowns * 8 * max(len(problem.loads) + 5, stresses if bounds else 0)
    if problem.dimensions == 3:
        size = problem.components
        primal = unknowns * (size * (130 + 190 * degree) + 1500 / degree**2)
        if solver == "direct":
            primal += 200 * unknowns ** (4 / 3) * size ** (2 / 3)
        # Each element keeps a Hessian in its tractions, and one system balances them all.
        elements = 5.6 * unknowns / (size * degree**3)
        values = 2 * size * (max(degree, 2) + 1.5) ** 2
        motions, order = size * (size + 1) / 2, max(degree, 2)
        bubbles = motions * order * (order - 1) * (2 * order + 5) / 6  # each answers every traction
        dual = elements * values * (22 * values + 2 * bubbles + 900)
        dual += 50 * (elements * motions) ** (4 / 3)
        return max(primal, dual) if bounds else primal
    if solver == "amg":
        return unknowns * (900 + 300 * degree) * problem.components / 2
    return unknowns * (750 + 75 * problem.components * np.log2(max(unknowns, 2)))


def hybridization(values: int) -> float:
    """Bytes to factorize for the tractions of a mesh in thin layers, which have so many values."""
    return float(170 * values ** (4 / 3) + 4000 * values)


def check_room_for_grid(shape: tuple[int, ...], free: float) -> None:
    """Refuse a grid that no solver could hold in so many bytes, before it is drawn."""
    need = _LEAST_FOR_A_PIXEL * math.prod(shape)
    if need > free:
        raise SolverError(
            f"A grid of {' x '.join(map(str, shape))} needs at least {roughly(need)} to solve, and "
            f"{roughly(free)} are free. Use a coarser grid or more machines."
        )


def matrix_entries(unknowns: int, problem: Problem, degree: int, on_boxes: bool) -> float:
    """The nonzeros of a periodic stiffness matrix, on boxes or on boxes cut into simplices."""
    dimensions = problem.dimensions
    if on_boxes:
        return float(unknowns * problem.components * (degree + 2) ** dimensions)
    # Count each pair of nodes on the smallest simplex that has both: a vertex, an edge, and so on.
    own_pairs: list[int] = []
    for size in range(1, dimensions + 2):
        on_sides = sum(math.comb(size, k) * pairs for k, pairs in enumerate(own_pairs, 1))
        own_pairs.append(math.comb(degree + size - 1, degree) ** 2 - on_sides)
    in_a_box = np.dot(own_pairs, {2: (1, 3, 2), 3: (1, 7, 12, 6)}[dimensions])
    return unknowns * problem.components * float(in_a_box) / degree**dimensions


def factorizing_is_quicker(problem: Problem, unknowns: float) -> bool:
    """Whether a factorization is faster than multigrid on this 3D mesh."""
    difficulty = 1 + np.sqrt(problem.bulk_over_shear) / 2
    return bool(unknowns < 20_000 * problem.components * difficulty)


def fft_iterations(problem: Problem) -> float:
    """About how many matrix-free iterations each load takes."""
    return 20 * np.log10(problem.contrast) + (0 if problem.solid.all() else 120)


def direct_in_iterations(problem: Problem, pixels: int) -> float:
    """How many matrix-free iterations of each load cost as much as the direct solve."""
    return 1200 * (pixels / 512**2) ** 0.1 / len(problem.loads)
