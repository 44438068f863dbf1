"""The map from each node of a DOLFINx space to the one that it follows, as PETSc matrices.

`master[node]` is a global number or FIXED, for each of a rank's nodes and ghosts. DOLFINx inserts
each element's matrix by local numbers. The local-to-global map of `empty_matrix` sends those to
their masters, so P' K P is assembled directly. P is the `prolongation`.
"""

from typing import Any

import numpy as np
from scipy import sparse

from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.elements import on_facets
from fem.runtime import compat, linear
from fem.runtime.linear import PETSc, destroying
from fem.runtime.types import FunctionSpace, Mat
from moduli.errors import Array

FIXED = -1  # in place of a master; PETSc drops the entries of negative rows and columns
BATCH_ENTRIES = 2**20


def map_rows(space: FunctionSpace, master: Array, size: int) -> sparse.csr_matrix:
    """This rank's rows of P, for `size` components at each node."""
    free = master != FIXED
    columns = (size * master[free, None] + np.arange(size)).ravel()
    starts = np.append(0, np.cumsum(free.repeat(size)))
    shape = size * len(master), size * space.dofmap.index_map.size_global
    return sparse.csr_matrix((np.ones(len(columns)), columns, starts), shape)


def prolongation(space: FunctionSpace, master: Array, size: int) -> Mat:
    """P, which takes the values at the masters to each rank's nodes and ghosts."""
    owned = size * space.dofmap.index_map.size_local
    return linear.from_rows(space.mesh.comm, map_rows(space, master, size), owned)


def applied(matrix: Mat, columns: Array, transposed: bool = False) -> Array:
    """A PETSc matrix, or its transpose, times this rank's rows of `columns[row, column]`."""
    right, left = matrix.createVecs()
    given, found = (left, right) if transposed else (right, left)
    multiply = matrix.multTranspose if transposed else matrix.mult
    with destroying(given, found):
        products = np.empty((found.getLocalSize(), columns.shape[1]), order="F")
        for column, product in zip(columns.T, products.T, strict=True):
            given.array[:] = column
            multiply(given, found)
            product[:] = found.array_r
    return products


def empty_matrix(domain: Domain, space: FunctionSpace, master: Array, upper: bool = False) -> Mat:
    """An empty matrix whose local rows and columns go to `master`, with room for any form.

    With `upper`, it keeps the upper half of a symmetric matrix alone.
    """
    index_map = space.dofmap.index_map
    size = space.dofmap.index_map_bs
    comm = domain.comm
    near, far = _row_lengths(domain, space, master, upper)
    blocks = comm.allreduce(int(near.sum(dtype=np.int64) + far.sum(dtype=np.int64)), op=max)
    linear.check_countable(size * index_map.size_global, size**2 * blocks)
    sizes = ((size * index_map.size_local, None),) * 2
    create = PETSc.Mat()
    lengths: Any = (near, far) if upper else tuple((size * n).repeat(size) for n in (near, far))
    # petsc4py takes empty lengths for none, and that rank would then assemble in another way.
    lengths = lengths if len(near) else (1, 0)
    matrix = (create.createSBAIJ if upper else create.createAIJ)(
        sizes, size, nnz=lengths, comm=comm
    )
    if upper:
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    to_master = PETSc.LGMap().create(master.astype(PETSc.IntType), size, comm=comm)
    with destroying(to_master):
        matrix.setLGMap(to_master, to_master)
    # PETSc would drop the diagonal of a row that nothing reaches.
    empty = np.flatnonzero((near == 1) & (far == 0))[:, None] + index_map.local_range[0]
    if len(empty):
        empty = empty.astype(PETSc.IntType)
        matrix.setValuesBlockedRCV(empty, empty, np.zeros((len(empty), size**2)), addv=True)
    return matrix


def _row_lengths(
    domain: Domain, space: FunctionSpace, master: Array, upper: bool
) -> tuple[Array, Array]:
    """At least how many blocks each owned row has: in this rank's columns, and in the others'."""
    index_map = space.dofmap.index_map
    nodes = compat.element_nodes(space)
    count = nodes.shape[1]
    member = np.eye(count, dtype=bool)[on_facets(space)].any(axis=1)  # [facet, node]
    pair_on = (member[:, :, None] & member[:, None]).astype(np.float32)
    ends = np.cumsum(domain.comm.allgather(index_map.size_local))
    owner = np.searchsorted(ends, master, "right")
    rows = master.astype(PETSc.IntType)

    halves = np.zeros((len(master), 2))  # [node, near or far]
    uneven = domain.active
    if not upper:  # an element within one rank's columns adds what its inner facets say
        owners = owner[nodes[uneven]]
        is_within = (owners == owners[:, :1]).all(axis=1)
        within, uneven = uneven[is_within], uneven[~is_within]
        powers = 2 ** np.arange(len(member))
        patterns = (np.arange(2 * powers[-1])[:, None] & powers) > 0  # [pattern, facet]
        by_pattern = (_pair_weights(patterns, pair_on) * ~np.eye(count, dtype=bool)).sum(axis=2)
        sums = by_pattern[domain.inner_facets[within] @ powers]
        halves[:, 0] = np.bincount(nodes[within].ravel(), sums.ravel(), len(master))
    for some in np.array_split(uneven, 1 + len(uneven) * count**2 // BATCH_ENTRIES):
        local = nodes[some]
        row, column = rows[local][:, :, None], rows[local][:, None]
        coupled = column > row if upper else (column != row) & (column != FIXED)
        weights = coupled * _pair_weights(domain.inner_facets[some], pair_on)
        far = (weights * (owner[local][:, :, None] != owner[local][:, None])).sum(axis=2)
        for column_kind, sums in enumerate((weights.sum(axis=2) - far, far)):
            halves[:, column_kind] += np.bincount(local.ravel(), sums.ravel(), len(master))

    to_masters = prolongation(space, master, 1)
    with destroying(to_masters):
        near, far = np.ceil(applied(to_masters, halves / 2, transposed=True)).T
    near = np.minimum(near + 1, index_map.size_local)
    far = np.minimum(far, index_map.size_global - index_map.size_local)
    return near.astype(PETSc.IntType), far.astype(PETSc.IntType)


def _pair_weights(inner: Array, pair_on: Array) -> Array:
    """In halves, what each pair of an element's nodes adds to a row: [element, node, node].

    Two nodes on an `inner[element, facet]` meet in both of its elements, so each counts half.
    """
    twice = np.tensordot(inner.astype(np.float32), pair_on, 1) > 0
    return 2 - twice.view(np.int8)
