"""A FEniCSx user's checks, run under mpirun. Rank 0 prints what they find as JSON."""

import json
import runpy
import warnings

import numpy as np
from support import BLOBS, HARD, MILD, POROUS, ROOT, TILTED, distance

from fem import homogenize
from fem.runtime import compat
from fem.runtime.compat import MPI, dolfinx, ufl
from meshes import checkerboard, from_arrays, sphere_array
from moduli import AccuracyWarning

LOAD = np.array([1, -2, 0.5, 0.3, -0.7, 1.5]) * 1e-3
SKEW = np.array([[2.0, 0.0], [0.7, 1.5]])


def integral(function, expression):
    form = dolfinx.fem.form(expression * ufl.dx(metadata={"quadrature_degree": 10}))
    return function.function_space.mesh.comm.allreduce(dolfinx.fem.assemble_scalar(form))


def misfits(result, volume):
    """Of the mean stress and of the displacement's mean strain, by the caller's own forms."""
    local = result.fields.under(LOAD)
    stress, u = local.function("stress"), local.function("displacement")
    mesh = u.function_space.mesh
    weights = dolfinx.fem.Constant(mesh, np.zeros(6))
    slopes = [u[0].dx(0), u[1].dx(1), 0, u[2].dx(1), u[2].dx(0), u[0].dx(1) + u[1].dx(0)]
    if mesh.topology.dim == 3:
        slopes[2:5] = u[2].dx(2), u[2].dx(1) + u[1].dx(2), u[2].dx(0) + u[0].dx(2)
    means = np.zeros((2, 6))
    for row, unit in enumerate(np.eye(6)):
        weights.value[:] = unit
        for mean, field in zip(means, (stress, ufl.as_vector(slopes)), strict=True):
            mean[row] = integral(u, ufl.dot(weights, field)) / volume
    means[1, 2] += LOAD[2] * (mesh.topology.dim == 2)
    return [distance(means[0], result.stiffness @ LOAD), distance(means[1], LOAD)]


def tagged(comm, counts, label_at, shape="triangle"):
    """A mesh of the parallelogram SKEW, labelled by the lattice coordinates of its centres."""
    kind = getattr(dolfinx.mesh.CellType, shape)
    mesh = dolfinx.mesh.create_unit_square(comm, *counts, kind)
    centres = mesh.geometry.x[compat.geometry_nodes(mesh)].mean(axis=1)
    mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ SKEW + 5
    labels = label_at(*centres.T[:2]).astype(np.int32)
    return mesh, dolfinx.mesh.meshtags(mesh, 2, np.arange(len(labels), dtype=np.int32), labels)


def as_our_mesh(comm, mesh, tags):
    own = mesh.geometry.x[compat.geometry_nodes(mesh)][..., :2], tags.values
    nodes, labels = (np.concatenate(part) for part in zip(*comm.allgather(own), strict=True))
    nodes = nodes[:, [0, 1, 3, 2]] if nodes.shape[1] == 4 else nodes
    numbers = np.arange(nodes[..., 0].size).reshape(nodes.shape[:2])
    return from_arrays(nodes.reshape(-1, 2), numbers, labels)


def block(x, y):
    return (np.abs(x - 0.1) < 0.27) & (np.abs(y - 0.55) < 0.2)


def moat(x, y):
    return np.isin((8 * np.maximum(np.abs(x - 0.5), np.abs(y - 0.5))).astype(int), [1])


def pores_that_touch(x, y):
    return (x // 0.25 == y // 0.25) & (np.abs(x - 0.5) < 0.25)


def main(comm):
    warnings.simplefilter("ignore", AccuracyWarning)
    found = {"means": {}, "on_own_mesh": {}, "against_gathered": {}, "notes": {}}
    cases = {
        "triangles": (tagged(comm, (8, 6), block), TILTED, {"degree": 3, "bounds": True}),
        "holes": (
            tagged(comm, (8, 8), moat, "quadrilateral"),
            POROUS,
            {"degree": 2, "bounds": True},
        ),
        "two elements": (tagged(comm, (1, 1), np.greater), MILD, {"bounds": True}),
        "traction": (tagged(comm, (8, 6), block), MILD, {"boundary": "traction"}),
        "contacts": (tagged(comm, (4, 4), pores_that_touch), POROUS, {"bounds": True}),
        "corners": (tagged(comm, (2, 2), lambda x, y: (x < 0.5) ^ (y < 0.5)), HARD, {}),
    }
    for name, (cell, phases, options) in cases.items():
        result = homogenize(cell, phases, fields="distributed", **options)
        whole = as_our_mesh(comm, *cell)
        ours = homogenize(whole if comm.rank == 0 else None, phases, **options)
        apart = [
            distance(result.stiffness, ours.stiffness),
            abs((result.width or 0) - (ours.width or 0)),
        ]
        found["against_gathered"][name] = max(apart)
        found["notes"][name] = " ".join(result.notes)
        found["means"][name] = misfits(result, np.linalg.det(SKEW))[: 1 + (phases is not POROUS)]
        strain = result.fields.under(LOAD).function("strain")
        found["on_own_mesh"][name] = strain.function_space.mesh is cell[0]

    ours = {
        "shapes": (BLOBS, 1, {"tolerance": 1e-3}),
        "graded": (checkerboard(), 1, {"bounds": False}),
        "pixels": (BLOBS.pixels(12), 144, {}),
        "subdivided": (BLOBS.pixels(7), 49, {"solver": "fft", "tolerance": 0.05}),
        "voxels": (sphere_array(0.3).voxels((7, 4, 5)), 140, {}),
    }
    for name, (cell, volume, options) in ours.items():
        result = homogenize(cell, MILD, fields="distributed", **options)
        volume = np.linalg.det(cell.lattice) if hasattr(cell, "lattice") else volume
        found["means"][name] = misfits(result, volume)
        shares = comm.allgather(len(result.fields.phase))
        found.setdefault("largest_share", {})[name] = max(shares) / sum(shares)

    example = runpy.run_path(ROOT / "examples" / "part_with_local_stresses.py")
    expected = (example["cell"].plane_strain @ example["worst"])[0]
    found["example"] = [example["mean"], expected, example["peaks"][0]["stress"][0]]
    if comm.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    main(MPI.COMM_WORLD)
