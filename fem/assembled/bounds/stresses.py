"""Reference stresses on the elements themselves, at the points of a Gauss rule.

Each row of a reference stress P goes to the element by Piola's map, P F^T / |det F|, which keeps
its divergence and its tractions on any curved element.

Coefficients are [element, load, row, flux], and values [element, load, row, d, point].
"""

from functools import cache, cached_property

import numpy as np

from fem.assembled.bounds.spaces import ReferenceStresses
from fem.assembled.mesh.elements import Elements, lagrange, tabulated
from fem.assembled.mesh.quadrature import Field, applied, batches_at
from fem.problem.problem import Problem
from moduli.errors import Array

_potentials = cache(ReferenceStresses.potentials)


def product(values: Array, table: Array) -> Array:
    """`values @ table` as one product of matrices, which is several times as fast as many."""
    return (values.reshape(-1, len(table)) @ table.reshape(len(table), -1)).reshape(
        *values.shape[:-1], *table.shape[1:]
    )


class OnRule:
    """Elements at the points of a Gauss rule in each piece of the split."""

    def __init__(
        self,
        space: ReferenceStresses,
        elements: Elements,
        which: Array,
        problem: Problem,
        field: Field,
        exactness: int,
    ) -> None:
        self.space, self.elements, self.which, self.exactness = space, elements, which, exactness
        self._problem, self._field = problem, field
        self.points, self._weights, self._basis = space.rule(exactness)
        tangents = elements.tangents(self.points, which)
        self.jacobian = np.ascontiguousarray(
            tangents.transpose(0, 3, 2, 1)
        )  # [element, x, d, point]
        (self._batch,) = batches_at(elements, which, self.points, self._weights, at_once=True)
        self.shares = self._batch.weights
        self.volume = self.shares * (elements.cell_volume / self._weights)  # |det F|
        self.piola = self.jacobian / self.volume[:, None, None]
        self._moduli = self._batch.moduli(problem)
        to_voigt = np.linalg.pinv(problem.operator.T)
        self.compliance = to_voigt.T @ np.linalg.inv(self._moduli) @ to_voigt  # of whole tensors

    @cached_property
    def primal(self) -> Array:
        """The displacement's stress."""
        strain = self._batch.strain(self._problem, self._batch.gradient(self._field))
        stress = applied(self._problem.operator.T @ self._moduli, strain).transpose(0, 3, 2, 1)
        return np.ascontiguousarray(stress).reshape(
            *stress.shape[:2], self.space.rows, -1, len(self.points)
        )

    def _against_basis(self, values: Array) -> Array:
        flat = values.reshape(*values.shape[:3], -1)
        return product(flat, self._basis.reshape(len(self._basis), -1).T)

    def stress(self, coefficients: Array) -> Array:
        return np.einsum("elrap,exap->elrxp", product(coefficients, self._basis), self.piola)

    def strain(self, stress: Array) -> Array:
        """The compliance times a stress's symmetric part, with the weights of the rule."""
        flat = stress.reshape(*stress.shape[:2], -1, len(self.points))
        return (self.compliance[:, None] @ flat * self.shares[:, None, None]).reshape(stress.shape)

    def work(self, strain: Array) -> Array:
        """What the stress of each coefficient does on a weighted strain."""
        return self._against_basis(np.einsum("elrxp,exap->elrap", strain, self.piola))

    def energy(self, stress: Array) -> Array:
        """[element, load, load]."""
        first, second = (x.reshape(*stress.shape[:2], -1) for x in (stress, self.strain(stress)))
        return first @ second.swapaxes(1, 2)

    def skew(self, stress: Array) -> Array:
        """Twice the skew part's axial vector, times |det F|: [element, load, axis, point]."""
        flat = stress.reshape(*stress.shape[:2], -1, len(self.points))
        return self.space.skew.reshape(-1, flat.shape[2]) @ flat * self.volume[:, None, None]

    def skew_remover(self, stress: Array) -> Array:
        """A stress with the same skew part, and with no divergence and no traction.

        The skew part has zero mean if the tractions are in balance. So it is the divergence of the
        rows of a V that vanishes on the facets. The curl of tr(V) I / 2 - V^T has that skew part.
        """
        elements = self.elements
        degree = self.space.degree + self.elements.degree
        solve, table = _potentials(self.space, degree, self.exactness)
        nodal = product(self.skew(stress), solve)
        reference = product(
            nodal.reshape(*nodal.shape[:3], 3, -1), table
        )  # [e, l, row, d, 4, point]

        # V = reference . piola^T, so its gradient takes that of the Piola map too.
        nodes = lagrange(elements.shape, elements.degree).points
        at_nodes = elements.tangents(nodes, self.which).transpose(0, 3, 2, 1)
        slopes = tabulated(elements.shape, elements.degree, self.points)[1:].transpose(2, 0, 1)
        bend = product(at_nodes, np.ascontiguousarray(slopes))  # [element, x, d, along d, point]
        inverse = self._batch.inverse.transpose(2, 0, 1, 3)  # [element, x, d, point]
        growth = np.einsum("exap,exagp->egp", inverse, bend)
        bend -= self.jacobian[:, :, :, None] * growth[:, None, None]
        bend /= self.volume[:, None, None, None]
        along = np.einsum("elragp,exap->elrxgp", reference[..., 1:, :], self.piola)
        along += np.einsum("elrap,exagp->elrxgp", reference[..., 0, :], bend)
        gradient = np.einsum("elrxgp,eygp->elrxyp", along, inverse)
        epsilon, unit = self.space.skew, np.eye(3)
        curl = np.einsum("jyi,rx->ijrxy", epsilon, unit / 2) - np.einsum(
            "jyr,ix->ijrxy", epsilon, unit
        )
        flat = gradient.reshape(*stress.shape[:2], 27, -1)
        return (curl.reshape(9, 27) @ flat).reshape(stress.shape)
