"""Whether a grid's structure runs at an angle to its axes."""

import itertools

import numpy as np

from moduli.errors import Array

OBLIQUE = 0.1  # fibres at 5 degrees to an axis reach this
_SECTIONS = 32


def obliquity(index: Array) -> float:
    """From 0 for a structure that looks the same in a mirror, to 1 for layers along a diagonal.

    It compares how often labels differ along the two diagonals of each pair of axes. Several
    distances are tried, since noise hides the structure at the shortest.
    """
    worst = 0.0
    for pair in itertools.combinations(range(index.ndim), 2):
        sections = np.moveaxis(index, pair, (-2, -1)).reshape(-1, *np.take(index.shape, pair))
        sections = sections[:: -(-len(sections) // _SECTIONS)]
        for step in (step for step in (1, 2, 4) if 8 * step <= min(sections.shape[1:])):
            upper, lower = sections[:, :-step], sections[:, step:]
            falling = int((upper[..., :-step] != lower[..., step:]).sum())
            rising = int((upper[..., step:] != lower[..., :-step]).sum())
            worst = max(worst, abs(falling - rising) / max(falling + rising, 1))
    return worst
