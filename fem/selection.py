"""Choose the back ends for a cell, from its kind and size, the moduli and the free memory."""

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
from fem.assembled.refinement import PER_BOX
from fem.backend import Backend, Element
from fem.grid_preparation import (
    MIRROR_NOTE,
    PreparedGrid,
    mismatch_notes,
    obliquity_notes,
    reflected,
)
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
from meshes.shapes.solid import Solid
from meshes.solid.mesh import voxel_mesh
from moduli.errors import InputError, SolverError

_AMG_FROM = 1_500_000  # unknowns
_SMALL = 64**2  # pixels, up to which a factorization is instant
_PER_CORNER = 800  # unknowns in a corner's patch
_SCATTER_PIXELS = {2: 512, 3: 64}
_BUBBLES_FROM = 8  # bulk over shear modulus, as at nu = 0.44


@dataclass(frozen=True)
class Plan:
    """The tasks that solve a job, and the cell that they see: a mirrored one is reflected."""

    cell: Cell | CallerMesh
    tasks: list[Task]
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def plan(job: Job) -> Plan:
    """Collective. A job that cannot fit in memory is refused here."""
    remarks, warnings = (), ()
    if isinstance(job.cell, PixelGrid):
        job, remarks, warnings = _with_faces_settled(job, job.cell)
    planner = next(planner for kind, planner in _PLANNERS if isinstance(job.cell, kind))
    tasks = [task for part in _by_voids(job) for task in planner(part)]
    return Plan(job.cell, [_affordable(job.comm, task) for task in tasks], remarks, warnings)


def _with_faces_settled(job: Job, grid: PixelGrid) -> tuple[Job, Any, Any]:
    """The job, reflected if its mirrors need that, and the remarks and warnings on its faces."""
    if job.options.boundary == "mirror":
        warnings = on_root(job.comm, partial(obliquity_notes, grid))
        if not _needs_no_reflections(job, grid):
            whole = kept_on_root(job.comm, partial(reflected, grid, job.problems))
            job = replace(job, cell=whole, options=replace(job.options, boundary="periodic"))
        return job, (MIRROR_NOTE,), warnings
    notes = on_root(job.comm, partial(mismatch_notes, grid)) if job.options.periodic else ()
    return (job, (), notes) if len(grid.shape) == 3 else (job, notes, ())


def _needs_no_reflections(job: Job, grid: PixelGrid) -> bool:
    """Whether sines and cosines can solve the sample itself, and in 2D are the quicker way."""
    options, pixels = job.options, grid.index.size
    if options.fields or options.scatter or min(grid.shape) < 2:
        return False
    if any(load_parities(problem) is None for problem in job.problems):
        return False
    if len(grid.shape) == 3 or job.problems[0].oriented:
        return options.allows_no_matrix
    if options.tolerance is not None or _pixel_element(grid, options).degree > 1:
        return False
    quicker = pixels > _SMALL and all(
        cost.fft_iterations(problem) < cost.direct_in_iterations(problem, pixels, False)
        for problem in job.problems
    )
    return options.solver == "fft" or options.solver == "auto" and quicker


def _by_voids(job: Job) -> list[Job]:
    """A pore may conduct and a solid may insulate, so conduction can have a domain of its own."""
    parts: dict[bytes, list[Problem]] = {}
    for problem in job.problems:
        parts.setdefault(problem.solid.tobytes(), []).append(problem)
    return [replace(job, problems=problems) for problems in parts.values()]


def _groups(job: Job) -> list[list[Problem]]:
    """Each problem may have its own back end, but fields need the elastic ones on one."""
    together = [p for p in job.problems if p.tensor == "elastic" and job.options.fields]
    apart = [[problem] for problem in job.problems if problem not in together]
    return [together, *apart] if together else apart


def _for_shapes(job: Job) -> list[Task]:
    shapes, keep_window = job.cell, not job.options.periodic
    assert isinstance(shapes, Geometry)
    make = partial(shapes.mesh, keep_window=keep_window)
    if isinstance(shapes, Solid):
        voids = [shapes.labels[at] for at in np.flatnonzero(~job.problems[0].solid)]
        # A nearly incompressible phase makes the same mesh that much less accurate.
        hardship = np.clip(largest(job.problems).bulk_over_shear / 5, 1, 300)
        size = shapes.size_for((job.options.tolerance or 1) / hardship)
        make = partial(make, size, voids=voids)
    mesh = kept_on_root(job.comm, make)
    return _on_fitted_mesh(job, mesh, may_alter=True)


def _for_mesh(job: Job) -> list[Task]:
    assert isinstance(job.cell, Mesh)
    may_alter = job.options.tolerance is not None
    return _on_fitted_mesh(job, job.cell, may_alter)


def _for_caller_mesh(job: Job) -> list[Task]:
    """Where it lies, unless it has to change. Then rank 0 gathers it, and it is ours."""
    cell, options, solid = job.cell, job.options, job.problems[0].solid
    assert isinstance(cell, CallerMesh)
    is_split = options.bounds and cell.mesh.elements.shape == "hexahedron"
    if options.tolerance is None and not is_split:
        domain = Domain(cell.mesh, solid, options.periodic)
        if not (domain.has_holes and domain.has_point_contacts()):
            elements = float(total(job.comm, len(domain.active)))
            squares = elements / PER_BOX[domain.elements.shape]
            degree = options.degree or (4 if len(cell.lattice) == 2 else 2)
            backend = Assembled(options, Element(degree), squares, lambda: domain)
            return _with_solvers(job, backend)
    return _for_mesh(replace(job, cell=cell.gathered()))


def _on_fitted_mesh(job: Job, mesh: Mesh, may_alter: bool) -> list[Task]:
    budget = _unknowns_allowed(job) if may_alter else None
    return _with_solvers(job, Refinable.first(job.comm, mesh, job.problems, job.options, budget))


def _with_solvers(job: Job, backend: Assembled) -> list[Task]:
    """Refinement serves all the problems at once, so that it takes fewer meshes."""
    groups = _groups(job) if job.options.tolerance is None else [job.problems]
    return [Task(group, _matrix_solvers(backend, largest(group)), job.options) for group in groups]


def _matrix_solvers(backend: Assembled, problem: Problem) -> list[Backend]:
    options = backend.options
    if options.solver == "fft":
        raise InputError('solver="fft" is for pixel grids. Pass cell.pixels(n), or use "auto".')
    if options.boundary == "traction" and options.solver == "amg" and problem.dimensions == 2:
        raise InputError('boundary="traction" needs the direct solver. Use solver="auto".')
    gentle = problem.contrast < 100 and np.linalg.cond(problem.moduli[problem.solid]).max() < 50
    order = ["direct", "amg"]
    if options.solver != "auto":
        order = [options.solver]
    elif problem.dimensions == 3:
        unknowns = backend.cost(problem).unknowns
        order = order if cost.factorizing_is_quicker(problem, unknowns) else order[::-1]
    elif options.boundary == "traction" or options.bounds:  # the dual is always factorized
        order = ["direct"]
    elif gentle and backend.element.degree <= 2 and backend.cost(problem).unknowns > _AMG_FROM:
        order.reverse()
    return [replace(backend, solver=solver) for solver in order]


def _for_grid(job: Job) -> list[Task]:
    grid, options = job.cell, job.options
    assert isinstance(grid, PixelGrid)
    prepared = PreparedGrid.of(job.comm, grid, job.problems[0].solid, options.boundary)
    if len(grid.shape) == 3 and not options.allows_no_matrix:
        if options.bounds and options.boundary != "traction":  # which takes tetrahedra
            return _for_mesh(replace(job, cell=kept_on_root(job.comm, partial(voxel_mesh, grid))))
        element = Element(
            options.degree or 1 + (largest(job.problems).bulk_over_shear > _BUBBLES_FROM)
        )
        return _with_solvers(job, OnPixels.of(prepared, options, element, job.problems[0].solid))
    if len(grid.shape) == 3 or job.problems[0].oriented:
        return _subdividing(job, prepared)
    if prepared.mirrored:
        element = _pixel_element(grid, options)
        return [Task([p], [_on_grid(prepared, options, element, p)], options) for p in job.problems]
    if options.solver == "fft" and not (options.periodic and options.degree in (None, 1)):
        raise InputError('solver="fft" needs a periodic boundary and degree 1. Use solver="auto".')
    refining = None if options.tolerance is None else _pixels_to_tolerance(job, prepared)
    return refining or _on_pixels(job, prepared)


def _subdividing(job: Job, prepared: PreparedGrid) -> list[Task]:
    options = job.options
    return [
        Task(
            group, [MatrixFree(prepared, options, _grid_element(largest(group), options))], options
        )
        for group in _groups(job)
    ]


def _grid_element(problem: Problem, options: Options) -> Element:
    """A conforming element with no matrix: multilinear, unless that would lock."""
    return Element(1, bubbles=options.degree is None and problem.bulk_over_shear > _BUBBLES_FROM)


def _on_grid(
    prepared: PreparedGrid, options: Options, element: Element, problem: Problem
) -> MatrixFree:
    """Pixels with that element of degree 1, or with bubbles if it would lock."""
    own = element if element.incompatible else _grid_element(problem, options)
    return MatrixFree(prepared, options, own)


def _on_pixels(job: Job, prepared: PreparedGrid) -> list[Task]:
    """Each problem by a factorization or with no matrix, whichever should be quicker."""
    comm, options, grid, solid = job.comm, job.options, prepared.grid, job.problems[0].solid
    pixels, element = grid.index.size, _pixel_element(grid, options)
    whole = OnPixels.of(prepared, options, element, solid)
    plain = options.periodic and not (options.bounds or options.fields or options.derivatives)
    on_quarter = None
    one_body = len(prepared.bodies.loose) == 1 and not prepared.bodies.defect
    may_mirror = plain and one_body and options.solver in ("auto", "direct")
    if may_mirror and (quarter := on_root(comm, lambda: Quarter.of(grid.index))):
        part = cache(partial(quarter_domain, comm, grid, quarter, solid))
        on_quarter = OnQuarter(
            options, element, pixels / 4, part, prepared=prepared, quarter=quarter, whole=whole
        )

    def backends(problem: Problem) -> list[Backend]:
        direct = on_quarter if on_quarter and load_parities(problem) is not None else whole
        if not (options.periodic and element.degree == 1) or options.solver in ("direct", "amg"):
            return _matrix_solvers(direct, problem)
        matrix_free = _on_grid(prepared, options, element, problem)
        if options.solver == "fft" or matrix_free.element.bubbles:
            return [matrix_free]
        even = cost.direct_in_iterations(problem, pixels, direct is on_quarter)
        quicker = pixels <= _SMALL or cost.fft_iterations(problem) > even
        if quicker and not options.scatter:
            return [direct, matrix_free]
        if direct.cost(problem).memory > free_memory(comm):
            return [matrix_free]
        return [replace(matrix_free, patience=int(3 * even)), direct]

    return [Task(group, backends(largest(group)), options) for group in _groups(job)]


def _pixel_element(grid: PixelGrid, options: Options) -> Element:
    """The paper's element by default. It is no upper bound, so a bracket takes a conforming one."""
    if options.degree is not None:
        return Element(options.degree)
    if options.bounds:
        return Element(2 if grid.index.size <= CHEAP_ELEMENTS and options.solver != "fft" else 1)
    return Element(1, incompatible=True, aspect=grid.aspect)


def _pixels_to_tolerance(job: Job, prepared: PreparedGrid) -> list[Task] | None:
    """Subdivide the pixels, or merge them into triangles that are then refined, whichever should
    be quicker. None if neither can be done."""
    comm, grid, options, problems = job.comm, job.cell, job.options, job.problems
    assert isinstance(grid, PixelGrid) and options.tolerance is not None
    subdividing = None
    if options.periodic and options.solver in ("auto", "fft") and options.degree in (None, 1):
        subdividing = _subdividing(job, prepared)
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
    if subdividing and solid.all() and not prepared.stiff_contacts(problems):
        firsts = [solve_once(t.backends[0], t.problems, options) for t in subdividing]
        width = max(first.width for first in firsts)
        pixels = grid.index.size * subdivisions_for(width, options.tolerance) ** 2
        unknowns += _PER_CORNER * on_root(comm, lambda: len(corner_sectors(mesh, True)))
        need = cost.memory("fft", pixels * biggest.components, biggest, bounds=True)
        # A fitted mesh's unknown costs as much as about 400 iterations of a pixel.
        quicker = pixels * (5 + cost.fft_iterations(biggest)) < 400 * unknowns
        if width <= options.tolerance or quicker and need < 0.8 * free_memory(comm):
            return [Task(first.problems, [first.backend], options, first) for first in firsts]
    refining = replace(job, options=replace(options, max_unknowns=budget, degree=degree))
    return _on_fitted_mesh(refining, mesh, may_alter=True)


def plan_for_scatter(job: Job, solved: Plan) -> Plan:
    """A quick solve with no matrix, of the cell or of an image of it."""
    cell = solved.cell.gathered() if isinstance(solved.cell, CallerMesh) else solved.cell

    def as_grid() -> PixelGrid:
        grid = (
            cell
            if isinstance(cell, PixelGrid)
            else PixelGrid.of(cell.pixels(_SCATTER_PIXELS[len(cell.lattice)]), depth=1)
        )
        if not set(grid.labels) <= set(cell.labels):
            raise InputError("For scatter, give the mesh's holes a void: pass cell.pixels(n).")
        place = {label: at for at, label in enumerate(cell.labels)}
        index = np.array([place[label] for label in grid.labels], np.min_scalar_type(len(place)))
        return replace(grid, index=index[grid.index], labels=cell.labels)

    grid = kept_on_root(job.comm, as_grid)
    quick = replace(job, options=Options(scatter=True, bounds=False, solver_tolerance=1e-6))
    tasks = []
    for part in _by_voids(quick):
        prepared = PreparedGrid.of(job.comm, grid, part.problems[0].solid, "periodic")
        tasks += _subdividing(part, prepared)
    return Plan(grid, tasks)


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


_PLANNERS: list[tuple[type, Callable[[Job], list[Task]]]] = [
    (Geometry, _for_shapes),
    (Mesh, _for_mesh),
    (CallerMesh, _for_caller_mesh),
    (PixelGrid, _for_grid),
]
