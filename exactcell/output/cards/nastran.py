"""MAT9, MAT8 and MAT5 for Nastran, in large fields. The order is x, y, z, xy, yz, zx."""

from collections.abc import Sequence

import numpy as np

from exactcell.output.cards.content import SHEARS_AROUND, Content, fitting, is_diagonal
from moduli import InputError, voigt
from moduli.tensors import Tensors

Field = float | int | str | None
_NEEDS_TEMPERATURES = [
    "$ MATT9 is ignored unless the case control selects the temperatures, with",
    "$ TEMPERATURE(MATERIAL) or TEMPERATURE(BOTH), or with TEMPERATURE(LOAD) in a",
    "$ nonlinear solution. Without them, MAT9 holds: the first temperature's values.",
]


def mat8_losses(sources: Sequence[Tensors]) -> list[str]:
    lost = ["MAT8 holds no conductivity."] if any(x.has("conductivity") for x in sources) else []
    if not all(is_diagonal(x.thermal_expansion) for x in sources if x.has("thermal_expansion")):
        lost.append("MAT8 takes the diagonal of the expansion alone.")
    return lost


def card(content: Content, program: str) -> list[str]:
    if content.form == "engineering":
        raise InputError('Nastran takes the form "anisotropic" (MAT9), or "lamina" (MAT8).')
    if content.form == "lamina":
        return [*content.comments("$", "", width=76), *mat8(content, 1)]
    lines = content.comments("$", "x, y, z, xy, yz, zx", width=76)
    tables = _Tables(content.temperatures)
    rows: list[list[Field]] = [
        [*voigt.part(stiffness, SHEARS_AROUND)[np.triu_indices(6)].tolist(), content.density]
        for stiffness in content.each("stiffness")
    ]
    for row, tensor in zip(rows, content.each("thermal_expansion"), strict=False):
        row += voigt.strain_vector(tensor)[list(SHEARS_AROUND)].tolist()
    varies = len(content.temperatures) > 1  # a table needs two points
    if rows and varies:
        lines += _NEEDS_TEMPERATURES
    lines.append("$ CORDM of the PSOLID must give the cell's axes.")
    if rows:
        lines += entry("MAT9", [1, *rows[0], *([content.reference] if len(rows[0]) > 22 else [])])
    if rows and varies:
        columns = zip(*rows, strict=True)
        numbers = [None if own[0] is None else tables.add("TABLEM1", own) for own in columns]
        lines += entry("MATT9", [1, *numbers])
    if conductivities := content.each("conductivity"):
        curves = np.transpose([tensor[np.triu_indices(3)] for tensor in conductivities])
        curves[np.abs(curves) < 1e-13 * np.abs(curves).max()] = 0  # round-off
        # MATT5's tables are factors on MAT5, which so needs a value other than 0 for each.
        bases = [float(curve[(curve != 0).argmax()]) for curve in curves]
        lines += entry("MAT5", [1, *bases])
        if varies:
            numbers = [
                tables.add("TABLEM2", (curve / base).tolist()) if base else None
                for curve, base in zip(curves, bases, strict=True)
            ]
            lines += ["$ The tables of MATT5 multiply MAT5.", *entry("MATT5", [1, *numbers])]
    return lines + tables.lines


def mat8(content: Content, number: int) -> list[str]:
    constants = [content.constants[name] for name in ("E1", "E2", "nu12", "G12", "G13", "G23")]
    expansion = [x for own in content.each("thermal_expansion") for x in np.diag(own)[:2].tolist()]
    return entry("MAT8", [number, *constants, content.density, *expansion])


class _Tables:
    """Entries of values against temperature, numbered as they are added."""

    def __init__(self, temperatures: Sequence[float]) -> None:
        self.lines: list[str] = []
        self._temperatures = [float(t) for t in temperatures]
        self._count = 0

    def add(self, name: str, values: Sequence[Field]) -> int:
        """Returns its number. A TABLEM1 replaces the material's value, and a TABLEM2 scales it."""
        self._count += 1
        shift = 0.0 if name == "TABLEM2" else None
        pairs = [x for pair in zip(self._temperatures, values, strict=True) for x in pair]
        self.lines += entry(name, [self._count, shift, *[None] * 6, *pairs, "ENDT"])
        return self._count


def entry(name: str, fields: Sequence[Field]) -> list[str]:
    """Four fields of 16 characters to a line, and an even number of lines."""
    texts = [
        fitting(x, 16) if isinstance(x, float) else "" if x is None else str(x) for x in fields
    ]
    texts += [""] * (-len(texts) % 8)
    return [
        (
            (f"{name}*" if at == 0 else "*").ljust(8)
            + "".join(x.rjust(16) for x in texts[at : at + 4])
        ).rstrip()
        for at in range(0, len(texts), 4)
    ]
