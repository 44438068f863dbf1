"""The cell problems that a set of phases poses, and the tensors that their energies give."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fem.problem.loads import Bending, Load, free_loads, mean_strains
from fem.problem.problem import Problem
from moduli import Material, voigt
from moduli.errors import Array
from moduli.materials.phases import elastic_loads, free_strain_names, free_strains, worst_condition
from moduli.results.energies import tensors_from

# Voigt strain from the gradient, as [row, component, direction].
_STRAIN = np.zeros((6, 3, 3))
_STRAIN[[0, 1, 2, 3, 3, 4, 4, 5, 5], [0, 1, 2, 1, 2, 0, 2, 0, 1], [0, 1, 2, 2, 1, 2, 0, 1, 0]] = 1
# Signs that each quantity takes under the mirrors x -> -x, y -> -y and z -> -z.
_VECTOR_PARITY = 1 - 2 * np.eye(3, dtype=int)
_STRAIN_PARITY = np.vstack([np.ones((3, 3), dtype=int), -_VECTOR_PARITY])
# A plate's axes 1 and 2 in its cell. A section runs on along z, and its normal is y.
_PLATE_AXES = {2: np.array([[1.0, 0, 0], [0, 0, -1]]), 3: np.eye(2, 3)}


def cell_problems(
    materials: Sequence[Material],
    missing: Mapping[str, str],
    dimensions: int = 2,
    coupled: bool = False,
) -> list[Problem]:
    """The problems behind every tensor that is not `missing`, uncoupled where they can be.

    In two dimensions, nothing varies along axis 3. Derivatives need the strains `coupled`.
    """
    problems = []
    if "plane_strain" not in missing:
        problems = _elastic_problems(materials, missing, dimensions, coupled)
    if "plane_stress" not in missing:
        problems.append(_sheet_problem(materials, missing))
    if "conductivity" not in missing:
        moduli = np.array([material.conductivity for material in materials])
        parities = _VECTOR_PARITY[:, :dimensions], np.ones((1, dimensions), dtype=int)
        problems.append(_unit_loads("conductivity", np.eye(3, dimensions), moduli, *parities))
    return problems


def six_strain_problem(materials: Sequence[Material], dimensions: int) -> Problem:
    """Elasticity with all six components together, and no free strain."""
    missing = dict.fromkeys(("thermal_expansion", "eigenstrain"), "")
    return _elastic_problems(materials, missing, dimensions, coupled=True)[0]


def bent(problem: Problem, middle: float, spread: float) -> Problem:
    """An elastic problem under a plate's three strains and three curvatures, as far as it has them.

    See `Bending` for `middle` and `spread`.
    """
    a, b = axes = _PLATE_AXES[problem.dimensions]
    tensors = np.array([np.outer(a, a), np.outer(b, b), (np.outer(a, b) + np.outer(b, a)) / 2])
    in_plane = voigt.strain_vector(tensors).T[problem.rows]  # [row, strain of the plate]
    own = np.flatnonzero(in_plane.any(axis=0))
    strains, free = in_plane[:, own], problem.imposed[..., problem.free]
    uniform = np.broadcast_to(np.hstack([strains, 0 * strains]), (*free.shape[:2], 2 * len(own)))
    slopes = np.hstack([0 * strains, strains, 0 * free[0]])
    loads = [*mean_strains(own.tolist()), *(Load("curvature", 3 + at) for at in own.tolist())]
    return replace(
        problem,
        imposed=np.concatenate([uniform, free], axis=2),
        loads=loads + [problem.loads[at] for at in problem.free],
        bending=Bending(slopes, middle, spread, np.einsum("rij,aj->air", _STRAIN, axes)),
    )


def _elastic_problems(
    materials: Sequence[Material], missing: Mapping[str, str], dimensions: int, coupled: bool
) -> list[Problem]:
    moduli, imposed = elastic_loads(materials, missing)
    if moduli.shape[-1] == 3:
        return [_planar("elastic", moduli)]
    free = free_loads(free_strain_names(materials, missing), 6)
    plane, antiplane = [0, 1, 2, 5], list(voigt.ANTIPLANE)
    free_shears = imposed[:, antiplane, 6:].any()
    if coupled or dimensions == 3 or needs_warping(materials) or free_shears:
        groups = [(list(range(6)), free, [0, 1, 2])]
    else:
        groups = [(plane, free, [0, 1]), (antiplane, [], [2])]
    problems = []
    for rows, further, components in groups:
        loads = mean_strains(rows) + further
        problem = Problem(
            tensor="elastic",
            operator=_STRAIN[rows][:, components, :dimensions].reshape(len(rows), -1),
            moduli=voigt.part(moduli, rows),
            imposed=imposed[:, rows][..., [load.place for load in loads]],
            rows=rows,
            loads=loads,
            row_parity=_STRAIN_PARITY[rows, :dimensions],
            field_parity=_VECTOR_PARITY[components, :dimensions],
        )
        problems.append(problem)
    return problems


def _sheet_problem(materials: Sequence[Material], missing: Mapping[str, str]) -> Problem:
    """Plane stress. With no stress across the sheet, only the free strain in its plane acts."""
    problem = _planar("plane_stress", np.array([m.plane_stress for m in materials]))
    problem = replace(problem, condition=worst_condition(materials))
    names = free_strain_names(materials, missing)
    in_plane = [-free_strains(materials, name)[:, voigt.IN_PLANE, None] for name in names]
    imposed = np.concatenate([problem.imposed, *in_plane], axis=2)
    free = free_loads(names, 3)
    return replace(problem, imposed=imposed, loads=[*problem.loads, *free])


def needs_warping(materials: Sequence[Material]) -> bool:
    """Whether some phase couples strain in the plane to antiplane shear."""
    return voigt.couples(np.array([material.stiffness for material in materials]), voigt.ANTIPLANE)


def strain_shape(problems: Sequence[Problem]) -> tuple[int, int]:
    """The components and the loads that the `problems` of one tensor have together."""
    return sum(len(p.rows) for p in problems), sum(len(p.loads) for p in problems)


def mean_strain_of(problems: Sequence[Problem]) -> Array:
    """The mean total strain under their loads, as [component, load]."""
    mean = np.zeros(strain_shape(problems))
    for problem in problems:
        places = np.array(problem.places)[problem.mechanical]
        mean[np.ix_(np.array(problem.rows), places)] = problem.imposed[0][:, problem.mechanical]
    return mean


def _planar(tensor: str, moduli: Array) -> Problem:
    rows = list(voigt.IN_PLANE)
    operator = _STRAIN[rows, :2, :2].reshape(3, 4)
    return _unit_loads(tensor, operator, moduli, _STRAIN_PARITY[rows, :2], _VECTOR_PARITY[:2, :2])


def _unit_loads(tensor: str, operator: Array, moduli: Array, rows: Array, field: Array) -> Problem:
    imposed = np.broadcast_to(np.eye(3), moduli.shape)
    return Problem(
        tensor, operator, moduli, imposed, [0, 1, 2], mean_strains(range(3)), rows, field
    )


def energy_matrices(problems: Sequence[Problem], energies: Sequence[Array]) -> dict[str, Array]:
    """Put the energy of each problem in its place. A scatter leaves the free strains out."""
    matrices = {}
    for name in dict.fromkeys(problem.tensor for problem in problems):
        parts = [
            (problem.places[: len(energy)], energy)
            for problem, energy in zip(problems, energies, strict=True)
            if problem.tensor == name
        ]
        size = sum(len(places) for places, _ in parts)
        matrices[name] = np.zeros((size, size))
        for places, energy in parts:
            matrices[name][np.ix_(places, places)] = voigt.symmetric(energy)
    return matrices


def tensors_of(problems: Sequence[Problem], energies: Sequence[Array]) -> dict[str, Array]:
    return tensors_from(energy_matrices(problems, energies), free_names(problems))


def free_names(problems: Sequence[Problem]) -> list[str]:
    """The tensors that the problems' free strains give, in the order of their loads."""
    names = {"temperature": "thermal_expansion", "eigenstrain": "eigenstrain"}
    return [names[load.kind] for load in problems[0].loads if load.is_free_strain]
