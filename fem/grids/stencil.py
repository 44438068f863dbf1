"""The stiffness of a periodic pixel grid, applied without a matrix, on slabs of rows."""

from functools import lru_cache
from typing import Any

import numpy as np
from mpi4py import MPI

from fem.assembled.domain import Domain
from fem.assembled.form import full_matrix
from fem.grids.kernel import call, kernel
from fem.runtime.parallel import agreed
from meshes import PixelGrid
from meshes.fitted.mesh import pixel_mesh
from moduli import voigt
from moduli.errors import Array

# The kernel's modes from a pixel's four nodes: difference along x, along y, and twist.
_MODES = np.array([[-1.0, 1, -1, 1], [-1, -1, 1, 1], [1, -1, -1, 1]])


def slabs(count: int, ranks: int) -> Array:
    """Where each rank's share of `count` lines starts, and where the last one ends."""
    return np.arange(ranks + 1) * count // ranks


@lru_cache(maxsize=16)
def _unit_matrices(size: int, aspect: float) -> Array:
    """The form's matrix on one pixel, in modes, for each single entry of its two coefficients.

    The form is linear in them, so this serves every material. Each entry gets a pixel of its
    own in one row, with a gap between them.
    """
    slopes, count = 4 * size**2, 5 * size**2
    mesh = pixel_mesh(PixelGrid(np.zeros((1, 2 * count), dtype=np.uint8), (0,), aspect))
    domain = Domain(MPI.COMM_SELF, mesh, np.arange(2 * count) % 2 == 0)
    units = mesh.area * np.eye(count)
    matrix, rows = full_matrix(
        domain,
        1,
        units[:, :slopes].reshape(count, 2 * size, 2 * size),
        units[:, slopes:].reshape(count, size, size),
    )
    ours = np.argsort(rows).astype(np.int32)
    dense = matrix.getValues(ours, ours)
    matrix.destroy()
    dofs = (size * domain.numbers(1)[domain.cells, None] + np.arange(size)[:, None]).reshape(
        count, -1
    )
    dofs = np.searchsorted(rows[ours], dofs)
    modes = np.vstack([np.kron(np.eye(size), _MODES[:2]), np.kron(np.eye(size), _MODES[2:])]) / 4
    return modes @ dense[dofs[:, :, None], dofs[:, None]] @ modes.T


def modal_matrices(coefficient: Array, hourglass: Array, aspect: float) -> Array:
    """Each phase's pixel matrix in modes: the slopes of all components, then their twists."""
    entries = np.hstack([array.reshape(len(array), -1) for array in (coefficient, hourglass)])
    units = _unit_matrices(hourglass.shape[-1], aspect)
    return voigt.symmetric(np.tensordot(entries, units, 1))


class Stencil:
    """A PETSc shell matrix. Vectors are [row, component, column] of nodes, from the bottom up."""

    def __init__(self, comm: Any, grid: PixelGrid, modal: Array) -> None:
        self.comm, self.size = comm, modal.shape[-1] // 3
        self.library = agreed(comm, lambda: kernel(self.size))
        first, last = slabs(grid.shape[0], comm.size)[comm.rank : comm.rank + 2].tolist()
        self.shape = (last - first, self.size, grid.shape[1])
        index = grid.index[::-1][np.arange(first - 1, last)]
        ends = np.ones(index.shape, dtype=bool)
        ends[:, :-1] = index[:, 1:] != index[:, :-1]
        row, column = np.divmod(np.flatnonzero(ends), index.shape[1])
        self.runs = (
            np.searchsorted(row, np.arange(len(index) + 1)).astype(np.int64),
            (column + 1).astype(np.int32),
            index[row, column].astype(np.int32),
        )
        lengths = np.diff(row * index.shape[1] + column, prepend=-1)
        counts = np.bincount(self.runs[2], lengths * (row > 0), minlength=len(modal))
        self.fractions = comm.allreduce(counts) / grid.index.size
        slopes = 2 * self.size
        blocks = (
            modal[:, :slopes, :slopes],
            modal[:, slopes:, slopes:],
            np.zeros((len(modal), slopes)),
        )
        self.phases = np.hstack([block.reshape(len(modal), -1) for block in blocks])
        self.flux_scale = np.tile([grid.aspect / 2, 1 / 2], self.size)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self.apply(x.array_r, y.array_w)

    def apply(self, u: Array, out: Array, flux: Array | None = None) -> None:
        """out = K u, plus the forces of a fixed `flux[phase, gradient entry]`."""
        u, comm, phases = u.reshape(self.shape), self.comm, self.phases
        below, above = u[-1].copy(), u[0].copy()
        if comm.size > 1:
            down, up = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size
            comm.Sendrecv_replace(below, up, source=down)
            comm.Sendrecv_replace(above, down, source=up)
        if flux is not None:
            phases = phases.copy()
            phases[:, -2 * self.size :] = flux * self.flux_scale
        rows, _, columns = self.shape
        if call(self.library.forces, rows, columns, u, below, above, phases, *self.runs, out):
            raise MemoryError
