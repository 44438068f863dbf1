"""A material card that Abaqus and CalculiX read alike."""

import re
from collections.abc import Sequence

import numpy as np

from exactcell import __version__
from exactcell.output.files import FORMAT_VERSION
from moduli import Effective, voigt

_THEIR_ORDER = [0, 1, 2, 5, 4, 3]  # 11, 22, 33, 12, 13, 23
_NEGLIGIBLE = 1e-3


def material_card(result: Effective, name: str) -> str:
    """The full stiffness; and expansion and conductivity where their axes are those of the cell.

    The two programs do not read the off-diagonal terms of those in the same way, so a tensor
    with sizeable ones is given as a comment.
    """
    stiffness = voigt.part(result.stiffness, _THEIR_ORDER)
    safe = re.sub(r"[^A-Za-z0-9_]", "_", name)[:70]
    lines = [
        f"** exactcell {__version__}, {result.method}, card format {FORMAT_VERSION}. Axis 3 is "
        "the prism axis.",
        "** Stiffness in the order 11, 22, 33, 12, 13, 23 with engineering shear.",
        *([] if result.converged else ["** WARNING: this result did not converge."]),
        *(f"** WARNING: {' '.join(note.split())[:110]}" for note in result.notes),
        f"*MATERIAL, NAME={safe if safe[:1].isalpha() else 'M' + safe}",
        "*ELASTIC, TYPE=ANISO",
        *_data(stiffness[np.tril_indices(6)].tolist()),
    ]
    for keyword, tensor_name in (
        ("EXPANSION", "thermal_expansion"),
        ("CONDUCTIVITY", "conductivity"),
    ):
        if result.has(tensor_name):
            tensor = result.tensors[tensor_name]
            skewness = np.abs(np.triu(tensor, 1)).max() / (np.abs(tensor).max() or 1)
            if skewness <= _NEGLIGIBLE:
                lines += [f"** Off-diagonal terms left out: {skewness:.0e} of the largest."]
                lines += [f"*{keyword}, TYPE=ORTHO", *_data(np.diag(tensor).tolist())]
            else:
                lines += [
                    f"** {keyword} is not diagonal. Enter this 3x3 tensor as your program orders "
                    "it:"
                ]
                lines += [f"** {line}" for row in tensor for line in _data(row.tolist())]
    return "\n".join(lines) + "\n"


def _data(values: Sequence[float]) -> list[str]:
    """Eight to a line, within the 132 characters that every release of CalculiX reads."""
    return [",".join(f"{x + 0.0:.8e}" for x in values[i : i + 8]) for i in range(0, len(values), 8)]
