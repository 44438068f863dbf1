"""The examples and the manual."""

import re
import runpy
import subprocess
import sys

import pytest
from support import ROOT, environment, python

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITHOUT_THE_STACK = """
import sys
sys.modules.update(dict.fromkeys(["mpi4py", "petsc4py", "dolfinx", "gmsh"]))
import relations
from cells import gmc
from exactcell.cli import main
from fem import homogenize
from meshes import disk_array
from moduli import Material
phases = {0: Material.planar(2, 1), 1: Material.planar(2, 3)}
print(relations.EQUAL_BULK.score(gmc, disk_array(0.5).pixels(8), phases)[0].holds(1e-12))
print(main(["verify", "--export", "cases"]))
homogenize([[0, 1]], phases)
"""


def test_all_but_the_fem_works_without_mpi_gmsh_or_dolfinx(tmp_path):
    done = python("-c", WITHOUT_THE_STACK, cwd=tmp_path)
    assert done.stdout.splitlines()[::2] == ["True", "0"]
    assert "[dolfinx]" in done.stderr.splitlines()[-1]


def test_the_examples_give_their_numbers():
    def example(name):
        return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))

    ply = example("carbon_epoxy_ply")["ply"].engineering_constants
    assert ply["E3"] == pytest.approx(0.6 * 230 + 0.4 * 3.5, rel=1e-3)
    assert ply["G12"] == pytest.approx(ply["E1"] / (2 + 2 * ply["nu12"]), rel=1e-5)
    moduli = example("micrograph")["moduli"]
    assert moduli["displacement"] > moduli["periodic"] > moduli["traction"]
    assert example("own_dolfinx_mesh")["layers"].mu2 == pytest.approx(1 / (0.25 / 10 + 0.75 / 1))
    sheet = example("auxetic_design")
    assert sheet["Q"][0, 1] / sheet["Q"][1, 1] < -0.15
    assert sheet["density"].mean() == pytest.approx(sheet["SOLID_SHARE"])
    gyroid = example("lattice")["lattice"]
    assert (
        gyroid.bracket("E1") == pytest.approx(gyroid.bracket("E3"), rel=1e-3) and gyroid.width < 0.2
    )
    panel = example("sandwich_panel")
    assert panel["panel"].transverse_shear[0, 0] == pytest.approx(panel["core_shear"], rel=0.15)
    assert 1 < panel["panel"].bracket("D11").low / panel["skins_alone"] < 1.1
    # Mori-Tanaka, which a hexagonal array of small holes follows closely.
    assert example("porous_sheet")["young"] == pytest.approx(70 * 0.8 / 1.4, rel=5e-3)


@pytest.mark.filterwarnings("ignore:.*is not meshed")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_in_the_manual_runs(page, tmp_path, monkeypatch, capsys):
    """Blocks run in order in an empty folder. One that starts with a file's name becomes that
    file. A block of text holds lines that the last one printed, with "..." for the rest."""
    monkeypatch.chdir(tmp_path)
    text, names, printed = page.read_text(), {}, ""
    # The real Makefile in this very environment, with arguments that keep it short.
    short = {
        "run": f"--only hill --quick --out {tmp_path}",
        "test": "--collect-only -q tests/moduli",
    }
    make = "make() { case $1 in " + "".join(f"{k}) args='{v}';; " for k, v in short.items())
    make += f"esac; command make -C {ROOT} VENV={sys.prefix} "
    make += f'-o {sys.prefix}/installed ARGS="$args" "$@"; }}\n'
    make += f'exactcell() {{ {sys.executable} -m exactcell "$@"; }}\n'
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.S | re.M):
        if code.startswith(("# Untried", "# Not run")) or page.name == "reference.md":
            continue
        if language == "text":
            for part in code.split("..."):
                assert " ".join(part.split()) in " ".join(printed.split())
        elif named := re.match(r"# (\w+\.(toml|py))\n", code):
            (tmp_path / named[1]).write_text(code)
        elif language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        else:
            assert language == "sh"
            done = subprocess.run(
                ["bash", "-ec", make + code], env=environment(), capture_output=True, text=True
            )
            assert done.returncode == 0, done.stdout + done.stderr
            printed = done.stdout
    for target in re.findall(r"\]\((?!#)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_the_reference_is_that_of_todays_docstrings():
    reference = runpy.run_path(str(ROOT / "scripts" / "reference.py"))
    assert reference["PAGE"].read_text() == reference["page"](), "Run `make docs`."


def test_the_gallery_has_every_generator():
    gallery = runpy.run_path(str(ROOT / "scripts" / "gallery.py"))
    assert {name for name, _ in gallery["EXAMPLES"]} == set(gallery["GENERATORS"])


def test_the_contributors_page_names_files_and_functions_that_exist():
    page = (ROOT / "docs" / "contributing.md").read_text()
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", page)
    places = [ROOT, ROOT / "fem", ROOT / "fem" / "assembled", ROOT / "fem" / "matrix_free"]
    assert [path for path in paths if not any((at / path).exists() for at in places)] == []
    named = re.findall(r"`(\w+)` in `([\w/]+\.py)`", page)
    assert len(named) > 5
    for name, path in named:
        assert re.search(rf"^((def|class) )?{name}\b", (ROOT / path).read_text(), re.M), name


def test_no_folder_has_more_than_14_modules():
    packages = ("moduli", "meshes", "cells", "fem", "relations", "exactcell")
    folders = {path.parent for package in packages for path in (ROOT / package).rglob("*.py")}
    assert [folder for folder in folders if len(list(folder.glob("*.py"))) > 14] == []
