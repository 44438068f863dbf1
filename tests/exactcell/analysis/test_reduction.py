"""Reduced models, against full solves at phases that they have not seen."""

import json

import numpy as np
import pytest
from support import BLOBS, CRYSTAL, MILD, POROUS, distance, expects, iso, python
from volume_meshes import tetrahedra

from exactcell import ReducedModel, homogenize, reduced_model
from meshes import PixelGrid, disk_array, sphere_array
from moduli import InputError, Material

pytestmark = expects("reduced model stopped")
VARY = {0: {"E": (0.01, 100), "nu": (0.3, 0.499)}}
CUBE = np.pad(np.ones((1, 1, 1), int), (0, 1))
GRAINS = PixelGrid.of(CUBE.repeat(2, 0)).oriented(
    np.random.default_rng(0).normal(size=(4, 2, 2, 3))
)


@pytest.fixture(scope="module")
def model():
    return reduced_model(disk_array(0.5), MILD, vary=VARY)


def overlap(first, second):
    a, b = first.brackets, second.brackets
    return all(a[name].low <= b[name].high and b[name].low <= a[name].high for name in b)


@pytest.mark.slow
@expects("phases or pores differ", "too wide to use")
@pytest.mark.parametrize(
    ("cell", "phases", "options"),
    [
        (disk_array(0.3), POROUS, {}),
        (BLOBS.pixels(6), MILD | {1: CRYSTAL.rotated(30, axis=1)}, {"degree": 1}),
        pytest.param(
            sphere_array(0.3).voxels(6), MILD, {"boundary": "mirror"}, marks=pytest.mark.long
        ),
        pytest.param(sphere_array(0.2).voxels(6), POROUS, {}, marks=pytest.mark.long),
        pytest.param(GRAINS, MILD | {1: CRYSTAL}, {}, marks=pytest.mark.long),
        (tetrahedra(CUBE), MILD, {}),
    ],
    ids=["holes", "tilted pixels", "mirror", "pores", "oriented", "tetrahedra"],
)
def test_the_bracket_overlaps_a_full_solves_and_is_nearly_as_narrow(cell, phases, options):
    model = reduced_model(cell, phases, vary=VARY, **options)
    for E, nu in ((0.03, 0.495), (7, 0.46), (1e4, 0.1)):  # the last is outside the ranges
        own = phases | {0: iso(E, nu, alpha=2e-5, conductivity=1)}
        reduced, full = model(own), homogenize(cell, own, bounds=True, **options)
        assert overlap(reduced, full)
        assert E > 100 or reduced.width <= max(2 * full.width, 1e-3)


@pytest.mark.slow
def test_a_model_meets_its_tolerance_with_anisotropic_phases_in_any_units(model):
    assert model.width <= 1e-3 and model.solves <= 15
    own = {
        0: iso(2e9, 0.4, alpha=1e-5),
        1: Material.from_stiffness(1e9 * CRYSTAL.stiffness, alpha=0),
    }
    result = model(own)
    assert overlap(result, homogenize(disk_array(0.5), own)) and not result.has("conductivity")


def test_a_saved_model_is_evaluated_with_numpy_alone(model, tmp_path):
    model.save(tmp_path / "model.npz")
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['scipy', 'mpi4py', 'dolfinx', 'gmsh']))\n"
        "from exactcell import Material, ReducedModel\n"
        "phases = {'0': Material.isotropic(0.2, 0.45), 1: Material.isotropic(10, 0.2)}\n"
        "print(ReducedModel.load('model.npz')(phases).lower.stiffness.tolist())"
    )
    printed = json.loads(python("-c", script, cwd=tmp_path).stdout)
    assert distance(printed, model({0: iso(0.2, 0.45), 1: iso(10, 0.2)}).lower.stiffness) < 1e-8
    assert (tmp_path / "model.npz").stat().st_size < 1e6


def test_a_model_refuses_what_it_cannot_bound(model, tmp_path):
    for phases, words in (
        ({0: MILD[0]}, "needs a Material for phase '1'"),
        (POROUS, "Other phases are void"),
        (MILD | {1: CRYSTAL.rotated(30, axis=1)}, "couple the cell's plane"),
    ):
        with pytest.raises(InputError, match=words):
            model(phases)
    np.savez(tmp_path / "other.npz", record=np.array([print], dtype=object))
    with pytest.raises(InputError, match="Cannot read"):
        ReducedModel.load(tmp_path / "other.npz")
    with pytest.raises(InputError, match="not isotropic"):
        reduced_model(BLOBS, {0: CRYSTAL, 1: MILD[1]}, vary={0: {"E": (1, 2)}})


@pytest.mark.slow
def test_a_damaged_model_is_refused_or_still_right(tmp_path):
    small = reduced_model([[0, 1]], MILD, vary={0: {"E": (1, 2)}}, max_solves=1)
    small.save(path := tmp_path / "model.npz")
    whole, expected, refused = path.read_bytes(), small(MILD).brackets, 0
    for place in np.random.default_rng(0).integers(len(whole), size=150):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x5C]) + whole[place + 1 :])
        try:
            found = ReducedModel.load(path)(MILD).brackets
        except InputError:
            refused += 1
        else:
            assert distance(list(found.values()), list(expected.values())) < 1e-9
    assert refused > 50


def test_a_model_explores_a_constant_that_the_plane_does_not_see():
    fibre = {"E_axial": 230, "E_transverse": 15, "G_axial": 15, "nu_axial": 0.2}
    phases = {0: iso(3.5, 0.35), 1: fibre | {"nu_transverse": 0.35}}
    model = reduced_model(disk_array(0.6), phases, vary={1: {"G_axial": (0.1, 100)}})
    assert model.width <= 1e-3


def test_a_model_sees_a_soft_phases_coupling_beside_a_far_stiffer_phase():
    phases = {0: iso(1, 0.3), 1: iso(1e8, 0.3)}
    model = reduced_model([[0, 1]], phases, vary={0: {"E": (1, 2)}}, max_solves=1)
    tilted = Material.from_stiffness(phases[0].stiffness + 1e-6 * np.eye(6)[::-1])
    with pytest.raises(InputError, match="couple the cell's plane"):
        model(phases | {0: tilted})


@expects("energy of the ties")
def test_a_model_says_that_it_leaves_out_the_ties_of_unmatched_faces():
    mesh = tetrahedra(CUBE.repeat(2, 0).repeat(2, 1), shaken=True)
    model = reduced_model(mesh, MILD, vary={0: {"E": (1, 2)}}, max_solves=1, degree=1)
    assert any("energy of the ties" in note for note in model(MILD).notes)


def test_a_model_of_the_plane_alone_refuses_a_phase_that_warps_it():
    options = {"vary": {0: {"E": (1, 2)}}, "max_solves": 1, "in_plane_only": True}
    model = reduced_model([[0, 1]], MILD, **options)
    with pytest.raises(InputError, match="couple the cell's plane"):
        model(MILD | {1: CRYSTAL.rotated(30, axis=1)})
