"""The one constant that the bracket with holes takes from the literature."""

import numpy as np
import pytest
from scipy import linalg

from fem.assembled.mesh.distributed import distribute
from fem.assembled.mesh.elements import gauss
from fem.assembled.mesh.quadrature import Field, batches_at
from fem.assembled.mesh.star_shape import inf_sup
from fem.runtime.compat import MPI
from meshes import from_arrays


@pytest.mark.parametrize(
    "points",
    [
        [(0, 0), (1, 0), (0.5, 0.866)],
        [(0, 0), (1, 0), (0.9, 0.05)],
        [(0, 0), (1, 0), (1, 1), (0, 1)],
        [(0, 0), (9, 0), (9, 1), (0, 1)],
        [(0, 0), (1, 0), (0, 1), (0.5, 0.1), (0.6, 0.6), (0, 0.5)],
    ],
)
def test_no_polynomial_rotates_more_than_the_constant_allows(points):
    mesh, cell = from_arrays(points, [np.arange(len(points))]), np.array([0])
    elements, nodes = distribute(MPI.COMM_SELF, mesh).elements, 28 if mesh.corners == 3 else 49
    every_field = Field(6, np.arange(nodes)[None], np.eye(2 * nodes).reshape(nodes, 2, -1))
    batch = next(batches_at(elements, cell, *gauss(elements.shape, 20)))
    ux, uy, vx, vy = batch.gradient(every_field)[0].swapaxes(0, 1)
    root = np.sqrt(batch.weights[0] / batch.weights.sum())[:, None]
    strain = np.vstack([root * ux, root * vy, root * (uy + vx) / np.sqrt(2)])
    rotation = (vx - uy) / 2
    rotation = root * (rotation - (root**2 * rotation).sum(axis=0))
    worst = np.linalg.norm(rotation @ linalg.pinv(strain, rtol=1e-10), 2)
    assert 0.1 < worst * inf_sup(elements, cell)[0] < 1
