import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist
from support import BLOBS, sized

from meshes import (
    Disk,
    Geometry,
    Polygon,
    checkerboard,
    coated_fibre,
    disk_array,
    laminate,
    random_fibres,
    voronoi_grains,
)
from meshes.fitted.plane.boundary import periodic_pairs
from meshes.fitted.plane.refining import refine
from moduli import InputError

CELLS = {
    "square": (lambda: disk_array(0.785), 0.785),
    "hexagonal": (lambda: disk_array(0.9, "hexagonal"), 0.9),
    "skewed": (lambda: disk_array(0.3, [[2, 0], [0.5, 1]]), 0.3),
    "coated": (lambda: coated_fibre(0.5, 0.02), 0.5),
    "checkerboard": (checkerboard, 0.5),
    "laminate": (lambda: laminate((0.7, 0.3), angle=45), 0.3),
    "on a corner": (lambda: Geometry([Disk((0, 0), 0.3)]), 0.09 * np.pi),
    "tangent to a side": (lambda: Geometry([Disk((0.25, 0.5), 0.25)]), np.pi / 16),
    "across a side": (lambda: Geometry([Polygon([(0.8, 0.1), (1.3, 0.1), (1, 0.5)])]), 0.1),
    "fibres": (lambda: random_fibres(20, 0.7, seed=3), 0.7),
    "grains": (lambda: voronoi_grains(10, 0.92, seed=2), 0.92),
}


@pytest.mark.parametrize("name", CELLS)
def test_meshes_and_pixels_have_the_true_fraction(name):
    build, fraction = CELLS[name]
    mesh = build().mesh()
    assert mesh.fractions[1] == pytest.approx(fraction, rel=1e-5)
    assert mesh.regularity().min() > 0
    assert np.mean(np.asarray(build().pixels(300)) == 1) == pytest.approx(fraction, abs=5e-3)


def test_row_zero_is_on_top():
    assert Geometry([Disk((0.75, 0.75), 0.2)]).pixels(2).tolist() == [[0, 1], [0, 0]]


def test_a_mesh_gives_the_pixels_of_its_shape():
    assert np.mean(np.asarray(BLOBS.mesh(keep_window=True).pixels(100)) != BLOBS.pixels(100)) < 2e-3


def test_refinement_stays_periodic_and_moves_onto_the_curves():
    mesh = BLOBS.mesh(0.5)
    start = abs(mesh.fractions[1] - BLOBS.fractions[1])
    for seed in range(3):
        mesh = refine(
            mesh, np.random.default_rng(seed).random(len(mesh.nodes)) < 0.4, periodic=True
        )
    pairs = periodic_pairs(mesh)
    assert 2 * len(pairs.near) == len(pairs.boundary.element)
    assert abs(mesh.fractions[1] - BLOBS.fractions[1]) < start / 4


def test_random_fibres_keep_their_gap_and_their_seed():
    cell = random_fibres(30, 0.6, seed=5, gap=0.1)
    centres = np.array([disk.frame[0] for disk in cell.shapes])
    apart = np.array([pdist(centres[:, [axis]]) for axis in (0, 1)])
    radius = np.sqrt(0.6 / 30 / np.pi)
    assert np.hypot(*np.minimum(apart, 1 - apart)).min() >= (2 + 0.1) * radius * (1 - 1e-9)
    assert (cell.pixels(40) == random_fibres(30, 0.6, seed=5, gap=0.1).pixels(40)).all()
    assert (cell.pixels(40) != random_fibres(30, 0.6, seed=6, gap=0.1).pixels(40)).any()


@pytest.mark.parametrize(
    "build",
    [
        lambda: disk_array(0.79),
        lambda: Geometry([Disk((0.3, 0.5), 0.2), Disk((0.6, 0.5), 0.2)]),
        lambda: Geometry([Disk((0.05, 0.5), 0.1), Disk((0.9, 0.5), 0.1)]),
    ],
)
def test_overlapping_disks_are_refused(build):
    with pytest.raises(InputError, match="overlap"):
        build().mesh()


def centres_of(cell):
    return np.array([disk.frame[0] for disk in cell.shapes])


@pytest.mark.slow
@pytest.mark.parametrize("fraction", sized([0.65], [0.4, 0.65]))
def test_equilibrated_fibres_have_hendersons_contact_value(fraction):
    count, pairs = 1500, 0
    contact = np.sqrt(4 * fraction / np.pi / count) * (1 + 2e-5)
    edges = contact * (1 + np.linspace(0, 0.7 * (1 - fraction), 9))
    for seed in range(2):
        cell = random_fibres(count, fraction, seed=seed, gap=2e-5, equilibrate=True)
        tree = cKDTree(centres_of(cell), boxsize=1)
        pairs += np.diff(tree.count_neighbors(tree, edges)) / 2
    density = pairs / (count**2 * np.pi * np.diff(edges**2))
    at_contact = np.exp(np.polyfit((edges[1:] + edges[:-1]) / 2 - contact, np.log(density), 2)[2])
    assert at_contact == pytest.approx((1 - 7 * fraction / 16) / (1 - fraction) ** 2, rel=0.05)
    # Their compressibility, which clumps would raise.
    waves = 2 * np.pi * np.array([k for k in np.ndindex(5, 5) if any(k)])
    power = np.mean(np.abs(np.exp(1j * tree.data @ waves.T).sum(axis=0)) ** 2) / count
    assert power < 1.6 * (1 - fraction) ** 3 / (1 + fraction + 3 * fraction**2 / 8)


def test_an_equilibrated_seed_keeps_its_cell_under_every_scipy():
    cell = random_fibres(30, 0.6, seed=1, equilibrate=True, spread=0.1)
    assert centres_of(cell)[3] == pytest.approx([0.3507289566, 0.9074833443], abs=1e-9)


def test_dense_fibres_with_a_spread_of_radii_keep_their_gap():
    cell = random_fibres(60, 0.8, gap=0.005, spread=0.2, equilibrate=True)
    radii = np.array([disk.frame[1, 0] for disk in cell.shapes])
    apart = np.array([pdist(centres_of(cell)[:, [axis]]) for axis in (0, 1)])
    touching = np.add.outer(radii, radii)[np.triu_indices(60, 1)]
    assert (np.hypot(*np.minimum(apart, 1 - apart)) >= 1.005 * touching * (1 - 1e-9)).all()
    assert cell.fractions[1] == pytest.approx(0.8) and radii.std() / radii.mean() == pytest.approx(
        0.2, abs=0.05
    )
