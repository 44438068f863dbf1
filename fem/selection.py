"""Choose the back ends for a cell, from its kind and size, the moduli and the free memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from fem import cost
from fem.adaptivity import Task, largest, solve_once
from fem.assembled.backend import CHEAP_ELEMENTS, Assembled, OnPixels, OnQuarter, Refinable
from fem.assembled.caller_mesh import CallerMesh
from fem.assembled.domain import Domain
from fem.assembled.mirrors import Quarter, quarter_domain
from fem.backend import Backend, Element
from fem.grid_preparation import PreparedGrid, mismatch_notes, reflected
from fem.inputs import Job
from fem.matrix_free.backend import MatrixFree, subdivisions_for
from fem.options import Options
from fem.problems import Problem, load_parities
from fem.root_cell import kept_on_root
from fem.runtime.linear import MAX_INDEX
from fem.runtime.parallel import on_root, total
from fem.runtime.resources import free_memory
from meshes import Geometry, Mesh, PixelGrid
from meshes.files.reading import Cell
from meshes.fitted.corners import corner_sectors
from meshes.fitted.merging import merged_mesh
from moduli.errors import InputError, SolverError

_AMG_FROM = 1_500_000  # unknowns
_SMALL = 64**2  # pixels, up to which a factorization is instant
_PER_CORNER = 800  # unknowns in a corner's patch
_SCATTER_PIXELS = 512


@dataclass(frozen=True)
class Plan:
    """The tasks that solve a job. `cell` and `options` are what they see: a mirror is periodic."""

    cell: Cell | CallerMesh
    options: Options
    tasks: list[Task]
    remarks: tuple[str, ...] = ()


def plan(job: Job) -> Plan:
    """Collective. A job that cannot fit in memory is refused here."""
    chosen = next(planner for kind, planner in _PLANNERS if isinstance(job.cell, kind))(job)
    return replace(chosen, tasks=[_affordable(job.comm, task) for task in chosen.tasks])


def _groups(job: Job) -> list[list[Problem]]:
    """Each problem may have its own back end, but fields need the elastic ones on one."""
    together = [p for p in job.problems if p.tensor == "elastic" and job.options.fields]
    apart = [[problem] for problem in job.problems if problem not in together]
    return [together, *apart] if together else apart


def _for_shapes(job: Job) -> Plan:
    shapes, keep_window = job.cell, not job.options.periodic
    assert isinstance(shapes, Geometry)
    mesh = kept_on_root(job.comm, lambda: shapes.mesh(keep_window=keep_window))
    return Plan(shapes, job.options, _on_fitted_mesh(job, mesh, may_alter=True))


def _for_mesh(job: Job) -> Plan:
    assert isinstance(job.cell, Mesh)
    may_alter = job.options.tolerance is not None
    return Plan(job.cell, job.options, _on_fitted_mesh(job, job.cell, may_alter))


def _for_caller_mesh(job: Job) -> Plan:
    """Where it lies, unless it has to change. Then rank 0 gathers it, and it is ours."""
    cell, options, solid = job.cell, job.options, job.problems[0].solid
    assert isinstance(cell, CallerMesh)
    if options.tolerance is None:
        domain = Domain(cell.mesh, solid, options.periodic, bool(options.bounds))
        if not (options.bounds and domain.has_holes and domain.has_point_contacts()):
            elements = float(total(job.comm, len(domain.active)))
            squares = elements / 2 if domain.elements.is_simplex else elements
            backend = Assembled(options, Element(options.degree or 4), squares, lambda: domain)
            return Plan(cell, options, _with_solvers(job, backend))
    return _for_mesh(replace(job, cell=cell.gathered()))


def _on_fitted_mesh(job: Job, mesh: Mesh, may_alter: bool) -> list[Task]:
    budget = _unknowns_allowed(job) if may_alter else None
    return _with_solvers(job, Refinable.first(job.comm, mesh, job.problems, job.options, budget))


def _with_solvers(job: Job, backend: Assembled) -> list[Task]:
    """Refinement serves all the problems at once, so that it takes fewer meshes."""
    groups = _groups(job) if job.options.tolerance is None else [job.problems]
    return [Task(group, _matrix_solvers(backend, largest(group))) for group in groups]


def _matrix_solvers(backend: Assembled, problem: Problem) -> list[Backend]:
    options = backend.options
    if options.solver == "fft":
        raise InputError('solver="fft" is for pixel grids. Pass cell.pixels(n), or use "auto".')
    if options.boundary == "traction" and options.solver == "amg":
        raise InputError('boundary="traction" needs the direct solver. Use solver="auto".')
    gentle = problem.contrast < 100 and np.linalg.cond(problem.moduli[problem.solid]).max() < 50
    order = ["direct", "amg"]
    if options.solver != "auto":
        order = [options.solver]
    elif options.boundary == "traction" or options.bounds:  # the dual is always factorized
        order = ["direct"]
    elif gentle and backend.element.degree <= 2 and backend.cost(problem).unknowns > _AMG_FROM:
        order.reverse()
    return [replace(backend, solver=solver) for solver in order]


def _for_grid(job: Job) -> Plan:
    comm, grid, options = job.comm, job.cell, job.options
    remarks: tuple[str, ...] = ()
    assert isinstance(grid, PixelGrid)
    if options.periodic:
        remarks = on_root(comm, partial(mismatch_notes, grid))
    elif options.boundary == "mirror":
        grid = kept_on_root(comm, partial(reflected, grid, job.problems))
        options = replace(options, boundary="periodic")
    job = replace(job, cell=grid, options=options)
    prepared = PreparedGrid.of(comm, grid, job.problems[0].solid, options.periodic)
    if len(grid.shape) == 3:
        return Plan(grid, options, _subdividing(job, prepared), remarks)
    if options.solver == "fft" and not (options.periodic and options.degree in (None, 1)):
        raise InputError('solver="fft" needs a periodic boundary and degree 1. Use solver="auto".')
    refining = None if options.tolerance is None else _pixels_to_tolerance(job, prepared)
    return replace(refining or Plan(grid, options, _on_pixels(job, prepared)), remarks=remarks)


def _subdividing(job: Job, prepared: PreparedGrid) -> list[Task]:
    return [Task(group, [MatrixFree(prepared, job.options, Element(1))]) for group in _groups(job)]


def _on_pixels(job: Job, prepared: PreparedGrid) -> list[Task]:
    """Each problem by a factorization or with no matrix, whichever should be quicker."""
    comm, options, grid, solid = job.comm, job.options, prepared.grid, job.problems[0].solid
    pixels, element = grid.index.size, _pixel_element(grid, options)
    whole = OnPixels.of(prepared, options, element, solid)
    porous_bracket = options.bounds and not solid.all()
    # Only a matrix can split the nodes at which solids touch across a void.
    needs_matrix = porous_bracket and prepared.has_stiff_contacts(job.problems, math.inf)
    plain = options.periodic and not (options.bounds or options.fields or options.derivatives)
    on_quarter = None
    may_mirror = plain and options.solver in ("auto", "direct")
    if may_mirror and (quarter := on_root(comm, lambda: Quarter.of(grid.index))):
        part = cache(partial(quarter_domain, comm, grid, quarter, solid))
        on_quarter = OnQuarter(
            options, element, pixels / 4, part, prepared=prepared, quarter=quarter
        )

    def backends(problem: Problem) -> list[Backend]:
        direct = on_quarter if on_quarter and load_parities(problem) is not None else whole
        if not (options.periodic and element.degree == 1) or options.solver in ("direct", "amg"):
            return _matrix_solvers(direct, problem)
        matrix_free = MatrixFree(prepared, options, element)
        if options.solver == "fft":
            return [matrix_free]
        even = cost.direct_in_iterations(problem, pixels, direct is on_quarter)
        quicker = pixels <= _SMALL or cost.fft_iterations(problem) > even
        if needs_matrix or quicker and not options.scatter:
            return [direct, matrix_free]
        if direct.cost(problem).memory > free_memory(comm):
            return [matrix_free]
        return [replace(matrix_free, patience=int(3 * even)), direct]

    return [Task(group, backends(largest(group))) for group in _groups(job)]


def _pixel_element(grid: PixelGrid, options: Options) -> Element:
    """The paper's element by default. It is no upper bound, so a bracket takes a conforming one."""
    if options.degree is not None:
        return Element(options.degree)
    if options.bounds:
        return Element(2 if grid.index.size <= CHEAP_ELEMENTS and options.solver != "fft" else 1)
    return Element(1, incompatible=True, aspect=grid.aspect)


def _pixels_to_tolerance(job: Job, prepared: PreparedGrid) -> Plan | None:
    """Subdivide the pixels, or merge them into triangles that are then refined, whichever should
    be quicker. None if neither can be done."""
    comm, grid, options, problems = job.comm, job.cell, job.options, job.problems
    assert isinstance(grid, PixelGrid) and options.tolerance is not None
    subdividing = None
    if options.periodic and options.solver in ("auto", "fft") and options.degree in (None, 1):
        subdividing = Plan(grid, options, _subdividing(job, prepared))
    budget, solid, biggest = _unknowns_allowed(job), problems[0].solid, largest(problems)
    if options.solver == "fft" or grid.index.size >= 4 * budget:
        return subdividing
    mesh = kept_on_root(comm, lambda: merged_mesh(grid))
    degree = options.degree or (3 if not solid.all() and options.tolerance >= 0.02 else None)
    triangles = on_root(comm, lambda: int(solid[mesh.phase].sum()))
    unknowns = triangles * (degree or 4) ** 2 / 2 * biggest.components
    if unknowns > budget:
        return subdividing

    # Subdividing converges as 1 / log where stiff parts meet at corners, and is slow with voids.
    if subdividing and solid.all() and not prepared.has_stiff_contacts(problems):
        firsts = [solve_once(t.backends[0], t.problems, options) for t in subdividing.tasks]
        width = max(first.width for first in firsts)
        pixels = grid.index.size * subdivisions_for(width, options.tolerance) ** 2
        unknowns += _PER_CORNER * on_root(comm, lambda: len(corner_sectors(mesh, True)))
        need = cost.memory("fft", pixels * biggest.components, biggest, bounds=True)
        # A fitted mesh's unknown costs as much as about 400 iterations of a pixel.
        quicker = pixels * (5 + cost.fft_iterations(biggest)) < 400 * unknowns
        if width <= options.tolerance or quicker and need < 0.8 * free_memory(comm):
            tasks = [Task(first.problems, [first.backend], first) for first in firsts]
            return replace(subdividing, tasks=tasks)
    refining = replace(job, options=replace(options, max_unknowns=budget, degree=degree))
    return Plan(grid, refining.options, _on_fitted_mesh(refining, mesh, may_alter=True))


def plan_for_scatter(job: Job, solved: Plan) -> Plan:
    """A quick solve with no matrix, of the cell or of an image of it."""
    cell = solved.cell.gathered() if isinstance(solved.cell, CallerMesh) else solved.cell

    def as_grid() -> PixelGrid:
        grid = cell if isinstance(cell, PixelGrid) else PixelGrid.of(cell.pixels(_SCATTER_PIXELS))
        if not set(grid.labels) <= set(cell.labels):
            raise InputError("For scatter, give the mesh's holes a void: pass cell.pixels(n).")
        index = np.array([cell.labels.index(label) for label in grid.labels], dtype=np.uint16)
        return replace(grid, index=index[grid.index], labels=cell.labels)

    grid = kept_on_root(job.comm, as_grid)
    quick = replace(job, options=Options(scatter=True, bounds=False, solver_tolerance=1e-6))
    prepared = PreparedGrid.of(job.comm, grid, job.problems[0].solid, periodic=True)
    return Plan(grid, quick.options, _subdividing(quick, prepared))


def _unknowns_allowed(job: Job) -> int:
    """`max_unknowns`, by default as many as a factorization has memory for."""
    each = cost.memory("direct", 1e7, largest(job.problems)) / 1e7
    return job.options.max_unknowns or int(0.8 * free_memory(job.comm) / each)


def _affordable(comm: Any, task: Task) -> Task:
    """The task with those of its back ends that fit in memory."""
    problem, free = largest(task.problems), free_memory(comm)
    costs = [backend.cost(problem) for backend in task.backends]
    unknowns, least = costs[0].unknowns, min(each.memory for each in costs)
    # A row of the matrix has at least nine entries for each component.
    entries = unknowns * max(1, 9 * problem.components / comm.size)
    if entries > MAX_INDEX and all(backend.solver != "fft" for backend in task.backends):
        raise SolverError(
            f"This job's {unknowns:,} unknowns are more than the integers of this PETSc can "
            "count. Use a coarser cell, or a PETSc built with 64-bit indices."
        )
    if least > free:
        raise SolverError(
            f"This job of {unknowns:,} unknowns needs about {least / 1e9:.1f} GB, and "
            f"{free / 1e9:.1f} GB are free. Use a coarser cell, a lower degree or more machines."
        )
    fitting = [b for b, each in zip(task.backends, costs, strict=True) if each.memory <= free]
    # Nothing succeeds where a factorization fails.
    return replace(task, backends=fitting[:1] if fitting[0].solver == "direct" else fitting)


_PLANNERS: list[tuple[type, Callable[[Job], Plan]]] = [
    (Geometry, _for_shapes),
    (Mesh, _for_mesh),
    (CallerMesh, _for_caller_mesh),
    (PixelGrid, _for_grid),
]
