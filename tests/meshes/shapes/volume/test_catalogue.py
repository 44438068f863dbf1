import itertools

import pytest

from meshes import random_spheres, sphere_array, tpms, voronoi_volume


@pytest.mark.parametrize(
    ("solid", "fraction"),
    [
        *((sphere_array(0.4, name), 0.4) for name in ("sc", "bcc", "fcc")),
        *(
            (tpms(name, 0.3, sheet=sheet), 0.3)
            for name, sheet in itertools.product(("gyroid", "Schwarz P", "diamond"), (False, True))
        ),
        (random_spheres(20, 0.45), 0.45),
        (voronoi_volume(8, 0.8), 0.8),
    ],
)
def test_generators_give_their_fraction(solid, fraction):
    assert solid.voxels(50).mean() == pytest.approx(fraction, abs=0.012)
