import numpy as np
import pytest
from support import BLOBS, MILD, TILTED, distance, is_below, same_tensors

import relations
from cells import gmc, hfgmc
from fem import homogenize
from meshes import disk_array, random_spheres

WIDTHS, HEIGHTS = np.array([1, 3, 2]), np.array([2, 1, 1, 4])
PICTURE = np.array([[0, 1, 1], [0, 1, 0], [0, 0, 0], [0, 1, 1]])


@pytest.mark.parametrize("layers", [np.array([[0], [1], [1]]), np.array([[0, 1, 1]] * 2)])
def test_hfgmc_is_exact_for_laminates(layers):
    exact = homogenize(layers, TILTED, degree=1)
    assert same_tensors(exact, hfgmc(layers, TILTED)) < 1e-11


def test_hfgmc_converges_to_the_certified_disk_and_meets_levin():
    exact = homogenize(disk_array(0.5), MILD).stiffness
    coarse, fine = (
        distance(hfgmc(disk_array(0.5).pixels(n), MILD).stiffness, exact) for n in (12, 96)
    )
    assert fine < min(2e-3, coarse / 4)
    assert relations.LEVIN.score(hfgmc, BLOBS.pixels(15), TILTED)[0].error < 1e-10


def test_unequal_subcells_are_equal_ones_taken_together():
    even = PICTURE.repeat(HEIGHTS, 0).repeat(WIDTHS, 1)
    sized = gmc(PICTURE, TILTED, widths=WIDTHS, heights=HEIGHTS)
    assert same_tensors(sized, gmc(even, TILTED)) < 1e-12 and sized.fractions[1] == pytest.approx(
        even.mean()
    )
    finer = np.kron(PICTURE, np.ones((16, 16), int))
    found = hfgmc(finer, TILTED, widths=WIDTHS.repeat(16), heights=HEIGHTS.repeat(16))
    reference = homogenize(np.kron(even, np.ones((16, 16), int)), TILTED, degree=1)
    assert distance(found.stiffness, reference.stiffness) < 3e-3


def test_subcell_stresses_add_up_and_lie_where_the_picture_puts_them():
    result = hfgmc(PICTURE, MILD, widths=WIDTHS, heights=HEIGHTS)
    local = result.fields.under(stress=[0, 0, 1, 0, 0, 0])
    areas = np.outer(HEIGHTS[::-1], WIDTHS).ravel()
    assert np.average(local.stress, axis=0, weights=areas) == pytest.approx(np.eye(6)[2], abs=1e-10)
    assert local.positions[local.stress[:, 2] > 1][0] == pytest.approx([2.5, 2])


def test_gmc_in_space_is_the_plane_one_on_a_prism_and_a_lower_bound():
    picture = BLOBS.pixels(11)
    assert same_tensors(gmc(np.stack([picture] * 2), TILTED), gmc(picture, TILTED)) < 1e-10
    voxels = random_spheres(3, 0.3).voxels(9)
    found = gmc(voxels, TILTED).stiffness
    assert is_below(relations.reuss(voxels, TILTED).stiffness, found, 1e-12)
    assert is_below(found, homogenize(voxels, TILTED).stiffness)


@pytest.mark.parametrize("method", [gmc, hfgmc])
def test_unequal_subcells_weigh_by_their_sizes(method):
    phases = {0: MILD[0].with_density(1), 1: MILD[1].with_density(11)}
    assert method([[0, 1]], phases, widths=[9, 1]).density == pytest.approx(2)
