"""From a measured tensile curve to a table of hardening."""

import numpy as np
from numpy.typing import ArrayLike

from moduli.errors import Array, InputError, numbers

_ONSET = 1e-4  # the plastic strain from which a measured one counts, since less is noise
_ELASTIC = (0.1, 0.4)  # of the greatest stress: where the test's own slope is measured
_MOST_ROWS = 60
_WORTH_SAYING = 0.02  # of the stress: a change to the measured one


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
    # On a plateau, the greatest single sample is noise and may come anywhere.
    half = len(stress) // 200
    smooth = np.convolve(
        np.pad(stress, half, "edge"), np.full(2 * half + 1, 1 / (2 * half + 1)), "valid"
    )
    notes, end = [], int(smooth.argmax()) + 1
    if smooth[end:].min(initial=np.inf) < 0.99 * smooth.max():
        notes.append(f"The curve is cut at its greatest stress, {smooth.max():.6g}.")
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
    steps = np.diff(strain[max(first - 1, 0) : first + 2])
    plastic, stress = np.append(0, plastic[first + 1 :]), stress[first:].copy()
    rising = np.flatnonzero(np.append(True, plastic[1:] > np.maximum.accumulate(plastic)[:-1]))
    # Noise in the stress moves a sample back and forth, so the furthest ones alone would be low.
    counts = np.diff(rising, append=len(plastic))
    plastic, stress = plastic[rising], np.add.reduceat(stress, rising) / counts
    # A machine samples the elastic line too, and passes over the knee. A typed table has that row.
    if len(plastic) > 2 and first > 2 and steps[1] < 2 * steps[0]:
        backward = stress[1] - plastic[1] * (stress[2] - stress[1]) / (plastic[2] - plastic[1])
        if (knee := min(backward, stress[1])) > (1 + _WORTH_SAYING) * stress[0]:
            notes.append(
                f"It yields between two samples, at {stress[0]:.4g} and {stress[1]:.4g}. The next "
                f"ones point to {knee:.4g}."
            )
            stress[0] = knee
    fitted = _never_falling(stress, counts)
    if (misfit := np.abs(fitted / stress - 1).max()) > _WORTH_SAYING:
        notes.append(
            f"The stress falls in places. The table is the nearest that does not, and differs by "
            f"up to {misfit:.0%}."
        )
    rows = np.arange(len(plastic))
    if len(rows) > _MOST_ROWS:
        wanted = np.append(0, np.geomspace(_ONSET, plastic.max(), _MOST_ROWS - 1))
        rows = np.unique(np.searchsorted(plastic, wanted * (1 - 1e-9)))
    return np.column_stack([plastic[rows], fitted[rows]]), notes


def _never_falling(values: Array, weights: Array) -> Array:
    """The nearest such sequence in weighted squares, by pooling adjacent violators."""
    pools: list[tuple[float, float, int]] = []
    for mean, weight in zip(values.tolist(), weights.tolist(), strict=True):
        count = 1
        while pools and pools[-1][0] > mean:
            other, its_weight, its_count = pools.pop()
            mean = (mean * weight + other * its_weight) / (weight + its_weight)
            weight, count = weight + its_weight, count + its_count
        pools.append((mean, weight, count))
    return np.repeat([pool[0] for pool in pools], [pool[2] for pool in pools])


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
