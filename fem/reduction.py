"""Solve one discretization at several sets of phases, and keep the span of its fields."""

from dataclasses import dataclass, field, replace

import numpy as np

from fem import adaptivity
from fem.backend.protocol import Backend, Outcome, ReducedBasis, Solution
from fem.options import Options
from fem.planning import inputs, selection
from fem.problem.cell_problems import cell_problems
from fem.problem.problem import Problem
from fem.results.diagnostics import diagnostics
from fem.results.effective import geometry_error_of
from fem.runtime.parallel import on_root
from fem.runtime.resources import free_memory
from fem.runtime.types import Comm
from meshes.cell import Cell
from moduli import InputError, SolverError
from moduli.errors import Array
from moduli.materials.account import account
from moduli.materials.phases import Phases, label_key, match_phases, names_by_label
from moduli.reduced.basis import ReducedProblem, Span
from moduli.reduced.model import Part, ReducedModel, check_label_count
from moduli.results.moments import Moments


@dataclass
class _Series:
    """One of the cell's problems, at each set of phases so far."""

    place: int  # among the job's problems
    backend: Backend
    axes: Array | None  # the loads under which a conductor has a flux, if not all
    snapshots: list[tuple[Problem, Solution]] = field(default_factory=list)


class Reducer:
    """Collective on `comm`. The first phases choose the mesh and the element, so they should be
    the hardest. With a tolerance in `options`, the mesh is refined for them."""

    def __init__(self, cell: Cell, phases: Phases, options: Options, comm: Comm) -> None:
        self.comm = comm
        self.job = job = inputs.checked_job(self.comm, cell, phases, options)
        # A 3D shape drops its default tolerance: a refined mesh is too costly to solve so often.
        if options.tolerance is None and job.cell.dimensions == 3:
            self.job = job = replace(job, options=replace(job.options, tolerance=None))
        check_label_count(job.cell.labels)
        self.plan, self.solves, self._series = selection.plan(job), 0, []
        self.notes = [*self.plan.cell.notes, *self.plan.remarks]
        self._of_spans: dict[str, None] = {}  # warnings, each once
        for task in self.plan.tasks:
            backend, lattice = task.backends[0], self.plan.cell.lattice
            axes = adaptivity.loaded_axes(task, lattice)
            if job.options.tolerance is not None:
                backend = adaptivity.run(self.comm, task, lattice).backend
            for problem in task.problems:
                self._series.append(_Series(job.problems.index(problem), backend.keeping(), axes))
        if job.options.tolerance is not None:
            self.solves += 1

    def add(self, phases: Phases, bounded: bool = True) -> float:
        """Solve at these phases. Returns the width of that solve's own bracket, if it has one."""
        job, widths = self.job, [0.0]
        materials = match_phases(job.cell, phases)
        coupled = any(len(problem.rows) == 6 for problem in job.problems)
        problems = cell_problems(materials, job.missing, job.cell.dimensions, coupled)
        for series in self._series:
            first = job.problems[series.place]
            if (
                len(problems) != len(job.problems)
                or (problems[series.place].solid != first.solid).any()
            ):
                raise InputError(
                    "The phases of a reduced model must keep their voids and symmetry."
                )
            problem = replace(problems[series.place], oriented=first.oriented)
            if series.axes is not None and not (problem := problem.along(series.axes)).loads:
                continue
            options = replace(job.options, bounds=bounded and job.options.bounds, fields=True)
            outcome = adaptivity.solve_once(series.backend, [problem], options)
            if not outcome.converged:
                raise SolverError(
                    "A solve for the reduced model did not converge. Narrow the ranges."
                )
            series.snapshots.append((problem, outcome.solutions[0]))
            widths.append(outcome.width)
        self.solves += 1
        return max(widths)

    @property
    def outcomes(self) -> list[Outcome]:
        """Each problem's solve at the first set of phases."""
        firsts = [(s.backend, *s.snapshots[0]) for s in self._series if s.snapshots]
        return [Outcome(backend, [problem], [solution]) for backend, problem, solution in firsts]

    def cautions(self) -> list[str]:
        """What a plain solve of the first phases would warn of, but for its width."""
        outcomes = self.outcomes
        found = [*self.plan.warnings, *self._of_spans]
        if outcomes and self.job.problems[0].tensor == "elastic":
            bodies, loose_share = outcomes[0].backend.bodies()
            found += bodies.island_notes(loose_share)
        if outcomes and not self.job.options.bounds and self.job.cell.geometry is None:
            found += diagnostics(outcomes, self.job.options)
        return found

    @property
    def has_room(self) -> bool:
        """Whether another solve would fit in memory beside the fields that are kept."""
        needs = [o.backend.cost(o.problems[0]).memory for o in self.outcomes]
        return 1.5 * max(needs, default=0) < free_memory(self.comm)

    def model(self, certified: bool = True) -> ReducedModel:
        """The model of all solves so far. Unless `certified`, its brackets are estimates."""
        job, cell = self.job, self.job.cell
        names = names_by_label(cell, job.phases)
        rotations = [cell.legend.turns.get(label, np.eye(3)) for label in cell.labels]
        keys = [
            (label_key(names[x]) if x in names else None, t.tobytes())
            for x, t in zip(cell.labels, rotations, strict=True)
        ]
        groups = list(dict.fromkeys(keys))
        joining = np.array([[key == group for key in keys] for group in groups], dtype=float)
        shares = on_root(self.comm, lambda: np.array([cell.fractions[x] for x in cell.labels]))
        facts = on_root(self.comm, lambda: account(job.as_given or cell, job.phases, *self.notes))
        facts |= {
            "fractions": list(facts["fractions"].items()),
            "options": job.options.changed,
            "oriented": job.problems[0].oriented,
            "geometry_error": geometry_error_of(job, self.outcomes) if certified else None,
        }
        facts["missing"] = {
            name: reason
            for name, reason in job.missing.items()
            if name != "thermal_expansion" or "stiffness" in job.missing
        }
        return ReducedModel(
            tuple(name for name, _ in groups),
            np.array([rotations[keys.index(group)] for group in groups]),
            joining @ shares,
            tuple(self._part(series, joining, certified) for series in self._series),
            facts,
            self.solves,
        )

    def _part(self, series: _Series, joining: Array, certified: bool) -> Part:
        first = self.job.problems[series.place]
        solid = joining @ first.solid > 0
        joining = joining[solid]
        size = max(max(p.rows) for p in self.job.problems if p.tensor == first.tensor) + 1
        axes = np.eye(size)[:, first.rows] if series.axes is None else series.axes

        def joined(values: Array) -> Array:
            return np.tensordot(joining, values, 1)

        def span(loads: Array, moments: Moments, rows: slice = slice(None)) -> Span:
            second = joined(moments.second[:, rows, :, rows]).swapaxes(2, 3)
            return Span(loads, joined(moments.first[:, rows]), np.ascontiguousarray(second))

        empty = ReducedBasis(
            np.zeros(len(first.solid)), np.zeros((0, 0)), Moments.zeros(len(first.solid), 3, 0)
        )
        found = (
            series.backend.reduced_basis(series.snapshots, certified) if series.snapshots else empty
        )
        self._of_spans |= dict.fromkeys(found.cautions)
        own, stresses, cross = slice(len(first.rows)), None, None
        if found.stresses is not None and found.work is not None:
            stresses = span(found.work, found.stresses)
        elif found.kind != "none":  # plane stresses come as further rows of the strains
            rest = slice(own.stop, None)
            stresses = span(found.loads, found.strains, rest)
            cross = np.ascontiguousarray(
                joined(found.strains.second[:, own, :, rest]).swapaxes(2, 3)
            )
        allowances = [s.bracket.allowance for _, s in series.snapshots if s.bracket]
        problem = ReducedProblem(
            first.tensor,
            np.array(first.rows),
            joined(found.fractions),
            found.kind,
            2 * max(allowances, default=0) + 1e-10,
            first.operator,
            span(found.loads, found.strains, own),
            stresses,
            cross,
            found.leftovers,
        )
        return Part(problem, solid, axes)
