"""One rank's elements as plain arrays, for the integrals that bound the error."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import basix
import numpy as np

from fem.runtime import compat
from fem.runtime.types import BasixElement, FunctionSpace
from meshes.fitted import element_map
from meshes.fitted.plane.corners import UNGRADED, log_map
from meshes.fitted.plane.curves import bend
from moduli.errors import Array

ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Elements:
    """The elements that a rank owns, in the order of its DOLFINx mesh, in any dimension d."""

    shape: str  # as Basix names it
    degree: int  # of the geometry
    nodes: Array  # [element, node, d], at the points of `lagrange(shape, degree)`
    phase: Array  # [element], index into the cell's labels
    cell_volume: float  # of the whole unit cell, pores included
    ellipses: Array | None = None  # frames of the exact curves
    arcs: Array | None = None  # [element, edge], the ellipse that an edge follows, or -1
    grading: Array | None = None  # [element, parameter] of `meshes.fitted.plane.corners.log_map`
    rotations: Array | None = None  # [element, (w, x, y, z)], the orientation of its phase

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def dimensions(self) -> int:
        return self.nodes.shape[2]

    @property
    def is_simplex(self) -> bool:
        return self.shape in ("triangle", "tetrahedron")

    @property
    def corners(self) -> int:
        return self.dimensions + 1 if self.is_simplex else int(2**self.dimensions)

    def rotations_of(self, which: Array | slice) -> Array | None:
        return None if self.rotations is None else self.rotations[which]

    def at(self, points: Array, which: Array | slice = ALL) -> Array:
        """Where the reference `points[point, d]` lie, as [element, point, d]."""
        basis = tabulated(self.shape, self.degree, points)[0]
        return element_map.positions(basis, self.nodes[which])

    def true_positions(
        self, points: Array, which: Array | slice = ALL, on_curves: bool = True
    ) -> Array:
        """The same in the cell itself: out of any grading, and `on_curves` that are exact."""
        places = self.at(points, which)
        if on_curves and self.arcs is not None:
            places = places + bend(self, points, np.arange(len(self))[which])
        if self.grading is None:
            return places
        grading = self.grading[which]
        _, depth, rho = log_map(places[..., 0], places[..., 1], grading.T[..., None])
        corner = grading[:, None, :2]
        return corner + (np.exp(-depth) / rho)[..., None] * (places - corner)

    def tangents(self, points: Array, which: Array | slice = ALL) -> Array:
        """Derivatives of `at`, as [element, point, reference direction, d]."""
        gradients = tabulated(self.shape, self.degree, points)[1:].swapaxes(0, 1)
        return element_map.tangents(gradients, self.nodes[which])

    @cached_property
    def affine(self) -> Array:
        """Which elements are affine images of the reference one. Gauss rules are exact on those."""
        affine = np.ones(len(self), dtype=bool)
        if len(self) and (self.degree > 1 or not self.is_simplex):
            relative = self.nodes - self.nodes[:, :1]
            edges = element_map.combined(
                tabulated(self.shape, self.degree, np.eye(self.dimensions))[0], self.nodes
            )
            bend = np.abs(relative - lagrange(self.shape, self.degree).points @ edges)
            size = np.abs(relative).max(axis=(1, 2))
            rounding = 1e-12 * size + 1e-14 * np.abs(self.nodes).max()
            affine = bend.max(axis=(1, 2)) <= np.minimum(rounding, 1e-11 * size)
        if self.arcs is not None:
            affine &= (self.arcs < 0).all(axis=1)
        return affine if self.grading is None else affine & (self.grading == UNGRADED).all(axis=1)

    def rule_degree(self, degree: int, affine: bool) -> int:
        """The Gauss rule for the energy of a field of that degree."""
        if affine:
            return max(1, 2 * degree - 2) if self.is_simplex else max(1, 2 * degree)
        if self.shape != "tetrahedron":
            return 2 * degree + 2
        # Points are dear in 3D. This rule is exact for the volume, and for a uniform stress's work.
        own, bend = degree - 1, self.degree - 1
        return max(2 * own + 1, own + 2 * bend, 3 * bend)


@cache
def lagrange(shape: str, degree: int) -> BasixElement:
    """The scalar Basix element with equispaced nodes, whose `points` give their order."""
    kind = getattr(basix.CellType, shape)
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, kind, degree, variant)


def tabulated(shape: str, degree: int, points: Array) -> Array:
    """A Lagrange basis as [value and then each derivative, point, node]."""
    return _tabulated(shape, degree, points.astype(float).tobytes(), points.shape[1])


@lru_cache(maxsize=128)
def _tabulated(shape: str, degree: int, points: bytes, dimensions: int) -> Array:
    places = np.frombuffer(points).reshape(-1, dimensions).copy()
    return np.ascontiguousarray(lagrange(shape, degree).tabulate(1, places)[..., 0])


@cache
def facet_nodes(shape: str, degree: int) -> Array:
    """The Lagrange element's nodes on each of its facets, as [facet, node]."""
    return np.array(lagrange(shape, degree).entity_closure_dofs[-2])


def on_facets(space: FunctionSpace) -> Array:
    """The same for the element of any DOLFINx space, in the order of `compat.element_nodes`."""
    layout, topology = space.dofmap.dof_layout, space.mesh.topology
    facets = range(len(facet_nodes(topology.cell_name(), 1)))
    return np.array([layout.entity_closure_dofs(topology.dim - 1, at) for at in facets], dtype=int)


def rule_name(shape: str, degree: int) -> str:
    """A family of Gauss rules with positive weights, which the default on tetrahedra lacks."""
    return "Xiao-Gimbutas" if shape == "tetrahedron" and 0 < degree <= 15 else "default"


@cache
def gauss(shape: str, degree: int) -> tuple[Array, Array]:
    """Points [point, d] and weights [point] that integrate that degree exactly."""
    return compat.make_quadrature(shape, degree, rule_name(shape, degree))
