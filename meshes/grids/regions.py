"""Judge a grid against the mesh that it was drawn from: welds, cuts and fractions.

A mesh has no shapes. In their place stand its regions: elements of one label, joined by facets.
"""

import itertools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from meshes.connectivity import components
from meshes.grids.drawn import (
    LOST_FROM,
    Counts,
    Flaw,
    falls_apart,
    missed_fractions,
    neighbours,
    weld,
)
from meshes.locating import containing, located, wrapped
from moduli.errors import Array

HOLE = "void"  # the label of what is not meshed
_ON_SIDE = 1e-6  # in lattice coordinates
_MOST_LINKS = 300  # along which the welded layer is measured
_SAMPLES = 128  # along each


class Meshed(Protocol):
    """What is needed of a `Mesh`."""

    @property
    def phase(self) -> Array: ...
    @property
    def labels(self) -> tuple[Hashable, ...]: ...
    @property
    def lattice(self) -> Array: ...
    @property
    def vertices(self) -> Array: ...
    @property
    def facets(self) -> Array: ...
    @property
    def fractions(self) -> Mapping[Hashable, float]: ...
    @property
    def overhangs(self) -> bool: ...
    def simplices(self) -> Array: ...
    def elements_at(self, n: Counts) -> Array: ...
    def pixels(self, n: Counts) -> Any: ...


@dataclass(frozen=True, eq=False)
class Regions:
    """The source of a mesh's grids, which fill a box with these `sides`.

    Regions end at the cell's sides. Repeated over the tiles, which are the cell and its nearest
    copies, they join into the images that a grid must keep apart.
    """

    mesh: Meshed
    sides: Array

    def pixels(self, n: Counts) -> Any:
        return self.mesh.pixels(n)

    def flaws_at(self, counts: Counts, strictness: float = 1.0) -> list[Flaw]:
        """What `pixels(counts)` get wrong of the mesh."""
        element = np.flip(self.mesh.elements_at(counts), -2)  # so that y runs up
        faces, diagonals, joined = self._links(element)
        flaws = self._weld(faces, by_face=True) or self._weld(diagonals, by_face=False)
        if not any(flaw.changes_connections for flaw in flaws):  # a weld is a cut of the matrix
            flaws += self._cuts(element, joined)
        labels = (*self.mesh.labels, HOLE)
        phase = np.append(self.mesh.phase, len(labels) - 1)[element]
        drawn = _by_label(labels, np.bincount(phase.ravel(), minlength=len(labels)) / phase.size)
        shares = list(self.mesh.fractions.values())
        holes = 1 - sum(shares)
        true = _by_label(labels, np.array([*shares, holes if holes > _ON_SIDE else 0.0]))
        return flaws + missed_fractions(drawn, true, strictness)

    @cached_property
    def _region(self) -> Array:
        """The region of each element."""
        facets, phase = self.mesh.facets, self.mesh.phase
        keys = facets.astype(np.int64) * len(self.mesh.labels) + phase[:, None]
        _, first, key = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        owner = np.arange(len(phase)).repeat(facets.shape[1])
        return components(len(phase), owner, owner[first[key]])

    @cached_property
    def _phase(self) -> Array:
        """The phase of each region."""
        return self.mesh.phase[np.unique(self._region, return_index=True)[1]]

    @cached_property
    def _simplices(self) -> Array:
        """Straight pieces as [element, piece, corner, axis], in lattice coordinates."""
        return self.mesh.simplices() @ np.linalg.inv(self.mesh.lattice)

    @cached_property
    def _tiles(self) -> Array:
        """The lattice steps to the cell itself and to its neighbours, as [tile, axis]."""
        return np.array(list(itertools.product((-1, 0, 1), repeat=len(self.sides))))

    @cached_property
    def _may_be_outer(self) -> Array:
        """Which [element, piece, corner] may touch another tile: any, if the mesh overhangs."""
        return _is_on_side(self._simplices).any(axis=3) | self.mesh.overhangs

    def _across(self, points: Array, element: Array) -> tuple[Array, Array, Array]:
        """For points of elements on the cell's sides: their regions, the regions that hold them
        in a neighbouring tile, and the step to that tile."""
        steps = self._tiles[self._tiles.any(axis=1)]
        moved = points[:, None] - steps
        reach = np.abs(self._simplices - 0.5).max() + _ON_SIDE
        point, step = np.nonzero((np.abs(moved - 0.5) < reach).all(axis=2))
        owner, piece = np.nonzero(self._may_be_outer.any(axis=2))
        found = [np.zeros((2, 0), dtype=int)]
        for own, simplex, _ in containing(self._simplices[owner, piece], moved[point, step], 1e-5):
            found.append(np.stack([own, owner[simplex]]))
        own, other = np.concatenate(found, axis=1)
        rows = [self._region[element[point[own]]], self._region[other], step[own]]
        near, far, step = np.unique(rows, axis=1)
        return near, far, steps[step]

    @cached_property
    def _joins(self) -> tuple[Array, Array, Array]:
        """The pairs of regions that continue each other across a side, and the step between."""
        middles, elements = [], []
        for left_out in range(len(self.sides) + 1):
            facets = np.delete(self._simplices, left_out, axis=2)
            is_outer = _is_on_side(facets.mean(axis=2)).any(axis=2) | self.mesh.overhangs
            middles.append(facets[is_outer].mean(axis=1))
            elements.append(np.nonzero(is_outer)[0])
        near, far, step = self._across(np.concatenate(middles), np.concatenate(elements))
        alike = self._phase[near] == self._phase[far]
        return near[alike], far[alike], step[alike]

    def _node(self, region: Array, tile: Array) -> Array:
        """A number for each region in its `tile[..., axis]`."""
        return region * len(self._tiles) + (tile + 1) @ 3 ** np.arange(len(self.sides))

    def _tiled(self, near: Array, far: Array, step: Array) -> Array:
        """The nodes [end, pair] of such pairs of regions, wherever both lie in the tiles."""
        there = self._tiles + step[:, None]
        pair, tile = np.nonzero((np.abs(there) <= 1).all(axis=2))
        here = self._node(near[pair], self._tiles[tile])
        return np.stack([here, self._node(far[pair], there[pair, tile])])

    @cached_property
    def _image(self) -> Array:
        """For each region in each tile, the connected image that it belongs to."""
        count = len(self._phase) * len(self._tiles)
        return components(count, *self._tiled(*self._joins)).astype(np.int64)

    @cached_property
    def _contacts(self) -> Array:
        """The pairs of images that truly meet, if only at a vertex, as `_pair` numbers them."""
        vertices = self.mesh.vertices
        places = self._region.repeat(vertices.shape[1]), vertices.ravel()
        incidence = sparse.csr_matrix((np.ones(vertices.size), places))
        near, far = (incidence @ incidence.T).nonzero()
        inside = self._tiled(near, far, np.zeros((len(near), len(self.sides)), dtype=int))
        is_outer = self._may_be_outer
        across = self._tiled(*self._across(self._simplices[is_outer], np.nonzero(is_outer)[0]))
        return np.unique(self._pair(*self._image[np.hstack([inside, across])]))

    def _pair(self, one: Array, other: Array) -> Array:
        return np.minimum(one, other) * len(self._image) + np.maximum(one, other)

    def _links(self, element: Array) -> tuple[Array, Array, Array]:
        """The welds by faces and those at edges or corners, each as points [end, link, axis].
        Then the pixels [end, link] of one image that share a face."""
        shape = np.array(element.shape)
        # The last layers are the neighbours in the next box.
        pixel = np.pad(np.arange(element.size).reshape(element.shape), (0, 1), "wrap")
        shown = element.ravel()[pixel]
        places = np.moveaxis(np.indices(pixel.shape)[::-1], 0, -1)
        centres = (places + 0.5) / shape[::-1] * self.sides @ np.linalg.inv(self.mesh.lattice)
        # A centre on a side of the cell belongs to the tile that its element lies in.
        inward = 0.5 - self._simplices.mean(axis=(1, 2))
        tile = np.floor(centres + _ON_SIDE * np.sign(inward)[shown]).astype(int)
        if self.mesh.overhangs:
            tile = np.rint(centres - 0.5 + inward[shown]).astype(int)
        faces, diagonals, joined = [], [], []
        for ends, by_face in _windows(shape):
            is_meshed = (shown[ends[0]] >= 0) & (shown[ends[1]] >= 0)
            near, far = (self._region[shown[end][is_meshed]] for end in ends)
            step = (tile[ends[1]] - tile[ends[0]])[is_meshed].clip(-1, 1)
            one = self._image[self._node(near, np.zeros(len(shape), dtype=int))]
            other = self._image[self._node(far, step)]
            is_weld = one != other
            is_weld[is_weld] = ~np.isin(self._pair(one[is_weld], other[is_weld]), self._contacts)
            if not by_face:  # such a contact can weld two regions, and cannot cut a coating
                is_weld &= self._phase[near] == self._phase[far]
            points = np.stack([centres[end][is_meshed][is_weld] for end in ends])
            if by_face:
                faces.append(points)
                joined.append(np.stack([pixel[end][is_meshed][one == other] for end in ends]))
            else:
                diagonals.append(points)
        return np.hstack(faces), np.hstack(diagonals), np.hstack(joined)

    def _weld(self, links: Array, by_face: bool) -> list[Flaw]:
        """The flaw of `links[end, link, axis]` that join images across the layer between them."""
        if not links.size:
            return []
        start, end = links[:, :: 1 + links.shape[1] // _MOST_LINKS]
        points = start + np.linspace(0, 1, _SAMPLES)[:, None, None] * (end - start)
        _, pieces, *each = self._simplices.shape
        simplices, own = wrapped(self._simplices.reshape(-1, *each))
        simplex = np.append(own, -1)[located(simplices, points.reshape(-1, each[1]) % 1)[0]]
        labels = (*self.mesh.labels, HOLE)
        phase = np.append(self.mesh.phase, len(labels) - 1)[simplex // pieces]
        phase = phase.reshape(_SAMPLES, -1)  # [sample, link]
        is_between = (phase != phase[0]) & (phase != phase[-1])
        hits = is_between.sum(axis=0)
        thinnest = np.where(hits > 0, hits, _SAMPLES).argmin()
        share = max(hits[thinnest], 1) / _SAMPLES
        width = share * np.linalg.norm((end - start)[thinnest] @ self.mesh.lattice)
        layer = f"a layer under {width:.2g} thick"
        if hits[thinnest]:
            label = labels[phase[is_between[:, thinnest].argmax(), thinnest]]
            if label == HOLE and not by_face:
                return []
            layer = f"label {label!r} where it is about {width:.2g} thick"
        if by_face and phase[0, thinnest] != phase[-1, thinnest]:
            return [Flaw(f"cut through {layer}", 1 / share)]
        return [weld(layer, 1 / share, by_face)]

    def _cuts(self, element: Array, joined: Array) -> list[Flaw]:
        """A body, which is regions that go on in one another, whose pixels part or are none."""
        body = components(len(self._phase), *self._joins[:2])
        part = components(element.size, *joined)
        first = np.unique(part, return_index=True)[1]
        shown = element.ravel()[first]
        owner = body[self._region[shown[shown >= 0]]]
        sizes = np.bincount(part)[shown >= 0]
        total = np.bincount(owner, sizes, minlength=body.max() + 1)
        # The box of a skewed lattice holds several cells, and so as many copies of each body.
        copies = round(self.sides.prod() / abs(np.linalg.det(self.mesh.lattice)))
        order = np.lexsort((-sizes, owner))
        rank = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
        kept = order[rank < copies]
        largest = np.bincount(owner[kept], sizes[kept], minlength=len(total))
        is_cut = falls_apart(largest, total)[body]
        in_pixels = self.mesh.lattice * element.shape[::-1] / self.sides
        is_lost = (total == 0)[body]
        if is_lost.any():
            points = self._simplices @ in_pixels
            low = np.full((len(body), len(self.sides)), np.inf)
            high = -low
            np.minimum.at(low, self._region, points.min(axis=(1, 2)))
            np.maximum.at(high, self._region, points.max(axis=(1, 2)))
            is_cut |= is_lost & ((high - low).max(axis=1) > LOST_FROM)
        if not is_cut.any():
            return []
        label = self.mesh.labels[self._phase[is_cut.argmax()]]
        return [Flaw(f"cut a shape of label {label!r}", 2)]


def _is_on_side(coordinates: Array) -> Array:
    return np.abs(coordinates - 0.5) > 0.5 - _ON_SIDE


def _windows(shape: Array) -> Iterator[tuple[list[tuple[slice, ...]], bool]]:
    """For each direction, the two ends of its links in a padded grid, and whether by a face."""
    for first, second, by_face in neighbours(len(shape)):
        yield [tuple(map(slice, corner, corner + shape)) for corner in (first, second)], by_face


def _by_label(labels: tuple[Hashable, ...], shares: Array) -> dict[Hashable, float]:
    """A mesh may itself have the label of its holes, so the shares of a label add up."""
    totals = dict.fromkeys(labels, 0.0)
    for label, share in zip(labels, shares.tolist(), strict=True):
        totals[label] += share
    return totals
