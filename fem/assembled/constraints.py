"""Boundary conditions as bases: sparse matrices whose columns span the admissible fields.

Rows count nodes times components. Nothing here depends on the partition.
"""

import numpy as np
from scipy import sparse

from fem.assembled.domain import Domain
from meshes.connectivity import components, unwrapped
from meshes.fitted import reference
from meshes.fitted.mesh import scattered
from meshes.fitted.skeleton import hole_edges
from moduli.errors import Array


def basis_of(group: Array, factor: Array, owner: Array | None = None) -> sparse.csr_matrix:
    """Each node takes `factor[node, component]` times the unknown of its `group`."""
    size = factor.shape[1]
    if owner is not None:  # unknowns in the order of the ranks keep PETSc's rows near home
        owner_of_group = scattered(group, owner)
        group = owner_of_group[group] * (group.max() + 1) + group
    node, component = np.nonzero(factor)
    # A column for each (group, component) that some node uses.
    unknowns, columns = np.unique(size * group[node] + component, return_inverse=True)
    entries = factor[node, component], (size * node + component, columns)
    return sparse.csr_matrix(entries, (factor.size, len(unknowns)))


def positions(domain: Domain, degree: int) -> Array:
    return scattered(domain.numbers(degree), domain.mesh.at(domain.points(degree)))


def in_use(domain: Domain, degree: int) -> Array:
    """Which nodes belong to a cell that carries load."""
    numbers = domain.numbers(degree)
    return np.bincount(numbers[domain.carries].ravel(), minlength=numbers.max() + 1) > 0


def on_boundary(domain: Domain, degree: int) -> Array:
    """Which nodes lie on the sides of the cell."""
    numbers, rim = domain.numbers(degree), domain.rim
    outer = rim.nodes(numbers, _on_edges(domain, degree), np.flatnonzero(rim.side >= 0))
    return np.bincount(outer.ravel(), minlength=numbers.max() + 1) > 0


def around_holes(domain: Domain, degree: int, periodic: bool) -> Array:
    """The nodes of each edge between solid and void, as [edge, position]."""
    cell, edge = np.nonzero(hole_edges(domain.mesh, domain.carries, periodic))
    return domain.numbers(degree)[cell[:, None], _on_edges(domain, degree)[edge]]


def _on_edges(domain: Domain, degree: int) -> Array:
    return reference.on_edges(domain.mesh.corners, domain.points(degree))


def _links(domain: Domain, degree: int) -> tuple[Array, Array, Array]:
    return domain.partners.links(domain.numbers(degree), _on_edges(domain, degree))


def _node_owner(domain: Domain, degree: int) -> Array | None:
    if domain.comm.size == 1:
        return None
    numbers = domain.numbers(degree)
    return scattered(numbers, np.broadcast_to(domain.owner[:, None], numbers.shape))


def displacement_basis(domain: Domain, degree: int, size: int, boundary: str) -> sparse.csr_matrix:
    """Fluctuations that are periodic, zero on the boundary, or free, with no rigid motion."""
    used = in_use(domain, degree)
    group, factor = np.arange(len(used)), np.outer(used, np.ones(size))
    if boundary == "displacement":
        factor[on_boundary(domain, degree)] = 0
    else:
        if boundary == "periodic":
            group = components(len(used), *_links(domain, degree)[:2])
        anchor = used.argmax()
        factor[group == group[anchor]] = 0
        if boundary == "traction" and size > 1:
            x = positions(domain, degree)[:, 0]
            farthest = (np.abs(x - x[anchor]) * used).argmax()
            factor[farthest, 1] = 0  # which stops the rotation about the anchor
    return basis_of(group, factor, _node_owner(domain, degree))


def potential_basis(domain: Domain, degree: int, size: int, boundary: str) -> sparse.csr_matrix:
    """Potentials p whose curl is an admissible stress.

    The traction on an edge is the derivative of p along it. So p is constant around each hole,
    periodic up to a linear part, and under uniform tractions linear on the boundary. The last
    columns are the slopes of that linear part.
    """
    used, numbers = in_use(domain, degree), domain.numbers(degree)
    holes = around_holes(domain, degree, boundary == "periodic")
    group = components(len(used), holes[:, :-1].ravel(), holes[:, 1:].ravel())
    factor = np.outer(used, np.ones(size))  # [node, component]
    lift = np.zeros((len(used), 0))  # [node, lattice vector]: the linear part at unit slope
    if boundary == "periodic":
        near, far, axis = _links(domain, degree)
        solid = used[near] & used[far]
        image, lift = unwrapped(group.max() + 1, group[near[solid]], group[far[solid]], axis[solid])
        group, lift = image[group], lift[group]
    if boundary == "traction":
        held = on_boundary(domain, degree)
        inside = (positions(domain, degree) - domain.mesh.origin) @ np.linalg.inv(
            domain.mesh.lattice
        )
        lift = inside * held[:, None]
    else:
        # A constant has no curl, so each connected piece is held at its first node.
        in_cell = group[numbers[domain.carries]]  # [cell, node]
        piece = components(group.max() + 1, in_cell[:, :-1].ravel(), in_cell[:, 1:].ravel())[group]
        first_of_piece = np.unique(piece[used], return_index=True)[1]
        anchors = np.flatnonzero(used)[first_of_piece]
        held = np.isin(group, group[anchors])
    factor[held] = 0
    free = basis_of(group, factor, _node_owner(domain, degree))
    if not lift.size:
        return free
    slopes = sparse.kron(sparse.csr_matrix(lift * used[:, None]), sparse.identity(size), "csr")
    return sparse.hstack([free, slopes], "csr")
