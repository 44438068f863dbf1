"""The energy of a scheme on a slab, and its forces, with no matrix."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fem.matrix_free.compiled.kernel import SPARE, stencil_kernel
from fem.matrix_free.schemes import Mode, Scheme
from fem.matrix_free.slab import HALO, Slab
from fem.runtime.compiled import call
from fem.runtime.parallel import collectively
from moduli.errors import Array

ModuliOfMode = Callable[[Array, Mode], Array]  # the moduli that a mode of the strain meets
Coupling = dict[tuple[int, int], Array]  # for pairs of entries or of terms, a modulus [phase]
_DOUBLE = np.dtype(float)
_BATCH_BYTES = 2**25
_FEW_PHASES = 256


def plain_moduli(moduli: Array, mode: Mode) -> Array:
    return moduli


def entry_coupling(scheme: Scheme, moduli: Array, moduli_of_mode: ModuliOfMode) -> Coupling:
    """The energy as a quadratic form in the scheme's entries."""
    coupling = {}
    for mode, (entries, rows) in scheme.modes.items():
        met = moduli_of_mode(moduli, mode)
        for (a, row), (b, column) in itertools.product(zip(entries, rows, strict=True), repeat=2):
            if a == b or moduli[:, row, column].any() or met[:, row, column].any():
                coupling[a, b] = met[:, min(row, column), max(row, column)]
    return coupling


def term_coupling(scheme: Scheme, of_entries: Coupling) -> Coupling:
    """The same form in the scheme's terms, which takes fewer operations."""
    coupling: Coupling = {}
    for (a, b), modulus in of_entries.items():
        first, second = scheme.weights[a], scheme.weights[b]
        for s, t in itertools.product(
            np.flatnonzero(first).tolist(), np.flatnonzero(second).tolist()
        ):
            coupling[s, t] = coupling.get((s, t), 0) + first[s] * second[t] * modulus
    return coupling


class Stencil:
    """`index[plane, line, column]`, by default the slab's, picks `moduli[phase, row, row]`.

    Solutions are in double precision. The vectors of an iteration are of type `work`. If `rotated`
    is "strain" or "stress", the moduli act on that, in the axes of each voxel's orientation.
    """

    def __init__(
        self,
        slab: Slab,
        scheme: Scheme,
        moduli: Array,
        work: DTypeLike = float,
        moduli_of_mode: ModuliOfMode = plain_moduli,
        index: Array | None = None,
        rotated: str = "",
    ) -> None:
        self.slab, self.scheme, self.work, self.moduli_of_mode = (
            slab,
            scheme,
            np.dtype(work),
            moduli_of_mode,
        )
        self.outside = len(moduli)  # a further phase, with no stiffness, for what is no voxel
        index = slab.index_with_margins(self.outside) if index is None else index
        shape = slab.planes + 2, slab.whole[1], slab.whole[2] + SPARE
        self._index = np.full(shape, self.outside, dtype=np.uint32)
        self._index[1:-1, :, :-SPARE] = index
        self._index[:1, :, :-SPARE], self._index[-1:, :, :-SPARE] = slab.halos(index, 1)
        self.rotated = rotated
        if rotated:  # the kernel makes each voxel's coupling from the moduli's own entries
            pairs = np.argwhere(moduli.any(axis=0)).tolist()
            self._coupling = {(r, s): moduli[:, min(r, s), max(r, s)] for r, s in pairs}
        else:
            self._coupling = entry_coupling(scheme, moduli, moduli_of_mode)
        self._built: dict[tuple[np.dtype, np.dtype], tuple[Any, Array, list[Array]]] = {}

    @property
    def index(self) -> Array:
        return self._index[1:-1, :, :-SPARE]

    @property
    def unknowns(self) -> int:
        return self.slab.size * self.scheme.components

    def field(self, kind: DTypeLike = float) -> Array:
        """Zeros for this rank's unknowns, which begin with the slab's planes."""
        return self.slab.field(self.scheme.components, kind)

    def offsets(self, field: Array) -> Array:
        """A view of the unknowns that lie off the grid. Only split nodes have any."""
        return field[:0].reshape(-1)

    def split_nodes(self) -> tuple[Array, Array, Array, Array]:
        """For each voxel of each offset, on all ranks: its place [member, axis], the component,
        the node's shift [member, axis] from the voxel, and the offset."""
        none = np.zeros((0, 3), dtype=int)
        return none, none[:, 0], none, none[:, 0]

    def offset_weights(self, parity: Array) -> Array:
        """Their preconditioner, for a load that is odd along the axes that `parity` marks."""
        return np.zeros(0)

    def _build(self, real: np.dtype, work: np.dtype) -> tuple[Any, Array, list[Array]]:
        """A library, its `grid` record, and the arrays to which that points."""
        if (real, work) not in self._built:
            scheme, slab = self.scheme, self.slab
            # Only a search direction is in single precision, and nothing is imposed on one.
            folded = real != _DOUBLE and self.outside <= _FEW_PHASES and not self.rotated
            coupling = term_coupling(scheme, self._coupling) if folded else self._coupling
            layout, table = _distinct_columns(coupling, real)
            variant = real, work, slab.whole[2], folded, self.rotated
            library = collectively(slab.comm, lambda: stencil_kernel(scheme, layout, *variant))
            arrays = [self._index, table, scheme.weights[scheme.weights != 0].astype(real)]
            arrays += [slab.rotations(real)] if self.rotated else []
            sizes = slab.planes, *slab.whole[1:], len(table)
            record = np.array([*sizes, *(array.ctypes.data for array in arrays)], dtype=np.uintp)
            self._built[real, work] = library, record, arrays
        return self._built[real, work]

    def _planes(self, field: Array) -> tuple[Array, tuple[Array, ...]]:
        """The address of each plane, halos included, and the arrays that must outlive those."""
        field = field[: self.slab.planes]
        size = field[0].nbytes
        places = np.arange(-HALO, len(field) + HALO)
        addresses = field.ctypes.data + size * (places % len(field))
        if self.slab.comm.size == 1:
            return addresses, ()
        before, after = self.slab.halos(field, HALO)
        addresses[:HALO] = before.ctypes.data + size * np.arange(HALO)
        addresses[-HALO:] = after.ctypes.data + size * np.arange(HALO)
        return addresses, (before, after)

    def forces(self, field: Array, out: Array, imposed: Array | None = None) -> float:
        """Write the gradient of half the energy to `out`, and return the mean energy.

        `imposed[phase, row]` adds to the strain of a solution, as `Problem.imposed_along` has it.
        """
        library, record, _ = self._build(field.dtype, out.dtype)
        planes, _halos = self._planes(field)
        added = _by_load(imposed)
        energy = np.zeros(self.slab.planes)
        arguments = record, planes, added, out, energy
        if any(self.slab.spans(lambda first, last: call(library.forces, first, last, *arguments))):
            raise MemoryError
        return float(self.slab.mean(energy.sum())[0])

    def _measurer(self, fields: Sequence[Array], imposed: Array | None) -> Callable[..., None]:
        library, record, _ = self._build(_DOUBLE, _DOUBLE)
        found = [self._planes(field) for field in fields]
        added = _by_load(imposed)

        def measure(first: int, last: int, energy: Array | None, entries: Array | None) -> None:
            planes = np.array([addresses for addresses, _ in found])
            if call(
                library.measure, first, last, record, len(fields), planes, added, energy, entries
            ):
                raise MemoryError

        return measure

    def energy(self, fields: Sequence[Array], imposed: Array | None = None) -> Array:
        """The mean energy as [load, load]. It is summed from the strains, so nothing cancels."""
        measure = self._measurer(fields, imposed)
        by_plane = np.zeros((self.slab.planes, len(fields), len(fields)))
        self.slab.spans(lambda first, last: measure(first, last, by_plane, None))
        lower = self.slab.mean(by_plane.sum(axis=0))
        return lower + np.tril(lower, -1).T

    def strains(
        self, fields: Sequence[Array], imposed: Array | None
    ) -> Iterator[tuple[slice, Array]]:
        """Some planes at a time, and their strains as [plane, load, entry, line, column]."""
        measure, slab = self._measurer(fields, imposed), self.slab
        shape = len(fields), len(self.scheme.entries), *slab.whole[1:]
        step = max(1, _BATCH_BYTES // (8 * int(np.prod(shape))))
        for first in range(0, slab.planes, step):
            entries = np.empty((min(step, slab.planes - first), *shape))
            measure(first, first + len(entries), None, entries)
            yield slice(first, first + len(entries)), entries

    def step(self, length: float, x: Array, direction: Array) -> None:
        """Move `x` back along `direction`."""
        library = self._build(self.work, self.work)[0]
        arguments = x[0].size, float(length), x, direction
        self.slab.spans(lambda first, last: call(library.step, first, last, *arguments))
        self.offsets(x)[:] -= length * self.offsets(direction)


def _by_load(imposed: Array | None) -> Array | None:
    """From [phase, row] or [phase, row, load] to [load, phase, row], with the phase outside."""
    if imposed is None:
        return None
    by_load = np.moveaxis(np.atleast_3d(imposed), 2, 0)
    return np.ascontiguousarray(np.pad(by_load, ((0, 0), (0, 1), (0, 0))), dtype=float)


def _distinct_columns(
    coupling: Coupling, kind: np.dtype
) -> tuple[list[tuple[int, int, int]], Array]:
    """Each pair with its column in a table [phase, column], whose last row is of zeros."""
    columns: dict[bytes, int] = {}
    layout = [
        (a, b, columns.setdefault(np.append(modulus, 0).astype(kind).tobytes(), len(columns)))
        for (a, b), modulus in coupling.items()
    ]
    return layout, np.column_stack([np.frombuffer(column, kind) for column in columns])
