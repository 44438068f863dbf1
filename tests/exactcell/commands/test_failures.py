"""Each ends with one message and a non-zero status, and harms no earlier result."""

import errno
import os
from pathlib import Path

import pytest
from support import CASE, python

SWEEP = CASE + '[sweep]\n"cell.fraction" = [0.2, 0.3, 0.4, 0.5]\n'
SABOTAGE = """
import sys
from exactcell.cli import main
from fem.assembled import primal
from fem.runtime import launcher
if launcher.world().rank == 1:
    primal.field_energy = lambda *_: 1 / 0
sys.exit(main(sys.argv[1:]))
"""


def test_an_output_folder_that_cannot_be_made_is_refused_before_solving(command):
    Path("taken").write_text("a file")
    status, printed = command("study", "--out", "taken/results")
    assert status == 2 and printed.startswith("error: Cannot write") and printed.count("\n") == 1


@pytest.mark.skipif(os.geteuid() == 0, reason="root writes anywhere")
def test_a_read_only_folder_is_refused(command):
    Path("locked").mkdir(mode=0o555)
    assert "Permission denied" in command("study", "--out", "locked")[1]


def test_a_full_disk_leaves_earlier_results_whole(command, monkeypatch):
    Path("case.toml").write_text(CASE)
    outputs = ("--json", "a.json", "--csv", "a.csv")
    command("solve", "case.toml", *outputs)
    Path("case.toml").write_text(CASE.replace("70", "80"))
    before, room = {path: path.read_bytes() for path in Path().iterdir()}, [None]

    def fills_up(_):
        if not room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        room.pop()

    monkeypatch.setattr(os, "fsync", fills_up)
    status, printed = command("solve", "case.toml", *outputs)
    assert status == 2 and printed.count("error:") == 1 and "No space left" in printed
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_output_may_not_overwrite_the_case(command):
    Path("case.toml").write_text(CASE)
    assert command("solve", "case.toml", "--json", "case.toml")[0] == 2
    assert Path("case.toml").read_text() == CASE


@pytest.mark.slow
def test_a_truncated_image_stops_all_ranks_with_one_message(tmp_path):
    (tmp_path / "cut.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0")
    (tmp_path / "case.toml").write_text(
        '[cell]\nfile = "cut.png"\n' + CASE[CASE.index("[phases") :]
    )
    done = python("-m", "exactcell", "solve", "case.toml", ranks=3, cwd=tmp_path)
    assert done.returncode and done.stderr.count("error:") == 1 and "truncated" in done.stderr


@pytest.mark.slow
@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="rank 1 would have no work")
@pytest.mark.parametrize("task", ["solve", "sweep"])
def test_an_exception_on_one_rank_stops_them_all(tmp_path, task):
    (tmp_path / "case.toml").write_text(SWEEP)
    done = python("-c", SABOTAGE, task, "case.toml", ranks=3, cwd=tmp_path, EXACTCELL_TRACEBACK="")
    assert done.returncode and done.stderr.count("ZeroDivisionError") == 1
    assert "Traceback" not in done.stderr
