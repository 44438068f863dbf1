"""Grey values with their thresholds: choosing those, applying them, and removing specks."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from moduli.errors import Array

_BINS = 256


@dataclass(frozen=True, eq=False)
class Scan:
    grey: Array
    thresholds: Array
    speck: int = 0

    def labels(self, thresholds: Array | None = None) -> Array:
        """0 below the first threshold, 1 from it on, and so forth."""
        labels = np.zeros(self.grey.shape, dtype=np.uint8)
        for level in self.thresholds if thresholds is None else thresholds:
            labels += self.grey >= level
        return despeckled(_by_majority(labels), self.speck) if self.speck else labels

    def plateaus(self, labels: Array) -> Array:
        """The grey value of each phase away from its edges, where blur does not reach."""
        found = []
        for label in range(len(self.thresholds) + 1):
            inside = labels == label
            for _ in range(3):
                core = ndimage.binary_erosion(inside, border_value=1)
                inside = core if core.sum() > max(20, 0.2 * inside.sum()) else inside
            nearest = self.thresholds[min(label, len(self.thresholds) - 1)]
            found.append(np.median(self.grey[inside]) if inside.any() else nearest)
        return np.array(found, dtype=float)


def otsu(values: Array, classes: int = 2) -> Array:
    """The thresholds that leave the most variance between the classes."""
    counts, edges = np.histogram(
        values.view(np.uint8) if values.dtype == bool else values, bins=_BINS
    )
    centres = (edges[1:] + edges[:-1]) / 2
    centres = centres - counts @ centres / values.size
    weight, moment = (np.append(0, np.cumsum(x)) for x in (counts, counts * centres))
    # gain[a, b]: what a class from edge a to edge b adds to that variance.
    size = weight - weight[:, None]
    gain = np.where(size > 0, (moment - moment[:, None]) ** 2 / np.maximum(size, 1), -np.inf)
    best = [gain[0]]
    for _ in range(classes - 2):
        best.append((best[-1][:, None] + gain).max(axis=0))
    found, end = [], _BINS
    for before in reversed(best):
        scores = before + gain[:, end]
        # Where empty bins make a tie, the threshold goes to their middle.
        tied = np.flatnonzero(scores >= scores.max() * (1 - 1e-12))
        found.append(edges[tied].mean())
        end = tied[0]
    return np.array(found[::-1])


def _by_majority(labels: Array) -> Array:
    """The commonest label around each pixel. Noise frays the edges as well as making specks."""
    counts = [
        ndimage.uniform_filter(labels == label, 3, np.float32) for label in range(labels.max() + 1)
    ]
    return np.argmax(counts, axis=0).astype(np.uint8)


def specks(labels: Array, size: int) -> Array:
    """Which pixels lie in a piece of fewer than `size`."""
    found = np.zeros(labels.shape, dtype=bool)
    for label, box in enumerate(ndimage.find_objects(labels.astype(np.int32) + 1)):
        if box is not None:
            piece = ndimage.label(labels[box] == label)[0]
            found[box] |= (np.bincount(piece.ravel()) < size)[piece] & (piece > 0)
    return found


def despeckled(labels: Array, size: int) -> Array:
    """Pieces of fewer than `size` pixels take the label that is nearest."""
    small = specks(labels, size)
    if small.all() or not small.any():
        return labels
    nearest = ndimage.distance_transform_edt(small, return_distances=False, return_indices=True)
    return labels[tuple(nearest)]
