"""3D meshes: beside fedoo at equal accuracy, and at scale. Meshing is left out on both sides."""

import pickle
import sys
from pathlib import Path
from typing import Any

import numpy as np
from contest import Timing, contestant
from jobs import FOLDER

from exactcell import Box, Geometry, random_spheres, sphere_array, strut_lattice
from meshes.fitted.topology import scattered
from meshes.fitted.volume.refining import lowered

GLASS = [[3.5, 0.35], [72, 0.22]]
_AS_TET10 = [0, 2, 5, 9, 1, 4, 3, 6, 7, 8]  # our nodes of a quadratic tetrahedron


def _mesh(cell: Any, phases: list[Any], size: float) -> Any:
    return cell.mesh(size, voids=[label for label, phase in enumerate(phases) if not phase])


def _ours(mesh: Any, phases: list[Any], ranks: int = 1, **options: Any) -> Timing:
    path, small = Path(FOLDER.name, "mesh.pickle"), Path(FOLDER.name, "small.pickle")
    path.write_bytes(pickle.dumps(mesh))
    small.write_bytes(pickle.dumps(strut_lattice("cubic", 0.3).mesh(0.5, voids=[0])))
    warm_up = {"solid": str(small), "phases": GLASS, "tolerance": None}
    job = {"solid": str(path), "phases": phases, "warm_up": warm_up, **options}
    return contestant("exactcell", sys.executable, job, ranks, ranks)


def _fedoo(python: str, mesh: Any, phases: list[Any]) -> Timing:
    mesh, path = lowered(mesh, 2), Path(FOLDER.name, "mesh.npz")
    nodes = mesh.at(mesh.reference_nodes(2))
    numbers = np.unique(nodes.reshape(-1, 3).round(9), axis=0, return_inverse=True)[1].reshape(
        -1, 10
    )
    np.savez(
        path, points=scattered(numbers, nodes), elements=numbers[:, _AS_TET10], labels=mesh.phase
    )
    return contestant("fedoo", python, {"solid": str(path), "phases": phases}, cores=2)


def against_fedoo(python: str) -> None:
    """fedoo has quadratic tetrahedra of one size. We take the first rung that is as accurate."""
    jobs = {
        "sphere array": (sphere_array(0.3), GLASS, 0.06, [(0.25, 3), (0.25, 4), (0.15, 4)]),
        "20 spheres": (random_spheres(20, 0.3), GLASS, 0.13, [(0.25, 2), (0.25, 3), (0.25, 4)]),
        "octet": (
            strut_lattice("octet", 0.08),
            [None, GLASS[0]],
            0.13,
            [(0.25, 2), (0.25, 3), (0.25, 4)],
        ),
    }
    for name, (cell, phases, size, ladder) in jobs.items():
        options = {"solver_tolerance": 1e-6}
        *rungs, best = (
            _ours(_mesh(cell, phases, h), phases, 2, degree=p, **options) for h, p in ladder
        )
        theirs = _fedoo(python, _mesh(cell, phases, size), phases)
        error = theirs.off(best.tensor)
        mine = next((rung for rung in rungs if rung.off(best.tensor) <= error), best)
        print(
            f"{name}: fedoo {theirs} (error {error:.0e}); ours {mine} (error "
            f"{mine.off(best.tensor):.0e})\n  their time / ours "
            f"{theirs.seconds / mine.seconds:.1f}, their memory / ours "
            f"{theirs.bytes / mine.bytes:.1f}",
            flush=True,
        )


def scale() -> None:
    """About 200,000 and two million unknowns of degree 3."""
    meshes = [_mesh(sphere_array(0.3), GLASS, size) for size in (0.0702, 0.0308)]
    small, large = (_ours(mesh, GLASS, degree=3, solver_tolerance=1e-6) for mesh in meshes)
    print(
        f"{len(meshes[0].nodes):,} tetrahedra: {small}; {len(meshes[1].nodes):,}: {large}, "
        f"{large.seconds / small.seconds:.1f} times as long",
        flush=True,
    )


def brackets() -> None:
    """On one core: cells to a tolerance, and a bracket's cost against the solve's."""
    cube = Geometry([Box((0.2,) * 3, (0.8,) * 3)])
    struts = Geometry([Box(0.4 - 0.4 * axis, 0.6 + 0.4 * axis) for axis in np.eye(3)])
    jobs = {
        "glass spheres": (sphere_array(0.3), GLASS, 5e-5),
        "pores": (sphere_array(0.3), [GLASS[0], None], 5e-5),
        "spheres in rubber": (sphere_array(0.3), [[0.7, 0.49], [15300, 0.32]], 5e-4),
        "a cube": (cube, [[2.25, 0.125], [90 / 7, 2 / 7]], 1e-3),
        "square struts": (struts, [None, [1, 0.3]], 1e-2),
        "20 glass spheres": (random_spheres(20, 0.3), GLASS, 2e-3),
    }
    for name, (cell, phases, tolerance) in jobs.items():
        print(f"{name} to {tolerance}: {_ours(cell, phases, tolerance=tolerance)}", flush=True)
    for size in (0.25, 0.06):
        mesh = _mesh(sphere_array(0.3), GLASS, size)
        bare, bounded = (_ours(mesh, GLASS, degree=2, bounds=on) for on in (False, True))
        print(
            f"{len(mesh.nodes):,} tetrahedra of degree 2: {bare}; with a bracket {bounded}",
            flush=True,
        )
