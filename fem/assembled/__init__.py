"""The back end on DOLFINx: a distributed mesh, UFL forms, and PETSc matrices.

`primal` is the solve, in DOLFINx's usual order: the `mesh`, a space and its `forms`, the
`constraints`, then the assembled `system`. `bounds` adds the lower bound, and `fields` samples the
solution. `backend` ties these to the protocol in `fem.backend`. `own_forms` opens the mesh and the
`node_map` to a caller.
"""

# DOLFINx's wheel finds the MPI library only once it is loaded.
import mpi4py.MPI  # noqa: F401
