"""Cases in which a plain finite element answer is known to be far off."""

import itertools
from collections.abc import Sequence

import numpy as np

from fem.backend import Outcome
from fem.options import Options
from fem.problems import Problem
from meshes import PixelGrid
from moduli.errors import Array

HIGH_CONTRAST = 50  # a 256 x 256 checkerboard is then off by a tenth; glass in epoxy stays below
_EXTREME = 1e10
_LOCKING = 40  # bulk over shear modulus, as at nu = 0.488


def diagnostics(outcomes: Sequence[Outcome], options: Options) -> list[str]:
    """Warnings for a solve with no bracket, and the causes of a wide one. Collective."""
    found, problems = [], [problem for outcome in outcomes for problem in outcome.problems]
    if options.degree == 1 and any(p.bulk_over_shear > _LOCKING for p in problems):
        found.append(
            "Elements of degree 1 lock in a nearly incompressible phase, so the result may be far "
            "too stiff. Leave degree out."
        )
    elif any(_may_lock(outcome) for outcome in outcomes):
        found.append(
            "In 3D, elements below degree 4 may lock in a nearly incompressible phase, so the "
            "result may be too stiff. Compare with a higher degree."
        )
    if max(problem.contrast for problem in problems) > _EXTREME:
        advice = "" if options.bounds else " Ask for bounds=True to see how many are left."
        found.append(f"At this contrast round-off may cost all but a few digits.{advice}")
    # Problems with the same voids see the same cell.
    by_voids: dict[bytes, list[Outcome]] = {}
    for outcome in outcomes:
        by_voids.setdefault(outcome.problems[0].solid.tobytes(), []).append(outcome)
    if count := max(
        alike[0].backend.stiff_contacts([p for outcome in alike for p in outcome.problems])
        for alike in by_voids.values()
    ):
        advice = "Set a tolerance" if options.bounds else "Ask for bounds=True or a tolerance"
        found.append(
            f"Stiff regions touch at corners across a much softer phase, in {count:,} "
            f"place{'s' * (count > 1)}, so this mesh is not converged. At high contrast the result "
            f"can be many times too high, however steady it looks under refinement. {advice}."
        )
    return found


def _may_lock(outcome: Outcome) -> bool:
    backend, problem = outcome.backend, outcome.problems[0]
    is_mesh = problem.dimensions == 3 and backend.solver != "fft"
    return is_mesh and backend.element.degree < 4 and problem.bulk_over_shear > 2.5 * _LOCKING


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
        pair, rest = (corners[first], corners[~first]), corners[:first] + corners[first + 1 :]
        del rest[~first]
        candidates = np.nonzero((pair[0] != rest[0]) & (pair[1] != rest[0]) & (pair[0] != rest[-1]))
        stiff, soft = (np.array([part[candidates] for part in parts]) for parts in (pair, rest))
        for place, ranking in enumerate(rankings):
            around = ranking[soft].max(axis=0)
            counts[place] += (
                (ranking[stiff].min(axis=0) > HIGH_CONTRAST * around) & (around > 0)
            ).sum()
    return counts.tolist()
