"""A million triangles by multigrid: as a Mesh on rank 0, or as a caller's DOLFINx mesh."""

import json
import sys
import time
from typing import Any

import measure
import numpy as np

from exactcell import Material, from_arrays, homogenize
from fem.runtime.compat import MPI, dolfinx

SIDE = 708
PHASES = {0: Material.isotropic(1, 0.3), 1: Material.isotropic(10, 0.2)}


def in_disk(x: Any, y: Any) -> Any:
    return (np.hypot(x - 0.5, y - 0.5) < 0.35).astype(np.int32)


def on_rank_zero(side: int) -> Any:
    if MPI.COMM_WORLD.rank:
        return None
    points = np.indices((side + 1, side + 1)).reshape(2, -1).T / side
    first = (np.arange(side)[:, None] * (side + 1) + np.arange(side)).reshape(-1, 1)
    triangles = np.vstack([first + [0, side + 1, side + 2], first + [0, side + 2, 1]])
    return from_arrays(points, triangles, in_disk(*points[triangles].mean(axis=1).T))


def callers(side: int) -> Any:
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, side, side)
    elements = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    x, y, _ = dolfinx.mesh.compute_midpoints(mesh, 2, elements).T
    return mesh, dolfinx.mesh.meshtags(mesh, 2, elements, in_disk(x, y))


if __name__ == "__main__":
    job, comm = json.loads(sys.argv[1]), MPI.COMM_WORLD
    make = callers if job["callers"] else on_rank_zero
    options = {"degree": job["degree"], "solver": "amg", "in_plane_only": True}
    homogenize(make(16), PHASES, **options)
    libraries, cell = measure.peak_bytes(), make(SIDE)
    comm.barrier()
    start = time.perf_counter()
    result = homogenize(cell, PHASES, **options)
    seconds, peaks = time.perf_counter() - start, comm.gather(measure.peak_bytes() - libraries)
    if comm.rank == 0:
        found = {"tensor": peaks, "seconds": seconds, "bytes": sum(peaks)}
        print(json.dumps(found | {"steps": result.iterations}))
