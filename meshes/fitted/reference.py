"""Reference elements, and equispaced Lagrange polynomials on them.

Elements are named by their number of corners and their dimensions. Corners and edges are numbered
as in Basix.
"""

import itertools
from functools import cache

import numpy as np

from moduli.errors import Array

CORNERS = {
    3: np.array([[0.0, 0], [1, 0], [0, 1]]),
    4: np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]]),
}
EDGES = {3: np.array([[1, 2], [0, 2], [0, 1]]), 4: np.array([[0, 1], [0, 2], [1, 3], [2, 3]])}
_PIECES = {
    (3, 2): ["00 10 01", "10 11 01"],
    (4, 2): ["00 10 11 01"],
    (4, 3): [
        *("000 100 010 001", "110 101 111 011"),
        *("100 011 010 001", "100 011 001 101", "100 011 101 110", "100 011 110 010"),
    ],
    (8, 3): ["000 100 110 010 001 101 111 011"],
}


@cache
def powers(corners: int, degree: int, dimensions: int = 2) -> Array:
    """Indices (i, j, ...) of the nodes, which are also the exponents of the monomials."""
    every = np.array(list(itertools.product(range(degree + 1), repeat=dimensions)))[:, ::-1]
    return every[every.sum(axis=1) <= degree] if corners == dimensions + 1 else every.copy()


def nodes(corners: int, degree: int, dimensions: int = 2) -> Array:
    """The nodes of an element, row by row from the origin."""
    return powers(corners, degree, dimensions) / degree


@cache
def _coefficients(corners: int, degree: int, dimensions: int) -> Array:
    key = corners, degree, dimensions
    return np.linalg.inv(_monomials(nodes(*key), powers(*key)))


def _monomials(points: Array, exponents: Array) -> Array:
    # Centred monomials keep the Vandermonde matrix well conditioned.
    raised = (points[:, :, None] - 0.4) ** np.arange(exponents.max() + 1)  # [point, axis, power]
    return raised[:, np.arange(points.shape[1]), exponents].prod(axis=-1)


def basis(corners: int, degree: int, points: Array) -> Array:
    """Values as [point, node]."""
    key = corners, degree, points.shape[1]
    return _monomials(points, powers(*key)) @ _coefficients(*key)


def basis_gradients(corners: int, degree: int, points: Array) -> Array:
    """Derivatives as [point, direction, node]."""
    key = corners, degree, points.shape[1]
    exponents = powers(*key)
    slopes = [
        exponents[:, axis] * _monomials(points, np.maximum(exponents - step, 0))
        for axis, step in enumerate(np.eye(points.shape[1], dtype=int))
    ]
    return np.stack(slopes, axis=1) @ _coefficients(*key)


def gauss_rule(corners: int, count: int, dimensions: int) -> tuple[Array, Array]:
    """Points and weights, `count` along each axis. A simplex gets the collapsed rule of a box."""
    abscissae, weights = np.polynomial.legendre.leggauss(count)
    index = powers(2**dimensions, count - 1, dimensions)
    points = (abscissae[index] + 1) / 2
    weights = (weights[index] / 2).prod(axis=1)
    for axis in range(1, dimensions) if corners == dimensions + 1 else ():
        room = 1 - points[:, :axis].sum(axis=1)
        points[:, axis] *= room
        weights = weights * room
    return points, weights


def on_edges(corners: int, points: Array) -> Array:
    """Indices of the points on each edge, as [edge, position], from its first corner on."""
    found = []
    for start, end in CORNERS[corners][EDGES[corners]]:
        share = (points - start) @ (end - start) / ((end - start) @ (end - start))
        off = np.abs(points - start - share[:, None] * (end - start)).max(axis=1)
        on = np.flatnonzero(off < 1e-9)
        found.append(on[np.argsort(share[on])])
    return np.array(found)


def subdivision(corners: int, degree: int, dimensions: int = 2) -> Array:
    """The small straight pieces between the nodes, with their corners in VTK's order."""
    at = {tuple(index): n for n, index in enumerate(powers(corners, degree, dimensions).tolist())}
    pieces = [
        [tuple(np.add(start, [int(digit) for digit in step]).tolist()) for step in pattern.split()]
        for start in at
        for pattern in _PIECES[corners, dimensions]
    ]
    return np.array([[at[node] for node in piece] for piece in pieces if set(piece) <= at.keys()])
