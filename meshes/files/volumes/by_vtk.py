"""Structured points and rectilinear grids in VTK's legacy format, which VTK itself reads.

A damaged file can crash VTK, so it runs in a process of its own: vtk_to_npz.py.
"""

import importlib.util
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from meshes.files.raster import Raster, from_flat_arrays, mean_step
from meshes.files.request import Request
from meshes.grids.pixels import check_size
from moduli.memory import memory_of_rank


def read_legacy_grid(path: Path, request: Request) -> Raster:
    if importlib.util.find_spec("vtkmodules") is None:
        raise ImportError(name="vtkmodules")
    with path.open("rb") as file:
        stated = re.search(rb"DIMENSIONS\s+(\d+)\s+(\d+)\s+(\d+)", file.read(2**20), re.I)
    if not stated:
        raise ValueError("it has no DIMENSIONS")
    points = [int(count) for count in stated.groups()][::-1]
    check_size(*points, each=24)
    # No array takes over 8 bytes for a byte of the file.
    allowed = min(memory_of_rank(), 2**28 + 16 * path.stat().st_size)
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "grid.npz")
        script = Path(__file__).with_name("vtk_to_npz.py")
        command = [sys.executable, "-P", str(script), str(path), str(saved), str(allowed)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        # VTK reports a failure only to its log.
        complaint = re.search(r"(?:ERR|WARN)\|(?:.*\): )?(.*)", done.stderr)
        if done.returncode or complaint:
            raise ValueError(re.sub(r"\x1b\[\d*m", "", complaint[1]) if complaint else "VTK failed")
        with np.load(saved) as file:
            arrays = dict(file)
    on_cells, on_points = (
        {key.removeprefix(part): a for key, a in arrays.items() if key.startswith(part)}
        for part in ("Cell:", "Point:")
    )
    levels = [arrays[axis] for axis in "xyz"]
    return from_flat_arrays(
        on_cells,
        on_points,
        request.field,
        points,
        np.array([mean_step(along) for along in levels[::-1]]),
        origin=[along[0] for along in levels],
        levels=levels,
        others=arrays["names"].tolist(),
    )
