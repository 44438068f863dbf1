"""Results against temperature, as a CSV file."""

from collections.abc import Sequence
from typing import Any

from exactcell.output import files
from moduli.tensors import quantities, title_of
from moduli.voigt import entries


def as_csv(series: Any) -> str:
    """A row for each temperature. Each constant is followed by the ends of its bracket."""
    rows: list[dict[str, Any]] = []
    for at, result in enumerate(series.results):
        row: dict[str, Any] = {
            "temperature": float(series.temperatures[at]),
            "converged": result.converged,
        }
        brackets, later = result.brackets, dict[str, Any]()
        for name, value in quantities(result).items():
            title = title_of(name, result.dimensions)
            secant = f" secant from {series.reference:g}" if name.startswith("alpha") else ""
            low, high = brackets.get(name, ("", ""))
            # Scripts may count on the places of the columns that earlier releases wrote.
            columns = later if name.startswith(("K_", "G_", "alpha_sheet")) else row
            columns |= {title + secant: value, f"{title} low": low, f"{title} high": high}
        if result.has("thermal_expansion") and len(series.results) > 1:
            slopes = entries("alpha", "123", series.tangent_expansion[at])
            row |= {f"{name} tangent (estimate)": slope for name, slope in slopes.items()}
        rows.append(row | later)
    header: Sequence[str] = list(rows[0])
    return files.as_csv(header, [list(row.values()) for row in rows], series.results[0].units)
