"""The constrained linear system of a weak form, in PETSc.

DOLFINx inserts each element's matrix by local numbers. The matrix's local-to-global map sends
those to their masters, so the periodic matrix is assembled directly. Rows that nothing reaches,
those of images, fixed nodes and voids, get a one on the diagonal. The other rows are scaled to
match, so that no solver meets the units of the moduli or of the cell.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from fem.assembled.constraints import FIXED, Constraints
from fem.assembled.forms import WeakForm
from fem.assembled.mesh.elements import facet_nodes
from fem.assembled.multigrid import owned_positions, suggest_rigid_motions, two_levels
from fem.assembled.nitsche import Nitsche
from fem.runtime import compat, linear, messages
from fem.runtime.linear import PETSc, destroying
from fem.runtime.parallel import fetch_rows
from fem.runtime.types import Mat
from moduli.errors import Array

_BATCH_ENTRIES = 2**20


@dataclass(frozen=True)
class System:
    """P' K P, ready to solve. P takes the scaled unknowns to each rank's nodes and ghosts."""

    krylov: linear.Krylov
    prolongation: Mat
    unknowns: int

    def solve(self, forces: Array, starts: Array | None = None) -> Array:
        """The field that answers `forces`, both [node, component, load]. See `Krylov.solve`."""
        flat = forces.reshape(-1, forces.shape[2])
        solved = self.krylov.solve(_applied(self.prolongation, flat, transposed=True), starts)
        return np.ascontiguousarray(_applied(self.prolongation, solved)).reshape(forces.shape)


@contextmanager
def assembled(
    form: WeakForm,
    constraints: Constraints,
    settings: Mapping[str, Any],
    tolerance: float,
    D: Array,
    H: Array | None = None,
    penalized: Array | None = None,
    ties: Nitsche | None = None,
) -> Iterator[System]:
    """The system of the form with coefficients D and H, under PETSc's options `settings`.

    `penalized[active element, node, component]` are functionals whose squares join the energy.
    So do the terms of weak `ties`.
    """
    # A Cholesky factorization reads the upper half alone.
    upper = all(settings[key] == linear.DIRECT.get(key) for key in _kind(settings))
    upper = upper and ties is None
    matrix = _preallocated(form, constraints.master, upper)
    prolongation = _prolongation(form, constraints)
    with destroying(prolongation), destroying(matrix):
        form.assemble_matrix(matrix, D, H)
        if penalized is not None:
            _add_squares(matrix, form, penalized)
        matrix.assemble()
        if ties is not None:
            _add_ties(matrix, form, constraints, ties)
        _remove_units(matrix, prolongation)
        unknowns = _complete_diagonal(matrix, form, constraints)
        if settings["pc_type"] == "gamg":
            suggest_rigid_motions(
                matrix, owned_positions(form.domain.mesh, form.degree, form.size), form.size
            )
        levels = partial(two_levels, form, constraints, D) if settings["pc_type"] == "mg" else None
        with linear.krylov(matrix, settings, tolerance, levels) as krylov:
            yield System(krylov, prolongation, unknowns)


def _kind(settings: Mapping[str, Any]) -> list[str]:
    return [key for key in settings if "pc_" in key]


def _applied(matrix: Mat, columns: Array, transposed: bool = False) -> Array:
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


def _map_matrix(form: WeakForm, master: Array, size: int) -> sparse.csr_matrix:
    """This rank's rows of P, from `master[node]`, for `size` components at each node."""
    free = master != FIXED
    columns = (size * master[free, None] + np.arange(size)).ravel()
    starts = np.append(0, np.cumsum(free.repeat(size)))
    shape = size * len(master), size * form.space.dofmap.index_map.size_global
    return sparse.csr_matrix((np.ones(len(columns)), columns, starts), shape)


def _in_petsc(form: WeakForm, rows: sparse.csr_matrix, size: int) -> Mat:
    """The matrix with these rows on this rank, and a column for each of a space's entries."""
    return linear.from_rows(form.domain.comm, rows, size * form.space.dofmap.index_map.size_local)


def _prolongation(form: WeakForm, constraints: Constraints) -> Mat:
    return _in_petsc(form, _map_matrix(form, constraints.master, form.size), form.size)


def _preallocated(form: WeakForm, master: Array, upper: bool) -> Mat:
    """An empty matrix whose local rows and columns go to `master`, with room for the form."""
    index_map = form.space.dofmap.index_map
    size = form.size
    comm = form.domain.comm
    near, far = _row_lengths(form, master, upper)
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


def _row_lengths(form: WeakForm, master: Array, upper: bool) -> tuple[Array, Array]:
    """At least how many blocks each owned row has: in this rank's columns, and in the others'."""
    domain, index_map = form.domain, form.space.dofmap.index_map
    nodes = compat.element_nodes(form.space)
    count = nodes.shape[1]
    on_facet = facet_nodes(domain.elements.shape, form.degree)
    member = np.eye(count, dtype=bool)[on_facet].any(axis=1)  # [facet, node]
    pair_on = (member[:, :, None] & member[:, None]).reshape(len(member), -1).astype(np.float32)
    ends = np.cumsum(domain.comm.allgather(index_map.size_local))
    owner = np.searchsorted(ends, master, "right")
    rows = master.astype(PETSc.IntType)

    halves = np.zeros((len(master), 2))  # [node, near or far]
    pieces = 1 + len(domain.active) * count**2 // _BATCH_ENTRIES
    for some in np.array_split(domain.active, pieces):
        local = nodes[some]
        row, column = rows[local][:, :, None], rows[local][:, None]
        coupled = column > row if upper else (column != row) & (column != FIXED)
        # Two nodes on an inner facet meet in both of its elements, so each counts half.
        twice = (domain.inner_facets[some].astype(np.float32) @ pair_on > 0).reshape(coupled.shape)
        weights = coupled * (2 - twice.view(np.int8))  # [element, node, node]
        far = (weights * (owner[local][:, :, None] != owner[local][:, None])).sum(axis=2)
        for column_kind, sums in enumerate((weights.sum(axis=2) - far, far)):
            halves[:, column_kind] += np.bincount(local.ravel(), sums.ravel(), len(master))

    to_masters = _in_petsc(form, _map_matrix(form, master, 1), 1)
    with destroying(to_masters):
        near, far = np.ceil(_applied(to_masters, halves / 2, transposed=True)).T
    near = np.minimum(near + 1, index_map.size_local)
    far = np.minimum(far, index_map.size_global - index_map.size_local)
    return near.astype(PETSc.IntType), far.astype(PETSc.IntType)


def _add_squares(matrix: Mat, form: WeakForm, functionals: Array) -> None:
    """The square of an integral over an element is no UFL form, so PETSc is given it directly."""
    nodes = compat.element_nodes(form.space)[form.domain.active].astype(PETSc.IntType)
    flat = functionals.reshape(len(nodes), form.size * nodes.shape[1])
    step = max(1, _BATCH_ENTRIES // flat.shape[1] ** 2)
    for start in range(0, len(nodes), step):
        rows = flat[start : start + step]
        some = nodes[start : start + step]
        squares = (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
        matrix.setValuesBlockedLocalRCV(some, some, squares, addv=True)


def _add_ties(matrix: Mat, form: WeakForm, constraints: Constraints, ties: Nitsche) -> None:
    """Their terms go to the masters of their nodes, and each row to the rank that owns it."""
    comm = form.domain.comm
    owned = form.space.dofmap.index_map.size_local
    master = fetch_rows(comm, constraints.master[:owned], ties.nodes)
    to_masters = _map_matrix(form, master, form.size)
    whole = (to_masters.T @ ties.matrix @ to_masters).tocsr()
    ranges = pairwise(matrix.getOwnershipRanges())
    own: Any = sum(messages.alltoall(comm, [whole[first:last].tocoo() for first, last in ranges]))
    own = own.tocsr()
    own.sort_indices()
    with destroying(added := _in_petsc(form, own, form.size)):
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        matrix.axpy(1, added, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)


def _remove_units(matrix: Mat, prolongation: Mat) -> None:
    """Scale P, and with it P' K P, until the largest entry is about one. Energies stay the same.

    Beside far larger entries, the unit rows would be all that multigrid sees as it estimates the
    largest eigenvalue, and its smoother would overshoot. Far smaller ones pass for zero pivots.
    """
    with destroying(diagonal := matrix.getDiagonal()):
        largest = diagonal.max()[1]
    if 0 < largest < np.inf:
        factor = 2.0 ** -np.ceil(np.log2(largest) / 2)  # a power of two adds no round-off
        prolongation.scale(factor)
        matrix.scale(factor**2)


def _complete_diagonal(matrix: Mat, form: WeakForm, constraints: Constraints) -> int:
    """Add the springs, and the ones of the rows that nothing reaches. Counts the other rows."""
    diagonal = matrix.getDiagonal()
    with destroying(diagonal):
        entries = diagonal.array
        first = diagonal.getOwnershipRange()[0]
        unknowns = form.domain.comm.allreduce(int(np.count_nonzero(entries)))
        entries[entries == 0] = 1
        for node, component in constraints.springs:
            if 0 <= (row := form.size * node + component - first) < len(entries):
                entries[row] *= 2
        del entries
        matrix.setDiagonal(diagonal)
    return unknowns
