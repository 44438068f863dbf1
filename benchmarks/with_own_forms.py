"""One problem of a million unknowns by `solve_periodic`, or by DOLFINx's own `LinearProblem`."""

import time
from typing import Any

import measure
import numpy as np

from exactcell import periodic_mesh, solve_periodic
from fem.runtime.compat import MPI, dolfinx, ufl

# isort: split
from basix.ufl import element, mixed_element
from dolfinx.fem.petsc import LinearProblem

OPTIONS = {
    "lu": {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    "gamg": {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-10},
}


def forms(physics: str, mesh: Any) -> tuple[Any, Any, Any]:
    """a, L, and the space of the field that LinearProblem holds on the faces."""
    shape, d = mesh.basix_cell(), mesh.topology.dim
    vectors = element("Lagrange", shape, 2, shape=(d,))
    scalars = element("Lagrange", shape, 1)
    kinds = {"conduction": scalars, "advection": scalars, "elasticity": vectors}
    space = dolfinx.fem.functionspace(mesh, kinds.get(physics) or mixed_element([vectors, scalars]))
    wave = ufl.sin(2 * np.pi * ufl.SpatialCoordinate(mesh)[1])
    if physics == "stokes":
        (u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
        a = ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)
        return a * ufl.dx, wave * v[0] * ufl.dx, space.sub(0)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    if physics == "conduction":
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, wave * v * ufl.dx, space
    if physics == "advection":
        a = ufl.inner(ufl.grad(u), ufl.grad(v)) + u.dx(0) * v
        return a * ufl.dx, wave * v * ufl.dx, space
    a = ufl.inner(2 * ufl.sym(ufl.grad(u)), ufl.grad(v)) + ufl.div(u) * ufl.div(v)
    return a * ufl.dx, wave * v[0] * ufl.dx, space


def solve(physics: str, sides: list[int], solver: str, periodic: bool) -> list[float]:
    """The unknowns, and the seconds for the solve and for `periodic_mesh`."""
    make = dolfinx.mesh.create_unit_square if len(sides) == 2 else dolfinx.mesh.create_unit_cube
    mesh = make(MPI.COMM_WORLD, *sides)
    a, L, held = forms(physics, mesh)
    d, options = mesh.topology.dim, OPTIONS[solver]
    start = time.perf_counter()
    if periodic:
        cell = periodic_mesh(mesh)
        ready = time.perf_counter()
        found = solve_periodic(cell, a, L, petsc_options=None if solver == "lu" else options)
    else:
        mesh.topology.create_connectivity(d - 1, d)
        facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)[1:]  # one stays open to flow
        own = held.collapse()[0] if physics == "stokes" else held
        spaces = (held, own) if physics == "stokes" else held
        dofs = dolfinx.fem.locate_dofs_topological(spaces, d - 1, facets)
        part = [held] if physics == "stokes" else []
        bcs = [dolfinx.fem.dirichletbc(dolfinx.fem.Function(own), dofs, *part)]
        ready = time.perf_counter()
        found = LinearProblem(
            a, L, bcs=bcs, petsc_options=options, petsc_options_prefix="b_"
        ).solve()
    dofmap = found.function_space.dofmap
    unknowns = dofmap.index_map.size_global * dofmap.index_map_bs
    return [unknowns, time.perf_counter() - ready, ready - start]


if __name__ == "__main__":
    measure.main(solve, MPI.COMM_WORLD)
