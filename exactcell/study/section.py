"""What each part of the study is made of."""

from collections.abc import Callable, Generator, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from exactcell.cases.case import Case
from moduli import Effective, Interval
from moduli.bracket import digits_of
from relations import Comparison, Relation
from relations.composite import Composite

DISKS: Mapping[str, Any] = {"shape": "disk_array", "fraction": 0.7}
BOARD: Mapping[str, Any] = {"shape": "checkerboard"}
ADDED = "HFGMC"  # the paper did not try it, so it runs on GMC's grid and is marked as an addition
METHODS = ("FEM", "GMC", "RCM", ADDED)
NAMES = {method: f"{method} (added)" if method == ADDED else method for method in METHODS}
NOT_CONVERGED = "not converged"
HEADER = ["quantity", "method", "paper", "ours as published", "ours converged", "exact"]
Results = Mapping[Hashable, Effective]


@dataclass(frozen=True)
class Plan:
    """How much to solve. A quick plan takes coarser grids and fewer points of each sweep."""

    quick: bool = False
    finest: int = 512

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
            tolerance, options = (2e-3 if cell == BOARD else 1e-4), {"degree": 4} | options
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


@dataclass(frozen=True)
class Certified:
    """A table entry that carries its bracket."""

    value: float
    bracket: Interval
    converged: bool = True

    def __str__(self) -> str:
        return digits_of(self.value, self.bracket) + f" ({NOT_CONVERGED})" * (not self.converged)


def certified(result: Effective, name: str) -> Certified:
    return Certified(getattr(result, name), result.bracket(name), result.converged)


@dataclass(frozen=True)
class Table:
    """Entries are text, numbers, Certified, or None where there is nothing to show."""

    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


def method_rows(
    quantity: str,
    paper: Sequence[float | None],
    published: Callable[[str], float],
    converged: object,
    exact: float | None,
) -> list[list[Any]]:
    return [
        [quantity, NAMES[method], theirs, published(method), converged, exact]
        for method, theirs in zip(METHODS, [*paper, None], strict=True)
    ]


@dataclass(frozen=True)
class Verdict:
    """A converged result against its relation, and the published methods against the same."""

    comparison: Comparison
    limit: float
    converged: bool
    published: Mapping[str, float] = field(default_factory=dict)
    where: str = ""

    @property
    def broken(self) -> bool:
        return self.converged and not self.comparison.error <= self.limit

    @property
    def word(self) -> str:
        return "BROKEN" if self.broken else "holds" if self.converged else NOT_CONVERGED


def worst(comparisons: Sequence[Comparison]) -> Comparison:
    return max(comparisons, key=lambda comparison: comparison.error)


@dataclass(frozen=True)
class Section:
    title: str
    setting: str
    findings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    figure: bytes | None = None
    verdicts: Sequence[Verdict] = ()
    relation: Relation | None = None
    unreproduced: Sequence[str] = ()
    on_hfgmc: str = ""  # how it does beside GMC


def beside_gmc(results: Results, *names: str) -> str:
    """The errors of both methods of cells against the converged values."""
    errors = {
        method: [getattr(results[method], n) / getattr(results["converged"], n) - 1 for n in names]
        for method in ("GMC", ADDED)
    }
    return " ".join(
        f"In {name}, GMC is off by {100 * old:+.1f} % and HFGMC by {100 * new:+.1f} %."
        for name, old, new in zip(names, errors["GMC"], errors[ADDED], strict=True)
    )


# A part yields the cases that it needs, is sent their results, and returns its section.
Part = Generator[dict[Any, Case], dict[Hashable, Effective], Section]
