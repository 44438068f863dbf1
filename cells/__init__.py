"""Cell methods on grids: GMC, HFGMC and RCM. Needs NumPy and SciPy only."""

from cells.generalized import gmc
from cells.high_fidelity import hfgmc
from cells.recursive import rcm

__all__ = ["gmc", "hfgmc", "rcm"]
