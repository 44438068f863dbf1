"""Meshes whose faces are not flat, and the layers in thin binders and coatings."""

import itertools
import os
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from support import MILD, POROUS, TILTED, distance, expects, is_below, iso, same_tensors
from volume_meshes import tetrahedra

import relations
from fem import homogenize, periodic_mesh
from meshes import Box, Geometry, Sphere, from_arrays, voronoi_volume
from meshes.shapes.volume.binders import _stations
from meshes.shapes.volume.coatings import coated_particles
from moduli import InputError, Material

pytestmark = expects("lie on other nodes", "phases or pores differ", "not those of a box")
SEEDS = int(os.environ.get("BRACKET_CASES", "6")) // 3
LOSES_A_STRIP = 24  # of two grains, each lacks a narrow face of its tile, between parallel edges
PAPERS = {0: iso(0.7, 0.49), 1: iso(15300, 0.32)}
SIGNS = np.array(list(itertools.product((-1, 1), repeat=3)))
LABELS = np.pad(np.ones((1, 2, 1), int), ((1, 1), (0, 1), (1, 1)))


def jagged(mesh, size=1.0, lattice=None):
    """The same periodic pattern, with the elements past a slanted plane moved by whole periods."""
    places = mesh.in_lattice(mesh.nodes.mean(axis=1))
    steps = np.floor(places + 0.4 * np.roll(places, 1, axis=1) - 0.13)
    points = size * (mesh.nodes - (steps @ mesh.lattice)[:, None]).reshape(-1, 3)
    return from_arrays(points, np.arange(len(points)).reshape(-1, 4), mesh.phase, lattice=lattice)


def cube(fraction, size=1.0):
    return Geometry([Box((0, 0, 0), [size * fraction ** (1 / 3)] * 3)], lattice=[size] * 3)


def overlap(first, second):
    pairs = (first, second), (second, first)
    return all(is_below(a.lower.stiffness, b.upper.stiffness) for a, b in pairs)


@pytest.mark.parametrize("phases", [TILTED, POROUS], ids=["tilted", "porous"])
def test_jagged_faces_give_the_results_of_flat_ones(phases):
    flat = tetrahedra(LABELS)
    whole = jagged(flat, size=1e-6)
    assert whole.overhangs and distance(whole.lattice, 3e-6 * np.eye(3)) < 1e-9
    first, second = (homogenize(own, phases, degree=2, bounds=True) for own in (whole, flat))
    assert same_tensors(first, second) < 1e-9 and overlap(first, second)
    assert first.width == pytest.approx(second.width, rel=0.02)


@expects("not meshed")
def test_unmeshed_pores_and_voxels_of_jagged_faces():
    flat = tetrahedra(LABELS)
    porous = jagged(flat.take(flat.phase == 0), lattice=[3, 3, 3])
    expected = homogenize(flat, POROUS, degree=1)
    assert distance(homogenize(porous, {0: MILD[0]}, degree=1).stiffness, expected.stiffness) < 1e-9
    whole = replace(jagged(flat), origin=np.zeros(3))
    assert np.array_equal(whole.voxels(6), flat.voxels(6))


def test_a_callers_cell_keeps_its_lattice_when_it_is_gathered():
    whole = jagged(tetrahedra(LABELS))
    result = homogenize(periodic_mesh(whole), MILD, degree=1, tolerance=0.9)
    assert distance(result.stiffness, homogenize(whole, MILD, degree=1).stiffness) < 1e-6


@pytest.mark.parametrize(
    ("lattice", "words"),
    [([3, 3, 2.9], "more volume"), ([3, 3, 3.1], "all the vectors")],
)
def test_a_wrong_lattice_is_refused(lattice, words):
    with pytest.raises(InputError, match=words):
        jagged(tetrahedra(LABELS), lattice=lattice)


def test_jagged_faces_that_do_not_match_are_refused_as_a_crack():
    with pytest.raises(InputError, match="without sharing"):
        jagged(tetrahedra(LABELS, shuffled=True), lattice=[3, 3, 3])


@pytest.mark.parametrize(("count", "fraction", "size"), [(2, 0.85, 0.1), (5, 0.97, 0.25)])
@pytest.mark.parametrize("seed", sorted({*range(SEEDS), LOSES_A_STRIP}))
def test_layers_fill_the_cell_with_the_true_grains(count, fraction, size, seed):
    cell = voronoi_volume(count, fraction, seed=seed)
    mesh = cell.mesh(size, layered=True)
    assert mesh.overhangs and mesh.is_closed
    assert mesh.fractions == pytest.approx({0: 1 - fraction, 1: fraction}, abs=1e-9)
    centres = mesh.nodes.mean(axis=1)
    inside = np.zeros(len(centres), dtype=bool)
    for grain in cell.shapes:
        inside |= grain.contains(*centres.T)
    assert np.array_equal(inside, mesh.phase == 1)


def test_a_rim_that_keeps_no_side_of_its_face_gets_no_stations():
    triangle = np.array([(0.0, 0), (1, 0), (0, 1)])
    assert _stations(triangle, np.zeros((0, 2, 2)), np.array([0.01])).shape == (0, 2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_no_bracket_on_layers_excludes_hills_formula(seed):
    """With equal shear moduli, any cell has it as its exact bulk modulus."""
    nu = np.random.default_rng(seed).uniform(0.3, 0.499)
    phases = {seed % 2: iso(2 + 2 * nu, nu), 1 - seed % 2: iso(2.2, 0.1)}
    cell = voronoi_volume(2, 0.9, seed=seed)
    result = homogenize(cell, phases, degree=2, tolerance=0.9)
    low, high = result.bracket("K_hill")
    assert low <= relations.check(result, cell, phases)[0].exact <= high


@pytest.mark.slow
def test_cubic_grains_close_to_a_few_per_cent_around_their_voxels_bracket():
    result = homogenize(cube((15 / 16) ** 3, size=1e-4), PAPERS, degree=3, tolerance=0.1)
    voxels = np.pad(np.ones((15,) * 3, int), (0, 1))
    assert result.width < 0.06 and overlap(result, homogenize(voxels, PAPERS, bounds=True))


@pytest.mark.slow
def test_elements_two_thousand_times_as_long_as_thick_keep_a_narrow_bracket():
    """It takes both the hybridization and the floor under a flat element's compliance."""
    assert homogenize(cube(0.995).mesh(layered=True), PAPERS, degree=3, bounds=True).width < 0.02


@pytest.mark.slow
@expects("for the meshed surfaces")
def test_a_thin_coating_that_the_faces_cut_makes_a_neutral_sphere():
    """In a matrix of Hashin and Shtrikman's conductivity, a coated sphere disturbs nothing."""
    core, coat, share = 50.0, 0.01, (0.299 / 0.3) ** 3
    neutral = coat + 3 * share * coat * (core - coat) / (3 * coat + (1 - share) * (core - coat))
    centre = (0.1, 0.2, 0.85)
    cell = Geometry([Sphere(centre, 0.3, "coat"), Sphere(centre, 0.299, "core")])
    mesh = cell.mesh(layered=True)
    assert mesh.overhangs and len(mesh.nodes) < 3000
    phases = {0: neutral, "coat": coat, "core": core}
    result = homogenize(mesh, {k: Material.conductor(v) for k, v in phases.items()}, bounds=True)
    assert result.bracket("k11") == pytest.approx((neutral, neutral), rel=1e-3)


def test_grains_that_do_not_meet_face_to_face_get_a_plain_mesh():
    bricks = Geometry([Box((0, 0, 0), (0.95, 0.95, 0.45)), Box((0.3, 0, 0.5), (1.25, 0.95, 0.95))])
    mesh = bricks.mesh(0.5, layered=True)
    assert not mesh.overhangs and mesh.fractions[1] == pytest.approx(2 * 0.95**2 * 0.45)


def hexagonal_tube(inner):
    turn = np.pi / 3 * np.arange(6)
    ring = np.column_stack([np.cos(turn), np.sin(turn)])
    points = [(*(r * xy), z) for z in (0, 0.5) for r in (inner, 1) for xy in ring]
    bases = np.array([(at, at + 6, (at + 1) % 6 + 6, (at + 1) % 6) for at in range(6)])
    return from_arrays(points, np.hstack([bases, bases + 12]))


@expects("not meshed")
@pytest.mark.parametrize("inner", [0.5, 0.8, 0.95])
def test_a_honeycomb_does_not_repeat_on_its_inner_walls(inner):
    result = homogenize(hexagonal_tube(inner), {"*": iso(1, 0.3)})
    assert result.engineering_constants["E3"] == pytest.approx(1 - inner**2)


def test_a_tile_that_is_also_a_porous_box_is_named():
    corners = ([*itertools.permutations((0, 1, 2))] * SIGNS[:, None]).reshape(-1, 3)
    corners = np.unique(corners, axis=0)
    points, elements = [np.zeros(3), *corners], []
    for plane in np.unique(ConvexHull(corners).equations.round(9), axis=0):
        own = np.flatnonzero(np.abs(corners @ plane[:3] + plane[3]) < 1e-6)
        points.append(corners[own].mean(axis=0))
        sides = [
            p
            for p in itertools.combinations(own, 2)
            if np.sum(np.diff(corners[p,], axis=0) ** 2) == 2
        ]
        elements += [(0, len(points) - 1, a + 1, b + 1) for a, b in sides]
    kelvin = from_arrays(points, elements)
    assert not kelvin.overhangs and "also tiles space" in " ".join(kelvin.notes)


def test_a_coating_that_another_shape_dents_is_not_layered():
    shells = [Sphere((0.5,) * 3, 0.2, 2), Sphere((0.5,) * 3, 0.1999, 1)]
    for depth, count in ((1e-3, 0), (-1e-3, 1)):
        corner = 0.5 + (0.2 - depth) * np.array([0.48, 0.6, 0.64])
        shapes = [*shells, Box(corner, corner + 0.1, 3)]
        assert len(coated_particles(shapes, np.eye(3))[0]) == count
