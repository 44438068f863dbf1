"""Limit loads: exact values, true shapes, envelopes, and what guards the bounds."""

import numpy as np
import pytest
from support import expects, iso, python

from exactcell import (
    AccuracyWarning,
    Cylinder,
    Disk,
    Ellipse,
    Ellipsoid,
    Geometry,
    InputError,
    LimitLoad,
    Material,
    Polygon,
    SolverError,
    checkerboard,
    disk_array,
    laminate,
    limit_load,
    stress_strain,
)
from fem.matrix_free.limit.kinematic import KinematicBound
from fem.matrix_free.limit.static import StaticBound
from meshes.shapes.extremes import extremes

K = 3**-0.5
UNIT = np.eye(6)
HOLES = disk_array(np.pi / 16)
CUT_SHORT = expects("max_iterations", "lower bound is zero", "too wide")


def yielding(*stresses):
    metal = iso(1000 * max(stresses), 0.3)
    return {at: metal.with_plasticity(s) if s else Material.void() for at, s in enumerate(stresses)}


EXACT = {
    "a weak plane, sheared": (disk_array(0.5).pixels(16), (1, 10), UNIT[5], K),
    "layers, along": (laminate((0.25, 0.75)).pixels(4), (1, 3), UNIT[0], 2.5),
    "layers, across": (laminate((0.25, 0.75)).pixels(4), (1, 3), UNIT[1], 2.5),
    "a prism": (checkerboard().pixels(4), (1, 3), UNIT[2], 2),
    "a checkerboard, along its axes": (checkerboard().pixels(8), (1, 3), UNIT[5], K),
    "a checkerboard, along its diagonals": (checkerboard().pixels(16), (1, 3), [1, -1, 0], K),
    "holes, in antiplane shear": (HOLES.pixels(16), (1, 0), UNIT[4], K / 2),
}


@CUT_SHORT
@pytest.mark.parametrize("steps", [1, 7, 4000])
@pytest.mark.parametrize("name", EXACT)
def test_an_exact_limit_load_lies_in_its_bracket_wherever_the_iteration_stops(name, steps):
    cell, stresses, load, exact = EXACT[name]
    limit = limit_load(cell, yielding(*stresses), load, max_iterations=steps)
    assert limit.lower <= exact <= limit.upper
    assert steps < 100 or limit.lower > 0.85 * exact and limit.width < 0.5 and limit.converged


@pytest.mark.parametrize(
    ("load", "low", "high"),
    [([1, -1, 0], 0.36528, 0.36744), (UNIT[5], 0.27851, 0.28011), (UNIT[4], K / 2, K / 2)],
)
def test_true_circles_meet_a_conic_solver(load, low, high):
    limit = limit_load(HOLES, yielding(1, 0), load, resolution=96)
    assert limit.lower < low and high < limit.upper and limit.width < 0.09
    assert limit.geometry == "the true shapes"


def laminate_limit(shares, stresses, normal, load):
    """The least dissipation at unit power, over a constant strain rate in each layer."""
    from scipy.optimize import minimize

    jumps = UNIT[[[5, 4], [5, 3], [4, 3]][normal]]
    traceless = np.vstack([[1, -1, 0, 0, 0, 0], [0, 1, -1, 0, 0, 0], UNIT[3:]])

    def bound(x):
        rates = x[:5] @ traceless + x[5:].reshape(-1, 2) @ jumps
        dissipation = np.sqrt(rates**2 @ [2, 2, 2, 1, 1, 1] / 3 + 1e-14)
        return (shares * stresses) @ dissipation / abs(shares @ rates @ load)

    x = np.append(traceless @ load, np.zeros(2 * len(shares)))
    for _ in range(4):
        x = minimize(bound, x / np.abs(x).max(), options={"gtol": 1e-11}).x
    return bound(x)


@CUT_SHORT
@pytest.mark.parametrize("seed", range(6))
def test_random_laminates_lie_in_their_brackets(seed):
    rng = np.random.default_rng(seed)
    stresses, load, normal = 1e6 * 10 ** rng.uniform(0, 2, 3), rng.normal(size=6), seed % 3
    layers = rng.permutation([0, 1, 2, rng.integers(3), rng.integers(3)])
    cell = np.moveaxis(np.broadcast_to(layers, (2, 3, 5)), 2, 2 - normal)
    exact = laminate_limit(np.bincount(layers) / 5, stresses / 1e6, normal, load) * 1e6
    for steps in (3, 30, 4000):
        limit = limit_load(cell, yielding(*stresses), load, max_iterations=steps)
        assert limit.lower <= exact <= limit.upper * (1 + 1e-6)
    assert limit.width < 0.3


@CUT_SHORT
def test_a_stress_that_is_out_of_equilibrium_is_charged_for(monkeypatch):
    def at_yield_everywhere(self, stress, load):
        return load[:, None, None] * ~self._is_held

    monkeypatch.setattr(StaticBound, "_in_equilibrium", at_yield_everywhere)
    assert limit_load(HOLES.pixels(16), yielding(1, 0), UNIT[4], max_iterations=5).lower < K / 2


def test_a_velocity_that_changes_the_volume_is_no_bound(monkeypatch):
    def as_it_is(self):
        return self._field.astype(float), self._mean

    monkeypatch.setattr(KinematicBound, "_keeping_volume", as_it_is)
    with pytest.raises(SolverError, match="volume"):
        limit_load(HOLES.pixels(16), yielding(1, 0), max_iterations=5)


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (Material.void(), "next to none"),
        (iso(1e3, 0.3).with_plasticity(1, 10), "hardens"),
        (iso(1e3, 0.3).with_plasticity(1).with_strength(0.5), "takes the yield stress"),
    ],
)
def test_what_a_bracket_does_not_show_is_said(second, words):
    with pytest.warns(AccuracyWarning, match=words):
        limit = limit_load(
            laminate().pixels(4), yielding(1) | {1: second}, [0, 1, 0], tolerance=0.1
        )
    assert limit.discretization == "4 x 4 pixels"


@expects("reaches")
@pytest.mark.long
def test_the_plateau_of_a_curve_approaches_the_bracket():
    coarse, phases = np.array(HOLES.pixels(8)), yielding(1, 0)
    limit = limit_load(coarse, phases, tolerance=0.02)
    assert limit.width <= 0.02 and limit.converged
    plateaus = [
        stress_strain(np.kron(coarse, np.ones((n, n), int)), phases, {"e11": 0.03}).stress[-1, 0]
        for n in (1, 2, 4)
    ]
    distances = np.abs(np.array(plateaus) / limit.upper - 1)
    assert distances[2] < min(0.03, distances[0] / 2)


def test_an_envelope_of_one_phase_holds_von_mises_ellipse():
    limit = limit_load(laminate().pixels(2), yielding(200, 200), plane=("s11", "s22"))
    a, b = limit.inner.T
    assert (np.sqrt(a**2 - a * b + b**2) <= 200).all() and len(a) == 24
    a, b = (
        limit.outer
        + np.linspace(0, 1, 9)[:, None, None] * (np.roll(limit.outer, 1, 0) - limit.outer)
    ).T
    reach = np.sqrt(a**2 - a * b + b**2)
    assert reach.min() >= 200 and reach.max() < 206
    assert LimitLoad.from_dict(limit.to_dict()).outer == pytest.approx(limit.outer)


def test_each_direction_of_an_envelope_is_as_narrow_as_alone():
    cell, phases = disk_array(0.2).pixels(48), yielding(1, 0)
    inner = limit_load(cell, phases, plane=("s11", "s22"), directions=2).inner
    assert np.abs(inner).max(axis=0) == pytest.approx(limit_load(cell, phases).lower, rel=0.01)


@expects("mirror")
def test_a_mirrored_quarter_is_the_whole_cell():
    whole = np.array(HOLES.pixels(16))
    quarter = limit_load(whole[:8, :8], yielding(1, 0), boundary="mirror")
    assert quarter.bracket == pytest.approx(limit_load(whole, yielding(1, 0)).bracket, rel=1e-3)


def test_a_tolerance_out_of_reach_is_said():
    with pytest.warns(AccuracyWarning, match="tolerance is not met"):
        limit = limit_load(HOLES.pixels(8), yielding(1, 0), tolerance=1e-3, max_voxels=300)
    assert not limit.converged and "16" in limit.discretization


@pytest.mark.parametrize(
    "cell",
    [
        Geometry([Ellipse((0.1, 0.3), (0.4, 0.03), 30), Disk((0.6, 0.8), 0.02)]),
        Geometry([Polygon([(0.1, 0.1), (0.9, 0.2), (0.3, 0.3), (0.2, 0.8)])]),
        disk_array(0.6, "hexagonal"),
        Geometry([Ellipsoid((0.9, 0.5, 0.5), (0.3, 0.1, 0.04))]),
        Geometry([Cylinder((0.1, 0.2, 0.3), (0.8, 0.7, 0.9), 0.04)]),
    ],
)
def test_a_shape_lies_between_its_weakest_and_strongest_voxels(cell):
    counts, parts = (7, 9, 8)[: cell.dimensions], 9
    weakest, strongest = extremes(cell, counts, {0: 1.0, 1: 2.0})
    fine = 1 + np.array(cell.pixels(tuple(parts * count for count in counts)))
    blocks = fine.reshape([size for count in counts for size in (count, parts)])
    within = tuple(range(1, 2 * len(counts), 2))
    assert (weakest <= blocks.min(within)).all() and (strongest >= blocks.max(within)).all()
    assert (weakest < strongest).mean() < 2.5 * np.ptp(blocks, within).mean()


@pytest.mark.parametrize(
    ("cell", "phases", "stress", "words"),
    [
        (HOLES, {0: yielding(1)[0], 1: iso(1, 0.3)}, None, "von Mises"),
        (HOLES, yielding(1, 2), [1, 1, 1, 0, 0, 0], "pressure"),
        (HOLES, yielding(1, 1e6), None, "differ"),
        (HOLES, yielding(1, 0), [0, 0, 0], "zero"),
        (None, yielding(1, 0), None, "not a mesh"),
    ],
)
def test_what_has_no_bracket_is_refused(cell, phases, stress, words):
    with pytest.raises(InputError, match=words):
        limit_load(cell or HOLES.mesh(), phases, stress)


ON_RANKS = """
import warnings
from exactcell import *
warnings.simplefilter("ignore")
metal = Material.isotropic(70e9, 0.3).with_plasticity(2e8)
cell, phases = sphere_array(0.2), {0: metal, 1: Material.void()}
limit = limit_load(cell, phases, [1e6, 0, 0, 0, 0, 3e5], resolution=14)
failure = first_failure(cell.voxels(8), phases, length=0.3)
print(f" {limit.lower} {limit.upper} {failure.factor} ", end="")
"""


def test_four_ranks_agree_with_one():
    alone, four = (python("-c", ON_RANKS, ranks=n).stdout.split()[-3:] for n in (0, 4))
    assert np.array(four, float) == pytest.approx(np.array(alone, float), rel=2e-3)
