"""`fem.backend.protocol.Backend` with no matrix. It refines by subdividing every voxel."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace

import numpy as np

from fem.backend import cost
from fem.backend.grid_preparation import PreparedGrid
from fem.backend.protocol import (
    Backend,
    CannotRefine,
    Cost,
    Element,
    ReducedBasis,
    Snapshot,
    Solution,
)
from fem.backend.samples import Samples
from fem.matrix_free import dual, fields, snapshots
from fem.matrix_free.plate.shear import shear_compliance
from fem.matrix_free.primal import Start, in_unit_moduli, solve_primal
from fem.matrix_free.slab import Slab, slab_of
from fem.options import Options
from fem.problem.problem import Problem
from fem.runtime.resources import free_memory
from meshes.connectivity import Bodies
from moduli.errors import Array, whole
from moduli.progress import roughly, tell

_MAX_ITERATIONS = 20_000
_ROUGH = 1e-6  # the tolerance of a solve behind an estimate
_RATE = 1.3  # subdividing voxels s times along a side narrows the bracket by about s to this power
_SLOWEST_RATE, _FASTEST_RATE = 0.2, 2.0


@dataclass(frozen=True)
class MatrixFree:
    prepared: PreparedGrid
    options: Options
    element: Element
    patience: int | None = None  # iterations after which to give up, since another stands by
    subdivisions: tuple[int, ...] = (1,)  # along a voxel's side, in each round up to this one
    starts: dict[Problem, Start] = field(default_factory=dict)  # from the last round
    keeps: bool = False
    solver = "fft"
    whole_mesh = None

    def bodies(self) -> tuple[Bodies, float]:
        return self.prepared.bodies, self.prepared.loose_share

    @property
    def _limit(self) -> int:
        given = self.options.petsc.get("ksp_max_it", self.patience or _MAX_ITERATIONS)
        return whole("ksp_max_it", int(given), 0)

    def _slab(self) -> AbstractContextManager[Slab]:
        comm, grid, mirrored = self.prepared.comm, self.prepared.grid, self.prepared.mirrored
        return slab_of(comm, grid, self.subdivisions[-1], mirrored)

    def cost(self, problem: Problem) -> Cost:
        shape = self.prepared.grid.shape
        voxels = math.prod(shape) * self.subdivisions[-1] ** len(shape)
        bubbles = problem.bubble_count if self.element.bubbles else 0
        unknowns = voxels * (problem.components + bubbles)
        dual = cost.memory(
            "fft", voxels * problem.components, problem, 1, bool(self.options.bounds)
        )
        return Cost(unknowns, max(dual, cost.memory("fft", unknowns, problem)))

    def solve(self, problem: Problem) -> Solution:
        start = self.starts.pop(problem, None)
        may_give_up = self.patience is not None
        with self._slab() as slab:
            return solve_primal(
                slab,
                problem,
                self.element,
                self.options,
                self._limit,
                may_give_up,
                start,
                self.keeps,
            )

    def lower_bound(self, problem: Problem, solution: Solution) -> Solution:
        if not solution.converged and self.patience is not None:
            return solution
        tell("Bounding it from below.")
        given, tolerance = solution, self.options.tolerance
        if self.keeps:  # the dual problem empties its list of fields
            copies = list(solution.fluctuation.fields)
            given = replace(solution, fluctuation=replace(solution.fluctuation, fields=copies))
        with self._slab() as slab:
            bracket, stresses = dual.bracket(slab, problem, given, tolerance, self._limit)
        return replace(solution, bracket=bracket, stress=stresses if self.keeps else None)

    def shear_compliance(self, problem: Problem) -> Array | None:
        scaled, unit = in_unit_moduli(problem)
        rough = Options(bounds=False, solver_tolerance=_ROUGH)
        with self._slab() as slab:
            bent = solve_primal(slab, scaled, self.element, rough, self._limit, False, None, True)
            own, back = bent.fluctuation, np.linalg.inv(bent.fluctuation.axes)
            fields = [a * own.fields[0] + b * own.fields[1] for a, b in back.T]
            found = shear_compliance(slab, scaled, own.scheme, fields, self._limit)
        return unit * found if found is not None and bent.converged else None

    def keeping(self) -> Backend:
        return replace(self, keeps=True, patience=None, starts={})

    def reduced_basis(self, solves: Sequence[Snapshot], certified: bool) -> ReducedBasis:
        with self._slab() as slab:
            return snapshots.reduced_basis(slab, self.element, solves)

    def fields(self, problems: Sequence[Problem], solutions: Sequence[Solution]) -> Samples:
        sampled = [solution.fluctuation.sampled for solution in solutions]
        return fields.samples_of(self.prepared.comm, self.prepared.grid, problems, sampled)

    def refine(
        self, problems: Sequence[Problem], solutions: Sequence[Solution], widths: Sequence[float]
    ) -> Backend:
        tolerance, last, rate = self.options.tolerance, self.subdivisions[-1], _RATE
        assert tolerance is not None
        observed = len(widths) > 1 and widths[-2] < 0.5  # a wider bracket has no rate yet
        if observed:
            rate = np.log(widths[-2] / widths[-1]) / np.log(last / self.subdivisions[-2])
            rate = min(rate, _FASTEST_RATE)
        if rate < _SLOWEST_RATE:
            raise CannotRefine(
                "subdividing the voxels hardly narrows it: stiff parts touch at corners, or "
                "round-off has the last word"
            )
        starts = {p: s.fluctuation.start for p, s in zip(problems, solutions, strict=True)}
        free = 0.85 * free_memory(self.prepared.comm)
        most = self.options.max_unknowns or math.inf

        def memory_at(rate: float) -> float:
            """The bytes that the last round would need, if the bracket narrows at that rate."""
            factor = min(subdivisions_for(widths[-1], tolerance, rate), 1e6)
            growth = factor ** len(self.prepared.grid.shape)
            return growth * max(self.cost(problem).memory for problem in problems)

        if (need := memory_at(rate if observed else _FASTEST_RATE)) > free:
            pace = "the observed rate" if observed else "the best rate that voxels have"
            raise CannotRefine(
                f"at {pace}, subdividing would take {roughly(need)} to get there, and "
                f"{roughly(free)} are free. Crop the cell, or loosen the tolerance"
            )
        # The rate is known only roughly, so long jumps go in two. In doubt, a short one finds it.
        longest = 6 if memory_at(rate) <= free else 2
        wanted = math.ceil(last * min(subdivisions_for(widths[-1], tolerance, rate), longest))
        for count in range(max(wanted, last + 1), last, -1):
            finer = replace(self, subdivisions=(*self.subdivisions, count), starts=starts)
            if all(c.memory <= free and c.unknowns <= most for c in map(finer.cost, problems)):
                break
        return finer

    def default_max_unknowns(self, problem: Problem) -> float:
        return math.inf

    def locate_error(self, solutions: Sequence[Solution]) -> str:
        return ""

    def stiff_contacts(self, problems: Sequence[Problem]) -> int:
        return self.prepared.stiff_contacts(problems)


def subdivisions_for(width: float, tolerance: float, rate: float = _RATE) -> float:
    """How much finer a grid must be, with a little to spare."""
    return (1.05 * width / tolerance) ** (1 / rate)
