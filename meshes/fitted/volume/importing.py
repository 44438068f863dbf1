"""From a user's 3D elements to a checked VolumeMesh."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from meshes.fitted import reference
from meshes.fitted.checks import folded, linear_if_straight, near, overlap, right_handed
from meshes.fitted.contacts import split_contacts
from meshes.fitted.straightening import straightened
from meshes.fitted.tiling import touching
from meshes.fitted.topology import EDGES, FACETS, renumbered
from meshes.fitted.volume.framing import framed, on_faces
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.fitted.volume.node_orders import GMSH, NodeOrder, middle_nodes
from meshes.fitted.volume.tetrahedra import pulled_tetrahedra, sweep_ranks
from meshes.fitted.welding import COINCIDENT, noting_welds, welded
from moduli.errors import Array, InputError, listing
from moduli.legend import Legend

# Corners by nodes. All formats put the corners first, and differ in the order of the rest.
CORNERS = {4: 4, 10: 4, 5: 5, 13: 5, 14: 5, 6: 6, 15: 6, 18: 6, 8: 8, 20: 8, 27: 8}
_NAMES = {4: "tetrahedra", 5: "pyramids", 6: "wedges", 8: "hexahedra"}
_X_FASTEST = [0, 1, 3, 2, 4, 5, 7, 6]
# How far a middle node lies from the middle of its edge, over that edge's length, if it belongs to
# another. On a quarter circle it is 0.21, and 0.25 at a crack's tip.
_ASTRAY = 0.35


def from_volume_blocks(
    points: Array,
    blocks: Sequence[Array],
    phase: Array,
    labels: tuple[Hashable, ...],
    aliases: Mapping[Hashable, Hashable],
    lattice: str | ArrayLike | None,
    legend: Legend,
    orientations: Array | None = None,
    order: NodeOrder | None = None,
) -> VolumeMesh:
    """A mesh of one shape from blocks of elements, whose corners count as in Gmsh and Abaqus.

    `order` is that of the middle nodes in the file's format. Arrays may have any.
    """
    if odd := [block.shape[1] for block in blocks if block.shape[1] not in CORNERS]:
        raise InputError(
            f"Solid elements of {odd[0]} nodes are not supported. Use linear or quadratic ones."
        )
    kinds = [CORNERS[block.shape[1]] for block in blocks]
    blocks = [
        np.hstack([block[:, _X_FASTEST], block[:, 8:]]) if kind == 8 else block
        for block, kind in zip(blocks, kinds, strict=True)
    ]
    corners = [block[:, :kind] for block, kind in zip(blocks, kinds, strict=True)]
    vertex, legend = _vertices(points, corners, legend)
    collapsed = any(not np.diff(np.sort(vertex[own], axis=1), axis=1).all() for own in corners)
    shape = 8 if set(kinds) == {8} and not collapsed else 4
    degree = 2 if any(block.shape[1] > own for block, own in zip(blocks, kinds, strict=True)) else 1
    if shape == 4 and set(kinds) != {4}:
        names = listing(_NAMES[kind] for kind in sorted(set(kinds) - {4}))
        legend = legend.noting(f"Its {names} were split into tetrahedra.")

    # Each node lies midway between two corners, which may be one and the same.
    halves = (reference.powers(shape, 1, 3)[:, None] + reference.powers(shape, 1, 3)) / 2
    gaps = np.abs(halves - reference.nodes(shape, degree, 3)[:, None, None]).sum(axis=3)
    first, second = np.divmod(gaps.reshape(len(gaps), -1).argmin(axis=1), shape)
    parents, nodes, vertices, rank, start = [], [], [], sweep_ranks(points), 0
    for block, own in zip(blocks, corners, strict=True):
        parent = np.arange(len(block))
        chosen = np.tile(np.arange(shape), (len(block), 1))
        if own.shape[1] != shape:
            parent, chosen = pulled_tetrahedra(vertex[own], rank)
        given = points[np.hstack([vertex[own], block[:, own.shape[1] :]])]
        stated = _middle_nodes(order or GMSH, own.shape[1], block.shape[1])
        middles = _as_they_lie(given, stated)
        if middles != stated and order is not None:
            legend = legend.noting(
                "Its middle nodes are not in the format's order, and were matched by their places."
            )
        weights = _midpoint_weights(own.shape[1], middles)
        nodes.append(
            np.stack(
                [
                    np.einsum("en,enx->ex", weights[chosen[:, a], chosen[:, b]], given[parent])
                    for a, b in zip(first, second, strict=True)
                ],
                axis=1,
            )
        )
        vertices.append(vertex[own][parent[:, None], chosen])
        parents.append(start + parent)
        start += len(block)
    parent = np.concatenate(parents)
    mesh = VolumeMesh(
        np.concatenate(nodes),
        renumbered(np.concatenate(vertices)),
        phase[parent],
        labels,
        np.eye(3),
        np.zeros(3),
        aliases,
        legend=legend,
        orientations=None if orientations is None else orientations[parent],
    )
    mesh = straightened(right_handed(linear_if_straight(mesh)))
    return _without_contacts(_checked(on_faces(mesh, lattice), lattice))


def from_volume_nodes(
    nodes: Array,
    phase: Array,
    labels: tuple[Hashable, ...],
    corners: int,
    split: bool,
    lattice: Array | None = None,
) -> VolumeMesh:
    """A mesh from `nodes[element, node, xyz]` in our order, joined where their corners coincide."""
    loose = np.arange(len(nodes) * corners).reshape(-1, corners)
    mesh = VolumeMesh(nodes, loose, phase, labels, np.eye(3), np.zeros(3))
    vertex, _ = _vertices(mesh.corner_points.reshape(-1, 3), [loose], mesh.legend)
    mesh = replace(mesh, vertices=renumbered(vertex[loose]))
    mesh = _checked(right_handed(linear_if_straight(mesh)), lattice)
    return _without_contacts(mesh) if split else mesh


def _vertices(points: Array, corners: Sequence[Array], legend: Legend) -> tuple[Array, Legend]:
    """Each point's vertex, which is the first of the corners that lie on it, and the legend."""
    used = np.unique(np.concatenate([own.ravel() for own in corners]))
    reach = COINCIDENT * np.ptp(points[used], axis=0).max()
    if not 0 < reach < np.inf:
        raise InputError("The mesh has no volume. Check its node coordinates.")
    group = welded(points[used], reach)
    vertex = np.arange(len(points))
    vertex[used] = used[np.unique(group, return_index=True)[1]][group]
    return vertex, noting_welds(legend, len(used) - int(group.max()) - 1)


def _middle_nodes(order: NodeOrder, corners: int, nodes: int) -> list[tuple[int, ...]]:
    """Our corners around each middle node, in rising order."""
    ours = _X_FASTEST if corners == 8 else range(corners)
    return [tuple(sorted(ours[c] for c in own)) for own in middle_nodes(order, corners, nodes)]


def _as_they_lie(nodes: Array, stated: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """The stated order of the middle nodes, or the nearest fit if they plainly have another."""
    if not stated:
        return stated
    some = nodes[:: 1 + len(nodes) // 2000]
    expected = np.stack([some[:, own].mean(axis=1) for own in stated], axis=1)
    widths = np.stack([np.linalg.norm(np.ptp(some[:, own], axis=1), axis=1) for own in stated], 1)
    gaps = np.linalg.norm(some[:, -len(stated) :, None] - expected[:, None], axis=3)
    is_astray = np.diagonal(gaps, axis1=1, axis2=2) > _ASTRAY * widths + 1e-6 * widths.max()
    if is_astray.mean(axis=0).max() < 0.25:
        return stated
    misfit = (gaps / gaps.max(axis=(1, 2), keepdims=True).clip(1e-300)).mean(axis=0)
    return [stated[place] for place in linear_sum_assignment(misfit)[1]]


def _midpoint_weights(corners: int, middles: list[tuple[int, ...]]) -> Array:
    """The point midway between two corners, as weights [corner, corner, node] of an element's."""
    unit = np.eye(corners + len(middles))
    weights = (unit[:corners, None] + unit[:corners]) / 2
    if not middles:
        return weights
    quads = [facet for facet in FACETS[corners] if len(facet) == 4]
    middle = dict(zip(middles, unit[corners:], strict=True))

    def centre(own: tuple[int, ...]) -> Array:
        """Weights of the centre of those corners: its own node, or the serendipity value."""
        edges = [middle[a, b] for a, b in EDGES[corners].tolist() if a in own and b in own]
        return middle.get(
            tuple(sorted(own)), np.sum(edges, axis=0) * 2 / len(own) - unit[own,].sum(axis=0) / 4
        )

    for a, b in EDGES[corners].tolist():
        weights[[a, b], [b, a]] = middle[a, b]
    for quad in quads:
        weights[quad, np.roll(quad, 2)] = centre(quad)
    if corners == 8:
        weights[range(8), range(7, -1, -1)] = centre(tuple(range(8)))
    return weights


def _checked(mesh: VolumeMesh, lattice: str | ArrayLike | None) -> VolumeMesh:
    """The mesh in its cell. Refuses elements that are folded, inverted or not conforming."""
    if (is_bad := folded(mesh, mesh.regularity())).any():
        raise InputError(
            f"{is_bad.sum():,} elements are folded or have no volume, the first "
            f"{near(mesh, is_bad.argmax())}. Mend the mesh."
        )
    mesh = framed(mesh, lattice)
    if (where := overlap(mesh)) is not None:
        raise InputError(
            f"Elements are inverted or overlap{where}. Mend the mesh. In Gmsh, fragment the "
            "volumes so that each spot is meshed once, in one group."
        )
    if len(hanging := touching(mesh, *mesh.outline())):
        raise InputError(
            f"Elements {near(mesh, hanging[0])} touch or overlap without sharing their nodes, "
            "which would act as a crack. Make the mesh conforming."
        )
    return mesh


def _without_contacts(mesh: VolumeMesh) -> VolumeMesh:
    split = split_contacts(mesh, np.ones(len(mesh.nodes), dtype=bool))
    count = int(split.vertices.max() - mesh.vertices.max())
    if count and mesh.overhangs:  # whole grains are joined again through their images
        before, after = (
            replace(own, nodes=own.corner_points).periodic_classes(own.vertices).max()
            for own in (mesh, split)
        )
        count = int(after - before)
    if count:
        note = f"At {count:,} nodes, parts of the solid meet by a node or an edge alone."
        return replace(split, legend=mesh.legend.noting(f"{note} Such contacts carry nothing."))
    return mesh
