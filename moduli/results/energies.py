"""How effective tensors, and bounds on them, follow from the energies of a cell's problems."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from moduli import voigt
from moduli.bracket import expansion_range
from moduli.errors import Array
from moduli.results.effective import RANGES, Effective
from moduli.tensors import FREE_STRAINS, SYMBOLS


def tensors_from(
    energies: Mapping[str, Array], free: Sequence[str] = ("thermal_expansion",)
) -> dict[str, Array]:
    """Tensors from the energy matrix of each kind of problem, such as "elastic".

    Any loads after a matrix's mean strains are those of the `free` strains, in that order.
    """
    tensors = {name: _of_mean_strains(name, energy) for name, energy in energies.items()}
    if "elastic" in tensors:
        tensors = elastic_tensors(tensors.pop("elastic")) | tensors
    for tensor, name, loads in _free_loads(energies, free):
        energy = voigt.symmetric(voigt.part(energies[name], loads))
        # The strain that leaves no mean stress under the last load.
        tensors[tensor] = voigt.strain_tensor(-np.linalg.solve(energy[:-1, :-1], energy[:-1, -1]))
    return tensors


def bounds_from(
    lower: Mapping[str, Array],
    upper: Mapping[str, Array],
    method: str,
    missing: Mapping[str, str],
    free: Sequence[str] = ("thermal_expansion",),
) -> dict[str, Any]:
    """A result's `lower`, `upper` and ranges of free strains, from bounds on the energies."""
    advice = {
        name: f'read its range from bracket("{SYMBOLS[name][0]}11") instead.'
        for name in FREE_STRAINS
    }
    found: dict[str, Any] = {
        side: Effective(
            tensors_from(energies, free=()),
            method=f"{method} {side} bound",
            missing={**missing, **advice},
        )
        for side, energies in (("lower", lower), ("upper", upper))
    }
    for tensor, name, loads in _free_loads(upper, free):
        found[RANGES[tensor]] = expansion_range(
            voigt.part(lower[name], loads), voigt.part(upper[name], loads)
        )
    return found


def _of_mean_strains(name: str, energy: Array) -> Array:
    count = 6 if name == "elastic" else 3
    return energy[:count, :count]


def _free_loads(
    energies: Mapping[str, Array], free: Sequence[str]
) -> Iterator[tuple[str, str, list[int]]]:
    """Each free strain's tensor, its problem, and there the mean strains followed by its load."""
    for name, energy in energies.items():
        count = len(_of_mean_strains(name, energy))
        for load, tensor in zip(range(count, len(energy)), free, strict=False):
            yield tensor if name == "elastic" else FREE_STRAINS[tensor], name, [*range(count), load]


def elastic_tensors(stiffness: Array) -> dict[str, Array]:
    """The tensors of a 6x6 stiffness, or of a 3x3 in plane strain."""
    stiffness = voigt.symmetric(stiffness)
    if len(stiffness) == 3:
        return {"plane_strain": stiffness}
    return {"plane_strain": voigt.part(stiffness, voigt.IN_PLANE), "stiffness": stiffness}
