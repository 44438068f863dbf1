"""Effective properties of a composite from its cell, and how wrong they can be.

Every supported name of `moduli`, `meshes`, `cells` and `fem` is here, loaded on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from exactcell.clashes import LIBRARIES, refuse_clashes

__version__ = "0.3.0"
__all__ = [
    "AccuracyWarning",
    "Budget",
    "ReducedModel",
    "Response",
    "Series",
    "Tabulated",
    "over_temperature",
    "reduced_model",
    "viscoelastic",
    "Box",
    "Cylinder",
    "Ellipsoid",
    "Polyhedron",
    "Sphere",
    "short_fibres",
    "strut_lattice",
    "Disk",
    "Effective",
    "Ellipse",
    "ExactcellError",
    "Fields",
    "Fit",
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
    "assess",
    "checkerboard",
    "coated_fibre",
    "disk_array",
    "fit",
    "from_arrays",
    "gmc",
    "hfgmc",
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
    "write_report",
]

_OWN = {
    "Budget": "budget",
    "assess": "budget",
    "Fit": "fitting",
    "fit": "fitting",
    "reduced_model": "reduction",
    "viscoelastic": "viscoelasticity",
    "Series": "temperature",
    "over_temperature": "temperature",
    "write_report": "reporting",
}

if TYPE_CHECKING:
    from cells import gmc, hfgmc, rcm
    from exactcell.analysis.budget import Budget, assess
    from exactcell.analysis.fitting import Fit, fit
    from exactcell.analysis.reduction import reduced_model
    from exactcell.analysis.reporting import write_report
    from exactcell.analysis.temperature import Series, over_temperature
    from exactcell.analysis.viscoelasticity import viscoelastic
    from fem import homogenize
    from meshes import (
        Box,
        Cylinder,
        Disk,
        Ellipse,
        Ellipsoid,
        Geometry,
        Mesh,
        PixelGrid,
        Polygon,
        Polyhedron,
        Sphere,
        checkerboard,
        coated_fibre,
        disk_array,
        from_arrays,
        laminate,
        random_fibres,
        random_spheres,
        read,
        short_fibres,
        sphere_array,
        strut_lattice,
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
        ReducedModel,
        Response,
        SolverError,
        Tabulated,
    )
else:

    def __getattr__(name: str) -> Any:
        if name in _OWN:
            refuse_clashes(LIBRARIES)
            return getattr(importlib.import_module(f"exactcell.analysis.{_OWN[name]}"), name)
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
