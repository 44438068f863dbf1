"""The cell problems that a set of phases poses. They all have one form:

    minimize the mean of (B grad u + g) . C . (B grad u + g) over fluctuations u,

and the minimum, as a quadratic form in the load, is the effective tensor.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from moduli import Material, voigt
from moduli.errors import Array
from moduli.materials.phases import elastic_loads, worst_condition
from moduli.results.effective import tensors_from
from moduli.rotations import matrices

# Voigt strain from the gradient, as [row, component, direction].
_STRAIN = np.zeros((6, 3, 3))
_STRAIN[[0, 1, 2, 3, 3, 4, 4, 5, 5], [0, 1, 2, 1, 2, 0, 2, 0, 1], [0, 1, 2, 2, 1, 2, 0, 1, 0]] = 1
# Signs that each quantity takes under the mirrors x -> -x, y -> -y and z -> -z.
_VECTOR_PARITY = 1 - 2 * np.eye(3, dtype=int)
_STRAIN_PARITY = np.vstack([np.ones((3, 3), dtype=int), -_VECTOR_PARITY])
HEAT = 6  # the index of a temperature rise among the elastic loads


@dataclass(frozen=True, eq=False)
class Problem:
    """B, C and g of one problem, and the place of its rows and loads in the tensor it serves."""

    tensor: str
    operator: Array  # [row, (component, direction)]
    moduli: Array  # [phase, row, row]
    imposed: Array  # [phase, row, load]
    rows: list[int]
    loads: list[int]
    row_parity: Array  # [row, mirror]
    field_parity: Array  # [component, mirror]
    oriented: bool = False  # each element turns its phase's moduli, and its thermal strain
    with_heat: Array | float = 0.0  # [row, 1], a mean strain that the heat's load includes
    by_load: Array | None = None  # [load, phase, row, row]: the moduli that each was solved for
    condition: float = 1.0  # of the 6x6s that these moduli were condensed from

    @property
    def dimensions(self) -> int:
        return self.field_parity.shape[1]

    @property
    def components(self) -> int:
        return len(self.field_parity)

    @property
    def axes(self) -> list[int]:
        """Of an elastic problem, the axis along which each component moves."""
        return [2] if self.components == 1 else list(range(self.components))

    @property
    def bubble_count(self) -> int:
        """How many components move along an axis of the cell, and so may have a bubble."""
        return self.dimensions * (self.components > 1)

    @cached_property
    def solid(self) -> Array:
        """Which phases are not void."""
        return self.moduli.any(axis=(1, 2))

    @property
    def coefficient(self) -> Array:
        """The moduli as a quadratic form in the gradient, for each phase."""
        return self.operator.T @ self.moduli @ self.operator

    @property
    def unrelaxed(self) -> Array:
        """Each phase's energy with no fluctuation, as [phase, load, load]."""
        return self.imposed.swapaxes(1, 2) @ self.moduli @ self.imposed

    @property
    def mechanical(self) -> list[int]:
        """Positions of all the loads but the temperature."""
        return [position for position, load in enumerate(self.loads) if load != HEAT]

    @property
    def is_normal(self) -> Array:
        """Which rows of an elastic problem are normal strains, and not shears."""
        return (self.row_parity > 0).all(axis=1)

    @cached_property
    def bulk_over_shear(self) -> float:
        """The greatest among the phases: how nearly incompressible they are. 0 for a scalar."""
        if self.components == 1:
            return 0.0
        normal = self.is_normal
        moduli, count = self.moduli[self.solid], normal.sum()
        stretch = voigt.part(moduli, np.flatnonzero(normal).tolist())
        bulk = stretch.sum(axis=(1, 2)) / count**2
        # The mean over the traceless strains, in which engineering shear counts twice.
        shears = np.trace(stretch, axis1=1, axis2=2) - count * bulk
        shears += 2 * np.diagonal(moduli, axis1=1, axis2=2)[:, ~normal].sum(axis=1)
        return float((bulk / (shears / (2 * len(normal) - 2))).max())

    def imposed_along(self, axes: Array) -> Array:
        """`imposed` under the loads `axes[load, new load]`. If `oriented`, it has twice the rows:
        first a strain in the cell's axes, and then the thermal one in each voxel's own."""
        if not self.oriented:
            return self.imposed @ axes
        heat = np.array(self.loads) == HEAT
        return np.concatenate([self.imposed * ~heat, self.imposed * heat], axis=1) @ axes

    def in_elements(self, phase: Array, turns: Array | None) -> tuple[Array, Array]:
        """`moduli` and `imposed` in the cell's axes, of elements with these phases and turns."""
        moduli, imposed = self.moduli[phase], self.imposed[phase]
        if turns is None:
            return moduli, imposed
        into_own = voigt.into_own_axes(matrices(turns), len(self.rows))
        if HEAT in self.loads:
            own = imposed[..., -1:] - self.with_heat
            imposed[..., -1:] = self.with_heat + np.linalg.solve(into_own, own)
        return into_own.swapaxes(1, 2) @ moduli @ into_own, imposed

    def under(self, axes: Array) -> "Problem":
        """The same with its loads combined by `axes[load, new load]`. The heat stays the last."""
        count = len(self.mechanical)
        strain = self.imposed[0, :, :count] @ axes[:count, count:]
        return replace(self, imposed=self.imposed @ axes, with_heat=strain)

    def along(self, axes: Array) -> "Problem":
        """The same under fewer loads: the columns of `axes[load, new load]`."""
        return replace(self, imposed=self.imposed @ axes, loads=list(range(axes.shape[1])))

    @cached_property
    def contrast(self) -> float:
        """The largest ratio between the moduli of solid phases, under any one strain."""
        moduli = self.moduli[self.solid]
        if len(moduli) > 16 or self.oriented:
            mean = voigt.isotropic_mean(moduli) if self.oriented else moduli.mean(axis=0)
            spectrum = voigt.relative_eigenvalues(moduli, mean)
            return float(spectrum.max() / spectrum.min())
        return float(voigt.relative_eigenvalues(moduli[:, None], moduli).max())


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


def _elastic_problems(
    materials: Sequence[Material], missing: Mapping[str, str], dimensions: int, coupled: bool
) -> list[Problem]:
    moduli, imposed = elastic_loads(materials, missing)
    if moduli.shape[-1] == 3:
        return [_planar("elastic", moduli)]
    plane, heat = [0, 1, 2, 5], [HEAT] * (imposed.shape[-1] > 6)
    shear = list(voigt.ANTIPLANE)
    groups = [(plane, plane + heat, [0, 1]), (shear, shear, [2])]
    if coupled or dimensions == 3 or needs_warping(materials) or imposed[:, shear][..., heat].any():
        groups = [(list(range(6)), list(range(6)) + heat, [0, 1, 2])]
    return [
        Problem(
            "elastic",
            _STRAIN[rows][:, fields, :dimensions].reshape(len(rows), -1),
            voigt.part(moduli, rows),
            imposed[:, rows][..., loads],
            rows,
            loads,
            _STRAIN_PARITY[rows, :dimensions],
            _VECTOR_PARITY[fields, :dimensions],
        )
        for rows, loads, fields in groups
    ]


def _sheet_problem(materials: Sequence[Material], missing: Mapping[str, str]) -> Problem:
    """Plane stress. With no stress across the sheet, only the free strain in its plane acts."""
    problem = _planar("plane_stress", np.array([m.plane_stress for m in materials]))
    problem = replace(problem, condition=worst_condition(materials))
    if "thermal_expansion" in missing:
        return problem
    imposed = elastic_loads(materials, missing)[1][:, voigt.IN_PLANE]
    return replace(problem, imposed=imposed[..., [*voigt.IN_PLANE, HEAT]], loads=[0, 1, 2, HEAT])


def needs_warping(materials: Sequence[Material]) -> bool:
    """Whether some phase couples strain in the plane to antiplane shear."""
    return voigt.couples(np.array([material.stiffness for material in materials]), voigt.ANTIPLANE)


def strain_shape(problems: Sequence[Problem]) -> tuple[int, int]:
    """The components and the loads that the elastic `problems` have together."""
    return sum(len(p.rows) for p in problems), sum(len(p.loads) for p in problems)


def load_parities(problem: Problem) -> Array | None:
    """Each load's signs [load, mirror], or None if the phases themselves lack those mirrors."""
    differ = (problem.row_parity[:, None] != problem.row_parity).any(axis=2)
    if (1e-14 * problem.moduli.max(axis=(1, 2)) < np.abs(problem.moduli[:, differ]).T).any():
        return None
    driven = problem.imposed.any(axis=0).T
    if any(differ[np.ix_(rows, rows)].any() for rows in driven):
        return None
    return problem.row_parity[driven.argmax(axis=1)]


def _planar(tensor: str, moduli: Array) -> Problem:
    rows = list(voigt.IN_PLANE)
    operator = _STRAIN[rows, :2, :2].reshape(3, 4)
    return _unit_loads(tensor, operator, moduli, _STRAIN_PARITY[rows, :2], _VECTOR_PARITY[:2, :2])


def _unit_loads(tensor: str, operator: Array, moduli: Array, rows: Array, field: Array) -> Problem:
    imposed = np.broadcast_to(np.eye(3), moduli.shape)
    return Problem(tensor, operator, moduli, imposed, [0, 1, 2], [0, 1, 2], rows, field)


def energy_matrices(problems: Sequence[Problem], energies: Sequence[Array]) -> dict[str, Array]:
    """Put the energy of each problem in its place. A scatter leaves the temperature out."""
    matrices = {}
    for name in dict.fromkeys(problem.tensor for problem in problems):
        parts = [
            (problem.loads[: len(energy)], energy)
            for problem, energy in zip(problems, energies, strict=True)
            if problem.tensor == name
        ]
        every = sorted(load for loads, _ in parts for load in loads)
        matrices[name] = np.zeros((len(every),) * 2)
        for loads, energy in parts:
            places = np.searchsorted(every, loads)
            matrices[name][np.ix_(places, places)] = voigt.symmetric(energy)
    return matrices


def tensors_of(problems: Sequence[Problem], energies: Sequence[Array]) -> dict[str, Array]:
    return tensors_from(energy_matrices(problems, energies))


def relaxation(problem: Problem, moduli: Array, along: int) -> Array:
    """What Wilson's modes leave of a strain that is linear `along` x or y, as [phase, row, row].

    They let the derivatives along that axis vary freely.
    """
    free, solid = problem.operator[:, along::2], moduli.any(axis=(1, 2))
    left = np.tile(np.eye(len(free)), (len(moduli), 1, 1))
    reaction = free.T @ moduli[solid]
    left[solid] -= free @ np.linalg.solve(reaction @ free, reaction)
    return left


def relaxed(problem: Problem, along: int, phase: Array | int, strains: Array) -> Array:
    """What Wilson's modes leave of `strains[element, row, load]`, in those phases."""
    if problem.by_load is None:
        return relaxation(problem, problem.moduli, along)[phase] @ strains
    left = np.array([relaxation(problem, moduli, along)[phase] for moduli in problem.by_load])
    return np.einsum("l...rs,...sl->...rl", left, strains)


def stacked(problems: Sequence[Problem], axes: Sequence[Array]) -> tuple[Problem, Array]:
    """One problem with the loads `axes[load, field]` of all, but for their thermal strains.

    Also returns the mechanical part of those loads, as [load, field].
    """
    first = problems[0]
    loads = np.hstack([own[first.mechanical] for own in axes])
    by_load = [p.moduli for p, own in zip(problems, axes, strict=True) for _ in own.T]
    imposed = first.imposed[..., first.mechanical] @ loads
    return replace(
        first, imposed=imposed, loads=[0] * len(by_load), by_load=np.array(by_load)
    ), loads


def hourglass_correction(coefficient: Array, aspect: float) -> Array:
    """What Wilson's incompatible modes add to a bilinear pixel, as a quadratic form in u,12.

    The bilinear term makes the x derivatives vary along y. The modes let the y derivatives
    answer that freely, and likewise the other way round. A pixel is 1 wide and `aspect` high.
    """
    solid = coefficient.any(axis=(1, 2))
    correction = np.zeros_like(coefficient[:, ::2, ::2])
    for axis, spread in ((0, aspect**2 / 12), (1, 1 / 12)):
        along = range(axis, coefficient.shape[-1], 2)
        relaxed = voigt.condense(coefficient[solid], along)
        correction[solid] += spread * (relaxed - voigt.part(coefficient[solid], along))
    return correction
