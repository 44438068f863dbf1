"""Bond the tied edges of linear plane elements, by making the mesh conforming along them.

Each side gets the other's nodes, and the elements there are split into triangles. Where the two
sides are chords of one curve, the interface so passes through the nodes of both. Across any other
gap or overlap, the secondary surface's nodes first move onto the main one, as in Abaqus.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree

from meshes.files.elements import Elements
from meshes.fitted.welding import COINCIDENT
from moduli.errors import Array, InputError

# The farthest that a node is moved, over the length of the main edge: unasked, and at all.
_USUAL_REACH, _MOST_REACH = 0.1, 0.25
_SNAP = 0.02  # of the shorter edge: a node so near to a main node goes onto it, to leave no sliver
_ROUGHLY = 2  # how much more than a circle the curve behind the chords may bulge
Insertions = dict[tuple[int, int], list[Array]]  # for an edge's two nodes, the places between them


@dataclass(frozen=True)
class Tie:
    """Two surfaces as [edge, 2] points, and the deck's POSITION TOLERANCE."""

    part: str
    title: str
    secondary: Array
    main: Array
    tolerance: float | None


def tied(mesh: Elements, ties: Sequence[Tie]) -> tuple[Elements, list[str]]:
    """The mesh, and a note for each tie that changed it. What is out of reach stays apart."""
    if not ties or any(block.shape[1] not in (3, 4) for block in mesh.blocks):
        return mesh, []
    points, insertions, notes, titles = mesh.points.copy(), Insertions(), [], []
    for tie in ties:
        before, count = points.copy(), sum(map(len, insertions.values()))
        _conform(points, tie, insertions)
        added = sum(map(len, insertions.values())) - count
        moved = np.linalg.norm(points - before, axis=1).max()
        if added or moved > COINCIDENT * np.ptp(points, axis=0).max():
            titles.append(tie.title)
            notes.append(
                f"{tie.title} is bonded: both surfaces got the other's nodes, {added:,} in all, "
                f"and the elements there were split. Nodes moved by {moved:.3g} at most."
            )
    return (_split(mesh, points, insertions, titles[0]), notes) if notes else (mesh, [])


def _conform(points: Array, tie: Tie, insertions: Insertions) -> None:
    """Move the secondary `points`, and enter the nodes that each edge of either side lacks."""
    main = np.unique(np.sort(tie.main, axis=1), axis=0)
    secondary = np.unique(np.sort(tie.secondary, axis=1), axis=0)
    nodes = np.unique(secondary)
    edge, share, is_tied = _projected(points, nodes, main, tie.tolerance)
    lengths = np.linalg.norm(points[main[edge, 1]] - points[main[edge, 0]], axis=1)
    shortest = np.linalg.norm(points[secondary[:, 1]] - points[secondary[:, 0]], axis=1).min()
    is_at_an_end = np.minimum(share, 1 - share) * lengths < _SNAP * np.minimum(lengths, shortest)
    share = np.where(is_at_an_end, share.round(), share)
    targets = (1 - share[:, None]) * points[main[edge, 0]] + share[:, None] * points[main[edge, 1]]
    # A circle lies this far from a chord, where the next chord turns by that angle.
    bulge = share * (1 - share) * lengths * _angles(points, main)[edge] / 2
    is_on_curve = np.linalg.norm(points[nodes] - targets, axis=1) < _ROUGHLY * bulge
    targets[is_on_curve] = points[nodes[is_on_curve]]

    station: dict[int, int] = {}  # the node that stands for each tied one on the main surface
    between: dict[int, list[int]] = {}
    for at in np.flatnonzero(is_tied)[np.argsort(share[is_tied])]:
        node, (start, end) = int(nodes[at]), main[edge[at]].tolist()
        points[node] = targets[at]
        if is_at_an_end[at]:
            station[node] = end if share[at] else start
        else:
            station[node] = node
            between.setdefault(int(edge[at]), []).append(node)
            insertions.setdefault((start, end), []).append(points[node].copy())

    neighbours: dict[int, list[int]] = {}
    for at, (start, end) in enumerate(main.tolist()):
        for first, second in pairwise([start, *between.get(at, ()), end]):
            neighbours.setdefault(first, []).append(second)
            neighbours.setdefault(second, []).append(first)
    stations = set(station.values())
    for start, end in secondary.tolist():
        if start in station and end in station:
            for node in _passed(neighbours, stations, station[start], station[end]):
                insertions.setdefault((start, end), []).append(points[node].copy())


def _angles(points: Array, edges: Array) -> Array:
    """For each edge, the lesser of the angles by which its neighbours turn from it."""
    along = points[edges[:, 1]] - points[edges[:, 0]]
    along /= np.linalg.norm(along, axis=1, keepdims=True).clip(1e-300)
    nodes, ends, counts = np.unique(edges.ravel(), return_inverse=True, return_counts=True)
    sums = np.zeros((len(nodes), 3))  # of the unit vectors that leave each node
    np.add.at(sums, ends, np.stack([along, -along], axis=1).reshape(-1, 3))
    at_nodes = np.where(counts == 2, np.linalg.norm(sums, axis=1), np.inf)
    return np.nan_to_num(at_nodes[ends].reshape(-1, 2).min(axis=1), posinf=0)


def _projected(
    points: Array, nodes: Array, edges: Array, tolerance: float | None
) -> tuple[Array, Array, Array]:
    """For each node: the nearest edge, the share of the way along it, and whether it is tied."""
    starts, along = points[edges[:, 0]], points[edges[:, 1]] - points[edges[:, 0]]
    ranks = range(1, min(len(edges), 16) + 1)
    near = cKDTree(starts + along / 2).query(points[nodes], ranks)[1]
    offsets, squares = points[nodes, None] - starts[near], (along[near] ** 2).sum(axis=2)
    shares = ((offsets * along[near]).sum(axis=2) / squares.clip(1e-300)).clip(0, 1)
    gaps = np.linalg.norm(offsets - shares[..., None] * along[near], axis=2)
    best = np.arange(len(nodes)), gaps.argmin(axis=1)
    length = np.sqrt(squares[best])
    reach = np.minimum(_MOST_REACH * length, tolerance or _USUAL_REACH * length)
    return near[best], shares[best], gaps[best] <= reach


def _passed(
    neighbours: dict[int, list[int]], stations: set[int], start: int, end: int
) -> list[int]:
    """The main nodes on the shortest way from one station to the next."""
    ways = []
    for step in neighbours[start]:
        way = [start, step]
        while way[-1] not in stations and len(neighbours[way[-1]]) == 2:
            way.append(sum(neighbours[way[-1]]) - way[-2])
        if way[-1] == end:
            ways.append(way[1:-1])
    return min(ways, key=len, default=[])


def _split(mesh: Elements, points: Array, insertions: Insertions, title: str) -> Elements:
    """Each element with nodes to insert becomes a fan of triangles about its centre."""
    ends = np.array(list(insertions), dtype=int)
    blocks, parents, fans, start = [], [], [], 0
    fan_parents: list[int] = []
    new_points: list[Array] = []
    for block in mesh.blocks:
        is_whole = np.ones(len(block), dtype=bool)
        for row in np.flatnonzero(np.isin(block, ends).sum(axis=1) > 1).tolist():
            corners, ring = block[row].tolist(), []
            fresh = len(points) + len(new_points)
            places: list[Array] = []
            for first, second in pairwise([*corners, corners[0]]):
                own = np.reshape(
                    insertions.get((min(first, second), max(first, second)), []), (-1, 3)
                )
                ring += [first, *range(fresh + len(places), fresh + len(places) + len(own))]
                places += list(own[np.argsort(np.linalg.norm(own - points[first], axis=1))])
            if places:
                new_points += [*places, points[corners].mean(axis=0)]
                centre = fresh + len(places)
                fans += [(a, b, centre) for a, b in pairwise([*ring, ring[0]]) if a != b]
                fan_parents += [start + row] * (len(fans) - len(fan_parents))
                is_whole[row] = False
        blocks.append(block[is_whole])
        parents.append(start + np.flatnonzero(is_whole))
        start += len(block)
    blocks.append(np.array(fans, dtype=int).reshape(-1, 3))
    parent = np.concatenate([*parents, np.array(fan_parents, dtype=int)])
    points = np.vstack([points, *new_points])
    facing = (_normals(points, blocks) * _normals(mesh.points, mesh.blocks)[parent]).sum(axis=1)
    if not (facing > 0).all():
        raise InputError(
            f"{title} cannot be bonded: moving its nodes onto the main surface folds an element. "
            "Mesh the parts together, so that they share their nodes."
        )
    blocks = [block for block in blocks if len(block)]
    return replace(mesh, points=points, blocks=blocks, labels=mesh.labels[parent])


def _normals(points: Array, blocks: Sequence[Array]) -> Array:
    corners = [points[block] for block in blocks]
    return np.concatenate([np.cross(c[:, 2] - c[:, 0], c[:, -1] - c[:, 1]) for c in corners])
