"""The bracket on tetrahedra, and on expansion."""

import os
from dataclasses import replace

import numpy as np
import pytest
from support import BLOBS, CRYSTAL, MILD, POROUS, TILTED, expects, is_below, iso
from volume_meshes import bricks, tetrahedra

import relations
from fem import homogenize
from fem.problem.boundary import Boundary
from meshes import PixelGrid, disk_array, from_arrays, sphere_array
from moduli import Effective, Material, voigt

pytestmark = expects("phases or pores differ")
CASES = int(os.environ.get("BRACKET_CASES", "6"))
CUBE = np.pad(np.ones((1, 1, 1), int), (0, 1))


def curved(mesh, random):
    """The same cell, with the elements bent wherever no plane x, y or z = whole is in the way."""
    mesh, amounts = mesh.raised_to(2), random.uniform(-0.06, 0.06, 3)
    waves = np.sin(np.pi * mesh.nodes)
    return replace(
        mesh, nodes=mesh.nodes + amounts * waves * np.cos(np.pi * np.roll(mesh.nodes, 1, 2)) ** 2
    )


def random_phase(random, contrast):
    root = random.normal(size=(6, 6))
    stiffness = contrast * (root @ root.T + np.eye(6))
    stiffness = (
        stiffness if random.random() < 0.5 else iso(contrast, random.choice([0.2, 0.49])).stiffness
    )
    return Material.from_stiffness(
        stiffness, alpha=random.normal(size=3), conductivity=contrast * random.uniform(1, 3, 3)
    )


def overlap(first, second):
    a, b = first.brackets, second.brackets
    return all(a[name].low <= b[name].high and b[name].low <= a[name].high for name in a)


@pytest.mark.slow
@expects(
    "diagonals between them cross",
    "did not converge",
    "too wide to use",
    "lock in",
    "loose island",
    "by a node or an edge",
)
@pytest.mark.parametrize("seed", range(CASES))
def test_no_bracket_excludes_the_truth(seed):
    """Layers have their exact tensors on a grid, and any other cell has a bracket there."""
    random = np.random.default_rng(seed)
    phases = {0: random_phase(random, 1), 1: random_phase(random, 10 ** random.uniform(-6, 6))}
    labels = np.broadcast_to([0, 1], (2, 2, 2)).T if seed % 3 == 0 else CUBE
    if seed % 3 == 1:
        phases[1] = Material.void()
    mesh = tetrahedra(labels, shuffled=seed % 5 == 4)
    mesh = curved(mesh, random) if seed % 2 and seed % 5 != 4 else mesh
    cut_short = {"solver": "amg", "petsc_options": {"ksp_max_it": 2}} if seed % 4 == 2 else {}
    result = homogenize(mesh, phases, bounds=True, degree=2, **cut_short)
    fine = homogenize(labels.repeat(4, 0).repeat(4, 1).repeat(4, 2), phases, bounds=True)
    for name in ("stiffness", "conductivity"):
        assert is_below(result.lower.tensors[name], fine.upper.tensors[name], 1e-12)
        assert is_below(fine.lower.tensors[name], result.upper.tensors[name], 1e-12)
    assert overlap(result, fine)


def test_the_lifted_stress_is_symmetric_and_in_equilibrium():
    """It does no work on any periodic displacement, of whatever degree: that takes both zero
    divergence and continuous tractions."""
    from mpi4py import MPI

    from fem.assembled.bounds.equilibration import Equilibrated, batches
    from fem.assembled.constraints import displacement_constraints
    from fem.assembled.mesh.distributed import distribute
    from fem.assembled.mesh.domain import Domain
    from fem.assembled.mesh.quadrature import Field, batches_at
    from fem.problem.cell_problems import cell_problems
    from fem.runtime import compat

    random = np.random.default_rng(0)
    missing = dict.fromkeys(("plane_stress", "conductivity", "thermal_expansion"), "")
    (problem,) = cell_problems([CRYSTAL, Material.void()], missing, 3)
    mesh = distribute(MPI.COMM_SELF, curved(tetrahedra(CUBE), random))
    domain = Domain(mesh, problem.solid, periodic=True)

    def any_field(degree):
        master = displacement_constraints(domain, degree, 3, Boundary.alike("periodic")).master
        values = 0.1 * random.normal(size=(len(master), 3, 6))[master]
        return Field(degree, compat.element_nodes(mesh.space(degree, 3)), values)

    lifted, probe = Equilibrated(domain, problem, any_field(2)), any_field(5)
    work = size = 0
    for own, is_curved in batches(domain, lifted.space):
        rule = lifted.on_rule(own, 15, symmetric=is_curved)
        stress, shares = rule.stress(lifted.coefficients[own])
        assert np.abs(stress - stress.swapaxes(2, 3)).max() < 1e-10 * np.abs(stress).max()
        (batch,) = batches_at(
            mesh.elements, rule.which, rule.points, rule.points[:, 0], at_once=True
        )
        flat = stress.reshape(len(own), 6, 9, -1)
        each = np.einsum("elap,epak,ep->elk", flat, batch.gradient(probe), shares)
        work, size = work + each.sum(axis=0), size + np.abs(each).sum(axis=0)
    assert (~mesh.elements.affine).any() and np.abs(work / size).max() < 1e-8


@pytest.mark.slow
def test_the_bracket_closes_on_an_extruded_cell_and_on_hills_formula():
    labels = np.broadcast_to([[1, 0], [0, 0]], (1, 2, 2))
    flat = homogenize(labels[0], MILD, tolerance=1e-3)
    solid = homogenize(from_arrays(*bricks(labels)), MILD, tolerance=0.02)
    assert solid.converged and solid.width <= 0.02 and overlap(solid, flat)
    phases = {0: iso(2.2, 0.1), 1: iso(2.7, 0.35)}
    result = homogenize(tetrahedra(CUBE), phases, bounds=True, degree=3)
    exact = voigt.isotropic_stiffness(relations.check(result, CUBE, phases)[0].exact, 1)
    assert is_below(result.lower.stiffness, exact) and is_below(exact, result.upper.stiffness)
    assert result.width < 0.01


@pytest.mark.slow
@expects("for the meshed surfaces")
def test_a_shape_gets_a_bracket_that_holds_rayleighs_value():
    result = homogenize(sphere_array(0.3), {0: Material.conductor(1), 1: Material.conductor(10)})
    low, high = result.bracket("k11")
    assert low < 1.8877401 < high and result.geometry_error < result.width <= 1e-4


@expects("No bracket can be given", "tied weakly")
def test_clamped_faces_get_a_bracket_and_unmatched_ones_say_why_not():
    coarse, fine = (
        homogenize(tetrahedra(CUBE), MILD, bounds=True, boundary="displacement", degree=p)
        for p in (1, 3)
    )
    assert overlap(coarse, fine) and fine.width < coarse.width / 3
    shaken = tetrahedra(CUBE.repeat(2, 0).repeat(2, 1), shaken=True)
    result = homogenize(shaken, MILD, bounds=True, degree=1)
    assert result.lower is None and "opposite faces that match" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        (disk_array(0.4), {}),
        (disk_array(0.4).pixels(12), {}),
        (disk_array(0.4).pixels(24), {"solver": "fft"}),
        (sphere_array(0.3).voxels(12), {}),
        (sphere_array(0.3).voxels(12), {"boundary": "mirror"}),
        (tetrahedra(CUBE), {"degree": 3}),
    ],
    ids=["shape", "pixels", "fft", "voxels", "mirror", "tetrahedra"],
)
def test_the_bracket_on_expansion_is_as_narrow_as_levins_formula_allows(cell, options):
    """For two phases, the bounds on the compliance under pressure bound the expansion too."""
    result = homogenize(cell, MILD, bounds=True, **options)
    (a, b), pressure = (m.compliance[0, :3].sum() for m in MILD.values()), np.repeat([1.0, 0], 3)
    by_levin = sorted(
        3e-5 + 12e-5 * (pressure @ side.compliance @ pressure / 3 - b) / (a - b)
        for side in (result.lower, result.upper)
    )
    low, high = np.sum([result.bracket(f"alpha{i}{i}") for i in "123"], axis=0)
    assert low <= by_levin[1] and by_levin[0] <= high and high - low < 10 * np.ptp(by_levin)
    assert low <= np.trace(result.thermal_expansion) <= high
    assert Effective.from_dict(result.to_dict()).bracket("alpha12") == result.bracket("alpha12")


@pytest.mark.parametrize(
    "cell",
    [BLOBS, BLOBS.pixels(12), sphere_array(0.2).voxels(8)],
    ids=str.split("shape pixels voxels"),
)
def test_one_solid_with_pores_expands_as_itself(cell):
    low, high = homogenize(cell, POROUS, bounds=True).bracket("alpha22")
    assert low <= 5e-5 <= high and high - low < 1e-7


def test_expansion_brackets_overlap_for_turned_crystals():
    coarse, fine = (homogenize(BLOBS, TILTED, tolerance=t) for t in (0.1, 1e-6))
    assert overlap(coarse, fine) and np.ptp(fine.bracket("alpha23")) < 1e-10
    grid = PixelGrid.of(0 * CUBE).oriented(np.random.default_rng(0).normal(size=(2, 2, 2, 3)))
    on_grid = homogenize(grid, {0: CRYSTAL}, tolerance=0.1)
    on_mesh = homogenize(grid, {0: CRYSTAL}, bounds=True, degree=3)
    assert overlap(on_grid, on_mesh)
    assert max(np.ptp(r.bracket("alpha11")) for r in (on_grid, on_mesh)) < 4e-6


@expects("lie on other nodes")
def test_flat_elements_keep_a_laminates_bracket_narrow():
    """A soft layer of a thousandth of the cell. The elements hold the exact fields."""
    mesh, thickness = tetrahedra(np.array([0, 1, 0])[:, None, None] * np.ones((2, 2), int)), 1e-3
    points = mesh.nodes.reshape(-1, 3).copy()
    points[:, 2] = 2 * np.interp(points[:, 2], range(4), [0, 0.3, 0.3 + thickness, 1])
    cell = from_arrays(points, np.arange(len(points)).reshape(-1, 4), mesh.phase)
    phases = {0: iso(7e10, 0.2), 1: iso(1e4, 0.45)}
    result = homogenize(cell, phases, degree=2, bounds=True)
    shear = result.bracket("C44")
    assert (
        shear.low <= 1 / ((1 - thickness) / phases[0].mu2 + thickness / phases[1].mu2) <= shear.high
    )
    assert is_below((1 - 1e-4) * result.upper.stiffness, result.lower.stiffness)
