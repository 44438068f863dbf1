"""The commands on 3D meshes and shapes."""

import re
import runpy

import meshio
import numpy as np
import pytest
from support import ROOT, distance, expects, stored
from volume_meshes import tetrahedra

from fem import homogenize
from meshes import read
from moduli import Material
from relations import score

CUBE = """
[cell]
shape = "shapes"
shapes = [{type = "box", low = [0.2, 0.2, 0.2], high = [0.8, 0.8, 0.8]}]
size = 0.6
[phases]
0 = {E = 1, nu = 0.3}
1 = {E = 5, nu = 0.2}
[solve]
degree = 2
[load]
strain = [0.01, 0, 0, 0, 0, 0]
"""


@pytest.mark.slow
def test_a_lattice_deck_becomes_a_card_with_a_picture(command, tmp_path):
    runpy.run_path(str(ROOT / "examples" / "lattice_deck_to_card.py"), run_name="__main__")
    assert (tmp_path / "lattice.png").stat().st_size > 10_000
    young = float(
        re.search(r"^\*ELASTIC.*\n(.*?),", (tmp_path / "lattice_card.inp").read_text(), re.M)[1]
    )
    # One family of struts bears the load, and the nodes stiffen it. Flat facets lose 8 %.
    assert 1 < young / (114e9 * np.pi * 0.15**2 * 0.92) < 1.15


@pytest.mark.slow
def test_every_command_takes_a_3d_shape(command, tmp_path):
    (tmp_path / "case.toml").write_text(CUBE)
    outputs = "--json", "a.json", "--fields", "a.vtu", "--picture", "a.png"
    for arguments in (
        ("solve", "case.toml", *outputs),
        ("inspect", "case.toml", "--picture", "b.png"),
        ("compare", "case.toml", "--voxels", 4),
        ("converge", "case.toml", "--degrees", 1, 2),
    ):
        status, text = command(*arguments)
        assert status == 0, text
    fields, record = meshio.read("a.vtu"), stored("a.json")
    corners = fields.points[fields.cells_dict["tetra"]]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
    mean = volumes @ fields.point_data["stress_11"][fields.cells_dict["tetra"]].mean(axis=1)
    assert volumes.min() > 0 and mean == pytest.approx(0.01 * record["values"]["C11"])


@expects("phases or pores differ")
@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.xdmf", "a.msh", "a.mesh"])
def test_every_format_gives_the_same_tetrahedra(name, tmp_path):
    mesh = tetrahedra(np.random.default_rng(0).integers(1, 3, (2, 3, 2)))
    points = np.zeros((mesh.vertices.max() + 1, 3))
    points[mesh.vertices] = mesh.nodes
    key = "gmsh:physical" if name == "a.msh" else "phase"
    data = {key: [mesh.phase + 1]} | (
        {"gmsh:geometrical": [mesh.phase + 1]} if name == "a.msh" else {}
    )
    form = {"file_format": "gmsh22"} if name == "a.msh" else {}
    meshio.write_points_cells(
        tmp_path / name, points, [("tetra", mesh.vertices)], cell_data=data, **form
    )
    phases = {1: Material.conductor([1, 2, 3]), 2: Material.conductor(9)}
    first, second = (homogenize(m, phases).conductivity for m in (mesh, read(tmp_path / name)))
    assert distance(first, second) < 1e-12


@pytest.mark.slow
@expects("solved as periodic")
def test_verify_judges_a_3d_code(command, tmp_path):
    def ours(labels, stiffnesses, order=slice(None)):
        phases = {
            k: Material.from_stiffness(C) if C.any() else Material.void()
            for k, C in stiffnesses.items()
        }
        return homogenize(labels, phases).stiffness[order][:, order]

    assert score(ours, (8, 16), dimensions=3).passed
    swapped = score(lambda *given: ours(*given, [0, 1, 2, 5, 4, 3]), (8, 12), dimensions=3)
    assert "solid-laminate-x" in [grade.case for grade in swapped.grades if grade.verdict == "fail"]
    assert command("verify", "--export", "cases", "--dimensions", 3, "--resolutions", 8, 12)[0] == 0
    cells = [np.asarray(read(f"cases/solid-hill-8.{end}")) for end in ("npy", "msh")]
    assert (cells[0] == cells[1]).all() and read("cases/solid-hill-8.inp").shape == (8, 8, 8)
    assert "no answers yet" in command("verify", "--results", "cases/answers.csv")[1]
