"""Boundary conditions, as a map from each node of a DOLFINx space to the node that it follows.

Unknowns keep DOLFINx's own numbers. Periodic images follow one of them, their master.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from fem.assembled.mesh.connectivity import global_numbers, representatives
from fem.assembled.mesh.domain import Domain
from fem.assembled.mesh.elements import lagrange
from fem.assembled.node_map import FIXED
from fem.problem.boundary import Boundary
from fem.runtime import compat
from fem.runtime.parallel import joined
from fem.runtime.types import FunctionSpace
from moduli.errors import Array


@dataclass(frozen=True)
class Constraints:
    """Each of a rank's nodes, ghosts included, takes the value of its `master`.

    `springs` remove rigid motions that no fixed node does. Balanced loads leave them unstretched.
    """

    master: Array  # [node], a global number or FIXED
    springs: tuple[tuple[int, int], ...] = ()  # a node's global number, and a component


def on_faces(domain: Domain, space: FunctionSpace) -> Array:
    """Which of this rank's nodes lie on the faces of the cell."""
    return np.isin(global_numbers(space.dofmap.index_map), domain.faces.nodes(space))


def largest_of_each(group: Array, sizes: Array) -> Array:
    """The place of the largest of `sizes` in each group, and the first among equals."""
    groups, place = np.unique(group, return_inverse=True)
    greatest = np.full(len(groups), -np.inf)
    np.maximum.at(greatest, place, sizes)
    best = np.flatnonzero(sizes == greatest[place])
    return best[np.unique(place[best], return_index=True)[1]]


def anchors(domain: Domain, space: FunctionSpace, master: Array) -> tuple[Array, Array]:
    """The vertices of each body's largest element, alike on all ranks. The first holds the body.

    Returns their masters as [body, vertex], and their positions as [body, vertex, d].
    """
    active = domain.active
    count = lagrange(domain.elements.shape, 1).dim
    own = active[largest_of_each(domain.body[active], domain.mesh.volumes[active])]
    best = largest_of_each(
        *(joined(domain.comm, x[own]) for x in (domain.body, domain.mesh.volumes))
    )
    masters = master[compat.element_nodes(space)[own, :count]]
    positions = domain.elements.nodes[own, :count]
    return joined(domain.comm, masters)[best], joined(domain.comm, positions)[best]


def displacement_constraints(
    domain: Domain, degree: int, size: int, boundary: Boundary
) -> Constraints:
    """Fluctuations that are periodic, zero on the faces (KUBC) or free (SUBC), and not rigid."""
    space = domain.mesh.space(degree, size)
    dimensions = domain.elements.dimensions
    links = domain.periodic_links(space)
    master = representatives(domain.comm, space.dofmap.index_map, None, links)[0]
    vertices, positions = anchors(domain, space, master)
    can_turn = domain.bodies.loose | (boundary.has_tractions)
    held = np.isin(master, vertices[can_turn if boundary.is_clamped else slice(None), 0])
    if boundary.is_clamped:
        held |= on_faces(domain, space)
    springs = [*map(_against_rotation, vertices[can_turn], positions[can_turn])]
    for body, steps in domain.bodies.strands if dimensions == 3 else ():  # it can spin on its axis
        levers = np.abs(np.cross(steps @ domain.mesh.lattice, positions[body] - positions[body, 0]))
        vertex, component = divmod(int(levers.argmax()), 3)
        springs.append(iter([(int(vertices[body, vertex]), component)]))
    return Constraints(
        np.where(held, FIXED, master),
        springs=tuple(chain.from_iterable(springs)) if size >= dimensions else (),
    )


def _against_rotation(vertices: Array, positions: Array) -> Iterator[tuple[int, int]]:
    """A spring for each rotation about an element's first vertex, on those with long levers."""
    dimensions = positions.shape[1]
    motions = rigid_motions(positions - positions[0], dimensions)[..., dimensions:]
    rows = motions.reshape(-1, motions.shape[2])  # [(vertex, component), rotation]
    for _ in range(rows.shape[1]):  # Gram-Schmidt, on the longest row that is left
        longest = int(np.linalg.norm(rows, axis=1).argmax())
        yield int(vertices[longest // dimensions]), longest % dimensions
        rows = rows - np.outer(rows @ rows[longest], rows[longest]) / (rows[longest] ** 2).sum()


def rigid_motions(positions: Array, size: int) -> Array:
    """Translations, then rotations, of `positions[node, d]`: [node, component, motion]."""
    count, dimensions = positions.shape
    planes = list(zip(*np.triu_indices(dimensions, 1), strict=True)) if size >= dimensions else []
    motions = np.zeros((count, size, size + len(planes)))
    motions[..., :size] = np.eye(size)
    for motion, (a, b) in enumerate(planes, size):
        motions[:, a, motion], motions[:, b, motion] = -positions[:, b], positions[:, a]
    return motions


def potential_constraints(
    domain: Domain, degree: int, size: int, boundary: Boundary
) -> tuple[Constraints, Array]:
    """Potentials p whose curl is an admissible stress, in 2D.

    The traction on an edge is the derivative of p along it. So p is constant around each hole,
    periodic up to a linear part, and under uniform tractions linear on the faces. The array holds
    that linear part at unit slope along each lattice vector, as [node, vector].
    """
    space = domain.mesh.space(degree, size)
    holes = domain.nodes_on(domain.hole_facets, space)
    links = domain.periodic_links(space)
    master, steps = representatives(domain.comm, space.dofmap.index_map, holes, links)
    if boundary.has_tractions:
        held = on_faces(domain, space)
        linear = domain.mesh.in_lattice(domain.mesh.node_positions(degree, size)) * held[:, None]
    else:
        held = np.isin(master, anchors(domain, space, master)[0][:, 0])  # constants have no curl
        # In a strip, the difference between its two walls sets the flux, and no slope is free.
        linear = steps if boundary.is_periodic and not domain.bodies.defect else steps[:, :0]
    return Constraints(np.where(held, FIXED, master)), linear
