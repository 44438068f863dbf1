"""A rank's share of a grid's planes, its neighbours' planes, and the threads that work on it."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from fem.matrix_free.compiled.kernel import SPARE
from fem.matrix_free.compiled.modes import Axis
from fem.runtime import messages
from fem.runtime.launcher import threads
from fem.runtime.parallel import shares, total
from fem.runtime.types import Comm
from meshes import PixelGrid
from moduli.errors import Array
from moduli.rotations import matrices
from moduli.voigt import into_own_axes

HALO = 2  # as in stencil.c.jinja
_THREADS_FROM = 2**17  # voxels


def aligned_zeros(shape: tuple[int, ...], kind: DTypeLike) -> Array:
    """Zeros that start on a line of the cache."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    # Pages that are read before they are written become small ones, which are slow.
    memory = np.full(size + 64, 0, dtype=np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(kind).reshape(shape)


class Slab:
    """Fields are [plane, component, line, column], with y upward. Pixels have one line a plane.

    Between mirrors, each axis ends in a margin, where `index` holds the reflected labels.
    """

    def __init__(
        self,
        comm: Comm,
        grid: PixelGrid,
        subdivisions: int,
        mirrored: bool,
        pool: ThreadPoolExecutor,
        workers: int,
    ) -> None:
        """The labels come from rank 0. A thin grid is not shared out: every rank takes it all."""
        self.spacing, self._pool, self._workers = grid.spacing, pool, workers
        self.subdivisions, self.mirrored = subdivisions, mirrored
        self.axes = [Axis(subdivisions * count, mirrored) for count in grid.shape]
        if len(self.axes) == 2:
            self.axes.insert(1, Axis(1))
        self.whole = tuple(axis.entries for axis in self.axes)
        self.size = math.prod(axis.voxels for axis in self.axes)
        self.comm = MPI.COMM_SELF
        spans = [(0, self.whole[0])] * comm.size
        if self.whole[0] >= HALO * comm.size:
            self.comm = comm
            spans = list(pairwise(shares(self.whole[0], comm.size).tolist()))
        self.first, last = spans[comm.rank]
        self.planes = last - self.first
        planes, lines, columns = (
            axis.images(1 / 2, False)[0] // subdivisions for axis in self.axes
        )
        wanted = [planes[slice(*span)] for span in spans]
        self.fractions = comm.bcast(None if comm.rank else np.array([*grid.fractions.values()]))
        self.index = _handed_out(comm, grid, "index", wanted).take(lines, 1).take(columns, 2)
        self._rotations: dict[np.dtype, Array] = {}
        if grid.orientations is not None:
            rotations = np.zeros((self.planes + 2, self.whole[1], 4, self.whole[2] + SPARE))
            for plane, own in enumerate(_handed_out(comm, grid, "orientations", wanted), 1):
                rotations[plane, ..., :-SPARE] = own[np.ix_(lines, columns)].swapaxes(1, 2)
            rotations[:1], rotations[-1:] = self.halos(rotations[1:-1], 1)
            self._rotations[rotations.dtype] = rotations

    def rotations(self, kind: np.dtype) -> Array:
        """The quaternions for a kernel: [plane from the one before, line, 4, column and spare]."""
        if kind not in self._rotations:
            self._rotations[kind] = self._rotations[np.dtype(float)].astype(kind)
        return self._rotations[kind]

    @property
    def orientations(self) -> Array:
        """[plane, line, column, 4]."""
        return self.rotations(np.dtype(float))[1:-1, ..., :-SPARE].swapaxes(2, 3)

    def moduli_in(self, plane: int, moduli: Array) -> Array:
        """The moduli of a plane's voxels in the cell's axes, as [line, column, row, row]."""
        own = moduli[self.index[plane]]
        if not self._rotations:
            return own
        turn = into_own_axes(matrices(self.orientations[plane]), moduli.shape[-1])
        return turn.swapaxes(2, 3) @ own @ turn

    def field(self, components: int, kind: DTypeLike = float, more_planes: int = 0) -> Array:
        return aligned_zeros((self.planes + more_planes, components, *self.whole[1:]), kind)

    def _spread_along(self, values: Array, axis: int) -> Array:
        """This rank's part of the values for an axis's entries, shaped to multiply an array."""
        own = values if axis else values[self.first : self.first + self.planes]
        return own.reshape(-1, *[1] * (2 - axis))

    def shares(self, offsets: Iterable[float]) -> Array:
        """How much of each coefficient [plane, line, column] with those offsets is in the cell."""
        along = [axis.shares(offset) for axis, offset in zip(self.axes, offsets, strict=True)]
        z, y, x = (self._spread_along(own.astype(np.float32), at) for at, own in enumerate(along))
        return z * y * x

    def index_with_margins(self, label: int) -> Array:
        """`index`, with that label in any margins."""
        if not self.mirrored:
            return self.index
        return np.where(self.shares([1 / 2] * 3) > 0, self.index, np.uint32(label))

    def reflect(self, values: Array, offsets: Array, odd: Array) -> None:
        """Fill the margins of coefficients [plane, line, column] with their images, in place."""
        for at, axis in enumerate(self.axes):
            if axis.mirrored:
                source, sign = axis.images(offsets[at], bool(odd[at] % 2))
                if at == 0:
                    before, after = self.halos(values, 1)
                    own = (source[self.first :][: self.planes] - self.first + 1) % axis.entries
                    images = np.concatenate([before, values, after])[own]
                else:
                    images = values.take(source, axis=at)
                np.multiply(images, self._spread_along(sign, at), out=values)

    def mean(self, values: Array | float) -> Array:
        """Over the whole cell, from this rank's sum."""
        return total(self.comm, np.atleast_1d(values)) / self.size

    def halos(self, array: Array, depth: int) -> tuple[Array, Array]:
        """The planes before the slab, and those after it."""
        comm = self.comm
        before, after = (
            array[np.arange(start, start + depth) % len(array)] for start in (-depth, 0)
        )
        if comm.size > 1:
            down = (comm.rank - 1) % comm.size
            up = (comm.rank + 1) % comm.size
            before = np.ascontiguousarray(before)
            after = np.ascontiguousarray(after)
            for planes, to, source in ((before, up, down), (after, down, up)):
                for piece in messages.pieces(planes):
                    comm.Sendrecv_replace(piece, to, source=source)
        return before, after

    def shifted(self, array: Array, axis: int, step: int) -> Array:
        """A [plane, line, column] array in which place i holds what i + step held."""
        if axis or not step:
            return np.roll(array, -step, axis) if step else array
        before, after = self.halos(array, 1)
        return np.concatenate([array[1:], after] if step > 0 else [before, array[:-1]])

    def interpolated(self, coarse: Array, planes: int) -> Array:
        """A field on this slab, from this rank's share of one on a coarser grid of `planes`."""

        def between(values: Array, axis: int, places: Array) -> Array:
            below = np.floor(places).astype(int)
            low, high = (values.take(below + step, axis, mode="wrap") for step in (0, 1))
            return low + (high - low) * (places - below).reshape(-1, *[1] * (2 - axis))

        # Both grids are shared out in proportion, so the halos hold all that is missing.
        before, after = self.halos(coarse, HALO)
        padded = np.concatenate([before, coarse, after])
        first = shares(planes, self.comm.size)[self.comm.rank] - HALO
        fine = self.field(coarse.shape[1])
        for plane in range(self.planes):
            below, rest = divmod((self.first + plane) * planes, self.whole[0])
            low, high = padded[below - first : below - first + 2]
            values = low + (high - low) * (rest / self.whole[0])  # [component, line, column]
            for axis in (1, 2):
                count = self.whole[axis]
                values = between(values, axis, np.arange(count) * values.shape[axis] / count)
            # Lengths are in voxels, so the same displacement is a larger number of finer ones.
            fine[plane] = values * (self.whole[0] / planes)
        return fine

    def each(self, work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return list((self._pool.map if self._workers > 1 else map)(work, items))

    def spans(self, work: Callable[[int, int], Any], count: int | None = None) -> list[Any]:
        """Run `work(first, last)` on each thread's planes, or on its share of `count` items."""
        ends = np.unique(shares(self.planes if count is None else count, self._workers)).tolist()
        return self.each(lambda span: work(*span), pairwise(ends))


def _handed_out(comm: Comm, grid: PixelGrid, name: str, planes: list[Array]) -> Array:
    """This rank's `planes[rank]` of the grid's array of that name."""
    if comm.rank:
        return messages.receive(comm, 0)
    upright = np.flip(getattr(grid, name), len(grid.shape) - 2)
    upright = upright if len(grid.shape) == 3 else upright[:, None]
    for rank in range(1, comm.size):
        messages.send(comm, upright[planes[rank]], rank)
    return upright[planes[0]]


@contextmanager
def slab_of(comm: Comm, grid: PixelGrid, subdivisions: int, mirrored: bool) -> Iterator[Slab]:
    """The grid with each voxel subdivided so many times along every axis."""
    comm = comm.Dup()
    workers = threads() if grid.index.size * subdivisions**grid.index.ndim >= _THREADS_FROM else 1
    try:
        with ThreadPoolExecutor(workers) as pool:
            yield Slab(comm, grid, subdivisions, mirrored, pool, workers)
    finally:
        comm.Free()
