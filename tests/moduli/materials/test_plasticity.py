"""The plastic laws at one point, and tensile tests as their tables."""

import numpy as np
import pytest
from support import CRYSTAL, distance, iso

from moduli import AccuracyWarning, InputError, Material

METAL = iso(70e3, 0.3)
TABLE = [(0, 200), (0.002, 240), (0.01, 270), (0.05, 300)]
LAWS = {
    "perfect": {},
    "linear": {"hardening": 2000},
    "table": {"hardening": TABLE},
    "kinematic": {"hardening": 500, "kinematic": 3000},
    "polymer": {"yield_in_compression": 260},
    "everything": {"hardening": TABLE, "kinematic": 3000, "yield_in_compression": 400},
    "weaker in compression": {"hardening": 2000, "yield_in_compression": 150},
}


def strained_twice(law):
    """The state after seeded strains, and further strains from there."""
    first, second = np.random.default_rng(1).normal(size=(2, 200, 6))
    sizes = np.geomspace(3e-4, 3e-2, 200)[:, None]
    return law.update(sizes * first, np.zeros((200, 7)))[1], sizes * (first + second)


@pytest.mark.parametrize("name", LAWS)
def test_the_tangent_is_the_slope_of_the_stress(name):
    law = METAL.with_plasticity(200, **LAWS[name]).law
    state, strain = strained_twice(law)
    _, new, tangent = law.update(strain, state)
    assert 20 < (new[:, 6] > state[:, 6]).sum() < 190
    slopes = [
        (law.update(strain + step, state)[0] - law.update(strain - step, state)[0]) / 2e-8
        for step in 1e-8 * np.eye(6)
    ]
    assert distance(np.stack(slopes, axis=2), tangent) < 1e-6
    assert distance(tangent.swapaxes(1, 2), tangent) < 1e-10


@pytest.mark.parametrize("name", LAWS)
def test_a_point_that_flows_ends_on_its_yield_surface(name):
    law = METAL.with_plasticity(200, **LAWS[name]).law
    state, strain = strained_twice(law)
    stress, new, _ = law.update(strain, state)
    assert distance((strain - new[:, :6]) @ METAL.stiffness, stress) < 1e-12
    relative = stress - 2 / 3 * law.kinematic * new[:, :6] * [1, 1, 1, 0.5, 0.5, 0.5]
    normal, shear = relative[:, :3], relative[:, 3:]
    square = ((normal - np.roll(normal, 1, axis=1)) ** 2).sum(axis=1) / 2 + 3 * (shear**2).sum(1)
    tension = law.yield_stress(new[:, 6])[0]
    compression = law.ratio * tension
    share = (square + (compression - tension) * stress[:, :3].sum(axis=1)) / (compression * tension)
    flows = new[:, 6] > state[:, 6]
    assert share[flows] == pytest.approx(1, abs=1e-9)
    assert (share[~flows] < 1).all()


@pytest.mark.parametrize(
    ("material", "given", "words"),
    [
        (CRYSTAL, (1,), "isotropic"),
        (Material.void(), (1,), "solid"),
        (METAL, (0,), "yield_stress"),
        (METAL, (200e6,), "same units"),
        (METAL, (200, -5), "Softening"),
        (METAL, (200, [(200, 0), (250, 0.1)]), "rise"),
        (METAL, (200, [(0, 210), (0.1, 250)]), "starts at"),
        (METAL, (200, [(0, 200), (0.1, 150)]), "softens"),
    ],
)
def test_what_is_no_plastic_law_is_refused(material, given, words):
    with pytest.raises(InputError, match=words):
        material.with_plasticity(*given)


def tensile_test(toe=0.0):
    """True strain and stress for a yield stress of 200 + 300 sqrt(p)."""
    plastic = np.append(np.zeros(50), np.linspace(0, 0.3, 400)[1:] ** 2)
    stress = np.append(np.linspace(0, 200, 50), 200 + 300 * np.sqrt(plastic[50:]))
    return toe + plastic + stress / 70e3, stress


@pytest.mark.parametrize("toe", [0, 0.003])
def test_a_tensile_curve_gives_its_hardening_back(toe):
    law = METAL.with_tensile_curve(*tensile_test(toe), nominal=False).law
    plastic = np.array([0.002, 0.02, 0.08])
    assert law.yield_stress(plastic)[0] == pytest.approx(200 + 300 * plastic**0.5, rel=1e-3)


def test_a_nominal_curve_becomes_a_true_one():
    strain, stress = tensile_test()
    with pytest.warns(AccuracyWarning, match="true"):
        law = METAL.with_tensile_curve(np.expm1(strain), stress / np.exp(strain)).law
    assert law.yield_stress(np.array([0.08]))[0] == pytest.approx(200 + 300 * 0.08**0.5, rel=2e-3)


def test_a_curve_in_per_cent_is_refused():
    strain, stress = tensile_test()
    with pytest.raises(InputError, match="per cent"):
        METAL.with_tensile_curve(100 * strain, stress)


@pytest.mark.filterwarnings("ignore:The stress falls", "ignore:The curve is cut")
def test_noise_does_not_lift_the_table():
    plastic = np.append(np.zeros(200), np.linspace(0, 0.05, 2000)[1:])
    stress = np.append(np.linspace(0, 200, 200), 200 + 100 * plastic[200:])
    noisy = stress + np.random.default_rng(0).normal(0, 2, len(stress))
    law = METAL.with_tensile_curve(plastic + stress / 70e3, noisy, nominal=False).law
    assert law.yield_stress(np.array([0.02]))[0] == pytest.approx(202, abs=0.7)


def test_a_knee_between_two_samples_is_found_and_a_typed_one_kept():
    strain = np.arange(0, 0.05, 0.0008)
    stress = np.minimum(70e3 * strain, 200 + 700 * (strain - 200 / 70e3))
    with pytest.warns(AccuracyWarning, match="between two samples"):
        law = METAL.with_tensile_curve(strain, stress, nominal=False).law
    assert law.stresses[0] == pytest.approx(200)
    typed = METAL.with_tensile_curve([0, 0.003, 0.05, 0.1], [0, 210, 280, 300], nominal=False)
    assert typed.law.stresses[0] == pytest.approx(210)
