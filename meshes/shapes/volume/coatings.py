"""Mesh thin coatings on ellipsoids as layers of flat, curved prisms.

The particle is meshed as if it had no coating. Its elements then shrink onto the core, and each
facet of its surface leaves a prism behind. A particle that the cell's faces cut overhangs them.
"""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from meshes.fitted import reference
from meshes.fitted.topology import FACETS, renumbered, scattered
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.fitted.volume.tetrahedra import sweep_ranks
from meshes.shapes.volume.windows import images
from meshes.shapes.volume_primitives import Ellipsoid, VolumeShape
from moduli.errors import Array

_THIN = 0.1  # of the semi-axes: thicker coatings are meshed like any shape
_CLEAR = 1e-6  # of a particle's thickness: a narrower gap is a contact
# A prism's tetrahedra. Its corners are 0, 1, 2 outside and 3, 4, 5 inside, each in rising rank.
_PRISM = np.array([(0, 1, 2, 5), (0, 1, 4, 5), (0, 3, 4, 5)])


@dataclass(frozen=True)
class Coated:
    """Concentric ellipsoids from the outside in. The last is the core."""

    shells: tuple[Ellipsoid, ...]

    @property
    def bare(self) -> Ellipsoid:
        """The whole particle, made of its core."""
        whole = copy.copy(self.shells[0])
        whole.label = self.shells[-1].label
        return whole

    @property
    def maps(self) -> Array:
        """[shell, xyz, xyz], which take the outer surface to each, about the centre."""
        return np.array([own.axes for own in self.shells]) @ np.linalg.inv(self.shells[0].axes)


def coated_particles(
    shapes: Sequence[VolumeShape], lattice: Array
) -> tuple[list[Coated], list[VolumeShape]]:
    """The particles with thin coatings that nothing else touches, and the other shapes."""
    size = np.linalg.det(lattice) ** (1 / 3)
    nests: dict[object, list[VolumeShape]] = {}
    for shape in shapes:
        is_round = isinstance(shape, Ellipsoid)
        key = tuple(np.rint(shape.centre / size * 1e11) + 0.0) if is_round else id(shape)
        nests.setdefault(key, []).append(shape)
    particles = []
    for nest in nests.values():
        particle = Coated(tuple(shape for shape in nest if isinstance(shape, Ellipsoid)))
        if len(nest) > 1 and _is_thin(particle) and _is_apart(particle, shapes, lattice):
            particles.append(particle)
    taken = {id(shell) for particle in particles for shell in particle.shells}
    return particles, [shape for shape in shapes if id(shape) not in taken]


def _is_thin(particle: Coated) -> bool:
    """Whether each shell lies within the last, along the same axes, and near the outer one."""
    outer = particle.shells[0].axes
    ratios = np.linalg.solve(outer, particle.maps @ outer)
    along = np.diagonal(ratios, axis1=1, axis2=2)
    is_aligned = np.abs(ratios - along[:, None] * np.eye(3)).max() < 1e-9
    return bool(is_aligned and np.diff(along, axis=0).max() < 0 and along.min() > 1 - _THIN)


def _is_apart(particle: Coated, shapes: Sequence[VolumeShape], lattice: Array) -> bool:
    outer = particle.shells[0]
    others = [
        (other, shift)
        for other, shift in images(shapes, lattice, outer.hull)
        if shift.any() or not any(other is shell for shell in particle.shells)
    ]
    return all(_has_plane_between(outer, other, shift) for other, shift in others)


def _has_plane_between(first: Ellipsoid, second: VolumeShape, shift: Array) -> bool:
    """Whether a plane is found that parts two convex shapes, of which the second is shifted."""

    def overlap(normal: Array) -> float:
        unit = normal / max(float(np.linalg.norm(normal)), 1e-300)
        depth = first.levels(unit).max() - second.levels(unit).min() - shift @ unit
        return float(depth / first.thickness)

    start = np.divide(second.centre + shift - first.centre, first.thickness)
    if overlap(start) < -_CLEAR:
        return True
    simplex = start + np.vstack([np.zeros(3), np.eye(3) / 2])
    best = minimize(overlap, start, method="Nelder-Mead", options={"initial_simplex": simplex})
    return bool(best.fun < -_CLEAR)


def with_coatings(mesh: VolumeMesh, particles: Sequence[Coated]) -> VolumeMesh:
    """From a mesh of the `bare` particles, which has the coatings among its labels."""
    middles = mesh.at(np.full((1, 3), 0.25))[:, 0]
    rank = sweep_ranks(scattered(mesh.vertices, mesh.corner_points))
    count, window = len(rank), mesh.corner_points.reshape(-1, 3)
    nodes, vertices, prisms = mesh.nodes.copy(), mesh.vertices.astype(np.int64), []
    is_inner = np.bincount(mesh.facets.ravel())[mesh.facets] == 2
    for particle in particles:
        outer, maps = particle.shells[0], particle.maps
        for _, shift in images([outer], mesh.lattice, window):
            inside, centre = outer.distance(middles - shift) < 0, outer.centre + shift
            if not inside.any():
                continue
            nodes[inside] = centre + (nodes[inside] - centre) @ maps[-1].T
            vertices[inside] += count * (len(maps) - 1)
            element, facet = mesh.outline(inside)
            on_surface = is_inner[element, facet]
            for layer, span in enumerate(itertools.pairwise(maps)):
                places, own, depth = _prisms(
                    mesh, element[on_surface], facet[on_surface], rank, centre, span
                )
                phase = np.full(len(own), mesh.labels.index(particle.shells[layer].label))
                prisms.append((places, own + count * (layer + depth), phase))
    nodes, vertices, phase = map(
        np.concatenate, zip((nodes, vertices, mesh.phase), *prisms, strict=True)
    )
    return replace(mesh, nodes=nodes, vertices=renumbered(vertices), phase=phase)


def _prisms(
    mesh: VolumeMesh,
    element: Array,
    facet: Array,
    rank: Array,
    centre: Array,
    maps: tuple[Array, Array],
) -> tuple[Array, Array, Array]:
    """Three tetrahedra under each facet, between its images under two linear maps.

    Returns their nodes, the vertices of the facet that their corners lie under, and 0 or 1 for the
    map of each corner.
    """
    corners = np.array(FACETS[4])[facet]
    rising = np.argsort(rank[mesh.vertices[element[:, None], corners]], axis=1)
    corners = np.take_along_axis(corners, rising, axis=1)
    depth, under = np.divmod(_PRISM, 3)
    weights = reference.basis(4, 1, mesh.reference_nodes(mesh.degree))  # [node, corner]
    local = weights @ mesh.reference_nodes(1)[corners[:, under]]  # [facet, piece, node, xyz]
    basis = reference.basis(4, mesh.degree, local.reshape(-1, 3))
    surface = basis.reshape(len(element), -1, len(weights)) @ mesh.nodes[element] - centre
    surface = surface.reshape(local.shape)
    inward = (depth @ weights.T)[..., None]
    places = centre + (1 - inward) * surface @ maps[0].T + inward * surface @ maps[1].T
    own = mesh.vertices[element[:, None, None], corners[:, under]]
    return places.reshape(-1, len(weights), 3), own.reshape(-1, 4), np.tile(depth, (len(own), 1))
