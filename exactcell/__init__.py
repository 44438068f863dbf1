"""Effective properties of a composite from its cell, and how wrong they can be.

Every supported name of `moduli`, `meshes`, `cells` and `fem` is here, loaded on first use.
"""

import importlib
import importlib.util
from types import ModuleType
from typing import TYPE_CHECKING, Any

from exactcell.clashes import LIBRARIES, refuse_clashes

__version__ = "0.4.0"
# The packages whose `__all__` is offered here. The lightest first, so that a name loads no more
# than it needs. `fem` is kept apart, since its import may start MPI.
_LIGHT = ("moduli", "meshes", "cells")
_OF_FEM = ("homogenize", "limit_load", "periodic_mesh", "plate", "solve_periodic", "stress_strain")
_OWN = {
    "Budget": "analysis.budget",
    "assess": "analysis.budget",
    "first_failure": "analysis.strength.failure",
    "Fit": "analysis.fitting",
    "fit": "analysis.fitting",
    "Laminate": "analysis.laminates.layup",
    "layup": "analysis.laminates.layup",
    "reduced_model": "analysis.reduction",
    "viscoelastic": "analysis.viscoelasticity",
    "Series": "analysis.temperature",
    "over_temperature": "analysis.temperature",
    "write_card": "output.card",
    "write_report": "analysis.reporting",
}

if TYPE_CHECKING:
    from cells import *  # noqa: F403
    from exactcell.analysis.budget import Budget as Budget
    from exactcell.analysis.budget import assess as assess
    from exactcell.analysis.fitting import Fit as Fit
    from exactcell.analysis.fitting import fit as fit
    from exactcell.analysis.laminates.layup import Laminate as Laminate
    from exactcell.analysis.laminates.layup import layup as layup
    from exactcell.analysis.reduction import reduced_model as reduced_model
    from exactcell.analysis.reporting import write_report as write_report
    from exactcell.analysis.strength.failure import first_failure as first_failure
    from exactcell.analysis.temperature import Series as Series
    from exactcell.analysis.temperature import over_temperature as over_temperature
    from exactcell.analysis.viscoelasticity import viscoelastic as viscoelastic
    from exactcell.output.card import write_card as write_card
    from fem import *  # noqa: F403
    from meshes import *  # noqa: F403
    from moduli import *  # noqa: F403
else:

    def _package(name: str) -> ModuleType:
        refuse_clashes([name])
        return importlib.import_module(name)

    def __getattr__(name: str) -> Any:
        if name == "__all__":
            return __dir__()
        if name in _OWN:
            refuse_clashes(LIBRARIES)
            return getattr(importlib.import_module(f"exactcell.{_OWN[name]}"), name)
        if name in _OF_FEM:
            refuse_clashes(_LIGHT)
            return getattr(_package("fem"), name)
        # `from exactcell import cli` asks here first, and must load none of the packages.
        is_public = name.isidentifier() and not name.startswith("_")
        if is_public and importlib.util.find_spec(f"exactcell.{name}") is None:
            for package in map(_package, _LIGHT):
                if name in package.__all__:
                    globals()[name] = getattr(package, name)
                    return globals()[name]
        raise AttributeError(f"module 'exactcell' has no attribute {name!r}")

    def __dir__() -> list[str]:
        offered = [name for package in map(_package, _LIGHT) for name in package.__all__]
        return sorted(["__version__", *_OF_FEM, *_OWN, *offered])
