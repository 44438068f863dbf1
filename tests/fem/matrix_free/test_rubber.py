"""Nearly incompressible phases on voxels."""

import numpy as np
import pytest
from support import HARD, is_below, iso

from fem import homogenize
from meshes import disk_array
from moduli import AccuracyWarning

DISK = disk_array(0.4).pixels(64)
VOLUME = np.stack([DISK] * 2)


def in_matrix(nu):
    return {0: iso(1, nu), 1: iso(100, 0.3)}


@pytest.mark.slow
@pytest.mark.parametrize("nu", [0.45, 0.49, 0.4999])
def test_a_repeated_disk_neither_locks_nor_slows_down(nu):
    certified = homogenize(DISK, in_matrix(nu), bounds=True, in_plane_only=True)
    volume = homogenize(VOLUME, in_matrix(nu))
    assert is_below(certified.lower.plane_strain, volume.plane_strain)
    for name in ("mu1", "mu2"):
        assert getattr(volume, name) < 1.05 * certified.bracket(name).low
    assert volume.iterations <= 3 * homogenize(VOLUME, in_matrix(0.3)).iterations


def test_a_binder_one_voxel_thick_keeps_the_laminates_exact_stiffness():
    layers = np.zeros((6, 2, 2), int)
    layers[2] = 1
    compliances = [1 / HARD[label].stiffness[2, 2] for label in layers[:, 0, 0]]
    assert homogenize(layers, HARD).stiffness[2, 2] == pytest.approx(1 / np.mean(compliances))


def test_degree_one_stays_trilinear_and_its_useless_bracket_says_why():
    coarse, phases = np.stack([disk_array(0.4).pixels(16)] * 2), in_matrix(0.4999)
    with pytest.warns(AccuracyWarning, match=r"\d+ % wide, too wide to use.*degree 1 lock"):
        locked = homogenize(coarse, phases, degree=1, bounds=True)
    with pytest.warns(AccuracyWarning, match="degree 1 lock"):
        bilinear = homogenize(coarse[0], phases, degree=1, solver="direct")
    assert locked.mu1 == pytest.approx(bilinear.mu1, rel=1e-7)
    assert locked.mu1 > 3 * homogenize(coarse, phases).mu1
