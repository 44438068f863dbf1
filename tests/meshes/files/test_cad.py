"""STEP and BREP files, and lists of spheres, against the same cells as shapes."""

import re
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from support import MILD, distance, expects, iso, stored

from exactcell import Geometry, InputError, Sphere, disk_array, homogenize, read
from meshes.gmsh_session import scratch_model, silenced


@contextmanager
def drawn(path):
    with scratch_model({}) as gmsh, silenced(1):
        yield gmsh.model.occ
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))


def ball_in_a_box(path, size=1.0):
    with drawn(path) as occ:
        occ.addSphere(*size * np.array([3.5, 0.4, 0.5]), 0.3 * size)
        occ.addBox(3 * size, 0, 0, size, size, size)
    return path


@pytest.mark.slow
@expects("overlaps smaller ones")
def test_a_step_file_its_shapes_and_their_voxels_agree(tmp_path):
    mesh = read(ball_in_a_box(tmp_path / "cell.step", 0.002))
    assert mesh.fractions[1] == pytest.approx(4 / 3 * np.pi * 0.3**3, rel=1e-3)
    assert np.diag(mesh.lattice) == pytest.approx([0.002] * 3)
    shapes = Geometry([Sphere((0.5, 0.4, 0.5), 0.3)])
    found = homogenize(mesh, {2: MILD[0], 1: MILD[1]}, degree=2).stiffness
    assert distance(found, homogenize(shapes, MILD, degree=3, bounds=False).stiffness) < 2e-3
    assert distance(found, homogenize(shapes.voxels(48), MILD).stiffness) < 1e-2


def test_spheres_that_pass_the_box_are_trimmed_to_faces_that_match(tmp_path):
    with drawn(path := tmp_path / "cell.brep") as occ:
        occ.addBox(0, 0, 0, 1, 1, 1)
        for x in (0, 1):
            ball = occ.addSphere(x + 0.1, 0.5, 0.5, 0.25)
            occ.rotate([(3, ball)], x + 0.1, 0.5, 0.5, 1, 1, 1, 0.4 + x)  # so the seams differ
    mesh = read(path, lattice=(1, 1, 1), size=0.3)
    assert "cut off" in " ".join(mesh.notes) and mesh.is_closed
    assert mesh.fractions[2] + mesh.fractions[3] == pytest.approx(np.pi / 48, rel=3e-3)


@pytest.mark.slow
@expects("overlaps smaller ones", "not those of a box")
def test_a_hexagonal_prism_from_cad_is_the_hexagonal_array(tmp_path):
    with drawn(path := tmp_path / "cell.stp") as occ:
        turns = np.pi / 3 * np.arange(6)
        points = [occ.addPoint(np.cos(a), np.sin(a), 0) for a in turns]
        sides = [occ.addLine(points[at - 1], points[at]) for at in range(6)]
        occ.extrude([(2, occ.addPlaneSurface([occ.addCurveLoop(sides)]))], 0, 0, 0.3)
        occ.addCylinder(0, 0, 0, 0, 0, 0.3, 0.5)
    found = homogenize(read(path, size=0.3), {1: MILD[0], 2: MILD[1]}, degree=2)
    exact = homogenize(disk_array(np.pi / 4 / (1.5 * 3**0.5), "hexagonal"), MILD)
    assert distance(found.stiffness, exact.stiffness) < 1e-3


@pytest.mark.parametrize("name", ["cell.step", "cell.brep"])
def test_a_cad_file_that_is_cut_short_or_has_no_solid_is_refused(tmp_path, name, capfd):
    text = ball_in_a_box(path := tmp_path / name).read_bytes()
    path.write_bytes(text[: len(text) * 9 // 10])
    with pytest.raises(InputError, match="truncated"):
        read(path)
    with drawn(path) as occ:
        occ.addDisk(0, 0, 0, 1, 1)
    with pytest.raises(InputError, match="no solid"):
        read(path)
    assert not capfd.readouterr().out


def test_a_step_files_millimetres_become_the_cases_metres(command):
    with drawn("sheet.step") as occ:
        occ.addBox(0, 0, 0, 4, 4, 2)
    Path("case.toml").write_text(
        '[units]\nlength = "m"\n[cell]\nfile = "sheet.step"\nsize = "2 mm"\n'
        "lattice = [0.004, 0.004, 0.002]\n[phases.1]\nE = 3\nnu = 0\n"
    )
    assert command("plate", "case.toml")[0] == 0
    assert stored("plate/plate.json")["plate"]["abd"][0][0] == pytest.approx(3 * 0.002)


def test_a_list_of_spheres_counts_copies_once_and_names_overlaps(tmp_path):
    (path := tmp_path / "a.csv").write_text("z,x,y,d\n0,0.5,0.2,0.4\n2,0.5,0.2,0.4\n1,0,0.9,0.2\n")
    cell = read(path, lattice=(1, 1, 2))
    assert cell.fractions[1] == pytest.approx(np.pi / 6 * (0.4**3 + 0.2**3) / 2)
    assert cell.shapes[1].centre == pytest.approx([0, 0.9, 1])
    with pytest.raises(InputError, match="three sides"):
        read(path, lattice=(1, 1))
    path.write_text("0.1 0.5 0.5 0.2\n0.9 0.5 0.5 0.2\n")
    cell = read(path, lattice=(1, 1, 1), table="centres")
    lens = np.pi * (4 * 0.2 + 0.2) * (2 * 0.2 - 0.2) ** 2 / 12
    assert "overlap" in cell.notes[1]
    assert cell.fractions[1] == pytest.approx(2 * np.pi / 6 * 0.4**3 - lens, rel=1e-3)


def test_a_fibre_that_sticks_far_out_still_covers_the_matrix(tmp_path):
    with drawn(path := tmp_path / "cell.step") as occ:
        occ.addCylinder(0.5, 0.5, -0.3, 0, 0, 3, 0.42)
        occ.addBox(0, 0, 0, 1, 1, 1)
    found = read(path, lattice=(1, 1, 1), size=0.4).fractions
    assert found[1] == pytest.approx(np.pi * 0.42**2, rel=5e-3)
    with drawn(path) as occ:
        occ.addBox(0, 0, 0, 1, 1, 1)
        occ.addBox(0, 0, 0, 1, 1, 1)
    with pytest.raises(InputError, match="wholly covered"):
        read(path)


@expects("phases or pores differ")
@pytest.mark.parametrize("names", [("glass", "epoxy"), ("2", "1")])
def test_a_step_files_parts_go_by_their_names(tmp_path, names):
    with drawn(path := tmp_path / "cell.step") as occ:
        occ.addBox(0, 0, 0, 1, 4, 4)
        occ.addBox(1, 0, 0, 3, 4, 4)
    text = path.read_text()
    for place, name in enumerate(names, 1):
        text = re.sub(rf"Open CASCADE STEP translator [\d.]+ \d+\.{place}'", f"{name}'", text)
    path.write_text(text)
    phases = dict(zip(names, (iso(9, 0), iso(1, 0)), strict=True))
    assert homogenize(read(path, size=3), phases, degree=2).stiffness[1, 1] == pytest.approx(3)


def test_what_is_no_cad_file_is_refused_and_loose_surfaces_are_named(tmp_path):
    (path := tmp_path / "cell.brep").write_text("solid cube")
    with pytest.raises(InputError, match="neither a STEP"):
        read(path)
    with drawn(path) as occ:
        occ.addBox(0, 0, 0, 1, 1, 1)
        occ.addDisk(5, 0, 0, 1, 1)
    mesh = read(path, size=1)
    assert "bound no solid" in " ".join(mesh.notes) and mesh.fractions[1] == pytest.approx(1)
