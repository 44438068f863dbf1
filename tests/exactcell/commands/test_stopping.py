"""Closed pipes, Ctrl-C and SIGTERM, in real processes."""

import signal
import subprocess
import sys
from contextlib import suppress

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
    command = [*[MPIRUN, "-n", "2"] * (ranks > 1), sys.executable, "-m", "exactcell", "solve"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return psutil.Popen(
        [*command, "case.toml", *flags],
        cwd=folder,
        env=environment(),
        text=True,
        start_new_session=True,
        **pipes,
    )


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
    with start(tmp_path, STAGES[stage], ranks) as job:
        family = [job]
        try:
            line = next(line for line in job.stderr if line.startswith(stage))
            assert "GB" in line
            family += job.children(recursive=True)
            with pytest.raises(psutil.TimeoutExpired):
                job.wait(1)
            # Launchers differ in how they pass a signal on, and in the status that they return.
            workers = [p for p in family if p.cmdline()[0] == sys.executable]
            for worker in workers:
                with suppress(psutil.NoSuchProcess):
                    worker.send_signal(stop)
            status, errors = job.wait(20), job.stderr.read()
            assert errors.count("Interrupted") == 1 and "Traceback" not in errors
            assert status == 128 + stop or ranks > 1 and status
            assert ranks > 1 or errors.count("\n") == 1
        finally:
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
