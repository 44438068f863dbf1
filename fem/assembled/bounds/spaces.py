"""Stresses with no divergence on the reference simplex. All of this is found once, by algebra.

A stress has a row for each component of the displacement, and each row is a flux. An elastic one
lives on the Alfeld split, which joins each facet to the centroid, since a whole simplex has too few
symmetric polynomials.
"""

import itertools
from functools import cache, cached_property

import numpy as np
from scipy.linalg import block_diag, null_space

from fem.assembled.mesh.elements import facet_nodes, gauss, lagrange, tabulated
from moduli.errors import Array

_SHAPES = {1: "interval", 2: "triangle", 3: "tetrahedron"}
_RANK = 1e-9  # singular values below this share of the greatest are round-off


class ReferenceStresses:
    """Piecewise polynomials of one degree, as coefficients [row, flux] of one basis.

    Attributes:
        modes: how many fluxes come before the bubbles, which have no trace.
        traces: [(facet, node), flux], the outward flux through a facet taken as the unit simplex.
    """

    def __init__(self, dimensions: int, degree: int, rows: int) -> None:
        self.dimensions, self.degree, self.rows = dimensions, degree, rows
        self.shape, self.facet_shape = _SHAPES[dimensions], _SHAPES[dimensions - 1]
        corners = lagrange(self.shape, 1).points
        self.facet_corners = corners[facet_nodes(self.shape, 1)]  # [facet, corner, d]
        centres = np.broadcast_to(corners.mean(axis=0), (len(corners), 1, dimensions))
        self.pieces = np.hstack([centres, self.facet_corners]) if rows > 1 else corners[None]
        self._slopes = np.linalg.inv(self.pieces[:, 1:] - self.pieces[:, :1])  # [piece, d, local d]
        self._nodal, self.modes = self._basis()
        self.traces = self._nodal_traces() @ self._nodal
        self.rule = cache(self._tabulate)

    def _basis(self) -> tuple[Array, int]:
        """Nodal values [(piece, node, d), flux], and how many of those fluxes have a trace.

        Each flux is zero in as many pieces as can be, which makes the energies cheap.
        """
        inside = np.vstack([self._divergence(self.degree), self._jumps()])
        piece = np.arange(len(self.pieces)).repeat(inside.shape[1] // len(self.pieces))
        sizes = sorted({1, min(2, len(self.pieces)), len(self.pieces)})
        supports = [
            own for n in sizes for own in itertools.combinations(range(len(self.pieces)), n)
        ]
        bubbles = [np.zeros((len(piece), 0))]
        traced = [np.zeros((len(piece), 0))]
        for found, conditions in (
            (bubbles, np.vstack([inside, self._nodal_traces()])),
            (traced, inside),
        ):
            for support in supports:
                is_free = np.isin(piece, support)
                known = np.hstack(bubbles + traced)
                if found is traced and len(support) == 2:
                    continue
                known = known[is_free][:, ~known[~is_free].any(axis=0)]
                new = null_space(np.vstack([conditions[:, is_free], known.T]), _RANK)
                found.append(np.eye(len(piece))[:, is_free] @ new)
        return np.hstack(traced + bubbles), np.hstack(traced).shape[1]

    def _placed(self, local: Array) -> Array:
        """Points of the reference simplex within each piece, as [piece, point, d]."""
        return self.pieces[:, :1] + local @ (self.pieces[:, 1:] - self.pieces[:, :1])

    def _gradients(self, degree: int, local: Array) -> Array:
        """The gradients of each piece's Lagrange basis, as [piece, point, node, d]."""
        return np.einsum("sdr,rpn->spnd", self._slopes, tabulated(self.shape, degree, local)[1:])

    def _divergence(self, degree: int) -> Array:
        """The matrix from nodal values [(piece, node, d)] to the divergence, of a degree less."""
        slopes = self._gradients(degree, lagrange(self.shape, degree - 1).points)
        return block_diag(*slopes.reshape(*slopes.shape[:2], -1))

    def _jumps(self) -> Array:
        """The matrix from nodal values to the jumps of the normal flux between the pieces."""
        nodes = self._placed(lagrange(self.shape, self.degree).points)
        rows = [np.zeros((0, nodes.size))]
        for first, second in itertools.combinations(range(len(nodes)), 2):
            a, b = np.nonzero(np.abs(nodes[first, :, None] - nodes[second]).max(axis=2) < 1e-9)
            normal = np.linalg.svd(nodes[first, a] - nodes[first, a[0]])[2][-1]
            jumps = np.zeros((len(a), *nodes.shape))
            jumps[range(len(a)), first, a], jumps[range(len(a)), second, b] = normal, -normal
            rows.append(jumps.reshape(len(a), -1))
        return np.vstack(rows)

    def _tabulate(self, exactness: int) -> tuple[Array, Array, Array]:
        """A Gauss rule in each piece: points, weights, and the basis [flux, d, point]."""
        local, weights = gauss(self.shape, exactness)
        nodal = self._nodal.reshape(len(self.pieces), -1, self.dimensions, self._nodal.shape[1])
        basis = tabulated(self.shape, self.degree, local)[0]
        values = np.einsum("pn,snaf->fasp", basis, nodal, optimize=True)
        return (
            self._placed(local).reshape(-1, self.dimensions),
            np.tile(weights, len(self.pieces)) / len(self.pieces),
            np.ascontiguousarray(values).reshape(*values.shape[:2], -1),
        )

    @cached_property
    def facet_weights(self) -> Array:
        """The nodes of a facet as weights of its corners, [node, corner]."""
        points = lagrange(self.facet_shape, self.degree).points
        return np.column_stack([1 - points.sum(axis=1), points])

    def _nodal_traces(self) -> Array:
        """[(facet, node), (piece, node, d)]."""
        normals = np.vstack([np.ones(self.dimensions), -np.eye(self.dimensions)])
        traces = []
        for facet, corners in enumerate(self.facet_corners):
            piece = facet % len(self.pieces)
            local = (self.facet_weights @ corners - self.pieces[piece, 0]) @ self._slopes[piece]
            own = np.kron(tabulated(self.shape, self.degree, local)[0], normals[facet])
            traces.append(np.kron(np.eye(len(self.pieces))[piece], own))
        return np.vstack(traces)

    @cached_property
    def to_modes(self) -> Array:
        """[(mode, row), (facet, row, node)]: the first coefficients, from tractions with no sum."""
        inverse = np.linalg.pinv(self.traces[:, : self.modes])
        by_facet = inverse.reshape(self.modes, self.dimensions + 1, -1)
        return np.einsum("mfn,rs->mrfsn", by_facet, np.eye(self.rows)).reshape(
            self.modes * self.rows, -1
        )

    @cached_property
    def parts(self) -> Array:
        """[entry, (row, d)], an orthonormal basis of the tensors that a stress may be."""
        if self.rows == 1:
            return np.eye(self.dimensions)
        return null_space(self.skew.reshape(len(self.skew), -1)).T

    @cached_property
    def skew(self) -> Array:
        """[axis, row, d], which takes a tensor to the axial vector of its skew part, doubled."""
        if self.dimensions == 2:
            return np.array([[[0.0, 1], [-1, 0]]])
        return np.cross(np.eye(3)[:, None], np.eye(3))

    @cached_property
    def _all_traces(self) -> Array:
        """[(facet, row, node), (row, flux)]."""
        by_facet = self.traces.reshape(self.dimensions + 1, -1, self.traces.shape[1])
        return np.vstack([np.kron(np.eye(self.rows), own) for own in by_facet])

    @cached_property
    def symmetric(self) -> Array:
        """[(row, flux), field]: a symmetric lift of each traction value, and then the bubbles.

        Tractions that are out of balance lose that part of themselves.
        """
        fields = np.eye(self.traces.shape[1])
        if self.rows > 1:
            nodal = self._nodal.reshape(-1, self.dimensions, len(fields))
            skews = np.einsum("xra,naf->xnrf", self.skew, nodal)
            fields = null_space(skews.reshape(-1, self.rows * len(fields)), _RANK)
        traces = self._all_traces @ fields
        return fields @ np.hstack([np.linalg.pinv(traces, _RANK), null_space(traces, _RANK)])

    @cached_property
    def grams(self) -> Array:
        """[pair of entries, field, field]: those of `symmetric`, for each unit compliance."""
        _, weights, values = self.rule(2 * self.degree)
        fields = self.symmetric.reshape(self.rows, len(values), -1)
        tensors = np.einsum("rfn,fap->rapn", fields, values * np.sqrt(weights), optimize=True)
        entries = np.tensordot(self.parts, tensors.reshape(-1, *tensors.shape[2:]), 1)
        pairs = zip(*np.triu_indices(len(entries)), strict=True)
        products = [(entries[a].T @ entries[b]) / (1 + (a == b)) for a, b in pairs]
        return np.array([product + product.T for product in products])

    def potentials(self, degree: int, exactness: int) -> tuple[Array, Array]:
        """For continuous vectors of that degree that vanish on the facets (Scott and Vogelius).

        Returns the map [point, (d, node)] from values on a Gauss rule to the vector with that
        divergence, less its mean, and the basis [node, value and slopes, point] on the same rule.
        """
        local, _ = gauss(self.shape, exactness)
        nodes = self._placed(lagrange(self.shape, degree).points).reshape(-1, self.dimensions)
        distinct, number = np.unique(nodes.round(9) + 0.0, axis=0, return_inverse=True)
        is_inner = (distinct.min(axis=1) > 1e-6) & (distinct.sum(axis=1) < 1 - 1e-6)
        joining = np.eye(len(distinct))[number.ravel()][:, is_inner]
        joining = joining.reshape(len(self.pieces), -1, joining.shape[1])  # [piece, local, node]
        values = np.einsum("pl,sln->nsp", tabulated(self.shape, degree, local)[0], joining)
        slopes = np.einsum("spld,sln->ndsp", self._gradients(degree, local), joining, optimize=True)
        table = np.concatenate([values[:, None], slopes], axis=1).reshape(len(values), 4, -1)
        roots = np.sqrt(self.rule(exactness)[1])
        weighted = table[:, 1:] * roots
        # Of all the vectors with that divergence, take the one with the least gradient.
        whiten = np.linalg.inv(np.linalg.cholesky(np.tensordot(weighted, weighted, ([1, 2],) * 2)))
        divergence = (whiten @ weighted.swapaxes(0, 1)).reshape(-1, len(roots))
        inverse = roots[:, None] * np.linalg.pinv(divergence, _RANK)
        return (inverse.reshape(len(roots), 3, -1) @ whiten).reshape(len(roots), -1), table


reference_stresses = cache(ReferenceStresses)
