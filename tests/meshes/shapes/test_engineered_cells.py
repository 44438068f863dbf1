"""Moulded fibres, weaves and strut lattices, and Mori-Tanaka with their real shapes."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import CRYSTAL, MILD, distance, expects, iso, stored

import meshes
import relations
from exactcell import (
    Cylinder,
    Ellipse,
    Ellipsoid,
    Geometry,
    InputError,
    Material,
    PixelGrid,
    disk_array,
    homogenize,
    laminate,
    plate,
    short_fibres,
    strut_lattice,
    tpms,
    weave,
)
from moduli.rotations import matrices

MOULDED = (0.75, 0.2, 0.05)
RESIN = iso(3.5, 0.35)
YARN = Material.transversely_isotropic(
    E_axial=165, E_transverse=10, G_axial=6, nu_axial=0.26, nu_transverse=0.4
)


def least_gap(cell):
    """In diameters, between points along each axis and the images of those on any other."""
    from scipy.spatial import cKDTree

    points = np.array([np.linspace(*fibre.ends, 200) for fibre in cell.shapes]).reshape(-1, 3)
    diameter = 2 * cell.shapes[0].radius
    tree = cKDTree(points % 1 % 1, boxsize=1)
    first, second = tree.query_pairs(1.5 * diameter, output_type="ndarray").T
    apart = points[first] - points[second]
    is_other = (first // 200 != second // 200) | np.rint(apart).any(axis=1)
    return np.linalg.norm(apart - np.rint(apart), axis=1)[is_other].min() / diameter - 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "fraction", "aspect", "gap", "spread"),
    [
        (50, 0.16, 20, 0.2, 0),
        (50, 0.3, 20, 0.05, 0),
        (60, 0.1, 50, 0.05, 0),
        (40, 0.2, 15, 0.1, 0.4),
    ],
)
def test_the_grades_that_are_sold_pack_with_their_tensor(count, fraction, aspect, gap, spread):
    cell = short_fibres(count, fraction, aspect, MOULDED, seed=1, gap=gap, spread=spread)
    axes, volumes = (np.array([getattr(x, n) for x in cell.shapes]) for n in ("axis", "volume"))
    assert volumes.sum() == pytest.approx(fraction) and least_gap(cell) >= gap
    assert axes.T * volumes @ axes / fraction == pytest.approx(np.diag(MOULDED), abs=1e-7)
    assert np.std(volumes) / np.mean(volumes) == pytest.approx(spread, abs=0.1)
    along = matrices(cell.orientations)[..., 2]
    assert np.abs((along * axes).sum(axis=1)) == pytest.approx(1)


def test_a_seed_keeps_the_cell_that_it_gave_when_released():
    cell = short_fibres(60, 0.2, 8, MOULDED, seed=1)
    assert cell.shapes[7].centre == pytest.approx([0.77676584, 0.87410922, 0.71033414], abs=1e-7)


def test_fibres_that_cannot_be_packed_are_refused():
    with pytest.raises(InputError, match="Lower the fraction"):
        short_fibres(60, 0.5, 20)
    with pytest.raises(InputError, match="would be"):
        short_fibres(3, 0.1, 200)


def test_aligned_fibres_are_cut_where_they_would_meet_their_own_images():
    cell = short_fibres(60, 0.1, 15, (1, 0, 0), spread=0.3)
    assert sum(fibre.volume for fibre in cell.shapes) == pytest.approx(0.1)
    assert "were cut" in cell.notes[0] and least_gap(cell) >= 0.2


def test_mori_tanaka_keeps_a_callers_orientations_and_names_what_it_rounds():
    turned = PixelGrid.of(disk_array(0.4).pixels(8)).oriented([[1, 0, 0]] * 2)
    found = relations.mori_tanaka(turned, {0: RESIN, 1: YARN})
    assert found.stiffness[2, 2] < 10 and "label 0 as the matrix, and what has" in found.notes[0]
    porous = relations.mori_tanaka(
        strut_lattice("cubic", 0.2).voxels(8), {0: Material.void(), 1: RESIN}
    )
    assert "as spheres" in porous.notes[0] and "ellipsoid" not in porous.notes[0]


def test_a_phases_own_cell_is_solved_again_when_its_file_changes(command):
    Path("case.toml").write_text(
        '[cell]\nshape = "laminate"\n[phases."*"]\ncell = {file = "in.npy"}\n'
        "phases.0 = {E = 1, nu = 0}\nphases.1 = {E = 5, nu = 0}\n"
    )
    for row, axial in (([0, 0, 0, 1], 2), ([0, 1, 1, 1], 4)):
        np.save("in.npy", [row] * 2)
        assert command("solve", "case.toml", "--json", "a.json")[0] == 0
        assert stored("a.json")["values"]["E3"] == pytest.approx(axial)


@pytest.mark.slow
def test_dilute_aligned_fibres_agree_with_mori_tanaka():
    phases = {0: iso(3, 0.38), 1: iso(72, 0.22)}
    cell = short_fibres(8, 0.01, 8, (1, 0, 0), gap=2)
    with warnings.catch_warnings(action="ignore"):
        coarse, fine = (cell.voxels(n) for n in (40, 80))
        errors = [
            homogenize(grid, phases).stiffness[0, 0]
            / relations.mori_tanaka(grid, phases).stiffness[0, 0]
            - 1
            for grid in (coarse, fine)
        ]
    estimate = relations.mori_tanaka(cell, phases).stiffness
    assert estimate[0, 0] > 1.025 * estimate[1, 1]
    assert 0 < errors[1] < errors[0] and errors[1] < 0.007


def test_mori_tanaka_is_exact_for_layers_and_for_a_lone_ellipse():
    layers = laminate((0.3, 0.7), 45)
    exact = homogenize(layers, MILD).stiffness
    assert distance(relations.mori_tanaka(layers, MILD).stiffness, exact) < 1e-4
    lone = Geometry([Ellipse((0.5, 0.5), (0.06, 0.015), 25)])
    phases = {0: CRYSTAL.rotated(10), 1: iso(100, 0.2)}
    gains = [
        own.stiffness - phases[0].stiffness
        for own in (relations.mori_tanaka(lone, phases), homogenize(lone, phases, tolerance=1e-6))
    ]
    assert distance(*gains) < 1e-3


def test_mori_tanaka_is_right_for_a_penny_crack_and_an_endless_fibre():
    # Penny cracks of density N a^3 add 16/3 of that to the compliance across them.
    crack = Geometry([Ellipsoid((0.5,) * 3, (0.1, 0.1, 1e-5), angles=(90, 90, 0))])
    found = relations.mori_tanaka(crack, {0: iso(1, 0), 1: Material.void()})
    assert 1 / found.engineering_constants["E1"] - 1 == pytest.approx(16 / 3 * 0.1**3, rel=1e-3)
    fibre = Geometry([Cylinder((0, 0, 0), (0, 0, 1), (0.3 / np.pi) ** 0.5)])
    plane = relations.mori_tanaka(disk_array(0.3), MILD).stiffness
    assert distance(relations.mori_tanaka(fibre, MILD).stiffness, plane) < 1e-5


@pytest.mark.slow
def test_a_plain_weave_is_texgens():
    """TexGen 3 (University of Nottingham) gave these, with no refinement, on the same voxels."""
    cell = weave("plain", width=0.8, height=0.1, spacing=1, voxels=(30, 60, 60))
    found = homogenize(cell, {"matrix": RESIN, "yarn": YARN}).engineering_constants
    assert cell.fractions[1] == pytest.approx(0.5609, rel=0.02)
    assert [found[n] for n in ("E1", "E2", "G12")] == pytest.approx([43.57, 43.57, 3.493], rel=0.01)


@pytest.mark.parametrize(
    ("kind", "harness", "on_top"),
    [("plain", 2, 1), ("twill", 3, 2), ("twill", 4, 2), ("satin", 5, 4), ("satin", 6, 5)],
)
def test_yarns_interlace_in_their_pattern_and_keep_their_sections(kind, harness, on_top):
    counts = (40, 15 * harness, 15 * harness)
    cell = weave(kind, (0.6, 1), (0.1, 0.2), (1, 2), harness=harness, voxels=counts, weft_label=2)
    is_up = np.asarray(cell)[32, 7::15, 7::15] == 1
    assert (is_up.sum(axis=0) == on_top).all() and (is_up.sum(axis=1) == on_top).all()
    # Narrow yarns do not meet, so each has the volume of its section along its crimped length.
    for label, area, spacing in ((1, 0.06, 1), (2, 0.2, 2)):
        direction = matrices(cell.orientations[np.asarray(cell) == label])[..., 2]
        straight = cell.fractions[label] * np.abs(direction[:, label - 1]).mean()
        assert straight == pytest.approx(np.pi / 4 * area / spacing / 0.33, rel=0.05)
        assert np.abs(direction[:, 2 - label]).max() < 1e-12


def test_the_fibres_follow_the_rise_of_their_yarn():
    cell = weave("plain", 0.5, 0.2, 1, voxels=(80, 10, 80), weft_label=2, packing=0.5)
    for label, column in ((1, np.s_[:, 2, :]), (2, np.s_[:, ::-1, 20])):
        is_yarn = np.asarray(cell)[column] == label
        along = matrices(cell.orientations[column])[..., 2]
        slopes = (along[..., 2] / np.where(is_yarn, along[..., label - 1], np.inf)).sum(axis=0)
        heights = (np.arange(80) * 0.44 / 80) @ is_yarn / is_yarn.sum(axis=0)
        rises = (np.roll(heights, -1) - np.roll(heights, 1)) / (4 / len(heights))
        assert np.corrcoef(slopes / is_yarn.sum(axis=0), rises)[0, 1] > 0.95
    assert f"fibre fraction is {0.5 * (1 - cell.fractions[0]):.3f}" in cell.notes[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"width": 1.2}, "wider"),
        ({"height": 0.9}, "order"),
        ({"thickness": 0.15}, "nest"),
        ({"harness": 3}, "harness"),
    ],
)
def test_a_weave_that_cannot_be_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        weave("plain", **{"width": 0.8, "height": 0.1, "spacing": 1} | changes)


FABRIC = """[units]
stress = "GPa"
length = "mm"
[cell]
shape = "weave"
kind = "plain"
width = "800 um"
height = 0.1
spacing = 1
voxels = [12, 16, 16]
[phases.0]
E = 3.5
nu = 0.35
[phases.1]
cell = {shape = "disk_array", fraction = 0.7}
phases.0 = {E = 3.5, nu = 0.35}
phases.1 = {E = "72000 MPa", nu = 0.2}
"""


@pytest.mark.slow
@expects("voxels")
def test_one_case_goes_from_fibre_to_yarn_to_fabric(command):
    Path("case.toml").write_text(FABRIC)
    status, said = command("plate", "case.toml")
    yarn = homogenize(disk_array(0.7), {0: RESIN, 1: iso(72, 0.2)}).as_material()
    cell = weave("plain", 0.8, 0.1, 1, voxels=(12, 16, 16))
    expected = plate(cell, {0: RESIN, 1: yarn})
    assert status == 0 and f"{0.7 * cell.fractions[1]:.4g} for label 1" in said
    assert distance(stored("plate/plate.json")["plate"]["abd"], expected.abd) < 1e-6
    assert expected.thickness == pytest.approx(0.22)


def test_struts_take_a_fraction():
    radius = strut_lattice("cubic", fraction=0.2).shapes[0].radius
    assert 3 * np.pi * radius**2 - 8 * 2**0.5 * radius**3 == pytest.approx(0.2, rel=1e-3)
    with pytest.raises(InputError, match="at most"):
        strut_lattice("cubic", fraction=0.99)
    with pytest.raises(InputError, match="exactly one"):
        strut_lattice("cubic", 0.1, fraction=0.1)


def test_a_users_own_nodes_give_the_ready_made_lattice():
    nodes = 2e-3 * np.array([*itertools.product((0, 1), repeat=3), (0.5, 0.5, 0.5)])
    own = strut_lattice(
        nodes=nodes,
        struts=[(8, at) for at in range(8)] + [(0, 8)],
        fraction=0.1,
        lattice=[2e-3] * 3,
    )
    ready = strut_lattice("bcc", fraction=0.1)
    assert own.count == 4 and np.mean(own.voxels(21) != ready.voxels(21)) < 1e-3
    with pytest.raises(InputError, match="counted from 0"):
        strut_lattice(nodes=nodes, struts=[(1, 9)], radius=1e-4)
    with pytest.raises(InputError, match="no length"):
        strut_lattice(nodes=nodes, struts=[(1, 1)], radius=1e-4)


@pytest.mark.long
def test_an_octets_modulus_tends_to_a_ninth_of_its_density():
    densities, phases = np.array([0.04, 0.02, 0.01]), {0: Material.void(), 1: iso(1, 0.3)}
    results = [
        homogenize(strut_lattice("octet", fraction=own), phases, degree=2, bounds=False)
        for own in densities
    ]
    ratios = [9 * own.engineering_constants["E1"] for own in results] / densities
    assert (np.diff(ratios) < 0).all()
    assert np.polyfit(densities**0.5, ratios, 2)[-1] == pytest.approx(1, abs=0.02)


def test_a_minimal_surface_picks_its_voxels_and_draws_itself():
    sheet = tpms("gyroid", 0.05, sheet=True)
    grid = meshes.cell.as_cell(sheet)
    assert grid.shape[0] > 64 and f"solved as {grid.content}" in grid.notes[0]
    assert not grid.legend.drawing.flaws
    assert tpms("schwarz_p", 0.3).plot(Figure().subplots()).collections


RANDOM = {
    "random_fibres": lambda seed: meshes.random_fibres(8, 0.5, seed=seed),
    "voronoi_grains": lambda seed: meshes.voronoi_grains(6, 0.8, seed=seed),
    "random_spheres": lambda seed: meshes.random_spheres(8, 0.3, seed=seed).voxels(24),
    "voronoi_volume": lambda seed: meshes.voronoi_volume(5, 0.8, seed=seed).voxels(24),
    "short_fibres": lambda seed: short_fibres(50, 0.3, 20, MOULDED, seed=seed, gap=0.05).voxels(16),
    "lengths": lambda seed: short_fibres(50, 0.16, 20, MOULDED, seed=seed, spread=0.3).voxels(16),
    "weave": lambda seed: weave(
        ("plain", "twill", "satin")[seed % 3],
        *np.random.default_rng(seed).uniform((0.5, 0.05), (1, 0.3), (2, 2)).T,
        spacing=1,
        voxels=(16, 40, 40),
    ),
    "strut_lattice": lambda seed: strut_lattice(
        ("cubic", "bcc", "octet", "kelvin")[seed % 4], fraction=0.1 + 0.01 * seed
    ).voxels(24),
    "tpms": lambda seed: tpms(("gyroid", "p", "diamond")[seed % 3], 0.3 + 0.02 * seed).voxels(24),
}


@pytest.mark.long
@pytest.mark.parametrize("name", RANDOM)
def test_twenty_seeds_of_each_generator_solve(name):
    for seed in range(20):
        with warnings.catch_warnings(action="ignore"):
            cell = RANDOM[name](seed)
            result = homogenize(cell, MILD)
        assert result.converged
        assert all(own.holds(1e-3) for own in relations.check(result, cell, MILD))
