"""A rank's share of a grid's planes, its neighbours' planes, and the threads that work on it."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI

from fem.runtime.launcher import threads
from fem.runtime.parallel import total
from meshes import PixelGrid
from moduli.errors import Array

HALO = 2  # as in stencil.c
_THREADS_FROM = 2**17  # voxels


def shares(count: int, parts: int) -> Array:
    """Where each part of `count` items starts, and where the last one ends."""
    return np.arange(parts + 1) * count // parts


class Slab:
    """Fields are [plane, component, line, column], with y upward. A picture has one line a
    plane."""

    def __init__(
        self, comm: Any, grid: PixelGrid, cuts: int, pool: ThreadPoolExecutor, workers: int
    ) -> None:
        self.comm, self.spacing, self._pool, self._workers = comm, grid.spacing, pool, workers
        upright = np.flip(grid.index, -2)
        upright = upright if upright.ndim == 3 else upright[:, None]
        lines = cuts if grid.index.ndim == 3 else 1
        self.whole = (cuts * len(upright), lines * upright.shape[1], cuts * upright.shape[2])
        self.size = math.prod(self.whole)
        self.first, last = shares(self.whole[0], comm.size)[comm.rank : comm.rank + 2].tolist()
        self.planes = last - self.first
        own = upright[np.arange(self.first, last) // cuts]
        self.index = own.repeat(lines, axis=1).repeat(cuts, axis=2)
        self.fractions = np.array(list(grid.fractions.values()))

    def field(self, components: int, kind: Any = float) -> Array:
        return np.zeros((self.planes, components, *self.whole[1:]), dtype=kind)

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
            down, up = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size
            comm.Sendrecv_replace(before, up, source=down)
            comm.Sendrecv_replace(after, down, source=up)
        return before, after

    def shifted(self, array: Array, axis: int, step: int) -> Array:
        """A [plane, line, column] array in which place i holds what i + step held."""
        if axis or not step:
            return np.roll(array, -step, axis) if step else array
        before, after = self.halos(array, 1)
        return np.concatenate([array[1:], after] if step > 0 else [before, array[:-1]])

    def each(self, work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return list((self._pool.map if self._workers > 1 else map)(work, items))

    def spans(self, work: Callable[[int, int], Any]) -> list[Any]:
        """Run `work(first, last)` on each thread's planes."""
        ends = np.unique(shares(self.planes, self._workers)).tolist()
        return self.each(lambda span: work(*span), zip(ends, ends[1:], strict=False))


@contextmanager
def slab_of(comm: Any, grid: PixelGrid, cuts: int = 1) -> Iterator[Slab]:
    """The grid with each voxel cut into `cuts` along every axis. A thin one is not shared out."""
    comm = (comm if cuts * grid.shape[0] >= HALO * comm.size else MPI.COMM_SELF).Dup()
    workers = threads() if grid.index.size * cuts**grid.index.ndim >= _THREADS_FROM else 1
    try:
        with ThreadPoolExecutor(workers) as pool:
            yield Slab(comm, grid, cuts, pool, workers)
    finally:
        comm.Free()
