"""The one form of all cell problems:

    minimize the mean of (B grad u + g) . C . (B grad u + g) over fluctuations u.

The minimum, as a quadratic form in the load, is the effective tensor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem.problem.loads import Bending, Load, combinations
from moduli import voigt
from moduli.errors import Array
from moduli.rotations import matrices


@dataclass(frozen=True, eq=False)
class Problem:
    """B, C and g of one problem, and the place of its rows and loads in the tensor it serves."""

    tensor: str
    operator: Array  # [row, (component, direction)]
    moduli: Array  # [phase, row, row]
    imposed: Array  # [phase, row, load]
    rows: list[int]
    loads: list[Load]
    row_parity: Array  # [row, mirror]
    field_parity: Array  # [component, mirror]
    oriented: bool = False  # each element turns its phase's moduli, and its free strains
    with_free: Array | float = 0.0  # [row, free load], a mean strain that each includes
    by_load: Array | None = None  # [load, phase, row, row]: the moduli that each was solved for
    condition: float = 1.0  # of the 6x6s that these moduli were condensed from
    bending: Bending | None = None  # of a plate, which adds to `imposed`

    @property
    def dimensions(self) -> int:
        return self.field_parity.shape[1]

    @property
    def components(self) -> int:
        return len(self.field_parity)

    @property
    def axes(self) -> list[int]:
        """Where each component goes in the whole field: in elasticity, the axis of its motion."""
        is_antiplane = self.tensor == "elastic" and self.components == 1
        return [2] if is_antiplane else list(range(self.components))

    @property
    def bubble_count(self) -> int:
        """How many components move along an axis of the cell, and so may have a bubble."""
        return self.dimensions if self.components > 1 else 0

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
        """Each phase's energy with no fluctuation, as [phase, load, load].

        In a plate, it is that of a phase that is spread evenly through the thickness.
        """
        energy = self.imposed.swapaxes(1, 2) @ self.moduli @ self.imposed
        if self.bending is None:
            return energy
        return energy + self.bending.strains.T @ self.moduli @ self.bending.strains

    @property
    def mechanical(self) -> list[int]:
        """Positions of all the loads but the free strains."""
        return [at for at, load in enumerate(self.loads) if not load.is_free_strain]

    @property
    def free(self) -> list[int]:
        """Positions of the free strains' loads, which are the last."""
        return [at for at, load in enumerate(self.loads) if load.is_free_strain]

    @property
    def places(self) -> list[int]:
        """The loads' rows in their tensor's energy matrix."""
        return [load.place for load in self.loads]

    def rotating(self, kind: str) -> str:
        """What a stencil turns into each voxel's axes: that `kind` of field, or "" for nothing."""
        return kind if self.oriented else ""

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
        first a strain in the cell's axes, and then the free one in each voxel's own."""
        if not self.oriented:
            return self.imposed @ axes
        free = np.array([load.is_free_strain for load in self.loads])
        return np.concatenate([self.imposed * ~free, self.imposed * free], axis=1) @ axes

    def in_elements(self, phase: Array, rotations: Array | None) -> tuple[Array, Array]:
        """`moduli` and `imposed` in the cell's axes, for elements' own phases and rotations."""
        moduli, imposed = self.moduli[phase], self.imposed[phase]
        if rotations is None:
            return moduli, imposed
        into_own = voigt.into_own_axes(matrices(rotations), len(self.rows))
        if free := self.free:
            own = imposed[..., free] - self.with_free
            imposed[..., free] = self.with_free + np.linalg.solve(into_own, own)
        return into_own.swapaxes(1, 2) @ moduli @ into_own, imposed

    def under(self, axes: Array) -> "Problem":
        """The same with its loads combined by `axes[load, new load]`. Free strains stay last."""
        count = len(self.mechanical)
        strain = self.imposed[0, :, :count] @ axes[:count, count:]
        return replace(self.along(axes), loads=self.loads, with_free=strain)

    def along(self, axes: Array) -> "Problem":
        """The same under fewer loads: the columns of `axes[load, new load]`."""
        bending = self.bending and replace(self.bending, strains=self.bending.strains @ axes)
        loads = combinations(axes.shape[1])
        return replace(self, imposed=self.imposed @ axes, loads=loads, bending=bending)

    @cached_property
    def contrast(self) -> float:
        """The largest ratio between the moduli of solid phases, under any one strain."""
        moduli = self.moduli[self.solid]
        if len(moduli) > 16 or self.oriented:
            mean = voigt.isotropic_mean(moduli) if self.oriented else moduli.mean(axis=0)
            spectrum = voigt.relative_eigenvalues(moduli, mean)
            return float(spectrum.max() / spectrum.min())
        return float(voigt.relative_eigenvalues(moduli[:, None], moduli).max())


def load_parities(problem: Problem) -> Array | None:
    """Each load's signs [load, mirror], or None if the phases themselves lack those mirrors."""
    differ = (problem.row_parity[:, None] != problem.row_parity).any(axis=2)
    if (1e-14 * problem.moduli.max(axis=(1, 2)) < np.abs(problem.moduli[:, differ]).T).any():
        return None
    driven = problem.imposed.any(axis=0).T
    if any(differ[np.ix_(rows, rows)].any() for rows in driven):
        return None
    parities = problem.row_parity[driven.argmax(axis=1)]
    # A free strain in each voxel's own axes is mirrored with those, and so has no such sign.
    return None if problem.oriented and (parities[problem.free] < 0).any() else parities


def stacked(problems: Sequence[Problem], axes: Sequence[Array]) -> tuple[Problem, Array]:
    """One problem with the loads `axes[load, field]` of all, but for their free strains.

    Also returns the mechanical part of those loads, as [load, field].
    """
    first = problems[0]
    loads = np.hstack([own[first.mechanical] for own in axes])
    by_load = [p.moduli for p, own in zip(problems, axes, strict=True) for _ in own.T]
    imposed = first.imposed[..., first.mechanical] @ loads
    return replace(
        first, imposed=imposed, loads=combinations(len(by_load)), by_load=np.array(by_load)
    ), loads
