"""Fitted meshes in 3D: tetrahedra and hexahedra."""
