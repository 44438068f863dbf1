"""The one weak form, and its matrix on each cell."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from fem.assembled.domain import Domain
from fem.runtime import compat
from fem.runtime.compat import ufl
from meshes.fitted.corners import UNMAPPED, log_map
from moduli.errors import Array

_BATCH_ENTRIES = 2**19


def weak_form(space: Any, rule_degree: int, D: Any, hourglass: Any = None, zoom: Any = None) -> Any:
    """a(u, v) = integral of grad v . D . grad u, between one component of u and one of v.

    Materials are coefficients, so one compiled form serves them all, and every problem. `zoom`
    holds the logarithmic map of corner patches, and `hourglass` the incompatible modes of pixels.
    """
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    pull_back, area = ufl.Identity(2), 1.0
    if zoom is not None:
        x = ufl.SpatialCoordinate(space.ufl_domain())
        jacobian = ufl.as_matrix(log_map(x[0], x[1], zoom)[0])
        pull_back, area = ufl.inv(jacobian), ufl.det(jacobian)

    def gradient(w: Any) -> Any:
        return ufl.dot(ufl.grad(w[0]), pull_back)

    density = ufl.dot(gradient(v), ufl.as_matrix([D[:2], D[2:]]) * gradient(u)) * area
    if hourglass is not None:
        density += v[0].dx(0).dx(1) * hourglass[0] * u[0].dx(0).dx(1)
    return density * ufl.dx(metadata={"quadrature_degree": rule_degree})


@cache
def _kernel(
    corners: int, geometry: int, degree: int, rule: int, hourglass: bool, zoom: bool
) -> Any:
    """The form, compiled. Its one coefficient holds D, then the hourglass term, then the zoom."""
    mesh = ufl.Mesh(compat.lagrange_element(corners, geometry, 2))
    ends = np.cumsum([4, hourglass, len(UNMAPPED) * zoom]).tolist()
    constants = ufl.FunctionSpace(mesh, compat.lagrange_element(corners, 0, ends[-1]))
    w = ufl.Coefficient(constants, count=0)  # a count of two digits can end up in a C name
    parts = [[w[i] for i in range(*span)] or None for span in zip([0, *ends], ends, strict=False)]
    space = ufl.FunctionSpace(mesh, compat.lagrange_element(corners, degree, 1))
    return compat.cell_kernel(weak_form(space, rule, *parts))


def cell_matrices(
    domain: Domain, degree: int, coefficient: Array, hourglass: Array | None = None
) -> Iterator[tuple[Array, Array]]:
    """This rank's cells in batches, with their matrices on (node, component).

    The coefficients are given for `domain.cells`, and the form is a mean over the whole cell.
    """
    mesh, size = domain.mesh, coefficient.shape[-1] // 2
    count = len(domain.points(degree))
    width, pairs = size * count, np.transpose(np.triu_indices(size))
    # Where each entry of a matrix lies among the blocks of the pairs of components.
    entries = np.arange(len(pairs) * count**2).reshape(-1, count, count)
    source = np.empty((count, size, count, size), dtype=int)
    for (a, b), block in zip(pairs, entries, strict=True):
        source[:, b, :, a], source[:, a, :, b] = block.T, block
    for cells, straight, rule in domain.kinds(degree):
        geometry, zoom = (1, None) if straight else (mesh.degree, mesh.zoom)
        tabulate = _kernel(
            mesh.corners, geometry, degree, rule, hourglass is not None, zoom is not None
        )
        for some in np.array_split(cells, 1 + len(cells) * width**2 // _BATCH_ENTRIES):
            place = np.searchsorted(domain.cells, some)
            weight = domain.share[some, None] / mesh.area
            # About each cell's own corner, so that tiny cells keep their digits.
            corner = mesh.nodes[some, :1]
            nodes = np.pad(
                mesh.at(domain.points(geometry), some) - corner, ((0, 0), (0, 0), (0, 1))
            )
            maps = [] if zoom is None else [zoom[some] - np.pad(corner[:, 0], ((0, 0), (0, 5)))]
            D = coefficient[place].reshape(len(some), size, 2, size, 2)
            blocks = np.zeros((len(some), *entries.shape))
            for pair, (a, b) in enumerate(pairs):
                twists = [] if hourglass is None else [weight * hourglass[place, a, b, None]]
                packed = np.hstack([weight * D[:, a, :, b].reshape(-1, 4), *twists, *maps])
                tabulate(blocks[:, pair], np.ascontiguousarray(packed), np.ascontiguousarray(nodes))
            yield some, blocks.reshape(len(some), -1).take(source.reshape(width, width), axis=1)
