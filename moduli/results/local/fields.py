"""From a macroscopic load to the local fields of a solved cell."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from moduli.errors import Array, InputError, numbers
from moduli.results.local.local_fields import LocalFields as LocalFields
from moduli.results.local.local_fields import ManyLoads, under_one
from moduli.results.local.unit_fields import UnitFields
from moduli.voigt import IN_PLANE

_BLOCKED = 1e-12  # of the greatest conductivity, below which a direction has none


@dataclass(frozen=True, eq=False, repr=False)
class Fields(UnitFields):
    """The response of a cell to every unit load. `under` combines them.

    Samples lie on the `points` of a drawing mesh of `cells` (fitted meshes), or at the centres
    of those cells (pixel grids). Voids have no samples. A volume has no
    `cells`: its `points` are the centres of the `voxels` that are true, as [z, y, x] from below.

    With a `comm`, the fields are distributed: each rank has the samples of its own elements, or of
    its own planes of a volume.

    >>> from exactcell import Material, homogenize, laminate
    >>> phases = {0: Material.isotropic(1, 0.25), 1: Material.isotropic(3, 0.25)}
    >>> homogenize(laminate(), phases, fields=True).fields.under([0.01, 0, 0]).stress.shape[1]
    6
    """

    transport: "Fields | None" = None  # beside the elastic ones, if every phase conducts

    def under(
        self,
        strain: ArrayLike | None = None,
        *,
        stress: ArrayLike | None = None,
        temperature: ArrayLike = 0.0,
        eigenstrain: ArrayLike | None = None,
        gradient: ArrayLike | None = None,
        flux: ArrayLike | None = None,
    ) -> Any:
        """The `LocalFields` under a mean strain or a mean stress, and a temperature rise.

        Give six Voigt entries, or three (11, 22, 12) with the other three zero. After an in-plane
        solve there are three only, in plane strain. With neither, the composite expands freely.
        The phases' eigenstrains act too, times the factor `eigenstrain`, which is 1 by default.

        A mean `gradient` or `flux`, of three entries or the first two, gives a `LocalTransport`.

        With a row or a number for each of many loads, any of these gives `ManyLoads`.
        """
        if gradient is None and flux is None:
            source, loads = self, self._elastic_loads(strain, stress, temperature, eigenstrain)
        elif (
            strain is not None
            or stress is not None
            or np.any(temperature)
            or eigenstrain is not None
        ):
            raise InputError("Elastic fields and those of transport each take a call of their own.")
        else:
            source = self._of_transport()
            loads = source._mean_gradients(gradient, flux)
        return under_one(source, loads) if loads.ndim == 1 else ManyLoads(source, loads)

    @property
    def concentration(self) -> dict[Hashable, dict[str, Array]]:
        """For each phase, the matrices that take the cell's mean to the phase's own mean.

        "strain" and "stress" are in Voigt order. "gradient" and "flux" are 3x3.
        """
        size = self.moduli.shape[-1]
        inverse = self._inverse()
        tensors = {}
        for label, means in self.phase_averages(np.eye(size, len(self.energy))).items():
            strain, stress = (mean.T for mean in means.values())
            tensors[label] = dict(zip(self.names, (strain, stress @ inverse), strict=True))
        if self.transport is not None:
            for label, own in self.transport.concentration.items():
                tensors[label] = tensors.get(label, {}) | own
        return tensors

    def _inverse(self) -> Array:
        """From the mean stress or flux to the mean strain or gradient."""
        if self.is_transport:
            return -np.linalg.pinv(self.energy, _BLOCKED, hermitian=True)
        size = self.moduli.shape[-1]
        return np.linalg.inv(self.energy[:size, :size])

    def _of_transport(self) -> "Fields":
        if not self.is_transport and self.transport is None:
            raise InputError(
                "Fields of transport come from homogenize, with a conductivity in every phase and "
                "no in_plane_only."
            )
        return self.transport or self

    def _mean_gradients(self, gradient: ArrayLike | None, flux: ArrayLike | None) -> Array:
        if gradient is not None and flux is not None:
            raise InputError("Give a mean gradient or a mean flux, not both.")
        if gradient is not None:
            return _padded("gradient", gradient, (0, 1), 3)
        fluxes = _padded("flux", flux, (0, 1), 3)
        gradients = fluxes @ self._inverse()
        unmet = np.linalg.norm(gradients @ self.energy + fluxes, axis=-1)
        if (unmet > 1e-3 * np.linalg.norm(fluxes, axis=-1)).any():
            raise InputError("The cell conducts no flux that way. Give a gradient instead.")
        return gradients

    def _elastic_loads(
        self,
        strain: ArrayLike | None,
        stress: ArrayLike | None,
        temperature: ArrayLike,
        eigenstrain: ArrayLike | None,
    ) -> Array:
        """The factors on the unit loads, as [unit load] or [load, unit load]."""
        if self.is_transport:
            raise InputError("These phases have a conductivity alone. Give gradient= or flux=.")
        if strain is not None and stress is not None:
            raise InputError("Give a mean strain or a mean stress, not both.")
        size = self.moduli.shape[-1]
        rises = numbers("temperature", temperature, (), (-1,))
        factors = numbers("eigenstrain", 1 if eigenstrain is None else eigenstrain, (), (-1,))
        if rises.any() and not self.is_heated:
            raise InputError("A temperature needs alpha in every phase, and no in_plane_only.")
        if eigenstrain is not None and factors.any() and self.eigenstrain is None:
            raise InputError("No phase has an eigenstrain. See Material.with_eigenstrain.")
        if strain is None and stress is None and not rises.any() and self.eigenstrain is None:
            raise InputError("Give a load: strain=, stress= or temperature=.")

        if strain is not None:
            mean = _padded("strain", strain, IN_PLANE, size)
        else:
            mean = np.zeros(size) if stress is None else _padded("stress", stress, IN_PLANE, size)
        counts = {mean.shape[:-1], rises.shape, factors.shape} - {()}
        if len(counts) > 1:
            raise InputError("The loads are given in lists of unlike lengths. Make those alike.")
        loads = np.zeros((*max(counts, default=()), len(self.energy)))
        if self.is_heated:
            loads[..., size] = rises
        if self.eigenstrain is not None:
            loads[..., -1] = factors
        if strain is None:
            mean = np.linalg.solve(
                self.energy[:size, :size], (mean - loads @ self.energy[:, :size]).T
            ).T
        loads[..., :size] = mean
        return loads


def _padded(name: str, value: ArrayLike | None, in_plane: Any, size: int) -> Array:
    """One vector or a row of them, of `size` entries. Those `in_plane` alone may be given."""
    lengths = sorted({len(in_plane), size})
    given = numbers(name, value, *((n,) for n in lengths), *((-1, n) for n in lengths))
    if given.shape[-1] == size:
        return given
    padded = np.zeros((*given.shape[:-1], size))
    padded[..., list(in_plane)] = given
    return padded
