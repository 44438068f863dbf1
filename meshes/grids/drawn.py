"""What a grid that was drawn from shapes or a mesh gets wrong of them, and which grid would do."""

import itertools
import math
import weakref
import zlib
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from moduli.errors import Array

Counts = tuple[int, ...]  # (slices,) rows, columns
_WORST_MISS = 0.05  # of a label's own fraction
_SLIGHT = 0.002  # of the cell: a miss that counts only where it is most of the label
_MOST_TRIED = 2**22  # pixels, in a grid that is drawn only to be judged
_MOST_TRIED_OF_A_MESH = 2**18  # which is far slower to draw
_TRIALS = 8
LOST_FROM = 3  # the length in pixels of a shape whose loss counts as a cut


class Flaw(NamedTuple):
    """What the pixels do, as the predicate of a sentence."""

    text: str
    zoom: float  # roughly how much finer they must be
    changes_connections: bool = True  # by faces, which alone join a solid across a void


class Source(Protocol):
    """Shapes that can be drawn, and can judge a drawing of themselves."""

    def pixels(self, n: Counts) -> Any: ...

    def flaws_at(self, counts: Counts, strictness: float = 1.0) -> list[Flaw]: ...


@dataclass(frozen=True, eq=False)
class Drawing:
    """The source that a grid was drawn from, and its counts. Flaws are sought only on demand."""

    source: Source | None
    counts: Counts
    of_mesh: bool = False

    @property
    def is_periodic(self) -> bool:
        """Whether that is known. Shapes repeat on their lattice, and a mesh may be any sample."""
        return not self.of_mesh

    def __reduce__(self) -> tuple[object, ...]:
        """A copy for another rank has no source, which may be large or hold functions.

        It has the notes, if they have been asked for.
        """
        judged = {"notes": self.notes} if "notes" in vars(self) else None
        return Drawing, (None, self.counts, self.of_mesh), judged

    @cached_property
    def flaws(self) -> list[Flaw]:
        return [] if self.source is None else self.source.flaws_at(self.counts)

    @cached_property
    def finer(self) -> Counts | None:
        """The coarsest of the grids tried that is well clear of flaws."""
        assert self.source is not None
        # Flaws that a coarser grid escapes, it escapes by luck.
        least = max(flaw.zoom for flaw in self.flaws) / 3
        trials = (own for own in self.ladder(least) if not self.source.flaws_at(own, strictness=2))
        return next(trials, None)

    def ladder(self, least_zoom: float = 1.0) -> Iterator[Counts]:
        """Finer grids that are quick to draw, with 2^k or 3 x 2^k along their longest side."""
        longest = max(self.counts)
        most = _MOST_TRIED_OF_A_MESH if self.of_mesh else _MOST_TRIED
        sides = sorted(factor * 2**power for factor in (2, 3) for power in range(2, 22))
        for side in [side for side in sides if side > longest * max(least_zoom, 1)][:_TRIALS]:
            if math.prod(counts := self._zoomed(side / longest)) <= most:
                yield counts

    def _zoomed(self, zoom: float) -> Counts:
        return tuple(round(zoom * count) for count in self.counts)

    @property
    def findings(self) -> str:
        return f"The {described(self.counts)} {'. They '.join(flaw.text for flaw in self.flaws)}."

    @property
    def advice(self) -> str:
        if self.finer is not None:
            return f"{described(self.finer)} would do."
        tried = [max(counts) / max(self.counts) for counts in self.ladder()]
        zoom = max(1.5, *(1.5 * own for own in tried), *(flaw.zoom for flaw in self.flaws))
        return f"It takes roughly {described(self._zoomed(zoom))}, or more."

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """A warning, if there are flaws."""
        if not self.flaws:
            return ()
        source = "mesh" if self.of_mesh else "shapes"
        return (f"{self.findings} Results hold for this grid, not for the {source}. {self.advice}",)


def described(counts: Counts) -> str:
    return f"{' x '.join(map(str, counts))} {'pixels' if len(counts) == 2 else 'voxels'}"


def neighbours(dimensions: int) -> Iterator[tuple[Array, Array, bool]]:
    """Each direction in which pixels touch, as two corners of a block that is two pixels wide.

    The third item tells whether they share a face, and not just an edge or a corner.
    """
    for step in itertools.product((-1, 0, 1), repeat=dimensions):
        if step > (0,) * dimensions:  # one of each two opposite directions
            first = np.maximum(np.negative(step), 0)
            yield first, first + step, np.count_nonzero(step) == 1


def weld(layer: str, zoom: float, by_face: bool) -> Flaw:
    """The flaw of separate shapes whose pixels meet across that layer."""
    if by_face:
        return Flaw(f"weld separate shapes, across {layer}", zoom)
    text = f"weld separate shapes at edges or corners, across {layer}, unless that is a void"
    return Flaw(text, zoom, changes_connections=False)


def falls_apart(largest: Array | int, total: Array | int) -> Array:
    """Whether a shape's largest part has too few of its pixels. A tip may shed one pixel."""
    return np.logical_and(largest < 0.9 * total, total - largest > 1)


def missed_fractions(
    drawn: Mapping[Hashable, float], true: Mapping[Hashable, float], strictness: float
) -> list[Flaw]:
    """The label whose fraction is furthest off, if that is far."""
    misses = {
        label: miss / share
        for label, share in true.items()
        if share > 1e-12 and (miss := abs(drawn.get(label, 0.0) - share)) > min(_SLIGHT, share / 2)
    }
    worst = max(misses, key=misses.__getitem__, default=None)
    if worst is None or misses[worst] * strictness <= _WORST_MISS:
        return []
    text = f"give label {worst!r} a fraction of {drawn.get(worst, 0):#.3g}, for {true[worst]:#.3g}"
    return [Flaw(text, min(misses[worst] / _WORST_MISS, 3), changes_connections=False)]


# Shapes give plain arrays, which take no attribute. So each living one is known by its identity,
# with a checksum that tells whether its owner has changed it since.
_ARRAYS: dict[int, tuple[Drawing, int]] = {}


def drawn_from(source: Source, grid: Any, of_mesh: bool = False) -> Any:
    """The array or the PixelGrid, known from now on as a drawing of that source."""
    drawing = Drawing(source, grid.shape, of_mesh)
    if not isinstance(grid, np.ndarray):
        return replace(grid, legend=replace(grid.legend, drawing=drawing))
    _ARRAYS[id(grid)] = drawing, _checksum(grid)
    weakref.finalize(grid, _ARRAYS.pop, id(grid), None)
    return grid


def drawing_of(array: Any) -> Drawing | None:
    """What `drawn_from` was told of this very array, if it is unchanged."""
    drawing, checksum = _ARRAYS.get(id(array), (None, 0))
    return drawing if drawing is not None and checksum == _checksum(array) else None


def _checksum(array: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(array).data)
