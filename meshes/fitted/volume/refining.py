"""Finer tetrahedra where they are marked, and curves of a lower degree."""

from dataclasses import replace

import numpy as np

from meshes.fitted.topology import EDGES, edge_keys, ranked, scattered
from meshes.fitted.volume.mesh import VolumeMesh
from meshes.fitted.volume.splitting import bisected
from meshes.fitted.volume.untangling import untangled
from moduli.errors import Array

LEAST_REGULARITY = 0.002  # below this, an element is as good as folded


def refined(mesh: VolumeMesh, marked: Array, periodic: bool, long: float = 0.6) -> VolumeMesh:
    """The long edges of the `marked` elements in halves, and the longest of all elements at those.

    An edge is `long` from that share of its element's longest. Periodic images are split together,
    and the parts keep the curves of their parents.
    """
    ends = mesh.vertices[:, EDGES[4]]
    points = scattered(mesh.vertices, mesh.corner_points)
    along = points[ends[..., 0]] - points[ends[..., 1]]
    # No two directions tie, so that opposite faces take their edges in the same order.
    lengths = np.sqrt((along**2).sum(axis=2) + (along @ [0.1, 0.0754877, 0.056984]) ** 2)
    classes = np.arange(len(points))
    if periodic:
        classes = replace(mesh, nodes=mesh.corner_points).periodic_classes(mesh.vertices)
    edge = ranked(edge_keys(classes[ends]))
    longest = edge[np.arange(len(edge)), lengths.argmax(axis=1)]
    is_split = np.zeros(edge.max() + 1, dtype=bool)
    is_split[edge[marked[:, None] & (lengths >= long * lengths.max(axis=1, keepdims=True))]] = True
    while (more := is_split[edge].any(axis=1) & ~is_split[longest]).any():
        is_split[longest[more]] = True
    ends, lengths = ends[is_split[edge]], lengths[is_split[edge]]
    once = np.unique(edge_keys(ends), return_index=True)[1]
    return bisected(mesh, ends[once[np.argsort(-lengths[once])]]) if len(once) else mesh


def lowered(mesh: VolumeMesh, degree: int) -> VolumeMesh:
    """A generated mesh with curves of at most that degree, or 2, if no element then folds.

    A field of that degree then holds the rigid rotations, as a stiff particle needs. The curves
    are bent a little further, to give the phases their volumes back.
    """
    if not mesh.is_generated:
        return mesh
    for own in range(max(degree, 2), mesh.degree):
        lower = replace(mesh, nodes=mesh.at(mesh.reference_nodes(own)))
        straight = replace(mesh, nodes=mesh.corner_points).raised_to(own)
        true, found, flat = (
            np.array([*each.fractions.values()]) for each in (mesh, lower, straight)
        )
        bend = found - flat
        more = np.clip((true - found) @ bend / max(bend @ bend, 1e-300), -0.1, 0.1)
        lower = replace(lower, nodes=lower.nodes + more * (lower.nodes - straight.nodes))
        if (lower := untangled(lower, may_split=False)).regularity().min() > LEAST_REGULARITY:
            return lower
    return mesh
