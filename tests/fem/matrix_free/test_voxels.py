import numpy as np
import pytest
from support import (
    BLOBS,
    CRYSTAL,
    MILD,
    POROUS,
    TILTED,
    distance,
    iso,
    same_tensors,
)

import relations
from cells import rcm
from fem import homogenize
from meshes import random_spheres, sphere_array, voronoi_volume
from moduli import InputError, Material

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(loose island|touch at corners|solved as periodic)"
)


@pytest.mark.parametrize("phases", [TILTED, POROUS])
def test_a_repeated_picture_is_the_picture(phases):
    picture = BLOBS.pixels(13)
    flat = homogenize(picture, phases, degree=1, fields=True)
    thick = homogenize(np.stack([picture] * 2), phases, fields=True)
    assert same_tensors(thick, flat) < 1e-8
    first, second = (r.fields.under([1, 0, 2, 0, 1, 0], temperature=1e4) for r in (flat, thick))
    assert distance(second.stress[: len(first.stress)], first.stress) < 1e-4
    assert second.positions[: len(first.stress), :2] == pytest.approx(first.positions)


@pytest.mark.slow
def test_single_precision_and_threads_keep_the_digits():
    small = random_spheres(3, 0.3).voxels(14)
    phases = {0: MILD[0], 1: iso(300, 0.2, alpha=1e-6, conductivity=900)}
    assert (
        same_tensors(homogenize(np.tile(small, (4, 4, 4)), phases), homogenize(small, phases))
        < 1e-9
    )


def test_voxel_spheres_approach_rayleighs_conductivity():
    phases = {0: iso(1, 0.3, conductivity=1), 1: iso(1, 0.3, conductivity=10)}
    errors = [
        homogenize(sphere_array(0.3).voxels(n), phases).conductivity[0, 0] / 1.8877401 - 1
        for n in (16, 64)
    ]
    assert 0 < errors[1] < min(0.02, errors[0] / 2.5)


def test_the_lattice_of_dong_tang_and_zhao():
    centres = (np.arange(40) + 0.5) / 40
    z, y, x = np.meshgrid(*[np.minimum(centres, 1 - centres) ** 2] * 3)
    struts = np.minimum.reduce([x + y, y + z, z + x]) <= 0.01
    solid = Material.cubic(115.4 + 2 * 79.6, 115.4, 79.6)
    C = homogenize(struts, {0: Material.void(), 1: solid}).stiffness
    assert (C[0, 0], C[0, 1], C[3, 3]) == pytest.approx((7.1876, 0.3875, 0.1489), abs=1e-4)


def test_solid_is_joined_by_faces_and_must_span():
    cell = np.pad(np.ones((5, 5, 5), int), 1)
    loose = cell.copy()
    loose[3, 3, 3] = 0
    result = homogenize(loose, POROUS)
    assert (
        "1 loose island" in result.notes[0]
        and same_tensors(result, homogenize(cell, POROUS)) < 1e-9
    )
    with pytest.raises(InputError, match="along z"):
        homogenize(
            np.pad(np.zeros((1, 5, 5), int), [(1, 1), (0, 0), (0, 0)], constant_values=1), POROUS
        )


def test_a_loose_fibre_through_a_channel_still_carries_its_load():
    picture = np.pad(np.ones((3, 3), int), 1)
    picture[2, 2] = 0
    E3 = homogenize(np.stack([picture] * 2), POROUS).engineering_constants["E3"]
    assert abs(E3 - 17 / 25) < 1e-6


def test_a_thousand_random_grains_are_nearly_isotropic_and_within_their_bounds():
    random, copper = np.random.default_rng(0), Material.cubic(168.4, 121.4, 75.4)
    angles = zip(
        360 * random.random(1000),
        np.degrees(np.arccos(random.uniform(-1, 1, 1000))),
        360 * random.random(1000),
        strict=True,
    )
    phases = {grain: copper.oriented(*bunge) for grain, bunge in enumerate(angles)}
    C = homogenize(voronoi_volume(1000).voxels(24), phases).stiffness
    bulk = C[:3, :3].sum() / 9
    assert bulk == pytest.approx((168.4 + 2 * 121.4) / 3)
    assert np.diag(C)[3:] == pytest.approx(48.2, rel=0.06)


def test_bunge_angles_put_the_crystals_third_axis_where_ebsd_does():
    third = [np.sin(0.5) * np.sin(0.9), -np.cos(0.5) * np.sin(0.9), np.cos(0.9)]
    crystal = CRYSTAL.oriented(*np.degrees([0.5, 0.9, 1.3]))
    assert np.dot(crystal.conductivity, third) == pytest.approx(9 * np.array(third))


def test_relations_hold_a_result_in_space_and_catch_a_doctored_one():
    cell = sphere_array(0.3).voxels(24)
    phases = {0: iso(2.6, 0.3, alpha=1e-5), 1: iso(2.2, 0.1, alpha=3e-5)}
    result = homogenize(cell, phases)
    checks = relations.check(result, cell, phases)
    assert {c.relation for c in checks} == {"Hill", "Levin", "Voigt and Reuss", "Hashin-Shtrikman"}
    assert all(c.holds(3e-3) for c in checks)
    assert not all(c.holds(3e-3) for c in relations.check(0.98 * result.stiffness, cell, phases))
    lower = relations.hashin_shtrikman(cell, MILD)["shear"].low
    assert relations.mori_tanaka(cell, MILD).stiffness[3, 3] == pytest.approx(lower)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda v: homogenize(v, MILD, plane_stress=True), "for 2D cells"),
        (lambda v: rcm(v, MILD), "for 2D cells"),
        (lambda v: homogenize(np.zeros((32, 32, 3), np.uint8), MILD), "RGB"),
    ],
)
def test_what_has_no_meaning_in_space_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call(np.zeros((2, 2, 2), int))
