"""Meshes of tetrahedra and hexahedra: their facets, splitting and refinement."""
