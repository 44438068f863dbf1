"""Reference stresses on the elements themselves, at the points of a Gauss rule.

Each row of a reference stress P goes to the element by Piola's map, P F^T / |det F|, which keeps
its divergence and its tractions on any curved element. lifting.c.jinja does the work.

Coefficients are [element, load, row, flux], and values [element, load, row, d, point].
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fem.assembled.bounds.spaces import ReferenceStresses
from fem.assembled.mesh.elements import Elements, lagrange, tabulated
from fem.assembled.mesh.quadrature import Field
from fem.problem.problem import Problem
from fem.runtime.cache import vector_bytes
from fem.runtime.compiled import Record, call, library, template
from moduli import voigt
from moduli.errors import Array


def product(values: Array, table: Array) -> Array:
    """`values @ table` as one product of matrices, which is several times as fast as many."""
    return (values.reshape(-1, len(table)) @ table.reshape(len(table), -1)).reshape(
        *values.shape[:-1], *table.shape[1:]
    )


@cache
def kernel(space: ReferenceStresses) -> Any:
    source = template(Path(__file__).with_name("lifting.c.jinja"))
    return library(source.render(dimensions=space.dimensions, rows=space.rows, lanes=_lanes()))


def run(function: Any, *arguments: Array | None) -> None:
    if call(function, *arguments):
        raise MemoryError


def _lanes() -> int:
    return vector_bytes() // 8


def padded(values: Array, **how: Any) -> Array:
    """With a last axis of whole vectors. See `numpy.pad` for `how`."""
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % _lanes())], **how)


@cache
def _rule(
    space: ReferenceStresses, exactness: int, degrees: tuple[int, int], symmetric: bool
) -> tuple[Record, int]:
    """C's `rule` for a geometry and a field of those degrees, and its points with the padding."""
    points, weights, basis = space.rule(exactness)
    points, basis = padded(points.T, mode="edge").T, padded(basis)
    slopes, field_slopes = (
        tabulated(space.shape, degree, points)[1:].transpose(2, 0, 1) for degree in degrees
    )
    for_skew: list[Array | None] = [None] * 3
    potentials = 0
    if symmetric:
        at_nodes = tabulated(space.shape, degrees[0], lagrange(space.shape, degrees[0]).points)[1:]
        solve, table = space.potentials(space.degree + degrees[0], exactness)
        bends = np.einsum("dmn,mgp->ndgp", at_nodes, slopes)
        for_skew, potentials = [bends, padded(padded(solve.T).T), padded(table)], len(table)
    sizes = len(points), len(slopes), len(field_slopes), len(basis), potentials
    by_point = padded(basis.transpose(1, 2, 0))
    weights = padded(weights)
    return Record(*sizes, weights, slopes, field_slopes, basis, by_point, *for_skew), len(points)


class OnRule:
    """Elements at the points of a Gauss rule in each piece of the split.

    If they are to be `symmetric`, the stresses of curved elements lose their skew part.
    """

    def __init__(
        self,
        space: ReferenceStresses,
        elements: Elements,
        which: Array,
        problem: Problem,
        field: Field,
        exactness: int,
        symmetric: bool = False,
    ) -> None:
        self.space, self.elements, self.which, self.exactness = space, elements, which, exactness
        self.points, self.loads = space.rule(exactness)[0], field.values.shape[2]
        degrees = elements.degree, field.degree
        self.rule, self._width = _rule(space, exactness, degrees, symmetric and space.rows == 3)
        moduli, imposed = problem.in_elements(elements.phase[which], elements.rotations_of(which))
        # Of whole tensors, for each unit of the cell's volume. In 2D, strain along 3 is imposed.
        rows = np.flatnonzero(problem.operator.any(axis=1)).tolist()
        to_voigt = np.linalg.pinv(problem.operator[rows].T)
        self.compliance = to_voigt.T @ np.linalg.inv(voigt.part(moduli, rows)) @ to_voigt
        self.compliance /= elements.cell_volume
        nodes, values = elements.nodes[which], field.values[field.nodes[which]]
        self._elements = [
            np.ascontiguousarray(part)
            for part in (
                (nodes - nodes[:, :1]).swapaxes(1, 2),
                (values - values[:, :1]).transpose(0, 3, 2, 1),
                problem.operator.T @ moduli @ problem.operator,
                (problem.operator.T @ moduli @ imposed).swapaxes(1, 2),
            )
        ]
        self._bent: list[Array | None] = [None, None]
        if (bending := problem.bending) is not None:
            stress = (problem.operator.T @ moduli @ bending.strains).swapaxes(1, 2)
            levels = bending.level(elements.at(self.points, which)[..., -1])
            self._bent = [np.ascontiguousarray(own) for own in (stress, padded(levels))]
        self.batch = self._batch(self.compliance)

    def _batch(self, compliance: Array) -> Record:
        return Record(len(self.which), self.loads, *self._elements, compliance, *self._bent)

    def work(self, compliance: Array) -> tuple[Array, Array]:
        """Under that compliance: the product of each coefficient's stress with the displacement's,
        and the energy [load] of the latter."""
        fluxes = self.space.traces.shape[1]
        work = padded(np.zeros((len(self.which), self.loads, self.space.rows, fluxes)))
        energy = np.zeros(self.loads)
        batch = self._batch(compliance)
        run(kernel(self.space).work, self.rule.words, batch.words, work, energy)
        return work[..., :fluxes], energy

    def errors(self, coefficients: Array) -> tuple[Array, Array]:
        """The energies [element, load, load] of the stress less the displacement's: before the skew
        part is removed, and after."""
        before, after = np.zeros((2, len(self.which), self.loads, self.loads))
        self._stresses(coefficients, before, after, None, None)
        return before, after

    def stress(self, coefficients: Array) -> tuple[Array, Array]:
        """The values, and the points' shares of the cell's volume as [element, point]."""
        shares = np.zeros((len(self.which), self._width))
        values = np.zeros((*coefficients.shape[:3], self.space.dimensions, self._width))
        self._stresses(coefficients, None, None, values, shares)
        count = len(self.points)
        return values[..., :count], shares[:, :count] / self.elements.cell_volume

    def _stresses(self, coefficients: Array, *outputs: Array | None) -> None:
        assert coefficients.shape[:2] == (len(self.which), self.loads)
        given = self.rule.words, self.batch.words, np.ascontiguousarray(coefficients)
        run(kernel(self.space).stresses, *given, *outputs)
