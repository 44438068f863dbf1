"""Multiply each mode of a field by a matrix, on slabs of planes. transform.c.jinja does the work.

Planes are transformed where they lie. Each rank then takes some blocks of their modes from all the
others, and does the whole of the first axis on those.
"""

from collections.abc import Callable
from itertools import pairwise, product
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from fem.matrix_free.compiled.kernel import transform_kernel
from fem.matrix_free.compiled.modes import Transform, transforms
from fem.matrix_free.preconditioner import Angles
from fem.matrix_free.slab import aligned_zeros
from fem.matrix_free.stencil import Stencil
from fem.runtime import messages
from fem.runtime.cache import vector_bytes
from fem.runtime.compiled import call
from fem.runtime.parallel import collectively, shares
from moduli.errors import Array

_BLOCK_BYTES = 2**17  # a block stays in the second cache while the next is fetched


class Convolution:
    """`symbol(angles)` gives real symmetric matrices [component, component, wave, wave].

    It must be that of an operator which has the grid's mirrors.
    """

    def __init__(self, stencil: Stencil, symbol: Callable[[Angles], Array]) -> None:
        self.stencil, self.slab, work = stencil, stencil.slab, stencil.work
        slab = self.slab
        comm = self.slab.comm
        size = stencil.scheme.components
        self._library = collectively(comm, lambda: transform_kernel(size, work))
        packet_bytes = 2 * vector_bytes()
        self._packet = packet = packet_bytes // work.itemsize
        line_modes = len(slab.axes[1].waves)
        groups = -(-len(slab.axes[2].waves) // packet)
        fitting = max(2, _BLOCK_BYTES // (packet_bytes * size * slab.whole[0]))
        self._width = min(fitting, -(-groups * line_modes // comm.size))
        count = -(-groups * line_modes // self._width)
        self._starts = shares(count, comm.size)
        mine = range(*self._starts[comm.rank : comm.rank + 2])

        # `_spectrum` holds our planes of every block, and `_blocks` every plane of ours.
        self._spectrum = aligned_zeros((count, slab.planes, size, self._width, packet), work)
        self._blocks = self._spectrum
        if comm.size > 1:
            self._blocks = aligned_zeros(
                (len(mine), slab.whole[0], *self._spectrum.shape[2:]), work
            )
        self._waves = slab.axes[0].waves.astype(np.int32)
        shape = len(mine), self._width, len(slab.axes[0].angles), size * (size + 1) // 2, packet
        self._symbol = aligned_zeros(shape, work)
        slab.each(lambda block: self._fill(self._symbol[block - mine.start], block, symbol), mine)

        chunk = -(-packet // slab.whole[1])  # planes whose lines fill a packet
        longest = max(transforms(axis, 0.0, 0)[0].room for axis in slab.axes) + 2 * packet
        sizes = slab.planes, *slab.whole[1:], line_modes, groups, self._width, chunk, longest
        self._layout = np.array(sizes, dtype=np.intp)
        self.set_parity(np.zeros(3, dtype=int))

    def _fill(self, out: Array, block: int, symbol: Callable[[Angles], Array]) -> None:
        """One block's matrices, as [packet, wave of the first axis, pair, place in the packet]."""
        (z, y, x), width = self.slab.axes, self._width
        group, line = np.divmod(block * width + np.arange(width)[:, None], len(y.waves))
        column = np.minimum(group * self._packet + np.arange(self._packet), len(x.waves) - 1)
        # A sine and a cosine share their wave.
        waves, of_mode = np.unique(y.waves[line] * len(x.angles) + x.waves[column], False, True)
        along_y, along_x = np.divmod(waves, len(x.angles))
        matrices = symbol([z.angles, y.angles[along_y], x.angles[along_x]])
        # Each sine turns a component's wave by a quarter, so two of them change its sign.
        signs = (-1) ** (self.stencil.scheme.odd.sum(axis=1) // 2)
        a, b = np.triu_indices(len(signs))
        norms = np.outer(z.norms, y.norms[along_y] * x.norms[along_x])
        upper = matrices[a, b] * (signs[a] * signs[b])[:, None, None] / norms
        by_mode = upper.astype(out.dtype)[..., of_mode.reshape(width, self._packet)]
        out[...] = by_mode.transpose(2, 1, 0, 3)

    def set_parity(self, parity: Array) -> None:
        """Between mirrors: 1 for each axis along which the load is odd, and else 0."""
        scheme = self.stencil.scheme
        self._arrays: list[Array] = []  # to which the records point
        pairs = [
            transforms(axis, float(offset), int(odd + parity[at]))
            for at, axis in enumerate(self.slab.axes)
            for offset, odd in zip(scheme.offsets[:, at], scheme.odd[:, at], strict=True)
        ]
        self._forward, self._backward = (
            np.array([self._record(pair[way]) for pair in pairs], dtype=np.uintp) for way in (0, 1)
        )
        self._offset_weights = self.stencil.offset_weights(parity)

    def _record(self, transform: Transform) -> list[int]:
        """The fields of C's `transform`."""
        complex_type = np.result_type(self.stencil.work, np.complex64)

        def address(values: Any, kind: DTypeLike) -> int:
            self._arrays.append(np.array(values, dtype=kind))
            return int(self._arrays[-1].ctypes.data)

        length = transform.length
        roots = np.exp(-2j * np.pi * np.arange(length) / length)
        record = [length, len(transform.steps) - 1]
        record += [address(transform.radices, np.intp), address(roots, complex_type)]
        for step in transform.steps:
            copies = (np.diff(step.indptr) == 1).all() and (step.data == 1).all()
            record += [
                step.shape[0],
                address(step.indptr, np.int32),
                address(step.indices, np.int32),
            ]
            record += [0 if copies else address(step.data, complex_type), not step.data.imag.any()]
        return record + [0] * 5 * (3 - len(transform.steps))

    def apply(self, residual: Array, length: float = 0.0, forces: Array | None = None) -> float:
        """Keep the product z for `add_to`, and return the mean of residual . z.

        In the same pass over memory, the residual first loses `length` times any `forces`.
        """
        library, layout, forward = self._library, self._layout, self._forward
        squares = np.zeros(len(self._blocks))
        update = residual, float(length), forces
        self._run(self.slab.planes, library.analyse, layout, forward, *update, self._spectrum)
        self._exchange(outward=True)
        tables = forward, self._backward, self._waves, self._symbol
        self._run(len(squares), library.convolve, layout, *tables, self._blocks, squares)
        offsets = self.stencil.offsets(residual)
        if forces is not None:
            offsets -= length * self.stencil.offsets(forces)
        self._offsets = self._offset_weights * offsets
        return float(self.slab.mean(squares.sum())[0] + self._offsets @ offsets / self.slab.size)

    def add_to(
        self, direction: Array, keep: float, length: float = 0.0, solution: Array | None = None
    ) -> None:
        """direction = z + keep * direction. First any `solution` loses `length` times that."""
        self._exchange(outward=False)
        arguments = self._layout, self._backward, self._spectrum, float(keep), direction
        self._run(self.slab.planes, self._library.synthesize, *arguments, float(length), solution)
        offsets = self.stencil.offsets(direction)
        if solution is not None:
            self.stencil.offsets(solution)[:] -= length * offsets
        offsets[:] = self._offsets + keep * offsets

    def _run(self, count: int, function: Any, *arguments: Any) -> None:
        if any(self.slab.spans(lambda first, last: call(function, first, last, *arguments), count)):
            raise MemoryError

    def _exchange(self, outward: bool) -> None:
        """Send `_spectrum` to the other ranks' `_blocks`, or fetch it back."""
        comm, planes = self.slab.comm, self._blocks.shape[1]
        if comm.size == 1:
            return
        row_bytes = self._spectrum[0, 0].nbytes  # of a block's plane
        row = MPI.BYTE.Create_contiguous(row_bytes).Commit()
        by_planes = [  # each rank's planes of one block
            row.Create_subarray([planes], [end - start], [start]).Commit()
            for start, end in pairwise(shares(planes, comm.size).tolist())
        ]
        step = messages.fitting(planes * row_bytes)
        firsts = range(0, np.diff(self._starts).max(), step)
        for first, shift in product(firsts, range(comm.size)):
            to = (comm.rank + shift) % comm.size
            source = (comm.rank - shift) % comm.size
            of_spectrum, of_blocks = (to, source) if outward else (source, to)
            spectrum = self._spectrum[slice(*self._starts[of_spectrum : of_spectrum + 2])]
            blocks = self._blocks[first : first + step]
            ours = [spectrum[first : first + step], row]
            theirs = [blocks, len(blocks), by_planes[of_blocks]]
            send, receive = (ours, theirs) if outward else (theirs, ours)
            comm.Sendrecv(send, to, recvbuf=receive, source=source)
        for kind in (*by_planes, row):
            kind.Free()
