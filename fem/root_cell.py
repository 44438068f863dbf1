"""Under MPI, rank 0 alone holds a whole mesh or grid. The back ends scatter it from there."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from fem.runtime import messages
from fem.runtime.parallel import collectively
from fem.runtime.types import Comm
from meshes import Mesh, PixelGrid
from meshes.fitted.mesh import PER_ELEMENT
from meshes.fitted.volume.mesh import VolumeMesh

T = TypeVar("T")
_LARGE_ARRAYS = {
    PixelGrid: ("index", "orientations"),
    Mesh: PER_ELEMENT,
    VolumeMesh: PER_ELEMENT,
}


@dataclass(frozen=True)
class _Remote:
    """In place of an array that rank 0 holds, so that any use of its entries fails aloud."""

    shape: tuple[int, ...]
    ndim: int
    size: int


def kept_on_root(comm: Comm, make: Callable[[], T]) -> T:
    """The cell that rank 0 makes. The others get its labels and lattice, and no large array."""
    made: Any = collectively(comm, lambda: make() if comm.rank == 0 else None)
    if comm.size == 1:
        return made
    told = made
    if names := _LARGE_ARRAYS.get(type(made)):
        shapes = {n: getattr(made, n).shape for n in names if getattr(made, n) is not None}
        remote = {n: _Remote(shape, len(shape), math.prod(shape)) for n, shape in shapes.items()}
        told = replace(made, legend=replace(made.legend, scan=None), **remote)
    told = messages.broadcast(comm, told)
    return told if comm.rank else made


def is_remote(cell: Any) -> bool:
    """Whether this is what the other ranks got from `kept_on_root`."""
    names = _LARGE_ARRAYS.get(type(cell))
    return names is not None and not isinstance(getattr(cell, names[0]), np.ndarray)
