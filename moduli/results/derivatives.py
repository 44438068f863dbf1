"""How effective tensors change with the phases, to first order.

The energy is stationary in the field. So a change dC in a phase changes it by that phase's
share of strain . dC . strain, between the strains of the unit loads.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from moduli import voigt
from moduli.errors import Array, InputError, listing, numbers
from moduli.legend import Legend
from moduli.materials.material import Material
from moduli.materials.phases import name_finder
from moduli.results.fields import members_by_phase


@dataclass(frozen=True)
class Moments:
    """Integrals over each phase of the elastic strains, as shares of the whole cell."""

    first: Array  # [phase, row, load]
    second: Array  # [phase, row, load, row, load]

    @classmethod
    def zeros(cls, phases: int, rows: int, loads: int) -> "Moments":
        return cls(np.zeros((phases, rows, loads)), np.zeros((phases, rows, loads, rows, loads)))

    def add_squares(self, phase: int, strains: Array, rows: Sequence[int] | None = None) -> None:
        """Add the products of strains [point, row, load] of weight 1, or of some `rows`."""
        flat = strains.reshape(len(strains), -1)
        squares = (flat.T @ flat).reshape(strains.shape[1:] * 2)
        if rows is None:
            self.second[phase] += squares
        else:
            self.second[phase].swapaxes(1, 2)[np.ix_(rows, rows)] += squares.swapaxes(1, 2)

    def add(self, phase: Array, strains: Array, weights: Array, scale: Array | float = 1.0) -> None:
        """Add both moments of `strains[element, point, row, load]`, which include `scale`."""
        for index, members in members_by_phase(phase):
            points = strains[members].reshape(-1, *strains.shape[2:])
            self.first[index] += np.tensordot((weights * scale)[members].ravel(), points, 1)
            self.add_squares(index, points * np.sqrt(weights[members]).reshape(-1, 1, 1))


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The moments and the energy of each problem: "elastic", "conductivity" and "plane_stress"."""

    labels: tuple[Hashable, ...]
    aliases: Mapping[Hashable, Hashable]
    legend: Legend
    materials: Sequence[Material]
    moments: Mapping[str, Moments]
    energies: Mapping[str, Array]

    def of_stiffness(self, changes: Mapping[Hashable, ArrayLike]) -> Array:
        if "elastic" not in self.moments:
            raise InputError("This result has no stiffness: its phases have a conductivity alone.")
        second = self.moments["elastic"].second
        find = name_finder(self)
        size = second.shape[1]
        total = np.zeros((size, size))
        for name, given in changes.items():
            if not (labels := find(name)):
                raise InputError(f"The cell has no label {name!r}. It has {listing(self.labels)}.")
            change = voigt.symmetric(
                numbers(f"The change of {name!r}", given, *{(size, size), (6, 6)})
            )
            for label in labels:
                phase = self.labels.index(label)
                turn = self.legend.turns.get(label)
                if self.materials[phase].is_void:
                    raise InputError(f"Label {label!r} is void, and has no strain to go by.")
                own = change if turn is None else voigt.rotate_stiffness(change, turn)
                own = own if len(own) == size else voigt.part(own, voigt.IN_PLANE)
                total += np.einsum("rasb,rs->ab", second[phase, :, :size, :, :size], own)
        return total

    def energies_with(self, materials: Sequence[Material]) -> dict[str, Array]:
        """The energies if the labels had these materials instead."""
        found = {}
        for name, moments in self.moments.items():
            rows, loads = moments.first.shape[1:]
            tensor = name if name != "elastic" else "stiffness" if rows == 6 else "plane_strain"
            old, new = (
                np.array([getattr(m, tensor) for m in each]) for each in (self.materials, materials)
            )
            energy = self.energies[name] + np.einsum("prasb,prs->ab", moments.second, new - old)
            if loads > rows:  # the last load is a temperature rise
                before, after = (
                    np.array([voigt.strain_vector(m.thermal_expansion) for m in each])
                    for each in (self.materials, materials)
                )
                change = before - after if rows == 6 else (before - after)[:, voigt.IN_PLANE]
                work = np.einsum("pra,prs,ps->a", moments.first, old, change)
                energy[-1] += work
                energy[:, -1] += work
            found[name] = energy
        return found
