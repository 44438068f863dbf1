import numpy as np
import pytest
from support import BLOBS, CRYSTAL, MILD, POROUS, TILTED, distance, is_below, iso, same_tensors

import relations
from cells import gmc, rcm
from fem import homogenize
from meshes import PixelGrid
from moduli import InputError

LAYERS = np.repeat([[0], [1], [1], [1]], 8, axis=1)


@pytest.mark.parametrize("grid", [LAYERS, LAYERS.T])
def test_gmc_is_exact_for_laminates(grid):
    assert relations.LAMINATE.score(gmc, grid, MILD)[0].error < 1e-12


def test_gmc_lies_between_reuss_and_the_true_tensor():
    grid = BLOBS.pixels((12, 20))
    found = gmc(grid, TILTED).stiffness
    assert is_below(relations.reuss(grid, TILTED).stiffness, found, 1e-12)
    assert is_below(found, homogenize(grid, TILTED, bounds=True).stiffness, 1e-12)


def test_gmc_meets_levin():
    assert relations.LEVIN.score(gmc, BLOBS.pixels(30), TILTED)[0].error < 1e-10


def test_gmc_ignores_the_order_of_rows_and_columns():
    grid, random = BLOBS.pixels(24), np.random.default_rng(0)
    shuffled = grid[random.permutation(24)][:, random.permutation(24)]
    assert same_tensors(gmc(shuffled, TILTED), gmc(grid, TILTED)) < 1e-12


@pytest.mark.parametrize("options", [{}, {"degree": 2}, {"block": 3}, {"block": (2, 3)}])
def test_rcm_returns_identical_phases(options):
    rows, columns = np.broadcast_to(options.get("block", 2), 2) ** 2
    grid = np.random.default_rng(0).integers(0, 2, (rows, columns))
    found = rcm(grid, {0: CRYSTAL, 1: CRYSTAL}, **options)
    assert distance(found.plane_strain, CRYSTAL.plane_strain) < 1e-12


@pytest.mark.parametrize("degree", [1, 2])
def test_one_rcm_block_is_the_periodic_cell_made_of_its_mirror_images(degree):
    block = np.random.default_rng(1).integers(0, 2, (3, 5))
    found = rcm(PixelGrid.of(block, aspect=0.6), MILD, block=(3, 5), degree=degree)
    mirrored = PixelGrid.of(np.pad(block, ((0, 3), (0, 5)), "symmetric"), aspect=0.6)
    periodic = homogenize(mirrored, MILD, degree=degree, in_plane_only=True)
    assert distance(found.plane_strain, periodic.plane_strain) < 1e-10


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rcm(np.zeros((48, 48), int), MILD), "32 or 64"),
        (lambda: rcm(LAYERS, {0: iso(1, 0.3), 1: CRYSTAL.rotated(10)}), "orthotropic"),
        (lambda: gmc(LAYERS, POROUS), "void"),
        (lambda: gmc(LAYERS, {0: MILD[0]}), "No phase for label 1"),
        (lambda: gmc(BLOBS, MILD), "pixels"),
    ],
)
def test_what_a_method_cannot_do_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()
