"""The one import, and our packages beside users' files of the same names."""

import importlib
import shutil
import subprocess
import sys
import zipfile

import pytest
from support import ROOT, environment, python

import exactcell

pytestmark = pytest.mark.slow

PACKAGES = ("moduli", "meshes", "cells", "fem", "relations", "exactcell")
SCRIPT = """from exactcell import Material, disk_array, gmc, homogenize
print(round(gmc(disk_array(0.5).pixels(4), dict.fromkeys((0, 1), Material.planar(2, 1))).bulk))
"""
OWN_SOLVER = """from exactcell import homogenize
def solve(labels, C):
    raise NotImplementedError("mine was called")
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """The wheel that the sdist gives, unpacked."""
    folder = tmp_path_factory.mktemp("wheel")

    def litter(place, names):
        made = shutil.ignore_patterns(".*", "*.egg-info", "build", "dist")(place, names)
        return made | {"results"} if place == str(ROOT) else made

    source = shutil.copytree(ROOT, folder / "source", ignore=litter)
    done = python("-m", "build", "--outdir", folder, source)
    assert done.returncode == 0, done.stdout + done.stderr
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "unpacked")
    return folder / "unpacked"


@pytest.fixture(params=["editable", "wheel"])
def installed(request, tmp_path):
    """Run Python in a user's folder, with nothing of ours on the path but the installation."""
    path = request.getfixturevalue("wheel") if request.param == "wheel" else ""

    def run(*arguments):
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=environment(PYTHONPATH=str(path)),
            capture_output=True,
            text=True,
        )

    return run


def test_the_wheel_holds_all_that_runs(wheel):
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*"):
            assert (
                path.suffix == ".pyc" or path.is_dir() or (wheel / path.relative_to(ROOT)).exists()
            )
        assert (wheel / package / "py.typed").exists()


def test_one_import_offers_every_supported_name():
    modules = [importlib.import_module(name) for name in PACKAGES[:4]]
    names = {name: getattr(module, name) for module in modules for name in module.__all__}
    assert {name: getattr(exactcell, name) for name in names} == names
    assert set(names) < set(exactcell.__all__) == set(dir(exactcell))
    assert all(getattr(exactcell, name) for name in exactcell.__all__)


def test_the_cell_methods_load_no_mpi_gmsh_or_dolfinx():
    code = "import sys; from exactcell import gmc, Material; print(*sys.modules)"
    loaded = set(python("-c", code, PMI_SIZE="2").stdout.split())
    assert "cells" in loaded and not loaded & {"mpi4py", "petsc4py", "gmsh", "dolfinx"}


def test_data_folders_hide_no_package(installed, tmp_path):
    for name in PACKAGES:
        (tmp_path / name).mkdir()
    (tmp_path / "script.py").write_text(SCRIPT)
    assert installed("script.py").stdout == "2\n"


def test_a_users_own_fem_module_is_named_to_a_script_and_judged_by_the_command(installed, tmp_path):
    (tmp_path / "fem.py").write_text(OWN_SOLVER)
    (tmp_path / "script.py").write_text(SCRIPT)
    assert f"{tmp_path / 'fem.py'} hides" in installed("script.py").stderr.splitlines()[-1]
    assert "mine was called" in installed("-m", "exactcell", "verify", "fem.py:solve").stdout
