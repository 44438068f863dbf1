"""Grids of pixels or voxels: segmenting a scan into one, and what carries load in it.

May import `moduli` and the modules at the top of `meshes`.
"""
