"""Files of format 1, as 2778d60 and 1903cc2 wrote them. Every later release must read them."""

import shutil
from pathlib import Path

import pytest
from support import same_tensors, stored

from meshes import read
from moduli import Effective

WRITTEN, LATEST = (Path(__file__).with_name(name) for name in ("format_1", "1903cc2"))
RESULT = {
    "format_version": 1,
    "method": "FEM",
    "converged": True,
    "solver": "direct",
    "iterations": 1,
    "unknowns": 10,
    "notes": ["a note"],
    "missing": {"stiffness": "a reason"},
    "tensors": {"plane_strain": [[3, 1, 0], [1, 3, 0], [0, 0, 1]]},
    "lower": {"plane_strain": [[2.7, 0.9, 0], [0.9, 2.7, 0], [0, 0, 0.9]]},
    "upper": {"plane_strain": [[3, 1, 0], [1, 3, 0], [0, 0, 1]]},
}
EVERY_KIND = """format = 1
[cell]
shape = "shapes"
lattice = [2, 1]
background = "lame"
pixels = [8, 16]
shapes = [
  {type = "disk", center = [0.25, 0.25], radius = 0.2, label = "young"},
  {type = "disk", center = [0.25, 0.75], radius = 0.2, label = "fibre"},
  {type = "ellipse", center = [1, 0.5], semi_axes = [0.4, 0.2], angle = 80, label = "wood"},
  {type = "polygon", vertices = [[1.5, 0.1], [1.9, 0.1], [1.7, 0.9]], label = "matrix"},
]
[phases]
lame = {lambda = 1.5, mu = 1}
young = {E = 2.6, nu = 0.3, rotate = 10, axis = 1}
fibre = {E_axial = 2.6, E_transverse = 2.6, G_axial = 1, nu_axial = 0.3, nu_transverse = 0.3}
wood = {E1 = 2.6, E2 = 2.6, E3 = 2.6, G23 = 1, G13 = 1, G12 = 1, nu12 = 0.3, nu13 = 0.3, nu32 = 0.3}
matrix = {stiffness = [[3.5, 1.5, 0], [1.5, 3.5, 0], [0, 0, 1]]}
[solve]
method = "fem"
boundary = "traction"
[load]
strain = [1, 0, 0]
"""


def test_a_result_opens_whole():
    result = Effective.from_dict(RESULT)
    assert result.bracket("bulk") == pytest.approx((1.8, 2))
    assert RESULT.items() <= result.to_dict().items()


def test_a_case_with_one_material_spelt_five_ways_is_uniform(command):
    Path("case.toml").write_text(EVERY_KIND)
    assert command("solve", "case.toml", "--json", "a.json")[0] == 0
    values = stored("a.json")["values"]
    assert (values["bulk"], values["mu1"], values["mu2"]) == pytest.approx((2.5, 1, 1))


@pytest.mark.parametrize(
    ("case", "result"),
    [
        (WRITTEN / "case.toml", WRITTEN / "result.json"),
        (LATEST / "volume.toml", LATEST / "volume.json"),
        (LATEST / "shape.toml", LATEST / "shape.json"),
    ],
    ids=["pixels", "voxels", "shape"],
)
def test_a_stored_case_gives_its_stored_result(command, case, result):
    assert command("solve", case, "--json", "a.json")[0] == 0
    old, new = stored(result), stored("a.json")
    assert old.keys() <= new.keys() and old["inputs"] == new["inputs"]
    reopened = Effective.from_dict(old["result"])
    assert old["result"]["tensors"] == reopened.to_dict()["tensors"]
    slack = 1e-5 if case.stem == "shape" else 1e-10  # Gmsh's releases mesh differently
    assert same_tensors(Effective.from_dict(new["result"]), reopened) < slack
    for name, ends in old["brackets"].items():
        assert reopened.bracket(name) == pytest.approx((ends["low"], ends["high"]), abs=1e-9)


@pytest.mark.parametrize("case", [WRITTEN / "case.toml", LATEST / "volume.toml"], ids=["2D", "3D"])
def test_stored_checkpoints_open_and_outlive_a_new_run(command, case):
    folder = shutil.copytree(case.parent / "checkpoints", Path("sweep", "checkpoints"))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert command("sweep", case)[0] == 0
    solved = {c["inputs"]["cell"]["seed"]: c["result"] for c in stored("sweep/sweep.json")["cases"]}
    assert len(before) == 2
    for path, content in before.items():
        assert path.read_bytes() == content
        old = stored(path)
        pair = old["result"], solved[old["inputs"]["cell"]["seed"]]
        assert same_tensors(*map(Effective.from_dict, pair)) < 1e-10


@pytest.mark.parametrize("folder", [WRITTEN, LATEST], ids=lambda folder: folder.name)
def test_a_stored_answer_sheet_keeps_its_score(command, folder):
    status, printed = command("verify", "--results", folder / "answers.csv")
    assert status == 0 and "25 passed, 0 failed, 0 skipped" in printed


def test_a_stored_scatter_keeps_its_standard_error():
    old = stored(LATEST / "scatter.json")
    error = Effective.from_dict(old["result"]).standard_error("bulk")
    assert error == pytest.approx(old["standard_error"]["bulk"], rel=1e-9)


def test_a_fitted_case_gives_the_constant_that_it_was_fitted_to(command):
    assert command("solve", LATEST / "fitted.toml", "--json", "a.json")[0] == 0
    assert stored("a.json")["values"]["E3"] == pytest.approx(37.8, rel=1e-5)


def test_stored_fields_hold_the_cell_of_their_case(command):
    assert command("solve", LATEST / "volume.toml", "--fields", "a.vti")[0] == 0
    old, new = (read(path, field="phase") for path in (LATEST / "volume.vti", "a.vti"))
    assert old.labels == new.labels == (0, 1) and (old.index == new.index).all()
