"""FANS as a contestant: trilinear elements (HEX8) and conjugate gradients, for six loads.

With `turns`, it follows that cycle of uniaxial stress instead, on B-bar elements.

Its time is what it reports for its iterations, so reading, FFTW's plans and the stresses are free.
"""

import json
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

MANDEL = [0, 1, 2, 5, 4, 3]  # its order is 11, 22, 33, 12, 13, 23
SCALE = np.array([1, 1, 1, *[0.5**0.5] * 3])


def settings(phases: list[Any], rtol: float, measure: str, most: int) -> dict[str, Any]:
    E, nu = np.transpose([pair or (0, 0) for pair in phases])
    moduli = {"bulk_modulus": E / (3 - 6 * nu), "shear_modulus": E / (2 + 2 * nu)}
    material = {
        "phases": list(range(len(phases))),
        "matmodel": "LinearElasticIsotropic",
        "material_properties": {name: values.tolist() for name, values in moduli.items()},
    }
    return {
        "microstructure": {"filepath": "cell.h5", "datasetname": "/cell/ms", "L": [1, 1, 1]},
        "problem_type": "mechanical",
        "strain_type": "small",
        "materials": [material],
        "FE_type": "HEX8",
        "method": "cg",
        "error_parameters": {"measure": measure, "type": "relative", "tolerance": rtol},
        "n_it": most,
        "macroscale_loading": [[load] for load in np.eye(6).tolist()],
        "results": ["stress_average"],
    }


def for_cycle(linear: dict[str, Any], plastic: list[float], turns: list[Any]) -> dict[str, Any]:
    """The settings with the first of two phases `plastic`."""
    moduli = linear["materials"][0]["material_properties"]
    first, second = ({name: [own[at]] for name, own in moduli.items()} for at in (0, 1))
    first |= {"yield_stress": plastic[:1], "isotropic_hardening_parameter": plastic[1:]}
    laws = {"J2PlasticityNew_LinearIsotropicHardening": first, "LinearElasticIsotropic": second}
    strains = [0.0]
    for strain, steps in turns:
        strains += np.linspace(strains[-1], strain, steps + 1)[1:].tolist()
    load = {"strain_indices": [0], "strain": [[own] for own in strains[1:]]}
    load |= {"stress_indices": [1, 2, 3, 4, 5], "stress": [[0] * 5] * (len(strains) - 1)}
    materials = [
        {"phases": [at], "matmodel": law, "material_properties": own}
        for at, (law, own) in enumerate(laws.items())
    ]
    return linear | {"materials": materials, "FE_type": "BBAR", "macroscale_loading": [load]}


def solve(
    program: str, image: str, plastic: Any = None, turns: Any = None, **job: Any
) -> dict[str, Any]:
    chosen = for_cycle(settings(**job), plastic, turns) if turns else settings(**job)
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(Path(folder, "cell.h5"), "w") as file:
            file["cell/ms"] = np.flip(np.load(image), 1).astype(np.uint16)  # z, y, x
        Path(folder, "job.json").write_text(json.dumps(chosen))
        log = subprocess.check_output([program, "job.json", "out.h5"], cwd=folder, text=True)
    stresses = re.findall(r"Effective Stress[ .]*\((.*)\)", log)
    found = np.array([line.split() for line in stresses], dtype=float)
    if not turns:
        mandel = found[np.ix_(MANDEL, MANDEL)]
        found = (mandel + mandel.T) / 2 * np.outer(SCALE, SCALE)
    return {
        "tensor": (found[:, 0] if turns else found).tolist(),
        "seconds": sum(map(float, re.findall(r"Total Time \.+ +(\S+)", log))),
        "bytes": 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss,
        "steps": len(re.findall(r"^it ", log, re.MULTILINE)),
    }


if __name__ == "__main__":
    print(json.dumps(solve(**json.loads(sys.argv[1]))))
