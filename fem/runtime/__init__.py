"""MPI, PETSc, launchers, the compile cache, and differences between releases of DOLFINx.

Knows nothing of cells: of ours, it may import `moduli` alone.
"""
