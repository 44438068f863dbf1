"""`Mesh`: its reference elements, edges, corner patches and refinement.

May import `meshes.grids` and what that may.
"""
