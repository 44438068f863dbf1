"""Each term that widens a bracket, in a case where the bracket would miss without it."""

import numpy as np
import pytest
from exact_laminates import exact_laminate, misses
from solid_meshes import layered, tetrahedra
from support import MILD, POROUS, is_below, iso

from exactcell import homogenize, laminate
from fem.assembled import dual
from fem.assembled.equilibration import bound
from fem.assembled.equilibration.narrowing import Balancer
from meshes import from_arrays

pytestmark = pytest.mark.filterwarnings("ignore::moduli.errors.AccuracyWarning")


def thin_frame(size):
    """Walls one pixel thick, which bend under shear."""
    grid = np.ones((size, size), int)
    grid[0] = grid[:, 0] = 0
    return grid


def test_a_skew_stress_that_is_left_in_an_element_is_paid_for(monkeypatch):
    sharp = homogenize(thin_frame(48), POROUS, bounds=True, in_plane_only=True, degree=3)
    monkeypatch.setattr(dual, "_PENALTY", 1e-9)  # which leaves the means as they are
    rough = homogenize(thin_frame(48), POROUS, bounds=True, in_plane_only=True, degree=1)
    assert rough.lower.mu2 <= sharp.upper.mu2


@pytest.mark.parametrize("iterations", [1, 2, 4])
def test_a_divergence_that_is_left_between_voids_is_paid_for(iterations):
    options = {"bounds": True, "in_plane_only": True}
    sharp = homogenize(thin_frame(48), POROUS, degree=3, **options)
    cut_short = {"solver": "fft", "petsc_options": {"ksp_max_it": iterations}}
    assert homogenize(thin_frame(48), POROUS, **options, **cut_short).lower.mu2 <= sharp.upper.mu2


def test_quadrature_on_a_distorted_quadrilateral_is_allowed_for(monkeypatch):
    points = np.indices((3, 3)).reshape(2, -1).T.astype(float)
    points[4] = 0.52, 0.52  # one corner is then nearly flat
    mesh = from_arrays(points, np.add.outer([0, 1, 3, 4], [0, 3, 4, 1]), [1, 0, 0, 0])
    usual = homogenize(mesh, MILD, bounds=True, degree=2)
    monkeypatch.setattr(dual, "FINER", 40)
    exactly = homogenize(mesh, MILD, bounds=True, degree=2)
    assert is_below(exactly.stiffness, usual.upper.stiffness)


def test_quadrature_on_a_curved_tetrahedron_is_allowed_for(monkeypatch):
    mesh = layered(np.array([[[0, 1]], [[0, 0]]]))
    usual = homogenize(mesh, MILD, bounds=True)
    monkeypatch.setattr(bound, "_FINER", 16)
    assert is_below(homogenize(mesh, MILD, bounds=True).stiffness, usual.upper.stiffness)


def test_tractions_that_are_out_of_balance_are_paid_for(monkeypatch):
    mesh = tetrahedra(np.pad(np.ones((1, 1, 1), int), (0, 1)))
    sharp = homogenize(mesh, MILD, degree=3)

    def shared_but_unbalanced(keeper, wanted):
        pushed = wanted @ keeper._blocks @ keeper._flexibility
        return pushed - keeper.sides.opposite(pushed)

    monkeypatch.setattr(Balancer, "nearest", shared_but_unbalanced)
    monkeypatch.setattr(bound, "narrowed", lambda *arguments: arguments[-1])
    assert is_below(homogenize(mesh, MILD, bounds=True, degree=1).lower.stiffness, sharp.stiffness)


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
