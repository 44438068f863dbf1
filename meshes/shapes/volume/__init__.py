"""Cells of 3D shapes: their `geometry`, a `catalogue` of them, and their `meshing`."""
