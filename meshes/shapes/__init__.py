"""Shapes, ready-made and random cells, and their meshing by Gmsh.

May import `meshes.fitted` and what that may.
"""
