"""Cell problems by finite elements. MPI, PETSc and DOLFINx are imported on first use."""

from fem.homogenization import homogenize

__all__ = ["homogenize"]
