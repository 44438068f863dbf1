"""Under MPI, rank 0 alone holds a whole mesh or grid. The back ends scatter it from there."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from fem.runtime import messages
from fem.runtime.parallel import collectively
from fem.runtime.types import Comm
from meshes.cell import Cell

AnyCell = TypeVar("AnyCell", bound=Cell)


@dataclass(frozen=True)
class _Remote:
    """In place of an array that rank 0 holds, so that any use of its entries fails aloud."""

    shape: tuple[int, ...]
    ndim: int
    size: int


def kept_on_root(comm: Comm, make: Callable[[], AnyCell]) -> AnyCell:
    """The cell that rank 0 makes. The others get its labels and lattice, and no large array."""
    made: Any = collectively(comm, lambda: make() if comm.rank == 0 else None)
    if comm.size == 1:
        return made
    told = made
    if comm.rank == 0 and (names := made.large_arrays):
        shapes = {n: getattr(made, n).shape for n in names if getattr(made, n) is not None}
        remote = {n: _Remote(shape, len(shape), math.prod(shape)) for n, shape in shapes.items()}
        told = replace(made, legend=replace(made.legend, scan=None), **remote)
    told = messages.broadcast(comm, told)
    return told if comm.rank else made


def is_remote(cell: Cell) -> bool:
    """Whether this is what the other ranks got from `kept_on_root`."""
    return any(isinstance(getattr(cell, name), _Remote) for name in cell.large_arrays)
