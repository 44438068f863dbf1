"""Each solver reaches one rank's answer on many ranks. The file is also the ranks' script."""

import itertools
import json
import os
from functools import cache

import numpy as np
import pytest
from mpi4py import MPI
from solid_meshes import tetrahedra
from support import BLOBS, distance, iso, python

from fem import homogenize
from fem.runtime import linear
from meshes import sphere_array

IS_LONG = bool(os.environ.get("ALL_RANKS"))
CUBE = np.pad(np.ones((2, 2, 2), int), 1)


def cases():
    """A name, a cell, the matrix's Poisson ratio and the options."""
    quick = "tetrahedra", tetrahedra(CUBE), {"degree": 2}
    if not IS_LONG:
        return [(f"{quick[0]} amg 0.49", quick[1], 0.49, quick[2] | {"solver": "amg"})]
    meshes = [
        quick,
        ("linear tetrahedra", tetrahedra(CUBE.repeat(2, 0).repeat(2, 1)), {"degree": 1}),
        ("spheres", sphere_array(0.3).mesh(0.3), {"degree": 3}),
        ("triangles", BLOBS.mesh(0.1), {"degree": 2, "in_plane_only": True}),
    ]
    grids = [
        ("pixels", BLOBS.pixels(32), {"in_plane_only": True}),
        ("voxels", sphere_array(0.3).voxels((16, 6, 6)), {"degree": 1}),
    ]
    pairs = [*itertools.product(meshes + grids, ["direct", "amg"]), *((g, "fft") for g in grids)]
    return [
        (f"{name} {solver} {nu}", cell, nu, options | {"solver": solver})
        for ((name, cell, options), solver), nu in itertools.product(pairs, (0.3, 0.45, 0.49))
    ]


def main():
    margins, minimize = [], linear.Krylov.minimize

    def with_spectrum(krylov, *arguments):
        minimize(krylov, *arguments)
        margins.extend(krylov.ksp.computeEigenvalues().real / krylov.floor)

    linear.Krylov.minimize = with_spectrum
    keep_spectrum = {"ksp_view_singularvalues": f"ascii:{os.devnull}"}
    found = {}
    for name, cell, nu, options in cases():
        margins.clear()
        phases = {0: iso(1, nu), 1: iso(20, 0.2)}
        petsc = keep_spectrum if options["solver"] == "amg" else None
        result = homogenize(cell, phases, bounds=False, petsc_options=petsc, **options)
        found[name] = {
            "converged": bool(result.converged),
            "iterations": result.iterations,
            "tensor": result.plane_strain.tolist(),
            "over the floor": min(margins, default=None),
        }
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))


@cache
def findings(ranks):
    done = python("-m", "mpi4py", __file__, ranks=ranks, seconds=1500 if IS_LONG else 240)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize("ranks", [2, 3, 4, 8] if IS_LONG else [4])
def test_solvers_converge_as_on_one_rank(ranks):
    for name, alone in findings(1).items():
        shared = findings(ranks)[name]
        assert alone["converged"] and shared["converged"], name
        assert distance(shared["tensor"], alone["tensor"]) < 1e-9, name
        assert shared["iterations"] <= 2 * alone["iterations"], name
        if "amg" in name:  # the stopping rule assumes a floor under the spectrum
            assert min(shared["over the floor"], alone["over the floor"]) > 10, name


if __name__ == "__main__":
    main()
