"""Build the `Effective` from the solved problems, with its notes, fields and scatter."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fem import adaptivity
from fem.backend.protocol import Outcome, Solution
from fem.options import Options
from fem.planning import selection
from fem.planning.inputs import Job
from fem.planning.selection import Plan
from fem.problem.cell_problems import energy_matrices, free_names, tensors_of
from fem.results.diagnostics import diagnostics
from fem.results.fields import fields_of
from fem.results.sampling_error import window_scatter
from fem.runtime.parallel import on_root
from moduli import Effective, voigt
from moduli.bracket import TOO_WIDE, geometry_notes, verdict, width_text
from moduli.errors import Array, listing
from moduli.materials.account import account
from moduli.materials.phases import conducting_phase
from moduli.materials.scales import carried
from moduli.results.derivatives import Derivatives
from moduli.results.energies import bounds_from

_WIDE = 0.1  # from here on, a bracket comes with what is known to widen it


def effective(
    job: Job, plan: Plan, outcomes: Sequence[Outcome]
) -> tuple[Effective, tuple[str, ...]]:
    """The result, and those of its notes that deserve a warning. Collective."""
    cell, problems, options = job.cell, job.problems, job.options
    solutions = in_order(job, outcomes)
    cautions = cautions_of(job, plan, outcomes, solutions)
    scatter, misfit = None, geometry_error_of(job, outcomes)
    if misfit is not None:
        cautions += geometry_notes(max(outcome.width for outcome in outcomes), misfit)
    if options.scatter:
        scatter, doubts = _scatter(job, plan, solutions)
        cautions += doubts

    sides: dict[str, Any] = {}
    if all(np.isfinite(outcome.width) for outcome in outcomes):
        lower, upper = (
            energy_matrices(problems, [getattr(s.bracket, side) for s in solutions])
            for side in ("lower", "upper")
        )
        inherited = carried(cell.labels, job.materials)
        for name in lower:
            lower[name], upper[name] = inherited.around(name, lower[name], upper[name])
        free = free_names(problems) if inherited.bounds_free_strains else ()
        sides = bounds_from(lower, upper, "FEM", job.missing, free)
        width = max(outcome.width for outcome in outcomes)
        cautions += inherited.cautions
        missed = inherited.shortfall(width, options.tolerance)
        plan = replace(plan, remarks=(*plan.remarks, *inherited.remarks, *missed))
    tensors = tensors_of(problems, [solution.energy for solution in solutions])
    conducting = None
    if "conductivity" in tensors:
        conducting = on_root(job.comm, lambda: conducting_phase(cell, job.materials))
    remarks = *plan.cell.notes, *plan.remarks, *_blocked_axes(tensors)
    named = job.as_given or plan.cell
    solved = on_root(job.comm, lambda: account(named, job.phases, *remarks, *cautions))
    result = Effective(
        tensors,
        conducting=conducting,
        method="FEM",
        converged=all(outcome.converged and not outcome.shortfall for outcome in outcomes),
        solver=", ".join(dict.fromkeys(solution.solver for solution in solutions)),
        iterations=max(solution.iterations for solution in solutions),
        unknowns=max(solution.unknowns for solution in solutions),
        fields=fields_of(job, plan, outcomes) if options.fields else None,
        scatter=scatter,
        geometry_error=misfit,
        derivatives=_derivatives(job, solutions, solved["fractions"])
        if options.derivatives
        else None,
        missing=job.missing,
        options=options.changed,
        **sides,
        **solved,
    )
    return result, (*plan.cell.legend.notes, *cautions)


def geometry_error_of(job: Job, outcomes: Sequence[Outcome]) -> float | None:
    """An estimate of what meshing its surfaces does to a 3D shape. Collective."""
    shapes = job.cell.geometry
    if shapes is None or shapes.dimensions == 2:  # in the plane, elements follow the true curves
        return None

    def estimate() -> float:
        meshes = [outcome.backend.whole_mesh for outcome in outcomes]
        return max((shapes.geometry_error(own) for own in meshes if own is not None), default=0.0)

    return on_root(job.comm, estimate)


def in_order(job: Job, outcomes: Sequence[Outcome]) -> list[Solution]:
    solved = {
        problem: solution
        for outcome in outcomes
        for problem, solution in zip(outcome.problems, outcome.solutions, strict=True)
    }
    return [solved[problem] for problem in job.problems]


def _derivatives(job: Job, solutions: Sequence[Solution], given: Iterable[Hashable]) -> Derivatives:
    cell, problems = job.cell, job.problems
    moments = {p.tensor: s.moments for p, s in zip(problems, solutions, strict=True) if s.moments}
    energies = energy_matrices(problems, [solution.energy for solution in solutions])
    legend = replace(cell.legend, scan=None)
    return Derivatives(
        cell.labels,
        cell.aliases,
        legend,
        job.materials,
        moments,
        energies,
        free_names(problems),
        given_labels=tuple(given),
        elements=job.elements,
    )


def _scatter(
    job: Job, plan: Plan, solutions: Sequence[Solution]
) -> tuple[dict[str, Array], list[str]]:
    """The sampling error and its notes, from a matrix-free solve: this one, or a quick new one."""
    if any(solution.waves is None for solution in solutions):
        plan = selection.plan_for_scatter(job, plan)
        solutions = in_order(
            job, [adaptivity.run(job.comm, t, plan.cell.lattice) for t in plan.tasks]
        )
    return window_scatter(
        job.problems,
        [solution.waves for solution in solutions if solution.waves is not None],
        [solution.energy for solution in solutions],
        np.diag(plan.cell.lattice),
        job.options.faces.is_mirrored,
    )


def _not_converged(solution: Solution, options: Options) -> str:
    failure = "did not converge in"
    remedy = 'Raise ksp_max_it, or try solver="direct".'
    if solution.broke_down:
        failure = "broke down after"
        remedy = 'More iterations would not help: try solver="direct".'
        if options.petsc_options:
            remedy = 'More iterations would not help: check petsc_options, or try solver="direct".'
    if solution.solver.startswith("direct") and not options.petsc_options:
        remedy = "The moduli span more than double precision can hold: narrow their range."
    return (
        f"The {solution.solver} solver {failure} {solution.iterations} iterations, so the result "
        f"is too stiff. {remedy}"
    )


def cautions_of(
    job: Job, plan: Plan, outcomes: Sequence[Outcome], solutions: Sequence[Solution]
) -> list[str]:
    options = job.options
    width = max(outcome.width for outcome in outcomes)
    cautions = list(plan.warnings)
    if job.problems[0].tensor == "elastic":  # closed pores are no surprise in a conductor
        bodies, loose_share = outcomes[0].backend.bodies()
        cautions += bodies.island_notes(loose_share)
    if stalled := [solution for solution in solutions if not solution.converged]:
        cautions.append(_not_converged(stalled[0], options))
    if options.bounds and not np.isfinite(width):
        needs = {
            2: "with voids or tractions it needs elements that are star-shaped",
            3: 'in 3D it needs opposite faces that match, or boundary="displacement"',
        }[job.cell.dimensions]
        cautions.append(f"No bracket can be given: {needs}. The result is not certified.")
    elif shortfalls := [outcome.shortfall for outcome in outcomes if outcome.shortfall]:
        cautions.append(
            f"The bracket is {width_text(width)} wide, short of the tolerance "
            f"{options.tolerance:g}: {shortfalls[0]}."
        )
    matrix_free = any(solution.solver == "fft" for solution in solutions)
    if matrix_free and (unused := [key for key in options.petsc if key != "ksp_max_it"]):
        cautions.append(
            f"Of petsc_options, the fft solver takes ksp_max_it, not {listing(unused)}."
        )
    if options.bounds and TOO_WIDE < width < np.inf:
        causes = diagnostics(outcomes, options) or [
            "The elements are too coarse for these phases, or for the thinnest parts of the cell. "
            "Set a tolerance, or take a finer image."
        ]
        cautions.append(" ".join([verdict(width), *causes]))
    elif width > _WIDE if options.bounds else not job.cell.grades_corners:
        cautions += diagnostics(outcomes, options)
    return cautions


def _blocked_axes(tensors: dict[str, Array]) -> list[str]:
    """A note if the conductivity is zero in some direction."""
    k = tensors.get("conductivity", np.eye(3))
    if voigt.is_positive_definite(k):
        return []
    axes = " or ".join(name for name, entry in zip("xyz", np.diag(k), strict=True) if not entry)
    where = f"along {axes}" if axes else "in every direction"
    return [f"The conducting phases do not percolate {where}, so the conductivity has zeros."]
