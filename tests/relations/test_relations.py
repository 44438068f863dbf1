import numpy as np
import pytest
from support import BLOBS, MILD, POROUS, distance, flat, iso

import relations
from cells import gmc
from fem import homogenize
from meshes import Disk, Geometry, Polygon, checkerboard, disk_array, laminate
from moduli import InputError
from relations.composite import Composite


def test_a_relation_checks_its_own_conditions():
    with pytest.raises(InputError, match="incompressible"):
        relations.PHASE_INTERCHANGE.score(gmc, checkerboard().pixels(8), MILD)
    assert relations.RS2.unmet(disk_array(0.5), MILD) == "a checkerboard"
    assert relations.HILL.unmet(BLOBS, {0: flat(2, 1), 1: flat(9, 1)}) is None


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        (checkerboard(), True),
        (np.roll(np.tile(checkerboard().pixels(6), (1, 2)), (1, 2), (0, 1)), True),
        (checkerboard().pixels(6).repeat(2, axis=0), False),
        (laminate(), False),
        (
            Geometry(
                [
                    Polygon([(0, 0), (0.501, 0), (0.501, 0.5), (0, 0.5)]),
                    Polygon([(0.501, 0.5), (1, 0.5), (1, 1), (0.501, 1)]),
                ]
            ),
            False,
        ),
    ],
)
def test_only_true_checkerboards_are_recognized(cell, expected):
    assert Composite.of(cell, MILD).is_checkerboard == expected


def test_mori_tanaka_with_the_soft_matrix_is_the_lower_hashin_shtrikman_bound():
    cell = disk_array(0.4)
    estimate, bounds = relations.mori_tanaka(cell, MILD), relations.hashin_shtrikman(cell, MILD)
    K, G = [m.bulk for m in MILD.values()], MILD[0].mu2
    assert bounds["bulk"].low == pytest.approx(K[0] + 0.4 / (1 / (K[1] - K[0]) + 0.6 / (K[0] + G)))
    assert (estimate.bulk, estimate.mu2) == pytest.approx((bounds["bulk"].low, bounds["shear"].low))
    assert relations.mori_tanaka(cell, MILD, matrix=1).bulk == pytest.approx(bounds["bulk"].high)


def test_mori_tanaka_is_exact_for_dilute_holes():
    cell = Geometry([Disk((0.5, 0.5), 0.02)])
    exact = homogenize(cell, POROUS, bounds=False).stiffness - MILD[0].stiffness
    assert distance(relations.mori_tanaka(cell, POROUS).stiffness - MILD[0].stiffness, exact) < 5e-3


def test_the_appendix_formula_is_exact_given_the_true_axial_constants():
    true = homogenize(disk_array(0.5).pixels((10, 14)), MILD)
    estimate = relations.estimate_compliance(true.plane_strain, true.engineering_constants)
    assert distance(estimate, true.compliance[np.ix_([0, 1, 5], [0, 1, 5])]) < 1e-12
    assert relations.rule_of_mixtures(disk_array(0.5), MILD) == pytest.approx(
        {"E3": 5.5, "nu31": 0.25, "nu32": 0.25}
    )


def test_check_passes_our_result_and_catches_a_doctored_one():
    cell, phases = disk_array(0.5), {0: iso(2.6, 0.3, alpha=1e-5), 1: iso(2.2, 0.1, alpha=3e-5)}
    result = homogenize(cell, phases, bounds=False)
    checks = relations.check(result, cell, phases)
    assert {c.relation for c in checks} == {
        "Hill",
        "Hill's connections",
        "Levin",
        "Voigt and Reuss",
        "Hashin-Shtrikman",
    }
    assert all(c.holds(1e-6) for c in checks)
    doctored = result.stiffness * np.where(np.diag([0, 0, 1, 0, 0, 0]), 0.99, 1)
    assert "Hill's connections" in {
        c.relation for c in relations.check(doctored, cell, phases) if not c.holds(1e-3)
    }
