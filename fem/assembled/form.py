"""The one weak form, and its matrix on the unknowns that the constraints leave."""

from typing import Any

import numpy as np
from scipy import sparse

from fem.assembled.domain import Domain
from fem.runtime import compat
from fem.runtime.compat import dolfinx, ufl
from fem.runtime.linear import distributed_matrix
from fem.runtime.parallel import on_root
from meshes.fitted.corners import log_map
from moduli.errors import Array


def weak_form(
    space: Any, size: int, rule_degree: int, D: Any, hourglass: Any = None, zoom: Any = None
) -> Any:
    """a(u, v) = integral of grad v . D . grad u, for fields of `size` components.

    Materials are coefficients, so one compiled form serves them all. `zoom` holds the
    logarithmic map of corner patches, and `hourglass` the incompatible modes of pixels.
    """
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    dx = ufl.dx(metadata={"quadrature_degree": rule_degree})
    pull_back, area = ufl.Identity(2), 1.0
    if zoom is not None:
        x = ufl.SpatialCoordinate(space.mesh)
        jacobian = ufl.as_matrix(log_map(x[0], x[1], zoom)[0])
        pull_back, area = ufl.inv(jacobian), ufl.det(jacobian)

    def gradient(w: Any) -> list[Any]:
        return [(ufl.grad(w) * pull_back)[a, i] for a in range(size) for i in range(2)]

    def twist(w: Any) -> list[Any]:
        return [w[a].dx(0).dx(1) for a in range(size)]

    def product(left: list[Any], matrix: Any, right: list[Any]) -> Any:
        n = len(left)
        return sum(left[i] * matrix[i * n + j] * right[j] for i in range(n) for j in range(n))

    density = product(gradient(v), D, gradient(u)) * area
    if hourglass is not None:
        density += product(twist(v), hourglass, twist(u))
    return density * dx


def full_matrix(
    domain: Domain, degree: int, coefficient: Array, hourglass: Array | None = None
) -> tuple[Any, Array]:
    """The PETSc matrix of the form, and our unknown (node x component) for each local row.

    The coefficients are given for `domain.cells`, and the form is a mean over the whole cell.
    """
    mesh, size = domain.mesh, coefficient.shape[-1] // 2
    distributed, cells = domain.distributed
    position = np.searchsorted(domain.cells, cells)

    def cellwise(values: Array) -> Any:
        values = values.reshape(len(cells), -1)
        constants = compat.function_space(distributed, mesh.corners, 0, values.shape[1])
        function = dolfinx.fem.Function(constants)
        function.x.array.reshape(values.shape)[compat.cell_dofs(constants)[:, 0]] = values
        return function

    weight = domain.share[cells, None, None] / mesh.area
    space = compat.function_space(distributed, mesh.corners, degree, size)
    form = weak_form(
        space,
        size,
        domain.rule_degree(degree),
        cellwise(weight * coefficient[position]),
        None if hourglass is None else cellwise(weight * hourglass[position]),
        None if mesh.zoom is None else cellwise(mesh.zoom[cells] - np.pad(mesh.origin, (0, 5))),
    )
    on_root(domain.comm, lambda: compat.precompile(form))
    dofs, owned = compat.cell_dofs(space), space.dofmap.index_map.size_local
    node = np.zeros(dofs.max() + 1, dtype=np.int64)
    node[dofs] = domain.numbers(degree)[cells]
    return compat.assemble(form), (size * node[:owned, None] + np.arange(size)).ravel()


def constrained_matrix(comm: Any, full: Any, rows: Array, basis: sparse.csr_matrix) -> Any:
    """P' K P, where the columns of P = `basis` span the admissible fields."""
    prolongation = distributed_matrix(comm, basis[rows])
    try:
        return full.PtAP(prolongation)
    finally:
        prolongation.destroy()
