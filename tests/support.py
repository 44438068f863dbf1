"""Phases, cells and process helpers that several test files share."""

import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from meshes import Disk, Ellipse, Geometry, from_arrays
from moduli import Material

ROOT = Path(__file__).parents[1]
MPIRUN = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
IS_LONG = bool(os.environ.get("LONG_TESTS"))
iso, flat = Material.isotropic, Material.planar

CLM = {0: iso(0.6, 0.49), 1: iso(1200, 0.25)}
HARD = {0: iso(15300, 0.32), 1: iso(0.7, 0.49)}
MILD = {0: iso(1, 0.3, alpha=5e-5, conductivity=1), 1: iso(10, 0.2, alpha=1e-5, conductivity=7)}
POROUS = {0: MILD[0], 1: Material.void()}
CRYSTAL = Material.orthotropic(
    E1=20,
    E2=3,
    E3=10,
    G23=2,
    G13=1,
    G12=4,
    nu12=0.2,
    nu13=0.1,
    nu23=0.1,
    alpha=[1e-5, 2e-5, 5e-5],
    conductivity=[1, 5, 9],
)
TILTED = {0: MILD[0], 1: CRYSTAL.rotated(30, axis=1).rotated(20)}
BLOBS = Geometry([Ellipse((0.1, 0.35), (0.27, 0.14), 30), Disk((0.62, 0.84), 0.22)])


def unmatched_mesh(nodes):
    """A 2 x 1 block in a 4 x 3 cell, with the nodes of the right and top edges slid along."""

    def point(place):
        x, y = place[..., 0], place[..., 1]
        return np.stack(
            [x + 0.3 * (y == 3) * (x % 4 > 0), y + 0.2 * (x == 4) * (y % 3 > 0)], axis=-1
        )

    squares = np.array(list(np.ndindex(4, 3)))[:, None] + [(0, 0), (1, 0), (1, 1), (0, 1)]
    labels = np.isin(squares[:, 0, 0], (1, 2)) & (squares[:, 0, 1] == 1)
    cells = point(squares)
    if nodes in (3, 6):
        cells, labels = np.concatenate([cells[:, :3], cells[:, [0, 2, 3]]]), np.tile(labels, 2)
    if nodes > 4:
        middles = (cells + np.roll(cells, -1, axis=1)) / 2
        centres = [cells.mean(axis=1, keepdims=True) + 0.002] * (nodes == 9)
        cells = np.concatenate([cells, middles, *centres], axis=1)
    points, index = np.unique(cells.reshape(-1, 2), axis=0, return_inverse=True)
    return from_arrays(points, index.reshape(-1, nodes), labels.astype(int))


def sized(usual, long):
    """The size of a test: small by default, and whole if LONG_TESTS is set."""
    return long if IS_LONG else usual


def expects(*warnings):
    """A mark for a test whose cells draw these AccuracyWarnings. Any other is still an error."""
    return pytest.mark.filterwarnings(
        *(f"ignore:.*{words}:moduli.errors.AccuracyWarning" for words in warnings)
    )


def distance(first, second):
    """The largest difference of two tensors, against the largest entry."""
    return np.abs(np.subtract(first, second)).max() / np.abs(second).max()


def same_tensors(first, second):
    return max(distance(first.tensors[name], tensor) for name, tensor in second.tensors.items())


def is_below(lower, upper, slack=0.0):
    return np.linalg.eigvalsh(upper - lower)[0] >= -slack * np.abs(upper).max()


def environment(**extra):
    """Python's own copy, which lacks what MPI has set in this process since it started."""
    paths = {
        "PYTHONPATH": f"{ROOT}:{ROOT / 'tests'}",
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
    }
    # The tests start more ranks than there are cores, so those must sleep while they wait.
    patient = {
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "100",
    }
    return {**os.environ, **paths, **patient, **extra}


def python(*arguments, ranks=0, cwd=None, seconds=240, **variables):
    """Run Python, under the real mpirun if `ranks` is given. A hang fails the test."""
    launcher = [MPIRUN, "-n", str(ranks)] if ranks else []
    command = ["timeout", "-k", "5", str(seconds), *launcher, sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=cwd, env=environment(**variables)
    )
    assert done.returncode != 124, "it hung"
    return done


CASE = """format = 1

[cell]
shape = "disk_array"
fraction = 0.5
pixels = 16

[phases.0]
E = 3.5
nu = 0.35

[phases.1]
E = 70
nu = 0.2
"""


def stored(path):
    return json.loads(Path(path).read_text())


def table(path):
    with open(path, newline="") as rows:
        return list(csv.DictReader(rows))


def noted(cell, words):
    return words in " ".join(cell.notes)
