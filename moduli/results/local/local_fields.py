"""The local fields under one load, elastic or of transport, and under many loads."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from moduli.display import Axes
from moduli.errors import Array, InputError, one_of
from moduli.materials.invariants import principal_of, von_mises_of
from moduli.memory import memory_of_rank
from moduli.progress import roughly
from moduli.results.local.field_plots import plot_field
from moduli.results.local.peaks import Chunk, Peaks, peaks_of
from moduli.results.local.unit_fields import UnitFields, members_by_phase
from moduli.voigt import COMPONENTS, IN_PLANE

_CHUNK = 2**13  # pairs of a sample and a load, so that their arrays stay in the processor's cache


@dataclass(frozen=True, eq=False, repr=False)
class LocalFields:
    """`strain` and `stress` as [sample, component], and their exact means in each phase.

    >>> from exactcell import Material, homogenize, laminate
    >>> phases = {0: Material.isotropic(1, 0.25), 1: Material.isotropic(3, 0.25)}
    >>> local = homogenize(laminate(), phases, fields=True).fields.under(stress=[0, 5, 0])
    >>> float(local.phase_averages[1]["stress"][1].round(6))
    5.0
    """

    source: UnitFields
    strain: Array
    stress: Array
    phase_averages: dict[Hashable, dict[str, Array]]
    # The mean strain, any temperature rise, and any factor on the eigenstrains.
    load: Array | None = None

    def function(self, name: str) -> Any:
        """The "displacement", "strain" or "stress" as a `dolfinx.fem.Function`. Collective.

        It lies on the caller's mesh if that was solved as it is, and otherwise on a mesh of the
        cell. Strain and stress are discontinuous vectors of the `components`, zero in voids. The
        displacement includes that of the mean strain. It has three components, or two where the
        strain has three.
        """
        name = one_of("function", name, ("displacement", "strain", "stress"))
        return _function(self.source, name, self.load)

    @property
    def components(self) -> tuple[str, ...]:
        """Names of the columns of `strain` and `stress`."""
        return COMPONENTS if self.stress.shape[1] == 6 else tuple(COMPONENTS[i] for i in IN_PLANE)

    @property
    def positions(self) -> Array:
        """x and y of each sample, and z in a volume."""
        return self.source.positions

    @property
    def von_mises(self) -> Array:
        """The von Mises stress of each sample. It needs all six components."""
        return _von_mises(self.stress)

    @property
    def principal_stresses(self) -> Array:
        """[sample, 3], from the greatest down. After an in-plane solve, the two in the plane."""
        batches = np.array_split(self.stress, 1 + len(self.stress) // 2**16)
        return np.concatenate([principal_of(some) for some in batches])

    @property
    def columns(self) -> dict[str, Array]:
        """Each field by a name such as "stress_11", "strain_12" or "von_mises"."""
        named = {
            f"{kind}_{name}": column
            for kind, values in (("strain", self.strain), ("stress", self.stress))
            for name, column in zip(self.components, values.T, strict=True)
        }
        return named | ({"von_mises": self.von_mises} if len(self.components) == 6 else {})

    def plot(self, name: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw one of the `columns`, by default von Mises, on Matplotlib axes. Returns those.

        Of a 3D cell, the section half way along z is drawn.
        """
        if hasattr(name, "figure"):
            name, ax = None, name
        usual = "von_mises" if len(self.components) == 6 else "stress_11"
        return plot_field(self.source, self.columns, name or usual, ax)

    @property
    def peaks(self) -> dict[Hashable, dict[str, Array]]:
        """For each phase, the extremes of its "strain", "stress", "principal" and "von_mises".

        "stress_min" and "stress_max" hold both ends of each component, "stress" the one of
        greater size, and so on for the others. "principal" is of the `principal_stresses`.
        Peaks are not certified. At a corner the true peak is infinite and the sampled one
        grows with every refinement. With distributed fields, this is collective.
        """
        return _peaks_of_one(self.source, self.strain, self.stress)


@dataclass(frozen=True, eq=False, repr=False)
class LocalTransport:
    """The `potential` at each sample, and its `gradient` and the `flux` as [sample, axis].

    The flux runs down the gradient. The potential is the mean gradient times the position, plus a
    fluctuation. `phase_averages` has exact means.

    >>> from exactcell import Material, homogenize, laminate
    >>> phases = {0: Material.conductor(1), 1: Material.conductor(3)}
    >>> local = homogenize(laminate(), phases, fields=True).fields.under(gradient=[0, 2])
    >>> float(local.phase_averages[1]["flux"][1].round(6))
    -3.0
    """

    source: UnitFields
    potential: Array
    gradient: Array
    flux: Array
    phase_averages: dict[Hashable, dict[str, Array]]
    load: Array  # the mean gradient

    @property
    def positions(self) -> Array:
        """x and y of each sample, and z in a volume."""
        return self.source.positions

    @property
    def columns(self) -> dict[str, Array]:
        """Each field by a name such as "potential", "gradient_1", "flux_2" or "flux_size"."""
        named = {"potential": self.potential}
        for kind, values in (("gradient", self.gradient), ("flux", self.flux)):
            named |= {f"{kind}_{axis}": column for axis, column in enumerate(values.T, 1)}
        return named | {"flux_size": np.linalg.norm(self.flux, axis=1)}

    @property
    def peaks(self) -> Peaks:
        """As those of `LocalFields`, for "gradient", "flux" and "flux_size"."""
        return _peaks_of_one(self.source, self.gradient, self.flux)

    def plot(self, name: str = "flux_size", ax: Axes | None = None) -> Axes:
        """Draw one of the `columns` on Matplotlib axes. Returns those."""
        return plot_field(self.source, self.columns, name, ax)

    def function(self, name: str) -> Any:
        """The "potential", "gradient" or "flux" as a `dolfinx.fem.Function`. Collective."""
        name = one_of("function", name, ("potential", "gradient", "flux"))
        return _function(self.source, name, self.load)


def under_one(source: UnitFields, load: Array) -> LocalFields | LocalTransport:
    """The fields under that combination of the unit loads."""
    strain = source.unit_strain @ load
    stress, averages = source.stress(strain, load), source.phase_averages(load)
    if source.unit_potential is None:
        return LocalFields(source, strain, stress, averages, load)
    return LocalTransport(source, source.unit_potential @ load, strain, stress, averages, load)


@dataclass(frozen=True, eq=False, repr=False)
class ManyLoads:
    """The local fields under many `loads`. Each array has a first axis for those.

    `many[i]` gives the fields under one. `peaks` and `phase_averages` take little memory, while
    `strain` and `stress`, or in transport `gradient` and `flux`, hold every sample of every load.

    >>> from exactcell import Material, homogenize, laminate
    >>> phases = {0: Material.isotropic(1, 0.25), 1: Material.isotropic(3, 0.25)}
    >>> fields = homogenize(laminate(), phases, fields=True).fields
    >>> fields.under(stress=[[0, 0, 1], [0, 0, 2]]).peaks[1]["principal_max"][:, 0].round(6)
    array([1., 2.])
    """

    source: UnitFields
    loads: Array  # [load, entry], each as `LocalFields.load`

    def __len__(self) -> int:
        return len(self.loads)

    def __getitem__(self, which: Any) -> Any:
        chosen = self.loads[which]
        return (
            under_one(self.source, chosen) if chosen.ndim == 1 else ManyLoads(self.source, chosen)
        )

    @property
    def positions(self) -> Array:
        """x and y of each sample, and z in a volume."""
        return self.source.positions

    @cached_property
    def phase_averages(self) -> dict[Hashable, dict[str, Array]]:
        """Each phase's exact means, as [load, component]."""
        return self.source.phase_averages(self.loads)

    @cached_property
    def peaks(self) -> Peaks:
        """See `LocalFields.peaks`. With distributed fields, this is collective."""
        return peaks_of(self.source, len(self), self._chunks())

    @property
    def strain(self) -> Array:
        """[load, sample, component]."""
        return self._whole("strain")

    @property
    def stress(self) -> Array:
        """[load, sample, component]."""
        return self._whole("stress")

    @property
    def von_mises(self) -> Array:
        """[load, sample]."""
        return _von_mises(self.stress)

    @property
    def gradient(self) -> Array:
        """[load, sample, axis]."""
        return self._whole("gradient")

    @property
    def flux(self) -> Array:
        """[load, sample, axis]."""
        return self._whole("flux")

    def _whole(self, name: str) -> Array:
        source = self.source
        name = one_of("field", name, source.names)
        need = 8 * len(self) * source.unit_strain[..., 0].size
        if need > 2**26 and need > (free := memory_of_rank()):
            raise InputError(
                f"The {name} of {len(self):,} loads would take {roughly(need)}, and "
                f"{roughly(free)} are free. Take `peaks`, or some loads, as in many[:100].{name}."
            )
        unit = self._unit(slice(None))[source.names.index(name)]
        return np.tensordot(self.loads, unit, (1, 1))

    def _unit(self, samples: Array | slice) -> tuple[Array, Array]:
        """The strain and the stress under the unit loads, as [sample, unit load, component]."""
        strain = self.source.unit_strain[samples].swapaxes(1, 2)
        return strain, self.source.stress(strain, np.eye(strain.shape[1]), samples)

    def _chunks(self) -> Iterator[Chunk]:
        for phase, members in members_by_phase(self.source.phase):
            for samples in np.array_split(members, 1 + len(members) // 2**10):
                strain, stress = (np.ascontiguousarray(unit.T) for unit in self._unit(samples))
                step = 1 + _CHUNK // len(samples)
                for first in range(0, len(self), step):
                    some = slice(first, first + step)
                    yield phase, some, self.loads[some] @ strain, self.loads[some] @ stress


def _von_mises(stress: Array) -> Array:
    if stress.shape[-1] != 6:
        raise InputError("von Mises needs s33: solve without in_plane_only or planar phases.")
    return von_mises_of(np.moveaxis(stress, -1, 0))


def _function(source: UnitFields, name: str, load: Array | None) -> Any:
    if source.functions is None:
        raise InputError(
            "Functions come from the fields of homogenize, and do not outlast pickling. Use "
            "`positions` and `columns`."
        )
    return source.functions(name, source, load)


def _peaks_of_one(source: UnitFields, strain: Array, stress: Array) -> Peaks:
    chunks = (
        (phase, slice(1), strain[samples].T[:, None], stress[samples].T[:, None])
        for phase, members in members_by_phase(source.phase)
        for samples in np.array_split(members, 1 + len(members) // _CHUNK)
    )
    return {
        label: {name: values[0] for name, values in own.items()}
        for label, own in peaks_of(source, 1, chunks).items()
    }
