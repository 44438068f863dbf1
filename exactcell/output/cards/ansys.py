"""A material for ANSYS Mechanical APDL, whose order is x, y, z, xy, yz, xz."""

from collections.abc import Sequence

import numpy as np

from exactcell.output.cards.content import SHEARS_AROUND, Content, fitting, is_diagonal
from moduli import voigt
from moduli.errors import Array

_PROPERTIES = {"thermal_expansion": ("ALPX", "ALPY", "ALPZ"), "conductivity": ("KXX", "KYY", "KZZ")}
_CONSTANTS = {"EX": "E1", "EY": "E2", "EZ": "E3", "GXY": "G12", "GYZ": "G23", "GXZ": "G13"}
_CONSTANTS |= {"PRXY": "nu12", "PRYZ": "nu23", "PRXZ": "nu13"}
_MOST_TEMPERATURES = 100  # in the table of MPTEMP


def card(content: Content, program: str) -> list[str]:
    lost = [
        f"APDL takes the diagonal of the {key.replace('_', ' ')} alone. The rest is left out."
        for key in _PROPERTIES
        if not all(map(is_diagonal, content.each(key)))
    ]
    properties = _diagonals(content)
    temperatures = np.array(content.temperatures, dtype=float)
    kept = np.arange(len(temperatures))
    if properties and len(temperatures) > _MOST_TEMPERATURES:
        kept, error = _thinned(temperatures, list(properties.values()))
        lost.append(
            f"MPTEMP holds {_MOST_TEMPERATURES} of the {len(temperatures)} temperatures. At the "
            f"others, interpolation errs by up to {error:.1e} of a property's greatest value."
        )
    lines = content.comments("!", "x, y, z, xy, yz, xz", *lost)
    lines += ["! The element's axes (ESYS) must be the cell's.", "CELL_MAT=1"]
    if content.prony is not None and content.isotropic is not None:
        lines += [
            f"MP,{n},CELL_MAT,{fitting(x, 20)}"
            for n, x in zip(("EX", "PRXY"), content.isotropic, strict=True)
        ]
    elif content.form != "anisotropic":
        lines += [
            f"MP,{n},CELL_MAT,{fitting(content.constants[x], 20)}" for n, x in _CONSTANTS.items()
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
    if content.temperatures and properties:
        lines += ["MPTEMP", *_singly("MPTEMP", temperatures[kept].tolist())]
    for name, values in properties.items():
        if content.temperatures:
            lines += _singly(f"MPDATA,{name},CELL_MAT", values[kept].tolist())
        else:
            lines.append(f"MP,{name},CELL_MAT,{fitting(values[0], 20)}")
    if content.density is not None:
        lines.append(f"MP,DENS,CELL_MAT,{fitting(content.density, 20)}")
    if content.reference is not None:
        lines.append(f"MP,REFT,CELL_MAT,{content.reference:.12g}")
    return lines


def _diagonals(content: Content) -> dict[str, Array]:
    """The values of each property that MP or MPDATA takes, by its name."""
    return {
        name: np.array(tensors)[:, axis, axis]
        for key, names in _PROPERTIES.items()
        if (tensors := content.each(key))
        for axis, name in enumerate(names)
    }


def _thinned(temperatures: Array, curves: Sequence[Array]) -> tuple[Array, float]:
    """The rows to keep, each where the lines through the earlier ones erred most, and the
    relative error that is left."""
    scaled = [curve / (np.abs(curve).max() or 1) for curve in curves]
    kept = np.array([0, len(temperatures) - 1])
    while True:
        lines = [np.interp(temperatures, temperatures[kept], curve[kept]) for curve in scaled]
        errors = np.abs(np.subtract(lines, scaled)).max(axis=0)
        if len(kept) == _MOST_TEMPERATURES:
            return kept, float(errors.max())
        errors[kept] = -1
        kept = np.union1d(kept, [errors.argmax()])


def _singly(command: str, values: Sequence[float]) -> list[str]:
    """One to a line: MPTEMP and MPDATA take a zero for a blank in any field but the first."""
    return [f"{command},{at},{fitting(value, 20)}" for at, value in enumerate(values, 1)]


def _data(command: str, values: Sequence[float]) -> list[str]:
    """Six to a line, after the place of the first."""
    fields = [fitting(value, 20) for value in values]
    return [
        ",".join([command, str(at + 1), *fields[at : at + 6]]) for at in range(0, len(fields), 6)
    ]
