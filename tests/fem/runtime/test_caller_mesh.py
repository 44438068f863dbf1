"""The solver inside a FEniCSx script, on one rank and on three."""

import json
import pickle
from pathlib import Path

import meshio
import numpy as np
import pytest
from support import BLOBS, CASE, MILD, python, sized

from fem import homogenize
from moduli import InputError

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=sized([3], [1, 3]))
def found(request):
    done = python("-m", "mpi4py", Path(__file__).with_name("caller_script.py"), ranks=request.param)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1]) | {"ranks": request.param}


def test_the_callers_own_forms_give_the_mean_stress_and_strain(found):
    # The functions' mesh follows true curves and graded corners by polynomials.
    allowed = {"shapes": 1e-6, "graded": 1e-3, "subdivided": 1e-4, "voxels": 1e-4}
    for name, misfits in found["means"].items():
        assert max(misfits) < allowed.get(name, 1e-9), name


def test_a_mesh_is_solved_where_it_lies_unless_nodes_must_be_split(found):
    assert [name for name, own in found["on_own_mesh"].items() if not own] == ["contacts"]
    assert max(found["against_gathered"].values()) < 1e-8
    assert "1 loose island" in found["notes"]["holes"]
    assert "touch at corners" in found["notes"]["corners"]


def test_distributed_fields_are_shared_out(found):
    assert max(found["largest_share"].values()) <= (1 if found["ranks"] == 1 else 0.45)


def test_the_example_of_a_part_has_the_stress_of_beam_theory(found):
    mean, expected, in_resin = np.abs(found["example"])
    assert mean == pytest.approx(expected, rel=1e-6) and in_resin > mean
    # 3 w L^2 / h at the root's outer fibre, near which the most loaded element lies.
    assert mean == pytest.approx(3 * 1e7 * 0.1**2 / 0.01, rel=0.15)


@pytest.mark.parametrize("sampling", ["pixels = 16", "size = 0.2"])
def test_three_ranks_write_the_fields_that_one_does(tmp_path, sampling):
    case = CASE.replace("pixels = 16", sampling) + "[load]\nstrain = [1, 0, 2]\n"
    (tmp_path / "case.toml").write_text(case)
    tables = []
    for ranks in (1, 3):
        script = "from exactcell import cli, runner; runner.has_core = bool; exit(cli.main())"
        arguments = "solve", "case.toml", "--fields", f"{ranks}.vtu"
        done = python("-c", script, *arguments, ranks=ranks, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        mesh = meshio.read(tmp_path / f"{ranks}.vtu")
        pieces = mesh.cells[0].data
        nodal = mesh.point_data.get("stress_12")
        stress = mesh.cell_data["stress_12"][0] if nodal is None else nodal[pieces].mean(axis=1)
        centres = mesh.points[pieces].mean(axis=1).round(9)
        table = np.column_stack([centres, mesh.cell_data["phase"][0], stress])
        tables.append(table[np.lexsort(centres.T)])
    assert tables[1] == pytest.approx(tables[0], abs=1e-7)


def test_a_result_with_fields_can_be_pickled():
    result = homogenize(BLOBS.pixels(6), MILD, fields=True)
    local = pickle.loads(pickle.dumps(result)).fields.under([1, 0, 0])
    assert (local.stress == result.fields.under([1, 0, 0]).stress).all()
    with pytest.raises(InputError, match="pickling"):
        local.function("stress")


def test_dolfinx_may_be_imported_before_mpi4py():
    done = python(
        "-c", "import dolfinx; from mpi4py import MPI; print(MPI.COMM_WORLD.size)", ranks=2
    )
    assert done.stdout.count("2") == 2, done.stderr
