"""The von Mises stress and the principal stresses of many points at once."""

import numpy as np

from moduli.errors import Array

# The Voigt entry at each place of the stress tensor, by the number of entries.
_TENSOR_PLACES = {3: np.array([[0, 2], [2, 1]]), 6: np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])}


def von_mises_of(stress: Array) -> Array:
    """Of `stress[component, ...]`, with all six."""
    s11, s22, s33, s23, s13, s12 = stress
    normal = (s11 - s22) ** 2 + (s22 - s33) ** 2 + (s33 - s11) ** 2
    return np.sqrt(normal / 2 + 3 * (s23**2 + s13**2 + s12**2))


def principal_of(stress: Array) -> Array:
    """Of `stress[..., component]`, from the greatest down."""
    return np.linalg.eigvalsh(stress[..., _TENSOR_PLACES[stress.shape[-1]]])[..., ::-1]


def principal_by_lode_angle(stress: Array, von_mises: Array) -> Array:
    """[3, ...], from the greatest down. Quick, but with half the digits where two are equal."""
    mean = stress[:3].mean(axis=0)
    size = np.where(von_mises > 0, von_mises, 1)
    a, b, c = (stress[:3] - mean) / size
    f, e, d = stress[3:] / size
    determinant = a * (b * c - f * f) - d * (d * c - f * e) + e * (d * f - b * e)
    cosine = np.cos(np.arccos(np.clip(13.5 * determinant, -1, 1)) / 3)
    along = von_mises * cosine / 3
    across = von_mises * np.sqrt((1 - cosine**2) / 3)
    return np.array([mean + 2 * along, mean - along + across, mean - along - across])
