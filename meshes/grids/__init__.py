"""Pixel grids, and what carries load in them.

May import `moduli` and the modules at the top of `meshes`.
"""
