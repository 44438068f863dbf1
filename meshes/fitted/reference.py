"""The reference triangle and square, and equispaced Lagrange polynomials on them.

Elements are named by their number of corners. Corners and edges are numbered as in Basix.
"""

from functools import cache

import numpy as np

from moduli.errors import Array

CORNERS = {
    3: np.array([[0.0, 0], [1, 0], [0, 1]]),
    4: np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]]),
}
EDGES = {3: np.array([[1, 2], [0, 2], [0, 1]]), 4: np.array([[0, 1], [0, 2], [1, 3], [2, 3]])}


@cache
def powers(corners: int, degree: int) -> Array:
    """Index pairs (i, j) of the nodes, which are also the exponents of the monomials."""
    pairs = [(i, j) for j in range(degree + 1) for i in range(degree + 1)]
    return np.array([pair for pair in pairs if corners == 4 or sum(pair) <= degree])


def nodes(corners: int, degree: int) -> Array:
    """The nodes of an element, row by row from the origin."""
    return powers(corners, degree) / degree


@cache
def _coefficients(corners: int, degree: int) -> Array:
    return np.linalg.inv(_monomials(nodes(corners, degree), powers(corners, degree)))


def _monomials(points: Array, exponents: Array) -> Array:
    # Centred monomials keep the Vandermonde matrix well conditioned.
    return ((points[:, None, :] - 0.4) ** exponents).prod(axis=-1)


def basis(corners: int, degree: int, points: Array) -> Array:
    """Values as [point, node]."""
    return _monomials(points, powers(corners, degree)) @ _coefficients(corners, degree)


def basis_gradients(corners: int, degree: int, points: Array) -> Array:
    """Derivatives as [point, direction, node]."""
    exponents = powers(corners, degree)
    slopes = [
        exponents[:, axis]
        * _monomials(points, np.maximum(exponents - np.eye(2, dtype=int)[axis], 0))
        for axis in (0, 1)
    ]
    return np.stack(slopes, axis=1) @ _coefficients(corners, degree)


def on_edges(corners: int, points: Array) -> Array:
    """Indices of the points on each edge, as [edge, position], from its first corner on."""
    found = []
    for start, end in CORNERS[corners][EDGES[corners]]:
        share = (points - start) @ (end - start) / ((end - start) @ (end - start))
        off = np.abs(points - start - share[:, None] * (end - start)).max(axis=1)
        on = np.flatnonzero(off < 1e-9)
        found.append(on[np.argsort(share[on])])
    return np.array(found)


def subdivision(corners: int, degree: int) -> Array:
    """The small straight pieces between the nodes, counterclockwise."""
    at = {(i, j): index for index, (i, j) in enumerate(powers(corners, degree).tolist())}
    patterns = [[(0, 0), (1, 0), (1, 1), (0, 1)]]
    if corners == 3:
        patterns = [[(0, 0), (1, 0), (0, 1)], [(1, 0), (1, 1), (0, 1)]]
    pieces = [[(i + a, j + b) for a, b in pattern] for i, j in at for pattern in patterns]
    return np.array([[at[node] for node in piece] for piece in pieces if set(piece) <= at.keys()])
