"""Voigt notation and the small matrix algebra that every package shares."""

from collections.abc import Sequence

import numpy as np

from moduli.errors import Array

CONVENTION = (
    "Voigt order 11, 22, 33, 23, 13, 12 with engineering shear; a 3x3 stiffness is 11, 22, 12. "
    "Axes 1, 2 and 3 are x (right), y (up) and z: along the prism, or through the slices."
)
COMPONENTS = ("11", "22", "33", "23", "13", "12")
IN_PLANE = (0, 1, 5)
ANTIPLANE = (3, 4)
ABAQUS_ORDER = (0, 1, 2, 5, 4, 3)  # 11, 22, 33, 12, 13, 23; its own inverse
_FIRST = np.array([0, 1, 2, 1, 0, 0])
_SECOND = np.array([0, 1, 2, 2, 2, 1])
_ENGINEERING = np.array([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])

# Strains whose energy e.C.e is the named modulus.
PLANAR_MODES = {
    "bulk": np.array([0.5, 0.5, 0.0]),
    "mu1": np.array([0.5, -0.5, 0.0]),
    "mu2": np.array([0.0, 0.0, 1.0]),
}


def part(matrix: Array, indices: Sequence[int]) -> Array:
    """The rows and columns `indices` of a matrix, or of each in a stack."""
    return matrix[..., list(indices), :][..., list(indices)]


def entries(letter: str, digits: str, matrix: Array) -> dict[str, float]:
    """The upper half of a symmetric matrix by name, such as "C16". `digits` number its rows."""
    pairs = zip(*np.triu_indices(len(digits)), strict=True)
    return {f"{letter}{digits[i]}{digits[j]}": float(matrix[i, j]) for i, j in pairs}


def symmetric(matrix: Array) -> Array:
    return (matrix + np.swapaxes(matrix, -1, -2)) / 2


def strain_vector(tensor: Array) -> Array:
    """A symmetric 3x3 strain as six Voigt entries."""
    return tensor[_FIRST, _SECOND] * _ENGINEERING


def strain_tensor(vector: Array) -> Array:
    tensor = np.zeros((3, 3))
    tensor[_FIRST, _SECOND] = tensor[_SECOND, _FIRST] = vector / _ENGINEERING
    return tensor


def rotation(degrees: float, axis: int = 3) -> Array:
    """The counterclockwise rotation about axis 1, 2 or 3, as a 3x3."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    # Exact zeros at right angles keep uncoupled problems uncoupled.
    cos, sin = (0.0 if abs(value) < 1e-15 else value for value in (cos, sin))
    turn = np.eye(3)
    i, j = axis % 3, (axis + 1) % 3
    turn[[i, i, j, j], [i, j, i, j]] = cos, -sin, sin, cos
    return turn


def rotate_stiffness(stiffness: Array, turn: Array) -> Array:
    """A 6x6 or 3x3 stiffness after the body is turned by the 3x3 `turn`."""
    back = np.column_stack([strain_vector(turn.T @ strain_tensor(e) @ turn) for e in np.eye(6)])
    if len(stiffness) == 3:
        back = part(back, IN_PLANE)
    return symmetric(back.T @ stiffness @ back)


def isotropic_stiffness(bulk: float, shear: float) -> Array:
    stiffness = shear * np.diag([2.0, 2, 2, 1, 1, 1])
    stiffness[:3, :3] += bulk - 2 * shear / 3
    return stiffness


def planar_stiffness(bulk: float, shear: float) -> Array:
    return np.array(
        [[bulk + shear, bulk - shear, 0], [bulk - shear, bulk + shear, 0], [0, 0, shear]], float
    )


def relative_eigenvalues(matrix: Array, metric: Array) -> Array:
    """Eigenvalues of a symmetric matrix (or stack) against a positive definite `metric`."""
    whiten = np.linalg.inv(np.linalg.cholesky(metric))
    return np.linalg.eigvalsh(symmetric(whiten @ matrix @ np.swapaxes(whiten, -1, -2)))


def is_positive_definite(matrix: Array) -> bool:
    """Whether the matrix is positive definite by more than round-off."""
    diagonal = np.diag(matrix)
    if not (diagonal > 0).all():
        return False
    scale = np.sqrt(diagonal)
    return bool(np.linalg.eigvalsh(matrix / scale / scale[:, None])[0] > 1e-14)


def condense(matrix: Array, keep: Sequence[int]) -> Array:
    """The quadratic form that is left after minimizing over all entries but `keep`."""
    drop = [i for i in range(matrix.shape[-1]) if i not in keep]
    coupling = matrix[..., drop, :][..., list(keep)]
    relaxed = np.swapaxes(coupling, -1, -2) @ np.linalg.solve(part(matrix, drop), coupling)
    return symmetric(part(matrix, keep) - relaxed)
