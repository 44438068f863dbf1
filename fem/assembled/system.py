"""From the cells' matrices to one that PETSc solves, on as few unknowns as will do.

Nodes inside a cell touch no other, so they are eliminated there. The rest go straight to the
unknowns that the constraints leave.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from fem.assembled.domain import Domain
from fem.runtime import linear
from fem.runtime.parallel import agreed, total
from meshes.fitted import reference
from moduli.errors import Array, SolverError


class System:
    """P' K P for the columns of P = `basis`, whose rows count nodes times components.

    With `upper`, only the upper half is kept, which is all that a factorization reads.
    """

    def __init__(
        self,
        domain: Domain,
        degree: int,
        matrices: Iterable[tuple[Array, Array]],
        basis: sparse.csr_matrix,
        upper: bool = True,
        condense: bool = True,
    ) -> None:
        numbers, self.comm, self.upper = domain.numbers(degree), domain.comm, upper
        self._size = size = basis.shape[0] // (numbers.max() + 1)
        # Basix lists a cell's inner nodes last.
        outer = len(np.unique(reference.on_edges(domain.mesh.corners, domain.points(degree))))
        self._outer = size * (outer if condense else numbers.shape[1])
        inside = np.zeros(basis.shape[0], dtype=bool)
        inside[self._dofs(numbers)[:, self._outer :]] = True
        self.basis = basis[:, np.flatnonzero(basis[inside].getnnz(axis=0) == 0)].tocsr()
        # For each batch: its outer and inner rows, L with K_ii = L L', and L^-1 K_io.
        self._eliminated: list[tuple[Array, Array, Array, Array]] = []
        mine = agreed(self.comm, lambda: self._assembled(numbers, matrices))
        self.matrix = linear.summed_matrix(self.comm, mine, upper) if self.basis.shape[1] else None

    def _dofs(self, nodes: Array) -> Array:
        return (self._size * nodes[..., None] + np.arange(self._size)).reshape(len(nodes), -1)

    def _assembled(
        self, numbers: Array, matrices: Iterable[tuple[Array, Array]]
    ) -> sparse.csr_matrix:
        basis, n = self.basis, self._outer
        counts, shape = np.diff(basis.indptr), (basis.shape[1],) * 2
        # Most rows of the basis have one entry: an unknown and its factor.
        first = np.minimum(basis.indptr[:-1], basis.nnz - 1)
        unknown = np.where(counts == 1, np.append(basis.indices, 0)[first], -1).astype(np.int32)
        factor = np.append(basis.data, 0)[first]
        signed, pieces = bool((factor[counts == 1] != 1).any()), []
        i, j = np.triu_indices(n) if self.upper else np.indices((n, n)).reshape(2, -1)
        for cells, K in matrices:
            dofs = self._dofs(numbers[cells])
            if K.shape[1] > n:
                # Any other way than Cholesky's loses the soft modes of nearly rigid phases.
                root = _cholesky(K[:, n:, n:])
                coupling = _forward(root, K[:, n:, :n])
                self._eliminated.append((dofs[:, :n], dofs[:, n:], root, coupling))
                dofs, K = dofs[:, :n], K[:, :n, :n] - coupling.swapaxes(1, 2) @ coupling
            if (mixed := (counts[dofs] > 1).any(axis=1)).any():
                blocks = sparse.bsr_matrix(
                    (K[mixed], np.arange(mixed.sum()), np.arange(mixed.sum() + 1))
                )
                spread = basis[dofs[mixed].ravel()]
                part = spread.T @ (blocks.tocsr() @ spread)
                part = sparse.triu(part) if self.upper else part.tocoo()
                pieces.append((part.data, part.row, part.col))
                dofs, K = dofs[~mixed], K[~mixed]
            K = K * factor[dofs][:, None] * factor[dofs][..., None] if signed else K
            values = K.reshape(len(K), n * n).take(n * i + j, axis=1)
            rows, columns = (unknown[dofs].take(index, axis=1) for index in (i, j))
            if self.upper:
                # Where two nodes of a cell share an unknown, both halves fall on the diagonal.
                values[(rows == columns) & (i != j)] *= 2
                rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
            kept = (rows >= 0) & (columns >= 0)
            pieces.append((values[kept], rows[kept], columns[kept]))
        values, rows, columns = (np.concatenate(column) for column in zip(*pieces, strict=True))
        pieces.clear()
        return sparse.csr_matrix((values, (rows, columns)), shape)

    def solve(self, krylov: Any, forces: Array, starts: Array | None = None) -> Array:
        """The fields [row, load] that answer these forces. See `linear.Krylov.solve`."""
        passed, inner = np.zeros_like(forces), np.zeros_like(forces)
        for outer_rows, inner_rows, root, coupling in self._eliminated:
            inner[inner_rows] = _forward(root, forces[inner_rows])
            handed = coupling.swapaxes(1, 2) @ inner[inner_rows]
            for load in range(forces.shape[1]):
                np.add.at(passed[:, load], outer_rows.ravel(), handed[..., load].ravel())
        if starts is not None:
            starts = starts - total(self.comm, (inner**2).sum(axis=0))
        drive = self.basis.T @ forces - total(self.comm, self.basis.T @ passed)
        values = self.basis @ (drive if krylov is None else krylov.solve(drive, starts))
        for outer_rows, inner_rows, root, coupling in self._eliminated:
            # Read backward, L' is a lower triangle too.
            left = inner[inner_rows] - coupling @ values[outer_rows]
            inner[inner_rows[:, ::-1]] = _forward(root.swapaxes(1, 2)[:, ::-1, ::-1], left[:, ::-1])
        return values + total(self.comm, inner)


def _cholesky(matrices: Array) -> Array:
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise SolverError(
            "The factorization failed: the contrast is past what double precision can hold. Use a "
            "void in place of a very soft phase."
        ) from None


def _forward(lower: Array, right: Array) -> Array:
    """Solve a stack of lower triangular systems, a row at a time."""
    solved = np.empty_like(right)
    for row in range(lower.shape[1]):
        known = (lower[:, row, None, :row] @ solved[:, :row])[:, 0]
        solved[:, row] = (right[:, row] - known) / lower[:, row, row, None]
    return solved
