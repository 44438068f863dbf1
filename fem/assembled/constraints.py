"""Boundary conditions, as a map from each node of a DOLFINx space to the node that it follows.

Unknowns keep DOLFINx's own numbers. Periodic images follow one of them, their master.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem.assembled.connectivity import global_numbers, representatives
from fem.assembled.domain import Domain
from fem.runtime import compat
from fem.runtime.parallel import joined
from moduli.errors import Array

FIXED = -1  # in place of a master; PETSc drops the entries of negative rows and columns


@dataclass(frozen=True)
class Constraints:
    """Each of a rank's nodes, ghosts included, takes `factor` times the value of its `master`.

    `springs` remove rigid motions that no fixed node does. Balanced loads leave them unstretched.
    """

    master: Array  # [node], a global number or FIXED
    factor: Array | None = None  # [node, component]; by default 1
    springs: tuple[tuple[int, int], ...] = ()  # a node's global number, and a component


def on_faces(domain: Domain, space: Any, degree: int) -> Array:
    """Which of this rank's nodes lie on the faces of the cell."""
    return np.isin(global_numbers(space.dofmap.index_map), domain.faces.nodes(space, degree))


def anchors(domain: Domain, space: Any, master: Array) -> Array:
    """One master in each load-bearing body, as the same global numbers on every rank."""

    def lowest_of_each(pairs: Array) -> Array:
        ordered = pairs[np.lexsort(pairs.T[::-1])]
        return ordered[np.unique(ordered[:, 0], return_index=True)[1]]

    first_nodes = master[compat.element_nodes(space)[domain.active, 0]]
    own = lowest_of_each(np.column_stack([domain.body[domain.active], first_nodes]))
    return lowest_of_each(joined(domain.comm, own))[:, 1]


def displacement_constraints(domain: Domain, degree: int, size: int, boundary: str) -> Constraints:
    """Fluctuations that are periodic, zero on the faces (KUBC) or free (SUBC), and not rigid."""
    space, dimensions = domain.mesh.space(degree, size), domain.elements.dimensions
    links = domain.periodic_links(space, degree)
    master = representatives(domain.comm, space.dofmap.index_map, None, links, dimensions)[0]
    if boundary == "displacement":
        return Constraints(np.where(on_faces(domain, space, degree), FIXED, master))
    held, springs = anchors(domain, space, master), ()
    if boundary == "traction" and size >= dimensions:
        springs = _against_rotation(domain, degree, size, int(held[0]))
    return Constraints(np.where(np.isin(master, held), FIXED, master), springs=springs)


def _against_rotation(domain: Domain, degree: int, size: int, anchor: int) -> tuple[Any, ...]:
    """A spring for each rotation about the `anchor`, on nodes of the faces with long levers."""
    space, dimensions = domain.mesh.space(degree, size), domain.elements.dimensions
    numbers = global_numbers(space.dofmap.index_map)
    used = np.zeros(len(numbers), dtype=bool)
    used[compat.element_nodes(space)[domain.active]] = True
    chosen = used & (on_faces(domain, space, degree) | (numbers == anchor))
    nodes = joined(domain.comm, numbers[chosen])
    places = joined(domain.comm, domain.mesh.node_positions(degree, size)[chosen])
    levers = places - places[(nodes == anchor).argmax()]
    motions = rigid_motions(levers, dimensions)[..., dimensions:]  # [node, component, rotation]
    rows, springs = motions.reshape(-1, motions.shape[2]), []
    for _ in range(rows.shape[1]):  # Gram-Schmidt, on the longest row that is left
        longest = int(np.linalg.norm(rows, axis=1).argmax())
        springs.append((int(nodes[longest // dimensions]), longest % dimensions))
        rows = rows - np.outer(rows @ rows[longest], rows[longest]) / (rows[longest] ** 2).sum()
    return tuple(springs)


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
    domain: Domain, degree: int, size: int, boundary: str
) -> tuple[Constraints, Array]:
    """Potentials p whose curl is an admissible stress, in 2D.

    The traction on an edge is the derivative of p along it. So p is constant around each hole,
    periodic up to a linear part, and under uniform tractions linear on the faces. The array holds
    that linear part at unit slope along each lattice vector, as [node, vector].
    """
    space = domain.mesh.space(degree, size)
    holes = domain.nodes_on(domain.hole_facets, space, degree)
    links = domain.periodic_links(space, degree)
    master, steps = representatives(domain.comm, space.dofmap.index_map, holes, links, 2)
    if boundary == "traction":
        held = on_faces(domain, space, degree)
        linear = domain.mesh.in_lattice(domain.mesh.node_positions(degree, size)) * held[:, None]
    else:
        held = np.isin(master, anchors(domain, space, master))  # a constant has no curl
        linear = steps if boundary == "periodic" else steps[:, :0]
    return Constraints(np.where(held, FIXED, master)), linear
