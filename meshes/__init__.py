"""Cells: shapes, pixel grids, meshes and file readers. Gmsh is imported on first use."""

from meshes.catalogue import checkerboard, coated_fibre, disk_array, laminate
from meshes.geometry import Geometry
from meshes.importing import from_arrays
from meshes.mesh import Mesh
from meshes.pixels import PixelGrid
from meshes.random_cells import random_fibres, voronoi_grains
from meshes.reading import read
from meshes.shapes import Disk, Ellipse, Polygon

__all__ = [
    "Disk",
    "Ellipse",
    "Geometry",
    "Mesh",
    "PixelGrid",
    "Polygon",
    "checkerboard",
    "coated_fibre",
    "disk_array",
    "from_arrays",
    "laminate",
    "random_fibres",
    "read",
    "voronoi_grains",
]
