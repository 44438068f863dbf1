"""Sample the solved fields of a mesh: for plots and files, as functions, and as moments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem.assembled.mesh.connectivity import global_numbers
from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.elements import Elements, gauss, lagrange, tabulated
from fem.assembled.mesh.quadrature import Batch, Field, applied, batches, batches_at
from fem.backend.functions import MeshArrays
from fem.backend.protocol import Element
from fem.backend.samples import Samples, phase_means
from fem.problem.boundary import Boundary
from fem.problem.cell_problems import mean_strain_of, strain_shape
from fem.problem.incompatible_modes import relaxed
from fem.problem.problem import Problem
from fem.runtime import compat
from fem.runtime.parallel import total
from meshes.fitted import reference
from meshes.fitted.plane.corners import log_map
from moduli.errors import Array
from moduli.results.moments import Strains
from moduli.rotations import matrices
from moduli.voigt import into_own_axes

_DEEPEST = 12  # rings of a graded corner past this s are too small to draw
_STEEPEST = 1.5  # the depth of a ring, in s, that a polynomial can still follow
Parts = Sequence[tuple[Problem, Field]]  # the problems of one tensor, each with its fluctuation


def sample_at_nodes(domain: Domain, parts: Parts, whole: "MeshFields", dense: bool) -> Samples:
    """The strain at equispaced points of each element. Neighbours share no points."""
    elements = domain.elements
    order = max(parts[0][1].degree, elements.degree)
    if elements.dimensions == 3 and not dense:
        order = min(order, 2)  # each sample keeps 42 numbers, and degree 4 has 35 an element
    key = elements.corners, order, elements.dimensions
    drawn = whole.kept[whole.phase >= 0]
    local = reference.nodes(*key)
    shape = strain_shape([problem for problem, _ in parts])
    sums, stresses = np.zeros((2, len(domain.fractions), *shape))
    for batch in domain.batches(parts[0][1].degree):
        np.add.at(sums, batch.phase, _integral(batch, parts))
        if batch.rotations is not None:
            problem, field = parts[0]
            elastic = np.einsum(
                "ep,eprl->erl", batch.weights, batch.strain(problem, batch.gradient(field))
            )
            np.add.at(stresses, batch.phase, batch.moduli(problem) @ elastic)
    fractions = np.where(domain.fractions > 0, domain.fractions, 1)[:, None, None]
    return Samples(
        index=domain.mesh.original[drawn],
        phase=elements.phase[drawn],
        strain=_strain_at(elements, drawn, parts, local),
        mean_strain=total(domain.comm, sums) / fractions,
        whole=whole,
        potential=whole.potential_at(local),
        points=elements.true_positions(local, drawn, on_curves=False),
        pieces=reference.subdivision(*key),
        rotations=elements.rotations_of(drawn),
        mean_stress=None
        if elements.rotations is None
        else total(domain.comm, stresses) / fractions,
    )


def sample_means(domain: Domain, parts: Parts, whole: "MeshFields") -> Samples:
    """One mean for each pixel."""
    strain = _element_means(domain.elements, domain.active, parts)
    phase = domain.elements.phase[domain.active]
    means = phase_means(domain.comm, phase, strain, len(domain.fractions))
    index = domain.mesh.original[domain.active]
    rotations = domain.elements.rotations_of(domain.active)
    potential = whole.potential_at(np.full((1, domain.elements.dimensions), 0.5))
    return Samples(
        index, phase, strain[:, None], means, whole, rotations=rotations, potential=potential
    )


@dataclass(frozen=True, eq=False)
class MeshFields:
    """The `ElementFields` of a solved mesh, less the rings that are too small to draw."""

    elements: Elements
    kept: Array  # the elements that the functions cover
    phase: Array  # [kept element], or -1
    shown: Elements  # the same elements at their true positions, with no grading
    geometry: Any  # the caller's mesh, or MeshArrays
    parts: Parts
    strain_degree: int

    @classmethod
    def of(
        cls, domain: Domain, parts: Parts, element: Element, boundary: Boundary, is_callers: bool
    ) -> "MeshFields":
        elements, mesh = domain.elements, domain.mesh.dolfinx
        shown, kept = _ungraded(elements)
        geometry = mesh
        if not is_callers:
            nodes = compat.geometry_nodes(mesh)
            index_map = mesh.geometry.index_map()
            points = np.array(mesh.geometry.x[:, : elements.dimensions])
            points[nodes] = shown.nodes
            numbers = global_numbers(index_map)[nodes[kept]]
            geometry = MeshArrays(
                elements.shape, elements.degree, numbers, points[: index_map.size_local]
            )
        if not boundary.is_clamped:
            parts = [(p, _without_rigid_motion(domain, f, boundary)) for p, f in parts]
        phase = np.where(domain.load_bearing, elements.phase.astype(int), -1)[kept]
        # A pixel's incompatible modes are not kept, but they leave its mean alone.
        is_lower = element.incompatible or (domain.is_affine and elements.is_simplex)
        degree = element.degree - 1 if is_lower else element.degree
        return cls(elements, kept, phase, shown, geometry, parts, degree)

    @property
    def rotations(self) -> Array | None:
        return self.elements.rotations_of(self.kept)

    def mesh(self) -> Any:
        return self.geometry

    def fluctuation(self, load: Array) -> tuple[int, Array]:
        shape, own = self.elements.shape, self.parts[0][1].degree
        degree = max(own, self.elements.degree)  # so that the space holds linear fields
        basis = tabulated(shape, own, lagrange(shape, degree).points)[0]
        values = np.zeros((len(self.kept), len(basis), sum(p.components for p, _ in self.parts)))
        for problem, field in self.parts:
            nodal = field.values @ load[problem.places]
            values[..., problem.axes] = basis @ nodal[field.nodes[self.kept]]
        return degree, values

    def potential_at(self, points: Array) -> Array | None:
        """`Samples.potential` at reference points."""
        problem, field = self.parts[0]
        if problem.tensor != "conductivity":
            return None
        basis = tabulated(self.elements.shape, field.degree, points)[0]
        return basis @ field.values[field.nodes[self.kept[self.phase >= 0]], 0]

    def strain(self, load: Array) -> tuple[int, Array]:
        """The strain's degree and nodal values, shifted to its true mean in curved elements."""
        shape, degree, solid = self.elements.shape, self.strain_degree, self.phase >= 0
        which = self.kept[solid]
        own = _element_means(self.elements, which, self.parts, load)[:, None]
        if degree:
            means, points = own, lagrange(shape, degree).points
            own = _strain_at(self.elements, which, self.parts, points, load)
            rule = gauss(shape, degree + 2 * self.elements.degree)
            basis = tabulated(shape, degree, rule[0])[0]
            for batch in batches_at(self.shown, which[~self.elements.affine[which]], *rule):
                place = np.searchsorted(which, batch.which)
                weights = batch.weights @ basis / batch.weights.sum(axis=1, keepdims=True)
                own[place] += means[place] - weights[:, None] @ own[place]
        values = np.zeros((len(self.kept), *own.shape[1:]))
        values[solid] = own
        return degree, values


def _without_rigid_motion(domain: Domain, field: Field, boundary: Boundary) -> Field:
    """The field less its mean translation and rotation, so that its anchor does not show."""
    size, d = field.values.shape[1], domain.elements.dimensions
    shares = domain.mesh.volumes[domain.active] / domain.fractions.sum()
    values = field.values
    if boundary.has_tractions and size >= d:
        mean = np.zeros((size * d, values.shape[2]))
        for batch in domain.batches(field.degree):
            mean += np.tensordot(batch.weights * batch.scale, batch.gradient(field), 2)
        slopes = total(domain.comm, mean).reshape(size, d, -1) / domain.fractions.sum()
        slopes[:d], slopes[d:] = (slopes[:d] - slopes[:d].swapaxes(0, 1)) / 2, 0
        points = lagrange(domain.elements.shape, field.degree).points
        positions = np.zeros((len(values), d))
        positions[field.nodes] = domain.elements.true_positions(points, on_curves=False)
        values = values - np.einsum("nx,cxl->ncl", positions, slopes)
    weights = np.zeros(len(values))
    np.add.at(weights, field.nodes[domain.active], shares[:, None] / field.nodes.shape[1])
    return replace(field, values=values - total(domain.comm, np.tensordot(weights, values, 1)))


def _scaled_strain(batch: Batch, parts: Parts) -> Array:
    """The total strain times the batch's scale, as [element, point, component, load]."""
    whole = batch.scale[..., None, None] * mean_strain_of([problem for problem, _ in parts])
    for problem, field in parts:
        rows = np.array(problem.rows)[:, None]
        whole[..., rows, problem.places] += problem.operator @ batch.gradient(field)
        if problem.bending is not None:
            whole[..., rows, problem.places] += batch.bending(problem.bending)
    return whole


def _integral(batch: Batch, parts: Parts) -> Array:
    """The integral of the total strain, as [element, component, load]."""
    return np.einsum("ep,eprl->erl", batch.weights * batch.scale, _scaled_strain(batch, parts))


def _under(strain: Array, load: Array | None) -> Array:
    return strain if load is None else strain @ load


def _element_means(
    elements: Elements, which: Array, parts: Parts, load: Array | None = None
) -> Array:
    """The total strain's mean, as [element, component] under a `load`, or with an axis of loads."""
    shape = strain_shape([problem for problem, _ in parts])
    means = np.zeros((len(which), *(shape if load is None else shape[:1])))
    for batch in batches(elements, which, parts[0][1].degree):
        volumes = (batch.weights * batch.scale**2).sum(axis=1)[:, None, None]
        means[np.searchsorted(which, batch.which)] = _under(_integral(batch, parts) / volumes, load)
    return means


def _strain_at(
    elements: Elements, which: Array, parts: Parts, points: Array, load: Array | None = None
) -> Array:
    """The total strain, as [element, point, component] under a `load`, or with an axis of loads."""
    shape = strain_shape([problem for problem, _ in parts])
    strain = np.zeros((len(which), len(points), *(shape if load is None else shape[:1])))
    inside = points + 1e-9 * (points.mean(axis=0) - points)  # a Jacobian may vanish at a corner
    places = points if elements.affine[which].all() else inside
    for batch in batches_at(elements, which, places, np.ones(len(points)), exact=False):
        true = _scaled_strain(batch, parts) / batch.scale[..., None, None]
        strain[np.searchsorted(which, batch.which)] = _under(true, load)
    return strain


def _ungraded(elements: Elements) -> tuple[Elements, Array]:
    """Polynomial elements at the true positions, and which of them are large enough to keep."""
    plain = replace(elements, arcs=None, grading=None)
    every = np.arange(len(elements))
    if elements.grading is None:
        return plain, every
    points = lagrange(elements.shape, elements.degree).points
    nodes = elements.true_positions(points, on_curves=False)
    x, y = np.moveaxis(elements.nodes[:, :3], 2, 0)
    depth = log_map(x, y, elements.grading.T[..., None])[1]  # [element, vertex]
    steep = np.ptp(depth, axis=1) > _STEEPEST
    nodes[steep] = tabulated(elements.shape, 1, points)[0] @ nodes[steep, :3]
    return replace(plain, nodes=nodes), every[
        (depth.min(axis=1) + depth.max(axis=1)) / 2 < _DEEPEST
    ]


def element_strains(
    domain: Domain, problem: Problem, field: Field, element: Element, extra: int = 0
) -> Iterator[Strains]:
    """This rank's strains. On the energy's own rule, their moments are its derivatives."""
    for batch in domain.batches(field.degree, extra):
        local = batch.strain(problem, batch.gradient(field))  # [element, point, row, load]
        if batch.rotations is not None:  # a phase changes in its own axes
            local = applied(into_own_axes(matrices(batch.rotations), len(problem.rows)), local)
        for axis in (0, 1) if element.incompatible else ():
            shape = np.sqrt(12) * (batch.points[:, axis] - 0.5)
            linear = np.tensordot(shape / len(shape), local, (0, 1))
            lost = linear - relaxed(problem, axis, batch.phase, linear)
            local = local - shape[:, None, None] * lost[:, None]
        index = domain.mesh.original[batch.which]
        yield Strains.at_points(index, batch.phase, local, batch.weights, batch.scale)
