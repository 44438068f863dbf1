"""One call of `homogenize`: check the input on all ranks, solve, and build the result."""

import os
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fem.assembled.sampling import sample
from fem.fitted import solve_fitted
from fem.gridded import reflected, refuse_in_space, seam_notes, solve_by_cutting
from fem.grids.holding import held_by_root, is_elsewhere
from fem.grids.sampling import sample_grid
from fem.grids.scatter import window_scatter
from fem.hazards import hazards
from fem.native import from_native, native_parts
from fem.options import Options
from fem.pixelated import solve_pixels
from fem.problems import Problem, cell_problems, energy_matrices, needs_warping, tensors_of
from fem.runtime.launcher import world
from fem.runtime.parallel import agreed, on_root, one_thread
from fem.solution import Outcome
from meshes import Geometry, Mesh, PixelGrid
from meshes.files.reading import Cell, as_cell, defining_arrays
from meshes.fitted.matching import made_periodic
from moduli import Effective, InputError, Material, SolverError, voigt
from moduli.bracket import width_text
from moduli.derivatives import Derivatives
from moduli.errors import Array, listing
from moduli.phases import Phases, account, elastic_loads, match_phases, missing_tensors
from moduli.progress import listening, on_stderr

_MAX_CONTRAST = 1e13
_SCATTER_PIXELS = 512


def run(given: Any, phases: Phases, asked: Options, comm: Any) -> tuple[Effective, tuple[str, ...]]:
    """The result, and those of its notes that deserve a warning."""
    if native := native_parts(given):
        comm = native[0].comm if comm is None else comm
        given = from_native(*native)
    comm = world() if comm is None else comm
    if not hasattr(comm, "allgather"):
        raise InputError("comm must be an mpi4py communicator, such as MPI.COMM_SELF.")

    with one_thread(), listening(on_stderr if asked.progress and comm.rank == 0 else None):
        cell, materials, options, missing = agreed(comm, lambda: _inputs(given, phases, asked))
        _check_ranks_agree(comm, cell, materials, options)
        problems = cell_problems(materials, missing, len(cell.lattice), options.derivatives)
        if (contrast := max(problem.contrast for problem in problems)) > _MAX_CONTRAST:
            raise InputError(
                f"The phases differ by {contrast:.0e} times, which double precision cannot hold. "
                "Use a void for a phase that carries nothing, and 1e8 times for a rigid one."
            )
        mirrored, remarks = options.boundary == "mirror", []
        if isinstance(cell, PixelGrid):
            if options.periodic:
                remarks = on_root(comm, partial(seam_notes, cell))
            elif mirrored:
                cell = held_by_root(comm, partial(reflected, cell, problems))
                options = replace(options, boundary="periodic")
            outcome = solve_pixels(comm, cell, problems, options)
        elif isinstance(cell, Mesh):
            outcome = solve_fitted(comm, cell, problems, options, options.tolerance is not None)
        else:
            shapes = cell
            mesh = on_root(comm, lambda: shapes.mesh(keep_window=not options.periodic))
            outcome = solve_fitted(comm, mesh, problems, options, may_alter=True)
        cautions = on_root(comm, lambda: _cautions(cell, problems, options, outcome))
        scatter = None
        if options.scatter:
            scatter, doubts = _scatter(comm, cell, problems, options, outcome, mirrored)
            cautions += doubts
        fields = None
        if options.fields:
            loads = elastic_loads(materials, missing)
            if isinstance(cell, PixelGrid) and outcome.mesh is None:
                grid, carries = on_root(comm, lambda: (cell, outcome.carries))
                fields = sample_grid(grid, replace(outcome, carries=carries), problems, *loads)
            else:
                fields = sample(outcome, problems, *loads)

    derivatives = _derivatives(cell, materials, problems, outcome) if options.derivatives else None
    solutions = outcome.solutions
    sides = {}
    if brackets := [s.bracket for s in solutions if s.bracket and np.isfinite(outcome.width)]:
        reasons = missing | {"thermal_expansion": "thermal expansion has no bracket."}
        for side in ("lower", "upper"):
            tensors = tensors_of(problems, [getattr(bracket, side) for bracket in brackets])
            sides[side] = Effective(tensors, method=f"FEM {side} bound", missing=reasons)
    result = Effective(
        tensors_of(problems, [solution.energy for solution in solutions]),
        method="FEM",
        converged=all(solution.converged for solution in solutions) and not outcome.shortfall,
        solver=", ".join(dict.fromkeys(solution.solver for solution in solutions)),
        iterations=max(solution.iterations for solution in solutions),
        unknowns=max(solution.unknowns for solution in solutions),
        fields=fields,
        scatter=scatter,
        derivatives=derivatives,
        missing=missing,
        lower=sides.get("lower"),
        upper=sides.get("upper"),
        **on_root(comm, lambda: account(cell, phases, *remarks, *cautions)),
    )
    return result, (*cell.notes, *remarks * (len(cell.lattice) == 3), *cautions)


def _derivatives(
    cell: Cell, materials: list[Material], problems: Sequence[Problem], outcome: Outcome
) -> Derivatives:
    moments = {
        p.tensor: s.moments for p, s in zip(problems, outcome.solutions, strict=True) if s.moments
    }
    energies = energy_matrices(problems, [solution.energy for solution in outcome.solutions])
    return Derivatives(
        cell.labels, cell.aliases, replace(cell.legend, scan=None), materials, moments, energies
    )


def _inputs(
    cell: Any, phases: Phases, asked: Options
) -> tuple[Cell, list[Material], Options, dict[str, str]]:
    if isinstance(cell, str | os.PathLike):
        raise InputError("cell is a path. Read the file first: homogenize(read(path), ...).")
    cell = as_cell(cell)
    options = asked.checked(isinstance(cell, Geometry))
    materials = match_phases(cell, phases)
    if isinstance(cell, Mesh) and options.periodic:
        cell = made_periodic(cell)
    missing = missing_tensors(cell.labels, materials)
    if len(cell.lattice) == 3:
        refuse_in_space(options, missing)
    if options.boundary == "mirror" and not isinstance(cell, PixelGrid):
        raise InputError('boundary="mirror" is for pixels and voxels. Pass cell.pixels(n).')
    if not options.plane_stress:
        missing["plane_stress"] = "it takes a solve of its own. Pass plane_stress=True."
    elif "stiffness" in missing:
        raise InputError(f"plane_stress needs the third direction, but {missing['stiffness']}")
    if options.in_plane_only:
        reason = "the solve was in_plane_only. Leave that out."
        missing |= dict.fromkeys(("thermal_expansion", "conductivity"), reason)
        # Where the section warps, the true 3x3 costs as much as the 6x6.
        if "stiffness" in missing or not needs_warping(materials):
            missing["stiffness"] = reason
    return cell, materials, options, missing


def _scatter(
    comm: Any,
    cell: Cell,
    problems: Sequence[Problem],
    options: Options,
    outcome: Outcome,
    mirrored: bool,
) -> tuple[dict[str, Array], list[str]]:
    """From the solve itself where it ran on the grid, and else from a quick one that does."""
    solutions = outcome.solutions
    if any(solution.waves is None for solution in solutions):
        grid = cell if isinstance(cell, PixelGrid) else PixelGrid.of(cell.pixels(_SCATTER_PIXELS))
        if not set(grid.labels) <= set(cell.labels):
            raise InputError("For scatter, give the mesh's holes a void: pass cell.pixels(n).")
        index = np.array([cell.labels.index(label) for label in grid.labels], dtype=np.uint16)
        grid = replace(grid, index=index[grid.index], labels=cell.labels)
        quick = Options(scatter=True, bounds=False, solver_tolerance=1e-6)
        solutions, cell = solve_by_cutting(comm, grid, problems, quick).solutions, grid
    waves = [solution.waves for solution in solutions if solution.waves is not None]
    return window_scatter(
        problems, waves, [s.energy for s in solutions], np.diag(cell.lattice), mirrored
    )


def _check_ranks_agree(
    comm: Any, cell: Cell, materials: Sequence[Material], options: Options
) -> None:
    if comm.size == 1:
        return
    arrays = [tensor for material in materials for tensor in material.tensors.values()]
    if not any(comm.allgather(is_elsewhere(cell))):
        arrays += defining_arrays(cell)
    digest = zlib.crc32(repr(options).encode())
    for array in arrays:
        # Single precision, so that unlike processors may differ in the last bits.
        plain = array.astype(np.float32) if array.dtype.kind == "f" else array
        digest = zlib.crc32(np.ascontiguousarray(plain).data, digest)
    if len(set(comm.allgather(digest))) > 1:
        raise InputError(
            "The ranks were given different cells, phases or options. homogenize is "
            "collective: to solve a different case on each rank, pass comm=MPI.COMM_SELF."
        )


def _cautions(
    cell: Cell, problems: Sequence[Problem], options: Options, outcome: Outcome
) -> list[str]:
    cautions = list(outcome.notes)
    for problem, solution in zip(problems, outcome.solutions, strict=True):
        if not voigt.is_positive_definite(voigt.part(solution.energy, problem.mechanical)):
            raise SolverError(
                "Round-off has destroyed the result: the contrast is past what double precision "
                "can hold. Use a void in place of a very soft phase."
            )
    if stalled := [solution for solution in outcome.solutions if not solution.converged]:
        remedy = 'Raise ksp_max_it, or in 2D try solver="direct".'
        if stalled[0].solver.startswith("direct") and not options.petsc_options:
            remedy = "The moduli span more than double precision can hold: narrow their range."
        cautions.append(
            f"The {stalled[0].solver} solver did not converge in {stalled[0].iterations} "
            f"iterations, so the result is too stiff. {remedy}"
        )
    if options.bounds and not np.isfinite(outcome.width):
        cautions.append(
            "No bracket can be given: with voids or tractions it needs cells that are "
            "star-shaped. The result is not certified."
        )
    elif outcome.shortfall:
        cautions.append(
            f"The bracket is {width_text(outcome.width)} wide, short of the tolerance "
            f"{options.tolerance:g}: {outcome.shortfall}."
        )
    on_grid = any(solution.solver == "fft" for solution in outcome.solutions)
    if on_grid and (unused := [key for key in options.petsc if key != "ksp_max_it"]):
        cautions.append(
            f"Of petsc_options, the fft solver takes ksp_max_it, not {listing(unused)}."
        )
    if not options.bounds and not isinstance(cell, Geometry):
        cautions += hazards(cell, problems, options)
    return cautions
