"""DAMASK's material.yaml: a phase and an orientation for each material number of a .vti."""

from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from meshes.files.account import Account, PartKind
from meshes.files.text import read_text
from moduli.errors import Array, InputError
from moduli.legend import Legend

_KEY = PartKind(
    "material.yaml key",
    harmless=r"(.*\.)?(homogenization|output|references|lattice|c/a|b/a|v|N_constituents)(\..*)?",
)
_ELASTIC = "phase.mechanical.elastic"
_ORTHOTROPIC = ("11", "22", "33", "12", "13", "23", "44", "55", "66")


def read_materials(path: Path, account: Account) -> tuple[Array, Legend]:
    """The quaternion of each material, and the phases as groups with their elastic constants."""
    import yaml

    document = yaml.load(read_text(path), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    account.holds(_KEY, _keys(document))
    account.applied(_KEY, "material.constituents.O", "material.constituents.phase")
    account.applied(_KEY, f"{_ELASTIC}.type", *(f"{_ELASTIC}.C_{ij}" for ij in _ORTHOTROPIC))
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


def _keys(item: Any, above: str = "") -> Iterator[str]:
    """The dotted keys, without the names of phases, and no deeper than this reader looks."""
    if above == "phase":
        item = list((item or {}).values())
    if above not in (
        "",
        "material",
        "material.constituents",
        "phase",
        "phase.mechanical",
        _ELASTIC,
    ):
        yield above
        return
    for table in item if isinstance(item, list) else [item]:
        for key, value in (table or {}).items():
            yield from _keys(value, f"{above}.{key}".lstrip("."))


def _constants(phase: dict[str, Any]) -> dict[str, Any]:
    """A phase's table for a case file, or an empty one."""
    elastic = (phase.get("mechanical") or {}).get("elastic") or {}
    C = {
        key[2:]: float(value) for key, value in elastic.items() if key[:2] == "C_" and len(key) == 4
    }
    if not {"11", "12", "44"} <= C.keys():
        return {}
    if not {"13", "33"} <= C.keys():
        return {f"C{key}": C[key] for key in ("11", "12", "44")}
    C = {"22": C["11"], "23": C["13"], "55": C["44"], "66": (C["11"] - C["12"]) / 2} | C
    stiffness = np.diag([0, 0, 0, C["44"], C["55"], C["66"]])
    normal = (("11", "12", "13"), ("12", "22", "23"), ("13", "23", "33"))
    stiffness[:3, :3] = [[C[key] for key in row] for row in normal]
    return {"stiffness": stiffness.tolist()}
