"""The factorization, the matrix-free path and multigrid must all agree."""

import numpy as np
import pytest
from support import BLOBS, CLM, HARD, MILD, POROUS, TILTED, distance, is_below, iso, same_tensors

from fem import homogenize
from fem.planning import selection
from meshes import checkerboard
from moduli import AccuracyWarning, InputError, Material, SolverError


@pytest.mark.parametrize("solver", ["direct", "fft"])
def test_shifting_tiling_and_units_keep_the_tensor(solver):
    grid = BLOBS.pixels(20)
    base = homogenize(grid, CLM, solver=solver)
    pascals = {label: Material.from_stiffness(1e9 * m.stiffness) for label, m in CLM.items()}
    assert same_tensors(homogenize(np.roll(grid, (7, 3), (0, 1)), CLM, solver=solver), base) < 1e-9
    assert same_tensors(homogenize(np.tile(grid, (2, 3)), CLM, solver=solver), base) < 1e-9
    assert distance(homogenize(grid, pascals, solver=solver).stiffness, 1e9 * base.stiffness) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("phases", [MILD, TILTED, POROUS, CLM])
@pytest.mark.parametrize("shape", [(31, 37), (16, 48), (1, 7)])
def test_matrix_free_and_direct_agree(shape, phases):
    grid = BLOBS.pixels(shape)
    if shape[0] == 1 and phases is POROUS:
        grid = np.zeros(shape, int)
    fft, direct = (homogenize(grid, phases, solver=solver) for solver in ("fft", "direct"))
    assert same_tensors(fft, direct) < 1e-9


def test_the_stopping_rule_keeps_its_promise_when_convergence_is_slow():
    grid = np.random.default_rng(0).integers(0, 2, (48, 48))
    with pytest.warns(AccuracyWarning, match="corners"):
        exact = homogenize(grid, HARD, solver="direct", in_plane_only=True)
        loose = homogenize(grid, HARD, solver="fft", in_plane_only=True, solver_tolerance=1e-3)
    assert loose.iterations > 100
    assert 0 < loose.mu1 / exact.mu1 - 1 < 1e-3 and 0 < loose.mu2 / exact.mu2 - 1 < 1e-3


@pytest.mark.slow
def test_the_matrix_free_bracket_holds_the_finer_one():
    grid = BLOBS.pixels(24)
    wide = homogenize(grid, TILTED, bounds=True, solver="fft")
    narrow = homogenize(grid, TILTED, bounds=True)
    for name in ("stiffness", "conductivity"):
        assert is_below(wide.lower.tensors[name], narrow.upper.tensors[name])
        assert is_below(narrow.upper.tensors[name], wide.upper.tensors[name])
    assert wide.width < 0.1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*degree 1 lock")
@pytest.mark.parametrize("unit", [1e-21, 1e9])
def test_a_factorization_in_blocks_drops_nothing_in_any_unit(unit):
    picture, options = BLOBS.pixels(240), {"in_plane_only": True, "degree": 1}
    phases = {0: iso(0.7 * unit, 0.49), 1: iso(15300 * unit, 0.32)}
    direct, fft = (homogenize(picture, phases, solver=s, **options) for s in ("direct", "fft"))
    assert direct.iterations == 1 and distance(direct.plane_strain, fft.plane_strain) < 1e-9


@pytest.mark.slow
def test_multigrid_agrees_with_the_factorization():
    mesh = BLOBS.mesh()
    amg, direct = (homogenize(mesh, MILD, degree=2, solver=solver) for solver in ("amg", "direct"))
    assert amg.solver == "amg" and amg.iterations > 3
    assert same_tensors(amg, direct) < 1e-9


def test_a_stalled_iteration_says_so_or_falls_back():
    grid, options = BLOBS.pixels(72), {"in_plane_only": True, "petsc_options": {"ksp_max_it": 3}}
    with pytest.warns(AccuracyWarning, match="did not converge"):
        assert not homogenize(grid, MILD, solver="fft", **options).converged
    rescued = homogenize(grid, MILD, **options)
    assert rescued.converged and rescued.solver == "direct (after fft stalled)"


def test_contrast_past_double_precision_is_never_passed_off_as_converged():
    grid, options = BLOBS.pixels(30), {"solver": "fft", "in_plane_only": True}
    with pytest.warns(AccuracyWarning, match="did not converge"):
        assert not homogenize(grid, {0: iso(1e-9, 0.3), 1: iso(1, 0.3)}, **options).converged
    with pytest.raises(InputError, match="double precision"):
        homogenize(grid, {0: iso(1e-15, 0.3), 1: iso(1, 0.3)}, **options)


def test_a_job_that_cannot_fit_is_refused_with_its_estimate(monkeypatch):
    monkeypatch.setattr(selection, "free_memory", lambda comm: 1e8)
    with pytest.raises(SolverError, match=r"needs about \d\.\d GB"):
        homogenize(checkerboard().pixels(2048), MILD)


@pytest.mark.parametrize(
    "grid", [[[0, 1], [1, 0]], [[0, 0], [1, 1]], np.pad([[0]], 1, constant_values=1)]
)
def test_a_solid_that_does_not_span_is_explained(grid):
    with pytest.raises(InputError, match="does not span"):
        homogenize(grid, POROUS)
