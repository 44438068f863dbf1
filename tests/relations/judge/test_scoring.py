import numpy as np
import pytest
from support import expects

import relations
from fem import homogenize
from moduli import Material

COARSE = (8, 16, 32)


def ours(labels, stiffnesses, alpha=None, **options):
    phases = {
        label: Material.from_stiffness(C, alpha=alpha and alpha[label])
        if C.any()
        else Material.void()
        for label, C in stiffnesses.items()
    }
    return homogenize(labels, phases, **({"solver": "fft"} | options))


def planar(labels, stiffnesses, **options):
    return ours(labels, stiffnesses, in_plane_only=True, **options).plane_strain


def thin(labels, stiffnesses):
    """Takes 6x6 phases only, and condenses them."""
    return planar(
        labels, {k: Material.from_stiffness(C).plane_stress for k, C in stiffnesses.items()}
    )


def solid_only(labels, stiffnesses):
    solid = np.isin(labels, [label for label, C in stiffnesses.items() if C.any()])
    return planar(labels, stiffnesses) / solid.mean()


FAULTY = {
    "shear factor": lambda *given: planar(*given) * [1, 1, 2],
    "plane stress": thin,
    "swapped axes": lambda labels, phases: planar(labels.T, phases),
    "mirrored axes": lambda labels, phases: planar(labels[::-1], phases),
    "locking": lambda *given: planar(*given, degree=1, solver="direct"),
    "boundary conditions": lambda *given: planar(*given, boundary="displacement", solver="direct"),
    "solid average": solid_only,
}


@pytest.mark.slow
def test_our_fem_passes_every_case():
    board = relations.score(ours)
    assert {grade.verdict for grade in board.grades} == {"pass"}, str(board)
    assert board.passed and not board.causes


@pytest.mark.slow
@expects("lock in a nearly")
@pytest.mark.parametrize("cause", FAULTY)
def test_each_fault_gets_its_own_diagnosis_and_no_other(cause):
    board = relations.score(FAULTY[cause], COARSE)
    assert not board.passed
    assert list(board.causes) == [cause], str(board)


def test_what_a_solver_does_not_offer_is_skipped_and_said():
    board = relations.score(planar, COARSE)
    assert board.passed
    assert "skipped (gives no 6x6)" in str(board)


def test_a_solver_that_returns_nonsense_fails_without_a_diagnosis():
    for answer in (np.full((3, 3), np.nan), np.zeros((3, 3)), None):
        board = relations.score(lambda *_, answer=answer: answer, COARSE)
        assert not board.passed and not board.causes
