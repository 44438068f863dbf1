"""The entry point for first failure."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactcell.analysis.strength.levels import Level, Question, has_corners, solved
from exactcell.analysis.strength.search import Samples, strength_of
from fem.homogenize import solving
from fem.options import Options, PeakOptions
from fem.planning.shared_cell import GivenCell, check_ranks_agree, shared_cell
from fem.runtime.parallel import collectively, on_root
from fem.runtime.types import Comm
from meshes.cell import Cell, frame_of
from moduli import AccuracyWarning, FirstFailure, InputError, SolverError
from moduli.errors import Array, listing, number, one_of
from moduli.materials.account import notes_on_cell
from moduli.materials.phases import Phases, constant_phases, match_phases, missing_tensors
from moduli.results.envelope import mean_stress, stress_plane
from moduli.results.failure import SETTLED, UNIT_LOADS, Onset

_POINT = 1e-4  # of the cell: within this, a finite stress is as good as constant
_OFFER = "Give length=, for the mean stress over a length of the material, such as a flaw's size."


def first_failure(
    cell: GivenCell,
    phases: Phases,
    stress: ArrayLike | None = None,
    temperature: float = 0,
    length: float | None = None,
    *,
    plane: Sequence[str] | None = None,
    method: str = "fem",
    refine: bool = True,
    boundary: str = "periodic",
    degree: int | None = None,
    widths: ArrayLike | None = None,
    heights: ArrayLike | None = None,
    depths: ArrayLike | None = None,
    comm: Comm | None = None,
    progress: bool = False,
) -> FirstFailure:
    """The factor on a mean stress at which a phase first fails: an estimate. Collective on `comm`.

    Args:
        cell, phases: as for `homogenize`. A phase fails by its `with_strength`, or else where it
            first yields.
        stress: six Voigt entries, or three (11, 22, 12) with the others zero. By default s11 = 1.
        temperature: a rise whose stress is held while the load grows, as is that of eigenstrains.
        length: judge the mean stress over a disk or ball of this diameter, within each phase. A
            grid has the lengths of its file or of its shapes. An array counts voxel widths.
        plane: two components, such as ("s11", "s22"), for the envelope that is shown.
        method: "fem", or on grids "gmc" or "hfgmc", which take `widths`, `heights` and `depths`.
        refine: solve again with half the voxels' size or one degree more, for the `change`.
        boundary, degree: as for `homogenize`. The degree is that of the first solve.
        progress: print each stage on standard error.

    >>> from exactcell import Material, laminate
    >>> resin = Material.isotropic(E=3500, nu=0.35)
    >>> phases = {0: resin.with_strength(60), 1: resin.with_strength(80)}
    >>> first_failure(laminate().pixels(2), phases, stress=[0, 10, 0])
    FirstFailure(factor=6, phase=0, mode='principal tension')
    """
    options = PeakOptions(
        boundary=boundary, degree=degree, bounds=False, fields=True, progress=progress
    )
    sizes = {"widths": widths, "heights": heights, "depths": depths}
    with solving(options, comm, cell) as comm:
        load, shown = collectively(
            comm, lambda: (mean_stress(stress), None if plane is None else stress_plane(plane))
        )
        given = shared_cell(comm, cell)
        question = collectively(
            comm, lambda: _checked(comm, given, phases, temperature, length, method, options, sizes)
        )
        strengths = [own and own.table for own in map(strength_of, question.materials)]
        asked = temperature, length, method, refine, shown, sizes, strengths
        check_ranks_agree(comm, [load], repr(asked))
        if options.faces.is_mirrored:  # a DOLFINx mesh is reflected on rank 0, about its origin
            question = replace(question, cell=given.gathered())
        failure = replace(_answer(question, load, refine), plane=shown)
    for note in failure.notes:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return failure


def _checked(
    comm: Comm,
    cell: Cell,
    phases: Phases,
    temperature: float,
    length: float | None,
    method: str,
    options: Options,
    sizes: Mapping[str, Any],
) -> Question:
    phases = constant_phases(phases, "first failure")
    method = one_of("method", method, ("fem", "gmc", "hfgmc"))
    materials = match_phases(cell, phases)
    missing = missing_tensors(cell.labels, materials)
    if "stiffness" in missing:
        raise InputError(f"First failure needs all six components, but {missing['stiffness']}")
    if number("temperature", temperature) and "thermal_expansion" in missing:
        raise InputError(f"There is a temperature, but {missing['thermal_expansion']}")
    if not any(map(strength_of, materials)):
        raise InputError("No phase has a strength. Give one, as by Material.with_strength.")
    sizes = {name: given for name, given in sizes.items() if given is not None}
    if sizes and (method == "fem" or length is not None):
        raise InputError(f"{listing(sizes)} are for GMC and HFGMC, with no length.")
    if "depths" in sizes and method == "hfgmc":
        raise InputError("depths is for GMC on voxels. Leave it out.")
    if method != "fem" and cell.grid is None:
        raise InputError(f"{method.upper()} needs a grid: pass cell.pixels(n) or cell.voxels(n).")
    if method != "fem" and (options.degree or not options.faces.is_periodic):
        raise InputError(f"{method.upper()} is periodic, and has no degree. Leave those out.")
    options.checked(is_shape=False)
    length = None if length is None else number("length", length, above=0)
    return Question(comm, cell, phases, materials, temperature, length, method, options, sizes)


@dataclass(frozen=True)
class _Search:
    """First failure under any load, on the `given` samples and on any `finer` ones.

    With `corners`, a peak may have no limit. A mesh is then graded toward them down to a `point`.
    """

    given: Samples
    finer: Samples | None
    reports_finer: bool
    corners: bool
    point: float

    def __call__(self, load: Array) -> Onset:
        first = self.given.first(load)
        second = None if self.finer is None else self.finer.first(load)
        samples, hit = (self.finer, second) if self.reports_finer else (self.given, first)
        if hit is None or samples is None:
            return Onset(factor=np.inf)
        change = None
        if first and second:
            change = (second.factor - first.factor) / (max(first.factor, second.factor) or 1)
        is_singular = self.corners and (
            change is None
            or abs(change) > SETTLED
            or (hit.factor == 0 and self._varies_at_rest())
            or samples.stands_out(hit, load, self.point, SETTLED)
        )
        return Onset(
            factor=hit.factor,
            phase=hit.batch.label,
            position=hit.position,
            mode=hit.batch.strength.mode(hit.batch.stress_at(hit.sample, hit.factor * load)),
            change=change,
            is_singular=is_singular,
        )

    def _varies_at_rest(self) -> bool:
        """Whether the residual stress's own peak moves under refinement."""
        assert self.finer is not None
        return not np.isclose(self.finer.worst_at_rest, self.given.worst_at_rest, SETTLED)


def _answer(question: Question, load: Array, refine: bool) -> FirstFailure:
    comm, cell, is_gmc = question.comm, question.cell, question.method == "gmc"
    frame, corners, notes = on_root(comm, lambda: _survey(question))
    given = solved(question, frame, finer=False)
    finer: Level | None = None
    if refine and not is_gmc:  # whose stresses are the same in any part of a subcell
        try:
            finer = solved(question, frame, finer=True)
        except SolverError as error:
            notes.append(f"The change under refinement is not known. {error}")
    # A method of cells is asked for on its very subcells.
    reported = finer if finer is not None and question.method == "fem" else given
    search = _Search(
        given.samples,
        None if finer is None else finer.samples,
        reported is finer,
        corners and question.length is None and not is_gmc,
        0.0 if cell.grid else _POINT * abs(np.linalg.det(cell.lattice)) ** (1 / cell.dimensions),
    )
    loads = [load, *UNIT_LOADS.values()]
    onset, *strengths = collectively(comm, lambda: [search(own) for own in loads])
    notes += [*given.notes, *_notes_on(onset, search.corners and cell.grid is not None)]
    return FirstFailure(
        **vars(onset),
        stress=load,
        temperature=float(question.temperature),
        length=question.length,
        strengths=dict(zip(UNIT_LOADS, strengths, strict=True)),
        discretization=reported.description,
        notes=tuple(dict.fromkeys(notes)),
        search=search,
        is_unchecked=refine and not is_gmc and finer is None,
    )


def _survey(question: Question) -> tuple[tuple[Array, Array], bool, list[str]]:
    """The cell's frame, whether it has corners, and notes on it and its phases. On rank 0."""
    cell, length = question.cell, question.length
    frame = frame_of(cell)
    if question.sizes:
        frame = 0 * frame[0], np.eye(cell.dimensions)
    unit = np.linalg.norm(frame[1][0])
    side = unit * np.linalg.norm(cell.lattice, axis=1).max()
    least = 0.0 if cell.grid is None else unit
    if length is not None and not least <= length <= side:
        raise InputError(
            f"length = {length:g} must be from {least:g}, a voxel's width, to {side:g}, the cell's."
            if least
            else f"length = {length:g} is more than the cell's, which is {side:g}. Check its unit."
        )
    notes = [] if cell.is_distributed else notes_on_cell(cell, question.phases)
    pairs = zip(cell.labels, question.materials, strict=True)
    if lacking := [label for label, own in pairs if not (own.is_void or strength_of(own))]:
        notes.append(f"Phase {listing(map(repr, lacking))} has no strength, and never fails.")
    if any(own.smaller_scale and not strength_of(own) for own in question.materials):
        notes.append("Strengths do not cross scales. Give a phase that is a result its own.")
    return frame, has_corners(cell, question.options.faces), notes


def _notes_on(onset: Onset, is_staircase: bool) -> list[str]:
    change = f"{100 * abs(onset.change or 0):.1f} % under one refinement"
    if onset.is_singular:
        seen = "The peak was not tried under refinement, and the cell has corners"
        if onset.change is not None:
            seen = f"The peak is singular, or not resolved: the factor moves by {change}"
            seen = seen if abs(onset.change) > SETTLED else "The peak lies at a corner"
        return [
            f"{seen}. At a corner or on a staircase of voxels, it grows without end. So the factor "
            f"measures the mesh, and is no strength. {_OFFER}"
        ]
    if onset.factor == 0:
        return [f"The residual stress alone fails phase {onset.phase!r}."]
    if not onset.is_settled:
        return [f"The factor is not converged: it moves by {change}. Use a finer mesh or degree."]
    if is_staircase:
        return [
            "The stress is infinite at the corners of the voxels' staircase. At this resolution "
            f"those do not decide, but on a finer one they would. {_OFFER}"
        ]
    return []
