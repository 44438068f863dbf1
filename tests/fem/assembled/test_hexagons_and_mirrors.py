"""Meshes as people make them: a hexagon, and a quarter or an eighth of a cell."""

from dataclasses import replace

import numpy as np
import pytest
from support import CRYSTAL, MILD, POROUS, TILTED, distance, expects, is_below, python, same_tensors

from exactcell import (
    Disk,
    Geometry,
    InputError,
    PixelGrid,
    Polygon,
    disk_array,
    first_failure,
    from_arrays,
    homogenize,
    stress_strain,
)
from meshes.fitted.mesh import pixel_mesh
from meshes.fitted.volume.mesh import voxel_mesh
from moduli import voigt

pytestmark = expects("not those of a box")
LATTICE = np.array([(1.5, 3**0.5 / 2), (0, 3**0.5)])
RIM = np.column_stack([np.cos(np.pi / 3 * np.arange(6)), np.sin(np.pi / 3 * np.arange(6))])
CORE = RIM * [0.5, 0.4] + [0.2, 0.1]


def hexagon(lattice=None, hollow=False, digits=15):
    ring = [(at, (at + 1) % 6, 6 + (at + 1) % 6) for at in range(6)]
    ring += [(at, 6 + (at + 1) % 6, 6 + at) for at in range(6)]
    fan = [] if hollow else [(12, 6 + at, 6 + (at + 1) % 6) for at in range(6)]
    points = (np.vstack([RIM, CORE, [0.2, 0.1]]) + [3, -7]).round(digits)
    return from_arrays(points, ring + fan, [0] * 12 + [1] * len(fan), lattice=lattice)


@pytest.mark.parametrize("phases", [TILTED, POROUS], ids=["tilted", "hollow"])
def test_a_hexagon_is_bracketed_with_its_shapes(phases):
    mesh = hexagon(hollow=phases is POROUS, digits=6)
    assert mesh.lattice == pytest.approx(LATTICE, abs=1e-5)
    own = {label: phases[label] for label in mesh.labels}
    found = homogenize(mesh, own, tolerance=3e-3)
    exact = homogenize(Geometry([Polygon(CORE)], LATTICE), phases, tolerance=1e-3)
    assert found.converged and distance(found.stiffness, exact.stiffness) < 3e-3
    assert is_below(found.lower.stiffness, exact.upper.stiffness, 1e-5)
    assert is_below(exact.lower.stiffness, found.upper.stiffness, 1e-5)


def test_a_hexagon_lies_between_its_own_displacements_and_tractions():
    mesh = hexagon(LATTICE)
    free, periodic, held = (
        homogenize(mesh, TILTED, boundary=own).stiffness
        for own in ("traction", "periodic", "displacement")
    )
    assert is_below(free, periodic, 1e-9) and is_below(periodic, held, 1e-9)
    alike = homogenize(mesh, {"*": TILTED[1]}, boundary="traction", bounds=True)
    assert distance(alike.stiffness, TILTED[1].stiffness) < 1e-9 and alike.width < 1e-6
    assert np.mean(np.asarray(mesh.pixels(200))) == pytest.approx(mesh.fractions[1], rel=0.01)


def test_a_hexagon_is_refused_on_another_lattice_and_between_mirrors():
    with pytest.raises(InputError, match="Check the lattice"):
        hexagon(1.1 * LATTICE)
    with pytest.raises(InputError, match="cut to a box"):
        homogenize(hexagon(), MILD, boundary="mirror")


@expects("not converged")
def test_a_quarter_between_mirrors_is_the_whole_array():
    turns = np.linspace(0, np.pi / 2, 5)
    arc = np.column_stack([np.cos(turns), np.sin(turns)]).round(15)
    rim = arc / arc.max(axis=1, keepdims=True)
    cells = [(10, at, at + 1) for at in range(4)]
    cells += [own for at in range(4) for own in ((at, at + 5, at + 6), (at, at + 6, at + 1))]
    quarter = from_arrays(np.vstack([0.6 * arc, rim, [0, 0]]) + 5, cells, [1] * 4 + [0] * 8)
    found = homogenize(quarter, MILD, boundary="mirror", tolerance=1e-4)
    around = np.pi / 8 * np.arange(16)
    whole = Geometry([Polygon(0.3 * np.column_stack([np.cos(around), np.sin(around)]))])
    assert same_tensors(found, homogenize(whole, MILD)) < 2e-4
    assert found.options["boundary"] == "mirror" and found.width < 1e-4
    strong = {label: own.with_strength(1) for label, own in MILD.items()}
    failure = first_failure(quarter, strong, [1, 0, 0], boundary="mirror", length=0.3, degree=2)
    assert (np.abs(np.array(failure.position) - 5.5) <= 0.5 + 1e-9).all()


def test_an_oriented_eighth_is_reflected_as_its_voxels_are():
    random = np.random.default_rng(0)
    grid = PixelGrid.of(random.integers(2, size=(2, 3, 2)), aspect=0.7, depth=1.3)
    grid = grid.oriented(random.normal(size=(2, 3, 2, 3)))
    phases = {0: MILD[0], 1: CRYSTAL.rotated(0)}
    mesh, voxels = (
        homogenize(own, phases, boundary="mirror", degree=1) for own in (voxel_mesh(grid), grid)
    )
    assert same_tensors(mesh, voxels) < 1e-5


def test_a_decks_turned_phase_is_reflected_in_the_plane():
    turn = voigt.rotation(30, 3)
    mesh = pixel_mesh(PixelGrid.of([[1]]))
    mesh = replace(mesh, legend=replace(mesh.legend, turns={1: turn}))
    found = homogenize(mesh, {1: CRYSTAL.rotated(0)}, boundary="mirror", degree=2)
    zigzag = {0: CRYSTAL.rotated(30), 1: CRYSTAL.rotated(-30)}
    assert same_tensors(found, homogenize([[1, 0], [0, 1]], zigzag, degree=2)) < 1e-9
    assert found.fractions == pytest.approx({1: 1})


@expects("Mirrors make")
def test_a_curve_between_mirrors_is_that_of_the_grid():
    grid = PixelGrid.of([[0, 1], [0, 0]])
    phases = {0: MILD[0].with_plasticity(0.01, 0.1), 1: MILD[1]}
    mesh, pixels = (
        stress_strain(own, phases, [{"e11": 0.03, "steps": 2}], boundary="mirror").stress
        for own in (pixel_mesh(grid), grid)
    )
    assert distance(mesh, pixels) < 1e-5


def test_shapes_are_refused_between_mirrors():
    with pytest.raises(InputError, match="keep_window"):
        homogenize(disk_array(0.3), MILD, boundary="mirror")
    with pytest.raises(InputError, match="another window"):
        homogenize(Geometry([Disk((0.3, 0.5), 0.3)]).mesh(), MILD, boundary="mirror")


def test_a_diagonal_strut_that_could_tile_keeps_its_box():
    corners = np.array([(0, 0), (0.3, 0), (1, 0.7), (1, 1), (0.7, 1), (0, 0.3)])
    fan = np.array([(0, at, at + 1) for at in range(1, 5)])
    assert from_arrays(corners, fan).fractions[0] == pytest.approx(0.51)
    layers = np.vstack([np.column_stack([corners, np.full(6, z)]) for z in (0, 1)])
    bricks = [(0, 1, 2, 3, 6, 7, 8, 9), (0, 3, 4, 5, 6, 9, 10, 11)]
    assert from_arrays(layers, bricks).fractions[0] == pytest.approx(0.51)


ON_RANKS = f"""
import runpy
from mpi4py import MPI
own = runpy.run_path({__file__!r})
eighth = own["voxel_mesh"](own["PixelGrid"].of([[[0, 1], [0, 0]], [[0, 0], [0, 0]]]))
for cell, boundary in ((own["hexagon"](), "periodic"), (eighth, "mirror")):
    shared, alone = (
        own["homogenize"](cell, own["TILTED"], boundary=boundary, bounds=True, degree=2, comm=comm)
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert own["same_tensors"](shared, alone) < 1e-8 and abs(shared.width / alone.width - 1) < 0.01
"""


@pytest.mark.slow
def test_four_ranks_agree_with_one():
    done = python("-m", "mpi4py", "-c", ON_RANKS, ranks=4)
    assert done.returncode == 0, done.stderr
