"""Split nodes on a grid: solids that touch only at an edge or a vertex do not hold each other.

A basis function whose solid voxels are not all joined by faces becomes one function for each joined
group. The largest group keeps the grid's own unknown. Each other group moves by that plus an
offset, and the offsets are further unknowns. They are few, so every rank keeps them all, in planes
of a field that follow the slab's own.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from fem.matrix_free.schemes import Scheme
from fem.matrix_free.slab import Slab
from fem.matrix_free.stencil import ModuliOfMode, Stencil, plain_moduli
from fem.runtime.parallel import joined, total
from moduli.errors import Array
from moduli.rotations import matrices
from moduli.voigt import into_own_axes, part

_SHIFTS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))


def stencil_with_contacts(
    slab: Slab,
    scheme: Scheme,
    moduli: Array,
    work: DTypeLike = float,
    moduli_of_mode: ModuliOfMode = plain_moduli,
    oriented: bool = False,
) -> Stencil:
    """The stencil of a displacement on the slab, with split nodes if its solids need any."""
    solid = moduli.any(axis=(1, 2))
    rotated = "strain" if oriented else ""
    if not solid.all() and len(members := _split_members(slab, scheme, solid)):
        return SplitStencil(slab, scheme, moduli, work, moduli_of_mode, rotated, members)
    return Stencil(slab, scheme, moduli, work, moduli_of_mode, rotated=rotated)


def voxel_operator(scheme: Scheme) -> tuple[Array, Array, Array]:
    """The matrix [entry, local unknown] of one voxel, and each such unknown's component and its
    shift [local unknown, axis] from the voxel."""
    matrix = np.zeros((len(scheme.entries), scheme.components, 3, 3, 3))
    for weights, (component, filters) in zip(scheme.weights.T, scheme.terms, strict=True):
        taps = [np.pad(own, (start + 1, 2 - start - len(own))) for start, own in filters]
        matrix[:, component] += np.einsum("e,k,j,i->ekji", weights, *taps)
    by_shift = matrix.reshape(len(matrix), scheme.components, len(_SHIFTS))
    components, shifts = np.nonzero(by_shift.any(axis=0))
    return by_shift[:, components, shifts], components, _SHIFTS[shifts]


@cache
def _groups(shifts: tuple[tuple[int, ...], ...]) -> Array:
    """For each pattern of solid bits over a function's voxels, the group [pattern, voxel] of each.

    Groups count from 1. Voids and the largest group have 0.
    """
    count = len(shifts)
    solid = (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(bool)
    neighbours = np.abs(np.array(shifts)[:, None] - shifts).sum(axis=2) <= 1
    group = np.where(solid, np.arange(1, count + 1), 0)
    for _ in range(count):
        group = solid * (group[:, None] * neighbours).max(axis=2)
    sizes = solid * (group[:, None] == group[:, :, None]).sum(axis=2)
    largest = np.take_along_axis(group, sizes.argmax(axis=1)[:, None], axis=1)
    return np.where(group == largest, 0, group)


def _split_members(slab: Slab, scheme: Scheme, solid: Array) -> Array:
    """A row for each voxel of each offset, on all ranks: a key of the offset, the voxel's plane,
    line and column, its phase, and its local unknown that the offset adds to."""
    _, component, shifts = voxel_operator(scheme)
    index = slab.index_with_margins(int(solid.argmin())).astype(slab.index.dtype)
    before, after = slab.halos(index, 1)
    phase = np.pad(np.concatenate([before, index, after]), ((0, 0), (1, 1), (1, 1)), "wrap")
    is_solid, shape = solid[phase], index.shape
    rows: list[Array] = [np.zeros((0, 6), dtype=np.int64)]
    for own in range(scheme.components):
        local = np.flatnonzero(component == own)
        table = _groups(tuple(map(tuple, shifts[local])))
        pattern = np.zeros(shape, np.uint16)
        for place, shift in enumerate(shifts[local]):
            window = tuple(slice(1 - s, 1 - s + n) for s, n in zip(shift, shape, strict=True))
            pattern |= is_solid[window].astype(np.uint16) << place
        nodes = np.argwhere(table.any(axis=1)[pattern])  # [node, axis]
        groups = table[pattern[tuple(nodes.T)]]
        node, bit = np.nonzero(groups)
        voxel = nodes[node] - shifts[local[bit]]
        first = [slab.first, 0, 0]
        flat = np.ravel_multi_index(tuple((nodes[node] + first).T), slab.whole)
        key = (flat * scheme.components + own) * (len(shifts) + 1) + groups[node, bit]
        columns = key, (voxel + first) % slab.whole, phase[tuple(voxel.T + 1)], local[bit]
        rows.append(np.column_stack(columns))
    return joined(slab.comm, np.concatenate(rows))


class SplitStencil(Stencil):
    """A stencil, and the sparse matrices by which the offsets of split nodes add to its energy."""

    def __init__(
        self,
        slab: Slab,
        scheme: Scheme,
        moduli: Array,
        work: DTypeLike,
        moduli_of_mode: ModuliOfMode,
        rotated: str,
        members: Array,
    ) -> None:
        super().__init__(slab, scheme, moduli, work, moduli_of_mode, rotated=rotated)
        operator, component, shifts = voxel_operator(scheme)
        keys, self._offset = np.unique(members[:, 0], return_inverse=True)
        self._count, self._voxel = len(keys), members[:, 1:4]
        phase, local, width = members[:, 4], members[:, 5], len(component)
        self._component, self._shift = component[local], shifts[local]
        self._strain = operator.T[local]  # [member, entry], under a unit offset

        stress = np.zeros_like(self._strain)
        turn = self._into_own_axes() if rotated else np.eye(scheme.rows)
        for mode, (entries, rows) in scheme.modes.items():
            met = turn.swapaxes(-1, -2) @ moduli_of_mode(moduli, mode)[phase] @ turn
            stress[:, entries] = np.einsum("mrs,ms->mr", part(met, rows), self._strain[:, entries])
        forces = stress @ operator  # [member, local unknown]

        def by_offset(values: Array, columns: Array, count: int) -> sparse.csr_matrix:
            """The sum of the members' `values[member, entry]`, in those columns."""
            offset = np.broadcast_to(self._offset[:, None], values.shape)
            kept = values != 0
            entries = values[kept], (offset[kept], columns[kept])
            return sparse.csr_matrix(entries, (self._count, count))

        plane, line, column = np.moveaxis((self._voxel[:, None] + shifts) % slab.whole, 2, 0)
        plane -= slab.first
        place = ((plane * scheme.components + component) * slab.whole[1] + line) * slab.whole[2]
        here = forces * ((plane >= 0) & (plane < slab.planes))
        # Only the columns that count, so that a product does not pass over the whole field.
        self._reached, columns = np.unique((place + column)[here != 0], return_inverse=True)
        compact = np.zeros(here.shape, dtype=int)
        compact[here != 0] = columns
        self._to_grid = by_offset(here, compact, len(self._reached))

        voxels, voxel = np.unique(
            np.ravel_multi_index(tuple(self._voxel.T), slab.whole), False, True
        )
        in_voxels = by_offset(
            forces, width * voxel[:, None] + np.arange(width), width * len(voxels)
        )
        moved = by_offset(
            np.ones((len(voxel), 1)), (width * voxel + local)[:, None], width * len(voxels)
        )
        self._own = (in_voxels @ moved.T).tocsr()
        mean = stress[:, : scheme.rows]
        if rotated:  # then it also works on a strain that is imposed in the voxel's own axes
            mean = np.hstack([mean, np.einsum("mr,mrs->ms", mean, np.linalg.inv(turn))])
        places = mean.shape[1] * phase[:, None] + np.arange(mean.shape[1])
        self._to_imposed = by_offset(mean, places, mean.shape[1] * len(moduli))
        diagonal = self._own.diagonal()
        self._inverse_diagonal = (diagonal > 0) / np.where(diagonal > 0, diagonal, 1)

        member = np.unique(self._offset, return_index=True)[1]  # one for each offset
        node = self._voxel[member] + shifts[local[member]]
        own = component[local[member]]
        last = np.array([axis.voxels for axis in slab.axes]) - 2 * scheme.offsets[own]
        on_mirror = [axis.mirrored for axis in slab.axes] & ((node <= 0) | (node >= last))
        self._on_mirror, self._odd = on_mirror, scheme.odd[own]  # [offset, axis]

    def _into_own_axes(self) -> Array:
        """The matrix that takes a strain into each member's own axes, fetched from its rank."""
        places = self._voxel - [self.slab.first, 0, 0]
        here = (places[:, 0] >= 0) & (places[:, 0] < self.slab.planes)
        quaternions = np.zeros((len(places), 4))
        quaternions[here] = self.slab.orientations[tuple(places[here].T)]
        return into_own_axes(matrices(total(self.slab.comm, quaternions)), self.scheme.rows)

    @property
    def unknowns(self) -> int:
        return super().unknowns + self._count

    def field(self, kind: DTypeLike = float) -> Array:
        in_a_plane = self.scheme.components * self.slab.whole[1] * self.slab.whole[2]
        return self.slab.field(self.scheme.components, kind, -(-self._count // in_a_plane))

    def offsets(self, field: Array) -> Array:
        return field[self.slab.planes :].reshape(-1)[: self._count]

    def split_nodes(self) -> tuple[Array, Array, Array, Array]:
        return self._voxel, self._component, self._shift, self._offset

    def offset_weights(self, parity: Array) -> Array:
        """Jacobi's. An offset stays zero on a mirror across which its component is odd."""
        return self._inverse_diagonal * ~(self._on_mirror & (self._odd != parity)).any(axis=1)

    def _from_grid(self, field: Array, imposed: Array | None) -> Array:
        """The forces on the offsets while they are zero."""
        forces = total(self.slab.comm, self._to_grid @ field.reshape(-1)[self._reached])
        return forces if imposed is None else forces + self._to_imposed @ imposed.ravel()

    def forces(self, field: Array, out: Array, imposed: Array | None = None) -> float:
        energy = super().forces(field, out, imposed)
        offsets = self.offsets(field).astype(float)
        out.reshape(-1)[self._reached] += self._to_grid.T @ offsets
        from_grid = self._from_grid(field, imposed)
        from_offsets = self._own @ offsets
        self.offsets(out)[:] = from_grid + from_offsets
        return energy + float(offsets @ (2 * from_grid + from_offsets)) / self.slab.size

    def energy(self, fields: Sequence[Array], imposed: Array | None = None) -> Array:
        loads = (
            [None] * len(fields) if imposed is None else np.atleast_3d(imposed).transpose(2, 0, 1)
        )
        offsets = np.column_stack([self.offsets(field) for field in fields])
        forces = np.column_stack(
            [self._from_grid(*pair) for pair in zip(fields, loads, strict=True)]
        )
        added = offsets.T @ (forces + self._own @ offsets / 2) / self.slab.size
        return super().energy(fields, imposed) + added + added.T

    def strains(
        self, fields: Sequence[Array], imposed: Array | None
    ) -> Iterator[tuple[slice, Array]]:
        offsets = np.column_stack([self.offsets(field) for field in fields])[self._offset]
        for planes, entries in super().strains(fields, imposed):
            plane = self._voxel[:, 0] - self.slab.first - planes.start
            some = (plane >= 0) & (plane < len(entries))
            places: Any = plane[some], slice(None), slice(None), *self._voxel[some, 1:].T
            np.add.at(entries, places, offsets[some, :, None] * self._strain[some, None])
            yield planes, entries
