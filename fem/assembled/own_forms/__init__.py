"""Periodic solves of a caller's own UFL forms, on the mesh, ties and node map of our own solves.

In the order of use: the `cell`, checks on the `forms`, the `constraint` on a space, and the
`solver`, which finds the `free_constants`.
"""
