"""3D meshes of users, against grids, 2D cells and closed forms."""

import numpy as np
import pytest
from support import CRYSTAL, MILD, distance, expects, iso, same_tensors
from volume_meshes import bricks, layered, mixed, tetrahedra

import relations
from fem import homogenize
from meshes import PixelGrid, disk_array, from_arrays
from meshes.fitted.volume.matching import made_periodic
from moduli import AccuracyWarning, InputError, Material

pytestmark = expects("phases or pores differ")
VOXELS = np.random.default_rng(1).integers(0, 2, (3, 4, 5))
LAYERS = np.broadcast_to([0, 1, 1], (3, 3, 3))


def test_a_mesh_of_bricks_gives_the_tensors_of_its_grid():
    on_mesh = homogenize(from_arrays(*bricks(VOXELS)), MILD, degree=1)
    assert same_tensors(on_mesh, homogenize(VOXELS, MILD, solver_tolerance=1e-14)) < 1e-6


@expects("lie on other nodes", "split into tetrahedra")
def test_an_extruded_mesh_gives_the_tensors_of_its_section():
    section = disk_array(0.3).mesh(0.5)
    corners = section.at(np.array([(0.0, 0), (1, 0), (0, 1)]))
    triangles = np.arange(corners.size // 2).reshape(-1, 3)
    flat = from_arrays(corners.reshape(-1, 2), triangles, section.phase)
    points = np.vstack([np.insert(corners.reshape(-1, 2), 2, z, axis=1) for z in (0, 0.1)])
    wedges = from_arrays(points, np.hstack([triangles, triangles + triangles.size]), section.phase)
    assert "wedges were split" in " ".join(wedges.notes)
    assert same_tensors(*(homogenize(mesh, MILD, degree=1) for mesh in (wedges, flat))) < 1e-9


@expects("lie on other nodes", "split into tetrahedra")
@pytest.mark.parametrize("make", [tetrahedra, mixed, layered])
def test_layers_are_exact_on_every_kind_of_element(make):
    phases = {0: iso(1, 0.3), 1: CRYSTAL.oriented(10, 20, 30)}
    result = homogenize(make(LAYERS), phases, degree=2)
    assert relations.check(result, LAYERS, phases)[0].error < 1e-10


@pytest.mark.slow
@expects("diagonals between them cross")
def test_crossed_diagonals_are_split_so_that_the_solve_stays_conforming():
    crossed = tetrahedra(VOXELS, shuffled=True)
    assert "diagonals between them cross" in made_periodic(crossed).notes[-1]
    lower = homogenize(VOXELS, MILD, tolerance=0.05).lower.stiffness
    result = homogenize(crossed, MILD, degree=2)
    assert np.linalg.eigvalsh(result.stiffness - lower).min() > 0
    assert distance(result.stiffness, homogenize(tetrahedra(VOXELS), MILD).stiffness) < 0.01


@pytest.mark.slow
@expects("tied weakly")
@pytest.mark.parametrize("solver", ["direct", "amg"])
def test_unmatched_faces_are_tied_weakly_and_say_so(solver):
    labels = np.pad(np.ones((2, 2, 2), int), [(1, 1), (0, 2), (1, 1)])
    shaken = tetrahedra(labels.repeat(2, 0).repeat(2, 1), shaken=True)
    with pytest.warns(AccuracyWarning, match="tied weakly. The result is an estimate"):
        uniform = homogenize(shaken, {"*": CRYSTAL}, solver=solver, degree=2)
    assert distance(uniform.stiffness, CRYSTAL.stiffness) < 1e-11
    phases = {0: iso(1, 0.3), 1: iso(10, 0.2)}
    matched = homogenize(tetrahedra(labels.repeat(2, 0).repeat(2, 1)), phases)
    assert distance(homogenize(shaken, phases, solver=solver).stiffness, matched.stiffness) < 0.01


def test_displacements_and_tractions_enclose_the_periodic_result_of_voxels():
    labels = np.pad(np.ones((2, 1, 2), int), [(0, 1), (1, 1), (1, 0)])
    stiff, periodic, soft = (
        homogenize(labels, MILD, boundary=boundary, solver="direct").stiffness
        for boundary in ("displacement", "periodic", "traction")
    )
    for gap in (stiff - periodic, periodic - soft):
        assert np.linalg.eigvalsh(gap)[0] > -1e-12 and np.trace(gap) > 0.05


def test_each_element_has_its_own_orientation_as_each_voxel_does():
    turns = np.random.default_rng(0).normal(size=(*VOXELS.shape, 4))
    grid = PixelGrid.of(VOXELS).oriented(
        turns / np.linalg.norm(turns, axis=3, keepdims=True), "quaternion"
    )
    crystal = Material.from_stiffness(CRYSTAL.stiffness, alpha=(1, 2, 4), conductivity=(3, 1, 2))
    phases, options = {0: MILD[0], 1: crystal}, {"fields": True, "derivatives": True}
    assembled, free = (homogenize(grid, phases, solver=s, **options) for s in ("direct", "fft"))
    assert same_tensors(assembled, free) < 1e-6
    change = {1: np.diag([1.0, 2, 3, 4, 5, 6])}
    assert distance(assembled.derivative(change), free.derivative(change)) < 1e-5
    first, second = (result.fields.under(temperature=1).stress for result in (assembled, free))
    assert np.abs(first - second).max() < 1e-5 * np.abs(second).max()


@expects("by a node or an edge alone", "loose island")
def test_loose_parts_and_free_strands_carry_what_they_can():
    frame = (np.indices((5, 5, 5)) == 0).sum(axis=0) >= 2
    more = frame.copy()
    more[2, 2, :] = more[3, 3, 3] = True  # a strand along x, and a cube at an edge of it
    solid, void = {"*": iso(1, 0.3)}, {0: Material.void(), 1: iso(1, 0.3)}
    points, elements, labels = bricks(more.astype(int))
    result = homogenize(from_arrays(points, elements[labels == 1]), solid, degree=1)
    assert "by a node or an edge alone" in " ".join(result.notes)
    assert "1 loose island" in " ".join(result.notes)
    expected = homogenize(frame, void, solver="direct").stiffness + np.diag([1 / 25, 0, 0, 0, 0, 0])
    assert distance(result.stiffness, expected) < 1e-9


def test_a_low_degree_says_that_it_may_lock():
    with pytest.warns(AccuracyWarning, match="may lock"):
        homogenize(tetrahedra(LAYERS), {0: iso(1, 0.4999), 1: iso(9, 0.3)})


def test_inverted_and_hanging_elements_are_named():
    points, elements, _ = bricks(np.zeros((2, 2, 2), int))
    mesh = tetrahedra(np.zeros((2, 2, 2), int))
    corners = mesh.nodes.reshape(-1, 3).copy()
    corners[(corners == 1).all(axis=1)] = 1.9, 0.3, 1.2
    with pytest.raises(InputError, match="inverted or overlap near"):
        from_arrays(corners, np.arange(len(corners)).reshape(-1, 4))
    block = len(points) + np.arange(8)
    large = np.vstack([points, 2 * points[elements[0]] + [2, 0, 0]])
    with pytest.raises(InputError, match="without sharing their nodes"):
        from_arrays(large, np.vstack([elements, block]))


@expects("parallelepiped")
def test_a_skewed_cell_is_recognized_and_its_tilted_layers_are_exact():
    points, elements, labels = bricks(LAYERS)
    skew = np.array([[1, 0.1, 0], [0.3, 1, 0.1], [0.2, -0.2, 1]])
    mesh = from_arrays(1e-6 * points @ skew, elements, labels)
    assert np.allclose(mesh.lattice, 3e-6 * skew, rtol=0, atol=1e-18)
    normal = np.linalg.inv(skew)[:, 0] / np.linalg.norm(np.linalg.inv(skew)[:, 0])
    k = homogenize(mesh, MILD, degree=1).conductivity
    assert np.allclose(k, 5 * np.eye(3) + (3 / (1 + 2 / 7) - 5) * np.outer(normal, normal))
