"""Closed pipes, Ctrl-C and SIGTERM, in real processes."""

import fcntl
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest
from support import CASE, MPIRUN, environment, sized, stored

pytestmark = pytest.mark.slow

STAGES = {
    "Meshing": CASE.replace("pixels = 16", "size = 0.0006"),
    "Solving": CASE.replace("16", "700") + '[solve]\nboundary = "traction"\n',
}


def start(folder, case, ranks, *flags):
    (folder / "case.toml").write_text(case)
    command = [
        *[MPIRUN, "-n", str(ranks)] * (ranks > 1),
        sys.executable,
        "-m",
        "exactcell",
        "solve",
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return psutil.Popen(
        [*command, "case.toml", *flags],
        cwd=folder,
        env=environment(),
        text=True,
        start_new_session=True,
        **pipes,
    )


@contextmanager
def at_work(folder, stage, ranks):
    """A job that has begun that stage, and its Python processes. None outlives the test."""
    with start(folder, STAGES[stage], ranks) as job:
        family = [job]
        try:
            assert "GB" in next(line for line in job.stderr if line.startswith(stage))
            family += job.children(recursive=True)
            yield job, [own for own in family if own.cmdline()[0] == sys.executable]
        finally:
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()


@pytest.mark.parametrize("cell", ["pixels = 16", "size = 0.2"])
def test_a_closed_pipe_loses_no_file_and_makes_no_noise(tmp_path, cell):
    with start(tmp_path, CASE.replace("pixels = 16", cell), 1, "--json", "a.json") as job:
        job.stdout.close()
        errors = job.stderr.read()
        assert job.wait() == 0 and all(
            line.startswith(("Meshing", "Solving")) for line in errors.splitlines()
        )
    assert stored(tmp_path / "a.json")["values"]["E1"] > 3.5


@pytest.mark.parametrize("ranks", sized([2], [1, 2]))
@pytest.mark.parametrize(
    ("stage", "stop"),
    [("Meshing", signal.SIGINT), ("Solving", signal.SIGINT), ("Solving", signal.SIGTERM)],
)
def test_a_signal_ends_a_stage_that_would_take_minutes(tmp_path, stage, stop, ranks):
    with at_work(tmp_path, stage, ranks) as (job, workers):
        with pytest.raises(psutil.TimeoutExpired):
            job.wait(1)
        # Launchers differ in how they pass a signal on, and in the status that they return.
        for worker in workers:
            with suppress(psutil.NoSuchProcess):
                worker.send_signal(stop)
        status, errors = job.wait(20), job.stderr.read()
        assert errors.count("Interrupted") == 1 and "Traceback" not in errors
        assert status == 128 + stop or ranks > 1 and status
        assert ranks > 1 or errors.count("\n") == 1


def test_a_signal_to_one_rank_ends_all_four(tmp_path):
    with at_work(tmp_path, "Solving", 4) as (job, workers):
        [own for own in workers if own.children()][-1].send_signal(signal.SIGTERM)
        assert job.wait(20)


@pytest.mark.parametrize("is_closed", [True, False], ids=["closed", "full"])
def test_a_signal_ends_a_job_whose_messages_nobody_reads(tmp_path, is_closed):
    with at_work(tmp_path, "Solving", 1) as (job, _):
        if is_closed:
            job.stderr.close()
        else:
            with open(f"/proc/{job.pid}/fd/2", "wb", buffering=0) as pipe:
                os.set_blocking(pipe.fileno(), False)
                pipe.write(bytes(fcntl.fcntl(pipe, fcntl.F_GETPIPE_SZ)))
        job.send_signal(signal.SIGINT)
        assert job.wait(20) == 128 + signal.SIGINT
