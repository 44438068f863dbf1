"""Turn whatever a caller gives as a cell into one `Cell` that all the ranks agree on."""

import os
import zlib
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from fem.root_cell import is_remote, kept_on_root
from fem.runtime.launcher import start_stack, world
from fem.runtime.parallel import collectively
from fem.runtime.types import Comm, DolfinxMesh
from meshes.cell import Cell, CellLike, as_cell, dolfinx_mesh_in
from moduli.errors import Array, InputError

# A tuple starts with a DOLFINx mesh and its tags.
GivenCell: TypeAlias = CellLike | DolfinxMesh | tuple[Any, ...] | None


def communicator(given: GivenCell, comm: Comm | None) -> Comm:
    """`comm`, by default that of a DOLFINx mesh or else COMM_WORLD."""
    if comm is None:
        mesh = dolfinx_mesh_in(getattr(given, "mesh", None)) or dolfinx_mesh_in(given)
        comm = world() if mesh is None else mesh.comm
    if not hasattr(comm, "allgather"):
        raise InputError("comm must be an mpi4py communicator, such as MPI.COMM_SELF.")
    return comm


def shared_cell(comm: Comm, given: GivenCell, may_gather: bool = True) -> Cell:
    """A DOLFINx mesh where it lies, or else rank 0's cell. Collective.

    For the latter, the other ranks may pass the same cell or None. See `caller_mesh`.
    """
    if dolfinx_mesh_in(given) is not None:
        start_stack()
        from fem.assembled.mesh.caller_mesh import caller_mesh  # which loads DOLFINx

        return caller_mesh(comm, given, may_gather)

    def own() -> Cell | None:
        if isinstance(given, str | os.PathLike):
            raise InputError("cell is a path. Read the file first: homogenize(read(path), ...).")
        if comm.rank and given is None:
            return None
        cell = as_cell(given)
        return None if comm.rank and is_remote(cell) else cell

    cell = collectively(comm, own)
    if cell is not None and cell.is_distributed:
        return cell
    # Finding the labels of shapes can fail, and rank 0 may be alone in having them.
    arrays = collectively(comm, lambda: None if cell is None else cell.defining_arrays())
    check_ranks_agree(comm, arrays)
    return kept_on_root(comm, lambda: as_cell(cell))


def check_ranks_agree(comm: Comm, arrays: Iterable[Array] | None, text: str = "") -> None:
    """Compare checksums among the ranks that have `arrays`."""
    if comm.size == 1:
        return
    digest = zlib.crc32(text.encode())
    for array in arrays or ():
        # Single precision, so that unlike processors may differ in the last bits.
        plain = array.astype(np.float32) if array.dtype.kind == "f" else array
        digest = zlib.crc32(np.ascontiguousarray(plain).data, digest)
    if len(set(comm.allgather(None if arrays is None else digest)) - {None}) > 1:
        raise InputError(
            "The ranks were given different cells, phases or options. homogenize is "
            "collective: to solve a different case on each rank, pass comm=MPI.COMM_SELF."
        )
