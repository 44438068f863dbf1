"""Files of format 1, as each release wrote them. Every later release must read them."""

import shutil
from fractions import Fraction
from pathlib import Path

import pytest
from exact_laminates import exact_laminate, misses
from support import distance, iso, same_tensors, stored

from meshes import read
from moduli import Effective, Material, ReducedModel

FIRST, SECOND, THIRD = (
    Path(__file__).with_name(name) for name in ("format_1", "1903cc2", "0760bc7")
)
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "result"),
    [
        (FIRST / "case.toml", FIRST / "result.json"),
        (SECOND / "volume.toml", SECOND / "volume.json"),
        (SECOND / "shape.toml", SECOND / "shape.json"),
        (THIRD / "volume.toml", THIRD / "volume.json"),
        (THIRD / "spheres.toml", THIRD / "spheres.json"),
    ],
    ids=["pixels", "voxels", "shape", "rubber", "spheres"],
)
def test_a_stored_case_gives_its_stored_result(command, case, result):
    assert command("solve", case, "--json", "a.json")[0] == 0
    old, new = stored(result), stored("a.json")
    assert old.keys() <= new.keys() and old["inputs"] == new["inputs"]
    reopened = Effective.from_dict(old["result"])
    assert old["result"]["tensors"] == reopened.to_dict()["tensors"]
    # Gmsh's releases mesh differently.
    slack = {"shape": 1e-5, "spheres": 1e-4}.get(case.stem, 1e-10)
    assert same_tensors(Effective.from_dict(new["result"]), reopened) < slack
    for name, ends in old["brackets"].items():
        assert reopened.bracket(name) == pytest.approx((ends["low"], ends["high"]), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [FIRST / "case.toml", SECOND / "volume.toml", THIRD / "volume.toml"],
    ids=["2D", "3D", "rubber"],
)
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


@pytest.mark.parametrize("folder", [FIRST, SECOND], ids=lambda folder: folder.name)
def test_a_stored_answer_sheet_keeps_its_score(command, folder):
    status, printed = command("verify", "--results", folder / "answers.csv")
    assert status == 0 and "25 passed, 0 failed, 0 skipped" in printed


def test_a_stored_scatter_keeps_its_standard_error():
    old = stored(SECOND / "scatter.json")
    error = Effective.from_dict(old["result"]).standard_error("bulk")
    assert error == pytest.approx(old["standard_error"]["bulk"], rel=1e-9)


def test_a_fitted_case_gives_the_constant_that_it_was_fitted_to(command):
    assert command("solve", SECOND / "fitted.toml", "--json", "a.json")[0] == 0
    assert stored("a.json")["values"]["E3"] == pytest.approx(37.8, rel=1e-5)


def test_stored_fields_hold_the_cell_of_their_case(command):
    assert command("solve", SECOND / "volume.toml", "--fields", "a.vti")[0] == 0
    old, new = (read(path, field="phase") for path in (SECOND / "volume.vti", "a.vti"))
    assert old.labels == new.labels == (0, 1) and (old.index == new.index).all()


def test_a_stored_temperature_series_is_repeated(command):
    assert command("solve", THIRD / "hot.toml", "--json", "a.json")[0] == 0
    old, new = stored(THIRD / "hot.json"), stored("a.json")
    assert old.keys() <= new.keys() and old["temperatures"] == new["temperatures"]
    for pair in zip(old["results"], new["results"], strict=True):
        assert same_tensors(*map(Effective.from_dict, pair)) < 1e-10


def test_a_stored_relaxation_is_repeated(command):
    assert command("relax", THIRD / "binder.toml", "--out", "out")[0] == 0
    old, new = stored(THIRD / "relaxation.json"), stored("out/relaxation.json")
    assert old.keys() <= new.keys() and old["prony"].keys() <= new["prony"].keys()
    assert distance(new["prony"]["long_term"], old["prony"]["long_term"]) < 1e-6
    for end in ("instantaneous", "long_term"):
        assert same_tensors(Effective.from_dict(new[end]), Effective.from_dict(old[end])) < 1e-10


@pytest.mark.parametrize("name", ["disks", "holes", "layers", "pixels"])
def test_a_stored_reduced_model_gives_its_stored_answer(name):
    glass = iso(72, 0.22, alpha=5e-6, conductivity=1.1)
    phases = {0: iso(2, 0.35, alpha=55e-6, conductivity=0.2), 1: glass}
    phases[1] = Material.void() if name == "holes" else glass
    model, old = ReducedModel.load(THIRD / f"{name}.npz"), stored(THIRD / "models.json")[name]
    result = model(phases)
    assert model.solves == old["solves"]
    assert result.engineering_constants["E1"] == pytest.approx(old["E1"], rel=1e-7)
    assert result.bracket("E1") == pytest.approx(old["bracket"], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "normal"), [("layers", (0, 0, 1)), ("pixels", (0, 1, 0))], ids=["3D", "2D"]
)
@pytest.mark.parametrize("contrast", [1e-6, 1, 1e3, 1e6])
def test_a_stored_reduced_model_bounds_a_laminate_far_outside_its_ranges(name, normal, contrast):
    phases = [
        iso(1, 0.49, alpha=5e-5, conductivity=1),
        iso(contrast, -0.3, alpha=0, conductivity=9),
    ]
    result = ReducedModel.load(THIRD / f"{name}.npz")(dict(enumerate(phases)))
    assert misses(result, exact_laminate(phases, (Fraction(1, 3), Fraction(2, 3)), normal)) == {}
