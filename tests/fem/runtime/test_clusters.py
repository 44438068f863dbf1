"""Other people's machines, faked."""

import resource
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from support import BLOBS, CASE, MILD, python
from volume_meshes import bricks, tetrahedra

from fem import homogenize
from fem.assembled import backend
from fem.backend import cost
from fem.planning import inputs
from fem.runtime import launcher, linear, resources
from meshes import Geometry, from_arrays, sphere_array
from moduli import ExactcellError, InputError, SolverError, memory


@pytest.fixture
def groups(tmp_path, monkeypatch):
    def fake(membership, files):
        for name, content in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(content))

    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    return fake


def test_the_tightest_of_nested_groups_holds(groups):
    files = {"job/step/memory.max": "max", "job/memory.max": 9000, "job/memory.current": 5000}
    groups(
        "0::/job/step",
        files | {"job/memory.stat": "anon 1\ninactive_file 700", "job/cpu.max": "50 100"},
    )
    assert (memory.memory_of_rank(), resources.usable_cores()) == (4700, 1)


def test_groups_of_version_one_hold(groups):
    files = {"memory/a/memory.limit_in_bytes": 9000, "memory/a/memory.usage_in_bytes": 1000}
    files |= {"cpu,cpuacct/a/cpu.cfs_quota_us": 100, "cpu,cpuacct/a/cpu.cfs_period_us": 100}
    groups("4:memory:/a/b\n2:cpu,cpuacct:/a", files)
    assert (memory.memory_of_rank(2), resources.usable_cores()) == (4000, 1)


def test_slurms_and_ulimits_limits_hold(monkeypatch):
    mine = psutil.Process().memory_info()
    monkeypatch.setenv("SLURM_MEM_PER_CPU", str(mine.rss // 2**21 + 100))
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert memory.memory_of_rank() == pytest.approx(200 * 2**20, rel=0.05)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (mine.vms + 5 * 10**7, -1))
    assert memory.memory_of_rank() == pytest.approx(5e7, rel=0.1)


def test_a_limit_on_data_holds(monkeypatch):
    limits = {resource.RLIMIT_DATA: psutil.Process().memory_info().data + 5 * 10**7}
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (limits.get(kind, resource.RLIM_INFINITY), -1)
    )
    assert memory.memory_of_rank() == pytest.approx(5e7, rel=0.1)


@pytest.mark.parametrize(
    ("names", "prefix"),
    [(("max", "current"), ""), (("limit_in_bytes", "usage_in_bytes"), "total_")],
)
def test_page_cache_is_free_however_often_it_was_read(groups, names, prefix):
    cached = f"anon 500\n{prefix}inactive_file 1000\n{prefix}active_file 7000\nshmem 100\n"
    groups("", {f"memory.{names[0]}": 9000, f"memory.{names[1]}": 8600, "memory.stat": cached})
    assert memory.memory_of_rank() == 8400


SWEEP_TELLING_MEMORY = """
import sys
from exactcell import cli, runner
from exactcell.commands import sweep
from moduli.memory import memory_of_rank

def telling(case, comm, solve_case=runner.solve_case):
    sys.stdout.write(f"\\nfree {memory_of_rank()}\\n")
    return solve_case(case, comm)

sweep.solve_case, runner.has_core = telling, lambda comm: True
sys.exit(cli.main(["sweep", "case.toml"]))
"""


@pytest.mark.slow
def test_the_ranks_of_a_sweep_split_their_machines_memory(tmp_path):
    (tmp_path / "case.toml").write_text(CASE + '[sweep]\n"cell.fraction" = [0.2, 0.3, 0.4]')
    done = python("-c", SWEEP_TELLING_MEMORY, ranks=2, cwd=tmp_path, SLURM_MEM_PER_NODE="2000")
    free = [int(line[5:]) / 2**20 for line in done.stdout.splitlines() if line.startswith("free ")]
    assert done.returncode == 0 and len(free) == 3 and 500 < min(free) <= max(free) < 1000


@pytest.mark.parametrize(
    "cell", ['"disk_array"\npixels = 4000', '"sphere_array"\nvoxels = 300'], ids=["2D", "3D"]
)
def test_a_grid_too_large_to_solve_is_never_drawn(groups, command, tmp_path, monkeypatch, cell):
    groups("", {"memory.max": 10**9, "memory.current": 0})
    monkeypatch.setattr(Geometry, "pixels", lambda *_: pytest.fail("it was drawn"))
    monkeypatch.setattr(type(sphere_array(0.3)), "voxels", lambda *_: pytest.fail("it was drawn"))
    case = CASE.replace("pixels = 16", "").replace('"disk_array"', cell)
    (tmp_path / "case.toml").write_text(case)
    status, printed = command("solve", "case.toml")
    assert status and "needs at least" in printed


def test_a_grid_too_large_to_draw_is_refused(groups):
    mesh = tetrahedra(np.zeros((1, 1, 1), int))
    groups("", {"memory.max": 10**8, "memory.current": 0})
    for cell, count in ((BLOBS, 3000), (sphere_array(0.3), 300), (mesh, 100)):
        with pytest.raises(InputError, match="would take"):
            cell.pixels(count)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "degree"), [("tetrahedra", 2), ("bricks", 2)])
def test_the_guard_on_integers_counts_the_matrixs_true_entries(monkeypatch, shape, degree):
    class Counted(Exception):
        pass

    def counting(matrix, *_):
        raise Counted(matrix.getInfo()["nz_used"])

    labels = np.zeros((3, 3, 3), int)
    mesh = tetrahedra(labels) if shape == "tetrahedra" else from_arrays(*bricks(labels))
    monkeypatch.setattr(linear, "krylov", counting)
    with pytest.raises(Counted) as counted:
        homogenize(mesh, {0: MILD[0]}, degree=degree, solver="amg")
    entries, unknowns = counted.value.args[0], 3 * (3 * degree) ** 3
    problem = SimpleNamespace(dimensions=3, components=3)
    estimate = cost.matrix_entries(unknowns, problem, degree, shape == "bricks")
    assert estimate == pytest.approx(entries, rel=0.03)
    monkeypatch.setattr(linear, "MAX_INDEX", int(0.95 * entries))
    if shape == "tetrahedra":  # refused before any work
        monkeypatch.setattr(backend, "solve_primal", counting)
    with pytest.raises(SolverError, match="64-bit"):
        homogenize(mesh, {0: MILD[0]}, degree=degree, solver="amg")


@pytest.mark.slow
@pytest.mark.parametrize(
    "variables", [{"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}, {"PMIX_RANK": "1"}]
)
def test_tasks_that_srun_left_alone_are_stopped(tmp_path, variables):
    done = python("-m", "exactcell", "study", cwd=tmp_path, **variables)
    assert done.returncode == 2 and "srun --mpi=" in done.stderr and not list(tmp_path.iterdir())


def test_running_out_of_memory_or_of_integers_is_explained(monkeypatch):
    monkeypatch.setattr(linear, "MAX_INDEX", 100)
    with pytest.raises(SolverError, match="64-bit"):
        homogenize(BLOBS.pixels(20), MILD, solver="direct")
    monkeypatch.setattr(inputs, "cell_problems", lambda *_: np.zeros(2**58))
    with pytest.raises(SolverError, match="Memory ran out"):
        homogenize([[0, 1]], MILD)


ONE_RANK_OUT_OF_MEMORY = """
from mpi4py import MPI
from exactcell import Material, SolverError, homogenize
from fem.planning import selection

def fail(job):
    raise MemoryError

if MPI.COMM_WORLD.rank == 1:
    selection.plan = fail
try:
    homogenize([[0, 1]], {0: Material.planar(2, 1), 1: Material.planar(2, 3)}, in_plane_only=True)
except SolverError:  # as a sweep does, which trusts that every rank has it
    pass
"""


@pytest.mark.slow
def test_running_out_of_memory_on_one_rank_ends_the_job():
    done = python("-c", ONE_RANK_OUT_OF_MEMORY, ranks=2, seconds=60)
    assert done.returncode and "Memory ran out" in done.stderr


@pytest.mark.parametrize("status", [-11, -12, -14, -15])
def test_mumps_gets_more_workspace_when_it_asks(monkeypatch, status):
    spare = []

    def statuses(ksp):
        spare.append(linear.PETSc.Options(ksp.getOptionsPrefix()).getInt("mat_mumps_icntl_14"))
        return status if len(spare) == 1 else 0

    monkeypatch.setattr(linear, "mumps_status", statuses)
    assert homogenize(BLOBS.pixels(6), MILD, in_plane_only=True).converged
    assert set(spare) == {100, 1000}


def test_builds_that_we_cannot_use_are_named(monkeypatch):
    def too_old():
        raise ImportError("libc.so.6: version `GLIBC_2.34' not found")

    with monkeypatch.context() as patch:
        patch.setattr(sys.modules["dolfinx"], "__version__", "0.7.3")
        with pytest.raises(ExactcellError, match="0.7.3 is not supported"):
            homogenize([[0]], MILD)
    for start, words in (
        (lambda: SimpleNamespace(ScalarType=np.complex128), "real build"),
        (too_old, "glibc 2.34"),
    ):
        monkeypatch.setattr(launcher, "_start_petsc", start)
        with pytest.raises(ExactcellError, match=words):
            homogenize([[0]], MILD)


@pytest.mark.slow
def test_the_doctor_solves_on_all_ranks_and_names_a_missing_compiler(tmp_path):
    done = python("-m", "exactcell", "doctor", ranks=2)
    assert (
        done.returncode == 0
        and done.stdout.count("exact modulus") == 2
        and "2, on 1" in done.stdout
    )
    done = python("-m", "exactcell", "doctor", CC="no-such-cc", XDG_CACHE_HOME=str(tmp_path))
    assert done.returncode == 1 and done.stdout.count("needs a working C compiler") == 2


def test_progress_is_printed_when_asked_for(capsys):
    homogenize(BLOBS, MILD, in_plane_only=True, tolerance=1e-2, progress=True)
    stages = [line.split()[0] for line in capsys.readouterr().err.splitlines()]
    assert stages[:3] == ["Meshing:", "Solving", "Round"]
