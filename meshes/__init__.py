"""Cells: shapes, pixel grids, meshes and file readers. Gmsh is imported on first use.

A new generator of cells is exported here and nowhere else: `exactcell` then offers it by name, and
a case file as a `shape`.
"""

import inspect

from meshes.files.from_elements import from_arrays
from meshes.files.reading import read
from meshes.fitted.mesh import Mesh
from meshes.grids.pixels import PixelGrid
from meshes.shapes.plane.catalogue import checkerboard, coated_fibre, disk_array, laminate
from meshes.shapes.plane.geometry import Geometry
from meshes.shapes.plane.random_cells import random_fibres, voronoi_grains
from meshes.shapes.plane_primitives import Disk, Ellipse, Polygon
from meshes.shapes.volume.catalogue import (
    random_spheres,
    sphere_array,
    voronoi_volume,
)
from meshes.shapes.volume.implicit import tpms
from meshes.shapes.volume.short_fibres import short_fibres
from meshes.shapes.volume.struts import strut_lattice
from meshes.shapes.volume.weaves import weave
from meshes.shapes.volume_primitives import Box, Cylinder, Ellipsoid, Polyhedron, Sphere

__all__ = [
    "Box",
    "Cylinder",
    "Disk",
    "Ellipse",
    "Ellipsoid",
    "Geometry",
    "Mesh",
    "PixelGrid",
    "Polygon",
    "Polyhedron",
    "Sphere",
    "checkerboard",
    "coated_fibre",
    "disk_array",
    "from_arrays",
    "laminate",
    "random_fibres",
    "random_spheres",
    "read",
    "short_fibres",
    "sphere_array",
    "strut_lattice",
    "tpms",
    "voronoi_grains",
    "voronoi_volume",
    "weave",
]

# The exported functions that make a cell of shapes.
GENERATORS = {
    name: member
    for name, member in list(globals().items())
    if inspect.isfunction(member) and member.__module__.startswith("meshes.shapes.")
}
