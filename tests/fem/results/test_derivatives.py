import numpy as np
import pytest
from support import BLOBS, MILD, POROUS, TILTED, distance

from fem import homogenize
from meshes import Geometry, Polygon, sphere_array
from moduli import Material

TRIANGLE = Geometry([Polygon([(0.2, 0.2), (0.7, 0.3), (0.4, 0.8)])])


@pytest.mark.parametrize(
    ("cell", "phases", "options"),
    [
        (TRIANGLE, TILTED, {"bounds": False, "degree": 2}),
        (BLOBS.mesh(), POROUS, {"degree": 2}),
        (BLOBS.pixels(12), MILD, {}),
        (BLOBS.pixels(12), MILD, {"boundary": "traction"}),
        (BLOBS.pixels((12, 15)), TILTED, {"solver": "fft", "solver_tolerance": 1e-13}),
        (sphere_array(0.3).voxels((5, 6, 7)), TILTED, {"solver_tolerance": 1e-13}),
    ],
)
def test_derivatives_match_finite_differences(cell, phases, options):
    root = np.random.default_rng(0).normal(size=(6, 6))
    change, base = (root + root.T) / 10, phases[0]

    def stiffness(step):
        changed = Material.from_stiffness(base.stiffness + step * change)
        return homogenize(cell, phases | {0: changed}, **options).stiffness

    result = homogenize(cell, phases, derivatives=True, **options)
    assert (
        distance(result.derivative({0: change}), (stiffness(1e-4) - stiffness(-1e-4)) / 2e-4) < 1e-5
    )
