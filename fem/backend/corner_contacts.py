"""Count where stiff phases of a grid meet at a corner, across far softer ones."""

import itertools
from collections.abc import Sequence

import numpy as np

from fem.problem.problem import Problem
from meshes import PixelGrid
from moduli.errors import Array

HIGH_CONTRAST = 50  # a 256 x 256 checkerboard is then off by a tenth; glass in epoxy stays below


def corner_contacts(grid: PixelGrid, problems: Sequence[Problem], periodic: bool) -> int:
    """At how many vertices, or edges of voxels, stiff phases meet across far softer ones.

    Contacts across voids alone do not count, since their nodes are split.
    """
    measures = [np.linalg.eigvalsh(problem.moduli)[:, [0, -1]].T for problem in problems]
    rankings = [np.array(r) for r in {tuple(m / m.max()) for pair in measures for m in pair}]
    rankings = [r for r in rankings if r.max() > HIGH_CONTRAST * r[r > 0].min()]
    if not rankings:
        return 0
    axes = range(grid.index.ndim)
    blocks = [*itertools.combinations(axes, 2), *itertools.combinations(axes, 3)]
    counts = [_diagonal_contacts(grid.index, block, rankings, periodic) for block in blocks]
    return int(np.sum(counts, axis=0).max())


def _diagonal_contacts(
    index: Array, axes: Sequence[int], rankings: Sequence[Array], periodic: bool
) -> list[int]:
    """Count the blocks, two wide along `axes`, in which one diagonal is far stiffer than the rest.

    Each of the `rankings[phase]` of stiffness gets its count.
    """
    widths = [(0, int(periodic and axis in axes)) for axis in range(index.ndim)]
    index = np.moveaxis(np.pad(index, widths, mode="wrap"), axes, range(len(axes)))
    ends = itertools.product((slice(-1), slice(1, None)), repeat=len(axes))
    corners = [index[end] for end in ends]  # opposite ones are first and last, and so on inward
    counts = np.zeros(len(rankings), dtype=int)
    for first in range(len(corners) // 2):
        pair = (corners[first], corners[~first])
        rest = corners[:first] + corners[first + 1 :]
        del rest[~first]
        candidates = np.nonzero((pair[0] != rest[0]) & (pair[1] != rest[0]) & (pair[0] != rest[-1]))
        stiff, soft = (np.array([part[candidates] for part in parts]) for parts in (pair, rest))
        for place, ranking in enumerate(rankings):
            around = ranking[soft].max(axis=0)
            counts[place] += (
                (ranking[stiff].min(axis=0) > HIGH_CONTRAST * around) & (around > 0)
            ).sum()
    return counts.tolist()
