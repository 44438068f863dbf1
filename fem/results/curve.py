"""Build a `Curve` from a run: its first loading, its notes, its fields and its errors."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from fem.nonlinear.path import Segment
from fem.nonlinear.steps import Record, Stepper
from fem.planning.nonlinear import Discretized
from fem.results.fields import on_elements, on_grid
from moduli import Material
from moduli.errors import Array, listing
from moduli.materials.invariants import von_mises_of
from moduli.materials.plasticity import Plasticity
from moduli.materials.scales import has_lost
from moduli.results.curve import Loading, StepFields
from moduli.voigt import COMPONENTS

_SMALL_STRAIN = 0.1


@dataclass(frozen=True)
class FirstLoading:
    """The segments from the first that names a load, which starts at the row `first`.

    `responses[driven component, strain or stress, 6]` are elastic, to a unit of each.
    """

    first: int
    segments: Sequence[Segment]
    driven: Array
    responses: Array

    @classmethod
    def of(cls, segments: Sequence[Segment], stepper: Stepper) -> "FirstLoading | None":
        """None if that segment also heats. Call it before the first step."""
        first, heat = 0, np.zeros(2)
        for place, segment in enumerate(segments):
            end = segment.end
            if (driven := ~end.free | (end.values != 0)).any():
                if (end.heat != heat).any():
                    return None
                responses = [stepper.elastic_response(end.free, unit) for unit in np.eye(6)[driven]]
                if any(own is None for own in responses):
                    return None
                return cls(first, segments[place:], driven, np.array(responses))
            first, heat = first + segment.steps, end.heat
        return None

    def within(self, record: Record) -> Loading | None:
        """As far as the run got, and as its segments go on in one direction."""
        end, first = self.segments[0].end, self.first
        if first + 1 >= len(record.strain):
            return None
        start = np.where(end.free, 0.0, record.strain[first])  # heat alone leaves no mean stress
        if not (change := end.values - start).any():
            return None
        last = first + self.segments[0].steps
        for before, segment in itertools.pairwise(self.segments):
            own, further = segment.end, segment.end.values - before.end.values
            share = further @ change / (change @ change)
            is_alike = (own.free == end.free).all() and (own.heat == end.heat).all()
            if not (is_alike and share > 0 and np.allclose(further, share * change, 1e-9, 0)):
                break
            last += segment.steps
        strain, stress = np.tensordot(change[self.driven], self.responses, 1)
        row = int(np.abs(strain * stress).argmax())
        is_uniaxial = bool(row < 3 and self.driven.sum() == 1)
        last = min(last, len(record.strain) - 1)
        return Loading(first, last, row, strain.tolist(), stress.tolist(), is_uniaxial)


def notes_on_laws(
    labels: Sequence[Hashable], materials: Sequence[Material], flow: Array, record: Record
) -> list[str]:
    """`flow[phase]` is the greatest equivalent plastic strain."""
    notes = []
    beyond = [
        f"{label!r} ({reached:.3g} against {law.strains[-1]:g})"
        for label, material, reached in zip(labels, materials, flow, strict=True)
        if isinstance(law := material.law, Plasticity) and 0 < law.strains[-1] < reached
    ]
    if beyond:
        notes.append(
            f"In places, the plastic strain passes the table of phase {listing(beyond, 4)}. "
            "There the yield stress stays at its last value."
        )
    pairs = zip(labels, materials, strict=True)
    if elastic := [label for label, own in pairs if has_lost(own, "plasticity") and not own.law]:
        notes.append(
            f"Phase {listing(map(repr, elastic), 4)} stays elastic, though the cell that it comes "
            "from can yield, so the curve may be far too high. Plasticity does not cross scales: "
            "solve one cell with all the phases, or put a phase with a law in its place."
        )
    if not any(material.law for material in materials):
        notes.append("No phase can yield, so the curve is straight. Give one a yield_stress.")
    if (greatest := np.abs(record.strain).max()) > _SMALL_STRAIN:
        notes.append(f"The mean strain reaches {greatest:.2g}, but the theory is for small ones.")
    return notes


def fields_of(solved: Discretized, labels: tuple[Hashable, ...]) -> StepFields:
    """Those of the cell's last evaluation. Collective."""
    own, states = solved.cell.fields()
    stress = own["stress"]
    columns = {f"stress_{name}": stress[:, row] for row, name in enumerate(COMPONENTS)}
    columns |= {"von_mises": von_mises_of(stress.T)} | states
    if solved.grid is not None:
        return StepFields(
            columns, labels=labels, phase=own["phase"], **on_grid(solved.grid, own["index"])
        )
    samples = own["points"].shape[1]
    columns = {name: values.repeat(samples) for name, values in columns.items()}
    layout = on_elements(own["points"], own["pieces"])
    return StepFields(columns, labels=labels, phase=own["phase"].repeat(samples), **layout)


def error_against(record: Record, finer: Record, every: int, least: float) -> float | None:
    """Twice the greatest change of a strain or a stress, as if it fell in the first order.

    `finer` has a row for `every` one. Stresses under `least` are round-off. None if it ended
    earlier.
    """
    count = len(record.strain)
    if len(finer.strain[::every]) < count:
        return None
    strain, other_strain = np.array(record.strain), np.array(finer.strain[::every][:count])
    parts, other_parts = np.array(record.by_phase), np.array(finer.by_phase[::every][:count])
    # With heat alone there is no mean stress, and those in the phases are the answer.
    stress, other_stress = (
        np.hstack([own, own.sum(axis=1, keepdims=True)]) for own in (parts, other_parts)
    )
    shares = (
        np.abs(strain - other_strain).max() / max(np.abs(strain).max(), 1e-6 * _SMALL_STRAIN),
        np.abs(stress - other_stress).max() / max(np.abs(stress).max(), least, 1e-300),
    )
    return 2 * float(max(shares))
