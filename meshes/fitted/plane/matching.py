"""Make opposite edges of a mesh match, by giving each the other's nodes."""

from dataclasses import replace

import numpy as np

from meshes.fitted import reference
from meshes.fitted.checks import STRAIGHT
from meshes.fitted.mesh import Mesh
from meshes.fitted.pairing import MATCH
from meshes.fitted.plane.boundary import boundary_facets, periodic_pairs
from meshes.fitted.plane.refining import as_triangles, joined
from meshes.fitted.tiling import with_exact_images
from moduli.errors import Array, InputError


def made_periodic(mesh: Mesh) -> Mesh:
    """The same geometry on a conforming mesh whose opposite edges match. A change is noted."""
    if mesh.overhangs:
        return with_exact_images(mesh)
    try:
        periodic_pairs(mesh)
        return mesh
    except InputError as error:
        complaint = error
    sides = 2 * mesh.periodic_axes
    if not set(range(sides)) <= set(boundary_facets(mesh).side.tolist()):
        raise complaint
    split, added = _triangles(_evenly_spaced(mesh)), 0
    for axis in range(mesh.periodic_axes):
        split, count = _with_opposite_nodes(split, axis)
        added += count

    pairs = periodic_pairs(split, strict=False)
    boundary = pairs.boundary
    lengths = np.abs(boundary.points[:, 2] - boundary.points[:, 0]).max(axis=1)
    facing = np.bincount(pairs.axis, 2 * lengths[pairs.near], mesh.periodic_axes)
    is_side = (boundary.side >= 0) & (boundary.side < sides)
    on_sides = np.bincount(boundary.side[is_side] // 2, lengths[is_side])
    if (facing < 0.5 * on_sides).any():
        raise complaint
    cut = " Quadrilaterals became triangles." if mesh.corners == 4 else ""
    notes = [
        f"Opposite edges did not match, so {added} nodes were added and the elements there "
        f"split. The geometry is unchanged.{cut}"
    ]
    differ = split.phase[boundary.element[pairs.near]] != split.phase[boundary.element[pairs.far]]
    share = (2 * lengths[pairs.near[differ]].sum() + (on_sides - facing).sum()) / sides
    if share > 1e-4:
        notes.append(
            f"Along {share:.1%} of the edges, the phases or holes differ from those opposite. If "
            'the cell is not periodic, use boundary="displacement" and "traction".'
        )
    return replace(split, legend=mesh.legend.noting(*notes))


def _evenly_spaced(mesh: Mesh) -> Mesh:
    """Space the inner nodes of the edges on the sides evenly, so that opposite edges agree."""
    boundary, nodes = boundary_facets(mesh), mesh.nodes.copy()
    along = reference.on_edges(mesh.corners, reference.nodes(mesh.corners, mesh.degree))
    element = boundary.element[boundary.side >= 0, None]
    local = along[boundary.edge[boundary.side >= 0]]
    nodes[element, local] = np.linspace(
        nodes[element, local][:, 0], nodes[element, local][:, -1], mesh.degree + 1, axis=1
    )
    return replace(mesh, nodes=nodes)


def _triangles(mesh: Mesh) -> Mesh:
    """Straight-sided elements get straight diagonals: a thin fan beside a bent one would fold."""
    split = as_triangles(mesh)
    if mesh.corners == 3:
        return split

    def flattened(elements: Mesh) -> Array:
        places = reference.nodes(elements.corners, elements.degree)
        corners = elements.at(reference.CORNERS[elements.corners])
        return reference.basis(elements.corners, 1, places) @ corners

    on_edges = reference.on_edges(4, reference.nodes(4, mesh.degree)).ravel()
    bend = np.abs(flattened(mesh) - mesh.nodes)[:, on_edges].max(axis=(1, 2))
    straight = np.tile(bend < STRAIGHT[2] * mesh.area**0.5, 2)
    return replace(split, nodes=np.where(straight[:, None, None], flattened(split), split.nodes))


def _with_opposite_nodes(mesh: Mesh, axis: int) -> tuple[Mesh, int]:
    """Cut each triangle on two opposite sides into a fan, at the nodes of the other side."""
    boundary = boundary_facets(mesh)
    spread = reference.basis(3, 1, reference.nodes(3, mesh.degree))
    whole = np.ones(len(mesh.nodes), dtype=bool)
    pieces = []
    fresh = mesh.vertices.max() + 1
    for side in (2 * axis, 2 * axis + 1):
        wanted = np.unique(boundary.points[boundary.side == side ^ 1, ::2, 1 - axis])
        wanted = wanted[np.diff(wanted, prepend=-1) > 1e-9]
        for at in np.flatnonzero(boundary.side == side):
            start, end = boundary.points[at, ::2, 1 - axis]
            inside = wanted[
                (min(start, end) + MATCH / 2 < wanted) & (wanted < max(start, end) - MATCH / 2)
            ]
            if not len(inside):
                continue
            # Edge i lies opposite corner i.
            element, apex = boundary.element[at], boundary.edge[at]
            first, last = reference.EDGES[3][apex]
            shares = np.concatenate([[0], np.sort((inside - start) / (end - start)), [1]])[:, None]
            ends = reference.CORNERS[3][[first, last]]
            places = (1 - shares) * ends[0] + shares * ends[1]
            numbers = [
                mesh.vertices[element, first],
                *range(fresh, fresh + len(inside)),
                mesh.vertices[element, last],
            ]
            for k in range(len(inside) + 1):
                corners = reference.CORNERS[3].copy()
                vertices = mesh.vertices[[element]]
                corners[[first, last]] = places[k : k + 2]
                vertices[0, [first, last]] = numbers[k : k + 2]
                pieces.append(
                    replace(
                        mesh.take(np.array([element])),
                        nodes=mesh.at(spread @ corners, [element]),
                        vertices=vertices,
                    )
                )
            whole[element], fresh = False, fresh + len(inside)
    return joined([mesh.take(whole), *pieces]), int(fresh - mesh.vertices.max() - 1)
