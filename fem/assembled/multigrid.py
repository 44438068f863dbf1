"""Multigrid for the assembled systems: the rigid motions, and a coarse level of degree 1."""

from typing import Any

import numpy as np
from scipy import sparse

from fem.assembled.constraints import Constraints, rigid_motions
from fem.assembled.forms import WeakForm
from fem.assembled.mesh.distributed import DistributedMesh
from fem.assembled.mesh.elements import lagrange, tabulated
from fem.assembled.node_map import FIXED
from fem.runtime import compat, linear
from fem.runtime.linear import PETSc, destroying
from fem.runtime.parallel import joined, total
from fem.runtime.types import PC, Mat
from moduli.errors import Array

_FACTORIZED = 60_000  # unknowns of the coarse level, past which it is itself solved by multigrid


def suggest_rigid_motions(matrix: Mat, positions: Array, size: int) -> None:
    """Algebraic multigrid builds its coarse spaces from them. It takes this rank's nodes."""
    motions = rigid_motions(positions, size)
    motions = motions.reshape(len(positions) * size, motions.shape[2])
    root = np.linalg.cholesky(total(matrix.comm.tompi4py(), motions.T @ motions))
    vectors = [matrix.createVecRight() for _ in root]
    for vector, motion in zip(vectors, np.linalg.inv(root) @ motions.T, strict=True):
        vector.array[:] = motion
    space = PETSc.NullSpace().create(vectors=vectors, comm=matrix.comm)
    with destroying(space, *vectors):
        matrix.setNearNullSpace(space)


def owned_positions(mesh: DistributedMesh, degree: int, size: int) -> Array:
    """The positions of the nodes that this rank owns, in a cell scaled to about unit size."""
    owned = mesh.space(degree, size).dofmap.index_map.size_local
    return (mesh.node_positions(degree, size)[:owned] - mesh.origin) / np.abs(mesh.lattice).max()


def two_levels(
    form: WeakForm, constraints: Constraints, D: Array, preconditioner: PC, matrix: Mat
) -> dict[str, Any]:
    """Give the preconditioner the vertices' hat functions as its coarse level.

    Returns the options of that level's solver.
    """
    rows, vertices = _interpolation(form, constraints, D)
    rows = sparse.kron(rows, np.eye(form.size), "csr")
    rows.eliminate_zeros()
    interpolation = linear.from_rows(form.domain.comm, rows, form.size * len(vertices), form.size)
    with destroying(interpolation), destroying(coarse := matrix.PtAP(interpolation)):
        coarse.setOption(PETSc.Mat.Option.SPD, True)
        positions = owned_positions(form.domain.mesh, form.degree, form.size)[vertices]
        suggest_rigid_motions(coarse, positions, form.size)
        preconditioner.setType("mg")
        preconditioner.setMGLevels(2)
        preconditioner.setMGInterpolation(1, interpolation)
        preconditioner.getMGCoarseSolve().setOperators(coarse)
        settings = linear.DIRECT_IN_3D if coarse.size[0] < _FACTORIZED else linear.AMG
    return {f"mg_coarse_{key}": value for key, value in settings.items() if "ksp" not in key}


def _interpolation(
    form: WeakForm, constraints: Constraints, D: Array
) -> tuple[sparse.csr_matrix, Array]:
    """This rank's rows [node, coarse node], and those of its nodes that are the coarse ones."""
    domain = form.domain
    index_map = form.space.dofmap.index_map
    master = constraints.master
    elements, (first, last) = domain.elements, index_map.local_range
    # The stiffest element at a node speaks for it, so that a stiff particle can turn as a whole.
    stiffness = np.trace(D, axis1=1, axis2=2)[form.material[domain.active]]
    active = domain.active[np.argsort(-stiffness, kind="stable")]
    nodes = compat.element_nodes(form.space)[active]
    corners = master[nodes[:, : elements.corners]]
    coarse = np.setdiff1d(joined(domain.comm, np.unique(corners)), [FIXED])

    node, place = np.unique(nodes, return_index=True)
    is_unknown = (master[node] == first + node) & (node < last - first)
    node = node[is_unknown]
    (element, local) = np.divmod(place[is_unknown], nodes.shape[1])
    points = lagrange(elements.shape, form.degree).points
    weights = tabulated(elements.shape, 1, points)[0][local]  # [node, corner]
    # On a curved element, the hat functions follow the true position, and so hold linear fields.
    ends = elements.nodes[active[element], : elements.corners]
    bend = domain.mesh.node_positions(form.degree, form.size)[node]
    bend -= np.einsum("nc,ncx->nx", weights, ends)
    slopes = tabulated(elements.shape, 1, points.mean(axis=0, keepdims=True))[1:, 0]
    weights += np.einsum("nx,nxr->nr", bend, np.linalg.inv(slopes @ ends)) @ slopes

    kept = (np.abs(weights) > 1e-12) & (corners[element] != FIXED)
    entries = node[np.nonzero(kept)[0]], np.searchsorted(coarse, corners[element][kept])
    own = coarse[(coarse >= first) & (coarse < last)] - first
    # A vertex that this rank's solid elements do not have is still its own coarse node.
    lone = np.setdiff1d(own, node)
    entries = (
        np.append(entries[0], lone),
        np.append(entries[1], np.searchsorted(coarse, lone + first)),
    )
    values = np.append(weights[kept], np.ones(len(lone)))
    return sparse.csr_matrix((values, entries), (last - first, len(coarse))), own
