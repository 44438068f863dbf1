"""Find the sample of a solved cell that fails first."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from moduli import Fields, Material
from moduli.errors import Array
from moduli.materials.plasticity import Plasticity
from moduli.materials.strength import Strength
from moduli.results.local.unit_fields import members_by_phase
from moduli.rotations import matrices
from moduli.voigt import into_own_axes

_CHUNK = 2**15  # samples
_NEVER = 1e4  # times a phase's strength: a local stress that it bears is borne at any factor
_FAILED = 1 + 1e-9


def strength_of(material: Material) -> Strength | None:
    """Its own, or else its first yield."""
    if material.strength is None and isinstance(law := material.law, Plasticity):
        criterion = "von_mises" if law.is_von_mises else "paraboloid"
        return Strength.of(law.stresses[0], law.ratio * law.stresses[0], None, criterion)
    return material.strength


def most_stress(material: Material) -> float:
    """At which the search for failure gives up."""
    strength = strength_of(material)
    assert strength is not None
    scale = max(strength.tension.max(), strength.compression.max())
    return _NEVER * float(scale if np.isfinite(scale) else material.stiffness.max())


def unit_stresses(fields: Fields, temperature: float) -> Array:
    """[sample, component, load], under the six unit mean stresses and then the residual stress."""
    growing = fields.under(stress=np.eye(6), eigenstrain=0).loads
    held = fields.under(stress=np.zeros((1, 6)), temperature=temperature).loads
    loads = np.vstack([growing, held])
    found = np.empty((len(fields.phase), 6, len(loads)))
    for first in range(0, len(found), _CHUNK):
        some = slice(first, first + _CHUNK)
        strain = (fields.unit_strain[some] @ loads.T).swapaxes(1, 2)
        found[some] = fields.stress(strain, loads, some).swapaxes(1, 2)
    return found


def in_own_axes(
    fields: Fields, stresses: Array, materials: Sequence[Material]
) -> tuple[Array, Array]:
    """Turn `unit_stresses` in place into the axes of each sample's strength, where it has any.

    Also returns a number for each sample that tells its axes from others.
    """
    turns, marks = np.zeros(len(stresses)), np.random.default_rng(0).random((6, 6))
    for phase, members in members_by_phase(fields.phase):
        if (strength := strength_of(materials[phase])) is None or strength.is_isotropic:
            continue
        for some in np.array_split(members, 1 + len(members) // _CHUNK):
            axes = strength.turn
            if fields.turns is not None:
                axes = matrices(fields.turns[some]) @ axes
            turn = into_own_axes(axes, stress=True)
            stresses[some] = turn @ stresses[some]
            turns[some] = (turn * marks).sum(axis=(-2, -1)).round(5)
    return stresses, turns


@dataclass(frozen=True)
class Batch:
    """Some samples of one phase, with their `unit_stresses` in the axes of its strength."""

    label: Hashable
    strength: Strength
    most_stress: float  # at which the search gives up
    stresses: Array
    positions: Array

    def first(self, load: Array, before: float) -> tuple[float, int] | None:
        """The least factor under `before` at which a sample fails, and that sample.

        A criterion holds within a convex set. So a sample that holds at a factor did so all along.
        """
        growing = (self.stresses.reshape(-1, 7) @ np.append(load, 0)).reshape(-1, 6)
        held, index = self.stresses[..., 6], self.strength.index
        if not (peak := np.abs(growing).max()):
            return None
        factor, found = min(before, self.most_stress / peak), None
        suspects = np.arange(len(held))
        while len(suspects):
            indices = index(held[suspects] + factor * growing[suspects])
            if indices.max() <= _FAILED:
                break
            worst = int(suspects[indices.argmax()])
            factor = self._root(held[worst], growing[worst], factor)
            found = factor, worst
            suspects = suspects[(indices > _FAILED) & (suspects != worst) & (factor > 0)]
        return found

    def _root(self, held: Array, growing: Array, most: float) -> float:
        def excess(factor: float) -> float:
            return min(float(self.strength.index((held + factor * growing)[None])[0]) - 1, 1e30)

        if excess(0) >= 0:
            return 0.0
        return float(brentq(excess, 0, most, xtol=1e-300, rtol=1e-13, maxiter=500))

    def stress_at(self, sample: int | Array, load: Array) -> Array:
        return self.stresses[sample] @ np.append(load, 1)


@dataclass(frozen=True)
class Hit:
    """The sample that fails first."""

    factor: float
    batch: Batch
    sample: int

    @property
    def position(self) -> Array:
        return self.batch.positions[self.sample]


class Samples:
    """The samples of all the phases that have a strength."""

    def __init__(
        self, fields: Fields, stresses: Array, positions: Array, materials: Sequence[Material]
    ) -> None:
        """`stresses` are `in_own_axes`, or their means. `materials` go with `fields.labels`."""
        self.batches: list[Batch] = []
        for phase, members in members_by_phase(fields.phase):
            if (strength := strength_of(materials[phase])) is None:
                continue
            for some in np.array_split(members, 1 + len(members) // _CHUNK):
                about = fields.labels[phase], strength, most_stress(materials[phase])
                self.batches.append(Batch(*about, stresses[some], positions[some]))
        # What the residual stress alone fails has failed, though some load might relieve it.
        self.worst_at_rest, self._broken = 0.0, None
        for batch in self.batches:
            indices = batch.strength.index(batch.stresses[..., 6])
            if indices.max() >= max(self.worst_at_rest, 1):
                self._broken = Hit(0.0, batch, int(indices.argmax()))
            self.worst_at_rest = max(self.worst_at_rest, float(indices.max()))

    def first(self, load: Array) -> Hit | None:
        """Under a growing mean stress. None if nothing ever fails."""
        best = self._broken
        for batch in () if best else self.batches:
            if found := batch.first(load, best.factor if best else np.inf):
                best = Hit(found[0], batch, found[1])
        return best

    def stands_out(self, hit: Hit, load: Array, reach: float, share: float) -> bool:
        """Whether a sample of its phase within `reach` bears that `share` more of the load."""
        for batch in self.batches:
            near = np.linalg.norm(batch.positions - hit.position, axis=1) < reach
            if batch.label == hit.batch.label and near.any():
                stress = batch.stress_at(np.flatnonzero(near), (1 + share) * hit.factor * load)
                if batch.strength.index(stress).min() < 1:
                    return True
        return False
