"""FANS as a contestant: trilinear elements (HEX8) and conjugate gradients, for six loads.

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


def solve(program: str, image: str, **job: Any) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(Path(folder, "cell.h5"), "w") as file:
            file["cell/ms"] = np.flip(np.load(image), 1).astype(np.uint16)  # z, y, x
        Path(folder, "job.json").write_text(json.dumps(settings(**job)))
        log = subprocess.check_output([program, "job.json", "out.h5"], cwd=folder, text=True)
    stresses = re.findall(r"Effective Stress[ .]*\((.*)\)", log)
    mandel = np.array([line.split() for line in stresses], dtype=float)[np.ix_(MANDEL, MANDEL)]
    return {
        "tensor": ((mandel + mandel.T) / 2 * np.outer(SCALE, SCALE)).tolist(),
        "seconds": sum(map(float, re.findall(r"Total Time \.+ +(\S+)", log))),
        "bytes": 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss,
        "steps": len(re.findall(r"^it ", log, re.MULTILINE)),
    }


if __name__ == "__main__":
    print(json.dumps(solve(**json.loads(sys.argv[1]))))
