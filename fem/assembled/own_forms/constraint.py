"""The periodic ties and the Dirichlet conditions of any Lagrange space."""

import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import dolfinx.fem
import dolfinx.fem.petsc
import numpy as np

from fem.assembled import node_map
from fem.assembled.mesh.connectivity import representatives
from fem.assembled.mesh.domain import Domain
from fem.assembled.own_forms import forms
from fem.runtime import compat
from fem.runtime.linear import PETSc, destroying
from fem.runtime.parallel import anywhere, collectively
from fem.runtime.types import Form, Function, FunctionSpace, Mat, UflForm, Vec
from moduli.errors import AccuracyWarning, Array, InputError

_SAME_VALUE = 1e-6  # of the largest, as far as images may be apart


class Ties:
    """A space's unknowns in DOLFINx's own numbers, and which of them follow others.

    Arrays over "entries" are over the part of a function's array that this rank owns.

    Attributes:
        parts: the space's elements, each with the name by which the caller reaches it.
        master: [node], see `node_map`. In a mixed space, each unknown is a node.
        copies: [entry], how many of all ranks' nodes and ghosts follow it. An image has 0.
        is_unknown: [entry], for a master that no Dirichlet condition holds.
        prescribed: [entry], the value of a master that one does hold, or else 0.
    """

    def __init__(self, domain: Domain, space: FunctionSpace, bcs: Sequence[Any]) -> None:
        if (
            getattr(space, "mesh", None) is None
            or space.ufl_domain() != domain.mesh.dolfinx.ufl_domain()
        ):
            raise InputError(
                "The function space must be a DOLFINx one on the cell's own `mesh`, which is a new "
                "one after `without`."
            )
        if len(space.component()):
            raise InputError("The function space is part of another. Collapse it first.")
        self.domain, self.space, self.comm = domain, space, domain.comm
        self.size = space.dofmap.index_map_bs
        self.parts = dict(_parts(space, "V"))
        self._check_degree()
        each = [domain.periodic_links(part) for part in self.parts.values()]
        near, far, moves = (np.concatenate(arrays) for arrays in zip(*each, strict=True))
        index_map = space.dofmap.index_map
        self.master = representatives(self.comm, index_map, None, (near, far, moves))[0]
        self.copies = self.summed(np.ones((self.size * len(self.master), 1)))[:, 0]
        self.bcs = bcs
        is_held, self.prescribed = self.conditions()
        self.is_unknown = (self.copies > 0) & ~is_held

    def _check_degree(self) -> None:
        """On curves of a higher degree than its own, a field cannot be linear in the position."""
        elements = self.domain.elements
        nodes = max(len(compat.reference_points(part)) for part in self.parts.values())
        is_lower = 1 < nodes < elements.nodes.shape[1]
        if is_lower and anywhere(self.comm, ~elements.affine):
            warnings.warn(
                f"The elements have curves of degree {elements.degree}, and the space a lower "
                "degree. It then holds no uniform gradient, and stiff phases lock. Raise its "
                "degree, or lower that of periodic_mesh.",
                AccuracyWarning,
                stacklevel=4,
            )

    def summed(self, columns: Array) -> Array:
        """P' times `columns[local entry or ghost, column]`: the sums at the masters."""
        with destroying(matrix := node_map.prolongation(self.space, self.master, self.size)):
            return node_map.applied(matrix, columns, transposed=True)

    def spread(self, columns: Array) -> Array:
        """P times `columns[entry, column]`: each master's value at all that follow it."""
        with destroying(matrix := node_map.prolongation(self.space, self.master, self.size)):
            return node_map.applied(matrix, columns)

    def conditions(self) -> tuple[Array, Array]:
        """Which masters are held, and at what values now. A condition holds a node's images too."""
        values = collectively(self.comm, self._given_values)
        is_given = ~np.isnan(values)
        values[~is_given] = 0
        if not anywhere(self.comm, is_given):
            return np.zeros(len(self.copies), dtype=bool), np.zeros(len(self.copies))
        counts, sums = self.summed(np.column_stack([is_given, values])).T
        prescribed = sums / np.maximum(counts, 1)
        misfit = np.abs(self.spread(prescribed[:, None])[:, 0] - values) * is_given
        for field, name in enumerate(self.field_names):
            own = self.field == field
            largest = self.comm.allreduce(np.abs(values[own]).max(initial=0), op=max)
            if anywhere(self.comm, misfit[own] > _SAME_VALUE * largest):
                raise InputError(
                    f"The Dirichlet values of {name} differ between periodic images. Solve for "
                    "the periodic part of the field, and put the rest into the forms."
                )
        return counts > 0, prescribed

    def _given_values(self) -> Array:
        """A function's array with the conditions' values, and NaN elsewhere."""
        values = np.full(self.size * len(self.master), np.nan)
        for condition in self.bcs:
            if not hasattr(condition, "function_space") or not hasattr(condition, "dof_indices"):
                raise InputError("bcs must be a list of what dolfinx.fem.dirichletbc returns.")
            if not compat.is_condition_on(condition, self.space):
                raise InputError(
                    "A Dirichlet condition is on another space than the forms. For part of a mixed "
                    "space V, end the call with that part: dirichletbc(value, dofs, V.sub(0))."
                )
            compat.set_condition(condition, values)
            if not np.isfinite(values[condition.dof_indices()[0]]).all():
                raise InputError("A Dirichlet condition holds NaN or infinity.")
        return values

    @property
    def field_names(self) -> list[str]:
        """How the caller reaches each scalar field of the space, such as "V.sub(0).sub(1)"."""
        return list(self.parts) if self.size == 1 else [f"V.sub({k})" for k in range(self.size)]

    @cached_property
    def field(self) -> Array:
        """The scalar field of each local entry or ghost, among `field_names`."""
        if self.size > 1:
            return np.tile(np.arange(self.size), len(self.master))
        field = np.zeros(len(self.master), dtype=np.int64)
        for number, part in enumerate(self.parts.values()):
            field[compat.element_nodes(part, ghosts=True)] = number
        return field

    def compiled(self, form: UflForm, name: str, arguments: int) -> Form:
        """A caller's form on this space, checked. `name` is the caller's for it."""
        if forms.space_of(form, name, arguments) != self.space:
            raise InputError(f"{name} is a form on another function space. Use one for all.")
        forms.check_mesh_of(form, self.space.mesh)
        forms.check_measures(form)
        return compat.callers_form(form)

    def matrix(self, a: UflForm) -> Mat:
        """P' A P, with empty rows and columns at the images."""
        form = self.compiled(a, "a", 2)
        matrix = node_map.empty_matrix(self.domain, self.space, self.master)
        dolfinx.fem.petsc.assemble_matrix(matrix, form)
        matrix.assemble()
        return matrix

    def own_share(self, L: UflForm) -> Array:
        """What this rank's elements add to a linear form, as [local entry or ghost]."""
        share = np.zeros(self.size * len(self.master))
        if not forms.is_zero(L):
            dolfinx.fem.assemble_vector(share, self.compiled(L, "L", 1))
        return share

    def index_set(self, kept: Array) -> Any:
        """The PETSc IS of the entries `kept`, in blocks of a node if those are kept whole."""
        first = self.size * self.space.dofmap.index_map.local_range[0]
        indices = (first + np.flatnonzero(kept)).astype(PETSc.IntType)
        chosen = PETSc.IS().createGeneral(indices, comm=self.comm)
        by_node = kept.reshape(-1, self.size)
        if self.size > 1 and not anywhere(self.comm, by_node != by_node[:, :1]):
            chosen.setBlockSize(self.size)
        return chosen

    def restricted(self, matrix: Mat, kept: Array) -> Mat:
        """A new matrix of the rows and columns of the entries `kept`."""
        with destroying(chosen := self.index_set(kept)):
            return matrix.createSubMatrix(chosen, chosen)


class PeriodicConstraint:
    """What `cell.constraint(V, bcs)` returns: the map u = P x + g, for a solver of your own.

    x holds the unknowns that are neither periodic images nor under a Dirichlet condition, and g
    the conditions' present values. Constants that the forms leave free stay free. All is
    collective, and the PETSc objects that come back are yours to destroy.
    """

    def __init__(self, domain: Domain, space: FunctionSpace, bcs: Sequence[Any] = ()) -> None:
        self._ties = Ties(domain, space, as_list(bcs))

    def assemble_matrix(self, a: UflForm) -> Mat:
        """The reduced matrix P' A P of a bilinear form."""
        with destroying(matrix := self._ties.matrix(a)):
            return self._ties.restricted(matrix, self._ties.is_unknown)

    def assemble_vector(self, L: UflForm) -> Vec:
        """The reduced vector P' b of a linear form, such as a residual. g is not lifted into it."""
        ties = self._ties
        entries = ties.summed(ties.own_share(L)[:, None])[ties.is_unknown, 0]
        vector = PETSc.Vec().createMPI((len(entries), None), comm=ties.comm)
        vector.array[:] = entries
        return vector

    def prolongation(self) -> Mat:
        """P, from the reduced unknowns to those that each rank owns of a function."""
        ties = self._ties
        owned = ties.master[: ties.space.dofmap.index_map.size_local]
        whole = node_map.prolongation(ties.space, owned, ties.size)
        rows = ties.index_set(np.ones(len(ties.is_unknown), dtype=bool))
        with destroying(whole, rows, columns := ties.index_set(ties.is_unknown)):
            return whole.createSubMatrix(rows, columns)

    def backsubstitution(self, x: Vec, u: Function | None = None) -> Function:
        """Set u, or a new function, to P x + g, ghosts and periodic images included. Returns it."""
        ties = self._ties
        u = dolfinx.fem.Function(ties.space) if u is None else u
        if u.function_space != ties.space:
            raise InputError("u must be a function of the constraint's own space.")
        if anywhere(ties.comm, x.getLocalSize() != ties.is_unknown.sum()):
            raise InputError("x must be a reduced vector, laid out as those of assemble_vector.")
        entries = ties.conditions()[1]
        entries[ties.is_unknown] = x.array_r
        u.x.array[:] = ties.spread(entries[:, None])[:, 0]
        return u


def as_list(bcs: Any) -> list[Any]:
    """Dirichlet conditions from a list, a single one, or None."""
    if bcs is None:
        return []
    return list(bcs) if isinstance(bcs, list | tuple) else [bcs]


def _parts(space: FunctionSpace, name: str) -> Iterator[tuple[str, FunctionSpace]]:
    """A mixed space's scalar parts. Any other space is its own part, with a block at each node."""
    if space.dofmap.index_map_bs == 1 and space.num_sub_spaces:
        for number in range(space.num_sub_spaces):
            yield from _parts(space.sub(number), f"{name}.sub({number})")
    elif compat.is_nodal(space):
        yield name, space
    else:
        raise InputError(
            f"The unknowns of {name}, a {space.ufl_element()}, are not values at nodes, so they "
            "cannot be tied. Use Lagrange elements, or a periodic mesh of scifem."
        )
