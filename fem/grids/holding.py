"""Under MPI, rank 0 alone holds a volume's labels. The others get their slab when they solve."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

from fem.runtime.parallel import agreed
from meshes import PixelGrid
from moduli.errors import Array

T = TypeVar("T")


@dataclass(frozen=True)
class _Extent:
    """In place of an array that is elsewhere, so that any use of its entries fails aloud."""

    shape: tuple[int, ...]
    ndim: int
    size: int


def held_by_root(comm: Any, make: Callable[[], T]) -> T:
    """The cell that rank 0 makes. Of a volume, the other ranks get all but its voxels."""
    made: Any = agreed(comm, lambda: make() if comm.rank == 0 else None)
    if comm.size == 1:
        return made
    told = made
    if isinstance(made, PixelGrid) and len(made.shape) == 3:
        extent = cast(Array, _Extent(made.shape, 3, math.prod(made.shape)))
        told = replace(made, index=extent, legend=replace(made.legend, scan=None))
    told = comm.bcast(told)
    return told if comm.rank else made


def is_elsewhere(cell: Any) -> bool:
    return isinstance(getattr(cell, "index", None), _Extent)
