"""Cell methods on pixel grids: GMC and RCM. Needs NumPy and SciPy only."""

from cells.generalized import gmc
from cells.recursive import rcm

__all__ = ["gmc", "rcm"]
