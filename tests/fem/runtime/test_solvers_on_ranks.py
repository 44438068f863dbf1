"""Each solver reaches one rank's answer on many ranks, in any units.

The file is also the ranks' script.
"""

import itertools
import json
import os
from functools import cache

import numpy as np
import pytest
from mpi4py import MPI
from support import BLOBS, IS_LONG, distance, iso, python
from volume_meshes import tetrahedra

from fem import homogenize
from fem.runtime import linear
from meshes import from_arrays, sphere_array
from moduli import AccuracyWarning

pytestmark = pytest.mark.slow

SCALES = (1e-12, 1e12) if IS_LONG else (1e12,)  # of the moduli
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


def in_micrometres(mesh):
    points = 1e-6 * mesh.nodes.reshape(-1, 3)
    return from_arrays(points, np.arange(len(points)).reshape(-1, 4), mesh.phase)


def cases_to_scale():
    """A name, a cell and the options."""
    small = CUBE[1:, 1:, 1:]
    matched, tied = (in_micrometres(tetrahedra(small, shuffled=s)) for s in (False, True))
    plane = {"degree": 1, "in_plane_only": True}
    quick = "tetrahedra amg", matched, {"degree": 2, "solver": "amg"}
    if not IS_LONG:
        return [quick]
    return [
        quick,
        ("pixels amg", BLOBS.pixels(16), plane | {"solver": "amg"}),
        ("linear tetrahedra amg", matched, {"degree": 1, "solver": "amg"}),
        ("tetrahedra direct", matched, {"degree": 2, "solver": "direct"}),
        ("ties amg", tied, {"degree": 2, "solver": "amg"}),
        ("ties direct", tied, {"degree": 2, "solver": "direct"}),
        ("tractions amg", matched, {"degree": 2, "solver": "amg", "boundary": "traction"}),
        ("pixels direct", BLOBS.pixels(16), plane | {"solver": "direct"}),
        ("pixels fft", BLOBS.pixels(16), plane | {"solver": "fft"}),
    ]


def main():
    margins, minimize = [], linear.Krylov.minimize

    def with_spectrum(krylov, *arguments):
        minimize(krylov, *arguments)
        margins.extend(krylov.ksp.computeEigenvalues().real / krylov.floor)

    linear.Krylov.minimize = with_spectrum
    keep_spectrum = {"ksp_view_singularvalues": f"ascii:{os.devnull}"}

    def solved(cell, nu, options, scale=1):
        margins.clear()
        phases = {0: iso(scale, nu), 1: iso(20 * scale, 0.2)}
        petsc = keep_spectrum if options["solver"] == "amg" else None
        result = homogenize(cell, phases, bounds=False, petsc_options=petsc, **options)
        return {
            "converged": bool(result.converged),
            "iterations": result.iterations,
            "tensor": (result.plane_strain / scale).tolist(),
            "over the floor": min(margins, default=None),
        }

    found = {name: solved(cell, nu, options) for name, cell, nu, options in cases()}
    for name, cell, options in cases_to_scale():
        # One rank gives the reference, with moduli of about one.
        plain = solved(cell, 0.35, options) if MPI.COMM_WORLD.size == 1 else None
        for scale in SCALES:
            found[f"{name} times {scale:g}"] = plain or solved(cell, 0.35, options, scale)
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


def test_a_breakdown_is_not_blamed_on_the_limit_of_iterations():
    """A smoother that is told of far too small eigenvalues overshoots."""
    overshooting = {"mg_levels_ksp_chebyshev_esteig": "0,0.01,0,0.1"}
    options = {"degree": 2, "solver": "amg", "bounds": False}
    cell, phases = tetrahedra(CUBE), {0: iso(1, 0.3), 1: iso(20, 0.2)}
    with pytest.warns(AccuracyWarning, match="broke down"):
        result = homogenize(cell, phases, petsc_options=overshooting, **options)
    assert not result.converged and "ksp_max_it" not in " ".join(result.notes)
    with pytest.warns(AccuracyWarning, match="Raise ksp_max_it"):
        homogenize(cell, phases, petsc_options={"ksp_max_it": 1}, **options)


if __name__ == "__main__":
    main()
