"""The compiled kernels of a grid.

stencil.c.jinja unrolls a scheme into straight-line C. This module gives it the scheme as tables.
"""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fem.matrix_free.compiled.modes import MAX_RADIX
from fem.matrix_free.schemes import Filter, Scheme
from fem.runtime.cache import vector_bytes
from fem.runtime.compiled import library, template

SPARE = 16  # columns past a line's end, which a vector of voxels may reach
_C_TYPES = {4: "float", 8: "double"}
_PADDING = 3 * SPARE  # entries of a line's buffer past its capacity


@dataclass(frozen=True)
class _Stage:
    """One component, filtered across planes and lines. Terms that differ along x alone share it."""

    component: int
    planes: list[tuple[int, int]]  # each shift with its weight
    lines: list[tuple[int, int]]


@dataclass(frozen=True)
class _Term:
    """A stage, filtered along its line."""

    stage: int
    columns: list[tuple[int, int]]


def stencil_kernel(
    scheme: Scheme,
    law: list[tuple[int, int, int]],
    real: np.dtype,
    work: np.dtype,
    columns: int,
    folded: bool,
    rotated: str,
) -> Any:
    """The library that reads fields of type `real` and writes those of type `work`.

    `law` lists each pair of entries that the moduli couple, with its column in their table. If
    they are `folded`, the entries are the scheme's terms themselves. Lines hold `columns`.
    With moduli that are `rotated`, it lists pairs of their rows instead.
    """
    # A distance between buffers that the compiler knows saves registers. Few values serve all.
    capacity = next(256 * 8**power for power in itertools.count() if 256 * 8**power >= columns)
    weights = np.eye(len(scheme.terms)) if folded else scheme.weights
    law_size = 1 + max(column for _, _, column in law)
    own_law = law
    if rotated:
        law = [
            (a, b, _packed(row, other, scheme.rows))
            for entries, rows in scheme.modes.values()
            for (a, row), (b, other) in itertools.product(zip(entries, rows, strict=True), repeat=2)
        ]
    source = _source(
        "stencil",
        real=_C_TYPES[real.itemsize],
        work=_C_TYPES[work.itemsize],
        lanes=vector_bytes() // real.itemsize,
        spare=SPARE,
        stride=capacity + _PADDING,
        components=scheme.components,
        rows=scheme.rows,
        entries=len(weights),
        mixing=np.argwhere(weights).tolist(),  # the entry and the term of each weight
        law=law,
        law_size=law_size,
        own_law=own_law,
        rotated=rotated,
        folded=folded,
        **_filter_tables(scheme),
    )
    return library(source)


def transform_kernel(components: int, work: np.dtype) -> Any:
    """The library that takes fields of type `work` to their modes and back."""
    source = _source(
        "transform",
        work=_C_TYPES[work.itemsize],
        lanes=vector_bytes() // work.itemsize,
        components=components,
        max_radix=MAX_RADIX,
    )
    return library(source)


def _taps(along: Filter) -> list[tuple[int, int]]:
    """Each shift with its weight."""
    return [(along[0] + at, weight) for at, weight in enumerate(along[1]) if weight]


def _filter_tables(scheme: Scheme) -> dict[str, Any]:
    """The template's view of how a field becomes the entries of a strain, and back."""
    across = sorted({(component, filters[:2]) for component, filters in scheme.terms})
    stages = [_Stage(component, *map(_taps, filters)) for component, filters in across]
    terms = [
        _Term(across.index((component, filters[:2])), _taps(filters[2]))
        for component, filters in scheme.terms
    ]
    # For each line of the field, by component and shifts: the weight of each stage that reads it.
    readers: dict[tuple[int, int, int], list[tuple[int, int]]] = {}
    for index, stage in enumerate(stages):
        for (dk, of_plane), (dj, of_line) in itertools.product(stage.planes, stage.lines):
            readers.setdefault((stage.component, dk, dj), []).append((index, of_plane * of_line))
    shifts = [0, *(dk for _, dk, _ in readers)]
    return {
        "stages": stages,
        "terms": terms,
        "readers": readers,
        "lowest": min(shifts),
        "highest": max(shifts),
    }


def _source(name: str, **values: Any) -> str:
    path = Path(__file__).with_name(f"{name}.c.jinja")
    return template(path).render(times=_times, line=_line, packed=_packed, **values)


def _times(weight: int) -> str:
    """The start of a summand with that weight."""
    return {1: "+", -1: "-"}.get(weight, f"{weight:+d} *")


def _line(component: int, dk: int, dj: int) -> str:
    """The C name of a field's line, so many planes and lines from the current one."""
    words = "before", "here", "after"
    return f"line_{component}_{words[dk + 1]}_{words[dj + 1]}"


def _packed(row: int, column: int, size: int) -> int:
    """The place of an entry of a symmetric matrix in its upper half, stored by rows."""
    low, high = sorted((row, column))
    return low * size - low * (low + 1) // 2 + high
