"""DOLFINx assembles every mesh solve, in any dimension."""

import numpy as np
import pytest
from support import BLOBS, CRYSTAL, MILD, POROUS, TILTED, distance
from volume_meshes import tetrahedra

from fem import homogenize
from fem.assembled.mesh.distributed import DistributedMesh, element_geometry
from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.elements import Elements
from fem.assembled.primal import solve_primal
from fem.backend.protocol import Element
from fem.options import Options
from fem.problem.cell_problems import cell_problems
from fem.runtime.compat import MPI, dolfinx
from meshes import PixelGrid, disk_array

BLOCK = np.pad([[[1]]], 1)


def doubled(assemble):
    def twice(target, form):
        assemble(target, form)
        assemble(target, form)

    return twice


@pytest.mark.parametrize(
    ("cell", "phases", "options"),
    [
        (BLOBS, MILD, {"tolerance": 1e-2}),
        (BLOBS.pixels(12), POROUS, {"bounds": True}),
        (BLOBS.pixels(12), MILD, {"solver": "amg"}),
        (BLOBS.pixels(12), MILD, {"boundary": "traction"}),
        (disk_array(0.4).pixels(11), MILD, {}),
        (PixelGrid.of(BLOCK), MILD, {"solver": "direct"}),
        (tetrahedra(BLOCK), MILD, {"bounds": True}),
        (tetrahedra(BLOCK), MILD, {"solver": "amg"}),
    ],
    ids=["shapes", "holes", "amg", "traction", "pixels", "bricks", "tetrahedra", "3D amg"],
)
def test_every_matrix_and_load_comes_from_the_assembler_of_dolfinx(
    cell, phases, options, monkeypatch
):
    """Doubling both sides keeps the answer, and doubling the loads alone ruins it."""
    is_plane = np.ndim(cell) == 2 if isinstance(cell, np.ndarray) else len(cell.lattice) == 2
    options = options | {"in_plane_only": is_plane}
    plain, matrices = homogenize(cell, phases, **options), []
    assemble = doubled(dolfinx.fem.petsc.assemble_matrix)
    monkeypatch.setattr(dolfinx.fem, "assemble_vector", doubled(dolfinx.fem.assemble_vector))
    with monkeypatch.context() as patch:
        patch.setattr(
            dolfinx.fem.petsc, "assemble_matrix", lambda *a: matrices.append(assemble(*a))
        )
        both = homogenize(cell, phases, **options)
    assert distance(both.plane_strain, plain.plane_strain) < 1e-7
    has_dual_matrix = is_plane and plain.width is not None  # in 3D, stresses are lifted locally
    assert len(matrices) >= (2 if has_dual_matrix else 1)
    assert (both.width or 0) == pytest.approx(plain.width or 0, rel=1e-3)
    ruined = homogenize(cell, phases, **options | {"tolerance": None, "bounds": False})
    assert distance(ruined.plane_strain, plain.plane_strain) > 0.1


def in_3d(index, spacing, materials, shape, degree, solver="direct", boundary="periodic"):
    """The stiffness of voxels [slice, row, column], through the code that solves 2D meshes."""
    counts, kind = np.array(index.shape[::-1]), getattr(dolfinx.mesh.CellType, shape)
    box = dolfinx.mesh.create_box(MPI.COMM_SELF, [np.zeros(3), counts * spacing], counts, kind)
    _, nodes = element_geometry(box)
    x, y, z = (nodes.mean(axis=1) // spacing).astype(int).T
    elements = Elements(shape, 1, nodes, index[z, -1 - y, x], np.prod(counts * spacing))
    order = np.arange(box.topology.index_map(box.topology.dim).size_local)
    mesh = DistributedMesh(box, elements, np.diag(counts * spacing), np.zeros(3), order)
    missing = dict.fromkeys(("thermal_expansion", "plane_stress", "conductivity"), "")
    (problem,) = cell_problems(materials, missing, 3)
    domain = Domain(mesh, problem.solid, boundary == "periodic")
    return solve_primal(domain, problem, Element(degree), Options(boundary=boundary), solver).energy


@pytest.mark.parametrize("solver", ["direct", "amg"])
def test_triclinic_voxels_agree_with_hexahedra_assembled_by_dolfinx(solver):
    index = np.random.default_rng(0).integers(0, 3, (3, 4, 5))
    phases = {0: MILD[0], 1: CRYSTAL.oriented(20, 40, 75), 2: TILTED[1]}
    assembled = in_3d(index, np.array([1, 0.7, 1.9]), [*phases.values()], "hexahedron", 1, solver)
    voxels = homogenize(PixelGrid.of(index, 0.7, 1.9), phases, degree=1)
    assert distance(voxels.stiffness, assembled) < 1e-9


def test_tetrahedra_give_a_laminate_exactly_and_the_boundary_conditions_in_order():
    layers, materials = np.zeros((2, 3, 2), int), [*TILTED.values()]
    layers[:, 1] = 1
    softest, periodic, stiffest = (
        in_3d(layers, np.ones(3), materials, "tetrahedron", 2, boundary=boundary)
        for boundary in ("traction", "periodic", "displacement")
    )
    assert distance(periodic, homogenize(layers[0], TILTED).stiffness) < 1e-10
    for lower, upper in ((softest, periodic), (periodic, stiffest)):
        assert np.linalg.eigvalsh(upper - lower)[0] > -1e-10 and distance(lower, upper) > 0.01
