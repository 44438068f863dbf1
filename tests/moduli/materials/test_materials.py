import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CRYSTAL, distance, flat, iso

from moduli import Effective, InputError, Interval, Material
from moduli.errors import suggestion
from moduli.results.energies import elastic_tensors


def test_isotropic_moduli_follow_the_textbook():
    steel = iso(200, 0.25)
    assert (steel.mu1, steel.mu2, steel.bulk) == pytest.approx((80, 80, 160))
    assert steel.plane_stress[0, :2] == pytest.approx(np.array([200, 50]) / (1 - 0.25**2))


def test_engineering_constants_come_back():
    fibre = Material.transversely_isotropic(
        E_axial=230, E_transverse=15, G_axial=12, nu_axial=0.2, nu_transverse=0.25
    )
    constants = fibre.engineering_constants
    assert [constants[n] for n in ("E3", "E1", "G13", "G12", "nu31")] == pytest.approx(
        [230, 15, 12, 6, 0.2]
    )


def test_rotation_is_counterclockwise():
    turned = CRYSTAL.rotated(45)
    along_the_stiff_axis = np.array([0.5, 0.5, 0, 0, 0, 0.5])
    assert 1 / (along_the_stiff_axis @ turned.compliance @ along_the_stiff_axis) == pytest.approx(
        20
    )
    assert turned.conductivity[0, 1] == pytest.approx((1 - 5) / 2)
    assert distance(turned.rotated(-45).stiffness, CRYSTAL.stiffness) < 1e-14


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: iso(1, 0.5), "0.4999"),
        (lambda: iso(float("nan"), 0.3), "finite"),
        (lambda: iso(-1, 0.3), "above 0"),
        (lambda: Material.from_stiffness([[1, 2, 0], [2, 1, 0], [0, 0, 1]]), "positive definite"),
        (lambda: Material.from_stiffness([[2, 1, 0], [0, 2, 0], [0, 0, 1]]), "symmetric"),
        (lambda: Material.from_compliance(np.eye(4)), "shape"),
        (lambda: flat(2, 1).stiffness, "third direction"),
    ],
)
def test_bad_materials_name_their_fault(build, words):
    with pytest.raises(InputError, match=words):
        build()


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32 - 1))
def test_every_tensor_between_the_bounds_has_its_moduli_in_the_brackets(seed):
    random = np.random.default_rng(seed)
    root, spread = random.normal(size=(2, 6, 6))
    turn = np.linalg.qr(random.normal(size=(6, 6)))[0]
    lower = root @ root.T + np.eye(6)
    inside = lower + 0.1 * spread @ turn @ np.diag(random.integers(0, 2, 6)) @ turn.T @ spread.T
    low, true, high = (
        Effective(elastic_tensors(C)) for C in (lower, inside, lower + 0.1 * spread @ spread.T)
    )
    brackets = Effective(high.tensors, lower=low, upper=high).brackets
    values = true.engineering_constants | {
        "bulk": true.bulk,
        "C12": inside[0, 1],
        "C46": inside[3, 5],
    }
    for name, value in values.items():
        assert brackets[name].low - 1e-12 <= value <= brackets[name].high + 1e-12, name


def test_only_supported_digits_are_printed():
    bracket = Interval(35.32011, 35.32048)
    assert (bracket.rounded(35.3203), bracket.rounded(35.32048)) == ("35.3203", "35.32048")
    assert Interval(5.15, 5.41).rounded(5.41) == "5.4"
    assert json.loads(str(bracket)) == pytest.approx([35.32011, 35.32048], abs=2e-5)


def test_a_result_of_a_later_format_is_refused():
    with pytest.raises(InputError, match="Upgrade"):
        Effective.from_dict({"format_version": 99})


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *((key, None) for key in ("G_transverse", "E_lateral", "nu21", "E4", "mu", "transverse")),
        *((key, None) for key in ("density", "shear_modulus", "alpha_axial", "G_3d", "C66")),
        ("E_transvers", "E_transverse"),
        ("Gaxial", "G_axial"),
        ("nu_12", "nu12"),
        ("conductivty", "conductivity"),
    ],
)
def test_a_suggestion_mends_the_spelling_and_never_the_meaning(typed, meant):
    keys = "E_axial E_transverse G_axial nu_axial nu_transverse E1 nu nu12 K_3d C11 C44 axis"
    offer = suggestion(typed, [*keys.split(), "conductivity", "bulk_modulus", "alpha"])
    assert offer.startswith(f"Did you mean {meant!r}?" if meant else "Choose from")


@pytest.mark.parametrize(
    "make",
    [lambda: flat(2, 0), lambda: iso(0, 0.3), lambda: Material.cubic(2, 2, 0)],
    ids=["planar", "isotropic", "matrix"],
)
def test_a_phase_with_no_shear_stiffness_is_told_the_way_out(make):
    with pytest.raises(InputError, match="For a liquid.*void"):
        make()
