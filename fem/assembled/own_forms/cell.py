"""A cell as a distributed DOLFINx mesh, with what a caller needs to write forms on it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import dolfinx.fem
import dolfinx.mesh
import numpy as np
import ufl
from numpy.typing import ArrayLike

from fem.assembled.forms import set_by_element
from fem.assembled.mesh.caller_mesh import CallerMesh
from fem.assembled.mesh.connectivity import summed
from fem.assembled.mesh.domain import Domain
from fem.assembled.own_forms.constraint import PeriodicConstraint
from fem.assembled.own_forms.forms import check_mesh_of, is_zero
from fem.runtime import compat
from fem.runtime.parallel import total
from fem.runtime.types import DolfinxMesh, Expr, Function, FunctionSpace
from meshes import Mesh
from moduli.errors import Array, InputError, listing, numbers
from moduli.materials.phases import name_finder, names_by_label
from moduli.rotations import matrices

_WALL = 1  # the tag of the walls' facets


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PeriodicMesh(CallerMesh):
    """What `periodic_mesh` returns. It is a cell, so `homogenize` takes it too.

    It has the cell's `labels`, `fractions`, `lattice` and `notes`. All that touches the mesh is
    collective.
    """

    domain: Domain

    @property
    def mesh(self) -> DolfinxMesh:
        """The `dolfinx.mesh.Mesh` to build function spaces on."""
        return self.distributed.dolfinx

    @property
    def volume(self) -> float:
        """The area or the volume of the whole cell, holes included."""
        return self.distributed.elements.cell_volume

    @property
    def origin(self) -> Array:
        """The corner from which the `lattice` vectors span the cell."""
        return self.distributed.origin

    @cached_property
    def tags(self) -> dict[Hashable, int]:
        """Each label's number in `cell_tags`: its own if all have one, or else its place."""
        numbered = {label: name for name, label in self.aliases.items() if _is_tag(name)}
        own = [label if _is_tag(label) else numbered.get(label) for label in self.labels]
        if None in own or len(set(own)) < len(own):
            return {label: place for place, label in enumerate(self.labels)}
        return dict(zip(self.labels, np.array(own).tolist(), strict=True))

    @cached_property
    def cell_tags(self) -> Any:
        """The `dolfinx.mesh.MeshTags` of the elements, with the numbers in `tags`."""
        function = self.constant(self.tags)
        dofs = compat.element_nodes(function.function_space, ghosts=True)[:, 0]
        values = function.x.array[dofs].astype(np.int32)
        elements = np.arange(len(values), dtype=np.int32)
        return dolfinx.mesh.meshtags(self.mesh, self.dimensions, elements, values)

    @cached_property
    def dx(self) -> ufl.Measure:
        """The measure of the whole mesh. `dx(label)` is that of one phase."""
        whole = ufl.Measure("dx", self.mesh, subdomain_data=self.cell_tags)
        return _ByLabel(whole, partial(_tags_of, name_finder(self), self.tags))

    @cached_property
    def walls(self) -> Array:
        """This rank's facets that face a hole, for `locate_dofs_topological`."""
        mesh = self.distributed
        self.mesh.topology.create_connectivity(self.dimensions - 1, self.dimensions)
        marks = summed(mesh.comm, mesh.facet_map, mesh.facets[self.domain.hole_facets])
        return np.flatnonzero(marks).astype(np.int32)

    @cached_property
    def ds(self) -> ufl.Measure:
        """The measure of the `walls`. UFL's own `ds` covers the faces of the cell as well."""
        values = np.full_like(self.walls, _WALL)
        tags = dolfinx.mesh.meshtags(self.mesh, self.dimensions - 1, self.walls, values)
        walls = ufl.Measure("ds", self.mesh, subdomain_id=_WALL, subdomain_data=tags)
        return _ByLabel(walls, _no_labels)

    def constant(self, values: Mapping[Hashable, ArrayLike]) -> Function:
        """A function of degree 0 with each label's number, vector or tensor. "*" names the rest."""
        if not isinstance(values, Mapping):
            raise InputError("constant takes a dict from labels to values, such as {0: 1, 1: 5}.")
        names = names_by_label(self, values)
        if lacking := [label for label in self.labels if label not in names]:
            raise InputError(
                f"No value for label {listing(map(repr, lacking))}. Give one for each of "
                f'{listing(map(repr, self.labels))}, or for "*".'
            )
        first = np.asarray(values[names[self.labels[0]]], dtype=object).shape
        table = np.array(
            [numbers(f"The value of {x!r}", values[names[x]], first) for x in self.labels]
        )
        return self._by_element(table[self.distributed.elements.phase])

    @cached_property
    def rotation(self) -> Function:
        """A 3x3 of degree 0, whose columns are the material's axes in each element."""
        elements = self.distributed.elements
        of_labels = np.array([self.legend.turns.get(label, np.eye(3)) for label in self.labels])
        own = of_labels[elements.phase]
        return self._by_element(
            own if self.orientations is None else matrices(self.orientations) @ own
        )

    def mean(self, expression: Expr | float) -> Any:
        """The integral of a UFL scalar, vector or tensor, over the `volume`. Holes count as 0."""
        expression = ufl.as_ufl(expression)
        test = ufl.TestFunction(self._constants(expression.ufl_shape))
        form = ufl.inner(expression, test) * self.dx
        shares = np.zeros((0, *expression.ufl_shape))
        if not is_zero(form):
            if ufl.algorithms.extract_arguments(expression):
                raise InputError("mean takes an expression with no test or trial function in it.")
            check_mesh_of(form, self.mesh)
            shares = dolfinx.fem.assemble_vector(compat.callers_form(form)).array
        sums = shares.reshape(-1, *expression.ufl_shape).sum(axis=0)
        mean = total(self.mesh.comm, sums) / self.volume
        return mean if expression.ufl_shape else float(mean)

    def constraint(self, space: FunctionSpace, bcs: Sequence[Any] = ()) -> PeriodicConstraint:
        """The periodic ties and Dirichlet conditions of a space, for a solver of your own."""
        return PeriodicConstraint(self.domain, space, bcs)

    @property
    def orientations(self) -> Array | None:  # type: ignore[override]
        return self.distributed.elements.rotations

    def gathered(self, because: str = "") -> Mesh:  # type: ignore[override]
        if self.orientations is not None:
            raise InputError(
                "A periodic mesh with orientations cannot be gathered for this. Use the cell that "
                "it was made from."
            )
        return super().gathered(because)

    @cached_property
    def _spaces(self) -> dict[tuple[int, ...], FunctionSpace]:
        return {}

    def _constants(self, shape: tuple[int, ...]) -> FunctionSpace:
        if shape not in self._spaces:
            element = compat.nodal_element(self.distributed.elements.shape, 0, shape)
            self._spaces[shape] = compat.function_space(self.mesh, element)
        return self._spaces[shape]

    def _by_element(self, values: Array) -> Function:
        function = dolfinx.fem.Function(self._constants(values.shape[1:]))
        set_by_element(function, values)
        function.x.scatter_forward()
        return function

    def __repr__(self) -> str:
        count = self.mesh.topology.index_map(self.dimensions).size_global
        return f"PeriodicMesh({count:,} elements, labels={self.labels})"


class _ByLabel(ufl.Measure):
    """A measure that is called with labels. UFL would take an unknown number for an empty set."""

    def __init__(self, plain: ufl.Measure, tags_of: Callable[[Hashable], list[int]]) -> None:
        super().__init__(
            plain.integral_type(),
            plain.ufl_domain(),
            plain.subdomain_id(),
            plain.metadata(),
            plain.subdomain_data(),
        )
        self._tags_of = tags_of

    def __call__(self, *labels: Hashable, **options: Any) -> ufl.Measure:
        if "subdomain_id" in options:
            labels = (*labels, options.pop("subdomain_id"))
        tags = tuple(dict.fromkeys(tag for name in labels for tag in self._tags_of(name)))
        if tags:
            options["subdomain_id"] = tags if len(tags) > 1 else tags[0]
        return _ByLabel(super().__call__(**options), self._tags_of) if options else self


def _tags_of(
    find: Callable[[Hashable], tuple[Hashable, ...]], tags: Mapping[Hashable, int], name: Hashable
) -> list[int]:
    if found := find(name):
        return [tags[label] for label in found]
    if isinstance(name, tuple) and name:
        return [tag for part in name for tag in _tags_of(find, tags, part)]
    raise InputError(f"The mesh has no label {name!r}. It has {listing(map(repr, tags))}.")


def _no_labels(name: Hashable) -> list[int]:
    raise InputError(
        f"ds covers all the walls, and takes no label such as {name!r}. For some of them, tag "
        "those among `walls`, and make a ufl.Measure."
    )


def _is_tag(name: Hashable) -> bool:
    if isinstance(name, bool) or not isinstance(name, int | np.integer):
        return False
    return 0 <= int(name) < 2**31
