"""The kernels in vectors of 32 bytes and of 64, whichever this processor has."""

import json

import pytest
from support import distance, python

SCRIPT = """
import json, sys, warnings
import numpy as np
import fem.runtime.cache
fem.runtime.cache.vector_bytes = lambda: int(sys.argv[1])
from support import MILD
from volume_meshes import layered
from exactcell import homogenize, sphere_array, stress_strain
warnings.simplefilter("ignore")
voxels = sphere_array(0.3).voxels((9, 6, 21))
phases = {label: type(own).from_stiffness(own.stiffness) for label, own in MILD.items()}
curved = homogenize(layered(np.pad([[[1]]], (0, 1))), phases, bounds=True)
metal = phases | {0: phases[0].with_plasticity(0.005, hardening=0.1)}
curve = stress_strain(voxels, metal, [{"e11": 0.006, "steps": 2}, {"e11": 0, "steps": 1}])
flow = np.diag(np.abs(curve.stress[1:, 0]))
found = homogenize(voxels, phases).stiffness, curved.lower.stiffness, flow
print(json.dumps([own.tolist() for own in found]))
"""


@pytest.mark.slow
@pytest.mark.long
def test_the_width_of_a_vector_changes_no_result():
    narrow, wide = (json.loads(python("-c", SCRIPT, width).stdout) for width in (32, 64))
    assert max(map(distance, narrow, wide)) < 1e-9
