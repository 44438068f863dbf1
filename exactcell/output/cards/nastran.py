"""MAT9 and MAT5 for Nastran, in large fields. The order is x, y, z, xy, yz, zx."""

from collections.abc import Sequence

import numpy as np

from exactcell.output.cards.content import SHEARS_AROUND, Content, fitting
from moduli import voigt

Field = float | int | str | None


def card(content: Content, program: str) -> list[str]:
    lost = ["MAT5 has the conductivity at the first temperature."] * (
        len(content.each("conductivity")) > 1
    )
    lines = content.comments("$", "x, y, z, xy, yz, zx", *lost, width=76)
    lines.append("$ CORDM of the PSOLID must give the cell's axes.")
    tables: list[list[Field]] = []
    rows: list[list[Field]] = [
        [*voigt.part(stiffness, SHEARS_AROUND)[np.triu_indices(6)].tolist(), None]  # no density
        for stiffness in content.each("stiffness")
    ]
    for row, tensor in zip(rows, content.each("thermal_expansion"), strict=False):
        row += voigt.strain_vector(tensor)[list(SHEARS_AROUND)].tolist()
    if rows:
        lines += _entry("MAT9", [1, *rows[0], *[content.reference] * (len(rows[0]) > 22)])
    if rows and content.temperatures:
        numbers: list[Field] = []
        for column in zip(*rows, strict=True):
            if column[0] is not None:
                pairs = zip(content.temperatures, column, strict=True)
                tables.append([x for t, value in pairs for x in (float(t), value)])
            numbers.append(None if column[0] is None else len(tables))
        lines += _entry("MATT9", [1, *numbers])
    for tensor in content.each("conductivity")[:1]:
        lines += _entry("MAT5", [1, *tensor[np.triu_indices(3)].tolist()])
    for number, pairs_ in enumerate(tables, 1):
        lines += _entry("TABLEM1", [number, *[None] * 7, *pairs_, "ENDT"])
    return lines


def _entry(name: str, fields: Sequence[Field]) -> list[str]:
    """Four fields of 16 characters to a line, and an even number of lines."""
    texts = [
        fitting(x, 16) if isinstance(x, float) else "" if x is None else str(x) for x in fields
    ]
    texts += [""] * (-len(texts) % 8)
    return [
        (
            f"{name * (at == 0)}*".ljust(8) + "".join(x.rjust(16) for x in texts[at : at + 4])
        ).rstrip()
        for at in range(0, len(texts), 4)
    ]
