"""A stencil under loads that bend it. Their strain grows from plane to plane, and within each."""

from collections.abc import Iterable, Sequence

import numpy as np

from fem.matrix_free.contacts import voxel_operator
from fem.matrix_free.slab import Slab
from fem.matrix_free.stencil import Stencil
from fem.problem.loads import Bending
from fem.problem.problem import Problem
from fem.runtime.parallel import total
from moduli.errors import Array

UPWARD = (1, 0, 0)  # the mode that is linear through a plane


def plane_levels(slab: Slab, bending: Bending) -> tuple[Array, float]:
    """The level of each plane's middle, and the amplitude of the mode `UPWARD` about it."""
    step = slab.spacing[-1] / slab.subdivisions
    middles = step * (slab.first + np.arange(slab.planes) + 0.5)
    return bending.level(middles), step / bending.spread / 12**0.5


def assembled(stencil: Stencil, by_plane: Iterable[Array]) -> Array:
    """The field of forces, from each plane's [local unknown, line, column] of `voxel_operator`."""
    slab, (_, components, shifts) = stencil.slab, voxel_operator(stencil.scheme)
    voxel, component, shift, offset = stencil.split_nodes()
    local = ((component[:, None] == components) & (shift[:, None] == shifts).all(axis=2)).argmax(1)
    out, sums = stencil.field(), slab.field(stencil.scheme.components, more_planes=1)
    on_offsets = np.zeros(len(stencil.offsets(out)))
    for plane, forces in enumerate(by_plane):
        for own, which, (up, *across) in zip(forces, components, shifts, strict=True):
            sums[plane + up, which] += np.roll(own, across, (0, 1))
        here = voxel[:, 0] == slab.first + plane
        np.add.at(on_offsets, offset[here], forces[local[here], *voxel[here, 1:].T])
    out[: slab.planes] = sums[:-1]
    out[0] += slab.halos(sums, 1)[0][0]
    stencil.offsets(out)[:] = total(slab.comm, on_offsets)
    return out


def work(stencil: Stencil, forces: Array, field: Array) -> float:
    """The mean over the cell."""
    slab = stencil.slab
    on_grid = slab.mean(float(np.vdot(forces[: slab.planes], field[: slab.planes])))[0]
    return float(on_grid + stencil.offsets(forces) @ stencil.offsets(field) / slab.size)


class Bent:
    """The stencil's energy and forces with a plate's curvatures, under the loads `axes`.

    The kernel knows strains that are uniform in each phase. What the curvatures add is linear in
    the field, so it is found once.
    """

    def __init__(self, stencil: Stencil, problem: Problem, axes: Array) -> None:
        assert problem.bending is not None
        self._stencil, self._imposed = stencil, problem.imposed_along(axes)
        slab, strains = stencil.slab, problem.bending.strains
        heights, within = plane_levels(slab, problem.bending)
        rows = np.flatnonzero(strains.any(axis=1)).tolist()
        self._factors = strains[rows] @ axes  # [bent row, load]
        self._forces = [self._forces_of(problem, row, heights, within) for row in rows]
        self._buffer = stencil.field()

        added = np.zeros((len(axes), len(axes)))
        for plane, height in enumerate(heights):
            rotations = slab.orientations[plane].reshape(-1, 4) if problem.oriented else None
            phase, counts = slab.index[plane].ravel(), np.ones(slab.index[plane].size)
            if rotations is None:
                phase, counts = np.unique(phase, return_counts=True)
            moduli, imposed = problem.in_elements(phase, rotations)
            cross = height * strains.T @ np.tensordot(counts, moduli @ imposed, 1)
            bent = strains.T @ np.tensordot(counts, moduli, 1) @ strains
            added += cross + cross.T + (height**2 + within**2) * bent
        self._unrelaxed = axes.T @ slab.mean(added) @ axes

    def _forces_of(self, problem: Problem, row: int, heights: Array, within: float) -> Array:
        slab, scheme = self._stencil.slab, self._stencil.scheme
        operator = voxel_operator(scheme)[0]
        entries, rows = scheme.modes[UPWARD]
        upward = np.zeros((scheme.rows, operator.shape[1]))
        upward[rows] = operator[entries]
        return assembled(
            self._stencil,
            (
                np.tensordot(
                    height * operator[: scheme.rows] + within * upward,
                    slab.moduli_in(plane, problem.moduli)[..., row],
                    (0, 2),
                )
                for plane, height in enumerate(heights)
            ),
        )

    def forces(self, load: int, field: Array, out: Array) -> float:
        """As `Stencil.forces`. The two parts cancel, so they are added in double precision."""
        energy = self._stencil.forces(field, self._buffer, self._imposed[..., load])
        for factor, forces in zip(self._factors[:, load], self._forces, strict=True):
            self._buffer += factor * forces
            energy += 2 * factor * work(self._stencil, forces, field)
        out[...] = self._buffer
        return energy + self._unrelaxed[load, load]

    def energy(self, fields: Sequence[Array]) -> Array:
        """As `Stencil.energy`."""
        works = [[work(self._stencil, own, field) for field in fields] for own in self._forces]
        cross = self._factors.T @ np.reshape(works, (len(works), len(fields)))
        return self._stencil.energy(fields, self._imposed) + cross + cross.T + self._unrelaxed
