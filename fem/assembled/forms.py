"""The weak form of every cell problem, primal and dual, in any dimension:

    a(u, v) = integral of stress(u) : grad v
    L(v)    = integral of (stress(w) + f) : grad v,    with stress(u) = D : grad u.

In the primal problem u is the displacement's fluctuation, D the stiffness, and f minus the stress
of the imposed strain. In conduction, read flux for stress. In the dual problem u is a stress
potential, D a compliance, and w the primal solution.

D and f are constant in each element, but that in a plate f also grows with the height. Materials
are coefficients, so a compiled form serves them all. In graded corners the integrals are pulled
back through `log_map`.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import dolfinx.fem
import dolfinx.fem.petsc
import numpy as np
import ufl

from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.elements import rule_name
from fem.problem.loads import Bending
from fem.runtime import compat
from fem.runtime.parallel import collectively
from fem.runtime.types import Expr, Form, Function, FunctionSpace, Mat, UflForm
from meshes.fitted.plane.corners import DEEPEST_SCALE, UNGRADED, log_map
from moduli.errors import Array


@dataclass(frozen=True)
class _Variant:
    """All that the compiled code depends on."""

    geometry: Any  # the UFL element of the mesh's coordinates
    shape: str
    dimensions: int
    degree: int
    size: int  # the field's components
    rule: int  # the degree of the quadrature
    graded: bool
    incompatible: bool
    bends: bool

    @property
    def widths(self) -> dict[str, int]:
        """The entries of each coefficient that is constant in an element."""
        entries = self.size * self.dimensions
        widths = {"D": entries**2, "f": entries}
        if self.graded:
            widths["grading"] = len(UNGRADED)
        if self.incompatible:
            widths["H"] = self.size**2
        if self.bends:
            widths["slope"] = entries
        return widths


def _square(entries: Expr, size: int) -> Expr:
    return ufl.as_matrix([[entries[size * i + j] for j in range(size)] for i in range(size)])


def weak_forms(
    variant: _Variant, space: FunctionSpace, coefficients: dict[str, Expr]
) -> tuple[UflForm, UflForm]:
    """The bilinear form a and the linear form L, in UFL."""
    size, d = variant.size, variant.dimensions
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    D = _square(coefficients["D"], size * d)
    f = coefficients["f"]
    w = coefficients["w"]
    family = rule_name(variant.shape, variant.rule)
    dx = ufl.dx(1, metadata={"quadrature_degree": variant.rule, "quadrature_rule": family})

    pull_back, volume = ufl.Identity(d), 1.0
    x = ufl.SpatialCoordinate(space.ufl_domain())
    if variant.bends:
        f = f + x[d - 1] * coefficients["slope"]
    if variant.graded:
        stretch, depth, rho = log_map(x[0], x[1], coefficients["grading"])
        pull_back = ufl.inv(ufl.as_matrix(stretch))
        volume = ufl.det(ufl.as_matrix(stretch))
        # The grading's scale cancels from a plane energy, but not from the work of f.
        f = f * ufl.exp(-ufl.min_value(depth, DEEPEST_SCALE)) / rho

    def grad(field: Expr) -> Expr:
        """The gradient, as a vector over (component, direction)."""
        slopes = ufl.as_matrix([[field[i].dx(j) for j in range(d)] for i in range(size)])
        slopes = slopes * pull_back
        return ufl.as_vector([slopes[i, j] for i in range(size) for j in range(d)])

    def stress(field: Expr) -> Expr:
        return D * grad(field)

    a = ufl.inner(stress(u), grad(v)) * volume * dx
    L = ufl.inner(stress(w) + f, grad(v)) * volume * dx
    if variant.incompatible:  # what Wilson's modes take from the energy of a bilinear pixel
        H = _square(coefficients["H"], size)
        a += ufl.inner(H * u.dx(0).dx(1), v.dx(0).dx(1)) * dx
    return a, L


@cache
def _compiled(variant: _Variant) -> tuple[list[Any], dict[str, Any]]:
    """a and L, compiled for any mesh of this kind, and their UFL coefficients by name."""
    mesh = ufl.Mesh(variant.geometry)

    def space(degree: int, size: int) -> FunctionSpace:
        return ufl.FunctionSpace(mesh, compat.vector_element(variant.shape, degree, size))

    spaces = {name: space(0, width) for name, width in variant.widths.items()}
    spaces["w"] = space(variant.degree, variant.size)
    # Fixed counts keep the names in the generated code, and so its place in the cache.
    coefficients = {
        name: ufl.Coefficient(spaces[name], count=count) for count, name in enumerate(spaces)
    }
    forms = weak_forms(variant, spaces["w"], coefficients)
    return [compat.compile_form(form) for form in forms], coefficients


class WeakForm:
    """a and L on a domain, as means over the unit cell.

    Coefficients come as tables, in which `material[element]` picks each element's row.
    """

    def __init__(
        self,
        domain: Domain,
        degree: int,
        size: int,
        material: Array,
        incompatible: bool = False,
        bending: Bending | None = None,
    ) -> None:
        elements = domain.elements
        self.domain, self.degree, self.size, self.material = domain, degree, size, material
        self.space = domain.mesh.space(degree, size)
        self._variant = _Variant(
            domain.mesh.dolfinx.ufl_domain().ufl_coordinate_element(),
            elements.shape,
            elements.dimensions,
            degree,
            size,
            elements.rule_degree(degree, domain.is_affine),
            elements.grading is not None,
            incompatible,
            bending is not None,
        )
        self._bending = bending
        forms, self._coefficients = collectively(domain.comm, lambda: _compiled(self._variant))
        self._a, self._L = forms

    def _functions(self, *names: str) -> dict[str, Function]:
        """A zero Function for each coefficient that is named, and the grading."""
        mesh, widths = self.domain.mesh, self._variant.widths
        spaces = {name: mesh.space(0, widths[name]) for name in names if name in widths}
        spaces |= {"w": self.space} if "w" in names else {}
        functions = {name: dolfinx.fem.Function(space) for name, space in spaces.items()}
        if mesh.elements.grading is not None:
            functions["grading"] = dolfinx.fem.Function(mesh.space(0, len(UNGRADED)))
            set_by_element(functions["grading"], mesh.elements.grading)
        return functions

    def _fill(self, function: Function, table: Array) -> None:
        values = table.reshape(len(table), int(np.prod(table.shape[1:])))[self.material]
        values /= self.domain.elements.cell_volume
        set_by_element(function, values)

    def _bound(self, compiled: Any, functions: dict[str, Function]) -> Form:
        given = {self._coefficients[name]: function for name, function in functions.items()}
        return compat.bind_form(compiled, self.space, given, self.domain.active)

    def assemble_matrix(self, matrix: Mat, D: Array, H: Array | None = None) -> None:
        """Add a to a PETSc matrix, for `D[material, entry, entry]` and Wilson's correction `H`."""
        functions = self._functions("D", "H")
        self._fill(functions["D"], D)
        if H is not None:
            self._fill(functions["H"], H)
        dolfinx.fem.petsc.assemble_matrix(matrix, self._bound(self._a, functions))

    def assemble_vectors(
        self,
        f: Array | None = None,
        D: Array | None = None,
        w: Array | None = None,
        bent: Array | None = None,
    ) -> Array:
        """L for each load, from `f[material, entry, load]` and `w[node, component, load]`.

        In a plate, f gains `bent[material, entry, load]` times the level.
        Returns what this rank's elements add to each of its nodes, as [node, component, load].
        """
        functions = self._functions("D", "f", "w", "slope")
        slope = None
        if f is not None and bent is not None and self._bending is not None:
            slope = bent / self._bending.spread
            f = f - self._bending.middle * slope
        if D is not None:
            self._fill(functions["D"], D)
        form = self._bound(self._L, functions)
        entries = len(functions["w"].x.array)
        loads = max(given.shape[2] for given in (f, w) if given is not None)
        vectors = np.zeros((loads, entries))
        for load, vector in enumerate(vectors):
            if f is not None:
                self._fill(functions["f"], f[..., load])
            if slope is not None:
                self._fill(functions["slope"], slope[..., load])
            if w is not None:
                functions["w"].x.array[:] = w[..., load].ravel()
            dolfinx.fem.assemble_vector(vector, form)
        return vectors.T.reshape(entries // self.size, self.size, loads)


def set_by_element(function: Function, values: Array) -> None:
    """Give a function of degree 0 its `values[owned element, ...]`."""
    rows = function.x.array.reshape(-1, *values.shape[1:])
    rows[compat.element_nodes(function.function_space)[:, 0]] = values
