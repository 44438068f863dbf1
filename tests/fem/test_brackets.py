import os

import numpy as np
import pytest
from support import CLM, HARD, MILD, POROUS, flat, is_below, iso

import relations
from fem import homogenize
from meshes import Disk, Ellipse, Geometry, Polygon, checkerboard, disk_array, random_fibres
from moduli import AccuracyWarning, InputError, Material

CASES = int(os.environ.get("BRACKET_CASES", 12))


def contains(bracket, printed):
    """Whether the bracket holds a check value, to one unit in its last digit."""
    unit = 10.0 ** -len(printed.partition(".")[2])
    return bracket.low - unit <= float(printed) <= bracket.high + unit


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phases", "checks"),
    [
        (HARD, {"bulk": "86.41002", "mu1": "15.16309", "mu2": "63.54102"}),
        ({0: flat(2000, 1000), 1: flat(2000, 0.04)}, {"mu1": "2.482967", "mu2": "10.81108"}),
        ({0: flat(2000, 1000), 1: flat(2000, 40)}, {"mu1": "124.64474", "mu2": "250.75470"}),
    ],
)
def test_checkerboard_corners_are_resolved(phases, checks):
    result = homogenize(checkerboard(), phases, in_plane_only=True)
    assert result.width < 1e-4
    for name, printed in checks.items():
        assert contains(result.bracket(name), printed)
        assert getattr(result, name) == pytest.approx(float(printed), rel=1e-5)


def test_four_phases_bracket_the_mortola_steffe_conductivity():
    a, b, c, d = 1e4, 1.0, 3e3, 2.0  # round the corner
    phases = {k: flat(2, 1, conductivity=value) for k, value in enumerate((a, b, c, d))}
    result = homogenize(checkerboard(((0, 1), (3, 2))), phases)
    mixed = (a * b * c + a * b * d + a * c * d + b * c * d) / (a + b + c + d)
    exact = np.sqrt((a + d) * (b + c) / ((a + b) * (c + d)) * mixed)
    low, high = result.bracket("k11")
    assert low <= exact <= high < low * (1 + 1e-4)


def test_a_pixel_checkerboard_is_refined_to_dykhnes_conductivity():
    phases = {0: flat(2, 1, conductivity=1), 1: flat(2, 1, conductivity=1e4)}
    low, high = homogenize([[0, 1], [1, 0]], phases, tolerance=1e-4).bracket("k11")
    assert low <= 100 <= high < low * (1 + 1e-4)


def test_disks_that_nearly_touch_converge():
    phases = {0: iso(1, 0.3, conductivity=1), 1: iso(1000, 0.3, conductivity=1000)}
    result = homogenize(disk_array(0.785), phases)
    assert result.converged and result.width < 1e-4


def test_the_bracket_bounds_the_true_circle_on_the_coarsest_mesh():
    result = homogenize(
        disk_array(0.5).mesh(1.0), {0: flat(50, 1), 1: flat(2, 1)}, degree=6, bounds=True
    )
    low, high = result.bracket("bulk")
    assert low <= 1 / (0.5 / 51 + 0.5 / 3) - 1 <= high < low * (1 + 1e-8)


def test_a_spent_budget_returns_the_best_bracket_and_names_the_cause():
    with pytest.warns(AccuracyWarning, match="max_unknowns = 6,000"):
        result = homogenize(disk_array(0.7), CLM, tolerance=1e-9, max_unknowns=6000)
    assert not result.converged and contains(result.bracket("mu1"), "8.733318")


def test_a_tolerance_below_round_off_is_not_claimed():
    with pytest.warns(AccuracyWarning, match="round-off"):
        assert not homogenize(Geometry([]), MILD, tolerance=1e-15).converged


def test_holes_give_one_bracket_whether_meshed_or_not():
    mesh = disk_array(0.4).mesh()
    meshed = homogenize(mesh, POROUS, bounds=True)
    unmeshed = homogenize(mesh.take(mesh.phase == 0), POROUS, bounds=True)
    assert meshed.bracket("E1") == pytest.approx(unmeshed.bracket("E1"), rel=1e-9)
    assert meshed.width < 1e-3


def random_material(random, full):
    scale = 10 ** random.uniform(0, 3)
    if random.random() < 0.5:
        material = iso(
            scale, random.choice([-0.5, 0.2, 0.45, 0.4999]), conductivity=10 ** random.uniform(0, 3)
        )
        return material if full else Material.from_stiffness(material.plane_strain)
    root, heat = random.normal(size=(6, 6) if full else (3, 3)), random.normal(size=(3, 3))
    conductivity = scale * (heat @ heat.T + 0.1 * np.eye(3)) if full else None
    return Material.from_stiffness(
        scale * (root @ root.T + 0.1 * np.eye(len(root))), conductivity=conductivity
    )


def random_shapes(random, periodic):
    centre = random.random(2) if periodic else random.uniform(0.45, 0.55, 2)
    turns = 2 * np.pi * (np.arange(4) + random.random(4) * 0.7) / 4
    shapes = [
        Disk(centre, random.uniform(0.1, 0.4)),
        Ellipse(centre, random.uniform(0.08, 0.4, 2), random.uniform(0, 180)),
        Polygon(centre + random.uniform(0.15, 0.4, (4, 1)) * np.c_[np.cos(turns), np.sin(turns)]),
    ]
    if periodic and random.random() < 0.2:
        return random_fibres(2, 0.4, seed=int(random.integers(1000)))
    return Geometry([shapes[random.integers(3)]])


def random_problem(seed):
    """A deliberately coarse cell, a much finer one of the same geometry, phases and a boundary."""
    random = np.random.default_rng(seed)
    boundary = ("periodic", "periodic", "displacement", "traction")[seed // 3 % 4]
    full = random.random() < 0.4
    phases = {label: random_material(random, full) for label in (0, 1)}
    if random.random() < 0.3:
        phases[1] = Material.void()
    if seed % 3 == 0:
        grid = np.pad(random.integers(0, 2, random.integers(2, 5, 2)), 1)
        grid = np.roll(grid, 2, (0, 1)) if boundary == "periodic" else grid
        return grid, np.kron(grid, np.ones((5, 5), int)), phases, boundary
    cell = random_shapes(random, boundary == "periodic")
    fixed = boundary != "periodic"
    return cell.mesh(1.0, keep_window=fixed), cell.mesh(0.15, keep_window=fixed), phases, boundary


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*loose island")
@pytest.mark.parametrize("seed", range(CASES))
@pytest.mark.filterwarnings("ignore:.*(too wide|lock|touch at corners)")
def test_no_bracket_excludes_a_much_finer_solution(seed):
    coarse, fine, phases, boundary = random_problem(seed)
    on_pixels = isinstance(coarse, np.ndarray)
    solver = "fft" if on_pixels and seed % 12 == 0 and not phases[1].is_void else "auto"
    degree = 1 if solver == "fft" else 1 + seed % 2
    rough = homogenize(coarse, phases, boundary=boundary, bounds=True, degree=degree, solver=solver)
    sharp = homogenize(fine, phases, boundary=boundary, bounds=True)
    for name, upper in rough.upper.tensors.items():
        assert is_below(rough.lower.tensors[name], sharp.tensors[name])
        assert is_below(sharp.lower.tensors[name], upper)
        assert is_below(sharp.lower.tensors[name], sharp.tensors[name])
    checks = relations.check(rough.lower, coarse, phases, periodic=boundary == "periodic")
    assert all(check.holds(1e-6) for check in checks if check.sign == "<=")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(max(CASES // 3, 1)))
@pytest.mark.filterwarnings("ignore:.*(too wide|lock|touch at corners)")
def test_no_bracket_excludes_hills_exact_moduli(seed):
    random = np.random.default_rng(seed)
    cell = random_shapes(random, periodic=True)
    cell = cell.pixels(random.integers(3, 9)) if seed % 3 == 0 else cell
    K, share = 10 ** random.uniform(-1, 4, 2), cell.fractions[1] if seed % 3 else cell.mean()
    phases = {0: flat(K[0], 1), 1: flat(K[1], 1)}
    result = homogenize(
        cell.mesh(1.0) if seed % 3 else cell, phases, bounds=True, degree=1 + seed % 4
    )
    bulk = 1 / ((1 - share) / (K[0] + 1) + share / (K[1] + 1)) - 1
    for name, exact in (("bulk", bulk), ("mu1", 1), ("mu2", 1)):
        assert result.bracket(name).low <= exact <= result.bracket(name).high


def test_a_result_without_a_bracket_does_not_invent_one():
    with pytest.raises(InputError, match="bounds=True"):
        homogenize([[0, 1]], MILD).bracket("bulk")
