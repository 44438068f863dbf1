"""Which cells of a mesh with voids carry load, and where its holes are."""

from dataclasses import replace

import numpy as np

from meshes.connectivity import Skeleton, anchored, components, islands, spanning
from meshes.fitted import reference
from meshes.fitted.boundary import partners_of, rim_of
from meshes.fitted.mesh import Mesh, renumbered
from meshes.fitted.refine import shared_edges
from moduli.errors import Array


def mesh_skeleton(mesh: Mesh, solid: Array, periodic: bool) -> Skeleton:
    """The skeleton of the cells `solid` of a mesh."""
    part = mesh.take(solid)
    count = len(part.nodes)
    cells = np.broadcast_to(np.arange(count)[:, None], part.edges.shape)
    piece = components(count + part.edges.max() + 1, cells.ravel(), count + part.edges.ravel())
    piece = piece[:count]
    if periodic:
        near, far, axis = partners_of(part, strict=False).edge_links(cells)
        keep, group = spanning(piece.max() + 1, piece[near], piece[far], axis)
    else:
        rim = rim_of(part)
        keep, group = anchored(piece.max() + 1, [piece[rim.cell[rim.side == s]] for s in range(4)])
    carries = solid.copy()
    carries[solid] = keep[piece]
    if keep.all():
        return Skeleton(carries)
    return Skeleton(carries, islands(group[~keep], part.cell_areas[~keep[piece]].sum() / mesh.area))


def hole_edges(mesh: Mesh, carries: Array, periodic: bool) -> Array:
    """Which [cell, edge] of the cells that carry load face a void, meshed or not."""
    edges = shared_edges(mesh, periodic)
    solid_sides = np.bincount(edges[carries].ravel(), minlength=edges.max() + 1)
    free = (solid_sides[edges] == 1) & carries[:, None]
    if not periodic:
        rim = rim_of(mesh)
        free[rim.cell[rim.side >= 0], rim.edge[rim.side >= 0]] = False
    return free


def without_pinches(mesh: Mesh, carries: Array) -> Mesh:
    """The mesh in which cells share a vertex only through a chain of shared edges of the solid."""
    ends = mesh.vertices[:, reference.EDGES[mesh.corners]]  # [cell, edge, end]
    corner = np.arange(mesh.vertices.size).reshape(mesh.vertices.shape)[
        :, reference.EDGES[mesh.corners]
    ]
    # An end of an edge is one item for the cells on both sides, if both carry or neither does.
    which_end = ends == ends.max(axis=2, keepdims=True)
    item = mesh.vertices.size + 4 * mesh.edges[..., None] + 2 * which_end + carries[:, None, None]
    fan = components(item.max() + 1, corner.ravel(), item.ravel())[: mesh.vertices.size]
    return replace(mesh, vertices=renumbered(fan.reshape(mesh.vertices.shape)))
