"""Build a `Curve` from a run: its first loading, its notes, its fields and its errors."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from fem.nonlinear.path import Segment
from fem.nonlinear.steps import Record, Stepper
from fem.planning.nonlinear import Discretized
from fem.results.fields import on_elements, on_grid
from moduli import Material
from moduli.errors import Array, listing
from moduli.materials.plasticity import Plasticity
from moduli.results.curve import Loading, StepFields
from moduli.results.peaks import von_mises_of
from moduli.voigt import COMPONENTS

_SMALL_STRAIN = 0.1


def first_loading(segments: Sequence[Segment], stepper: Stepper) -> Loading | None:
    """The first segment that names a load, unless it also heats. Call it before the first step."""
    first, heat = 0, np.zeros(2)
    for segment in segments:
        end = segment.end
        if end.values.any() or not end.free.all():
            is_held = not end.values.any() or (end.heat != heat).any()
            # After heat, a prescribed strain does not start from zero. One alone keeps its line.
            if is_held or heat.any() and len(segment.named) > 1 and not end.free.all():
                return None
            if (response := stepper.elastic_response(end.free, end.values)) is None:
                return None
            strain, stress = response
            row = int(np.abs(strain * stress).argmax())
            others = np.arange(6) != row
            is_uniaxial = row < 3 and end.free[others].all() and not end.values[others].any()
            last = first + segment.steps
            return Loading(first, last, row, strain.tolist(), stress.tolist(), bool(is_uniaxial))
        first, heat = first + segment.steps, end.heat
    return None


def facing(loading: Loading | None, record: Record) -> Loading | None:
    """The loading within the rows that were reached, in the sense that it took from its start."""
    if loading is None or loading.first + 1 >= len(record.strain):
        return None
    change = record.strain[loading.first + 1] - record.strain[loading.first]
    sense = 1 if change[loading.component] * loading.elastic_strain[loading.component] > 0 else -1
    return replace(
        loading,
        last=min(loading.last, len(record.strain) - 1),
        elastic_strain=[sense * own for own in loading.elastic_strain],
        elastic_stress=[sense * own for own in loading.elastic_stress],
    )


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


def error_against(record: Record, finer: Record, every: int, free: Array) -> float | None:
    """Twice the greatest change of what the path leaves open, as if it fell in the first order.

    `finer` has a row for `every` one. `free[row, component]` marks the prescribed stresses.
    None if it ended earlier.
    """
    count = len(record.strain)
    if len(finer.strain[::every]) < count or count < 2:
        return None
    strain, other_strain = np.array(record.strain), np.array(finer.strain[::every][:count])
    parts, other_parts = np.array(record.by_phase), np.array(finer.by_phase[::every][:count])
    stress, change = parts.sum(axis=1), (parts - other_parts).sum(axis=1)
    shares = [np.abs(strain - other_strain).max() / max(np.abs(strain).max(), 1e-300)]
    if not free[:count].all():
        shares.append(np.abs(change).max() / max(np.abs(stress).max(), 1e-300))
    return 2 * float(max(shares))
