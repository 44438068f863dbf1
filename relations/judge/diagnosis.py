"""Name the likely cause of failures. Each cause predicts a pattern, and must match it."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from moduli import Effective, Material, voigt
from moduli.errors import Array
from relations.judge.grading import Answers, Grade, grade
from relations.judge.suite import Case

CAUSES = {
    "shear factor": "C66 is off by a factor of 2 or 4: tensor and engineering shear are mixed.",
    "plane stress": "A uniform cell returns its plane-stress stiffness, where plane strain is due.",
    "swapped axes": "The axes are swapped. In labels[row, column], x runs along a row.",
    "mirrored axes": "The cell is mirrored, so C16 and C26 change sign. Row 0 is on top, y is up.",
    "boundary conditions": "The tensor depends on the window: the boundary is not periodic.",
    "solid average": "Stress is averaged over the solid only. Divide by the whole cell's area.",
    "locking": "Nearly incompressible or shear-rigid phases come out too stiff: the element locks.",
}


def diagnose(
    cases: Mapping[str, Case],
    grades: Mapping[str, Grade],
    answers: Answers,
    resolutions: Sequence[int],
) -> list[str]:
    """The keys of CAUSES whose pattern shows."""

    def failed(name: str) -> bool:
        return grades[name].verdict == "fail" and grades[name].worst is not None

    def cured(name: str, cure: Callable[[Array], Array]) -> bool:
        """Whether a failed case passes once its tensors are corrected."""
        corrected = {
            run: Effective({"plane_strain": cure(answer.plane_strain)})
            for run, answer in answers.items()
            if isinstance(answer, Effective) and run.startswith(name)
        }
        return failed(name) and grade(cases[name], corrected, resolutions).verdict == "pass"

    def scaled_shear(factor: float) -> Callable[[Array], Array]:
        return lambda C: C * np.where(np.diag([0, 0, 1]), factor, 1)

    solid = cases["uniform-3d"].materials[0]
    mirror = np.outer([1, 1, -1], [1, 1, -1])
    porous = cases["porous-bounds"]
    sound = not any(failed(name) for name in ("uniform", "uniform-3d"))
    periodic = not (failed("shift") or failed("tiling"))
    swapped = sound and cured("laminate", lambda C: voigt.part(C, [1, 0, 2]))
    patterns = {
        "shear factor": any(
            cured(name, scaled_shear(factor))
            for name in ("uniform", "uniform-3d", "laminate")
            for factor in (0.25, 0.5, 2, 4)
        ),
        "plane stress": any(
            cured(name, lambda C: C + _axial_restraint(solid)) for name in ("uniform", "uniform-3d")
        ),
        "swapped axes": swapped,
        "mirrored axes": not swapped and cured("laminate-slanted", lambda C: C * mirror),
        "boundary conditions": sound and not periodic,
        "solid average": periodic
        and not failed("hashin-shtrikman")
        and cured(porous.name, lambda C: C * porous.cell.fractions[0]),
        "locking": sound
        and periodic
        and not any(failed(name) for name in ("hill", "equal-bulk", "clm"))
        and any(
            failed(name) and _too_stiff(grades[name])
            for name in ("phase-interchange", "rs1", "rs2")
        ),
    }
    return [cause for cause, shows in patterns.items() if shows]


def _axial_restraint(material: Material) -> Array:
    return material.plane_strain - material.plane_stress


def _too_stiff(found: Grade) -> bool:
    assert found.worst is not None
    return (found.worst.value > found.worst.exact) != (found.worst.quantity == "det S")
