"""A phase in a handbook's axes is noticed, and one that is meant to lie across is not."""

import re

import numpy as np
import pytest
from support import CRYSTAL, distance, iso
from volume_meshes import tetrahedra

from exactcell import first_failure, gmc, hfgmc, plate, rcm, stress_strain
from fem import homogenize
from fem.homogenize import solving
from fem.options import Options
from meshes import (
    Box,
    Cylinder,
    Disk,
    Ellipsoid,
    Geometry,
    PixelGrid,
    Polygon,
    disk_array,
    laminate,
    short_fibres,
)
from moduli import AccuracyWarning, Material
from moduli.voigt import coupling_of
from relations import mori_tanaka

RESIN = iso(3, 0.35, alpha=5e-5, conductivity=0.2)
MODULI = {
    "E1": 40,
    "E2": 10,
    "E3": 10,
    "G12": 8,
    "G13": 8,
    "G23": 4,
    "nu12": 0.2,
    "nu13": 0.2,
    "nu23": 0.25,
}
HANDBOOK = Material.orthotropic(**MODULI, alpha=[-1e-6, 1e-5, 1e-5], conductivity=[9, 1, 1])
ALONG_3 = {"E_axial": 40, "E_transverse": 10, "G_axial": 8, "nu_axial": 0.2, "nu_transverse": 0.25}
OURS = Material.transversely_isotropic(**ALONG_3, alpha=[1e-5, 1e-5, -1e-6], conductivity=[1, 1, 9])
DISK = disk_array(0.5).pixels(8)
ALONG_X = Geometry([Cylinder((0, 0.5, 0.5), (1, 0.5, 0.5), 0.4)]).voxels(8)


def ellipsoid(semi_axes, turn):
    return Geometry([Ellipsoid((0.5, 0.5, 0.5), semi_axes, angles=(turn, 0, 0))]).voxels(8)


def notes(cell, fibre, **options):
    """Without the solve, which has no bearing on them."""
    with solving(asked := Options(**options), None, cell) as comm:
        from fem.planning.inputs import checked_job

        return checked_job(comm, cell, {0: RESIN, 1: fibre}, asked).crosswise_notes()


@pytest.mark.parametrize(
    ("cell", "fibre", "words"),
    [
        (disk_array(0.5), HANDBOOK, "stiffness has its own axis along 1.*prism along axis 3"),
        (DISK, iso(40, 0.2, alpha=[-1e-6, 1e-5, 1e-5]), "its alpha has its own axis along 1, but"),
        (DISK, iso(40, 0.2, conductivity=[1, 9, 1]), "conductivity .* along 2.*axis = 1 "),
        (
            DISK,
            Material.transversely_isotropic(**ALONG_3, alpha=[-1e-6, 1e-5, 1e-5]),
            "in place 3 of alpha",
        ),
        (short_fibres(4, 0.1, 3).voxels(8), HANDBOOK, "axis 3 is laid along each fibre"),
        (PixelGrid.of(DISK).oriented([(0, 0, 1), (1, 1, 0)]), HANDBOOK, "along each fibre"),
        (DISK, OURS.with_strength([900, 50, 50], shear=70), "in place 3 of tensile strength"),
        (ALONG_X, OURS, "own axis along 3.*shapes run along axis 1"),
        (ellipsoid((0.45, 0.2, 0.2), 90), HANDBOOK, "along 1.*shapes run along axis 2"),
    ],
    ids=[
        "prism",
        "alpha",
        "conductivity",
        "alpha alone",
        "fibres",
        "directions",
        "strength",
        "cylinders",
        "needle",
    ],
)
def test_a_phase_across_its_fibre_is_warned_of(cell, fibre, words):
    (note,) = notes(cell, fibre)
    assert re.search(f"Phase 1 looks turned.*{words}", note)


def test_a_turned_result_of_fibres_is_warned_of_though_it_is_not_orthotropic():
    ply = hfgmc(np.eye(3, dtype=int), {0: RESIN, 1: OURS}).with_axis(1)
    assert coupling_of(ply.stiffness) > 0.05
    (note,) = notes(DISK, ply.as_material())
    assert "stiffness has its own axis along 1" in note


def test_the_advice_gives_the_fibre_that_was_meant():
    with pytest.warns(AccuracyWarning, match=r"\.rotated\(90, axis=2\)"):
        homogenize(DISK, {0: RESIN, 1: HANDBOOK}, solver="fft")
    for name, tensor in HANDBOOK.rotated(90, axis=2).tensors.items():
        assert distance(tensor, OURS.tensors[name]) < 1e-12


@pytest.mark.parametrize(
    ("cell", "fibre", "options"),
    [
        (DISK, OURS, {}),
        (DISK, OURS.with_strength([50, 900, 900], shear=70), {}),
        (DISK, OURS.rotated(90, axis=2), {}),
        (DISK, HANDBOOK.rotated(0), {}),
        (DISK, HANDBOOK.oriented(10, 20, 30), {}),
        (DISK, CRYSTAL, {}),
        (DISK, Material.from_stiffness(HANDBOOK.rotated(8).stiffness), {}),
        (DISK, HANDBOOK, {"plane_stress": True}),
        (laminate().pixels(4), HANDBOOK, {}),
        (PixelGrid.of(DISK).oriented(np.zeros((2, 3)), "bunge degrees"), HANDBOOK, {}),
        (ALONG_X, HANDBOOK, {}),
        (ellipsoid((0.45, 0.2, 0.2), 0), HANDBOOK, {}),
        (ellipsoid((0.45, 0.2, 0.2), 30), OURS, {}),
        (ellipsoid((0.45, 0.4, 0.2), 0), OURS, {}),
    ],
)
def test_a_phase_that_lies_as_meant_is_not(cell, fibre, options):
    assert not notes(cell, fibre, **options)


@pytest.mark.parametrize(
    "ask",
    [
        lambda phases: plate(DISK, phases, thickness=1),
        lambda phases: stress_strain(DISK, phases, {"e33": 1e-3, "steps": 1}, errors=False),
        lambda phases: first_failure(DISK, phases, method="gmc"),
        lambda phases: gmc(DISK, phases),
        lambda phases: hfgmc(DISK, phases),
        lambda phases: rcm(DISK, phases),
        lambda phases: mori_tanaka(DISK, phases),
    ],
    ids=["plate", "curve", "failure", "gmc", "hfgmc", "rcm", "estimate"],
)
def test_each_question_warns_once_of_a_turned_phase(ask):
    phases = {0: RESIN.with_plasticity(1), 1: HANDBOOK.with_strength(1)}
    with pytest.warns(AccuracyWarning) as caught:
        result = ask(phases)
    assert sum("looks turned" in str(own.message) for own in caught) == 1
    assert any("looks turned" in note for note in result.notes)


SKINS = [Polygon([(0, y), (1, y), (1, y + 0.1), (0, y + 0.1)]) for y in (0, 0.9)]


@pytest.mark.parametrize(
    "layers",
    [np.array([[1, 1], [0, 0], [1, 1]]), laminate().mesh()],
    ids=["pixels", "mesh"],
)
def test_a_plates_layers_may_lie_in_its_plane(layers):
    assert plate(layers, {0: RESIN, 1: HANDBOOK}, thickness=1, bounds=False).notes == ()


def test_a_plate_warns_of_a_turned_fibre_and_not_of_the_skins_around_it():
    sandwich = Geometry([*SKINS, Disk((0.5, 0.5), 0.2, label=2)])
    with pytest.warns(AccuracyWarning, match="Phase 2 looks turned"):
        notes = plate(sandwich, {0: RESIN, 1: HANDBOOK, 2: HANDBOOK}, bounds=False).notes
    assert sum("looks turned" in note for note in notes) == 1


SLAB = Geometry([Box((0, 0, 0.25), (1, 1, 0.75))])


@pytest.mark.parametrize(
    ("layers", "normal"),
    [(SLAB.voxels(4), 3), (tetrahedra(np.array([[[0]], [[1]]])), 3), (laminate().pixels(4), 2)],
    ids=["voxels", "tetrahedra", "section"],
)
def test_a_plate_warns_of_a_layer_whose_fibres_stand(layers, normal):
    standing = OURS.with_axis(normal)
    with pytest.warns(AccuracyWarning, match=f"Phase 1 is stiffest along its axis {normal}"):
        plate(layers, {0: RESIN, 1: standing}, thickness=1, bounds=False)
    assert not plate(layers, {0: RESIN, 1: standing.rotated(0)}, thickness=1, bounds=False).notes


def test_a_pin_through_a_plate_is_no_layer():
    pinned = np.tile(np.array([[1, 0], [0, 0]]), (2, 1, 1))
    assert not plate(pinned, {0: RESIN, 1: OURS}, thickness=1, bounds=False).notes
