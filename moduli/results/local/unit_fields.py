"""The samples of a solved cell under each unit load, from which all local fields are made."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from moduli.errors import Array
from moduli.rotations import matrices
from moduli.voigt import into_own_axes


class Layout(Protocol):
    """Where the samples of a field lie, as `UnitFields` has it."""

    @property
    def points(self) -> Array: ...
    @property
    def cells(self) -> Array: ...
    @property
    def at_points(self) -> bool: ...
    @property
    def labels(self) -> tuple[Hashable, ...]: ...
    @property
    def phase(self) -> Array: ...
    @property
    def voxels(self) -> Array | None: ...
    @property
    def spacing(self) -> Array | None: ...
    @property
    def comm(self) -> Any: ...


@dataclass(frozen=True, eq=False, repr=False)
class UnitFields:
    """The data of `Fields`. In transport, read gradient for strain, and minus the flux for stress.

    The loads are the mean strains, then any temperature rise, then any eigenstrain.
    """

    points: Array
    cells: Array
    at_points: bool
    labels: tuple[Hashable, ...]
    phase: Array  # index into labels, for each sample
    unit_strain: Array  # [sample, component, load]
    unit_mean_strain: Array  # [phase, component, load]
    moduli: Array  # [phase, component, component]
    free_strain: Array  # [phase, component], per degree
    energy: Array  # [load, load]
    voxels: Array | None = None
    spacing: Array | None = None  # of the voxels, along x, y and z
    comm: Any = None
    functions: Any = None  # what makes `LocalFields.function`
    turns: Array | None = None  # [sample, 4]: the orientation of each sample's phase, if any
    unit_mean_stress: Array | None = None  # [phase, component, load], if there are turns
    eigenstrain: Array | None = None  # [phase, component]
    unit_potential: Array | None = None  # [sample, load], in transport alone

    def __getstate__(self) -> dict[str, Any]:
        """A copy has no `functions`, since a DOLFINx mesh cannot be pickled."""
        return vars(self) | {"functions": None}

    @property
    def is_transport(self) -> bool:
        return self.unit_potential is not None

    @property
    def is_heated(self) -> bool:
        others = self.moduli.shape[-1] if self.eigenstrain is None else self.moduli.shape[-1] + 1
        return len(self.energy) > others

    @property
    def positions(self) -> Array:
        """x and y of each sample, and z in a volume."""
        if self.at_points or self.voxels is not None:
            return self.points
        return self.points[self.cells].mean(axis=1)

    def free_strains(self, loads: Array) -> Array:
        """Each phase's strain at no stress under `loads[..., load]`: [phase, ..., component]."""
        phases, size = self.free_strain.shape
        unit = np.zeros((phases, len(self.energy), size))
        if self.is_heated:
            unit[:, size] = self.free_strain
        if self.eigenstrain is not None:
            unit[:, -1] = self.eigenstrain
        return loads @ unit

    def stress(self, strain: Array, loads: Array, samples: Array | slice = slice(None)) -> Array:
        """The stress or the flux of these samples' `strain[sample, ..., component]`."""
        turns = None if self.turns is None else self.turns[samples]
        stress = stress_of(
            strain, self.phase[samples], self.moduli, self.free_strains(loads), turns
        )
        return -stress if self.is_transport else stress

    @property
    def names(self) -> tuple[str, str]:
        """What the sampled field and its answer are called."""
        return ("gradient", "flux") if self.is_transport else ("strain", "stress")

    def phase_averages(self, loads: Array) -> dict[Hashable, dict[str, Array]]:
        """Each phase's exact means of the two `names`, under `loads[..., load]`."""
        present = self.unit_mean_strain.any(axis=(1, 2))
        present[self.phase] = True
        unit_stress = self.unit_mean_stress
        if unit_stress is None:
            free = self.free_strains(np.eye(len(self.energy))).swapaxes(1, 2)
            unit_stress = self.moduli @ (self.unit_mean_strain - free)
        if self.is_transport:
            unit_stress = -unit_stress
        means = [loads @ unit.swapaxes(1, 2) for unit in (self.unit_mean_strain, unit_stress)]
        return {
            self.labels[index]: {n: mean[index] for n, mean in zip(self.names, means, strict=True)}
            for index in np.flatnonzero(present)
        }


def free_strain_fields(imposed: Array, names: Sequence[str]) -> dict[str, Any]:
    """`free_strain` and `eigenstrain`, from `elastic_loads` and `free_strain_names`."""
    phases, size = imposed.shape[:2]
    free = {name: -imposed[..., load] for load, name in enumerate(names, size)}
    return {
        "free_strain": free.get("thermal_expansion", np.zeros((phases, size))),
        "eigenstrain": free.get("eigenstrain"),
    }


def stress_of(
    strain: Array, phase: Array, moduli: Array, free: Array, rotations: Array | None
) -> Array:
    """The stress of `strain[sample, ..., component]` less its phase's `free` one; 0 in phase -1.

    `rotations[sample, 4]` give the axes in which the phases' `moduli` and free strains hold.
    """
    stress = np.zeros_like(strain)
    for index, members in members_by_phase(phase):
        if index >= 0 and rotations is None:
            stress[members] = (strain[members] - free[index]) @ moduli[index]
        elif index >= 0 and rotations is not None:
            for some in np.array_split(members, 1 + len(members) // 2**15):
                turn = into_own_axes(matrices(rotations[some]), strain.shape[-1])
                own = np.einsum("nrs,n...s->n...r", turn, strain[some]) - free[index]
                stress[some] = np.einsum("n...r,nrs->n...s", own @ moduli[index], turn)
    return stress


def members_by_phase(phase: Array) -> list[tuple[int, Array]]:
    """Each phase that occurs, with its places. One sort serves thousands of grains."""
    order = np.argsort(phase, kind="stable")
    present, starts = np.unique(phase[order], return_index=True)
    return list(zip(present.tolist(), np.split(order, starts[1:]), strict=False))
