"""Start MPI, and notice when it was started by another MPI's launcher."""

import importlib.util
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from moduli.errors import ExactcellError, InputError, MissingDependency

_SIZE_VARIABLES = {"OMPI_COMM_WORLD_SIZE": "Open MPI", "PMI_SIZE": "MPICH"}
_INSTALL = (
    "The finite element solver needs DOLFINx, PETSc and MPI. In a clone of exactcell, run "
    '`pip install ".[dolfinx]"` (Linux x86-64, Python 3.12 or later), or `make install`, which '
    "also knows Debian's python3-dolfinx. GMC, RCM and the relations work without them."
)


def _is_installed() -> bool:
    return all(importlib.util.find_spec(name) for name in ("mpi4py", "dolfinx"))


def launched_rank() -> int:
    """This process's rank according to its launcher, even if MPI could not start."""
    return int(os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ.get("PMI_RANK") or 0)


@cache
def world() -> Any:
    """COMM_WORLD, once it is known to hold all the processes that were launched."""
    if not _is_installed():
        raise MissingDependency(_INSTALL)
    import mpi4py

    launched = {kind: int(os.environ[v]) for v, kind in _SIZE_VARIABLES.items() if v in os.environ}
    # Under the wrong launcher MPI may crash as it starts, so ask for its vendor first.
    deferred = bool(launched) and "mpi4py.MPI" not in sys.modules
    if deferred:
        mpi4py.rc(initialize=False, finalize=True)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise MissingDependency(f"MPI did not load ({error}). {_INSTALL}") from None

    vendor = MPI.get_vendor()[0]
    if vendor == "MPICH" and set(launched) == {"Open MPI"}:
        raise _wrong_launcher("Open MPI", vendor)
    if not MPI.Is_initialized():
        MPI.Init_thread()
    if launched and MPI.COMM_WORLD.size not in launched.values():
        raise _wrong_launcher(next(iter(launched)), vendor)
    return MPI.COMM_WORLD


def _is_parallel() -> bool:
    return any(os.environ.get(v, "1") != "1" for v in (*_SIZE_VARIABLES, "SLURM_STEP_NUM_TASKS"))


def start_together() -> None:
    """Under a launcher, start MPI and PETSc now. Their start needs every rank, and a first solve
    may involve only some. Errors wait for that solve."""
    if _is_parallel():
        with suppress(ExactcellError, ImportError):
            world()
            importlib.import_module("petsc4py.PETSc")


def team() -> Any:
    """For work that can do without MPI: COMM_WORLD under a launcher, and else a stand-in."""
    return world() if _is_parallel() else SimpleNamespace(size=1, rank=0)


def _wrong_launcher(used: str, vendor: str) -> InputError:
    ours = Path(sys.prefix, "bin", "mpirun")
    right = ours if ours.exists() else f"the mpirun of {vendor}"
    return InputError(
        f"This job was started by the mpirun of {used}, but Python here uses {vendor}, so the "
        f"ranks cannot find each other. Start it with {right}."
    )
