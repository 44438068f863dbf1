"""The compile cache, on file systems whose locks do not reach the other machines."""

import os

import pytest
from support import python

from fem.runtime import cache

pytestmark = pytest.mark.slow

WITHOUT_SHARED_LOCKS = """
import errno, fcntl, time
from mpi4py import MPI
from exactcell import Material, homogenize

def flock(*_):
    time.sleep(0.3 * MPI.COMM_WORLD.rank)  # so that one rank arrives while another compiles
    if MPI.COMM_WORLD.rank == 2:
        raise OSError(errno.ENOSYS, "no locks")

fcntl.flock = flock
phases = {0: Material.planar(2, 1), 1: Material.planar(2, 3)}
result = homogenize([[0, 1]], phases, degree=1, solver="direct", bounds=False, in_plane_only=True)
assert abs(result.plane_strain[2, 2] - 1.5) < 1e-12
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    monkeypatch.setattr(cache.fcntl, "flock", lambda *_: None)
    return tmp_path


def writing(text):
    return lambda draft: (draft / "code.so").write_text(text)


def test_a_cold_start_works_where_locks_bind_nobody(tmp_path):
    done = python("-c", WITHOUT_SHARED_LOCKS, ranks=3, XDG_CACHE_HOME=str(tmp_path))
    assert done.returncode == 0, done.stderr
    assert list(tmp_path.rglob("*.so")) and not list(tmp_path.rglob("draft-*"))


def test_a_published_library_is_never_replaced(folder):
    def overtaken(draft):
        cache.built("recipe", writing("quick"))
        writing("slow")(draft)

    assert (cache.built("recipe", overtaken) / "code.so").read_text() == "slow"
    assert (cache.built("recipe", writing("again")) / "code.so").read_text() == "quick"


def test_an_entry_that_has_lost_its_library_is_repaired(folder):
    entry = cache.built("recipe", writing("first"))
    (entry / "code.so").rename(entry / "code.c")
    assert cache.built("recipe", writing("second")) == entry
    assert (cache.built("recipe", writing("third")) / "code.so").read_text() == "second"
    assert not list(folder.glob("draft-*"))


def test_old_drafts_are_removed_and_those_of_running_jobs_are_kept(folder):
    for name in ("draft-killed", "draft-running"):
        (folder / name).mkdir()
        writing("half")(folder / name)
    os.utime(folder / "draft-killed", (0, 0))
    cache.built("recipe", writing("whole"))
    assert list(folder.glob("draft-*")) == [folder / "draft-running"]


def test_an_interrupted_build_is_not_taken_for_a_whole_one(folder):
    def interrupted(draft):
        writing("half")(draft)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cache.built("recipe", interrupted)
    assert (cache.built("recipe", writing("whole")) / "code.so").read_text() == "whole"
