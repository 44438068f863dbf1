import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from support import CASE, MPIRUN, environment, sized, stored, table

from exactcell import runner
from exactcell.analysis.extrapolation import trend
from exactcell.output.files import as_csv

RANDOM = CASE.replace('"disk_array"', '"random_fibres"\ncount = 4')


def test_a_smooth_series_is_extrapolated_to_the_exact_value(command):
    np.save("square.npy", np.pad([[1, 1], [1, 1]], 1))
    Path("case.toml").write_text(
        '[cell]\nfile = "square.npy"\n[phases]\n0 = {K = 2, G = 1, conductivity = 1}\n'
        "1 = {K = 2, G = 1, conductivity = 7}\n"
    )
    assert command("converge", "case.toml", "--pixels", 8, 16, 32, 64)[0] == 0
    finest, exact = float(table("convergence/convergence.csv")[-1]["k11"]), np.sqrt(22 / 10)
    assert (
        abs(stored("convergence/convergence.json")["trends"]["k11"]["limit"] - exact)
        < abs(finest - exact) / 10
    )


@pytest.mark.parametrize(
    "values",
    [
        [316.9, 268.7, 233.2, 206.0],
        [1.1, 0.97, 1.02, 0.99],
        [2.0, 1.5, 1.25, 1.24],
        [2.0, 1.25, 1.06],
    ],
)
def test_no_limit_is_given_where_the_series_is_not_asymptotic(values):
    assert trend([64, 128, 256, 512][: len(values)], values).limit is None


def test_the_order_is_found_on_uneven_steps():
    sizes = np.array([10, 17, 25, 60])
    found = trend(sizes, 3 - 2 * sizes**-1.5)
    assert (found.order, found.limit) == pytest.approx((1.5, 3))


@pytest.mark.slow
def test_a_sweep_gives_means_and_confidence_intervals(command):
    Path("case.toml").write_text(RANDOM + "[sweep]\nseeds = 4\nphases.1.E = [10, 70]\n")
    assert command("sweep", "case.toml")[0] == 0
    values = [float(row["mu1"]) for row in table("sweep/cases.csv") if row["phases.1.e"] == "70"]
    soft, stiff = (row for row in table("sweep/means.csv") if row["quantity"] == "mu1")
    assert float(soft["mean"]) < float(stiff["mean"]) == pytest.approx(np.mean(values))
    assert float(stiff["margin_95"]) == pytest.approx(3.1824 * np.std(values, ddof=1) / 2, rel=1e-4)


@pytest.mark.slow
def test_a_saved_case_serves_only_the_same_inputs_and_version(command, monkeypatch):
    np.save("cell.npy", np.eye(4, dtype=int))
    Path("case.toml").write_text(
        '[cell]\nfile = "cell.npy"\n'
        + CASE[CASE.index("[phases") :]
        + '[sweep]\n"phases.0.nu" = [0.1, 0.2]\n'
    )

    def reuses():
        status, printed = command("sweep", "case.toml")
        assert status == 0
        return "Reusing 2" in printed

    assert not reuses() and reuses()
    np.save("cell.npy", 1 - np.eye(4, dtype=int))
    assert not reuses()
    monkeypatch.setattr(runner, "_build", lambda: "another")
    assert not reuses()


@pytest.mark.slow
def test_a_killed_sweep_resumes_with_nothing_lost_or_solved_again(command, tmp_path):
    Path("case.toml").write_text(RANDOM + "[sweep]\nseeds = 40\n")
    assert command("sweep", "case.toml", "--out", "whole")[0] == 0

    def saved():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("sweep/checkpoints/*.json")}

    kept = {}
    for launcher in ([], [MPIRUN, "-n", "2"], [])[: sized(2, 3)]:
        job = subprocess.Popen(
            [*launcher, sys.executable, "-m", "exactcell", "sweep", "case.toml"],
            env=environment(),
            stderr=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
        )
        while len(saved()) < len(kept) + 5 and job.poll() is None:
            time.sleep(0.005)
        for process in [*psutil.Process(job.pid).children(recursive=True), job]:
            with suppress(ProcessLookupError):
                os.kill(process.pid, signal.SIGKILL)
        job.wait()
        assert kept.items() < saved().items()
        kept = saved()
    assert len(kept) < 40 and command("sweep", "case.toml")[0] == 0
    assert kept.items() < saved().items()
    for resumed, whole in zip(table("sweep/cases.csv"), table("whole/cases.csv"), strict=True):
        assert float(resumed["mu1"]) == pytest.approx(float(whole["mu1"]), rel=1e-12)


def test_text_in_a_csv_stays_text():
    assert as_csv(["a", "b"], [["=1+1", -2]]).splitlines()[1] == "'=1+1,-2,1"
