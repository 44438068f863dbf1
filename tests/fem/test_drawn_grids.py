"""A grid that is a poor likeness of its shapes says so."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from support import MILD, POROUS, python

from fem import homogenize
from meshes import (
    Box,
    Cylinder,
    Disk,
    Geometry,
    PixelGrid,
    Polygon,
    checkerboard,
    coated_fibre,
    disk_array,
    laminate,
    sphere_array,
    strut_lattice,
    tpms,
)
from meshes.fitted.mesh import pixel_mesh
from meshes.fitted.volume.mesh import voxel_mesh
from meshes.grids.mismatch import face_mismatch
from moduli import AccuracyWarning, InputError

# Two disks 0.01 apart, and a thin diagonal strut beside a ball that holds most of its label.
PAIR = Geometry([Disk((0.295, 0.5), 0.2), Disk((0.705, 0.5), 0.2)])
STRUT = Geometry([Cylinder((0, 0, 0), (1, 1, 1), 0.03), *sphere_array(0.1).shapes])
STRIP = Geometry([Polygon([(0, 0), (1, 1), (1, 1.04), (0, 0.04)])])
SKELETON = {0: POROUS[1], 1: MILD[1]}


def notes(cell, n):
    return PixelGrid.of(cell.pixels(n), depth=1).legend.drawing.notes


@pytest.mark.parametrize(
    ("cell", "n", "words"),
    [
        (PAIR, 32, r"weld separate shapes, across label 0 where it is about 0.0(09|1)"),
        (sphere_array(0.45), 16, "weld separate shapes"),
        (coated_fibre(0.4, 0.04), 48, "cut through label 2"),
        (STRIP, 24, "cut a shape of label 1"),
        (STRUT, 24, "cut a shape of label 1, which is 0.06 thick"),
        (tpms("schwarz_p", 0.1, sheet=True), 16, "cut the thin walls"),
        (laminate((0.7, 0.3)), 4, "label 1 a fraction of 0.250, for 0.300"),
        (strut_lattice("cubic", 0.1), 8, "label 1 a fraction of 0.156, for 0.08"),
    ],
)
def test_a_flaw_is_named_with_a_resolution_that_is_free_of_it(cell, n, words):
    (note,) = notes(cell, n)
    assert re.search(words, note)
    enough = int(re.search(r"(\d+) (pixels|voxels) would do", note)[1])
    assert enough > n and not notes(cell, enough)


@pytest.mark.parametrize(
    ("cell", "n"),
    [
        (checkerboard(((0, 1), (2, 3))), 8),
        (coated_fibre(0.4, 0.2), 64),
        (Geometry([Disk((0.3, 0.5), 0.2), Disk((0.69, 0.5), 0.2)], overlap=True), 64),
        (strut_lattice("bcc", 0.1), 32),
        (tpms("gyroid", 0.3), 24),
        (Geometry([Box((0.1, 0.1, 0), (0.51, 0.49, 1)), Box((0.51, 0.49, 0), (0.9, 0.9, 1))]), 20),
    ],
)
def test_shapes_that_truly_meet_are_not_welded(cell, n):
    assert not notes(cell, n)


@pytest.mark.parametrize(("fraction", "n"), [(0.62, 16), (0.5, 20)])
def test_the_advised_voxels_part_spheres_at_edges_and_corners_too(fraction, n):
    cell = sphere_array(fraction, "bcc")

    def pieces(count):
        return ndimage.label(cell.voxels(count), np.ones((3, 3, 3)))[1]

    (note,) = notes(cell, n)
    assert "weld separate shapes" in note
    enough = int(re.search(r"(\d+) voxels would do", note)[1])
    assert pieces(n) < 9 == pieces(enough)


def two_bricks(shift):
    """A mesh of two cubes that are 1/12 apart along x, and `shift` twelfths along y."""
    index = np.zeros((12, 12, 12), dtype=int)
    index[:6, :6, :6] = index[:6, shift : shift + 4, 7:10] = 1
    return voxel_mesh(PixelGrid.of(index))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mesh", "n", "words"),
    [
        (
            lambda: disk_array(0.76).mesh(0.5),
            16,
            r"weld separate shapes, across label 0 .* about 0.01",
        ),
        (lambda: coated_fibre(0.4, 0.1).mesh(0.5), 12, "cut through label 2"),
        (
            Geometry([Polygon([(0.1, 0.1), (0.9, 0.9), (0.9, 0.95), (0.1, 0.15)])]).mesh,
            24,
            "cut a shape of label 1",
        ),
        (laminate((0.7, 0.3)).mesh, 4, "label 1 a fraction of 0.250, for 0.300"),
        (lambda: two_bricks(0), 4, "weld separate shapes, across label 0"),
        (lambda: two_bricks(7), 4, "weld separate shapes at edges or corners"),
    ],
)
def test_the_grid_of_a_mesh_is_judged_like_that_of_shapes(mesh, n, words):
    (note,) = notes(mesh(), n)
    assert re.search(words, note) and "not for the mesh" in note and "would do" in note


@pytest.mark.parametrize("cell", [checkerboard(), disk_array(0.5, "hexagonal")])
def test_regions_that_meet_or_go_on_in_the_next_cell_are_not_welded(cell):
    assert not notes(cell.mesh(0.5), 48)


def test_the_pixels_of_a_mesh_need_not_be_periodic():
    wedge = pixel_mesh(PixelGrid.of(np.tri(32, dtype=int))).pixels(32)
    (note,) = homogenize(wedge, MILD, in_plane_only=True).notes
    assert "opposite sides differ" in note


def test_the_warning_is_for_the_array_as_it_was_drawn():
    picture = PAIR.pixels(16)
    with pytest.warns(AccuracyWarning, match="weld"):
        assert homogenize(picture, MILD).geometry == "the 16 x 16 pixels"
    picture[:, 8] = 0
    assert not homogenize(picture, MILD).notes


def test_the_card_has_the_warning_and_names_what_is_certified(command):
    cell = '[cell]\nshape = "disk_array"\nfraction = 0.77\npixels = 16\n'
    rest = "[phases.0]\nE = 1\nnu = 0.3\n[phases.1]\nE = 3\nnu = 0.3\n[solve]\nbounds = true\n"
    Path("case.toml").write_text(cell + rest)
    printed = command("solve", "case.toml", "--card", "a.inp")[1]
    for text in (printed, Path("a.inp").read_text()):
        assert "Certified: the true tensors of the 16 x 16 pixels" in text
        assert "pixels weld separate shapes" in text


GMC_ON_RANKS = """
from mpi4py import MPI
from exactcell.cases.case import Case
from exactcell.runner import solve_case
cell = {"shape": "disk_array", "fraction": 0.4, "pixels": 16}
case = Case(cell, {"0": {"e": 1, "nu": 0.3}, "1": {"e": 3, "nu": 0.3}}, {"method": "gmc"})
assert "16 x 16 pixels give label" in " ".join(solve_case(case, MPI.COMM_WORLD)[1].notes)
"""


@pytest.mark.slow
def test_a_method_of_cells_has_the_warning_on_every_rank():
    done = python("-c", GMC_ON_RANKS, ranks=2)
    assert done.returncode == 0, done.stderr


def test_a_solid_in_pieces_blames_the_voxels_only_if_they_cut_it():
    with pytest.raises(InputError, match="Too few voxels.*cut the thin walls.*would do") as refusal:
        homogenize(tpms("diamond", 0.1, sheet=True).voxels(16), SKELETON)
    assert "void" not in str(refusal.value)
    with pytest.raises(InputError, match="Too few voxels.*It does on"):
        homogenize(tpms("schwarz_p", 0.04, sheet=True).voxels(16), SKELETON)
    with pytest.raises(InputError, match="Check which label is the void"):
        homogenize(PAIR.pixels(32), SKELETON)


def test_the_pixels_of_shapes_are_periodic_however_they_look():
    # The longest interface lies on the cell's side.
    wedge = Geometry([Polygon([(0, 0), (0.8, 0.5), (0, 1)])]).pixels(32)
    assert not homogenize(wedge, MILD, in_plane_only=True).notes
    assert "mirror" in homogenize(wedge.copy(), MILD, in_plane_only=True).notes[0]
    assert face_mismatch(np.kron([[0, 1], [1, 0]], np.ones((256, 256), dtype=np.uint8)))[2]
