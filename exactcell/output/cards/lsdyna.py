"""An elastic material for LS-DYNA, whose order is a, b, c, ab, bc, ca."""

import numpy as np

from exactcell.output.cards.content import SHEARS_AROUND, Content, fitting
from moduli import InputError, voigt

_CONSTANTS = ("E1", "E2", "E3", "nu21", "nu31", "nu32", "G12", "G23", "G13")
_FIELD = 20  # characters, in the long format that a "+" after the keyword asks for


def card(content: Content, program: str) -> list[str]:
    if not (stiffnesses := content.each("stiffness")):
        raise InputError("A card for LS-DYNA needs a stiffness.")
    density = content.density
    lost = [] if density else ["The density RO is a placeholder of 1. Put in yours."]
    if content.each("thermal_expansion") or content.each("conductivity"):
        lost.append("This material holds no expansion and no conductivity.")
    if content.temperatures:
        lost.append("It does not change with temperature, so there is one for each.")
    lines = content.comments("$", "a, b, c, ab, bc, ca", *lost, width=76)
    for number, stiffness in enumerate(stiffnesses, 1):
        entries = voigt.part(stiffness, SHEARS_AROUND)[np.tril_indices(6)].tolist()
        # AOPT = 2 takes the axes from the vectors a = x and d = y.
        first = [str(number), *(fitting(x, _FIELD) for x in (density or 1.0, *entries)), "2.0"]
        kind, rows = "ANISOTROPIC", [first[:8], first[8:16], first[16:]]
        if content.form != "anisotropic":
            own = [fitting(content.constants[name], _FIELD) for name in _CONSTANTS]
            kind, rows = "ORTHOTROPIC", [[*first[:2], *own[:6]], [*own[6:], "2.0"]]
        rows += [["0.0"] * 3 + ["1.0", "0.0", "0.0"], ["0.0"] * 3 + ["0.0", "1.0", "0.0"]]
        lines += [f"$ At the temperature {t:g}:" for t in content.temperatures[number - 1 : number]]
        lines += [
            f"*MAT_{kind}_ELASTIC+",
            *("".join(x.rjust(_FIELD) for x in row) for row in rows),
        ]
    return ["*KEYWORD", *lines, "*END"]
