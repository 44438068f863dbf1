"""Hand over a DOLFINx mesh and its cell tags. Under mpirun, each rank keeps its own cells."""

import numpy as np
from mpi4py import MPI

# isort: split
import dolfinx

from exactcell import Material, homogenize

mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
lower = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[1] < 0.2501)
tags = dolfinx.mesh.meshtags(mesh, 2, cells, np.where(np.isin(cells, lower), 1, 2).astype(np.int32))

phases = {1: Material.isotropic(E=26, nu=0.3), 2: Material.isotropic(E=2.6, nu=0.3)}
layers = homogenize((mesh, tags), phases)
if mesh.comm.rank == 0:
    print(f"shear modulus across the layers: {layers.mu2:.6f}")
