"""Cells: shapes, pixel grids, meshes and file readers. Gmsh is imported on first use."""

from meshes.files.reading import read
from meshes.fitted.importing import from_arrays
from meshes.fitted.mesh import Mesh
from meshes.grids.pixels import PixelGrid
from meshes.shapes.catalogue import checkerboard, coated_fibre, disk_array, laminate
from meshes.shapes.geometry import Geometry
from meshes.shapes.primitives import Disk, Ellipse, Polygon
from meshes.shapes.random_cells import random_fibres, voronoi_grains
from meshes.shapes.solids import random_spheres, sphere_array, tpms, voronoi_volume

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
    "random_spheres",
    "read",
    "sphere_array",
    "tpms",
    "voronoi_grains",
    "voronoi_volume",
]
