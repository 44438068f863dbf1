"""A material card for Abaqus or for CalculiX.

They read the stiffness alike. Abaqus takes expansion with engineering shear and conductivity as
11, 12, 22, 13, 23, 33. CalculiX takes both as tensors, in the order 11, 22, 33, 12, 13, 23.
"""

import re
import textwrap
from collections.abc import Sequence

import numpy as np

from exactcell import __version__
from exactcell.output.files import FORMAT_VERSION
from moduli import Effective, voigt
from moduli.bracket import verdict
from moduli.errors import Array

PROGRAMS = {"abaqus": "Abaqus", "calculix": "CalculiX"}
_FIELD = 20  # characters that both read of a number


def material_card(result: Effective, name: str, program: str = "abaqus") -> str:
    """The full stiffness, expansion and conductivity, in the axes of the cell."""
    safe = re.sub(r"[^A-Za-z0-9_]", "_", name)[:70]
    safe = safe if safe[:1].isalpha() else "M" + safe
    cautions = ["this result did not converge."] * (not result.converged) + list(result.notes)
    lines = [
        f"** exactcell {__version__}, {result.method}, card format {FORMAT_VERSION}, for "
        f"{PROGRAMS[program]}.",
        f"** {'Not certified.' if result.width is None else verdict(result.width)}",
        "** Stiffness in the order 11, 22, 33, 12, 13, 23 with engineering shear.",
        *(f"** {line}" for note in cautions for line in textwrap.wrap(f"WARNING: {note}", 120)),
        "** Its section needs axes: the cell's x, then its y. In a 2D cell, 3 is the prism axis.",
        "** *ORIENTATION, NAME=CELL_AXES",
        "** 1., 0., 0., 0., 1., 0.",
        f"** *SOLID SECTION, ELSET=..., MATERIAL={safe}, ORIENTATION=CELL_AXES",
        f"*MATERIAL, NAME={safe}",
    ]
    if result.has("plane_strain"):  # a result of conductors has no stiffness
        stiffness = voigt.part(result.stiffness, voigt.ABAQUS_ORDER)
        lines += ["*ELASTIC, TYPE=ANISO", *_data(stiffness[np.tril_indices(6)].tolist())]
    for keyword, key in (("EXPANSION", "thermal_expansion"), ("CONDUCTIVITY", "conductivity")):
        if result.has(key):
            tensor = result.tensors[key]
            if _is_diagonal(tensor):
                lines += [f"*{keyword}, TYPE=ORTHO", *_data(np.diag(tensor).tolist())]
            else:
                lines += [
                    f"*{keyword}, TYPE=ANISO",
                    *_data(_entries(tensor, key, program).tolist()),
                ]
    return "\n".join(lines) + "\n"


def _is_diagonal(tensor: Array) -> bool:
    return bool(np.abs(np.triu(tensor, 1)).max() <= 1e-9 * np.abs(tensor).max())


def depends_on_program(result: Effective) -> bool:
    names = [name for name in ("thermal_expansion", "conductivity") if result.has(name)]
    return not all(_is_diagonal(result.tensors[name]) for name in names)


def _entries(tensor: Array, name: str, program: str) -> Array:
    if program == "calculix":
        return tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    if name == "conductivity":
        return tensor[np.tril_indices(3)]
    return voigt.strain_vector(tensor)[list(voigt.ABAQUS_ORDER)]


def _data(values: Sequence[float]) -> list[str]:
    """Eight to a line, each with all the digits that fit its field."""
    fields = [
        min((f"{x + 0.0:.{d}e}" for d in (13, 12)), key=lambda s: len(s) > _FIELD) for x in values
    ]
    return [",".join(fields[i : i + 8]) for i in range(0, len(fields), 8)]
