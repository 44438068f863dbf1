"""A material card for Abaqus or for CalculiX.

They read the stiffness alike. Abaqus takes expansion with engineering shear and conductivity as
11, 12, 22, 13, 23, 33. CalculiX takes both as tensors, in the order 11, 22, 33, 12, 13, 23.
"""

from collections.abc import Sequence

import numpy as np

from exactcell.output.cards.content import Content, is_diagonal
from moduli import voigt
from moduli.errors import Array

_FIELD = 20  # characters that both read of a number
_AXES = {  # by the fibres' axis
    1: "the fibres, then a direction across them",
    2: "a direction across the fibres, then the fibres",
    3: "the cell's x, then its y. In a 2D cell, 3 is the prism axis",
}
_CONSTANTS = {
    "ENGINEERING CONSTANTS": ("E1", "E2", "E3", "nu12", "nu13", "nu23", "G12", "G13", "G23"),
    "LAMINA": ("E1", "E2", "nu12", "G12", "G13", "G23"),
}


def card(content: Content, program: str) -> list[str]:
    axes = _AXES[content.results[0].fibre_axis]
    kind = "SHELL" if content.form == "lamina" else "SOLID"
    return [
        *content.comments("**", "11, 22, 33, 12, 13, 23"),
        f"** Its section needs axes: {axes}.",
        "** *ORIENTATION, NAME=CELL_AXES",
        "** 1., 0., 0., 0., 1., 0.",
        f"** *{kind} SECTION, ELSET=..., MATERIAL={content.name}, ORIENTATION=CELL_AXES",
        *material(content, program),
    ]


def material(content: Content, program: str) -> list[str]:
    """CalculiX has no lamina, and takes its engineering constants."""
    lines = [f"*MATERIAL, NAME={content.name}"]
    if content.density is not None:
        lines += ["*DENSITY", *data_lines([content.density])]

    def table(rows: Sequence[Array]) -> list[str]:
        """Each row ends with its temperature, if there are any."""
        ends = [[t] for t in content.temperatures] or [[]]
        return [line for row, t in zip(rows, ends, strict=True) for line in data_lines([*row, *t])]

    if content.form != "anisotropic":
        kind = (
            "LAMINA" if (content.form, program) == ("lamina", "abaqus") else "ENGINEERING CONSTANTS"
        )
        values = np.array([content.constants[name] for name in _CONSTANTS[kind]])
        lines += [f"*ELASTIC, TYPE={kind}", *table([values])]
    elif stiffnesses := content.each("stiffness"):  # a result of conductors has none
        ordered = [voigt.part(own, voigt.ABAQUS_ORDER)[np.tril_indices(6)] for own in stiffnesses]
        moduli = ", MODULI=INSTANTANEOUS" if content.prony is not None else ""
        lines += [f"*ELASTIC, TYPE=ANISO{moduli}", *table(ordered)]
        if content.prony is not None and content.isotropic is not None:
            lines[-4:] = [f"*ELASTIC{moduli}", *data_lines(content.isotropic)]
    if content.prony is not None:
        lines += [
            "*VISCOELASTIC, TIME=PRONY",
            *(data_lines(row)[0] for row in content.prony.tolist()),
        ]
        lines += [] if content.wlf is None else ["*TRS, DEFINITION=WLF", *data_lines(content.wlf)]
    for keyword, key in (("EXPANSION", "thermal_expansion"), ("CONDUCTIVITY", "conductivity")):
        if not (tensors := content.each(key)):
            continue
        zero = ""
        if keyword == "EXPANSION" and content.reference is not None:
            zero = f", ZERO={content.reference:.12g}"
        if all(map(is_diagonal, tensors)):
            lines += [f"*{keyword}, TYPE=ORTHO{zero}", *table([np.diag(own) for own in tensors])]
        else:
            rows = [_entries(own, key, program) for own in tensors]
            lines += [f"*{keyword}, TYPE=ANISO{zero}", *table(rows)]
    return lines


def _entries(tensor: Array, name: str, program: str) -> Array:
    if program == "calculix":
        return tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    if name == "conductivity":
        return tensor[np.tril_indices(3)]
    return voigt.strain_vector(tensor)[list(voigt.ABAQUS_ORDER)]


def data_lines(values: Sequence[float]) -> list[str]:
    """Eight to a line, each with all the digits that fit its field."""
    fields = [
        min((f"{x + 0.0:.{d}e}" for d in (13, 12)), key=lambda s: len(s) > _FIELD) for x in values
    ]
    return [",".join(fields[i : i + 8]) for i in range(0, len(fields), 8)]
