"""`periodic_mesh` and `solve_periodic`. The last test runs all the others on four ranks."""

import runpy

import numpy as np
import pytest
from mpi4py import MPI
from support import IS_LONG, ROOT, distance, expects, python, unmatched_mesh

# isort: split
import dolfinx
import ufl
from petsc4py import PETSc

from exactcell import (
    AccuracyWarning,
    Box,
    Disk,
    Geometry,
    InputError,
    Material,
    PixelGrid,
    Polygon,
    SolverError,
    disk_array,
    homogenize,
    laminate,
    periodic_mesh,
    read,
    solve_periodic,
    sphere_array,
)
from fem.assembled.mesh import caller_mesh

pytestmark = [pytest.mark.slow, expects("The cell is the parallelepiped")]

COMM = MPI.COMM_WORLD
IS_OLD = hasattr(ufl, "MixedElement")  # DOLFINx 0.5
PIEZO = runpy.run_path(str(ROOT / "examples" / "piezoelectric_fibres.py"))
STOKES = runpy.run_path(str(ROOT / "examples" / "fibre_bed_permeability.py"))
HEXAGONAL = np.array([[1, 0], [0.5, 0.75**0.5]])
SLAB = Geometry([Box((0, 0, 0), (1, 1, 0.3))])


def space(cell, *parts, family="Lagrange"):
    """A space from (degree, shape of the values) for each part. Several make a mixed one."""
    name = cell.mesh.topology.cell_name()
    if IS_OLD:
        shape = ufl.Cell(name)
        makers = (
            lambda degree, _: ufl.FiniteElement(family, shape, degree),
            lambda degree, size: ufl.VectorElement(family, shape, degree, dim=size[0]),
            lambda degree, size: ufl.TensorElement(family, shape, degree, shape=size),
        )
        elements = [makers[len(size)](degree, size) for degree, size in parts]
        return dolfinx.fem.FunctionSpace(
            cell.mesh, ufl.MixedElement(elements) if parts[1:] else elements[0]
        )
    from basix.ufl import element, mixed_element

    elements = [element(family, name, degree, shape=size or None) for degree, size in parts]
    return dolfinx.fem.functionspace(
        cell.mesh, mixed_element(elements) if parts[1:] else elements[0]
    )


def scalar(cell, degree=2):
    V = space(cell, (degree, ()))
    return V, ufl.TrialFunction(V), ufl.TestFunction(V)


def square(n=8, shape="triangle"):
    return dolfinx.mesh.create_unit_square(COMM, n, n, getattr(dolfinx.mesh.CellType, shape))


def tagged(mesh, rule):
    d = mesh.topology.dim
    mesh.topology.create_connectivity(d, d)
    own = np.arange(mesh.topology.index_map(d).size_local, dtype=np.int32)
    values = rule(dolfinx.mesh.compute_midpoints(mesh, d, own).T).astype(np.int32)
    return mesh, dolfinx.mesh.meshtags(mesh, d, own, values)


def on_walls(cell, V, value=0.0):
    dofs = dolfinx.fem.locate_dofs_topological(V, cell.dimensions - 1, cell.walls)
    if isinstance(value, dolfinx.fem.Function):
        return dolfinx.fem.dirichletbc(value, dofs)
    return dolfinx.fem.dirichletbc(PETSc.ScalarType(value), dofs, V)


def laplacian(cell, u, v):
    return ufl.inner(ufl.grad(u), ufl.grad(v)) * cell.dx


def wave(cell):
    x = ufl.SpatialCoordinate(cell.mesh)
    return ufl.sin(2 * np.pi * x[0] + 0.3) * ufl.cos(2 * np.pi * x[1] - 1)


def misfit(cell, found, exact):
    return abs(cell.mean(ufl.inner(found - exact, found - exact))) ** 0.5


def stiffness_by_hand(cell, phases, degree):
    V = space(cell, (degree, (3,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    C = cell.constant({label: phase.stiffness for label, phase in phases.items()})

    def strain(w):
        def d(i, j):
            return w[i].dx(j) if j < cell.dimensions else 0

        pairs = ((1, 2), (0, 2), (0, 1))
        return ufl.as_vector([d(0, 0), d(1, 1), d(2, 2), *(d(i, j) + d(j, i) for i, j in pairs)])

    means = [dolfinx.fem.Constant(cell.mesh, unit) for unit in np.eye(6)]
    dx = cell.dx
    if cell.mesh.topology.cell_name() == "tetrahedron":  # the rule that homogenize takes
        dx = dx(metadata={"quadrature_degree": 3, "quadrature_rule": "Xiao-Gimbutas"})
    a = ufl.dot(C * strain(u), strain(v)) * dx
    fields = solve_periodic(cell, a, [-ufl.dot(C * E, strain(v)) * dx for E in means])
    return np.transpose(
        [cell.mean(C * (E + strain(w))) for E, w in zip(means, fields, strict=True)]
    )


def layered(moduli, fractions, normal):
    """The exact 9x9 of a laminate, whose gradients jump by a multiple of its normal alone."""
    x, y, z = normal
    jump = np.zeros((9, 4))
    jump[:6, :3] = [[x, 0, 0], [0, y, 0], [0, 0, z], [0, z, y], [z, 0, x], [y, x, 0]]
    jump[6:, 3] = normal
    soft = [np.linalg.inv(jump.T @ M @ jump) for M in moduli]
    coupling = sum(f * S @ jump.T @ M for f, S, M in zip(fractions, soft, moduli, strict=True))
    flux = np.linalg.solve(np.tensordot(fractions, soft, 1), coupling)
    return sum(
        f * M @ (np.eye(9) + jump @ S @ (flux - jump.T @ M))
        for f, S, M in zip(fractions, soft, moduli, strict=True)
    )


def micrometre_layers():
    band = np.array([(0, 0), (1, 0), (1, 0.3), (0, 0.3)]) @ HEXAGONAL
    return Geometry([Polygon(1e-6 * band)], 1e-6 * HEXAGONAL)


def sheared_cube():
    mesh, tags = tagged(dolfinx.mesh.create_unit_cube(COMM, 3, 3, 10), lambda x: x[2] < 0.3)
    mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ HEXAGONAL
    return mesh, tags


@pytest.mark.parametrize(
    "make, normal",
    [(micrometre_layers, (0, 1, 0)), (lambda: SLAB, (0, 0, 1)), (sheared_cube, (0, 0, 1))],
)
def test_a_piezoelectric_laminate_has_its_closed_form_in_si_units(make, normal):
    moduli = [PIEZO["EPOXY"], PIEZO["PZT"]]
    found = PIEZO["effective"](periodic_mesh(make()), dict(enumerate(moduli)))
    exact = layered(moduli, [0.7, 0.3], normal)
    scales = np.abs(np.diag(exact)) ** 0.5
    assert np.abs((found - exact) / np.outer(scales, scales)).max() < 1e-11


@pytest.mark.parametrize("fraction, published", [(0.3, 102.9), (0.5, 532.55)])
def test_a_square_array_has_the_permeability_of_sangani_and_acrivos(fraction, published):
    pores = periodic_mesh(disk_array(fraction), size=0.04, without=[1])
    assert distance(STOKES["permeability"](pores), np.eye(2) / published) < 1e-3


def test_the_examples_print_their_numbers(capsys):
    for name in ("fibre_bed_permeability", "piezoelectric_fibres"):
        example = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert COMM.rank or "= 532.5" in capsys.readouterr().out
    # Hill's connection between two phases' constants, which any arrangement of fibres obeys.
    jump, found = example["PZT"] - example["EPOXY"], example["composite"]
    excess = found - example["EPOXY"] - example["fibres"].fractions[1] * jump
    slope = 2 * jump[0, 2] / (jump[0, 0] + jump[0, 1])
    assert excess[8, 2] == pytest.approx(slope * excess[8, :2].mean(), rel=1e-9)


def test_a_hexagonal_bed_of_micrometres_has_the_drag_of_its_series():
    """Drummond and Tahir (1984) give the drag of a dilute hexagonal array as a series."""
    c, area = 0.1, 1e-12 * np.linalg.det(HEXAGONAL)
    bed = Geometry([Disk((0, 0), (c * area / np.pi) ** 0.5)], 1e-6 * HEXAGONAL)
    found = STOKES["permeability"](periodic_mesh(bed, size=5e-8, without=1))
    drag = 4 * np.pi / (-np.log(c) / 2 - 0.74875 + c - c**2 / 4)
    assert distance(found, np.eye(2) * area / drag) < 1e-3


@pytest.mark.parametrize("make", [lambda: SLAB, sheared_cube])
def test_flow_between_plates_is_poiseuilles_and_the_callers_mesh_is_not_gathered(make, monkeypatch):
    monkeypatch.setattr(caller_mesh, "_gathered", None)
    found = STOKES["permeability"](periodic_mesh(make(), without=[1]))
    assert distance(found, np.diag([1, 1, 0]) * 0.7**3 / 12) < 1e-10


def test_closed_pores_each_get_a_pressure_of_their_own():
    cell = Geometry(
        [
            Disk((0.3, 0.6), 0.1),
            Disk((0, 0.6), 0.1),
            Polygon([(0, 0.1), (1, 0.1), (1, 0.3), (0, 0.3)]),
        ]
    )
    found = STOKES["permeability"](periodic_mesh(cell, size=0.1, without=[0]))
    assert distance(found, np.diag([0.2**3 / 12, 0])) < 1e-3


def test_the_pressure_is_free_though_images_match_to_seven_digits_alone():
    def channel(noise):
        mesh, tags = tagged(square(10), lambda x: x[1] < 0.3)
        far = mesh.geometry.x[:, 0] > 0.99
        mesh.geometry.x[far, 1] += noise * np.sin(40 * mesh.geometry.x[far, 1])
        return STOKES["permeability"](periodic_mesh((mesh, tags), without=[1]))

    assert distance(channel(5e-8), np.diag([0.7**3 / 12, 0])) < 1e-5


TILTED = Material.orthotropic(
    E1=140, E2=10, E3=8, nu12=0.3, nu13=0.25, nu23=0.4, G12=6, G13=5, G23=3
).oriented(20, 35, 50)
PHASES = {0: Material.isotropic(3.5, 0.35), 1: TILTED}


@pytest.mark.parametrize(
    "make, degree, keywords, allowed",
    [
        (lambda: disk_array(0.5, "hexagonal"), 4, {"degree": 4}, 1e-7),
        (lambda: sphere_array(0.2), 2, {"size": 0.5}, 1e-10),
        (lambda: np.random.default_rng(0).integers(0, 2, (3, 4, 3)), 2, {}, 1e-10),
        (lambda: tagged(square(6, "quadrilateral"), lambda x: x[0] + x[1] < 0.6), 3, {}, 1e-10),
    ],
)
@expects("touch at corners")
def test_elasticity_by_hand_equals_homogenize(make, degree, keywords, allowed):
    given = make()
    cell = periodic_mesh(given, **keywords)
    by_hand = stiffness_by_hand(cell, PHASES, degree)
    assert distance(by_hand, homogenize(cell, PHASES, degree=degree).stiffness) < allowed
    given = given.mesh(keywords.get("size")) if keywords else given
    assert distance(by_hand, homogenize(given, PHASES, degree=degree).stiffness) < allowed


def test_a_rigid_fibre_does_not_lock_on_curves_of_the_fields_own_degree():
    def conductivity(cell, degree):
        _, u, v = scalar(cell, degree)
        k = cell.constant({0: 1, 1: 1e6})
        a = k * ufl.dot(ufl.grad(u), ufl.grad(v)) * cell.dx
        return cell.mean(k * (1 + solve_periodic(cell, a, -k * v.dx(0) * cell.dx).dx(0)))

    rayleigh = 1 + 0.6 / (0.7 - 0.305827 * 0.3**4)
    curved, straight = (periodic_mesh(disk_array(0.3), 0.05, degree=own) for own in (None, 1))
    assert conductivity(curved, 2) == pytest.approx(rayleigh, rel=1e-4)
    assert conductivity(straight, 1) == pytest.approx(rayleigh, rel=1e-2)
    with pytest.warns(AccuracyWarning, match="stiff phases lock"):
        assert conductivity(curved, 1) > 2 * rayleigh


def test_each_kind_of_element_in_a_mixed_space_is_tied_and_its_ghosts_are_filled():
    cell = periodic_mesh(square(12))
    V = space(cell, (3, ()), (2, (2,)), (1, (2, 2)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    exact = wave(cell) * ufl.as_vector([1, 2, 3, 4, 5, 6, 7])
    a = laplacian(cell, u, v) + ufl.inner(u, v) * cell.dx
    found = solve_periodic(cell, a, (1 + 8 * np.pi**2) * ufl.inner(exact, v) * cell.dx)
    errors = [misfit(cell, found[k] / (k + 1), wave(cell)) for k in (0, 2, 6)]
    assert np.all(np.array(errors) < [2e-4, 3e-3, 6e-2])
    before = found.x.array.copy()
    found.x.scatter_forward()
    assert np.array_equal(found.x.array, before)


@pytest.mark.parametrize("options", [None, {"pc_type": "gamg"}, {"pc_type": "cholesky"}])
def test_a_tensor_field_gets_zero_mean_in_each_component(options):
    cell = periodic_mesh(square(12, "quadrilateral"))
    V = space(cell, (2, (2, 2)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    exact = wave(cell) * ufl.as_matrix([[1, 2], [3, 4]])
    L = 8 * np.pi**2 * ufl.inner(exact, v) * cell.dx
    found = solve_periodic(cell, laplacian(cell, u, v), L, petsc_options=options)
    assert misfit(cell, found, exact) < 5e-3 and np.abs(cell.mean(found)).max() < 1e-12


def test_advection_that_is_not_solenoidal_is_balanced_by_its_own_left_null_vector():
    cell = periodic_mesh(square(16))
    _, u, v = scalar(cell, 3)
    velocity = ufl.as_vector([3 + 8 * wave(cell), 1])
    exact = wave(cell)

    def transport(w):
        return laplacian(cell, w, v) + ufl.dot(velocity, ufl.grad(w)) * v * cell.dx

    assert misfit(cell, solve_periodic(cell, transport(u), transport(exact)), exact) < 1e-4


def test_a_free_temperature_has_zero_mean_before_it_strains_the_layers():
    """The coupling runs one way, so the matrix's null vector is no constant."""
    cell = periodic_mesh(laminate([0.3, 0.7]))
    V = space(cell, (2, ()), (1, ()))
    (u, T), (v, S) = ufl.TrialFunctions(V), ufl.TestFunctions(V)
    k, alpha = cell.constant({0: 1, 1: 5}), cell.constant({0: 0, 1: 1e-5})
    stress = 1e9 * (ufl.grad(u) - alpha * T * ufl.as_vector([0, 1]))
    a = (ufl.dot(stress, ufl.grad(v)) + k * ufl.dot(ufl.grad(T), ufl.grad(S))) * cell.dx
    u, T = ufl.split(solve_periodic(cell, a, -k * S.dx(1) * cell.dx))
    assert abs(cell.mean(T)) < 1e-14
    assert misfit(cell, u.dx(1), alpha * T - cell.mean(alpha * T)) < 1e-15
    assert cell.mean(k * (1 + T.dx(1))) == pytest.approx(1 / (0.3 + 0.7 / 5), rel=1e-12)


def test_a_weak_reaction_is_not_taken_for_none():
    cell = periodic_mesh(square())
    _, u, v = scalar(cell, 1)
    found = solve_periodic(cell, laplacian(cell, u, v) + 1e-6 * u * v * cell.dx, v * cell.dx)
    assert cell.mean(found) == pytest.approx(1e6, rel=1e-6)
    with pytest.warns(AccuracyWarning, match="no derivative of V is lost in the round-off"):
        solve_periodic(cell, laplacian(cell, u, v) + 1e-14 * u * v * cell.dx, v.dx(0) * cell.dx)


def test_a_constraint_follows_the_value_of_its_condition():
    cell = periodic_mesh(laminate(), without=[0])
    V = scalar(cell)[0]
    value = dolfinx.fem.Function(V)
    constraint = cell.constraint(V, on_walls(cell, V, value))
    value.x.array[:] = 2
    found = constraint.backsubstitution(constraint.assemble_vector(0))
    assert cell.mesh.comm.allreduce(found.x.array.max(initial=0), op=max) == 2


def test_walls_take_values_and_fluxes():
    cell = periodic_mesh(laminate([0.4, 0.6]), without=[0])
    V, u, v = scalar(cell)
    held = solve_periodic(cell, laplacian(cell, u, v), v * cell.dx, [on_walls(cell, V, 2.0)])
    assert cell.mean(held) == pytest.approx(2 * 0.6 + 0.6**3 / 12, rel=1e-12)
    cooled = solve_periodic(cell, laplacian(cell, u, v) + 3 * u * v * cell.ds, v * cell.dx)
    assert cell.mean(cooled) == pytest.approx(0.6 * 0.3 / 3 + 0.6**3 / 12, rel=1e-12)
    with pytest.warns(AccuracyWarning, match="ds covers the periodic faces"):
        solve_periodic(cell, laplacian(cell, u, v) + 3 * u * v * ufl.ds, v * cell.dx)


def test_a_condition_on_one_face_holds_the_other():
    cell = periodic_mesh(square())
    V, u, v = scalar(cell)
    for side in (0, 1):
        dofs = dolfinx.fem.locate_dofs_geometrical(V, lambda x, at=side: np.isclose(x[0], at))
        held = dolfinx.fem.dirichletbc(PETSc.ScalarType(0), dofs, V)
        found = solve_periodic(cell, laplacian(cell, u, v), v * cell.dx, held)
        assert cell.mean(found) == pytest.approx(1 / 12, rel=1e-12)


def test_a_form_on_one_phase_leaves_the_rest_at_zero():
    cell = periodic_mesh(disk_array(0.3), degree=4)
    _, u, v = scalar(cell, 4)
    a = ufl.inner(ufl.grad(u), ufl.grad(v)) * cell.dx(0)
    found, none = solve_periodic(cell, a, [-v.dx(0) * cell.dx(0), 0 * v * cell.dx])
    conductivity = cell.mean(cell.constant({0: 1, 1: 0}) * (1 + found.dx(0)))
    assert conductivity == pytest.approx(1 - 0.6 / (1.3 - 0.305827 * 0.3**4), rel=1e-4)  # Rayleigh
    assert not none.x.array.any()
    with pytest.raises(InputError, match="A load acts on V where the form a is zero"):
        solve_periodic(cell, a, wave(cell) * v * cell.dx)


def test_layers_that_a_phase_of_zero_moduli_parts_each_get_zero_mean():
    cell = periodic_mesh(np.repeat([[1], [0], [1], [0]], 3, axis=0).repeat(4, axis=1))
    _, u, v = scalar(cell)
    k = cell.constant({0: 0, 1: 5})
    found = solve_periodic(
        cell, k * ufl.dot(ufl.grad(u), ufl.grad(v)) * cell.dx, -k * v.dx(1) * cell.dx
    )
    assert cell.mean(k * found**2) == pytest.approx(2.5 * 3**2 / 12, rel=1e-10)


def test_a_newton_loop_and_an_eigenproblem_run_on_the_reduced_matrices():
    cell = periodic_mesh(laminate([0.5, 0.5]), size=0.08, without=[0])
    V, du, v = scalar(cell)
    constraint = cell.constraint(V, [on_walls(cell, V, 1.0)])
    stiffness = constraint.assemble_matrix(laplacian(cell, du, v))
    mass = constraint.assemble_matrix(du * v * cell.dx)
    ksp = PETSc.KSP().create(COMM)
    ksp.setType("preonly")
    ksp.pc.setType("lu")
    ksp.pc.setFactorSolverType("mumps")

    ksp.setOperators(stiffness)
    x, y = stiffness.createVecs()
    x.set(1)
    for _ in range(20):  # inverse iteration, which no spurious unknown may disturb
        mass.mult(x, y)
        ksp.solve(y, x)
        least = 1 / x.normalize()
    assert least == pytest.approx((np.pi / 0.5) ** 2, rel=1e-3)
    P = constraint.prolongation()
    whole = P.createVecLeft()
    P.mult(x, whole)
    mode = constraint.backsubstitution(x).x.array[: whole.getLocalSize()]
    assert np.array_equal(whole.array[mode != 1], mode[mode != 1])

    x.set(1)
    u = constraint.backsubstitution(x)
    F = (u * ufl.dot(ufl.grad(u), ufl.grad(v)) - 8 * v) * cell.dx  # so u^2 / 2 is a parabola
    for _ in range(6):
        ksp.setOperators(constraint.assemble_matrix(ufl.derivative(F, u, du)))
        ksp.solve(constraint.assemble_vector(F), y)
        x.axpy(-1, y)
        constraint.backsubstitution(x, u)
    assert cell.mean(u**2 / 2) == pytest.approx(0.5 / 2 + 8 * 0.5**3 / 12, rel=1e-4)
    for handle in (ksp, stiffness, mass, P, whole, x, y):
        handle.destroy()


def test_labels_keep_their_names_and_numbers():
    named = Geometry([Disk((0.5, 0.5), 0.2, "glass")], background="resin")
    cell = periodic_mesh(named, degree=4)
    for label, share in named.fractions.items():
        own = dolfinx.fem.assemble_scalar(dolfinx.fem.form(1 * cell.dx(degree=6)(label)))
        assert COMM.allreduce(own) == pytest.approx(share, rel=1e-6)
    assert cell.mean(cell.constant({"Glass": [1, 2], "*": [0, 0]})) == pytest.approx(
        named.fractions["glass"] * np.array([1, 2]), rel=1e-6
    )
    mesh, tags = tagged(square(), lambda x: np.where(x[0] < 0.25, 7, 3))
    own = periodic_mesh((mesh, tags))
    assert own.mesh is mesh and own.tags == {3: 3, 7: 7}
    assert np.array_equal(own.cell_tags.values[: len(tags.values)], tags.values)


def test_a_scan_keeps_its_size_and_its_orientations(tmp_path):
    np.save(tmp_path / "scan.npy", np.arange(12).reshape(3, 4) % 2)
    scan = read(tmp_path / "scan.npy", spacing=(3e-6, 2e-6))
    assert periodic_mesh(scan).lattice == pytest.approx(np.diag([8e-6, 9e-6]), abs=1e-18)
    fibres = PixelGrid.of([[0, 0], [1, 1], [1, 1]]).oriented([(1, 0, 0), (0, 1, 0)])
    with pytest.warns(AccuracyWarning, match="Turn its tensors by `rotation`"):
        cell = periodic_mesh(fibres)
    along = cell.mean(cell.constant({0: 1, 1: 10}) * cell.rotation[:, 2])
    assert along == pytest.approx([1 / 3, 20 / 3, 0], abs=1e-6)


def test_a_mesh_whose_edges_do_not_match_is_mended_unless_it_is_the_callers():
    with pytest.warns(AccuracyWarning, match="Opposite edges did not match"):
        assert periodic_mesh(unmatched_mesh(3)).mean(1.0) == pytest.approx(1)
    for mesh in (square(), dolfinx.mesh.create_unit_cube(COMM, 3, 3, 3)):
        x = mesh.geometry.x
        x[:, 1] += 0.1 * x[:, 0] * x[:, 1] * (1 - x[:, 1])
        with pytest.raises(InputError, match="opposite .* do not match"):
            periodic_mesh(mesh)


def test_a_callers_mesh_stays_in_place_though_its_second_nodes_are_near_enough_to_be_strays():
    cell = periodic_mesh(square(1000))
    assert distance(cell.lattice, np.eye(2)) < 1e-12 and not len(cell.walls)


def test_walls_on_the_faces_and_contacts_at_points_are_told():
    with pytest.warns(AccuracyWarning, match="The holes on opposite faces differ"):
        periodic_mesh(np.array([[0, 0, 0], [1, 0, 0], [0, 0, 0]]), without=1)
    for pixels in (np.eye(2, dtype=int), np.pad(np.eye(2, dtype=int)[None], 1)):
        with pytest.warns(AccuracyWarning, match="Regions of one phase touch at corners"):
            periodic_mesh(pixels)
    if IS_OLD and COMM.size > 1:  # DOLFINx 0.5 parts such a vertex between ranks
        return
    holes = tagged(
        square(4), lambda x: (abs(x[:2] - 0.5).max(axis=0) < 0.25) & ((x[0] < 0.5) == (x[1] < 0.5))
    )
    with pytest.warns(AccuracyWarning, match="touch at points"):
        periodic_mesh(holes, without=1)


def test_a_load_that_cannot_be_balanced_is_refused_and_one_that_nearly_is_is_told():
    cell = periodic_mesh(square())
    _, u, v = scalar(cell)
    a = laplacian(cell, u, v)
    with pytest.raises(InputError, match="must add up to zero in each body, and 100% of it"):
        solve_periodic(cell, a, v * cell.dx)
    with pytest.warns(AccuracyWarning, match="left was removed, as a uniform load"):
        nearly = solve_periodic(cell, a, (wave(cell) + 0.01) * v * cell.dx)
    assert misfit(cell, nearly, solve_periodic(cell, a, wave(cell) * v * cell.dx)) < 1e-8
    with pytest.raises(InputError, match=r"constant of V.sub\(0\).sub\(0\) free"):
        STOKES["permeability"](cell)  # with no walls


def test_a_part_that_can_turn_is_refused():
    cell = periodic_mesh(disk_array(0.3), without=[0])
    V = space(cell, (4, (2,)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) * cell.dx
    with pytest.raises(SolverError, match="rotation of a loose part"):
        solve_periodic(cell, a, ufl.div(v) * cell.dx)


@expects("stiff phases lock")
def test_round_off_and_a_coarse_quadrature_are_told():
    cell = periodic_mesh(Geometry([Disk((0.25, 0.5), 0.2), Disk((0.75, 0.5), 0.2)]))
    _, u, v = scalar(cell)
    k = cell.constant({0: 1, 1: 1e12})
    with pytest.warns(AccuracyWarning, match="ill-conditioned"):
        solve_periodic(cell, k * ufl.dot(ufl.grad(u), ufl.grad(v)) * cell.dx, k * v.dx(0) * cell.dx)

    pores = periodic_mesh(disk_array(0.3), without=[1], degree=4)
    W = STOKES["taylor_hood"](pores.mesh)
    (u, p), (v, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    a = laplacian(pores, u, v) - (p * ufl.div(v) + q * ufl.div(u)) * pores.dx(degree=2)
    held = [on_walls(pores, W.sub(0).sub(k)) for k in (0, 1)]
    with pytest.warns(AccuracyWarning, match=r"constant of V.sub\(1\) is nearly free"):
        solve_periodic(pores, a, v[0] * pores.dx, held)


def test_an_iteration_that_stops_short_says_so():
    cell = periodic_mesh(square())
    _, u, v = scalar(cell)
    options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_max_it": 2}
    with pytest.raises(SolverError, match="cg solver did not converge in 2 iterations"):
        solve_periodic(cell, laplacian(cell, u, v), wave(cell) * v * cell.dx, (), options)


def test_what_cannot_be_tied_is_refused_by_name():
    cell, other = periodic_mesh(laminate()), periodic_mesh(laminate())
    V, u, v = scalar(cell)
    _, w, z = scalar(other)
    a, L = u * v * cell.dx, v * cell.dx
    edges = space(cell, (1, ()), family="N1curl")
    pair = space(cell, (1, ()), (1, ()))
    ramp = dolfinx.fem.Function(V)
    ramp.interpolate(lambda x: x[0])
    everywhere = np.arange(len(ramp.x.array), dtype=np.int32)
    nan = dolfinx.fem.Constant(cell.mesh, np.nan)
    calls = {
        "not values at nodes": lambda: cell.constraint(edges),
        "part of another": lambda: cell.constraint(pair.sub(0)),
        "interior facets": lambda: solve_periodic(cell, a + u("+") * v("-") * ufl.dS, L),
        "has no tags": lambda: solve_periodic(cell, a, v * ufl.dx(1)),
        "no label 2": lambda: cell.dx(2),
        "no label 7": lambda: cell.dx(degree=2)(7),
        "ds covers all the walls": lambda: cell.ds(1),
        "No value for label 1": lambda: cell.constant({0: 1}),
        "value of 1 must have shape": lambda: cell.constant({0: 1, 1: [1, 2]}),
        "cell's own `mesh`": lambda: solve_periodic(cell, w * z * other.dx, z * other.dx),
        "of another mesh": lambda: cell.mean(other.constant({"*": 1})),
        "no test or trial": lambda: cell.mean(u),
        "another function space": lambda: solve_periodic(cell, a, scalar(cell, 1)[2] * cell.dx),
        "must be a bilinear form": lambda: solve_periodic(cell, L, L),
        "not a list": lambda: solve_periodic(cell, [[a]], L),
        "must come from periodic_mesh": lambda: solve_periodic(laminate(), a, L),
        "differ between periodic images": lambda: cell.constraint(
            V, [dolfinx.fem.dirichletbc(ramp, everywhere)]
        ),
        "on another space than": lambda: cell.constraint(pair, [on_walls(cell, V)]),
        "what dolfinx.fem.dirichletbc returns": lambda: solve_periodic(cell, a, L, [0.0]),
        r"does not involve V.sub\(1\)": lambda: solve_periodic(
            cell, ufl.TrialFunction(pair)[0] * ufl.TestFunction(pair)[0] * cell.dx, 0
        ),
        "a gives NaN": lambda: solve_periodic(cell, nan * u * v * cell.dx, L),
        "L gives NaN": lambda: solve_periodic(cell, a, nan * v * cell.dx),
        "preonly": lambda: solve_periodic(
            cell, a, L, (), {"ksp_type": "preonly", "pc_type": "sor"}
        ),
        "is not symmetric": lambda: solve_periodic(
            cell, a + u.dx(0) * v * cell.dx, L, (), {"pc_type": "cholesky"}
        ),
        "are for shapes": lambda: periodic_mesh(np.eye(2, dtype=int), size=0.1),
        "without names 'pore'": lambda: periodic_mesh(laminate(), without="pore"),
        "nothing is left": lambda: periodic_mesh(laminate(), without=[0, 1]),
    }
    for words, call in calls.items():
        with pytest.raises(InputError, match=words):
            call()


def test_fields_that_leave_the_callers_mesh_say_why():
    given = tagged(square(4), lambda x: x[1] < 0.25)
    stays = homogenize(given, PHASES, fields=True)
    moves = homogenize(given, PHASES, fields=True, tolerance=0.1)
    assert not stays.notes and not homogenize(given, PHASES, tolerance=0.1).notes
    assert "not on the DOLFINx mesh given: a tolerance is met by refining it" in moves.notes[0]


@pytest.mark.parametrize("has_contacts", [False, True])
def test_derivatives_go_by_the_global_numbers_of_the_callers_elements(has_contacts):
    """At a point contact the mesh is gathered, which must keep their order."""

    def is_hole(x):
        is_central = abs(x[:2] - 0.5).max(axis=0) < 1 / 6
        return is_central & (((x[0] < 0.5) == (x[1] < 0.5)) | (not has_contacts))

    mesh, tags = tagged(square(6), lambda x: np.where(is_hole(x), 2, x[1] < 1 / 6))
    phases = {0: Material.conductor(1), 1: Material.conductor(5), 2: Material.conductor(0)}
    slopes = homogenize((mesh, tags), phases, derivatives="elements").element_derivatives()
    along_prism = slopes[slice(*mesh.topology.index_map(2).local_range), 2, 2]
    assert along_prism == pytest.approx(np.array([1, 5, 0])[tags.values] / 72)


@pytest.mark.skipif(COMM.size > 1, reason="this is that run")
def test_all_that_holds_on_four_ranks_and_so_do_batches_of_loads_and_derivatives():
    batches = {
        "test_many_loads.py": ("zigzag", "mean_flux", "insulating", "many_loads_give"),
        "test_derivatives.py": ("an_elements_derivative", "label_for_each_pixel"),
        "test_eigenstrains.py": ("shrinking_layer",),
    }
    files = [__file__, *(ROOT / "tests" / "fem" / "results" / name for name in batches)]
    chosen = " or ".join(["own_forms", *(word for words in batches.values() for word in words)])
    chosen = f"({chosen}) and not strays and not examples_print"  # these add only time
    if not IS_LONG:
        chosen = "each_kind_of_element or closed_pores or global_numbers or can_turn or zigzag"
        chosen += " or cannot_be_balanced or cannot_be_tied"
        chosen += " or an_elements_derivative or poiseuilles or newton_loop"
    arguments = "-x", "-q", "-p", "no:cacheprovider", "-k", chosen, *files
    # A rank that fails alone must end the others, which wait for it.
    script = "import pytest; from mpi4py import MPI; pytest.main() and MPI.COMM_WORLD.Abort(1)"
    done = python("-u", "-c", script, *arguments, ranks=4, cwd=ROOT, seconds=900)
    assert done.returncode == 0, done.stdout + done.stderr
