"""One call of `stress_strain`: check the input, follow the path, and repeat it for the errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fem.nonlinear.checkpoint import Checkpoint, digest
from fem.nonlinear.path import Segment, segments_of
from fem.nonlinear.steps import Record, Stepper
from fem.options import CurveOptions, Options
from fem.planning.faces import reflected_mesh
from fem.planning.nonlinear import discretized
from fem.planning.shared_cell import GivenCell, check_ranks_agree, shared_cell
from fem.results import curve as results
from fem.runtime.parallel import collectively, on_root
from fem.runtime.types import Comm
from meshes.cell import Cell
from meshes.phase_axes import crosswise_notes
from moduli import Curve, InputError, Material, SolverError
from moduli.errors import Array, listing
from moduli.materials.account import notes_on_cell
from moduli.materials.phases import (
    Phases,
    constant_phases,
    free_strains,
    match_phases,
    missing_tensors,
)
from moduli.materials.plasticity import Plasticity
from moduli.progress import tell
from moduli.results.curve import Loading, StepFields
from moduli.tensors import FREE_STRAINS

OnStep = Callable[[str, int, int], None]  # of a run's name, its steps so far, and all of them


@dataclass(frozen=True)
class _Job:
    comm: Comm
    cell: Cell
    materials: list[Material]
    options: CurveOptions
    linear: Options
    on_step: OnStep


@dataclass(frozen=True)
class _Run:
    record: Record
    shortfall: str
    description: str
    notes: tuple[str, ...]
    least_stress: float  # that is more than round-off
    loading: Loading | None = None
    fields: StepFields | None = None


def curve_of(
    comm: Comm,
    given: GivenCell,
    phases: Phases,
    path: Sequence[Mapping[str, Any]],
    options: CurveOptions,
    on_step: OnStep | None = None,
) -> Curve:
    """The curve, on every rank. Its warnings are left in its notes. Collective."""
    segments, linear = collectively(comm, lambda: (segments_of(path), options.checked()))
    sample = cell = shared_cell(comm, given)
    phases = collectively(comm, lambda: constant_phases(phases, "a curve"))
    if linear.faces.is_mirrored and cell.grid is None:
        cell = reflected_mesh(comm, cell)
    materials = collectively(comm, lambda: _checked_materials(cell, phases, segments))
    arrays = collectively(comm, lambda: _defining_arrays(materials, segments))
    check_ranks_agree(comm, arrays, repr(options))
    job = _Job(comm, cell, materials, options, linear, on_step or _tell_step)

    run = _run(job, segments, "Step")
    record, notes = run.record, [*run.notes]
    errors: dict[str, Any] = {}
    for name, every in (("steps", 2), ("mesh", 1)):
        if options.estimates(name) and len(record.strain) > 1:
            finer = [replace(segment, steps=every * segment.steps) for segment in segments]
            try:
                other = _run(job, finer, f"For the error of the {name}, step", name).record
                errors[name] = results.error_against(record, other, every, run.least_stress)
                cause = "the finer run ended earlier."
            except SolverError as error:
                errors[name], cause = None, str(error)
            if errors[name] is None:
                notes.append(f"The error of the {name} is not known: {cause}")
    if any(m.has("eigenstrain") for m in materials) and not np.array(record.heat)[:, 1].any():
        notes.append(
            'The eigenstrains are not applied. Give a segment of the path "eigenstrain": 1.'
        )

    fractions, own_notes = on_root(comm, lambda: (cell.fractions, notes_on_cell(cell, phases)))
    own_notes += on_root(comm, lambda: crosswise_notes(sample, phases))
    by_phase = np.array(record.by_phase)
    return Curve(
        strain=np.array(record.strain),
        stress=by_phase.sum(axis=1),
        temperature=np.array(record.heat)[:, 0],
        phase_stress={
            label: by_phase[:, place] / fractions[label]
            for place, label in enumerate(cell.labels)
            if fractions[label] > 0 and not materials[place].is_void
        },
        converged=not run.shortfall,
        notes=tuple(dict.fromkeys(filter(None, (*own_notes, *notes, run.shortfall)))),
        discretization=run.description,
        fractions=fractions,
        loading=run.loading,
        step_error=errors.get("steps"),
        mesh_error=errors.get("mesh"),
        fields=run.fields,
    )


def _tell_step(name: str, done: int, steps: int) -> None:
    tell(f"{name} {done} of {steps}.")


def _checked_materials(cell: Cell, phases: Phases, segments: Sequence[Segment]) -> list[Material]:
    materials = match_phases(cell, phases)
    missing = missing_tensors(cell.labels, materials)
    if "stiffness" in missing:
        raise InputError(f"A curve needs all six components, but {missing['stiffness']}")
    heat = np.abs([segment.end.heat for segment in segments]).max(axis=0)
    if heat[0] and "thermal_expansion" in missing:
        raise InputError(f"The path has a temperature, but {missing['thermal_expansion']}")
    if heat[1] and not any(material.has("eigenstrain") for material in materials):
        raise InputError(
            f"The path has an eigenstrain, but none of the phases {listing(cell.labels)} does. "
            "Give it by with_eigenstrain."
        )
    return materials


def _defining_arrays(materials: Sequence[Material], segments: Sequence[Segment]) -> list[Array]:
    """All that decides a run, but for the cell. A user's law is known by some of its answers."""
    arrays = []
    strains = np.random.default_rng(0).normal(size=(64, 6)) * np.geomspace(1e-4, 0.1, 64)[:, None]
    for place, material in enumerate(materials):
        for name, tensor in material.tensors.items():
            arrays += [np.array([place, *name.encode()]), tensor]
        if isinstance(law := material.law, Plasticity):
            arrays += [np.array(value) for value in vars(law).values()]
        elif law is not None:
            stress, state, _ = law.update(strains, np.zeros((len(strains), law.states)))
            arrays += [stress, law.update(-strains, state)[0]]
    return arrays + [np.hstack([*vars(own.end).values(), own.steps]) for own in segments]


def _run(job: _Job, segments: Sequence[Segment], name: str, finer: str = "") -> _Run:
    """The main run, or one that is `finer` in its "steps" or its "mesh"."""
    comm, materials, options = job.comm, job.materials, job.options
    steps = sum(segment.steps for segment in segments)
    softest = min(np.diag(own.stiffness)[3:].min() for own in materials if not own.is_void)
    swelling = np.array([np.abs(free_strains(materials, own)).max() for own in FREE_STRAINS])
    with discretized(comm, job.cell, materials, job.linear, finer == "mesh") as solved:
        stepper = Stepper(solved.cell, options.solver_tolerance, float(softest), swelling)
        first = None if finer else results.FirstLoading.of(segments, stepper)
        checkpoint, restored = None, None
        if options.checkpoint is not None:
            key = _key(job, segments, solved.cell.description)
            checkpoint = Checkpoint(comm, Path(options.checkpoint), key, solved.cell)
            restored = checkpoint.restored()
        record = restored or Record.unloaded(solved.cell, len(materials))
        if restored:
            tell(f"Going on after step {len(record.strain) - 1}, from {options.checkpoint}.")

        def after_step(record: Record) -> None:
            if checkpoint is not None:
                checkpoint.save(record, anyway=len(record.strain) > steps)
            job.on_step(name, len(record.strain) - 1, steps)

        shortfall = stepper.follow(segments, record, after_step)
        flow = solved.cell.greatest_flow()
        notes = [*solved.notes, *results.notes_on_laws(job.cell.labels, materials, flow, record)]
        fields = None
        if options.fields and not finer:
            solved.cell.evaluate(*record.latest)
            fields = results.fields_of(solved, job.cell.labels)
            if shortfall:
                notes.append("The fields are of the last state that the cell held, past the curve.")
    least = max(stepper.least_stress(segment.end) for segment in segments)
    loading = None if first is None else first.within(record)
    return _Run(record, shortfall, solved.cell.description, tuple(notes), least, loading, fields)


def _key(job: _Job, segments: Sequence[Segment], description: str) -> str:
    """Tells this run from any other. A DOLFINx mesh gives each rank its own."""
    cell = job.cell
    words = repr((job.linear.boundary, job.options.solver_tolerance, description))

    def key() -> str:
        return digest([*cell.defining_arrays(), *_defining_arrays(job.materials, segments)], words)

    return key() if cell.is_distributed else on_root(job.comm, key)
