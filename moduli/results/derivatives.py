"""How effective tensors change with the phases, to first order.

The energy is stationary in the field. So a change dC in a phase changes it by that phase's
share of strain . dC . strain, between the strains of the unit loads.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from moduli import voigt
from moduli.errors import Array, InputError, listing, numbers, one_of
from moduli.legend import Legend
from moduli.materials.material import Material
from moduli.materials.phases import free_strains, name_finder
from moduli.results.local.unit_fields import members_by_phase
from moduli.results.moments import AnyMoments, ElementMoments

_PROBLEMS = {"stiffness": "elastic", "conductivity": "conductivity"}


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The moments and the energy of each problem: "elastic", "conductivity" and "plane_stress".

    The methods behind those of `Effective` take the tensor `of`, or None for the first there is.
    """

    labels: tuple[Hashable, ...]
    aliases: Mapping[Hashable, Hashable]
    legend: Legend
    materials: Sequence[Material]
    moments: Mapping[str, AnyMoments]
    energies: Mapping[str, Array]
    free: Sequence[str] = ("thermal_expansion",)  # the free strains that have a load
    given_labels: tuple[Hashable, ...] = ()  # a grid with orientations may be solved with more
    elements: tuple[int, ...] | None = None  # the shape of the user's grid or mesh, if asked for

    def total(self, changes: Mapping[Hashable, ArrayLike], of: str | None) -> Array:
        name = self._problem(of)
        if not isinstance(changes, Mapping):
            raise InputError("Give the changes as a dict from labels. See also phase_derivatives.")
        find, table = name_finder(self), np.zeros_like(self._moduli(name))
        places = {label: phase for phase, label in enumerate(self.labels)}
        for key, given in changes.items():
            if not (labels := find(key)):
                raise InputError(f"The cell has no label {key!r}. It has {listing(self.labels)}.")
            phases = np.array([places[label] for label in labels])
            if voids := [self.labels[at] for at in phases if not self._moduli(name)[at].any()]:
                raise InputError(f"Label {voids[0]!r} is void, and has no strain to go by.")
            change = self._checked(f"The change of {key!r}", given, name, ())
            table[phases] += self._in_phases(change, phases, name)
        return _of_mean_strains(self.moments[name].work(table).sum(axis=0), table)

    def by_phase(self, change: ArrayLike | None, of: str | None) -> Array:
        name = self._problem(of)
        moduli = table = self._moduli(name)
        count = len(self.given_labels or self.labels)
        if change is not None:
            each = self._checked("change", change, name, (count,))
            own = each[self._given_phase] if each.ndim == 3 else each
            table = self._in_phases(own, np.arange(len(moduli)), name)
        work = _of_mean_strains(self.moments[name].work(table), table)
        work[~moduli.any(axis=(1, 2)) & table.any(axis=(1, 2))] = np.nan
        summed = np.zeros((count, *work.shape[1:]))
        np.add.at(summed, self._given_phase, work)
        return summed

    def by_element(self, change: ArrayLike | None, of: str | None) -> Array:
        name, shape = self._problem(of), self.elements
        if shape is None:
            raise InputError('For elements, call homogenize with derivatives="elements".')
        moments, moduli = self.moments[name], self._moduli(name)
        found = np.zeros((math.prod(shape), *moduli.shape[1:]))
        if not isinstance(moments, ElementMoments):  # nothing conducts
            return _as_given(found, shape)
        if moments.count != len(found):
            raise InputError(
                "The elements were split, to match opposite faces or for a bracket, and are no "
                "longer yours. Give a periodic mesh, and leave out bounds."
            )
        each = None
        if change is not None:
            given = self._checked("change", change, name, shape)
            given = np.broadcast_to(given, (*shape, *given.shape[-2:]))
            each = _as_given(given, shape).reshape(len(found), *given.shape[-2:])
            found[each.any(axis=(1, 2))] = np.nan  # which stays in voids
        for batch in moments.batches:
            own = moduli[batch.phase]
            if each is not None:
                own = self._in_phases(each[batch.index], batch.phase, name)
            found[batch.index] = _of_mean_strains(batch.work(own), own)
        return _as_given(found, shape)

    def energies_with(self, materials: Sequence[Material]) -> dict[str, Array]:
        """The energies if the labels had these materials instead."""
        found = {}
        for name, moments in self.moments.items():
            old = self._moduli(name)
            energy = self.energies[name] + moments.work(self._of(materials, name) - old).sum(axis=0)
            rows, loads = moments.first.shape[1:]
            for load, free in zip(range(rows, loads), self.free, strict=False):
                change = free_strains(self.materials, free) - free_strains(materials, free)
                change = change if rows == 6 else change[:, voigt.IN_PLANE]
                work = np.einsum("pra,prs,ps->a", moments.first, old, change)
                energy[load] += work
                energy[:, load] += work
            found[name] = energy
        return found

    def _problem(self, of: str | None) -> str:
        if of is None:
            return "elastic" if "elastic" in self.moments else "conductivity"
        name = _PROBLEMS[one_of("of", of, _PROBLEMS)]
        if name not in self.moments:
            raise InputError(f"This result has no {of}, and so no derivative of it.")
        return name

    def _of(self, materials: Sequence[Material], name: str) -> Array:
        if name == "elastic":
            name = "stiffness" if self.moments[name].first.shape[1] == 6 else "plane_strain"
        return np.array([getattr(material, name) for material in materials])

    @cached_property
    def _own_moduli(self) -> dict[str, Array]:
        return {}

    def _moduli(self, name: str) -> Array:
        """Those of a problem, as [phase, row, row]."""
        if name not in self._own_moduli:
            self._own_moduli[name] = self._of(self.materials, name)
        return self._own_moduli[name]

    @cached_property
    def _given_phase(self) -> Array:
        """Each label's place among the `given_labels`."""
        if self.given_labels in ((), self.labels):
            return np.arange(len(self.labels))
        find = name_finder(self)
        places = {own: at for at, label in enumerate(self.given_labels) for own in find(label)}
        return np.array([places[label] for label in self.labels])

    def _checked(self, title: str, given: ArrayLike, name: str, count: tuple[int, ...]) -> Array:
        """One symmetric change of a problem's moduli, or an array of `count` such."""
        sizes = sorted({self._moduli(name).shape[1], 6 if name == "elastic" else 3})
        shapes = dict.fromkeys((*lead, size, size) for lead in ((), count) for size in sizes)
        change = numbers(title, given, *shapes)
        return (change + change.swapaxes(-1, -2)) / 2

    def _in_phases(self, changes: Array, phases: Array, name: str) -> Array:
        """One change or one for each of `phases`, turned as those labels' materials are."""
        changes = np.array(np.broadcast_to(changes, (len(phases), *changes.shape[-2:])))
        for phase, members in members_by_phase(phases) if self.legend.turns else ():
            if (turn := self.legend.turns.get(self.labels[phase])) is None:
                continue
            back = voigt.into_own_axes(turn, 3 if name == "conductivity" else 6)
            back = back if len(back) == changes.shape[1] else voigt.part(back, voigt.IN_PLANE)
            changes[members] = back.T @ changes[members] @ back
        is_wider = changes.shape[1] > self._moduli(name).shape[1]
        return voigt.part(changes, voigt.IN_PLANE) if is_wider else changes


def _of_mean_strains(work: Array, moduli: Array) -> Array:
    """Without the loads of free strains."""
    size = moduli.shape[-1]
    return work[..., :size, :size]


def _as_given(matrices: Array, shape: tuple[int, ...]) -> Array:
    """Between the solver's order of the elements and the user's, whose row 0 is on top."""
    matrices = matrices.reshape(*shape, *matrices.shape[-2:])
    return np.flip(matrices, -4) if len(shape) > 1 else matrices
