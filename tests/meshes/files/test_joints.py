"""Tied parts are bonded or refused, and never come loose."""

from pathlib import Path

import numpy as np
import pytest
from mesh_writers import part, two_parts
from support import distance, expects, iso, stored
from volume_meshes import bricks
from writers import PATTERN, deck_mesh, quads

from fem import homogenize
from meshes import read
from moduli import Effective, InputError

TIE = "*Tie, name=Glue, adjust=yes\nStiff.Bond, Soft.Bond\n"
PHASES = {"Soft": iso(1, 0.3), "Stiff": iso(10, 0.2)}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def layers(joint=TIE, columns=3, gap=0.0):
    """Soft below y = 1/2 in two elements, and Stiff above it in so many."""
    low, low_cells, _ = quads(np.ones((1, 2)))
    top, top_cells, _ = quads(np.ones((1, columns)))
    top = top * [1 / columns, 0.5 - gap, 1] + [0, 0.5 + gap, 0]
    soft = part("Soft", low / 2, low_cells, "CPE4", "Soft, S3\n", "Resin")
    stiff = part("Stiff", top, top_cells, "CPE4", "Stiff, S1\n", "Glass")
    Path("a.inp").write_text(two_parts(soft, stiff, joint))
    return "a.inp"


def solid_layers(columns):
    """The same in 3D, across z."""
    low, low_cells, _ = bricks(np.ones((1, 2, 2)))
    top, top_cells, _ = bricks(np.ones((1, columns, columns)))
    top = top * [1 / columns, 1 / columns, 0.5] + [0, 0, 0.5]
    soft = part("Soft", low / 2, low_cells, "C3D8", "Soft, S2\n", "Resin")
    stiff = part("Stiff", top, top_cells, "C3D8", "Stiff, S1\n", "Glass")
    Path("a.inp").write_text(two_parts(soft, stiff, TIE))
    return "a.inp"


def fibre(around_the_hole, around_the_fibre):
    """A fibre of radius 0.3 and its matrix, each with its own chords of that circle."""

    def circle(count):
        angles = 2 * np.pi * np.arange(count) / count
        ends = np.column_stack([np.arange(count), np.roll(np.arange(count), -1)])
        return np.column_stack([np.cos(angles), np.sin(angles)]), ends

    unit, ends = circle(around_the_hole)
    square = (0.5 * unit / np.abs(unit).max(axis=1, keepdims=True)).round(12)
    ring = np.hstack([ends[:, ::-1], ends + len(unit)])
    soft = part("Soft", np.vstack([0.3 * unit, square]), ring, "CPE4", "Soft, S1\n", "Resin")
    unit, ends = circle(around_the_fibre)
    fan = np.insert(ends, 2, len(unit), axis=1)
    stiff = part("Stiff", np.vstack([0.3 * unit, [0, 0]]), fan, "CPE3", "Stiff, S1\n", "Glass")
    Path("a.inp").write_text(two_parts(soft, stiff, TIE))
    return "a.inp"


@pytest.mark.parametrize("gap", [0, 0.01, -0.01])
def test_tied_layers_are_the_exact_laminate(command, gap):
    assert command("inspect", layers(gap=gap), "--case", "case.toml")[0] == 0
    status, printed = command("solve", "case.toml", "--json", "a.json")
    assert status == 0 and "*TIE Glue is bonded" in printed
    assert f"Nodes moved by {abs(gap):.3g} at most" in printed
    laminate = homogenize([[1], [0]], dict(enumerate(PHASES.values())), degree=1)
    found = Effective.from_dict(stored("a.json")["result"])
    assert distance(found.stiffness, laminate.stiffness) < 1e-10


@expects("is bonded", "were joined", "adds nothing")
@pytest.mark.parametrize("chords", [12, 20, 32])
def test_a_tied_fibre_leaves_no_gap_or_overlap_between_its_chords(chords):
    cell = read(fibre(16, chords))
    assert sum(cell.fractions.values()) == pytest.approx(1, abs=1e-12)
    found = homogenize(cell, PHASES, degree=2).engineering_constants["E1"]
    conforming = homogenize(read(fibre(32, 32)), PHASES, degree=2).engineering_constants["E1"]
    assert found == pytest.approx(conforming, rel=0.01)


def test_a_tie_of_solids_is_kept_if_their_nodes_match_and_else_refused(command):
    cell = read(solid_layers(2))
    assert sum(cell.fractions.values()) == 1 and "*TIE adds nothing" in " ".join(cell.notes)
    status, printed = command("inspect", solid_layers(3))
    assert status == 2 and "*TIE Glue joins surfaces whose nodes do not match" in printed


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"gap": 0.1}, r"\*TIE Glue .* come loose"),
        ({"gap": 0.4}, r"\*TIE Glue .* come loose"),
        ({"joint": TIE.replace("adjust=yes", "tied nset=Some")}, r"\*TIE, TIEDNSET"),
        ({"joint": "*Contact Pair\nStiff.Bond, Soft.Bond\n", "columns": 2}, "slide or part"),
    ],
)
def test_a_joint_that_is_not_applied_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        read(layers(**options))


@pytest.mark.parametrize(
    ("nodes", "is_inside"),
    [("\n1, 7, 13\n", False), ("\n8, 9\n", True), (", elset=P2\n", True)],
)
def test_equations_may_bind_the_outline_alone(nodes, is_inside):
    equation = f"*Nset, nset=Bound{nodes}*Equation\n2\nBound, 1, 1., 6, 1, -1.\n"
    Path("a.inp").write_text(deck_mesh(PATTERN) + equation)
    if is_inside:
        with pytest.raises(InputError, match=r"\*EQUATION binds nodes inside the cell"):
            read("a.inp")
    else:
        assert "*EQUATION adds nothing" in read("a.inp").notes[0]


def test_a_rigid_element_inside_nastran_bulk_data_is_refused():
    path = Path("a.bdf")
    points, cells, _ = quads(PATTERN)
    bulk = "".join(f"GRID,{n},,{x:.1f},{y:.1f}\n" for n, (x, y, _) in enumerate(points, 1))
    bulk += "".join("CQUAD4,{},1,{},{},{},{}\n".format(n, *c + 1) for n, c in enumerate(cells, 1))
    path.write_text(bulk + "RBE2,99,1,123,7,13\n")
    assert "RBE2 adds nothing" in read(path).notes[0]
    path.write_text(bulk + "RBE2,99,8,123,9\n")
    with pytest.raises(InputError, match="RBE2 binds nodes inside the cell"):
        read(path)


def test_a_rigid_part_is_refused():
    with pytest.raises(InputError, match="very high modulus"):
        read(layers("*Rigid Body, ref node=1, elset=Stiff.Stiff\n", columns=2))
