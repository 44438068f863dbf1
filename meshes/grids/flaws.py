"""What can make a thresholded picture a poor likeness of its material."""

import numpy as np
from scipy import ndimage

from meshes.grids.scans import Scan, specks
from moduli.errors import Array

_SAMPLE = 2**22  # pixels that the costlier checks look at


def flaws(scan: Scan, labels: Array) -> list[str]:
    """A note on each flaw that shows."""
    notes = _info_bar(scan.grey)
    if scan.speck:
        changed = np.mean(Scan(scan.grey, scan.thresholds).labels() != labels)
        notes.append(f"despeckle changed {changed:.2%} of the pixels.")
    side = int(_SAMPLE ** (1 / labels.ndim))
    middle = tuple(slice(max(0, (n - side) // 2), (n + side) // 2) for n in labels.shape)
    if min(labels.shape[-2:]) >= 32:
        sample = Scan(scan.grey[middle], scan.thresholds)
        gap = np.diff(sample.plateaus(labels[middle])).min()
        notes += _speckle(labels[middle]) + _valleys(sample) + _lighting(scan.grey, labels, gap)
        notes += thin_features(labels[middle])
    return notes


def _info_bar(grey: Array) -> list[str]:
    """A bar at the top or the bottom has one or two exact values, where a photograph has noise."""
    picture = grey if grey.ndim == 2 else grey[len(grey) // 2]
    commonest = [np.sort(np.unique(row, return_counts=True)[1])[-2:].sum() for row in picture]
    flat = np.array(commonest) > 0.6 * picture.shape[1]
    rows = len(picture)
    closed = ndimage.binary_closing(
        np.pad(flat, 12, constant_values=True), np.ones(max(1, min(rows // 20, 12)))
    )[12:-12]
    top, bottom = (int(np.argmin(ends)) for ends in (closed, closed[::-1]))
    top, bottom = (count if count >= max(4, 0.02 * rows) else 0 for count in (top, bottom))
    if not 0 < top + bottom < rows / 3 or flat[top : rows - bottom].mean() > 0.1:
        return []
    crop = [[0, len(grey)]] * (grey.ndim - 2) + [[top, rows - bottom], [0, picture.shape[1]]]
    return [
        f"{top + bottom} rows at its {'bottom' if bottom else 'top'} look like an instrument's "
        f"info bar, and count as material. crop={crop} cuts them off."
    ]


def _speckle(labels: Array) -> list[str]:
    share = specks(labels, 4).mean()
    note = (
        f"It is speckled: {share:.2%} of the pixels lie in specks of up to three. If those are "
        "noise, they bias the moduli: use despeckle."
    )
    return [note] if share > 1e-3 else []


def _valleys(scan: Scan) -> list[str]:
    step = max(np.ptp(scan.grey.astype(float)) / 64, 1e-300)
    step = np.ceil(step) if scan.grey.dtype.kind in "biu" else step
    counts = np.bincount(((scan.grey.astype(float) - scan.grey.min()) / step).astype(int).ravel())
    counts = ndimage.gaussian_filter1d(counts.astype(float), 1)
    at = np.clip((scan.thresholds - scan.grey.min()) / step, 1, len(counts) - 1).astype(int)
    peaks = [part.max(initial=0) for part in np.split(counts, at)]
    return [
        f"The histogram has no clear valley at the threshold {level:.6g}, so the fractions depend "
        "on it. Check them against another measurement."
        for level, place, below, above in zip(scan.thresholds, at, peaks, peaks[1:], strict=False)
        if counts[place] > 0.5 * min(below, above)
    ]


def _lighting(grey: Array, labels: Array, gap: float) -> list[str]:
    """Fit a quadratic to how each phase's inner pixels differ from that phase's mean."""
    inner = ndimage.minimum_filter(labels, 5) == ndimage.maximum_filter(labels, 5)
    inner = inner if inner.mean() > 0.1 else np.ones_like(inner)
    chosen = np.flatnonzero(inner)[:: 1 + int(inner.sum()) // 50_000]
    place = np.column_stack(np.unravel_index(chosen, grey.shape)) / grey.shape - 0.5
    trend = np.hstack([place, place**2, place * np.roll(place, 1, axis=1)])
    own = labels.ravel()[chosen, None] == np.unique(labels)
    fitted = np.linalg.lstsq(
        np.hstack([trend, own]), grey.ravel()[chosen].astype(float), rcond=None
    )[0]
    drift = np.ptp(trend @ fitted[: trend.shape[1]]) / max(gap, 1e-300)
    note = (
        f"The lighting is uneven: it drifts by {drift:.0%} of the contrast between the phases, so "
        "one threshold does not suit the whole picture. Flatten it, or crop it."
    )
    return [note] if drift > 0.2 else []


def thin_features(labels: Array) -> list[str]:
    notes = []
    for label in np.unique(labels):
        own = labels == label
        thick = ndimage.maximum_filter(ndimage.minimum_filter(own, 4), 4, origin=-1)
        if (share := 1 - thick.sum() / own.sum()) > 0.25:
            notes.append(
                f"{share:.0%} of label {label} is in features under four pixels wide, which the "
                "picture hardly resolves. Magnify further."
            )
    return notes
