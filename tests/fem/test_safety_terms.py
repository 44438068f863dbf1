"""Each term that widens a bracket, in a case where the bracket would miss without it."""

import numpy as np
import pytest
from exact_laminates import exact_laminate, misses
from support import MILD, POROUS, TILTED, expects, is_below, iso
from volume_meshes import layered, tetrahedra

from exactcell import homogenize, laminate, reduced_model
from fem.assembled.bounds import dual, equilibration, hybridization, minimization
from fem.assembled.bounds.minimization import Equilibrator
from meshes import disk_array, from_arrays


def thin_frame(size, thickness):
    """Two walls, of label 0, which bend under shear."""
    grid = np.ones((size, size), int)
    grid[:thickness] = grid[:, :thickness] = 0
    return grid


def wavy_frame(size, amplitude):
    """One of its walls is a shallow wave, which yields by bending when it is pulled."""
    walls = np.argwhere(np.roll(thin_frame(size, 1), size // 2, axis=(0, 1)) == 0)
    corners = (walls[:, None] + [(0, 0), (1, 0), (1, 1), (0, 1)]).reshape(-1, 2).astype(float)
    x, y = corners.T
    y += amplitude * np.sin(2 * np.pi * x / size) * (np.abs(y - size / 2) < 2)
    return from_arrays(corners, np.arange(len(corners)).reshape(-1, 4), np.zeros(len(walls), int))


@expects("No bracket can be given", "did not converge", "lie on other nodes")
def test_a_skew_stress_that_is_left_in_an_element_is_paid_for(monkeypatch):
    """A skew stress can pull the wave without bending it, and so can an unsolved displacement."""
    mesh, phases = wavy_frame(200, 3), {0: iso(1, 0)}
    sharp = homogenize(mesh, phases, degree=3, in_plane_only=True)
    lowers = []
    monkeypatch.setattr(dual, "_PENALTY", 1e-9)  # which leaves the skew stress's means as they are
    monkeypatch.setattr(dual, "widened", lambda problem, fractions, lower, *_: lowers.append(lower))
    unsolved = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_max_it": 1}
    homogenize(mesh, phases, bounds=True, in_plane_only=True, degree=2, petsc_options=unsolved)
    assert lowers[0][0, 0] <= sharp.plane_strain[0, 0]


@expects("did not converge", "too wide to use")
def test_a_divergence_that_is_left_between_voids_is_paid_for():
    cell, cut_short = thin_frame(96, 3), {"solver": "fft", "petsc_options": {"ksp_max_it": 2}}
    rough = homogenize(cell, POROUS, bounds=True, in_plane_only=True, **cut_short)
    assert rough.lower.mu2 <= homogenize(cell, POROUS, degree=2, in_plane_only=True).mu2


def test_quadrature_on_a_distorted_quadrilateral_is_allowed_for(monkeypatch):
    points = np.indices((3, 3)).reshape(2, -1).T.astype(float)
    points[4] = 0.52, 0.52  # one corner is then nearly flat
    mesh = from_arrays(points, np.add.outer([0, 1, 3, 4], [0, 3, 4, 1]), [1, 0, 0, 0])
    usual = homogenize(mesh, MILD, bounds=True, degree=2)
    monkeypatch.setattr(dual, "FINER", 40)
    exactly = homogenize(mesh, MILD, bounds=True, degree=2)
    assert is_below(exactly.stiffness, usual.upper.stiffness)


@expects("lie on other nodes", "phases or pores differ")
def test_quadrature_on_a_curved_tetrahedron_is_allowed_for(monkeypatch):
    mesh = layered(np.pad([[[1]]], (0, 1)))
    usual = homogenize(mesh, MILD, bounds=True)
    monkeypatch.setattr(equilibration, "_FINER", 16)
    assert is_below(homogenize(mesh, MILD, bounds=True).stiffness, usual.upper.stiffness)


@expects("phases or pores differ", "too wide to use")
def test_tractions_that_are_out_of_balance_are_paid_for(monkeypatch):
    mesh = tetrahedra(np.pad(np.ones((1, 1, 1), int), (0, 1)))
    sharp = homogenize(mesh, MILD, degree=3)

    def shared_but_unbalanced(equilibrium, wanted):
        sides = equilibrium.sides
        slope = sides.net(wanted @ equilibrium._blocks)
        return sides.by_facets(equilibrium._flexibility, slope, sides.zeros())

    monkeypatch.setattr(Equilibrator, "nearest", shared_but_unbalanced)
    monkeypatch.setattr(minimization, "_descended", lambda *arguments: arguments[-1])
    assert is_below(homogenize(mesh, MILD, bounds=True, degree=1).lower.stiffness, sharp.stiffness)


@expects("phases or pores differ", "too wide to use")
def test_tractions_that_jump_between_elements_are_paid_for(monkeypatch):
    mesh = tetrahedra(np.pad(np.ones((1, 1, 1), int), (0, 1)))
    sharp = homogenize(mesh, MILD, degree=3)
    monkeypatch.setattr(equilibration, "minimized", lambda *arguments: arguments[-1])  # as wanted
    assert is_below(homogenize(mesh, MILD, bounds=True, degree=1).lower.stiffness, sharp.stiffness)


@expects("phases or pores differ")
def test_a_hybridization_that_falls_short_gives_way_to_the_iteration(monkeypatch):
    mesh = tetrahedra(np.pad(np.ones((1, 1, 1), int), (0, 1)))
    usual = homogenize(mesh, MILD, bounds=True)
    monkeypatch.setattr(equilibration, "is_worthwhile", lambda sides: True)
    assert homogenize(mesh, MILD, bounds=True).width == pytest.approx(usual.width, rel=0.05)
    monkeypatch.setattr(hybridization, "_AGREED", 0)
    assert homogenize(mesh, MILD, bounds=True).width == usual.width


@pytest.mark.parametrize(
    ("angle", "normal", "phases"),
    [
        (45, (-1, 1, 0), [(1, 0.35), (1e8, 0.22)]),
        (0, (0, 1, 0), [(1, 0.49999999), (2, 0.49999998)]),
    ],
    ids=["a soft mode that mixes the loads", "a sheet condensed from a stiff bulk"],
)
def test_round_off_is_allowed_for(angle, normal, phases):
    phases = [iso(E, nu, alpha=nu * 1e-4, conductivity=E) for E, nu in phases]
    cell = laminate((0.5, 0.5), angle).mesh(0.5)
    result = homogenize(cell, dict(enumerate(phases)), bounds=True, plane_stress=True)
    assert misses(result, exact_laminate(phases, (0.5, 0.5), normal)) == {}


@expects("reduced model stopped")
def test_nearly_dependent_snapshots_do_not_raise_a_models_lower_bound():
    """A uniform cell's field is a small difference of snapshots from a narrow range."""
    cell, uniform = disk_array(0.3).pixels(6), iso(1, 0.3, alpha=1e-5, conductivity=1)
    for solves in (2, 3):
        options = {"vary": {0: {"E": (1, 1.5)}}, "tolerance": 1e-12, "max_solves": solves}
        result = reduced_model(cell, TILTED, **options)({0: uniform, 1: uniform})
        assert misses(result, exact_laminate([uniform], [1], (1, 0, 0))) == {}
