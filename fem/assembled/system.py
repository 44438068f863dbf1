"""The constrained linear system of a weak form, in PETSc.

The matrix is assembled through the `node_map`. Rows that nothing reaches, those of images, fixed
nodes and voids, get a one on the diagonal. The other rows are scaled to match, so that no solver
meets the units of the moduli or of the cell.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from fem.assembled import node_map
from fem.assembled.constraints import Constraints
from fem.assembled.forms import WeakForm
from fem.assembled.mesh.domain import Domain
from fem.assembled.multigrid import owned_positions, suggest_rigid_motions, two_levels
from fem.assembled.nitsche import Nitsche
from fem.runtime import compat, linear, messages
from fem.runtime.linear import PETSc, destroying
from fem.runtime.parallel import fetch_rows
from fem.runtime.types import FunctionSpace, Mat
from moduli.errors import Array


class OnSpace(Protocol):
    """What a system needs to know of a form."""

    domain: Domain
    space: FunctionSpace
    size: int  # the field's components


@dataclass(frozen=True)
class System:
    """P' K P, ready to solve. P takes the scaled unknowns to each rank's nodes and ghosts."""

    krylov: linear.Krylov
    prolongation: Mat
    unknowns: int

    def solve(self, forces: Array, starts: Array | None = None) -> Array:
        """The field that answers `forces`, both [node, component, load]. See `Krylov.solve`."""
        flat = forces.reshape(-1, forces.shape[2])
        solved = self.krylov.solve(
            node_map.applied(self.prolongation, flat, transposed=True), starts
        )
        return np.ascontiguousarray(node_map.applied(self.prolongation, solved)).reshape(
            forces.shape
        )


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

    def assemble(matrix: Mat) -> None:
        form.assemble_matrix(matrix, D, H)
        if penalized is not None:
            _add_squares(matrix, form, penalized)
        if ties is not None:
            matrix.assemble()
            _add_ties(matrix, form, constraints, ties)

    # A Cholesky factorization reads the upper half alone.
    upper = all(settings[key] == linear.DIRECT.get(key) for key in _kind(settings))
    with _constrained(form, constraints, assemble, upper and ties is None) as (matrix, *rest):
        if settings["pc_type"] == "gamg":
            suggest_rigid_motions(
                matrix, owned_positions(form.domain.mesh, form.degree, form.size), form.size
            )
        levels = partial(two_levels, form, constraints, D) if settings["pc_type"] == "mg" else None
        with linear.krylov(matrix, settings, tolerance, levels) as krylov:
            yield System(krylov, *rest)


@contextmanager
def factorized(
    form: OnSpace,
    constraints: Constraints,
    settings: Mapping[str, Any],
    assemble: Callable[[Mat], None],
) -> Iterator[System]:
    """The system of whatever `assemble` adds to a matrix, by a Cholesky factorization."""
    with (
        _constrained(form, constraints, assemble, upper=True) as (matrix, *rest),
        linear.krylov(matrix, settings, 0) as krylov,
    ):
        yield System(krylov, *rest)


@contextmanager
def _constrained(
    form: OnSpace, constraints: Constraints, assemble: Callable[[Mat], None], upper: bool
) -> Iterator[tuple[Mat, Mat, int]]:
    """P' K P, P and the number of unknowns."""
    matrix = node_map.empty_matrix(form.domain, form.space, constraints.master, upper)
    prolongation = node_map.prolongation(form.space, constraints.master, form.size)
    with destroying(prolongation), destroying(matrix):
        assemble(matrix)
        matrix.assemble()
        _remove_units(matrix, prolongation)
        yield matrix, prolongation, _complete_diagonal(matrix, form, constraints)


def _kind(settings: Mapping[str, Any]) -> list[str]:
    return [key for key in settings if "pc_" in key]


def _add_squares(matrix: Mat, form: WeakForm, functionals: Array) -> None:
    """The square of an integral over an element is no UFL form, so PETSc is given it directly."""
    nodes = compat.element_nodes(form.space)[form.domain.active].astype(PETSc.IntType)
    flat = functionals.reshape(len(nodes), form.size * nodes.shape[1])
    step = max(1, node_map.BATCH_ENTRIES // flat.shape[1] ** 2)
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
    to_masters = node_map.map_rows(form.space, master, form.size)
    whole = (to_masters.T @ ties.matrix @ to_masters).tocsr()
    ranges = pairwise(matrix.getOwnershipRanges())
    own: Any = sum(messages.alltoall(comm, [whole[first:last].tocoo() for first, last in ranges]))
    own = own.tocsr()
    own.sort_indices()
    with destroying(added := linear.from_rows(comm, own, form.size * owned)):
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


def _complete_diagonal(matrix: Mat, form: OnSpace, constraints: Constraints) -> int:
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
