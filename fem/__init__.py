"""Cell problems by finite elements, on meshes and on grids. DOLFINx is imported on first use."""

from fem.homogenize import homogenize
from fem.limit_load import limit_load
from fem.periodic import periodic_mesh, solve_periodic
from fem.plate import plate
from fem.runtime.launcher import start_together
from fem.stress_strain import stress_strain

__all__ = ["homogenize", "limit_load", "periodic_mesh", "plate", "solve_periodic", "stress_strain"]

start_together()
