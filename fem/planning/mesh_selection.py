"""Choose the elements and the solvers for shapes and meshes, which DOLFINx assembles."""

from dataclasses import replace

import numpy as np

from fem.adaptivity import Task, largest
from fem.assembled.backend import Assembled, Refinable
from fem.assembled.mesh.caller_mesh import CallerMesh
from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.refinement import PER_BOX
from fem.backend import cost
from fem.backend.protocol import Backend, Element
from fem.planning.inputs import Job
from fem.problem.problem import Problem
from fem.root_cell import kept_on_root
from fem.runtime.parallel import total
from fem.runtime.resources import free_memory
from meshes import Mesh
from meshes.cell import Shapes
from moduli.errors import InputError

_AMG_FROM = 1_500_000  # unknowns


def for_shapes(job: Job, shapes: Shapes) -> list[Task]:
    mesh = first_mesh_of(job, shapes, keep_window=not job.options.faces.is_periodic)
    return on_fitted_mesh(job, mesh, may_alter=True)


def first_mesh_of(job: Job, shapes: Shapes, keep_window: bool, is_plate: bool = False) -> Mesh:
    voids = [shapes.labels[at] for at in np.flatnonzero(~job.problems[0].solid)]
    # A nearly incompressible phase makes the same mesh that much less accurate.
    difficulty = np.clip(largest(job.problems).bulk_over_shear / 5, 1, 300)
    tolerance = (job.options.tolerance or 1) / difficulty
    return kept_on_root(
        job.comm, lambda: shapes.first_mesh(tolerance, keep_window, voids, is_plate)
    )


def for_mesh(job: Job, mesh: Mesh) -> list[Task]:
    return on_fitted_mesh(job, mesh, may_alter=job.options.tolerance is not None)


def for_caller_mesh(job: Job, cell: CallerMesh) -> list[Task]:
    """Tasks on a caller's DOLFINx mesh where it lies. If it has to change, rank 0 gathers it."""
    options = job.options
    if options.tolerance is not None:
        return for_mesh(job, cell.gathered("a tolerance is met by refining it"))
    if options.bounds and cell.distributed.elements.shape == "hexahedron":
        return for_mesh(job, cell.gathered("a bracket needs its bricks split into tetrahedra"))
    domain = Domain(cell.distributed, job.problems[0].solid, options.faces.is_periodic)
    if domain.has_holes and domain.has_point_contacts():
        return for_mesh(job, cell.gathered("solids that touch at a point need a node each"))
    elements = float(total(job.comm, len(domain.active)))
    squares = elements / PER_BOX[domain.elements.shape]
    degree = options.degree or (4 if cell.dimensions == 2 else 2)
    return with_solvers(job, Assembled(options, Element(degree), squares, lambda: domain))


def on_fitted_mesh(job: Job, mesh: Mesh, may_alter: bool) -> list[Task]:
    budget = unknowns_allowed(job) if may_alter else None
    tasks = with_solvers(job, Refinable.first(job.comm, mesh, job.problems, job.options, budget))
    if job.options.fields and (reason := mesh.legend.gathered_because):
        remark = f"The fields lie on a new mesh, and not on the DOLFINx mesh given: {reason}."
        return [replace(task, remarks=(remark,)) for task in tasks]
    return tasks


def with_solvers(job: Job, backend: Assembled) -> list[Task]:
    """The job's tasks on that back end. To save meshes, refinement serves all problems at once."""
    parts = groups(job) if job.options.tolerance is None else [job.problems]
    return [Task(group, matrix_solvers(backend, largest(group)), job.options) for group in parts]


def matrix_solvers(backend: Assembled, problem: Problem) -> list[Backend]:
    options = backend.options
    if options.solver == "fft":
        raise InputError('solver="fft" is for pixel grids. Pass cell.pixels(n), or use "auto".')
    if options.faces.has_tractions and options.solver == "amg" and problem.dimensions == 2:
        raise InputError('boundary="traction" needs the direct solver. Use solver="auto".')
    gentle = problem.contrast < 100 and np.linalg.cond(problem.moduli[problem.solid]).max() < 50
    order = ["direct", "amg"]
    if options.solver != "auto":
        order = [options.solver]
    elif problem.dimensions == 3:
        unknowns = backend.cost(problem).unknowns
        order = order if cost.factorizing_is_quicker(problem, unknowns) else order[::-1]
    elif options.faces.has_tractions or options.bounds:  # the dual is always factorized
        order = ["direct"]
    elif gentle and backend.element.degree <= 2 and backend.cost(problem).unknowns > _AMG_FROM:
        order.reverse()
    return [replace(backend, solver=solver) for solver in order]


def groups(job: Job) -> list[list[Problem]]:
    """The problems that must share a back end: the elastic ones, if fields are asked for."""
    together = [p for p in job.problems if p.tensor == "elastic" and job.options.fields]
    apart = [[problem] for problem in job.problems if problem not in together]
    return [together, *apart] if together else apart


def unknowns_allowed(job: Job) -> int:
    """`max_unknowns`, by default as many as a factorization has memory for."""
    each = cost.memory("direct", 1e7, largest(job.problems)) / 1e7
    return job.options.max_unknowns or int(0.8 * free_memory(job.comm) / each)
