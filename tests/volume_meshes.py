"""Small 3D meshes of every kind, made from arrays of labels [slice, row, column]."""

import itertools

import numpy as np

from meshes import from_arrays
from meshes.files.elements import Elements
from meshes.files.from_elements import to_mesh
from meshes.fitted.volume.tetrahedra import pulled_tetrahedra

AROUND = np.array(
    [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
)


def bricks(labels):
    """Points, hexahedra in Gmsh's order, and their labels."""
    labels = labels[:, ::-1].T
    points = np.indices(np.add(labels.shape, 1)).reshape(3, -1).T
    corners = np.indices(labels.shape).reshape(3, -1).T[:, None] + AROUND
    elements = np.ravel_multi_index(tuple(corners.T), np.add(labels.shape, 1)).T
    return points.astype(float), elements, labels.ravel()


def tetrahedra(labels, shuffled=False, shaken=False):
    """`shuffled` crosses the diagonals of opposite faces, and `shaken` moves their nodes apart."""
    points, elements, tags = bricks(labels)
    random, size = np.random.default_rng(0), points.max(axis=0)
    if shuffled:  # each square's diagonal starts at its lowest number
        boxes = elements[:, [0, 1, 3, 2, 4, 5, 7, 6]]
        parent, corners = pulled_tetrahedra(boxes, random.permutation(len(points)))
        return from_arrays(points, boxes[parent[:, None], corners], tags[parent])
    if shaken:  # within the faces, and within the interfaces of a cell with doubled rows and slices
        is_free = (points % 2 == 1) & [False, True, True] & (points < size)
        points = points + 0.3 * random.uniform(-1, 1, points.shape) * is_free
    return from_arrays(points, *tetrahedra_arrays(labels)[1:])


def tetrahedra_arrays(labels):
    """As `bricks`, with each cut in six."""
    points, elements, tags = bricks(labels)
    paths = [
        np.cumsum([(0, 0, 0), *np.eye(3, dtype=int)[list(p)]], axis=0)
        for p in itertools.permutations(range(3))
    ]
    local = (np.array(paths)[:, :, None] == AROUND).all(axis=3).argmax(axis=2)
    return points, elements[:, local].reshape(-1, 4), tags.repeat(6)


def mixed(labels):
    """Bricks, of which one is six pyramids."""
    points, elements, tags = bricks(labels)
    bases = [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)]
    pyramids = np.insert(elements[0][bases,], 4, len(points), axis=1)
    points = np.vstack([points, points[elements[0]].mean(axis=0)])
    tags = np.append(tags[1:], [tags[0]] * 6)
    return to_mesh(Elements(points, [elements[1:], pyramids], tags, is_volume=True), None)


def layered(labels):
    """Bricks of 20 nodes, whose middle nodes have no usual order, bent within layers across x."""
    points, elements, tags = bricks(labels)
    edges = [
        (a, b)
        for a, b in itertools.combinations(range(8), 2)
        if np.abs(AROUND[a] - AROUND[b]).sum() == 1
    ]
    nodes = np.concatenate([points[elements], points[elements[:, edges]].mean(axis=2)], axis=1)
    waves = np.sin(np.pi * nodes / points.max(axis=0))
    nodes[..., 1] += 0.3 * waves[..., 1] * waves[..., 2]
    return from_arrays(nodes.reshape(-1, 3), np.arange(nodes.size // 3).reshape(-1, 20), tags)
