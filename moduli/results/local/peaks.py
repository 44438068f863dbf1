"""The extremes of local fields in each phase, under one load or many."""

from collections.abc import Hashable, Iterable

import numpy as np

from moduli.errors import Array
from moduli.materials.invariants import principal_by_lode_angle, principal_of, von_mises_of
from moduli.results.local.unit_fields import UnitFields

Peaks = dict[Hashable, dict[str, Array]]
# A phase, some of the loads, and the strain and the stress there as [component, load, sample].
Chunk = tuple[int, slice, Array, Array]


def peaks_of(source: UnitFields, loads: int, chunks: Iterable[Chunk]) -> Peaks:
    """See `LocalFields.peaks`. Each array has a first axis for the loads."""
    own: dict[tuple[int, str], Array] = {}  # [least or greatest, load, ...]
    for phase, some, strain, stress in chunks:
        for name, ends in _ends_of(source, strain, stress).items():
            if (phase, name) not in own:
                own[phase, name] = np.full((2, loads, *ends.shape[2:]), np.nan)
            _widen(own[phase, name][:, some], ends)
    merged: dict[tuple[int, str], Array] = {}
    for part in [own] if source.comm is None else source.comm.allgather(own):
        for key, ends in part.items():
            _widen(merged.setdefault(key, ends), ends)

    peaks: Peaks = {}
    for (phase, name), (least, greatest) in sorted(merged.items(), key=lambda item: item[0][0]):
        larger = np.where(np.abs(least) >= np.abs(greatest), least, greatest)
        found = peaks.setdefault(source.labels[phase], {})
        found |= {name: larger, f"{name}_min": least, f"{name}_max": greatest}
    return peaks


def _widen(ends: Array, others: Array) -> None:
    ends[0] = np.fmin(ends[0], others[0])
    ends[1] = np.fmax(ends[1], others[1])


def _ends_of(source: UnitFields, strain: Array, stress: Array) -> dict[str, Array]:
    """The ends of each quantity over the samples, as [least or greatest, load, ...]."""

    def ends(values: Array) -> Array:
        return np.array([values.min(axis=-1).T, values.max(axis=-1).T])

    found = dict(zip(source.names, (ends(strain), ends(stress)), strict=True))
    if source.is_transport:
        return found | {"flux_size": ends(np.linalg.norm(stress, axis=0))}
    if len(stress) == 3:
        middle = (stress[0] + stress[1]) / 2
        radius = np.hypot((stress[0] - stress[1]) / 2, stress[2])
        return found | {"principal": ends(np.array([middle + radius, middle - radius]))}
    von_mises = von_mises_of(stress)
    # The closed form only picks the samples.
    rough = principal_by_lode_angle(stress, von_mises)
    places = np.array([rough.argmin(axis=-1), rough.argmax(axis=-1)])  # [end, which, load]
    picked = np.moveaxis(stress[:, np.arange(stress.shape[1]), places], 0, -1)
    principal = np.einsum("ewlw->elw", principal_of(picked))
    return found | {"principal": principal, "von_mises": ends(von_mises)}
