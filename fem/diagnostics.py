"""Cases in which a plain finite element answer is known to be far off."""

from collections.abc import Sequence

import numpy as np

from fem.backend import Backend
from fem.options import Options
from fem.problems import Problem
from meshes import PixelGrid
from moduli.errors import Array

HIGH_CONTRAST = 50  # a 256 x 256 checkerboard is then off by a tenth; glass in epoxy stays below
_EXTREME = 1e10
_INCOMPRESSIBLE = 200  # bulk over shear modulus


def diagnostics(backend: Backend, problems: Sequence[Problem], options: Options) -> list[str]:
    """Warnings for a solve with no bracket to tell the same. Collective."""
    found = []
    elastic = problems[0]
    shear = elastic.moduli[elastic.solid, -1, -1]
    if (options.degree == 1 or elastic.dimensions == 3) and (
        elastic.moduli[elastic.solid, 0, 0] > _INCOMPRESSIBLE * shear
    ).any():
        found.append(
            "Elements of degree 1 lock in a nearly incompressible phase, so the result may be far "
            "too stiff. In 2D leave degree out; or ask for bounds=True."
        )
    if max(problem.contrast for problem in problems) > _EXTREME:
        found.append(
            "At this contrast round-off may cost all but a few digits. Ask for bounds=True to "
            "see how many are left."
        )
    if backend.has_stiff_contacts(problems):
        found.append(
            "Stiff regions touch at corners across a much softer phase, so this mesh is not "
            "converged. At high contrast the result can be many times too high, however steady it "
            "looks under refinement. Ask for bounds=True or a tolerance."
        )
    return found


def touch_at_corners(
    grid: PixelGrid, problems: Sequence[Problem], periodic: bool, contrast: float = HIGH_CONTRAST
) -> bool:
    """Whether stiff pixels meet diagonally across softer ones. Infinite `contrast` means voids."""
    measures = [np.linalg.eigvalsh(problem.moduli)[:, [0, -1]].T for problem in problems]
    rankings = {tuple(m / m.max()) for pair in measures for m in pair}
    sections = [grid.index[None]]
    if grid.index.ndim == 3:
        sections = [np.moveaxis(grid.index, axis, 0) for axis in range(3)]
    return any(
        _diagonal_contacts(layers, np.array(ranking), periodic, min(contrast, 1e30))
        for ranking in rankings
        for layers in sections
    )


def _diagonal_contacts(index: Array, stiffness: Array, periodic: bool, contrast: float) -> bool:
    """Whether one diagonal of a 2x2 block in some layer is far stiffer than the other."""
    if stiffness.max() <= contrast * stiffness.min():
        return False
    index = np.pad(index, ((0, 0), (0, 1), (0, 1)), mode="wrap") if periodic else index
    a, b, c, d = index[:, :-1, :-1], index[:, :-1, 1:], index[:, 1:, :-1], index[:, 1:, 1:]
    mixed = np.nonzero((a != b) & (a != c) & (d != b) & (d != c))
    first = stiffness[np.array([a[mixed], d[mixed]])]
    second = stiffness[np.array([b[mixed], c[mixed]])]
    return any(
        (hard.min(axis=0) > contrast * soft.max(axis=0)).any()
        for hard, soft in ((first, second), (second, first))
    )
