"""Run on several ranks: a distributed DOLFINx mesh through `viscoelastic`."""

import numpy as np
from dolfinx import fem, mesh
from mpi4py import MPI

from exactcell import Material, viscoelastic

square = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
function_space = getattr(fem, "functionspace", fem.FunctionSpace)  # the latter in 0.5
labels = fem.Function(function_space(square, ("DG", 0)))
labels.interpolate(lambda x: 1.0 * (x[0] > 0.5))
phases = {0: Material.viscoelastic(E=2, nu=0.3, shear=[(0.5, 1.0)]), 1: Material.isotropic(10, 0.3)}
found = viscoelastic((square, labels), phases, degree=1, bounds=False).complex_stiffness(1.0)
# Under shear along the layers, the phases' complex moduli add up by their fractions.
soft, stiff = 2 / 2.6 * (1 - 0.5 / (1 + 1j)), 10 / 2.6
assert np.isclose(found[3, 3], (soft + stiff) / 2, rtol=1e-6, atol=0)
