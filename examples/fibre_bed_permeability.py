"""The permeability of a bed of fibres, from Stokes flow between them. It runs under mpirun too.

A unit force drives a fluid of unit viscosity. Its mean velocity over the whole cell is a column of
the permeability, in the cell's unit of length squared.
"""

import numpy as np
from mpi4py import MPI

# isort: split
import dolfinx
import ufl

from exactcell import disk_array, periodic_mesh, solve_periodic


def taylor_hood(mesh):
    """A velocity of degree 2 and a pressure of degree 1."""
    if hasattr(ufl, "MixedElement"):  # DOLFINx 0.5
        shape = mesh.ufl_cell()
        parts = [ufl.VectorElement("Lagrange", shape, 2), ufl.FiniteElement("Lagrange", shape, 1)]
        return dolfinx.fem.FunctionSpace(mesh, ufl.MixedElement(parts))
    from basix.ufl import element, mixed_element

    shape, d = mesh.basix_cell(), mesh.geometry.dim
    parts = [element("Lagrange", shape, 2, shape=(d,)), element("Lagrange", shape, 1)]
    return dolfinx.fem.functionspace(mesh, mixed_element(parts))


def permeability(pores):
    """The tensor of a periodic mesh of the pore space."""
    d = pores.dimensions
    space = taylor_hood(pores.mesh)
    u, p = ufl.TrialFunctions(space)
    v, q = ufl.TestFunctions(space)
    a = (ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)) * pores.dx
    forces = [dolfinx.fem.Constant(pores.mesh, unit) for unit in np.eye(d)]

    velocities = space.sub(0).collapse()[0]
    on_walls = dolfinx.fem.locate_dofs_topological((space.sub(0), velocities), d - 1, pores.walls)
    no_slip = dolfinx.fem.dirichletbc(dolfinx.fem.Function(velocities), on_walls, space.sub(0))

    flows = solve_periodic(pores, a, [ufl.dot(f, v) * pores.dx for f in forces], [no_slip])
    return np.column_stack([pores.mean(ufl.split(flow)[0]) for flow in flows])


if __name__ == "__main__":
    for fraction in (0.3, 0.5):
        pores = periodic_mesh(disk_array(fraction), size=0.03, without=[1])
        across = permeability(pores)[0, 0]
        if MPI.COMM_WORLD.rank == 0:
            print(f"fibres {fraction}: cell area over permeability = {pores.volume / across:.2f}")
