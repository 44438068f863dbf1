"""Choose for a grid: no matrix, a factorization, or a fitted mesh of its merged pixels."""

from dataclasses import replace
from functools import partial

from fem.adaptivity import Task, largest, solve_once
from fem.assembled.backend import OnPixels
from fem.backend import cost
from fem.backend.grid_preparation import PreparedGrid
from fem.backend.protocol import Backend, Element
from fem.matrix_free.backend import MatrixFree, subdivisions_for
from fem.options import CHEAP_ELEMENTS, Options
from fem.planning.faces import GridNotes, reflected_grid
from fem.planning.inputs import Job
from fem.planning.mesh_selection import (
    for_mesh,
    groups,
    matrix_solvers,
    on_fitted_mesh,
    unknowns_allowed,
    with_solvers,
)
from fem.problem.problem import Problem, load_parities
from fem.root_cell import kept_on_root
from fem.runtime.parallel import on_root
from fem.runtime.resources import free_memory
from meshes import PixelGrid
from meshes.fitted.plane.corners import corner_sectors
from meshes.fitted.plane.merging import merged_mesh
from meshes.fitted.volume.mesh import voxel_mesh
from moduli.errors import InputError

_SMALL = 64**2  # pixels, up to which a factorization is instant
_PER_CORNER = 800  # unknowns in a corner's patch
_BUBBLES_FROM = 8  # bulk over shear modulus, as at nu = 0.44


def with_faces_settled(job: Job, grid: PixelGrid) -> tuple[Job, tuple[str, ...], tuple[str, ...]]:
    """The job, reflected if its mirrors need that, and the remarks and warnings on it."""
    notes = GridNotes.of(job.comm, grid, job.options.faces)
    if job.options.faces.is_mirrored and not _needs_no_reflections(job, grid):
        whole = kept_on_root(job.comm, partial(reflected_grid, grid, job.problems))
        job = replace(job, cell=whole, options=replace(job.options, boundary="periodic"))
    remarks, warnings = notes.mirrors, notes.drawing + notes.obliquity
    if grid.dimensions == 3:
        return job, remarks, warnings + notes.mismatch
    return job, remarks + notes.mismatch, warnings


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
        cost.fft_iterations(problem) < cost.direct_in_iterations(problem, pixels)
        for problem in job.problems
    )
    return options.solver == "fft" or options.solver == "auto" and quicker


def for_grid(job: Job, grid: PixelGrid) -> list[Task]:
    options = job.options
    prepared = PreparedGrid.of(job.comm, grid, job.problems[0].solid, options.faces)
    if any(problem.tensor != "conductivity" for problem in job.problems):
        prepared.refuse_too_few_pixels(job.problems[0].solid)
    if len(grid.shape) == 3 and not options.allows_no_matrix:
        if options.bounds and not options.faces.has_tractions:  # which takes tetrahedra
            return for_mesh(job, kept_on_root(job.comm, partial(voxel_mesh, grid)))
        element = Element(
            options.degree or (2 if largest(job.problems).bulk_over_shear > _BUBBLES_FROM else 1)
        )
        return with_solvers(job, OnPixels.of(prepared, options, element, job.problems[0].solid))
    if len(grid.shape) == 3 or job.problems[0].oriented:
        return without_matrix(job, prepared)
    if prepared.mirrored:
        element = _pixel_element(grid, options)
        return [Task([p], [_on_grid(prepared, options, element, p)], options) for p in job.problems]
    if options.solver == "fft" and not (options.faces.is_periodic and options.degree in (None, 1)):
        raise InputError('solver="fft" needs a periodic boundary and degree 1. Use solver="auto".')
    refining = None if options.tolerance is None else _pixels_to_tolerance(job, grid, prepared)
    return refining or _on_pixels(job, prepared)


def without_matrix(job: Job, prepared: PreparedGrid) -> list[Task]:
    options = job.options
    return [
        Task(
            group, [MatrixFree(prepared, options, _grid_element(largest(group), options))], options
        )
        for group in groups(job)
    ]


def _grid_element(problem: Problem, options: Options) -> Element:
    """A conforming element with no matrix: multilinear, unless that would lock."""
    locks = problem.bulk_over_shear > _BUBBLES_FROM or problem.bending is not None
    return Element(1, bubbles=options.degree is None and locks)


def _on_grid(
    prepared: PreparedGrid, options: Options, element: Element, problem: Problem
) -> MatrixFree:
    """Pixels with that element of degree 1, or with bubbles if it would lock."""
    own = element if element.incompatible else _grid_element(problem, options)
    return MatrixFree(prepared, options, own)


def _on_pixels(job: Job, prepared: PreparedGrid) -> list[Task]:
    """Each problem by a factorization or with no matrix, whichever should be quicker."""
    comm, options, grid, solid = job.comm, job.options, prepared.grid, job.problems[0].solid
    pixels = grid.index.size
    element = _pixel_element(grid, options, job.problems[0].bending is not None)
    direct = OnPixels.of(prepared, options, element, solid)
    needs_matrix = not options.faces.is_periodic or element.degree > 1

    def backends(problem: Problem) -> list[Backend]:
        if needs_matrix or options.solver in ("direct", "amg"):
            return matrix_solvers(direct, problem)
        matrix_free = _on_grid(prepared, options, element, problem)
        if options.solver == "fft" or matrix_free.element.bubbles:
            return [matrix_free]
        even = cost.direct_in_iterations(problem, pixels)
        quicker = pixels <= _SMALL or cost.fft_iterations(problem) > even
        if quicker and not options.scatter:
            return [direct, matrix_free]
        if direct.cost(problem).memory > free_memory(comm):
            return [matrix_free]
        return [replace(matrix_free, patience=int(3 * even)), direct]

    return [Task(group, backends(largest(group)), options) for group in groups(job)]


def _pixel_element(grid: PixelGrid, options: Options, is_plate: bool = False) -> Element:
    """The paper's element by default. It is no upper bound, so a bracket takes a conforming one."""
    if options.degree is not None:
        return Element(options.degree)
    if options.bounds or is_plate:
        return Element(2 if grid.index.size <= CHEAP_ELEMENTS and options.solver != "fft" else 1)
    return Element(1, incompatible=True, aspect=grid.aspect)


def _pixels_to_tolerance(job: Job, grid: PixelGrid, prepared: PreparedGrid) -> list[Task] | None:
    """Subdivide the pixels, or merge them into triangles that are then refined, whichever should
    be quicker. None if neither can be done."""
    comm, options, problems = job.comm, job.options, job.problems
    assert options.tolerance is not None
    subdividing = None
    if options.faces.is_periodic and options.allows_no_matrix:
        subdividing = without_matrix(job, prepared)
    budget, solid, biggest = unknowns_allowed(job), problems[0].solid, largest(problems)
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
    return on_fitted_mesh(refining, mesh, may_alter=True)
