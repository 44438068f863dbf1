"""The inverse stiffness of a uniform reference medium, by FFT on slabs of rows."""

from typing import Any

import numpy as np
from scipy import fft

from fem.grids.kernel import call, kernel
from fem.grids.stencil import slabs
from moduli.errors import Array

_BLOCK_BYTES = 2**18  # transforms go block by block, to stay in the cache


class FourierInverse:
    """A PETSc shell preconditioner.

    Rows are transformed where they lie. Each rank then takes some blocks of wave numbers along
    x from all the others, and does the whole of the y direction on those.
    """

    def __init__(self, comm: Any, shape: tuple[int, ...], modal: Array, real: Any) -> None:
        self.comm, self.real, self.size = comm, np.dtype(real), len(modal) // 3
        self.rows, self.columns = shape
        self.waves = self.columns // 2 + 1
        self.scale = getattr(kernel(self.size), f"scale_{self.real.name}")
        line = 2 * self.real.itemsize * self.size
        self.width = min(
            max(16, _BLOCK_BYTES // (line * self.rows) // 16 * 16), -(-self.waves // comm.size)
        )
        self.step = max(1, _BLOCK_BYTES // (line * self.waves))
        blocks = -(-self.waves // self.width)
        self.row_starts, block_starts = slabs(self.rows, comm.size), slabs(blocks, comm.size)
        mine = range(*block_starts[comm.rank : comm.rank + 2])
        heights, kind = np.diff(self.row_starts), np.result_type(self.real, np.complex64)

        # `spectrum` holds our rows of every block, and `parts[rank]` that rank's rows of ours.
        self.spectrum = np.zeros((blocks, heights[comm.rank], self.size, self.width), kind)
        self.outgoing = np.split(self.spectrum, block_starts[1:-1])
        self.parts = [
            own if rank == comm.rank else np.zeros((len(mine), height, self.size, self.width), kind)
            for rank, (height, own) in enumerate(zip(heights, self.outgoing, strict=True))
        ]
        self.padded = np.zeros((self.step, self.size, blocks * self.width), kind)
        self.symbols = [self._inverse_symbol(modal, block) for block in mine]

    def _inverse_symbol(self, modal: Array, block: int) -> Array:
        """[row, component, component, wave], real because a pixel is symmetric about its centre."""
        wave = np.minimum(block * self.width + np.arange(self.width), self.waves - 1)
        x, y = np.pi * wave / self.columns, np.pi * np.arange(self.rows) / self.rows
        along_x, along_y = (
            np.array([np.sin(t) ** 2, np.cos(t) ** 2, np.sin(t) * np.cos(t)]) for t in (x, y)
        )
        size = self.size
        slopes = modal[: 2 * size, : 2 * size].reshape(size, 2, size, 2)
        terms = np.zeros((3, size, size, 3))  # [factor in y, component, component, factor in x]
        # A difference along an axis brings that axis's sine, and a mean its cosine.
        sin_sin, cos_cos, sin_cos = range(3)
        terms[cos_cos, ..., sin_sin] = slopes[:, 0, :, 0]
        terms[sin_sin, ..., cos_cos] = slopes[:, 1, :, 1]
        terms[sin_cos, ..., sin_cos] = slopes[:, 0, :, 1] + slopes[:, 1, :, 0]
        terms[sin_sin, ..., sin_sin] = modal[2 * size :, 2 * size :]  # the twists
        symbol = np.tensordot(along_y, 16 * terms @ along_x, (0, 0))
        constant = np.flatnonzero(wave == 0)
        symbol[0][..., constant] = np.eye(size)[..., None]
        # Gauss-Jordan elimination, on all wave numbers at once.
        for pivot in range(size):
            inverse = 1 / symbol[:, pivot, pivot]
            symbol[:, pivot, pivot] = 1
            symbol[:, pivot] *= inverse[:, None]
            for row in set(range(size)) - {pivot}:
                factor = symbol[:, row, pivot].copy()
                symbol[:, row, pivot] = 0
                symbol[:, row] -= factor[:, None] * symbol[:, pivot]
        symbol[0][..., constant] = 0
        return symbol.astype(self.real)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        shape = (-1, self.size, self.columns)
        residual, out = x.array_r.reshape(shape), y.array_w.reshape(shape)
        chunks = [slice(start, start + self.step) for start in range(0, len(out), self.step)]
        for rows in chunks:
            waves = fft.rfft(residual[rows].astype(self.real, copy=False))
            self.padded[: len(waves), :, : self.waves] = waves
            self.spectrum[:, rows] = self._in_blocks(len(waves))
        self._exchange(self.outgoing, self.parts)
        for block, symbol in enumerate(self.symbols):
            pieces = [part[block] for part in self.parts]
            lines = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
            lines = np.ascontiguousarray(fft.fft(lines, axis=0, overwrite_x=True))
            call(self.scale, self.rows, self.width, symbol, lines)
            lines = fft.ifft(lines, axis=0, overwrite_x=True)
            if not np.may_share_memory(lines, pieces[0]):
                for piece, start in zip(pieces, self.row_starts, strict=False):
                    piece[:] = lines[start : start + len(piece)]
        self._exchange(self.parts, self.outgoing)
        for rows in chunks:
            count = len(out[rows])
            self._in_blocks(count)[:] = self.spectrum[:, rows]
            out[rows] = fft.irfft(self.padded[:count, :, : self.waves], self.columns)

    def _in_blocks(self, count: int) -> Array:
        return self.padded[:count].reshape(count, self.size, -1, self.width).transpose(2, 0, 1, 3)

    def _exchange(self, send: list[Array], receive: list[Array]) -> None:
        comm = self.comm
        for shift in range(1, comm.size):
            to, source = (comm.rank + shift) % comm.size, (comm.rank - shift) % comm.size
            comm.Sendrecv(send[to], to, recvbuf=receive[source], source=source)
