"""Meshes of triangles and quadrilaterals: their edges, corner patches and refinement."""
