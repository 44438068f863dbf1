"""The study's cells and methods, and the cases that they make."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from exactcell.cases.case import Case
from moduli import Effective
from relations import Comparison, Relation
from relations.composite import Composite

DISKS: Mapping[str, Any] = {"shape": "disk_array", "fraction": 0.7}
BOARD: Mapping[str, Any] = {"shape": "checkerboard"}
ADDED = "HFGMC"  # the paper did not try it, so it runs on GMC's grid and is marked as an addition
PAPERS_METHODS = ("FEM", "GMC", "RCM")
METHODS = (*PAPERS_METHODS, ADDED)
MODULI = ("bulk", "mu1", "mu2")
NAMES = {method: f"{method} (added)" if method == ADDED else method for method in METHODS}
Results = Mapping[Hashable, Effective]


@dataclass(frozen=True)
class Plan:
    """How much to solve. A quick plan takes coarser grids and fewer points of each sweep."""

    quick: bool = False
    finest: int = 512
    voronoi: bool = False  # add Voronoi grains in 3D

    def published(
        self, cell: Mapping[str, Any], phases: Sequence[Mapping[str, Any]], **pixels: int
    ) -> dict[str, Case]:
        """A case for each method named, on the grid that the paper gives it."""
        if "RCM" in pixels:  # the methods are being compared
            pixels[ADDED] = pixels["GMC"]
        return {
            method: Case(
                {**cell, "pixels": min(n, 64) if self.quick else n},
                _numbered(phases),
                {"in_plane_only": True} if method == "FEM" else {"method": method.lower()},
            )
            for method, n in pixels.items()
        }

    def converged(
        self,
        cell: Mapping[str, Any],
        phases: Sequence[Mapping[str, Any]],
        tolerance: float,
        **options: Any,
    ) -> Case:
        if self.quick:
            tolerance = 2e-3 if cell == BOARD else 1e-4
            options = {"degree": 4} | options
        return Case(
            cell, _numbered(phases), {"tolerance": tolerance, "in_plane_only": True} | options
        )


def _numbered(phases: Sequence[Mapping[str, Any]]) -> dict[str, Mapping[str, Any]]:
    return {str(label): phase for label, phase in enumerate(phases)}


def isotropic(E: float, nu: float) -> dict[str, float]:
    return {"e": E, "nu": nu}


def planar(K: float, G: float) -> dict[str, float]:
    return {"k": K, "g": G}


def compared(relation: Relation, case: Case, *results: Effective) -> list[Comparison]:
    """The relation's two sides on the true shape, whatever grid the results came from."""
    shape = case.changed({"cell.pixels": None}).build_cell()
    return relation.compare(Composite.of(shape, case.build_phases()), results)


def worst(comparisons: Sequence[Comparison]) -> Comparison:
    return max(comparisons, key=lambda comparison: comparison.error)


def keyed(prefix: Hashable, cases: Mapping[str, Case]) -> dict[Any, Case]:
    """One of a part's groups of cases. `group` picks their results out again."""
    return {(prefix, method): case for method, case in cases.items()}


def group(prefix: Hashable, results: Results) -> dict[Any, Effective]:
    return {
        key[1]: result
        for key, result in results.items()
        if isinstance(key, tuple) and key[0] == prefix
    }
