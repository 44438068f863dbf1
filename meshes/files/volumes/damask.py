"""DAMASK's material.yaml: a phase and an orientation for each material number of a .vti."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np

from meshes.files.text import read_text
from moduli.errors import Array, InputError
from moduli.legend import Legend


def read_materials(path: Path) -> tuple[Array, Legend]:
    """The quaternion of each material, and the phases as groups with their elastic constants."""
    import yaml

    document = yaml.load(read_text(path), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    quaternions, groups = [], dict[Hashable, list[Hashable]]()
    for number, material in enumerate(document["material"]):
        if len(material["constituents"]) != 1:
            raise InputError(
                f"Material {number} of {path.name} has several constituents. Give each voxel one."
            )
        quaternions.append(material["constituents"][0]["O"])
        groups.setdefault(str(material["constituents"][0]["phase"]), []).append(number)
    stated = {str(name): phase for name, phase in (document.get("phase") or {}).items()}
    tables = {name: _constants(stated.get(str(name)) or {}) for name in groups}
    legend = Legend(
        groups={name: tuple(numbers) for name, numbers in groups.items()},
        suggested={"phases": {str(name): table for name, table in tables.items()}},
    )
    return np.array(quaternions, dtype=float), legend


def _constants(phase: dict[str, Any]) -> dict[str, Any]:
    """A cubic, hexagonal or tetragonal phase's table for a case file, or an empty one."""
    elastic = (phase.get("mechanical") or {}).get("elastic") or {}
    C = {
        key[2:]: float(value) for key, value in elastic.items() if key[:2] == "C_" and len(key) == 4
    }
    if not {"11", "12", "44"} <= C.keys():
        return {}
    if not {"13", "33"} <= C.keys():
        return {f"C{key}": C[key] for key in ("11", "12", "44")}
    stiffness = np.diag([0, 0, 0, C["44"], C["44"], C.get("66", (C["11"] - C["12"]) / 2)])
    normal = (("11", "12", "13"), ("12", "11", "13"), ("13", "13", "33"))
    stiffness[:3, :3] = [[C[key] for key in row] for row in normal]
    return {"stiffness": stiffness.tolist()}
