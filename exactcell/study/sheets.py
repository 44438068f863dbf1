"""The study's tables: as the page shows them, and as their CSV files hold them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from exactcell.study.plan import METHODS, NAMES, Results
from moduli import Effective
from moduli.description.parts import Certified, Entry, Table, entry_of

_HEADER = ["quantity", "method", "paper", "ours as published", "ours converged", "exact"]


@dataclass(frozen=True)
class Sheet:
    """A table that is `shown`, and the header and rows of the CSV file that it names."""

    shown: Table
    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    @classmethod
    def plain(cls, name: str, caption: str, header: Sequence[str], rows: Sequence[Any]) -> "Sheet":
        return cls(Table(caption, header, rows, name), header, rows)

    def flat(self) -> tuple[list[str], list[list[object]]]:
        """Plain numbers, with the ends of the brackets as columns of their own."""
        rows = []
        for row in self.rows:
            ends = next((own.bracket for own in row if isinstance(own, Certified)), (None, None))
            rows.append([*map(_bare, row), *ends])
        if all(row[-1] is None for row in rows):
            return list(self.header), [row[:-2] for row in rows]
        return [*self.header, "bracket low", "bracket high"], rows


def _bare(content: object) -> object:
    if isinstance(content, Certified):
        return content.value
    return content.text if isinstance(content, Entry) else content


def certified(result: Effective, name: str) -> Certified:
    return Certified(getattr(result, name), result.bracket(name), result.converged)


@dataclass(frozen=True)
class Column:
    """One quantity of a table in which each method has a row."""

    quantity: str
    paper: Sequence[float | None]  # of FEM, GMC and RCM, or none
    ours: Callable[[str], float]  # of a method
    converged: object
    exact: float | None = None

    @classmethod
    def of(
        cls,
        name: str,
        paper: Sequence[float],
        results: Results,
        exact: float | None = None,
        title: str = "",
    ) -> "Column":
        """A plane modulus of each method's result."""
        converged = certified(results["converged"], name)
        return cls(title or name, paper, lambda m: getattr(results[m], name), converged, exact)

    @classmethod
    def difference(
        cls, name: str, paper: Sequence[float], results: Results, exact: float
    ) -> "Column":
        """How far that modulus is from `exact`, in per cent."""

        def per_cent(method: str) -> float:
            return round(100 * (getattr(results[method], name) / exact - 1), 2) + 0.0

        return cls(f"{name}, % from {exact:.4g}", paper, per_cent, per_cent("converged"))

    @property
    def quoted(self) -> dict[str, float | None]:
        return dict.fromkeys(METHODS) | dict(zip(METHODS, self.paper, strict=False))


def by_method(name: str, caption: str, columns: Sequence[Column], converged: bool = True) -> Sheet:
    """Laid out as in the paper, with its figure under ours. The CSV has a row for each entry.

    Without `converged`, the page leaves out that row.
    """
    shown: list[list[Any]] = [
        [NAMES[method], *(over_paper(own.ours(method), own.quoted[method]) for own in columns)]
        for method in METHODS
    ]
    if converged:
        shown.append(["converged", *(column.converged for column in columns)])
    if converged and any(column.exact is not None for column in columns):
        shown.append(["exact", *(column.exact for column in columns)])
    rows = [
        [
            own.quantity,
            NAMES[method],
            own.quoted[method],
            own.ours(method),
            own.converged,
            own.exact,
        ]
        for own in columns
        for method in METHODS
    ]
    header = ["", *(column.quantity for column in columns)]
    return Sheet(Table(caption, header, shown, name), _HEADER, rows)


def beside_paper(
    name: str,
    caption: str,
    quantities: Sequence[str],
    rows: Mapping[str, tuple[Sequence[float], Sequence[float]]],
) -> Sheet:
    """A table of inputs. Each row has our values and then the paper's."""
    shown = [[title, *map(over_paper, *both)] for title, both in rows.items()]
    flat = [
        [title, quantity, theirs, ours]
        for title, both in rows.items()
        for quantity, ours, theirs in zip(quantities, *both, strict=True)
    ]
    return Sheet(
        Table(caption, ["", *quantities], shown, name), ["row", "quantity", "paper", "ours"], flat
    )


def over_paper(ours: float, theirs: float | None) -> Entry:
    below = "" if theirs is None else f"paper: {entry_of(float(theirs)).text}"
    return Entry(entry_of(float(f"{ours:.5g}")).text, below)
