"""Local fields as DOLFINx functions, on the caller's mesh or on one that is made when asked for.

Until then a result holds plain arrays alone. MPI has few communicators to give, and a mesh takes
several, so a list of results could not keep one each.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI  # noqa: F401  (DOLFINx's wheel finds the MPI library only once it is loaded)

# isort: split
import dolfinx.fem

from fem.runtime import compat
from fem.runtime.parallel import fetch_rows
from fem.runtime.types import Comm
from moduli import voigt
from moduli.errors import Array
from moduli.results.local.unit_fields import UnitFields, stress_of


@dataclass(frozen=True)
class MeshArrays:
    """One rank's share of a mesh, for `compat.create_mesh`."""

    shape: str
    degree: int
    elements: Array
    points: Array


class ElementFields(Protocol):
    """A solved field in one rank's elements, voids included.

    Values lie at Basix's equispaced nodes, of the degree that comes with them.
    """

    @property
    def phase(self) -> Array:
        """[element], or -1 where an element bears no load."""

    def mesh(self) -> Any:
        """The caller's DOLFINx mesh of these elements, or the MeshArrays of one."""

    def fluctuation(self, load: Array) -> tuple[int, Array]:
        """The displacement or the potential, less its linear part: [element, node, axis]."""

    def strain(self, load: Array) -> tuple[int, Array]:
        """The total strain, as [element, node, component]."""


class Functions:
    """What `LocalFields.function` calls. The source has the loads `axes[load, its own]`."""

    def __init__(self, comm: Comm, source: ElementFields, axes: Array) -> None:
        self._comm, self._source, self._axes = comm, source, axes

    @cached_property
    def _mesh(self) -> tuple[Any, Array | None]:
        """The DOLFINx mesh, and the source's number of each owned element if those have moved."""
        given = self._source.mesh()
        if not isinstance(given, MeshArrays):
            return given, None
        geometry = compat.vector_element(given.shape, given.degree, given.points.shape[1])
        mesh = compat.create_mesh(self._comm, geometry, given.elements, given.points)
        owned = mesh.topology.index_map(mesh.topology.dim).size_local
        return mesh, np.array(mesh.topology.original_cell_index[:owned])

    def __call__(self, name: str, fields: UnitFields, load: Array) -> Any:
        mesh, original = self._mesh
        is_nodal = name in ("displacement", "potential")
        own = load @ self._axes
        degree, values = self._source.fluctuation(own) if is_nodal else self._source.strain(own)
        if name in ("stress", "flux"):
            rotations = getattr(self._source, "rotations", None)
            free = fields.free_strains(load)
            values = stress_of(values, self._source.phase, fields.moduli, free, rotations)
        if name == "flux":
            values = -values
        if original is not None:
            values = fetch_rows(self._comm, values, original)

        size, d = values.shape[2], mesh.topology.dim
        value_shape = () if name == "potential" else (size,)
        element = compat.nodal_element(mesh.topology.cell_name(), degree, value_shape, is_nodal)
        space = compat.function_space(mesh, element)
        function = dolfinx.fem.Function(space, name=name)
        nodal = function.x.array.reshape(-1, size)
        nodal[compat.element_nodes(space)] = values
        if is_nodal:
            slopes = (
                (self._axes @ own)[None, :d] if name == "potential" else _mean_gradient(load, d)
            )
            nodal += space.tabulate_dof_coordinates()[:, :d] @ slopes[:size].T
        function.x.scatter_forward()
        return function


def _mean_gradient(load: Array, dimensions: int) -> Array:
    """[axis, direction]. A 2D cell is the section z = 0, where u3 has all the antiplane shear."""
    strain = np.zeros(6)
    strain[list(voigt.IN_PLANE) if len(load) == 3 else slice(None)] = load[:6]
    gradient = voigt.strain_tensor(strain)
    if dimensions == 2:
        gradient[2] *= 2
    return gradient[:, :dimensions]
