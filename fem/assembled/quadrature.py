"""Fields and integrals on batches of cells.

Loads and energies are integrated here rather than by compiled forms, for two reasons. The
exact curves of a shape are no polynomials, and inside a logarithmic patch lengths underflow, so
strains are kept multiplied by the patch's local `scale` and areas divided by its square.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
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


def _by_rows(values: Array) -> Array:
    """[cell, point, row, load] as [cell, row, (load, point)].

    Arrays here are stored in that order, so each cell's products are one call of BLAS.
    """
    return values.transpose(0, 2, 3, 1).reshape(len(values), values.shape[2], -1)


def applied(matrix: Array, values: Array) -> Array:
    """One matrix, or one for each cell, times `values[cell, point, row, load]`."""
    count, points, _, loads = values.shape
    return (matrix @ _by_rows(values)).reshape(count, -1, loads, points).transpose(0, 3, 1, 2)


@dataclass(frozen=True)
class Batch:
    """Some cells, and the geometry at their quadrature points as [cell, point, ...]."""

    cells: Array
    corners: int
    points: Array
    weights: Array  # shares of the whole cell's area, over scale squared
    inverse: Array  # [xy, reference direction, cell, point]: scaled derivatives from reference ones
    scale: Array

    def _slopes(self, degree: int) -> Array:
        """[reference direction, point, node]."""
        return _tabulated(self.corners, degree, self.points.tobytes())

    def gradient(self, field: Field) -> Array:
        """The scaled gradient, as [cell, point, gradient entry, load]."""
        nodal = field.values[field.numbers[self.cells]]
        count, nodes, components, loads = nodal.shape
        nodal = (nodal - nodal[:, :1]).transpose(0, 2, 3, 1).reshape(-1, nodes)
        first, second = (
            (nodal @ table.T).reshape(count, components, loads, -1)
            for table in self._slopes(field.degree)
        )
        slopes = np.empty((count, components, 2, loads, len(self.points)))
        for xy, (of_first, of_second) in enumerate(self.inverse[:, :, :, None, None]):
            np.add(of_first * first, of_second * second, out=slopes[:, :, xy])
        return slopes.reshape(count, 2 * components, loads, -1).transpose(0, 3, 1, 2)

    def work(self, flux: Array, degree: int) -> Array:
        """The integral of flux . grad v over the basis, as [cell, node, component, load]."""
        count, points, entries, loads = flux.shape
        flux = _by_rows(flux).reshape(count, entries // 2, 2, loads, points)
        of_x, of_y = (self.inverse * self.weights)[:, :, :, None, None]
        nodal = np.add(
            *(
                (of_x[along] * flux[:, :, 0] + of_y[along] * flux[:, :, 1]).reshape(-1, points)
                @ table
                for along, table in enumerate(self._slopes(degree))
            )
        )
        return nodal.reshape(count, entries // 2, loads, -1).transpose(0, 3, 1, 2)

    def energy(self, metric: Array, values: Array) -> Array:
        """The integral of values . metric . values, as [cell, load, load]."""
        weighted = applied(metric, values).transpose(0, 2, 3, 1) * self.weights[:, None, None]
        return (weighted @ values.transpose(0, 2, 1, 3)).sum(axis=1)


@lru_cache(maxsize=64)
def _tabulated(corners: int, degree: int, points: bytes) -> Array:
    table = lagrange(corners, degree).tabulate(1, np.frombuffer(points).reshape(-1, 2).copy())
    return np.ascontiguousarray(table[1:, :, :, 0])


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
        (a, b), (c, d) = np.ascontiguousarray(np.moveaxis(tangents, (2, 3), (0, 1)))
        if mesh.zoom is not None:
            x, y = np.moveaxis(mesh.at(points, some), 2, 0)
            ((xx, xy), (yx, yy)), s, rho = log_map(x, y, mesh.zoom[some].T[..., None])
            a, b, c, d = a * xx + b * xy, a * yx + b * yy, c * xx + d * xy, c * yx + d * yy
            scale = np.exp(-np.minimum(s, 300)) / rho
        determinant = a * d - b * c
        shares = np.abs(determinant) * (weights / mesh.area)
        yield Batch(
            some, mesh.corners, points, shares, np.array([[d, -b], [-c, a]]) / determinant, scale
        )
