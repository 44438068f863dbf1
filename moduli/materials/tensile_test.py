"""From a measured tensile curve to a table of hardening."""

import numpy as np
from numpy.typing import ArrayLike

from moduli.errors import Array, InputError, numbers

_ONSET = 1e-4  # the plastic strain from which a measured one counts, since less is noise
_ELASTIC = (0.1, 0.4)  # of the greatest stress: where the test's own slope is measured
_MOST_ROWS = 60


def hardening_of(
    strain: ArrayLike, stress: ArrayLike, young: float, nominal: bool
) -> tuple[Array, list[str]]:
    """Rows of (plastic strain, true stress), and notes on what was done to the curve.

    The plastic strain counts from the test's own elastic line, which takes out a toe and the
    machine's compliance.
    """
    strain, stress = numbers("strain", strain, (-1,)), numbers("stress", stress, (-1,))
    if len(strain) != len(stress) or len(strain) < 3 or stress.max() <= 0:
        raise InputError(
            "A tensile curve needs three or more strains, each with its stress above 0."
        )
    notes, end = [], int(stress.argmax()) + 1
    if stress[end:].min(initial=np.inf) < 0.99 * stress.max():
        notes.append(f"The curve is cut at its greatest stress, {stress.max():.6g}.")
    strain, stress = strain[:end], stress[:end]
    slope, zero = _elastic_line(strain, stress)
    if not 0.2 < slope / young < 2:
        raise InputError(
            f"The tensile curve starts with a slope of {slope:.6g}, but E is {young:.6g}. Give its "
            "stress in the units of E, and its strain as a plain number, not in per cent."
        )
    if abs(slope / young - 1) > 0.1:
        notes.append(f"The curve's own elastic slope is {slope:.4g}, against E = {young:.4g}.")
    strain = strain - zero
    plastic = strain - stress / slope
    if nominal:
        plastic, stress = np.log1p(plastic), stress * (1 + plastic + stress / young)
        notes.append("Its nominal stress and strain became true ones.")
    if plastic[-1] <= _ONSET:
        raise InputError(
            "The tensile curve is straight up to its greatest stress, so it never yields."
        )
    first = np.flatnonzero(np.append(True, plastic[1:] <= _ONSET))[-1]
    plastic, stress = np.append(0, plastic[first + 1 :]), np.maximum.accumulate(stress[first:])
    rising = np.flatnonzero(np.append(True, plastic[1:] > np.maximum.accumulate(plastic)[:-1]))
    if len(rising) > _MOST_ROWS:
        wanted = np.append(0, np.geomspace(_ONSET, plastic.max(), _MOST_ROWS - 1))
        rising = rising[np.unique(np.searchsorted(plastic[rising], wanted * (1 - 1e-9)))]
    return np.column_stack([plastic[rising], stress[rising]]), notes


def _elastic_line(strain: Array, stress: Array) -> tuple[float, float]:
    """Its slope, and the strain at which it has no stress."""
    low, high = stress.max() * np.array(_ELASTIC)
    # A metal that hardens much yields within that range, so the range shrinks until it is straight.
    for share in 0.5 ** np.arange(4):
        within = (stress >= share * low) & (stress <= share * high)
        if within.sum() < 3 or not np.ptp(strain[within]):
            break
        compliance, zero = np.polyfit(stress[within], strain[within], 1)
        misfit = np.abs(zero + compliance * stress[within] - strain[within]).max()
        if compliance > 0 and misfit < _ONSET + 0.02 * np.ptp(strain[within]):
            return float(1 / compliance), float(zero)
    first = np.flatnonzero((stress > 0) & (strain > 0))
    if not len(first):
        raise InputError("A tensile curve needs strains above 0. Give their sizes.")
    return float(stress[first[0]] / strain[first[0]]), 0.0
