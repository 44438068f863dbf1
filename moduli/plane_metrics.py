"""Norms in which the distance to a plane stress that is not symmetric bounds an energy's error.

They act on gradients and fluxes as vectors over (component, direction). `coefficients` are the
solid phases' moduli as quadratic forms in the gradient. docs/bounds.md derives both norms.
"""

import numpy as np

from moduli.errors import Array
from moduli.voigt import relative_eigenvalues

SHARE = 0.25  # in (a + b)^2 <= (1 + share) a^2 + (1 + 1 / share) b^2


def skew(size: int) -> Array:
    """The vector that takes tau21 - tau12 from a flux, and twice the rotation from a gradient."""
    return np.pad([0.0, -1.0, 1.0, 0.0], (0, 2 * size - 4))


def _across_rotation(entries: int) -> Array:
    """Orthonormal columns that span the gradients with no rotation."""
    across = np.delete(np.eye(entries), 2, axis=1)
    across[1:3, 1] = 0.5**0.5
    return across


def translation(coefficients: Array) -> Array:
    """T = t det(grad u), with half the t that would cost some phase its definiteness.

    The determinant of a periodic or clamped gradient has zero mean, so adding T changes no
    energy, but it gives rotations a stiffness and so makes the moduli invertible.
    """
    determinant = np.zeros(coefficients.shape[1:])
    if len(determinant) == 2:
        return determinant
    determinant[[0, 3, 1, 2], [3, 0, 2, 1]] = 1, 1, -1, -1
    across = _across_rotation(len(determinant))
    spectrum = relative_eigenvalues(
        -across.T @ determinant @ across, across.T @ coefficients @ across
    )
    return determinant / (2 * spectrum.max())


def korn_parts(coefficients: Array) -> tuple[Array, Array]:
    """The metric of the symmetric part, and the price of the skew part at inf-sup constant 1."""
    across = _across_rotation(coefficients.shape[1])
    moduli = across.T @ coefficients @ across
    compliance = across @ np.linalg.inv(moduli) @ across.T
    return (1 + SHARE) * compliance, (1 + 1 / SHARE) / np.linalg.eigvalsh(moduli)[:, 0]
