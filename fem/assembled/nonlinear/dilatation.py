"""The B-bar method: each element's dilatation is projected on a few polynomials.

Those have the displacement's degree less one in boxes, and less two in simplices. Plastic flow then
has few enough constraints not to lock. On trilinear bricks this is the mean dilatation.
"""

import numpy as np

from fem.assembled.mesh.elements import tabulated
from fem.assembled.mesh.quadrature import Batch
from fem.backend.discretization import DEVIATORIC
from fem.problem.problem import Problem
from fem.runtime.linear import PETSc
from fem.runtime.types import Mat
from meshes.fitted import reference
from moduli.errors import Array
from moduli.materials.plasticity import UNIT

_BATCH = 512  # elements


class Dilatation:
    """On the elements of a `batch`, whose field of that degree has the `nodes[element, node]`."""

    def __init__(self, batch: Batch, degree: int, is_simplex: bool, nodes: Array) -> None:
        self._batch, self._nodes, d = batch, nodes.astype(PETSc.IntType), batch.points.shape[1]
        self._slopes = tabulated(batch.shape, degree, batch.points)[1:]
        powers = reference.powers(d + 1, max(degree - 1 - is_simplex, 0), d)
        monomials = ((batch.points[:, None] - batch.points.mean(axis=0)) ** powers).prod(axis=2)
        roots = np.sqrt(batch.weights)[..., None]
        self._basis = np.linalg.qr(roots * monomials)[0] / roots  # orthonormal in each element
        self._weighted = (batch.weights[..., None] * self._basis).swapaxes(1, 2)

    def projected(self, tensor: Array) -> Array:
        """A strain or a stress [element, point, 6], with its trace projected."""
        trace = tensor @ UNIT[:, None]
        return tensor + (self._basis @ (self._weighted @ trace) - trace) / 3 * UNIT

    def add_terms(self, matrix: Mat, problem: Problem, tangent: Array) -> None:
        """Add what the projected dilatation adds to the tangent's matrix for the deviatoric strain.

        It couples all the points of an element, which no UFL form does.
        """
        d = problem.dimensions
        for start in range(0, len(tangent), _BATCH):
            some = slice(start, start + _BATCH)
            weighted, response = self._weighted[some], tangent[some] @ UNIT / 3
            gradients = np.einsum("xrep,rpn->epnx", self._batch.inverse[:, :, some], self._slopes)

            def against(
                stress: Array, gradients: Array = gradients, weighted: Array = weighted
            ) -> Array:
                """Its work under each polynomial, as [element, polynomial, unknown]."""
                rows = (stress @ problem.operator).reshape(*stress.shape[:2], 3, d)
                return weighted @ (gradients @ rows.swapaxes(2, 3)).reshape(*stress.shape[:2], -1)

            dilatation = against(np.broadcast_to(UNIT, response.shape))
            bulk = (weighted * (response @ UNIT / 3)[:, None]) @ self._basis[some]
            half = dilatation.swapaxes(1, 2) @ (
                against(response @ DEVIATORIC) + bulk @ dilatation / 2
            )
            terms = (half + half.swapaxes(1, 2)).reshape(len(half), -1)
            matrix.setValuesBlockedLocalRCV(self._nodes[some], self._nodes[some], terms, addv=True)
