"""A shell's material axes, by the rule in Abaqus's manual, and its plies."""

import numpy as np
import pytest

from exactcell import InputError, Material, homogenize
from exactcell.cases.phase_tables import material_from
from meshes import read

pytestmark = pytest.mark.filterwarnings("ignore::moduli.errors.AccuracyWarning")

PLY = "*ELASTIC, TYPE=ENGINEERING CONSTANTS\n140,10,10,0.3,0.3,0.4,5,5\n3.5\n"
ANISOTROPIC = "*ELASTIC, TYPE=ANISOTROPIC\n9,0,9,0,0,9,1,0\n0,3,0,0,0,0,3,0\n0,0,0,0,3\n"
UP = "1,1,2,3\n2,1,3,4\n"


@pytest.fixture
def shell(tmp_path):
    def load(plane, axes="", law=PLY, elements=UP):
        points = np.zeros((4, 3))
        points[:, ["xyz".index(axis) for axis in plane]] = [(0, 0), (1, 0), (1, 1), (0, 1)]
        nodes = "".join(f"{n},{x},{y},{z}\n" for n, (x, y, z) in enumerate(points, 1))
        text = f"*NODE\n{nodes}*ELEMENT, TYPE=S3, ELSET=A\n{elements}"
        section = "*SHELL SECTION, ELSET=A, MATERIAL=M"
        if axes:
            section = f"*ORIENTATION, NAME=O\n{axes}\n{section}, ORIENTATION=O"
        (tmp_path / "a.inp").write_text(f"{text}{section}\n0.1\n*MATERIAL, NAME=M\n{law}")
        return read(tmp_path / "a.inp")

    return load


def own_material(cell):
    table = cell.legend.suggested["phases"]["M"]
    return material_from("M", {key.casefold(): value for key, value in table.items()})


def sheet_of(cell):
    return homogenize(cell, {"M": own_material(cell)}, plane_stress=True, degree=1).plane_stress


def ply_at(degrees):
    ply = Material.orthotropic(
        E1=140, E2=10, E3=10, nu12=0.3, nu13=0.3, nu23=0.4, G12=5, G13=5, G23=3.5
    )
    in_plane = np.ix_([0, 1, 5], [0, 1, 5])
    return np.linalg.inv(ply.rotated(degrees, 3).compliance[in_plane])


@pytest.mark.parametrize(
    ("plane", "axes", "degrees"),
    [
        ("xy", "", 0),
        ("xz", "", 0),
        ("yz", "", 90),  # x is the normal, so the fibres lie along z
        ("xz", "1,0,0,0,1,0\n2,0", 90),  # axis 3 follows axis 2
        ("xz", "1,0,0,0,1,0\n2,30", 60),
        ("xz", "1,0,0,0,0,1\n3,30", 30),
        ("xy", "0,0,1,1,0,0\n1,0", 0),
        ("xy", "1,0,1,0,1,0\n3,0", 0),  # projected
        ("xy", "1,1,0,-1,1,0", 45),
    ],
)
def test_a_shells_fibres_lie_along_the_projected_axis(shell, plane, axes, degrees):
    assert sheet_of(shell(plane, axes)) == pytest.approx(ply_at(degrees), abs=1e-8)


@pytest.mark.parametrize("axes", ["1,0,0,0,1,0\n1,0", "1,0,1,0,1,0"])
def test_an_orientation_must_name_the_axis_along_the_normal(shell, axes):
    with pytest.raises(InputError, match="nearest their normal"):
        shell("xy", axes)


def test_an_anisotropic_shell_follows_its_normal(shell):
    assert sheet_of(shell("xy", law=ANISOTROPIC))[0, 2] == pytest.approx(1)
    down = shell("xy", law=ANISOTROPIC, elements="1,1,3,2\n2,1,4,3\n")
    assert sheet_of(down)[0, 2] == pytest.approx(-1)
    with pytest.raises(InputError, match="face both ways"):
        shell("xy", law=ANISOTROPIC, elements="1,1,2,3\n2,1,4,3\n")


def test_a_lamina_gives_its_sheet(shell):
    law = "*ELASTIC, TYPE=LAMINA\n140,10,0.3,5,5,3\n*EXPANSION, TYPE=ORTHO\n-1e-6,3e-5\n"
    cell = shell("xy", "1,0,0,0,1,0\n3,30", law)
    assert sheet_of(cell) == pytest.approx(ply_at(30))
    assert any("is a LAMINA" in note for note in cell.notes)


def test_what_a_sheet_leaves_out_is_named(shell):
    law = PLY + "*EXPANSION, DEFINITION=TANGENT, ZERO=70\n1e-5,20\n3e-5,120\n"
    notes = " ".join(shell("xy", "", law, "1,1,2,3\n*ELEMENT, TYPE=CPE3, ELSET=A\n2,1,3,4\n").notes)
    assert "ZERO=70" in notes and "CPE3 elements are in plane strain" in notes
