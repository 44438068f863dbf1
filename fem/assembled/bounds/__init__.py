"""Lower bounds on a mesh, which docs/bounds.md derives.

In 2D, `dual` takes the curl of a potential, in the norms of `metrics`. In 3D, `equilibration`
follows Ladevèze: `tractions` in balance, their `minimization` of the error, and their `lifting` to
the symmetric `stresses` of Johnson, Mercier and Křížek, from the `spaces` of the Alfeld split.
"""
