"""The back end on DOLFINx: a distributed mesh, UFL forms, and PETSc matrices.

A solve goes through `mesh`, `domain`, `constraints` (with `periodicity`), `forms`, `system` and
`primal`. `dual` bounds it from below, and `fields` and `functions` sample it. `backend` ties these
to the protocol in `fem.backend`.
"""
