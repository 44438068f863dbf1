"""Lower bounds on a mesh, which docs/bounds.md derives.

In 2D, `dual` takes the curl of a potential, in the norms of `metrics`. On tetrahedra, and straight
triangles with holes, `equilibration` follows Ladevèze. It takes `tractions` in balance, found by
`minimization` of the error or by `hybridization`. Their `lifting` gives the symmetric `stresses` of
Johnson, Mercier and Křížek, from the `spaces` of the Alfeld split.
"""
