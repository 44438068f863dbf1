"""The energy of a scheme on a slab, and its forces, with no matrix."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fem.matrix_free.kernel import call, kernel
from fem.matrix_free.schemes import Mode, Scheme
from fem.matrix_free.slab import HALO, Slab
from fem.runtime.parallel import collectively
from moduli.errors import Array

Law = Callable[[Array, Mode], Array]  # the moduli that a mode of the strain meets
_DOUBLE = np.dtype(float)
_BATCH_BYTES = 2**25


def plain_law(moduli: Array, mode: Mode) -> Array:
    return moduli


class Stencil:
    """`index[plane, line, column]` picks each voxel's `moduli[phase, row, row]`.

    Solutions are in double precision. The vectors of an iteration are of type `work`.
    """

    def __init__(
        self,
        slab: Slab,
        scheme: Scheme,
        index: Array,
        moduli: Array,
        work: Any = float,
        law: Law = plain_law,
    ) -> None:
        self.slab, self.scheme, self.work, self.law = slab, scheme, np.dtype(work), law
        before, after = slab.halos(index, 1)
        # A vector of voxels may reach past the end of its line.
        self._index = np.pad(
            np.concatenate([before, index, after]).astype(np.uint16),
            ((0, 0), (0, 0), (0, 8)),
            "edge",
        )
        self._pairs, columns = [], []
        for mode, (entries, rows) in scheme.modes.items():
            met = law(moduli, mode)
            for a, row in zip(entries, rows, strict=True):
                for b, column in zip(entries, rows, strict=True):
                    if a == b or moduli[:, row, column].any() or met[:, row, column].any():
                        self._pairs.append((a, b))
                        columns.append(met[:, row, column])
        self._laws = np.column_stack(columns)
        self._built: dict[tuple[np.dtype, np.dtype], tuple[Any, Array, list[Array]]] = {}
        self.library = self._build(self.work, self.work)[0]

    def _build(self, real: np.dtype, work: np.dtype) -> tuple[Any, Array, list[Array]]:
        """A library, its `grid` record, and the arrays to which that points."""
        if (real, work) not in self._built:
            scheme, slab = self.scheme, self.slab
            library = collectively(
                slab.comm, lambda: kernel(scheme, self._pairs, real, work, slab.whole[2])
            )
            arrays = [
                self._index,
                self._laws.astype(real, order="C"),
                scheme.weights[scheme.weights != 0].astype(real),
            ]
            sizes = slab.planes, *slab.whole[1:], len(self._laws)
            record = np.array([*sizes, *(array.ctypes.data for array in arrays)], dtype=np.uintp)
            self._built[real, work] = library, record, arrays
        return self._built[real, work]

    def _planes(self, field: Array) -> tuple[Array, tuple[Array, ...]]:
        """The address of each plane, halos included, and the arrays that must outlive those."""
        size, places = field[0].nbytes, np.arange(-HALO, len(field) + HALO)
        addresses = field.ctypes.data + size * (places % len(field))
        if self.slab.comm.size == 1:
            return addresses, ()
        before, after = self.slab.halos(field, HALO)
        addresses[:HALO] = before.ctypes.data + size * np.arange(HALO)
        addresses[-HALO:] = after.ctypes.data + size * np.arange(HALO)
        return addresses, (before, after)

    def _imposed(self, imposed: Array | None, loads: int, kind: np.dtype) -> Array:
        """As [load, phase, row]."""
        if imposed is None:
            return np.zeros((loads, len(self._laws), self.scheme.rows), dtype=kind)
        return np.ascontiguousarray(np.moveaxis(np.atleast_3d(imposed), 2, 0), dtype=kind)

    def forces(self, field: Array, out: Array, imposed: Array | None = None) -> None:
        """The gradient of half the energy, where `imposed[phase, row]` adds to the strain."""
        library, record, _ = self._build(field.dtype, out.dtype)
        planes, _halos = self._planes(field)
        added = self._imposed(imposed, 1, field.dtype)
        if any(
            self.slab.spans(lambda a, b: call(library.forces, a, b, record, planes, added, out))
        ):
            raise MemoryError

    def _measurer(self, fields: Sequence[Array], imposed: Array | None) -> Callable[..., None]:
        library, record, _ = self._build(_DOUBLE, _DOUBLE)
        found = [self._planes(field) for field in fields]
        added = self._imposed(imposed, len(fields), _DOUBLE)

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

    def dot(self, a: Array, b: Array) -> float:
        """The mean over the voxels."""
        sums = np.zeros(len(a))
        self.slab.spans(lambda i, j: call(self.library.dot, i, j, a[0].size, a, b, sums))
        return float(self.slab.mean(sums.sum())[0])

    def update(self, name: str, factor: float, *vectors: Array) -> None:
        """The vector step of that name in stencil.c.jinja."""
        function, size = getattr(self.library, name), vectors[0][0].size
        self.slab.spans(lambda i, j: call(function, i, j, size, float(factor), *vectors))
