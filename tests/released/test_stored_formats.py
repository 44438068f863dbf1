"""Files of format 1, frozen here. Every later release must still read them."""

import shutil
from pathlib import Path

import pytest
from support import same_tensors, stored

from moduli import Effective

WRITTEN = Path(__file__).with_name("format_1")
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


def test_a_stored_case_gives_its_stored_result(command):
    assert command("solve", WRITTEN / "case.toml", "--json", "a.json")[0] == 0
    old, new = stored(WRITTEN / "result.json"), stored("a.json")
    assert old.keys() <= new.keys() and old["inputs"] == new["inputs"]
    reopened = Effective.from_dict(old["result"])
    assert old["result"]["tensors"] == reopened.to_dict()["tensors"]
    assert same_tensors(Effective.from_dict(new["result"]), reopened) < 1e-10
    for name, ends in old["brackets"].items():
        assert reopened.bracket(name) == pytest.approx((ends["low"], ends["high"]), abs=1e-9)


def test_stored_checkpoints_open_and_outlive_a_new_run(command):
    folder = shutil.copytree(WRITTEN / "checkpoints", Path("sweep", "checkpoints"))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert command("sweep", WRITTEN / "case.toml")[0] == 0
    solved = {c["inputs"]["cell"]["seed"]: c["result"] for c in stored("sweep/sweep.json")["cases"]}
    assert len(before) == 2
    for path, content in before.items():
        assert path.read_bytes() == content
        old = stored(path)
        pair = old["result"], solved[old["inputs"]["cell"]["seed"]]
        assert same_tensors(*map(Effective.from_dict, pair)) < 1e-10


def test_a_stored_answer_sheet_keeps_its_score(command):
    status, printed = command("verify", "--results", WRITTEN / "answers.csv")
    assert status == 0 and "25 passed, 0 failed, 0 skipped" in printed
