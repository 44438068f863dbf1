"""Choose the back ends for a cell, from its kind and size, the moduli and the free memory."""

from dataclasses import dataclass, replace

import numpy as np

from fem.adaptivity import Task, largest
from fem.assembled.mesh.caller_mesh import CallerMesh
from fem.backend.grid_preparation import PreparedGrid
from fem.options import Options
from fem.planning.faces import reflected_mesh_notes
from fem.planning.grid_selection import for_grid, with_faces_settled, without_matrix
from fem.planning.inputs import Job
from fem.planning.mesh_selection import for_caller_mesh, for_mesh, for_shapes
from fem.problem.problem import Problem
from fem.root_cell import kept_on_root
from fem.runtime.linear import check_countable
from fem.runtime.parallel import on_root
from fem.runtime.resources import free_memory
from fem.runtime.types import Comm
from meshes import PixelGrid
from meshes.cell import Cell
from moduli.errors import InputError, SolverError

_SCATTER_PIXELS = {2: 512, 3: 64}


@dataclass(frozen=True)
class Plan:
    """The tasks that solve a job, and the cell that they see: a mirrored one is reflected."""

    cell: Cell
    tasks: list[Task]
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def plan(job: Job) -> Plan:
    """The tasks that solve a job. One that cannot fit in memory is refused here. Collective."""
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    crosswise = on_root(job.comm, job.crosswise_notes)
    if job.cell.grid is not None:
        job, remarks, warnings = with_faces_settled(job, job.cell.grid)
    elif job.options.faces.is_mirrored:  # the job has its mesh reflected already
        remarks = reflected_mesh_notes(job.cell, job.problems)
        job = replace(job, options=replace(job.options, boundary="periodic"))
    tasks = affordable_tasks(job)
    remarks += tuple(remark for task in tasks for remark in task.remarks)
    return Plan(job.cell, tasks, remarks, (*crosswise, *warnings))


def affordable_tasks(job: Job) -> list[Task]:
    return [_affordable(job.comm, task) for part in _by_voids(job) for task in _tasks(part)]


def _tasks(job: Job) -> list[Task]:
    """The tasks from the planner for the cell's own description."""
    cell = job.cell
    if cell.grid is not None:
        return for_grid(job, cell.grid)
    if cell.geometry is not None:
        return for_shapes(job, cell.geometry)
    if cell.fitted_mesh is not None:
        return for_mesh(job, cell.fitted_mesh)
    assert isinstance(cell, CallerMesh)
    return for_caller_mesh(job, cell)


def _by_voids(job: Job) -> list[Job]:
    """Split the job by the problems' voids, since a pore may conduct and a solid may insulate."""
    parts: dict[bytes, list[Problem]] = {}
    for problem in job.problems:
        parts.setdefault(problem.solid.tobytes(), []).append(problem)
    return [replace(job, problems=problems) for problems in parts.values()]


def plan_for_scatter(job: Job, solved: Plan) -> Plan:
    """A quick solve with no matrix, of the cell or of an image of it."""
    cell = solved.cell.gathered()

    def as_grid() -> PixelGrid:
        grid = cell.grid or PixelGrid.of(cell.pixels(_SCATTER_PIXELS[cell.dimensions]), depth=1)
        if not set(grid.labels) <= set(cell.labels):
            raise InputError("For scatter, give the mesh's holes a void: pass cell.pixels(n).")
        place = {label: at for at, label in enumerate(cell.labels)}
        index = np.array([place[label] for label in grid.labels], np.min_scalar_type(len(place)))
        return replace(grid, index=index[grid.index], labels=cell.labels)

    grid = kept_on_root(job.comm, as_grid)
    quick = replace(job, options=Options(scatter=True, bounds=False, solver_tolerance=1e-6))
    tasks = []
    for part in _by_voids(quick):
        prepared = PreparedGrid.of(job.comm, grid, part.problems[0].solid, quick.options.faces)
        tasks += without_matrix(part, prepared)
    return Plan(grid, tasks)


def _affordable(comm: Comm, task: Task) -> Task:
    """The task with those of its back ends that fit in memory."""
    problem, free = largest(task.problems), free_memory(comm)
    costs = [backend.cost(problem) for backend in task.backends]
    unknowns = costs[0].unknowns
    least = min(each.memory for each in costs)
    if (entries := costs[0].matrix_entries) is not None:
        # An early estimate. The exact count follows, before the matrix is allocated.
        check_countable(unknowns, entries / comm.size)
    if least > free:
        raise SolverError(
            f"This job of {unknowns:,} unknowns needs about {least / 1e9:.1f} GB, and "
            f"{free / 1e9:.1f} GB are free. Use a coarser cell, a lower degree or more machines."
        )
    fitting = [b for b, each in zip(task.backends, costs, strict=True) if each.memory <= free]
    # Nothing succeeds where a factorization fails.
    return replace(task, backends=fitting[:1] if fitting[0].solver == "direct" else fitting)
