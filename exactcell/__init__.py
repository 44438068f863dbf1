"""Effective properties of a composite from its cell, and how wrong they can be.

Every supported name of `moduli`, `meshes`, `cells` and `fem` is here, loaded on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from exactcell.clashes import refuse_clashes

__version__ = "0.2.0"
__all__ = [
    "AccuracyWarning",
    "Disk",
    "Effective",
    "Ellipse",
    "ExactcellError",
    "Fields",
    "Geometry",
    "InputError",
    "Interval",
    "LocalFields",
    "Material",
    "Mesh",
    "PixelGrid",
    "Polygon",
    "SolverError",
    "__version__",
    "checkerboard",
    "coated_fibre",
    "disk_array",
    "from_arrays",
    "gmc",
    "homogenize",
    "laminate",
    "random_fibres",
    "random_spheres",
    "rcm",
    "read",
    "sphere_array",
    "tpms",
    "voronoi_grains",
    "voronoi_volume",
]

if TYPE_CHECKING:
    from cells import gmc, rcm
    from fem import homogenize
    from meshes import (
        Disk,
        Ellipse,
        Geometry,
        Mesh,
        PixelGrid,
        Polygon,
        checkerboard,
        coated_fibre,
        disk_array,
        from_arrays,
        laminate,
        random_fibres,
        random_spheres,
        read,
        sphere_array,
        tpms,
        voronoi_grains,
        voronoi_volume,
    )
    from moduli import (
        AccuracyWarning,
        Effective,
        ExactcellError,
        Fields,
        InputError,
        Interval,
        LocalFields,
        Material,
        SolverError,
    )
else:

    def __getattr__(name: str) -> Any:
        if name in __all__:
            # The lightest first, so that a name loads no more than it needs.
            for package in ("moduli", "meshes", "cells", "fem"):
                refuse_clashes([package])
                module = importlib.import_module(package)
                if name in module.__all__:
                    globals()[name] = getattr(module, name)
                    return globals()[name]
        raise AttributeError(f"module 'exactcell' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted(__all__)
