"""3D shapes on curved tetrahedra, against closed forms."""

import numpy as np
import pytest
from support import CRYSTAL, MILD, distance, expects, iso

import relations
from fem import homogenize
from meshes import (
    Box,
    Cylinder,
    Ellipsoid,
    Geometry,
    PixelGrid,
    Polyhedron,
    Sphere,
    disk_array,
    random_spheres,
    short_fibres,
    sphere_array,
    strut_lattice,
    voronoi_volume,
)
from meshes.fitted.volume.matching import all_paired
from moduli import InputError, Material
from moduli.rotations import matrices
from relations.spheres import coated_bulk

pytestmark = pytest.mark.slow
CONDUCTORS = {0: Material.conductor(1), 1: Material.conductor(10)}
QUICK = {"degree": 3, "bounds": False}


@expects("for the meshed surfaces")
@pytest.mark.parametrize(
    ("lattice", "fraction", "k", "rayleigh"),
    [("sc", 0.3, 0, 0.6056612), ("bcc", 0.5, 10, 2.8448197)],
)
def test_sphere_arrays_conduct_as_by_rayleighs_method(lattice, fraction, k, rayleigh):
    cell, phases = sphere_array(fraction, lattice), CONDUCTORS | {1: Material.conductor(k)}
    result = homogenize(cell, phases)
    assert distance(result.conductivity, rayleigh * np.eye(3)) < 1e-4
    (check,) = relations.check(result, cell, phases)
    assert check.relation == "Rayleigh" and check.holds(1e-4) and check.slack < 5e-3


def test_a_neutral_coated_sphere_leaves_the_bulk_modulus_alone():
    cell = Geometry([Sphere((0.9, 0.1, 0.5), 0.35), Sphere((0.9, 0.1, 0.5), 0.25, label=2)])
    bulk = coated_bulk(5 / 1.8, (1 / 1.2, 1 / 2.6), (0.25 / 0.35) ** 3)
    phases = {0: iso(1.5 * bulk, 0.25), 1: iso(1, 0.3), 2: iso(5, 0.2)}
    assert relations.COATED_SPHERE.score(homogenize, cell, phases, **QUICK)[0].error < 1e-4


def test_hill_and_levin_hold_for_an_ellipsoid_across_a_corner():
    cell = Geometry([Ellipsoid((0.1, 0, 0.9), (0.35, 0.3, 0.25), (20, 30, 40))])
    phases = {0: iso(2.2, 0.1, alpha=1), 1: iso(2.7, 0.35, alpha=3)}
    checks = relations.check(homogenize(cell, phases, degree=2, bounds=False), cell, phases)
    errors = {check.relation: check.error for check in checks}
    assert errors["Hill"] < 1e-3 and errors["Levin"] < 1e-3


def test_a_tilted_laminate_is_exact_in_any_units():
    lattice = 1e-6 * np.array([[1, 0, 0.3], [0.2, 1, -0.2], [0.1, 0.2, 1]])
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * [1, 1, 0.3] @ lattice
    phases = {0: iso(1e9, 0.3), 1: Material.from_stiffness(1e9 * CRYSTAL.stiffness)}
    cell = Geometry([Polyhedron(corners)], lattice)
    assert relations.LAMINATE.score(homogenize, cell, phases, degree=1)[0].error < 1e-10


def test_an_endless_cylinder_is_the_2d_cell():
    cylinder = Geometry([Cylinder((0.5, 0.5, 0), (0.5, 0.5, 0.3), 0.3)], (1, 1, 0.3))
    flat, solid = homogenize(disk_array(0.09 * np.pi), MILD), homogenize(cylinder, MILD, **QUICK)
    assert all(distance(solid.tensors[name], flat.tensors[name]) < 5e-4 for name in flat.tensors)


def test_multigrid_agrees_with_the_factorization_in_rubber_at_contrast_22000():
    mesh, phases = sphere_array(0.3).mesh(), {0: iso(0.7, 0.49), 1: iso(15300, 0.32)}
    direct, iterated = (homogenize(mesh, phases, degree=2, solver=s) for s in ("direct", "amg"))
    assert distance(iterated.stiffness, direct.stiffness) < 1e-9 and iterated.iterations < 120


@pytest.mark.parametrize(
    "cell",
    [
        random_spheres(3, 0.25, seed=1),
        voronoi_volume(3, 0.8, seed=2),
        pytest.param(short_fibres(3, 0.08, 2, seed=3), marks=pytest.mark.long),
        pytest.param(strut_lattice("bcc", 0.15), marks=pytest.mark.long),
        Geometry([Box((0, 0, 0), (0.6, 0.6, 0.6)), Sphere((0.6, 0.3, 0.3), 0.2, 2)]),
    ],
    ids=["spheres", "grains", "fibres", "struts", "overlap"],
)
def test_meshes_and_voxels_hold_the_same_cell(cell):
    mesh, voxels = cell.mesh(), PixelGrid.of(cell.voxels(40))
    assert all_paired(mesh) and mesh.regularity().min() > 0
    assert mesh.fractions == pytest.approx(cell.fractions, rel=1e-3)
    assert voxels.fractions == pytest.approx(cell.fractions, abs=0.01)


def test_a_shift_of_the_pattern_changes_nothing():
    first, second = (
        homogenize(
            Geometry([Sphere(shift, 0.3), Sphere(shift + [0.5, 0.4, 0.1], 0.2)]),
            CONDUCTORS,
            **QUICK,
        )
        for shift in (np.zeros(3), np.array([0.31, 0.77, 0.12]))
    )
    assert distance(first.conductivity, second.conductivity) < 5e-4


@pytest.mark.parametrize(
    ("kind", "length"),
    [("cubic", 3), ("bcc", 4 * 3**0.5), ("octet", 12 * 2**0.5), ("kelvin", 6 * 2**0.5)],
)
def test_thin_struts_have_the_length_of_their_lattice(kind, length):
    voxels = np.asarray(strut_lattice(kind, 0.03).voxels((97, 101, 103)))
    assert 0.85 < voxels.mean() / (length * np.pi * 0.03**2) < 1.03
    cubic = strut_lattice(kind, 0.1).voxels(12)
    assert (cubic == np.transpose(cubic[:, ::-1], (1, 2, 0))[:, ::-1]).all()


def test_short_fibres_have_their_orientation_tensor_and_turn_their_phase():
    tensor = np.array([[0.7, 0.1, 0], [0.1, 0.2, 0], [0, 0, 0.1]])
    cell = short_fibres(12, 0.1, 5, tensor)
    axes = np.array([shape.axis for shape in cell.shapes])
    assert np.allclose(axes.T @ axes / 12, tensor, atol=1e-7)
    grid = cell.voxels(48)
    third = matrices(grid.orientations[np.asarray(grid) == 1])[..., 2]
    assert np.allclose(third.T @ third / len(third), tensor, atol=0.02)
    aligned = short_fibres(1, 0.04, 1.2, (1, 0, 0))
    phases = {0: Material.conductor(1), 1: Material.conductor([1, 1, 9])}
    k = np.diag(homogenize(aligned, phases, degree=2, bounds=False).conductivity)
    assert k[0] > 1.05 and k[1:] == pytest.approx(1, abs=1e-4)


def test_bad_shapes_are_named():
    with pytest.raises(InputError, match="must be convex"):
        Polyhedron([(0, 0, 0), (3, 0, 0), (0, 3, 0), (0, 0, 3), (0.5, 0.5, 0.5)])
    with pytest.raises(InputError, match="trace 1"):
        short_fibres(9, 0.1, 5, (1, 1, 1))
    with pytest.raises(InputError, match="Check the units"):
        Geometry([Sphere((0, 0, 0), 5)], (1e-3, 1e-3, 1e-3))
