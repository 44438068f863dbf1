"""A library leaves its host alone."""

import gc

import gmsh
import psutil
import pytest
from support import BLOBS, MILD, python, sized

from fem import homogenize
from meshes import disk_array
from moduli import InputError, SolverError

pytestmark = pytest.mark.slow

GMSH_USER = """
import gc, gmsh
from meshes import sphere_array

def nodes(callback, in_between):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addRectangle(0, 0, 0, 5, 3)
    gmsh.model.occ.synchronize()
    if callback:
        gmsh.model.mesh.setSizeCallback(callback)
    in_between()
    gc.collect()
    gmsh.model.mesh.generate(2)
    count = len(gmsh.model.mesh.getNodes()[0])
    gmsh.finalize()
    return count

for callback in (None, lambda *_: 0.3):
    assert nodes(callback, lambda: sphere_array(0.1).mesh(0.5)) == nodes(callback, lambda: None)
"""
OLD_FFCX = """
import logging, sys, warnings
from exactcell import Material, homogenize

class CapturingOnImport:
    def find_spec(self, name, *_):
        if name == "ffcx":
            logging.captureWarnings(True)

sys.meta_path.insert(0, CapturingOnImport())
homogenize([[0]], {0: Material.isotropic(1, 0.3)})
warnings.warn("still shown")
logging.captureWarnings(True)
warnings.warn("captured on request")
"""


def test_a_callers_gmsh_size_callback_and_default_size_survive():
    done = python("-c", GMSH_USER)
    assert done.returncode == 0, done.stderr


def test_warnings_show_though_ffcx_captures_them_on_import():
    shown = python("-c", OLD_FFCX).stderr
    assert "UserWarning: still shown" in shown and "captured on request" not in shown


def test_a_callers_gmsh_model_and_petsc_options_survive(capfd):
    homogenize([[0]], MILD)
    from petsc4py import PETSc

    options = PETSc.Options()
    options["pc_type"] = "jacobi"
    gmsh.initialize()
    try:
        gmsh.model.add("mine")
        gmsh.model.geo.addPoint(1, 2, 3)
        gmsh.model.geo.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 1e-4)
        before = options.getAll()
        capfd.readouterr()
        result = homogenize(disk_array(0.3), MILD, bounds=False, petsc_options={"ksp_max_it": 9})
        assert capfd.readouterr() == ("", "")
        assert result.iterations == 1 and options.getAll() == before
        assert gmsh.model.getCurrent() == "mine" and gmsh.model.getEntities() == [(0, 1)]
        assert gmsh.option.getNumber("Mesh.MeshSizeMax") == 1e-4
        assert not len(gmsh.view.getTags())
    finally:
        gmsh.finalize()
        del options["pc_type"]


def test_calls_in_a_loop_do_not_grow_memory():
    def resident_after(calls):
        for call in range(calls):
            homogenize(
                BLOBS.pixels(20), MILD, in_plane_only=True, solver=("direct", "fft")[call % 2]
            )
        gc.collect()
        return psutil.Process().memory_info().rss

    settled = resident_after(20)
    calls = sized(60, 200)
    assert resident_after(calls) - settled < calls * 5e4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"boundary": "perodic"}, "Did you mean 'periodic'"),
        ({"degree": 0}, "degree"),
        ({"tolerance": 1e-3, "bounds": False}, "bounds=False"),
        ({"bounds": "no"}, "True or False"),
        ({"solver": "fft", "boundary": "traction"}, "periodic"),
        ({"petsc_options": {"ksp_type": "preonly"}}, "ksp_type"),
    ],
)
def test_bad_options_are_explained(options, words):
    with pytest.raises(InputError, match=words):
        homogenize([[0, 1]], MILD, **options)


def test_a_bad_petsc_option_is_one_clear_error():
    with pytest.raises(SolverError, match="petsc_options"):
        homogenize([[0, 1], [1, 1]], MILD, petsc_options={"pc_type": "nonsense"})
