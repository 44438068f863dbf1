"""Put nodes that just miss a side of the cell back on it, in the plane and in space."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from meshes.fitted.mesh import AnyMesh
from moduli.errors import Array

STRAY = 1e-3  # of the cell: how far from a side a node may lie, and still be meant to lie on it
LEVEL = 0.05  # the greatest slope of a facet that is meant to lie along a side


def move_to_level(places: Array, points: Array, axis: int, level: float) -> None:
    """Set that coordinate of each of `places[element, node, axis]` which is one of the `points`."""
    near = np.nonzero(np.abs(places[..., axis] - level) <= STRAY)
    distance = cKDTree(points).query(places[near])[0]
    places[(*(index[distance < 1e-9] for index in near), axis)] = level


def with_strays_moved(mesh: AnyMesh, nodes: Array, count: int, farthest: float) -> AnyMesh:
    """The mesh with these `nodes`, and a note that so many were put back on the cell's sides."""
    some, were = ("nodes", "were") if count > 1 else ("node", "was")
    side = "edge" if mesh.dimensions == 2 else "face"
    note = f"{count} {some} up to {farthest:.1e} of the cell off its {side} {were} moved onto it."
    return replace(mesh, nodes=nodes, legend=mesh.legend.noting(note))
