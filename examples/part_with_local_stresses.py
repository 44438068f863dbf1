"""A cantilever of a fibre composite in DOLFINx, and the stress among the fibres where it is worst.

The cell gives the beam its stiffness. The beam's most loaded point then gives the cell its strain.
Run it with or without mpirun.
"""

import numpy as np
from mpi4py import MPI

# isort: split
import dolfinx
import dolfinx.fem.petsc
import ufl

from exactcell import Material, disk_array, homogenize

comm = MPI.COMM_WORLD
phases = {0: Material.isotropic(E=3.5e9, nu=0.35), 1: Material.isotropic(E=72e9, nu=0.22)}
cell = homogenize(disk_array(0.5), phases, fields="distributed")


def vectors(mesh, family, degree, size):
    if hasattr(dolfinx.fem, "functionspace"):
        return dolfinx.fem.functionspace(mesh, (family, degree, (size,)))
    return dolfinx.fem.VectorFunctionSpace(mesh, (family, degree), size)  # DOLFINx 0.5


def strain(u):
    """In Voigt order 11, 22, 12, with engineering shear."""
    return ufl.as_vector([u[0].dx(0), u[1].dx(1), u[0].dx(1) + u[1].dx(0)])


# The part: 100 mm by 10 mm in plane strain, clamped on the left, under a body force.
beam = dolfinx.mesh.create_rectangle(comm, [np.zeros(2), np.array([0.1, 0.01])], [80, 8])
space = vectors(beam, "Lagrange", 2, 2)
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
stiffness = dolfinx.fem.Constant(beam, np.array(cell.plane_strain))
weight = dolfinx.fem.Constant(beam, np.array([0.0, -1e7]))
clamped = dolfinx.fem.locate_dofs_geometrical(space, lambda x: x[0] < 1e-9)
needs_prefix = tuple(map(int, dolfinx.__version__.split(".")[:2])) >= (0, 10)
deflection = dolfinx.fem.petsc.LinearProblem(
    ufl.dot(strain(v), stiffness * strain(u)) * ufl.dx,
    ufl.dot(weight, v) * ufl.dx,
    bcs=[dolfinx.fem.dirichletbc(np.zeros(2), clamped, space)],
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    **({"petsc_options_prefix": "beam_"} if needs_prefix else {}),
).solve()

# Its most loaded point: the element with the greatest strain energy density.
at_centres = dolfinx.fem.Function(vectors(beam, "DG", 0, 3))
at_centres.interpolate(dolfinx.fem.Expression(strain(deflection), np.full((1, 2), 1 / 3)))
strains = at_centres.x.array.reshape(-1, 3)[: beam.topology.index_map(2).size_local]
energies = ((strains @ cell.plane_strain) * strains).sum(axis=1)
_, worst = max(comm.allgather((energies.max(), strains[energies.argmax()].tolist())))

# The cell under that strain. Its stress is a Function like any other.
local = cell.fields.under(strain=worst)
stress = local.function("stress")
mean = comm.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(stress[0] * ufl.dx)))
peaks = local.peaks
if comm.rank == 0:
    print(f"stress along the beam at its most loaded point: {mean / 1e6:.1f} MPa")
    print(f"the greatest in the resin there: {peaks[0]['stress'][0] / 1e6:.1f} MPa")
