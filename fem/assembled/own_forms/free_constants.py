"""Find the constants that a periodic matrix leaves free, and solve with their means held at zero.

There may be one for each scalar field in each body of the mesh. It is free if a constant is a null
vector of the matrix, or of its transpose. One unknown of each is pinned, which keeps the matrix
sparse. The answer is still that of a Lagrange multiplier on the mean: with the null vectors R and
L of the matrix and its transpose, and the functionals M of the means,

    b is replaced by b - M (L' M)^-1 L' b,    and then x by x - R (M' R)^-1 M' x.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ufl
from scipy import sparse

from fem.assembled import node_map
from fem.assembled.constraints import largest_of_each
from fem.assembled.mesh.connectivity import representatives
from fem.assembled.mesh.domain import Domain
from fem.assembled.own_forms.constraint import Ties
from fem.runtime import compat
from fem.runtime.linear import destroying
from fem.runtime.parallel import anywhere, joined, total
from fem.runtime.types import Mat
from moduli.errors import Array, InputError

# A sum of a row's entries counts as zero below these shares of their sizes. The gradient of a
# constant cancels in each element. A constant pressure cancels between elements, and so only as
# well as their positions are known.
_WITHIN_ELEMENTS = 1e-12
_BETWEEN_ELEMENTS = 1e-10
_NEARLY = 1e-2
_NOISE = 1e-4  # of the fields' scales, the least that a block between two is taken to hold

Solve = Callable[[Array, bool], Array]  # of columns [entry, column], and whether transposed


@dataclass(frozen=True)
class Survey:
    """What a tied matrix shows of its space's fields. Arrays over entries are as in `Ties`."""

    field: Array  # [entry]
    body: Array  # [entry]
    is_reached: Array  # [entry], for an unknown that the bilinear form involves
    is_pinned: Array  # [entry]
    is_free: Array  # [body, field]
    is_nearly_free: Array  # [body, field]
    is_null: Array  # [of the matrix or its transpose, body, field]: whether the constant itself is
    scales: Array  # [field]. Entries between two fields are about the product of theirs.
    lifted_sizes: Array  # [entry], the size of the terms that the Dirichlet values bring
    is_symmetric: bool


def surveyed(ties: Ties, matrix: Mat) -> Survey:
    """Test the constant of each field in each body. Collective."""
    comm, fields = ties.comm, len(ties.field_names)
    field = ties.field[: len(ties.copies)]
    is_own = field[:, None] == np.arange(fields)
    constants = is_own & ties.is_unknown[:, None]
    # Under random signs no entries cancel, so that a product shows how large they are.
    signs = np.random.default_rng(comm.rank).standard_normal((len(field), 1))
    # As [of the matrix or its transpose, entry, field of the constant].
    sums, mixed = (
        np.array([node_map.applied(matrix, columns, flag) for flag in (False, True)])
        * ties.is_unknown[:, None]
        for columns in (constants, constants * signs)
    )
    if anywhere(comm, ~np.isfinite(mixed)):
        raise InputError("The form a gives NaN or infinity. Check its coefficients.")
    with destroying(diagonal := matrix.getDiagonal()):
        gross = np.maximum(np.abs(mixed), np.abs(diagonal.array_r)[:, None] * constants)
    sums = np.abs(sums)
    is_reached = gross.any(axis=(0, 2))
    active = _active_elements(ties, ties.is_unknown & ~is_reached)
    body, bodies = _bodies(ties, active)

    def in_groups(condition: Array) -> Array:
        """Whether `condition[entry, field]` holds anywhere in each body, as [body, field]."""
        counts = [np.bincount(body[own], minlength=bodies) for own in condition.T]
        return total(comm, np.transpose(counts)) > 0

    blocks = _largest_in_blocks(ties, field, gross)  # [side, field of the row, of the constant]
    scales = _scales(ties, field, blocks.max(axis=0))
    # Between two fields, single entries may be mere round-off. So a row goes by its whole block.
    usual = np.maximum(blocks, _NOISE * np.outer(scales, scales))[:, field]
    is_symmetric = not anywhere(comm, np.abs(mixed[0] - mixed[1]) > _WITHIN_ELEMENTS * usual[0])
    lifted_sizes = np.abs(node_map.applied(matrix, ties.prescribed[:, None] * signs)[:, 0])
    between = max(_BETWEEN_ELEMENTS, 30 * _inexactness(ties.domain))

    def cancels(between_fields: float) -> Array:
        remains = sums > np.where(is_own, _WITHIN_ELEMENTS * gross, between_fields * usual)
        return ~np.array([in_groups(side) for side in remains])

    is_present = in_groups(is_own & is_reached[:, None])
    is_null = cancels(between) & is_present
    is_free = is_null.any(axis=0)
    is_nearly_free = cancels(_NEARLY).all(axis=0) & is_present & ~is_free
    candidates = is_reached & is_free[body, field]
    stiffness = gross[0].sum(axis=1).reshape(-1, ties.size).sum(axis=1).repeat(ties.size)
    is_pinned = _stiffest(ties, np.where(candidates, body * fields + field, -1), stiffness)
    return Survey(
        field,
        body,
        is_reached,
        is_pinned,
        is_free,
        is_nearly_free,
        is_null,
        scales,
        lifted_sizes,
        is_symmetric,
    )


def _active_elements(ties: Ties, is_idle: Array) -> Array:
    """A mask of the elements in which some field has no entry that `is_idle`."""
    if not anywhere(ties.comm, is_idle):
        return np.ones(len(ties.domain.elements), dtype=bool)
    idle = ties.spread(is_idle[:, None]).reshape(-1, ties.size) > 0
    whole = [~idle[compat.element_nodes(part)].any(axis=1) for part in ties.parts.values()]
    return np.hstack(whole).any(axis=1)


def _bodies(ties: Ties, active: Array) -> tuple[Array, int]:
    """The body of each entry, and their number. `active` elements that share a vertex are one."""
    domain = ties.domain
    if not domain.has_holes and not anywhere(ties.comm, ~active):
        return np.zeros(len(ties.copies), dtype=np.int64), 1
    vertices = domain.mesh.space(1, 1)
    corners = compat.element_nodes(vertices)[active]
    links = domain.periodic_links(vertices)
    lowest = representatives(ties.comm, vertices.dofmap.index_map, corners, links)[0]
    of_element = lowest[corners[:, 0]]
    names = np.unique(joined(ties.comm, np.unique(of_element)))
    marks = np.zeros((len(ties.master), 2))  # whether an element has the node, and its body
    nodes = compat.element_nodes(ties.space)[active]
    marks[nodes, 0] = 1
    marks[nodes, 1] = np.searchsorted(names, of_element)[:, None]
    counts, sums = ties.summed(marks.repeat(ties.size, axis=0)).T
    return np.rint(sums / np.maximum(counts, 1)).astype(np.int64), max(len(names), 1)


def _largest_in_blocks(ties: Ties, field: Array, gross: Array) -> Array:
    """The largest of `gross[side, entry, field]` over the entries of each field, on all ranks."""
    own = [gross[:, field == row].max(axis=1, initial=0) for row in range(gross.shape[2])]
    return np.max(ties.comm.allgather(np.stack(own, axis=1)), axis=0)


def _scales(ties: Ties, field: Array, blocks: Array) -> Array:
    """The root of each field's largest own entries. A multiplier has none, and goes by the rest."""
    if (idle := np.flatnonzero(~blocks.any(axis=1) & _has_unknowns(ties, field))).size:
        raise InputError(
            f"The form a does not involve {ties.field_names[idle[0]]}, or is zero there. Give that "
            "field an equation, or leave it out of the space."
        )
    scales = np.sqrt(np.diag(blocks))
    through_others = (blocks / np.where(scales > 0, scales, np.inf)).max(axis=1)
    return np.where(scales > 0, scales, through_others)


def _has_unknowns(ties: Ties, field: Array) -> Array:
    counts = np.bincount(field[ties.is_unknown], minlength=len(ties.field_names))
    return total(ties.comm, counts) > 0


def _inexactness(domain: Domain) -> float:
    """How far the nodes may be from where they are meant to be, as a share of an element."""
    elements, mesh = domain.elements, domain.mesh
    smallest = (elements.cell_volume * mesh.volumes.min(initial=1)) ** (1 / elements.dimensions)
    reach = np.abs(mesh.origin).max() + np.abs(mesh.lattice).sum(axis=0).max()
    rounding = np.finfo(float).eps * reach / domain.comm.allreduce(smallest, op=min)
    return max(float(rounding), domain.faces.mismatch())


def _stiffest(ties: Ties, group: Array, stiffness: Array) -> Array:
    """A mask of one entry in each `group[entry]` but -1. The stiffest loses least to round-off."""
    members = np.flatnonzero(group >= 0)
    own = members[largest_of_each(group[members], stiffness[members])]
    ranks = joined(ties.comm, np.full(len(own), ties.comm.rank))
    best = largest_of_each(joined(ties.comm, group[own]), joined(ties.comm, stiffness[own]))
    chosen = np.zeros(len(group), dtype=bool)
    chosen[joined(ties.comm, own)[best[ranks[best] == ties.comm.rank]]] = True
    return chosen


class FreeConstants:
    """The null vectors and the means of the free constants, each as [entry, field]."""

    def __init__(self, ties: Ties, matrix: Mat, survey: Survey) -> None:
        """The null vectors start as constants. `complete` adds what other fields make of those."""
        self._comm, self._survey = ties.comm, survey
        bodies, fields = survey.is_free.shape
        entries = np.arange(len(survey.body))
        self._into_bodies = sparse.csr_matrix(
            (np.ones(len(entries)), (survey.body, entries)), (bodies, len(entries))
        )
        is_member = survey.is_reached & survey.is_free[survey.body, survey.field]
        constants = (survey.field[:, None] == np.arange(fields)) & is_member[:, None]
        self._null = [constants.astype(float), constants.astype(float)]  # right, then left
        self._means = constants * _integrals(ties)[:, None]
        self._inexact = (survey.is_free & ~survey.is_null).any(axis=1)  # [side, field]
        self._defects = [
            node_map.applied(matrix, constants[:, own], transposed=bool(side))
            for side, own in enumerate(self._inexact)
        ]

    def complete(self, solve: Solve) -> None:
        """Make true null vectors, by the solver of the pinned matrix."""
        for side, own in enumerate(self._inexact):
            if own.any():
                self._null[side][:, own] -= solve(self._defects[side], bool(side))

    def imbalance(self, load: Array, sizes: Array) -> Array:
        """The share of a load that no field can balance, as [body, field].

        `sizes[entry]` are those of its terms before any cancel. What is round-off beside the load
        on another field counts as none.
        """
        survey, left = self._survey, self._null[1]
        net = np.abs(self._sums(left, load[:, None])[..., 0])
        gross = self._sums(np.abs(left), sizes[:, None])[..., 0]
        scales = np.where(survey.scales > 0, survey.scales, np.inf)
        whole = total(self._comm, (sizes / scales[survey.field]).sum())
        is_real = net > _WITHIN_ELEMENTS * whole * survey.scales
        return np.divide(net, gross, out=np.zeros_like(net), where=is_real)

    def balanced(self, loads: Array) -> Array:
        """`loads[entry, load]` less the uniform sources that balance them."""
        return self._projected(loads, self._means, self._null[1])

    def with_zero_means(self, solutions: Array) -> Array:
        return self._projected(solutions, self._null[0], self._means)

    def _projected(self, columns: Array, along: Array, tests: Array) -> Array:
        """The columns less so much of `along`, in each body, that the `tests` give zero."""
        survey = self._survey
        gram = self._sums(tests, along)
        body, field = np.nonzero(~survey.is_free)
        gram[body, field, field] = 1
        amounts = np.linalg.solve(gram, self._sums(tests, columns))  # [body, field, column]
        for number in np.flatnonzero(survey.is_free.any(axis=0)):
            columns = columns - along[:, [number]] * amounts[survey.body, number]
        return columns

    def _sums(self, tests: Array, columns: Array) -> Array:
        """The product of each test with each column, within each body: [body, test, column]."""
        own = [self._into_bodies @ (test[:, None] * columns) for test in tests.T]
        return total(self._comm, np.stack(own, axis=1))


def _integrals(ties: Ties) -> Array:
    """The integral of each master's basis function, images included."""
    test = ufl.TestFunction(ties.space)
    components = sum(test[index] for index in np.ndindex(test.ufl_shape))
    return ties.summed(ties.own_share(components * ufl.dx(ties.space.mesh))[:, None])[:, 0]
