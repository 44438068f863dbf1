"""`Mesh`, and what meshes in 2D and 3D share. `plane` and `volume` hold the rest.

May import `meshes.grids` and what that may.
"""
