"""Cells of 2D shapes: their `geometry`, a `catalogue` of them, and their `meshing`."""
