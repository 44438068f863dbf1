"""Each quicker path against the plain one, while each constant of a phase moves in turn."""

import itertools

import numpy as np
import pytest
from support import CRYSTAL, MILD, distance, expects, iso, same_tensors, sized

from exactcell import Material, homogenize, viscoelastic
from exactcell.analysis.shortcut import results_by_model
from fem.matrix_free import dual, primal
from fem.options import Options
from meshes import PixelGrid, disk_array

pytestmark = [pytest.mark.slow, expects("looks turned")]
LOPSIDED = np.array([[0, 1, 0], [0, 1, 1], [0, 0, 0]])
BLOCK = np.stack([LOPSIDED, np.zeros((3, 3), int)])


def each_constant_moved(names=("stiffness", "thermal_expansion", "conductivity")):
    """An orthotropic phase with one of its 21 + 6 + 6 constants changed, zeros included."""
    for name in names:
        size = np.sqrt(np.diag(CRYSTAL.tensors[name]))
        for i, j in itertools.combinations_with_replacement(range(len(size)), 2):
            tensors = {key: tensor.copy() for key, tensor in CRYSTAL.tensors.items()}
            tensors[name][[i, j], [j, i]] += size[i] * size[j] * (2 if i == j else 0.4)
            yield Material.from_stiffness(
                tensors["stiffness"],
                alpha=tensors["thermal_expansion"],
                conductivity=tensors["conductivity"],
            )


SETS = [{0: MILD[0], 1: phase} for phase in each_constant_moved()]


# Each pattern of couplings compiles kernels of its own. These are C11, C14, C56, alpha23 and k12.
SOME = sized([SETS[at] for at in (0, 3, 19, 25, 28)], SETS)


def overlap(first, second):
    a, b = first.brackets, second.brackets
    return all(a[name].low <= b[name].high and b[name].low <= a[name].high for name in b)


def test_uncoupled_problems_give_the_coupled_one():
    for phases in SETS:
        # Derivatives take all six strains in one problem.
        coupled = homogenize(LOPSIDED, phases, derivatives=True)
        assert same_tensors(homogenize(LOPSIDED, phases), coupled) < 1e-12


def test_the_plane_alone_gives_that_part_of_the_6x6():
    for phases in SETS[:21]:
        quick = homogenize(LOPSIDED, phases, in_plane_only=True)
        assert distance(quick.plane_strain, homogenize(LOPSIDED, phases).plane_strain) < 1e-12


def test_no_matrix_gives_the_assembled_answer():
    for phases in SOME:
        quick, plain = (
            homogenize(LOPSIDED, phases, solver=solver, plane_stress=True)
            for solver in ("fft", "direct")
        )
        assert same_tensors(quick, plain) < 1e-5


@expects("reflections mirror the labels")
def test_sines_and_cosines_give_the_reflected_cell():
    reflected = np.pad(BLOCK, [(0, n) for n in BLOCK.shape], "symmetric")
    for phases in SOME:
        quick = homogenize(BLOCK, phases, boundary="mirror")
        assert same_tensors(quick, homogenize(reflected, phases)) < 1e-5


def test_single_precision_gives_double_precisions_answer_and_bracket(monkeypatch):
    options = {"tolerance": 0.9}  # which lets the dual iteration be rough
    plain = [homogenize(BLOCK, phases, **options) for phases in sized(SOME[:2], SETS)]
    monkeypatch.setattr(primal, "_SINGLE_FROM", 1)
    monkeypatch.setattr(dual, "_LARGE", 1)
    monkeypatch.setattr(dual, "_FINEST_AIM", 1e-3)
    for phases, double in zip(SOME, plain, strict=False):
        single = homogenize(BLOCK, phases, **options)
        assert 0 < same_tensors(single, double) < 1e-5
        assert single.width == pytest.approx(double.width, abs=1e-2) and overlap(single, double)


def test_merged_pixels_give_the_pixels_own_bracket():
    for phases in SOME:
        merged = homogenize(LOPSIDED, phases, tolerance=0.5, solver="direct", degree=2)
        assert overlap(merged, homogenize(LOPSIDED, phases, bounds=True))


def test_turning_each_voxel_on_the_fly_gives_turned_phases():
    angles = np.array([[0.0, 0.0, 0.0], [0.3, 1.1, 2.0]])
    grid = PixelGrid.of(np.zeros_like(BLOCK)).oriented(angles[BLOCK])
    turned = grid.with_turned_labels()
    for phases in SOME:
        quick, plain = (homogenize(cell, {0: phases[1]}) for cell in (grid, turned))
        assert same_tensors(quick, plain) < 1e-5


def test_the_viscoelastic_span_gives_a_solve_at_a_real_frequency():
    """At omega = -i s the moduli are real, and here half of what relaxes is left."""
    binder = Material.viscoelastic(3, 0.35, shear=[(0.98, 1.0)])
    K, G = 3 / (3 * (1 - 2 * 0.35)), 0.51 * 3 / (2 * 1.35)
    halfway = iso(9 * K * G / (3 * K + G), (3 * K - 2 * G) / (6 * K + 2 * G))
    for fibre in each_constant_moved(["stiffness"]):
        response = viscoelastic(LOPSIDED, {0: binder, 1: fibre}, bounds=False)
        plain = homogenize(LOPSIDED, {0: halfway, 1: fibre})
        assert distance(response.spectrum().complex_stiffness(-1j), plain.stiffness) < 1e-6


def test_a_model_stands_in_only_within_the_tolerance_of_a_solve():
    tilt = CRYSTAL.rotated(20, axis=1)  # so that every set is coupled
    sets = [phases | {0: tilt} for phases in SETS]
    cell = disk_array(0.4).mesh(0.5)
    results, _ = results_by_model(cell, sets, Options(tolerance=3e-3), None)
    assert sum(result is not None for result in results) > len(sets) / 2
    for phases, result in zip(sets, results, strict=True):
        if result is not None:
            plain = homogenize(cell, phases, bounds=True, degree=3)
            assert result.width <= 3e-3 and overlap(result, plain)
            assert np.ptp(result.expansion_range, axis=0).max() <= 3e-3 * 15e-5
