"""Follow a path step by step. A step that fails is cut back, and never shown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fem.backend.discretization import Discretization
from fem.nonlinear.newton import NoEquilibrium, equilibrium
from fem.nonlinear.path import Segment, Target
from moduli.errors import Array
from moduli.results.curve import STRESSES

_SHORTEST = 2**-8  # of a step
_PROBE = 1e-8  # a strain at which nothing yields
_LEAST_STRESS = 1e-3  # of what the softest phase would bear under the step's strains


@dataclass
class Record:
    """A run so far. Rows are those of `Curve`, and `increment` the last step's fluctuation."""

    fluctuation: Array
    increment: Array
    strain: list[Array] = field(default_factory=list)
    by_phase: list[Array] = field(default_factory=list)  # as `Means.by_phase`
    heat: list[Array] = field(default_factory=list)
    greatest_stress: float = 0.0  # of the root mean squares
    held: Array = field(default_factory=lambda: np.zeros(8))  # the strain and heat of `fluctuation`

    @property
    def latest(self) -> tuple[Array, Array, Array]:
        """The last state in balance. After a failure, it lies past the last row."""
        return self.fluctuation, self.held[:6], self.held[6:]

    @classmethod
    def unloaded(cls, cell: Discretization, phases: int) -> "Record":
        return cls(
            cell.zeros(), cell.zeros(), [np.zeros(6)], [np.zeros((phases, 6))], [np.zeros(2)]
        )


@dataclass(frozen=True)
class Stepper:
    """`softest` is the least shear modulus, and `free_strains` the greatest for each heat."""

    cell: Discretization
    tolerance: float
    softest: float
    free_strains: Array

    def follow(
        self, segments: Sequence[Segment], record: Record, after_step: Callable[[Record], None]
    ) -> str:
        """Add the steps that `record` lacks. Returns why it stopped short, or nothing."""
        first = 0  # the row at which a segment starts
        for place, segment in enumerate(segments, 1):
            start = record.strain[first], record.by_phase[first].sum(axis=0), record.heat[first]
            for step in range(len(record.strain) - first, segment.steps + 1):
                target = segment.end.at(step / segment.steps, *start)
                if cause := self._step(record, target, is_continued=step > 1):
                    return f"The curve ends before step {step} of segment {place}. {cause}"
                after_step(record)
            first += segment.steps
        return ""

    def _step(self, record: Record, target: Target, is_continued: bool) -> str:
        """One more row, in as many parts as it takes. Each guess goes on as the last part did."""
        start = record.strain[-1], record.by_phase[-1].sum(axis=0), record.heat[-1]
        fluctuation, strain, stress = record.fluctuation, start[0], start[1]
        rate, strain_rate = 0 * fluctuation, np.zeros(6)
        if is_continued:
            rate, strain_rate = record.increment, record.strain[-1] - record.strain[-2]
        done, length = 0.0, 1.0
        while done < 1:
            length = min(length, 1 - done)
            part = target.at(done + length, *start)
            guess = fluctuation + length * rate, strain + length * strain_rate
            least = max(record.greatest_stress, self.least_stress(part))
            try:
                found = equilibrium(self.cell, *guess, part, self.tolerance, least)
            except NoEquilibrium as failure:
                if (length := length / 4) < _SHORTEST:
                    record.fluctuation = fluctuation
                    return _cause(failure, target, stress)
                rate, strain_rate = 0 * rate, 0 * strain_rate
                continue
            self.cell.commit()
            rate = (found.fluctuation - fluctuation) / length
            strain_rate = (found.strain - strain) / length
            fluctuation, strain, stress = found.fluctuation, found.strain, found.means.stress
            record.greatest_stress = max(record.greatest_stress, np.sqrt(found.means.square))
            record.held = np.append(strain, part.heat)
            done, length = done + length, 2 * length
        record.fluctuation, record.increment = fluctuation, fluctuation - record.fluctuation
        record.strain.append(strain)
        record.by_phase.append(found.means.by_phase)
        record.heat.append(target.heat)
        return ""

    def least_stress(self, target: Target) -> float:
        """A scale for round-off, where the cell expands freely and so has no stress."""
        strain = np.abs(target.values[~target.free]).sum() + np.abs(target.heat) @ self.free_strains
        return _LEAST_STRESS * self.softest * float(strain)

    def elastic_response(self, free: Array, values: Array) -> tuple[Array, Array] | None:
        """The strain and the stress that those values would give if nothing yielded.

        Call it before the first step. None if even that does not converge.
        """
        scale = _PROBE / np.abs(np.where(free, values / self.softest, values)).max()
        target = Target(free, scale * values, np.zeros(2))
        try:
            found = equilibrium(
                self.cell, self.cell.zeros(), np.zeros(6), target, self.tolerance, 0
            )
        except NoEquilibrium:
            return None
        return found.strain / scale, found.means.stress / scale


def _cause(failure: NoEquilibrium, target: Target, carried: Array) -> str:
    if failure.is_not_finite:
        return "A law gave a stress that is NaN or infinite. Check it at large strains."
    if not failure.ran_away:
        return (
            f"Newton's method did not converge, even on 1/{1 / _SHORTEST:.0f} of that step. Try "
            "more steps, some hardening, or a larger solver_tolerance."
        )
    rows = np.flatnonzero(target.free & (target.values != 0))
    asked, held = (
        ", ".join(f"{STRESSES[row]} = {own[row]:.5g}" for row in rows)
        for own in (target.values, carried)
    )
    if not len(rows):
        return "The cell collapses: its free strains grow without end. Prescribe more of them."
    return (
        f"The cell cannot carry {asked} at any small strain: that passes 1. The most that it held "
        f"was {held}. Prescribe the strain to see the plateau."
    )
