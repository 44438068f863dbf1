"""Gradients and energies of solved fields, on batches of elements.

DOLFINx assembles the systems. Their solutions are measured here, because a bound must hold on the
exact curves of a shape, which are no polynomials, and must know each element's share of it.

Inside a graded corner, lengths underflow. So strains are kept multiplied by the local `scale` of
the grading, and volumes divided by its square.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem.assembled.mesh.elements import Elements, gauss, tabulated
from fem.problem.loads import Bending
from fem.problem.problem import Problem
from meshes.fitted.plane.corners import DEEPEST_SCALE, log_map
from meshes.fitted.plane.curves import bend_tangents
from moduli.errors import Array

_BATCH_POINTS = 2**13


@dataclass(frozen=True)
class Field:
    """One rank's share of a Lagrange field, for several loads."""

    degree: int
    nodes: Array  # [element, node of the element], into `values`
    values: Array  # [node, component, load]


def _by_rows(values: Array) -> Array:
    """[element, point, row, load] as [element, row, (load, point)].

    Arrays here are stored in that order, so each element's products are one call of BLAS.
    """
    return values.transpose(0, 2, 3, 1).reshape(len(values), values.shape[2], -1)


def applied(matrix: Array, values: Array) -> Array:
    """One matrix, or one for each element, times `values[element, point, row, load]`."""
    count, points, _, loads = values.shape
    return (matrix @ _by_rows(values)).reshape(count, -1, loads, points).transpose(0, 3, 1, 2)


@dataclass(frozen=True)
class Batch:
    """Some elements, and their geometry at the reference `points`."""

    which: Array  # [element], among this rank's
    phase: Array  # [element]
    shape: str
    points: Array  # [point, d]
    weights: Array  # [element, point]: shares of the cell's volume, over scale squared
    inverse: Array  # [direction, reference direction, element, point], times the scale
    scale: Array  # [element, point]
    rotations: Array | None = None  # [element, 4]
    elements: Elements | None = None

    def moduli(self, problem: Problem) -> Array:
        return problem.in_elements(self.phase, self.rotations)[0]

    def gradient(self, field: Field) -> Array:
        """The scaled gradient, as [element, point, (component, direction), load]."""
        nodal = field.values[field.nodes[self.which]]
        count, nodes, components, loads = nodal.shape
        relative = (nodal - nodal[:, :1]).transpose(0, 2, 3, 1).reshape(-1, nodes)
        along_reference = [
            (relative @ table.T).reshape(count, components, loads, -1)
            for table in tabulated(self.shape, field.degree, self.points)[1:]
        ]
        slopes = np.empty((count, components, len(self.inverse), loads, len(self.points)))
        for direction, factors in enumerate(self.inverse[:, :, :, None, None]):
            np.multiply(factors[0], along_reference[0], out=slopes[:, :, direction])
            for factor, slope in zip(factors[1:], along_reference[1:], strict=True):
                slopes[:, :, direction] += factor * slope
        return slopes.reshape(count, -1, loads, len(self.points)).transpose(0, 3, 1, 2)

    def strain(self, problem: Problem, gradient: Array) -> Array:
        """B grad u + g as [element, point, row, load], scaled as the gradient is."""
        imposed = (
            problem.in_elements(self.phase, self.rotations)[1][..., None]
            * self.scale[:, None, None]
        )
        strain = applied(problem.operator, gradient) + imposed.transpose(0, 3, 1, 2)
        return strain if problem.bending is None else strain + self.bending(problem.bending)

    def bending(self, bending: Bending) -> Array:
        """Its scaled strain, as [element, point, row, load]."""
        assert self.elements is not None
        heights = self.elements.true_positions(self.points, self.which)[..., -1]
        return (self.scale * bending.level(heights))[..., None, None] * bending.strains

    def basis_integrals(self, degree: int) -> Array:
        """The integral of each basis function's gradient, as [element, node, direction]."""
        slopes = tabulated(self.shape, degree, self.points)[1:]
        return np.einsum("xrep,rpn->enx", self.inverse * self.weights, slopes, optimize=True)

    def energy(self, metric: Array, values: Array) -> Array:
        """The integral of values . metric . values, as [element, load, load]."""
        weighted = applied(metric, values).transpose(0, 2, 3, 1) * self.weights[:, None, None]
        return (weighted @ values.transpose(0, 2, 1, 3)).sum(axis=1)


def batches(elements: Elements, which: Array, degree: int, extra: int = 0) -> Iterator[Batch]:
    """The elements `which`, on Gauss rules for the energy of a field of that degree.

    The rule is exact on affine elements. On the others it is raised by `extra` degrees.
    """
    for affine in (True, False):
        rule = elements.rule_degree(degree, affine) + (0 if affine else extra)
        chosen = which[elements.affine[which] == affine]
        yield from batches_at(elements, chosen, *gauss(elements.shape, rule))


def batches_at(
    elements: Elements,
    which: Array,
    points: Array,
    weights: Array,
    exact: bool = True,
    at_once: bool = False,
) -> Iterator[Batch]:
    """The elements `which`, on a given rule. `exact` follows the true curves."""
    step = max(1, len(which) if at_once else _BATCH_POINTS // len(points))
    for start in range(0, len(which), step):
        some = which[start : start + step]
        tangents = elements.tangents(points, some)
        if exact and elements.arcs is not None:
            curved = (elements.arcs[some] >= 0).any(axis=1)
            if curved.any():
                tangents[curved] += bend_tangents(elements, points, some[curved])
        # [reference direction, direction, element, point]
        jacobian = np.ascontiguousarray(np.moveaxis(tangents, (2, 3), (0, 1)))
        scale = np.ones(tangents.shape[:2])
        if elements.grading is not None:
            x, y = np.moveaxis(elements.at(points, some), 2, 0)
            stretch, depth, rho = log_map(x, y, elements.grading[some].T[..., None])
            jacobian = np.einsum("rb...,ab...->ra...", jacobian, np.array(stretch))
            scale = np.exp(-np.minimum(depth, DEEPEST_SCALE)) / rho
        inverse, determinant = _inverted(jacobian)
        shares = np.abs(determinant) * (weights / elements.cell_volume)
        phase, rotations = elements.phase[some], elements.rotations_of(some)
        yield Batch(
            some, phase, elements.shape, points, shares, inverse, scale, rotations, elements
        )


def _inverted(matrix: Array) -> tuple[Array, Array]:
    """The inverses and determinants of `matrix[row, column, ...]`, by cofactors."""
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        adjugate = np.array([[d, -b], [-c, a]])
    else:
        columns = [np.cross(matrix[i - 2], matrix[i - 1], axis=0) for i in range(3)]
        adjugate = np.stack(columns, axis=1)
    determinant = (matrix[0] * adjugate[:, 0]).sum(axis=0)
    return adjugate / determinant, determinant


def volumes(elements: Elements) -> Array:
    """Each element's share of the cell's volume, as [element]."""
    shares = np.zeros(len(elements))
    for batch in batches(
        elements,
        np.arange(len(elements)),
        1,
        2 * elements.degree if elements.dimensions == 2 else 0,
    ):
        shares[batch.which] = (batch.weights * batch.scale**2).sum(axis=1)
    return shares
