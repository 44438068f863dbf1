"""What the parallel tests run under mpirun. Rank 0 prints every rank's findings as JSON."""

import json
import runpy
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from support import BLOBS, CLM, CRYSTAL, MILD, POROUS, ROOT, iso, unmatched_mesh
from volume_meshes import tetrahedra

from exactcell import assess, reduced_model
from exactcell.analysis.loaded_case import LoadedCase
from exactcell.cases.case import Case
from exactcell.runner import solve_case
from fem import homogenize
from meshes import Disk, Geometry, PixelGrid, Polygon, disk_array, sphere_array, voronoi_volume
from moduli import InputError, Material

SCAN = Case(
    {"shape": "tpms", "kind": "gyroid", "fraction": 0.6, "voxels": 6},
    {"0": {"void": True}, "1": {"e": 1, "nu": 0.3}},
    {"boundary": "mirror"},
)
SPONGE = (np.random.default_rng(2).random((9, 5, 6)) < 0.3).astype(int)  # with contacts
GRAINS = PixelGrid.of(SPONGE).oriented(np.random.default_rng(0).normal(size=(*SPONGE.shape, 3)))
HOLED = Geometry([Polygon([(0.2, 0.2), (0.7, 0.3), (0.4, 0.8)])])
GREY = (127.5 + 42 * np.cos(np.indices((12, 12, 12)) * np.pi / 6).sum(axis=0)).astype(np.uint8)


def refusal(call):
    try:
        call()
    except InputError as error:
        return str(error)


def flattened(mesh):
    squeeze = np.diag([1, 1, 0.1])
    return replace(mesh, nodes=mesh.nodes @ squeeze, lattice=mesh.lattice @ squeeze)


def layers_of_bricks(comm):
    from dolfinx import mesh

    box = mesh.create_unit_cube(comm, 4, 3, 3, mesh.CellType.hexahedron)
    elements = np.arange(box.topology.index_map(3).size_local, dtype=np.int32)
    inside = (mesh.compute_midpoints(box, 3, elements)[:, :2] < 0.4).all(axis=1)
    return box, mesh.meshtags(box, 3, elements, inside.astype(np.int32))


def slower_results(comm):
    return {
        "mirrored": homogenize(SPONGE, POROUS, boundary="mirror", bounds=True),
        "rubber": homogenize(SPONGE, {0: iso(1, 0.46), 1: Material.void()}),
        "oriented": homogenize(GRAINS, {0: CRYSTAL, 1: Material.void()}),
        "tetrahedra": homogenize(
            tetrahedra(SPONGE[:3, :3, :3], shuffled=True), POROUS, bounds=True
        ),
        "multigrid": homogenize(tetrahedra(SPONGE[:3, :3, :3]), MILD, solver="amg"),
        "flat elements": homogenize(flattened(tetrahedra(SPONGE[:2, :2, :3])), MILD, bounds=True),
        "whole grains": homogenize(voronoi_volume(2, 0.85), MILD, degree=1, tolerance=0.9),
        "lifted": homogenize(HOLED.mesh(0.3), POROUS, bounds=True, degree=2),
        "grey": homogenize(GREY, lambda value: iso(1e3 ** (value / 255), 0.3)),
        "reduced": reduced_model(SPONGE[:4], MILD, vary={0: {"E": (1, 9)}}, max_solves=2)(MILD),
        "weak ties": homogenize(
            tetrahedra(SPONGE[:2, :2, :3].repeat(2, 0).repeat(2, 1), shaken=True), MILD
        ),
        "own bricks": homogenize(layers_of_bricks(comm), MILD),
    }


def main(comm):
    if comm.rank == comm.size - 1:  # a first solve on one rank alone must not wait for the rest
        homogenize([[0, 1]], MILD, comm=MPI.COMM_SELF)
    triangle = Geometry([Polygon([(0.2, 0.2), (0.7, 0.3), (0.4, 0.8)])])
    plane = {"in_plane_only": True}
    results = {
        "fitted": homogenize(disk_array(0.7), CLM, tolerance=1e-6, **plane),
        "corners": homogenize(triangle, MILD, tolerance=1e-2, **plane),
        "holes": homogenize(BLOBS.pixels(12), POROUS, bounds=True, **plane),
        "traction": homogenize(BLOBS.pixels(12), MILD, boundary="traction", **plane),
        "small pixels": homogenize(disk_array(0.5).pixels(22), CLM, **plane),
        "fft": homogenize(BLOBS.pixels((37, 50)), MILD, solver="fft", bounds=True, **plane),
        "voxels": homogenize(sphere_array(0.3).voxels((9, 6, 7)), MILD, bounds=True),
        "cut": homogenize(sphere_array(0.3).voxels((8, 5, 4)), MILD, tolerance=0.06),
        "cut when thin": homogenize(sphere_array(0.3).voxels(5), MILD, tolerance=0.06),
        "held": solve_case(SCAN, comm, fields=True)[1],
        "pores": homogenize(
            sphere_array(0.2).voxels(9),
            POROUS,
            bounds=True,
            fields=True,
            derivatives=True,
            scatter=True,
        ),
        "unmatched": homogenize(unmatched_mesh(9), POROUS, bounds=True, **plane),
        "own mesh": runpy.run_path(ROOT / "examples" / "own_dolfinx_mesh.py")["layers"],
    }
    if comm.size != 2:
        results |= slower_results(comm)
    tensors = {name: result.plane_strain.tolist() for name, result in results.items()}
    tensors |= {f"{n} lower": r.lower.plane_strain.tolist() for n, r in results.items() if r.lower}
    tensors["derivative"] = results["pores"].derivative({0: np.eye(6)}).tolist()
    tensors["scatter"] = [results["pores"].standard_error("E1")]
    tensors["fields"] = results["held"].fields.under([1, 0, 0]).stress[::50].tolist()
    tensors["budget"] = list(assess(SCAN, comm=comm).sources["segmentation"]["E1"])
    cells = solve_case(SCAN, comm)[0], LoadedCase.of(SCAN, None, {}, comm).cell
    holds = any(isinstance(cell.index, np.ndarray) for cell in cells)
    last = comm.rank == comm.size - 1
    errors = {
        "No phase": refusal(lambda: homogenize([[0, 1]], {0: MILD[0]} if last else MILD)),
        "NaN": refusal(lambda: homogenize([[0, np.nan]], MILD)),
        "0.4999": refusal(lambda: homogenize([[0]], {0: iso(1, 0.5)})),
        "positive definite": refusal(lambda: Material.from_stiffness(-np.eye(3))),
        "overlap": refusal(lambda: disk_array(0.8)),
        "tangent": refusal(
            lambda: homogenize(Geometry([Disk((0.25, 0.5), 0.25)]), MILD, boundary="traction")
        ),
    }
    if comm.size > 1:
        errors["different cells"] = refusal(lambda: homogenize([[0, 1, int(last)]], MILD))
    findings = comm.gather({"tensors": tensors, "errors": errors, "holds": holds})
    if comm.rank == 0:
        print(json.dumps(findings))


if __name__ == "__main__":
    main(MPI.COMM_WORLD)
