"""Fields and integrals on batches of cells.

Loads and energies are integrated here rather than by compiled forms, for two reasons. The
exact curves of a shape are no polynomials, and inside a logarithmic patch lengths underflow, so
strains are kept multiplied by the patch's local `scale` and areas divided by its square.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from fem.runtime.compat import basix, cell_type
from fem.solution import Field
from meshes import Mesh
from meshes.fitted.corners import log_map
from meshes.fitted.curves import bend_tangents
from moduli.errors import Array

_BATCH_POINTS = 2**13
Rule = tuple[Array, Array]


@cache
def lagrange(corners: int, degree: int) -> Any:
    """The Basix element, whose `points` give the order of a cell's nodes."""
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, cell_type(corners), degree, variant)


@cache
def gauss(corners: int, degree: int) -> Rule:
    points, weights = basix.make_quadrature(cell_type(corners), degree)
    return np.array(points), np.array(weights)


def is_polynomial(mesh: Mesh) -> bool:
    """Whether every integrand is a polynomial, so that Gauss rules are exact."""
    if mesh.degree > 1 or mesh.corners == 3:
        return mesh.degree == 1
    twist = np.tensordot(mesh.nodes, [1, -1, -1, 1], (1, 0))
    return bool(np.abs(twist).max() <= 1e-14 * np.abs(mesh.lattice).max())


@dataclass(frozen=True)
class Batch:
    """Some cells, and the geometry at their quadrature points as [cell, point, ...]."""

    cells: Array
    corners: int
    points: Array
    weights: Array  # shares of the whole cell's area, over scale squared
    inverse: Array  # [xy, reference direction]: scaled derivatives from reference ones
    scale: Array

    def _slopes(self, degree: int) -> Array:
        table = lagrange(self.corners, degree).tabulate(1, self.points)[1:, :, :, 0]
        return table.swapaxes(0, 1).reshape(2 * len(self.points), -1)

    def gradient(self, field: Field) -> Array:
        """The scaled gradient, as [cell, point, gradient entry, load]."""
        nodal = field.values[field.numbers[self.cells]]
        count, nodes, components, loads = nodal.shape
        nodal = (nodal - nodal[:, :1]).reshape(count, nodes, -1)
        local = (self._slopes(field.degree) @ nodal).reshape(count, len(self.points), 2, -1)
        slopes = (self.inverse @ local).reshape(count, -1, 2, components, loads)
        return slopes.swapaxes(2, 3).reshape(count, -1, 2 * components, loads)

    def work(self, flux: Array, degree: int) -> Array:
        """The integral of flux . grad v over the basis, as [cell, node, component, load]."""
        count, points, entries, loads = flux.shape
        flux = (
            flux.reshape(count, points, -1, 2, loads).swapaxes(2, 3).reshape(count, points, 2, -1)
        )
        local = (self.inverse * self.weights[..., None, None]).swapaxes(2, 3) @ flux
        nodal = self._slopes(degree).T @ local.reshape(count, 2 * points, -1)
        return nodal.reshape(count, -1, entries // 2, loads)

    def energy(self, metric: Array, values: Array) -> Array:
        """The integral of values . metric . values, as [cell, load, load]."""
        weighted = (metric[:, None] @ values) * self.weights[..., None, None]
        shape = (len(values), -1, values.shape[-1])
        return values.reshape(shape).swapaxes(1, 2) @ weighted.reshape(shape)


def batches(mesh: Mesh, cells: Array, rule: Rule, exact: bool = False) -> Iterator[Batch]:
    """The `cells` in batches. `exact` follows the true curves instead of their polynomials."""
    points, weights = rule
    step = max(1, _BATCH_POINTS // len(points))
    for start in range(0, len(cells), step):
        some = cells[start : start + step]
        tangents = mesh.tangents(points, some)
        scale = np.ones(tangents.shape[:2])
        if exact and mesh.arcs is not None:
            curved = (mesh.arcs[some] >= 0).any(axis=1)
            if curved.any():
                tangents[curved] += bend_tangents(mesh, points, some[curved])
        if mesh.zoom is not None:
            x, y = np.moveaxis(mesh.at(points, some), 2, 0)
            matrix, s, rho = log_map(x, y, mesh.zoom[some].T[..., None])
            tangents = tangents @ np.transpose(matrix, (2, 3, 1, 0))
            scale = np.exp(-np.minimum(s, 300)) / rho
        (a, b), (c, d) = np.moveaxis(tangents, (2, 3), (0, 1))
        determinant = a * d - b * c
        inverse = np.stack([d, -b, -c, a], axis=-1) / determinant[..., None]
        shares = np.abs(determinant) * (weights / mesh.area)
        yield Batch(some, mesh.corners, points, shares, inverse.reshape(tangents.shape), scale)
