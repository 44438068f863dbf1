"""Ways to put a field on a grid, all of one form: filters along the axes give Legendre modes.

Within a voxel, each row of a strain or a stress is a short sum of orthonormal Legendre modes. So
an energy is the sum over the modes of entries . moduli . entries, for any anisotropy.

Arrays have three axes, slowest first: z, y, x for voxels, and y, none, x for pixels.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fem.problem.incompatible_modes import relaxation
from fem.problem.problem import Problem
from moduli.errors import Array

# The offset of the first coefficient from the voxel, and the weights from there on.
Filter = tuple[int, tuple[int, ...]]
Term = tuple[int, tuple[Filter, ...]]  # a component, and a filter along each axis
Mode = tuple[int, ...]  # a degree along each axis
Part = tuple[Mode, int, Term, float]  # what a term adds to a mode of a row
CONSTANT: Mode = (0, 0, 0)

_SAME: Filter = (0, (1,))
_FORWARD: Filter = (0, (-1, 1))
_BACKWARD: Filter = (-1, (-1, 1))
# For B-splines of degree 0, 1 and 2: the filter and the factor that give each Legendre mode.
_SPLINES: list[list[tuple[Filter, float]]] = [
    [(_SAME, 1.0)],
    [((0, (1, 1)), 1 / 2), (_FORWARD, 12**-0.5)],
    [((-1, (1, 4, 1)), 1 / 6), ((-1, (-1, 0, 1)), 48**-0.5), ((-1, (1, -2, 1)), 720**-0.5)],
]
# The same for the shapes of a displacement along an axis, and for their derivatives. The bubble is
# 6 x (1 - x) within one voxel.
_SHAPES = {
    "flat": _SPLINES[0],
    "hat": _SPLINES[1],
    "bubble": [(_SAME, f) for f in (1, 0, -(5**-0.5))],
}
# The same for the Bernstein coefficients of degree 2, between which a spline lies in its voxel.
_BERNSTEIN: list[list[tuple[Filter, float]]] = [
    [(_SAME, 1.0)] * 3,
    [(_SAME, 1.0), ((0, (1, 1)), 1 / 2), ((1, (1,)), 1.0)],
    [((-1, (1, 1)), 1 / 2), (_SAME, 1.0), ((0, (1, 1)), 1 / 2)],
]
# For the derivatives of B-splines of degree 1 and 2, as `_SPLINES`.
_SPLINE_SLOPES: dict[int, list[tuple[Filter, float]]] = {
    1: [(_FORWARD, 1.0)],
    2: [((-1, (-1, 0, 1)), 1 / 2), ((-1, (1, -2, 1)), 12**-0.5)],
}
_SLOPES = {"hat": [(_FORWARD, 1.0)], "bubble": [(_SAME, 0.0), (_SAME, -(12**0.5))]}


@dataclass(frozen=True, eq=False)
class Scheme:
    """Entry i is the amplitude of `entries[i]` = (mode, row): `weights[i]` times the terms."""

    terms: list[Term]
    entries: list[tuple[Mode, int]]  # the constant mode comes first, with every row
    weights: Array  # [entry, term]
    offsets: Array  # [component, axis]: 0 if its coefficients sit on nodes, 1/2 between them
    odd: Array  # [component, axis]: 1 if a mirror across that axis changes its sign, else 0

    @property
    def components(self) -> int:
        return len(self.offsets)

    @property
    def rows(self) -> int:
        return sum(mode == CONSTANT for mode, _ in self.entries)

    @property
    def modes(self) -> dict[Mode, tuple[list[int], list[int]]]:
        """The entries of each mode, and their rows."""
        found: dict[Mode, tuple[list[int], list[int]]] = {}
        for entry, (mode, row) in enumerate(self.entries):
            entries, rows = found.setdefault(mode, ([], []))
            entries.append(entry)
            rows.append(row)
        return found


def directions(dimensions: int) -> tuple[int | None, ...]:
    """The direction in space of each axis of an array."""
    return (2, 1, 0) if dimensions == 3 else (1, None, 0)


def odd_axes(parity: Array) -> Array:
    """From signs [..., direction in space] under mirrors, 1 or 0 for each [..., array axis]."""
    odd = np.append(parity < 0, np.zeros((*parity.shape[:-1], 1), dtype=int), axis=-1)
    return odd[..., [-1 if d is None else d for d in directions(parity.shape[-1])]]


def _scheme(rows: int, parts: Iterable[Part], offsets: Array, parity: Array) -> Scheme:
    parts = list(parts)
    terms = sorted({term for _, _, term, _ in parts})
    entries = sorted({(CONSTANT, row) for row in range(rows)} | {part[:2] for part in parts})
    weights = np.zeros((len(entries), len(terms)))
    for mode, row, term, weight in parts:
        weights[entries.index((mode, row)), terms.index(term)] += weight
    return Scheme(terms, entries, weights, offsets, odd_axes(parity))


def _products(
    row: int, component: int, choices: list[list[tuple[Filter, float]]]
) -> Iterable[Part]:
    for mode in itertools.product(*(range(len(along)) for along in choices)):
        filters, factors = zip(
            *(along[m] for along, m in zip(choices, mode, strict=True)), strict=True
        )
        yield mode, row, (component, filters), float(np.prod(factors))


def _derivatives(problem: Problem) -> list[tuple[int, int, int]]:
    """The row, the component and the direction of each derivative in the strain."""
    rows, entries = np.nonzero(problem.operator)
    return [
        (int(row), *divmod(int(entry), problem.dimensions))
        for row, entry in zip(rows, entries, strict=True)
    ]


def _points_along(problem: Problem, component: int, direction: int | None) -> bool:
    return direction is not None and bool(problem.field_parity[component, direction] < 0)


def displacement(problem: Problem, spacing: Array, bubbles: bool = False) -> Scheme:
    """The strain of a bilinear or trilinear displacement.

    With `bubbles`, each component is quadratic along its own axis, and the bubbles' amplitudes are
    further components. That space holds the divergence-conforming splines of Buffa, de Falco and
    Sangalli, so it does not lock. Unlike those, it lets the strain jump at an interface.
    """
    axes, parts = directions(len(spacing)), []
    # The displacement that each component adds to.
    owners = [*range(problem.components), *range(problem.bubble_count if bubbles else 0)]
    shapes = [["flat" if d is None else "hat" for d in axes] for _ in owners]
    for component in range(problem.components, len(owners)):
        shapes[component][axes.index(owners[component])] = "bubble"
    for row, owner, along in _derivatives(problem):
        for component in range(owner, len(owners), problem.components):
            choices = [
                [(taps, factor / spacing[along]) for taps, factor in _SLOPES[shape]]
                if d == along
                else _SHAPES[shape]
                for d, shape in zip(axes, shapes[component], strict=True)
            ]
            parts += [part for part in _products(row, component, choices) if part[3]]
    offsets = (np.array(shapes) == "bubble") / 2
    return _scheme(len(problem.operator), parts, offsets, problem.field_parity[owners])


def spline_degrees(problem: Problem) -> Array:
    """[row, axis]: s11 is quadratic along x, s12 linear along x and y, a flux q1 linear along x."""
    degrees = np.zeros((len(problem.operator), 3), dtype=int)
    for row, component, along in _derivatives(problem):
        axes = directions(problem.dimensions)
        degrees[row] = [(d == along) + _points_along(problem, component, d) for d in axes]
    return degrees


def splines(problem: Problem) -> Scheme:
    """A stress of B-splines, in equilibrium wherever its staggered differences are."""
    degrees = spline_degrees(problem)
    parts = [
        part
        for row, own in enumerate(degrees)
        for part in _products(row, row, [_SPLINES[d] for d in own])
    ]
    return _scheme(len(degrees), parts, (degrees != 1) / 2, problem.row_parity)


def bernstein_points(problem: Problem) -> Scheme:
    """The stress of `splines` lies in the convex hull of these values. A mode names a point."""
    degrees, axes, parts = spline_degrees(problem), directions(problem.dimensions), list[Part]()
    for row, own in enumerate(degrees):
        pairs = zip(axes, own, strict=True)
        choices = [_SPLINES[0] if d is None else _BERNSTEIN[degree] for d, degree in pairs]
        parts += _products(row, row, choices)
    return _scheme(len(degrees), parts, (degrees != 1) / 2, problem.row_parity)


def conforming_velocity(problem: Problem, spacing: Array) -> Scheme:
    """The strain rate of Buffa, de Falco and Sangalli's splines, as u1 = B2(x) B1(y) B1(z).

    Their divergence is multilinear, with a staggered difference for its value at each node.
    """
    axes, parts = directions(len(spacing)), list[Part]()
    degrees = np.array(
        [[0 if d is None else 1 + (d == own) for d in axes] for own in range(problem.components)]
    )
    for row, component, along in _derivatives(problem):
        choices = [
            [(taps, factor / spacing[along]) for taps, factor in _SPLINE_SLOPES[degree]]
            if d == along
            else _SPLINES[degree]
            for d, degree in zip(axes, degrees[component], strict=True)
        ]
        parts += _products(row, component, choices)
    return _scheme(len(problem.operator), parts, (degrees == 2) / 2, problem.field_parity)


def staggered(problem: Problem, spacing: Array) -> Scheme:
    """The strain of a displacement on the faces. Its transpose is the divergence of `splines`."""
    axes, parts = directions(len(spacing)), []
    for row, component, along in _derivatives(problem):
        step = _FORWARD if _points_along(problem, component, along) else _BACKWARD
        filters = tuple(step if d == along else _SAME for d in axes)
        parts.append((CONSTANT, row, (component, filters), 1 / spacing[along]))
    offsets = (1 - odd_axes(problem.field_parity)) / 2
    return _scheme(len(problem.operator), parts, offsets, problem.field_parity)


def incompatible_moduli(problem: Problem, moduli: Array, mode: Mode) -> Array:
    """What a mode of the strain meets, once Wilson's modes have relaxed it."""
    if mode == CONSTANT:
        return moduli
    return moduli @ relaxation(problem, moduli, along=int(mode[0] == 1))
