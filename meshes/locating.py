"""Find the straight triangles or tetrahedra in which points lie."""

from collections.abc import Iterator

import numpy as np

from moduli.errors import Array

_PAIRS = 2**19  # of a simplex and a point, at a time


def containing(
    simplices: Array, points: Array, slack: float = 1e-9
) -> Iterator[tuple[Array, Array, Array]]:
    """Batches of all the pairs of a point and one of `simplices[simplex, corner, d]` around it.

    Each batch has the points, the simplices and the barycentric coordinates [pair, corner]. Those
    may be below zero by `slack`.
    """
    if not len(points) or not len(simplices):
        return
    low, dimensions = points.min(axis=0), points.shape[1]
    extent = np.ptp(points, axis=0)
    spread = extent > 1e-9 * extent.max()
    bins = np.where(spread, int(len(points) ** (1 / max(spread.sum(), 1))) + 1, 1)
    width = np.where(spread, extent / bins * (1 + 1e-9), 1e-6 * np.ptp(simplices))
    places = ((points - low) / width).astype(int).clip(0, bins - 1)
    key = np.ravel_multi_index(tuple(places.T), tuple(bins))
    by_bin = np.argsort(key)
    starts = np.append(0, np.cumsum(np.bincount(key, None, bins.prod())))

    margin = dimensions * abs(slack) * np.ptp(simplices, axis=1)
    first = np.floor((simplices.min(axis=1) - margin - low) / width).clip(0, bins).astype(int)
    last = np.floor((simplices.max(axis=1) + margin - low) / width).clip(-1, bins - 1).astype(int)
    edges = simplices[:, 1:] - simplices[:, :1]
    spans = np.maximum(last - first + 1, 0) * (np.linalg.det(edges) != 0)[:, None]
    counts = spans.prod(axis=1)
    reaching = np.flatnonzero(counts)
    ends = np.flatnonzero(np.diff(np.cumsum(counts[reaching]) // _PAIRS)) + 1
    for some in np.split(reaching, ends):
        own, step = _expanded(counts[some])
        box = np.zeros(len(own), dtype=int)
        for axis in range(dimensions):
            step, along = np.divmod(step, spans[some[own], axis])
            box = box * bins[axis] + first[some[own], axis] + along
        which, step = _expanded(starts[box + 1] - starts[box])
        point, own = by_bin[starts[box[which]] + step], own[which]
        relative = points[point] - simplices[some[own], 0]
        shares = np.einsum("pd,pdc->pc", relative, np.linalg.inv(edges[some])[own])
        shares = np.column_stack([1 - shares.sum(axis=1), shares])
        inside = shares.min(axis=1) >= -slack
        yield point[inside], some[own[inside]], shares[inside]


def located(simplices: Array, points: Array, slack: float = 1e-9) -> tuple[Array, Array]:
    """One simplex around each point, or -1, and the barycentric coordinates in it."""
    found = np.full(len(points), -1)
    coordinates = np.zeros((len(points), points.shape[1] + 1))
    for point, simplex, shares in containing(simplices, points, slack):
        found[point], coordinates[point] = simplex, shares
    return found, coordinates


def wrapped(simplices: Array) -> tuple[Array, Array]:
    """The periodic images of simplices in lattice coordinates that reach into the unit cell, and
    the simplex that each is an image of."""
    first = np.floor(simplices.min(axis=1)).astype(int)
    spans = np.floor(simplices.max(axis=1)).astype(int) - first + 1
    own, step = _expanded(spans.prod(axis=1))
    shifts = first[own]
    for axis in range(simplices.shape[2]):
        step, along = np.divmod(step, spans[own, axis])
        shifts[:, axis] += along
    return simplices[own] - shifts[:, None], own


def _expanded(counts: Array) -> tuple[Array, Array]:
    """Each index as often as its count, and beside it 0, 1, ... up to that count."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
