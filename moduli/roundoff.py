"""What floating point can do to an energy matrix. docs/bounds.md gives the reasoning."""

import numpy as np

from moduli import voigt
from moduli.errors import Array

EPSILON = float(np.finfo(float).eps)
STRAIN_NOISE = 1000 * EPSILON  # of a unit load: a strain is a difference of nodal values
SUM_NOISE = 100 * EPSILON  # of the terms that were added up
MODULI_NOISE = 20 * EPSILON  # of a phase's largest modulus, after rotation or condensation


def roundoff_margin(energy: Array, moduli: Array, imposed: Array, condition: float = 1.0) -> Array:
    """A matrix [load, load] that lies above the round-off in `energy`, and in what is read from it.

    Args:
        moduli: those of the solid phases, as [phase, row, row].
        imposed: their strains under each load, as [phase, row, load]. Free strains come last.
        condition: that of the moduli which these were condensed from.
    """
    spectra = np.linalg.eigvalsh(moduli)
    condition = max(condition, (spectra[:, -1] / spectra[:, 0]).max())
    # Noise in a stiff phase's strain works against the stress of a soft mode.
    contrast = spectra.max() / spectra.min()
    relative = MODULI_NOISE * condition + 2 * STRAIN_NOISE * np.sqrt(contrast)
    # A soft mode that mixes the loads is a small difference of their large energies.
    own = np.abs(np.diag(energy))
    unrelaxed = (spectra[:, -1:] * (imposed**2).sum(axis=1)).max(axis=0)
    terms = np.minimum(condition * own, np.maximum(own, unrelaxed))
    return relative * voigt.symmetric(energy) + np.diag(SUM_NOISE * terms)
