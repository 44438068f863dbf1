"""A mirror-symmetric pixel cell, solved on its quarter."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem.assembled import constraints
from fem.assembled.displacement import Family, solve_displacement
from fem.assembled.domain import Domain
from fem.options import Options
from fem.problems import Problem
from fem.solution import Element, Solution
from meshes import PixelGrid
from meshes.fitted.mesh import pixel_mesh
from moduli.errors import Array


@dataclass(frozen=True)
class Quarter:
    """Twice the position of a vertical and of a horizontal mirror, in pixels from the left and top.

    Periodicity gives each a twin half a cell away. A mirror may run through pixel centres.
    """

    doubled: tuple[int, int]

    @classmethod
    def of(cls, index: Array) -> "Quarter | None":
        across = _mirror(index.T) if min(index.shape) > 2 else None
        down = None if across is None else _mirror(index)
        return None if across is None or down is None else cls((across, down))


def _mirror(lines: Array) -> int | None:
    """A k such that line i equals line k - 1 - i, cyclically."""
    count = len(lines)
    # A few samples of each line rule most images out at once, and leave few k to try.
    stride = max(1, lines.shape[1] // 16)
    marks = np.random.default_rng(0).random(len(lines[0, ::stride]))
    signature = lines[:, ::stride] @ marks
    # The cyclic convolution with itself peaks at k - 1 where the signature is symmetric.
    overlap = np.fft.irfft(np.fft.rfft(signature) ** 2, count)
    likely = np.flatnonzero(overlap >= (1 - 1e-10) * signature @ signature) + 1
    for k in sorted(likely.tolist(), key=lambda k: k % 2)[:16]:
        if np.array_equal(lines, lines[(k - 1 - np.arange(count)) % count]):
            return k % count
    return None


def load_parities(problem: Problem) -> Array | None:
    """Each load's signs under the two mirrors, or None if the phases are not symmetric too."""
    differ = (problem.row_parity[:, None] != problem.row_parity).any(axis=2)
    if (1e-14 * problem.moduli.max(axis=(1, 2)) < np.abs(problem.moduli[:, differ]).T).any():
        return None
    driven = problem.imposed.any(axis=0).T
    if any(differ[np.ix_(rows, rows)].any() for rows in driven):
        return None
    return problem.row_parity[driven.argmax(axis=1)]


def solve_quarter(
    comm: Any,
    grid: PixelGrid,
    carries: Array,
    quarter: Quarter,
    problem: Problem,
    element: Element,
    options: Options,
) -> Solution:
    """Each load's fluctuation is even or odd in each mirror, which replaces periodicity."""
    (columns, wide), (rows, high) = (
        _window(k, count) for k, count in zip(quarter.doubled, grid.shape[::-1], strict=True)
    )
    window = np.ix_(rows, columns)
    mesh = replace(pixel_mesh(replace(grid, index=grid.index[window])), lattice=grid.lattice / 2)
    domain = Domain(comm, mesh, carries[window][::-1].ravel(), np.outer(high, wide)[::-1].ravel())

    degree = element.degree
    group, beyond, on_mirror = _folded(domain, grid, degree, np.array([wide[0], high[-1]]) < 1)
    used = constraints.in_use(domain, degree)

    parities = load_parities(problem)
    assert parities is not None
    families: list[Family] = []
    for parity in np.unique(parities, axis=0):
        odd = parity * problem.field_parity < 0  # [component, mirror]
        sign_changes = beyond.astype(int) @ odd.T  # [node, component]
        vanishes = on_mirror @ odd.T  # an odd field is zero on its mirror
        factor = (-1.0) ** sign_changes * ~vanishes * used[:, None]
        # A component that is even in both mirrors could still translate, so one node holds it.
        anchor, can_translate = group == group[used.argmax()], ~odd.any(axis=1)
        factor[np.ix_(anchor, can_translate)] = 0
        loads = np.flatnonzero((parities == parity).all(axis=1)).tolist()
        families.append((loads, constraints.basis_of(group, factor)))
    solution = solve_displacement(domain, problem, element, options, "direct", families)
    return replace(solution, solver="direct on a quarter", field=None)


def _folded(
    domain: Domain, grid: PixelGrid, degree: int, through_centres: Array
) -> tuple[Array, Array, Array]:
    """Fold the nodes beyond a mirror back into the quarter.

    Returns a number that each node shares with its images, and as [node, mirror] whether it lies
    beyond a mirror, and whether on one. Lengths count half spacings of the nodes.
    """
    in_pixels = constraints.positions(domain, degree) / [1, grid.aspect]
    from_mirror = np.rint(2 * degree * in_pixels).astype(int) - degree * through_centres
    to_twin = degree * np.array(grid.shape[::-1])
    beyond = (from_mirror < 0) | (from_mirror > to_twin)
    on_mirror = (from_mirror == 0) | (from_mirror == to_twin)
    x, y = (to_twin - np.abs(to_twin - np.abs(from_mirror))).T
    return y * (to_twin[0] + 1) + x, beyond, on_mirror


def _window(doubled: int, count: int) -> tuple[Array, Array]:
    """The lines from a mirror to its twin, and the share of each that lies between them."""
    lines = np.arange(doubled // 2, (doubled + count + 1) // 2)
    share = np.minimum(lines + 1, (doubled + count) / 2) - np.maximum(lines, doubled / 2)
    return lines % count, share
