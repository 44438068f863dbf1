"""The `Backend` on DOLFINx: for a fixed mesh, for one that is refined, and for pixels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from fem.assembled import fields, snapshots
from fem.assembled.bounds import dual, equilibration
from fem.assembled.mesh import refinement
from fem.assembled.mesh.distributed import distribute
from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.refinement import Stage
from fem.assembled.primal import field_energy, shear_compliance, solve_primal
from fem.backend import cost
from fem.backend.corner_contacts import HIGH_CONTRAST
from fem.backend.grid_preparation import PreparedGrid
from fem.backend.moments import kept_for_derivatives
from fem.backend.protocol import (
    Backend,
    Bracket,
    CannotRefine,
    Cost,
    Element,
    ReducedBasis,
    Snapshot,
    Solution,
)
from fem.backend.samples import Samples
from fem.options import CHEAP_ELEMENTS, Options
from fem.problem.problem import Problem
from fem.runtime.parallel import collectively, on_root, total
from fem.runtime.types import Comm
from meshes import Mesh
from meshes.connectivity import Bodies
from meshes.fitted.contacts import split_contacts
from meshes.fitted.mesh import pixel_mesh
from meshes.fitted.plane.holes import has_holes
from meshes.fitted.volume.mesh import VolumeMesh, voxel_mesh
from moduli.errors import Array
from moduli.progress import tell

_MAX_UNKNOWNS = 1_000_000


@dataclass(frozen=True)
class Assembled:
    """A mesh that stays as it is: the caller's own.

    `domain` partitions the mesh when it is first called, so that a back end costs nothing unused.
    """

    options: Options
    element: Element
    squares: float  # the solid elements, as so many squares or cubes
    domain: Callable[[], Domain]
    solver: str = "direct"
    keeps: bool = False
    is_callers = True
    is_on_boxes = False

    @property
    def whole_mesh(self) -> Mesh | None:
        return None

    def bodies(self) -> tuple[Bodies, float]:
        return self.domain().bodies, self.domain().loose_share

    def cost(self, problem: Problem) -> Cost:
        unknowns = int(problem.components * self.squares * self.element.degree**problem.dimensions)
        degree = self.element.degree
        bounds = bool(self.options.bounds)
        memory = cost.memory(self.solver, unknowns, problem, degree, bounds)
        entries = cost.matrix_entries(unknowns, problem, degree, self.is_on_boxes)
        return Cost(unknowns, memory, entries)

    def solve(self, problem: Problem) -> Solution:
        solution = solve_primal(self.domain(), problem, self.element, self.options, self.solver)
        if not self.options.derivatives:
            return solution
        domain = self.domain()
        strains = fields.element_strains(domain, problem, solution.fluctuation, self.element)
        count = domain.comm.allreduce(len(domain.elements))
        moments = kept_for_derivatives(domain.comm, strains, problem, self.options, count)
        return replace(solution, moments=moments)

    def lower_bound(self, problem: Problem, solution: Solution) -> Solution:
        domain, field, degree = self.domain(), solution.fluctuation, self.element.degree
        found: tuple[Array, Bracket | None, Any]
        simplex = domain.elements.is_simplex
        boundary = self.options.faces
        if problem.dimensions == 2 and not self._lifts_in_plane(problem):
            # Low degrees lock on the stress's symmetry, so they get one more while that is cheap.
            locks = degree < (4 if simplex else 2)
            elements = 2 * self.squares if simplex else self.squares
            if locks and elements <= CHEAP_ELEMENTS:
                degree += 1
            degree = max(degree, domain.elements.degree)
            found = dual.bracket(domain, problem, field, degree, boundary)
        elif domain.ties is not None:  # the field is not conforming, so it bounds nothing
            found = solution.energy, None, None
        elif simplex and not boundary.has_tractions:
            tell("Bounding it from below.")
            found = equilibration.bracket(domain, problem, field)
        else:
            found = field_energy(domain, problem, field), None, None
        return replace(
            solution,
            energy=found[0],
            bracket=found[1],
            fluctuation=field if self.options.fields or self.keeps else None,
            stress=found[2] if self.keeps else None,
        )

    def _lifts_in_plane(self, problem: Problem) -> bool:
        """Whether symmetric stresses can stand in for the potential, which holes make assume
        a Korn constant. Reduced models are made of potentials."""
        domain = self.domain()
        if self.keeps or problem.components != 2 or self.options.faces.has_tractions:
            return False
        is_straight = domain.elements.is_simplex and domain.is_affine
        return is_straight and domain.has_holes

    def shear_compliance(self, problem: Problem) -> Array | None:
        return shear_compliance(self.domain(), problem, self.element, self.options, self.solver)

    def keeping(self) -> Backend:
        return replace(self, keeps=True)

    def reduced_basis(self, solves: Sequence[Snapshot], certified: bool) -> ReducedBasis:
        return snapshots.reduced_basis(self.domain(), self.element, solves, certified)

    def fields(self, problems: Sequence[Problem], solutions: Sequence[Solution]) -> Samples:
        domain, parts, whole = self._solved(problems, solutions)
        return fields.sample_at_nodes(domain, parts, whole, self.options.samples_every_node)

    def _solved(self, problems: Sequence[Problem], solutions: Sequence[Solution]) -> Any:
        domain, boundary = self.domain(), self.options.faces
        parts = [(p, s.fluctuation) for p, s in zip(problems, solutions, strict=True)]
        whole = fields.MeshFields.of(domain, parts, self.element, boundary, self.is_callers)
        return domain, parts, whole

    def refine(
        self, problems: Sequence[Problem], solutions: Sequence[Solution], widths: Sequence[float]
    ) -> Backend:
        raise CannotRefine(
            "refining this cell would pass the free memory, or max_unknowns. Crop it, or loosen "
            "the tolerance"
        )

    def default_max_unknowns(self, problem: Problem) -> float:
        return max(_MAX_UNKNOWNS, 2 * self.cost(problem).unknowns)

    def locate_error(self, solutions: Sequence[Solution]) -> str:
        brackets = [solution.bracket for solution in solutions if solution.bracket]
        if not brackets:
            return ""
        errors = np.asarray(max(brackets, key=lambda bracket: bracket.width).element_widths)
        comm, elements = self.domain().comm, self.domain().elements
        centres = elements.nodes.mean(axis=1)
        own = (errors.max(), *centres[errors.argmax()]) if len(errors) else (-math.inf,)
        worst = max(comm.allgather(own))[1:]
        size = elements.cell_volume ** (1 / elements.dimensions)
        near = np.linalg.norm(centres - worst, axis=1) < (0.02 if len(worst) == 2 else 0.1) * size
        nearby, everywhere = total(comm, np.array([errors[near].sum(), errors.sum()]))
        place = ", ".join(f"{x:.5g}" for x in worst)
        return f"{nearby / max(everywhere, 1e-300):.0%} of the gap sits near ({place})"

    def stiff_contacts(self, problems: Sequence[Problem]) -> int:
        contrast = max(problem.contrast for problem in problems)
        counts = contrast > HIGH_CONTRAST and problems[0].dimensions == 2
        return self.domain().crossing_interfaces() if counts else 0


def lazy_domain(
    comm: Comm, make: Callable[[], Mesh], solid: Array, options: Options
) -> Callable[[], Domain]:
    """Makes the domain of rank 0's mesh on demand. Solids that touch at a point get a node each."""

    def prepared() -> Mesh:
        mesh = make()
        if isinstance(mesh, VolumeMesh):
            return mesh if solid.all() else split_contacts(mesh, solid[mesh.phase])
        if has_holes(mesh, solid[mesh.phase], options.faces.is_periodic):
            return split_contacts(mesh, solid[mesh.phase])
        return mesh

    @cache
    def domain() -> Domain:
        mesh = collectively(comm, lambda: None if comm.rank else prepared())
        return Domain(distribute(comm, mesh), solid, options.faces.is_periodic)

    return domain


@dataclass(frozen=True, kw_only=True)
class Refinable(Assembled):
    """A mesh that rank 0 holds whole, and refines where the error sits."""

    comm: Comm
    stage: Any  # a Stage on rank 0, and None on the others
    is_callers = False

    @property
    def whole_mesh(self) -> Mesh | None:
        return None if self.stage is None else self.stage.mesh

    @classmethod
    def first(
        cls,
        comm: Comm,
        mesh: Mesh,
        problems: Sequence[Problem],
        options: Options,
        budget: int | None,
    ) -> "Refinable":
        """See `refinement.first_stage`."""
        stage, degree = collectively(
            comm,
            lambda: (
                (None, 0) if comm.rank else refinement.first_stage(mesh, problems, options, budget)
            ),
        )
        return cls._at(comm, stage, Element(comm.bcast(degree)), problems[0].solid, options)

    @classmethod
    def _at(
        cls, comm: Comm, stage: Any, element: Element, solid: Array, options: Options
    ) -> "Refinable":
        squares = on_root(comm, lambda: stage.squares(solid))
        domain = lazy_domain(comm, lambda: stage.mesh, solid, options)
        return cls(options, element, squares, domain, comm=comm, stage=stage)

    def refine(
        self, problems: Sequence[Problem], solutions: Sequence[Solution], widths: Sequence[float]
    ) -> Backend:
        comm, options, tolerance = self.comm, self.options, self.options.tolerance
        assert tolerance is not None
        if on_root(comm, lambda: refinement.has_stalled(self.stage, widths, tolerance)):
            raise CannotRefine(
                "refinement hardly narrows it. Stiff parts meet at a point that corner patches do "
                "not serve: on a curved edge, in 3D, or in a cell with voids or tractions. Widen "
                "or open such contacts"
            )
        own = np.array([s.bracket.element_widths for s in solutions if s.bracket]).sum(axis=0)
        errors = self.domain().mesh.on_root(own)

        def finer() -> tuple[Stage, int]:
            stage, degree = self.stage, self.element.degree
            if problems[0].dimensions == 3:
                return refinement.next_volume_stage(stage, errors, widths, options, degree)
            return refinement.next_stage(
                stage, errors, widths, tolerance, options.faces.is_periodic
            ), degree

        stage, degree = collectively(comm, lambda: (None, 0) if comm.rank else finer())
        refined = self._at(comm, stage, Element(comm.bcast(degree)), problems[0].solid, options)
        if options.solver != "auto" or problems[0].dimensions == 2:
            return replace(refined, solver=self.solver)
        largest = max(problems, key=lambda problem: problem.components)
        is_small = cost.factorizing_is_quicker(largest, refined.cost(largest).unknowns)
        return replace(refined, solver="direct" if is_small else "amg")


@dataclass(frozen=True, kw_only=True)
class OnPixels(Assembled):
    """One quadrilateral for each pixel, or one brick for each voxel."""

    prepared: PreparedGrid
    is_callers = False
    is_on_boxes = True

    @classmethod
    def of(
        cls, prepared: PreparedGrid, options: Options, element: Element, solid: Array
    ) -> "OnPixels":
        make = pixel_mesh if len(prepared.grid.shape) == 2 else voxel_mesh
        domain = lazy_domain(prepared.comm, lambda: make(prepared.grid), solid, options)
        return cls(options, element, prepared.grid.index.size, domain, prepared=prepared)

    def bodies(self) -> tuple[Bodies, float]:
        return self.prepared.bodies, self.prepared.loose_share

    def fields(self, problems: Sequence[Problem], solutions: Sequence[Solution]) -> Samples:
        return fields.sample_means(*self._solved(problems, solutions))

    def locate_error(self, solutions: Sequence[Solution]) -> str:
        return ""

    def stiff_contacts(self, problems: Sequence[Problem]) -> int:
        return self.prepared.stiff_contacts(problems)
