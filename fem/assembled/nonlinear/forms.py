"""The forms of a Newton step, whose coefficients lie in quadrature spaces:

    a(u, v) = integral of strain(v) . tangent . strain(u)
    L(v)    = integral of strain(v) . stress

The displacement has three components in 2D too, where nothing changes along z.
"""

from functools import cache
from typing import Any

import dolfinx.fem
import dolfinx.fem.petsc
import numpy as np
import ufl

from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.elements import rule_name
from fem.runtime import compat
from fem.runtime.parallel import collectively
from fem.runtime.types import Expr, Form, Function, Mat
from moduli.errors import Array


def strain(u: Expr, dimensions: int) -> Expr:
    """In Voigt's order, with engineering shear."""

    def slope(i: int, j: int) -> Expr:
        return u[i].dx(j) if j < dimensions else 0

    shears = [slope(i, j) + slope(j, i) for i, j in ((1, 2), (0, 2), (0, 1))]
    return ufl.as_vector([slope(0, 0), slope(1, 1), slope(2, 2), *shears])


@cache
def _compiled(geometry: Any, shape: str, d: int, degree: int, rule: int) -> tuple[Any, ...]:
    """a and L, compiled for any mesh of this kind, and then their UFL coefficients."""
    mesh, family = ufl.Mesh(geometry), rule_name(shape, rule)
    space = ufl.FunctionSpace(mesh, compat.vector_element(shape, degree, 3))
    elements = (compat.quadrature_element(shape, rule, family, size) for size in (36, 6))
    # Fixed counts keep the names in the generated code, and so its place in the cache.
    entries, stress = (
        ufl.Coefficient(ufl.FunctionSpace(mesh, own), count=count)
        for count, own in enumerate(elements)
    )
    tangent = ufl.as_matrix([[entries[6 * i + j] for j in range(6)] for i in range(6)])
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    dx = ufl.dx(1, metadata={"quadrature_degree": rule, "quadrature_rule": family})
    a = ufl.inner(tangent * strain(u, d), strain(v, d)) * dx
    L = ufl.inner(stress, strain(v, d)) * dx
    return compat.compile_form(a), compat.compile_form(L), entries, stress


class NewtonForms:
    """a and L as means over the unit cell, from values [load-bearing element, point, ...]."""

    size = 3

    def __init__(self, domain: Domain, degree: int, rule: int) -> None:
        self.domain, self.degree, self._rule = domain, degree, rule
        self.space = domain.mesh.space(degree, self.size)
        geometry = domain.mesh.dolfinx.ufl_domain().ufl_coordinate_element()
        kind = geometry, domain.elements.shape, domain.elements.dimensions, degree, rule
        a, L, entries, stress = collectively(domain.comm, lambda: _compiled(*kind))
        self._tangent, self._stress = self.function(36), self.function(6)
        self._a: Form = compat.bind_form(a, self.space, {entries: self._tangent}, domain.active)
        self._L: Form = compat.bind_form(L, self.space, {stress: self._stress}, domain.active)

    def function(self, size: int) -> Function:
        """One with so many values at each Gauss point."""
        shape = self.domain.elements.shape
        element = compat.quadrature_element(shape, self._rule, rule_name(shape, self._rule), size)
        return dolfinx.fem.Function(compat.function_space(self.domain.mesh.dolfinx, element))

    def points_of(self, function: Function) -> tuple[Array, Array]:
        """A view of its values [dof, entry], and the dofs [load-bearing element, point]."""
        space = function.function_space
        dofs = compat.element_nodes(space)[self.domain.active]
        return function.x.array.reshape(-1, space.dofmap.index_map_bs), dofs

    def _fill(self, function: Function, values: Array) -> None:
        rows, dofs = self.points_of(function)
        rows[dofs] = values.reshape(*dofs.shape, rows.shape[1]) / self.domain.elements.cell_volume

    def assemble_matrix(self, matrix: Mat, tangent: Array) -> None:
        self._fill(self._tangent, tangent)
        dolfinx.fem.petsc.assemble_matrix(matrix, self._a)

    def assemble_vector(self, stress: Array) -> Array:
        """What this rank's elements add to each of its nodes, as [node, component]."""
        self._fill(self._stress, stress)
        index_map = self.space.dofmap.index_map
        vector = np.zeros(self.size * (index_map.size_local + index_map.num_ghosts))
        dolfinx.fem.assemble_vector(vector, self._L)
        return vector.reshape(-1, self.size)
