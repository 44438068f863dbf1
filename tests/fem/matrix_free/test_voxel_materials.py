"""An orientation or a modulus for every voxel."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation
from support import CRYSTAL, MILD, distance, is_below, iso, same_tensors

from cells import gmc
from fem import homogenize
from fem.matrix_free import primal
from meshes import PixelGrid, read, voronoi_volume
from moduli import InputError, Material

pytestmark = pytest.mark.filterwarnings("ignore:.*(loose island|too wide|as periodic|at an angle)")
LOAD = {"strain": [1, 0, 2, 0.5, -1, 0], "temperature": 1e4}


def random_grid(shape):
    random = np.random.default_rng(0)
    quaternions = Rotation.random(np.prod(shape), random).as_quat().reshape(*shape, 4)
    labels = (random.random(shape) < 0.75).astype(int)
    return PixelGrid.of(labels, 1.3, 0.8).oriented(quaternions, "quaternion xyzw")


@pytest.mark.slow
@pytest.mark.parametrize("other", [MILD[0], Material.void()], ids=["solid", "void"])
@pytest.mark.parametrize("shape", [(4, 5, 6), (7, 9)])
def test_turning_in_the_kernel_equals_a_label_for_each_voxel(shape, other):
    grid, phases = random_grid(shape), {0: other, 1: CRYSTAL}
    options = {"solver": "fft", "bounds": True, "fields": True, "derivatives": True}
    turned, listed = (homogenize(g, phases, **options) for g in (grid, grid.with_turned_labels()))
    assert list(turned.fractions) == [0, 1] and same_tensors(turned, listed) < 1e-9
    for name, lower in turned.lower.tensors.items():
        assert is_below(lower, listed.upper.tensors[name])
        assert other.is_void or distance(lower, listed.lower.tensors[name]) < 1e-5
    change = {1: np.diag([1.0, 2, 3, 4, 5, 6])}
    assert distance(turned.derivative(change), listed.derivative(change)) < 1e-5
    local, expected = (result.fields.under(**LOAD) for result in (turned, listed))
    assert distance(local.stress, expected.stress) < 1e-5
    mean = expected.stress[turned.fields.phase == 1].mean(axis=0)
    assert distance(local.phase_averages[1]["stress"], mean) < 1e-5


def test_mirrors_reflect_the_orientations_too():
    grid, phases = random_grid((3, 4, 5)), {0: MILD[0], 1: CRYSTAL}
    options = {"boundary": "mirror", "bounds": True, "derivatives": True}
    sample, whole = (homogenize(grid, phases, fields=keep, **options) for keep in (False, True))
    assert sample.unknowns < whole.unknowns and same_tensors(sample, whole) < 1e-9
    assert same_tensors(sample.lower, whole.lower) < 1e-5
    change = {1: np.diag([1.0, 2, 3, 4, 5, 6]) + 1}
    assert distance(sample.derivative(change), whole.derivative(change)) < 1e-5


def test_methods_that_know_phases_alone_get_the_orientations_as_labels():
    grid, phases = random_grid((4, 5)), {0: MILD[0], 1: CRYSTAL}
    finer = homogenize(grid, phases, degree=3, bounds=True, plane_stress=True)
    assert list(finer.fractions) == [0, 1]
    assert is_below(gmc(grid, phases).stiffness, finer.stiffness, 1e-9)
    assert is_below(finer.stiffness, homogenize(grid, phases).stiffness)


def test_random_copper_lies_between_the_hashin_shtrikman_bounds_for_cubic_crystals():
    K, soft, stiff = (168.4 + 2 * 121.4) / 3, (168.4 - 121.4) / 2, 75.4

    def bound(own, other, share):
        """Hashin and Shtrikman (1962), around the shear modulus `own`."""
        beta = 3 * (K + 2 * own) / (5 * own * (3 * K + 4 * own))
        return own + share / (5 / (other - own) + 2 * (5 - share) * beta)

    grains, shears = PixelGrid.of(voronoi_volume(300).voxels(32)), []
    for seed in range(4):
        turns = Rotation.random(len(grains.labels), seed).as_quat()
        cell = grains.oriented(turns, "quaternion xyzw")
        C = homogenize(cell, {"*": Material.cubic(168.4, 121.4, 75.4)}).stiffness
        shears.append((np.trace(C[:3, :3]) - 3 * K + 2 * np.trace(C[3:, 3:])) / 10)
    error = 2 * np.std(shears, ddof=1)
    assert bound(soft, stiff, 3) - error < np.mean(shears) < bound(stiff, soft, 2) + error
    assert error < 0.5


@pytest.mark.slow
def test_a_graded_laminate_with_more_than_65536_moduli_is_exact(tmp_path):
    grey = np.random.default_rng(0).uniform(1, 2, 66_000)
    np.save(tmp_path / "a.npy", np.stack([grey] * 2))
    cell = read(tmp_path / "a.npy", grey=True)
    k = homogenize(cell, Material.conductor, solver="fft").conductivity
    assert len(cell.labels) == 66_000
    assert np.diag(k)[:2] == pytest.approx([1 / np.mean(1 / grey), np.mean(grey)], rel=1e-9)


def test_a_law_serves_what_no_name_does_and_says_where_it_fails():
    grey = np.arange(8).reshape(2, 2, 2)
    with pytest.raises(InputError, match="At the value 0: E must be above 0"):
        homogenize(grey, lambda value: iso(value, 0.3))
    named = homogenize(grey, {0: Material.void(), "*": lambda value: iso(value, 0.3)}, bounds=True)
    listed = homogenize(grey, {0: Material.void()} | {v: iso(v, 0.3) for v in range(1, 8)})
    assert same_tensors(named, listed) < 1e-9 and named.width


@pytest.mark.parametrize("boundary", ["periodic", "mirror"])
def test_a_smooth_grey_law_gets_the_same_answer_in_far_fewer_iterations(boundary, monkeypatch):
    noise = gaussian_filter(np.random.default_rng(1).normal(size=(24, 24, 24)), 3, mode="wrap")
    grey = (255 * (noise - noise.min()) / np.ptp(noise)).astype(np.uint8)

    def solved():
        return homogenize(grey, lambda value: iso(1e4 ** (value / 255), 0.3), boundary=boundary)

    scaled = solved()
    monkeypatch.setattr(primal, "nodal_scales", lambda *_: None)
    plain = solved()
    assert distance(scaled.stiffness, plain.stiffness) < 1e-9
    assert scaled.converged and scaled.iterations < plain.iterations / 2


def test_a_small_sharp_inclusion_is_not_taken_for_a_smooth_law(monkeypatch):
    voxels, phases = np.pad([[[1]]], (0, 15)), {0: iso(1, 0.3), 1: iso(1e4, 0.3)}
    chosen = homogenize(voxels, phases)
    monkeypatch.setattr(primal, "nodal_scales", lambda *_: None)
    assert chosen.iterations == homogenize(voxels, phases).iterations
