"""The 9x9 of PZT fibres in epoxy, from forms of our own. Run it with or without mpirun.

The 9x9 takes the six strains and the gradient of the potential to the stresses and the electric
displacement. It is [[C, e'], [e, -permittivity]], in SI units.
"""

import numpy as np
from mpi4py import MPI

# isort: split
import dolfinx
import ufl

from exactcell import Material, disk_array, periodic_mesh, solve_periodic


def coupled(stiffness, piezo, permittivity):
    return np.block([[stiffness, piezo.T], [piezo, -np.diag(permittivity)]])


# Typical constants of PZT-5A, poled along axis 3.
stiffness = np.diag([0, 0, 0, 21.1e9, 21.1e9, 22.8e9])
stiffness[:3, :3] = 1e9 * np.array([[121, 75.4, 75.2], [75.4, 121, 75.2], [75.2, 75.2, 111]])
piezo = np.array([[0, 0, 0, 0, 12.3, 0], [0, 0, 0, 12.3, 0, 0], [-5.4, -5.4, 15.8, 0, 0, 0]])
PZT = coupled(stiffness, piezo, [8.11e-9, 8.11e-9, 7.35e-9])
EPOXY = coupled(Material.isotropic(E=3.5e9, nu=0.35).stiffness, np.zeros((3, 6)), [3.7e-11] * 3)


def gradients(field):
    """The strains in Voigt order and the potential's gradient, of a field (u1, u2, u3, phi)."""
    slopes = ufl.grad(field)

    def d(i, j):  # in a 2D cell, nothing varies along axis 3
        return slopes[i, j] if j < slopes.ufl_shape[1] else 0

    shears = [d(1, 2) + d(2, 1), d(0, 2) + d(2, 0), d(0, 1) + d(1, 0)]
    return ufl.as_vector([d(0, 0), d(1, 1), d(2, 2), *shears, d(3, 0), d(3, 1), d(3, 2)])


def effective(cell, moduli, degree=2):
    """The 9x9 of a periodic mesh, from that of each label."""
    if hasattr(dolfinx.fem, "functionspace"):
        space = dolfinx.fem.functionspace(cell.mesh, ("Lagrange", degree, (4,)))
    else:  # DOLFINx 0.5
        space = dolfinx.fem.VectorFunctionSpace(cell.mesh, ("Lagrange", degree), 4)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    M = cell.constant(moduli)
    means = [dolfinx.fem.Constant(cell.mesh, unit) for unit in np.eye(9)]

    a = ufl.inner(M * gradients(u), gradients(v)) * cell.dx
    loads = [-ufl.inner(M * mean, gradients(v)) * cell.dx for mean in means]
    fields = solve_periodic(cell, a, loads)
    pairs = zip(means, fields, strict=True)
    return np.column_stack([cell.mean(M * (mean + gradients(field))) for mean, field in pairs])


if __name__ == "__main__":
    fibres = periodic_mesh(disk_array(0.5, "hexagonal"), size=0.08)
    composite = effective(fibres, {0: EPOXY, 1: PZT})
    if MPI.COMM_WORLD.rank == 0:
        print(f"C33 = {composite[2, 2] / 1e9:.4g} GPa, e33 = {composite[8, 2]:.4g} C/m2")
        print(
            f"e31 = {composite[8, 0]:.3g} C/m2, permittivity along 3 = {-composite[8, 8]:.4g} F/m"
        )
