"""A material for ANSYS Mechanical APDL, whose order is x, y, z, xy, yz, xz."""

from collections.abc import Sequence

import numpy as np

from exactcell.output.cards.content import SHEARS_AROUND, Content, fitting, is_diagonal
from moduli import voigt

_PROPERTIES = {"thermal_expansion": ("ALPX", "ALPY", "ALPZ"), "conductivity": ("KXX", "KYY", "KZZ")}


def card(content: Content, program: str) -> list[str]:
    lost = [
        f"APDL takes the diagonal of the {key.replace('_', ' ')} alone. The rest is left out."
        for key in _PROPERTIES
        if not all(map(is_diagonal, content.each(key)))
    ]
    lines = content.comments("!", "x, y, z, xy, yz, xz", *lost)
    lines += ["! The element's axes (ESYS) must be the cell's.", "CELL_MAT=1"]
    if content.prony is not None and content.isotropic is not None:
        lines += [
            f"MP,{n},CELL_MAT,{fitting(x, 20)}"
            for n, x in zip(("EX", "PRXY"), content.isotropic, strict=True)
        ]
    elif stiffnesses := content.each("stiffness"):
        lines.append("TB,ELAS,CELL_MAT,,,AELS")
        for at, stiffness in enumerate(stiffnesses):
            lines += [f"TBFIELD,TEMP,{t:.12g}" for t in content.temperatures[at : at + 1]]
            lines += _data(
                "TBDATA", voigt.part(stiffness, SHEARS_AROUND)[np.triu_indices(6)].tolist()
            )
    if content.prony is not None:
        for column, kind in enumerate(("SHEAR", "BULK")):
            if len(terms := content.prony[content.prony[:, column] > 0][:, [column, 2]]):
                lines += [
                    f"TB,PRONY,CELL_MAT,,{len(terms)},{kind}",
                    *_data("TBDATA", terms.ravel().tolist()),
                ]
        lines += (
            []
            if content.wlf is None
            else ["TB,SHIFT,CELL_MAT,,3,WLF", *_data("TBDATA", content.wlf)]
        )
    if content.temperatures:
        lines += ["MPTEMP", *_data("MPTEMP", content.temperatures)]
    for key, names in _PROPERTIES.items():
        for axis, name in enumerate(names if (tensors := content.each(key)) else ()):
            values = [tensor[axis, axis] for tensor in tensors]
            one = [f"MP,{name},CELL_MAT,{fitting(values[0], 20)}"]
            lines += _data(f"MPDATA,{name},CELL_MAT", values) if content.temperatures else one
    if content.reference is not None:
        lines.append(f"MP,REFT,CELL_MAT,{content.reference:.12g}")
    return lines


def _data(command: str, values: Sequence[float]) -> list[str]:
    """Six to a line, after the place of the first."""
    fields = [fitting(value, 20) for value in values]
    return [
        ",".join([command, str(at + 1), *fields[at : at + 6]]) for at in range(0, len(fields), 6)
    ]
