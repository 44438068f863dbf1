"""Start MPI, and notice when it was started by another MPI's launcher."""

import importlib.util
import logging
import os
import signal
import sys
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from fem.runtime.resources import usable_cores
from fem.runtime.types import Comm
from moduli.errors import ExactcellError, InputError, MissingDependency

_SIZE_VARIABLES = {"OMPI_COMM_WORLD_SIZE": "Open MPI", "PMI_SIZE": "MPICH"}
_INSTALL = (
    "The finite element solver needs DOLFINx, PETSc and MPI. In a clone of exactcell, run "
    '`pip install ".[dolfinx]"` (Linux x86-64, Python 3.12 or later), or `make install`, which '
    "also knows Debian's python3-dolfinx. GMC, RCM and the relations work without them."
)


def _is_installed() -> bool:
    return all(importlib.util.find_spec(name) for name in ("mpi4py", "dolfinx"))


def _launched() -> dict[str, int]:
    """How many processes each launcher says it started. Of PMIx we know only a least number."""
    found = {kind: int(os.environ[v]) for v, kind in _SIZE_VARIABLES.items() if v in os.environ}
    # An mpirun within a Slurm job starts its helpers as a step, whose size is not the job's.
    if not found and int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
        return {"srun": int(os.environ["SLURM_STEP_NUM_TASKS"])}
    if not found and int(os.environ.get("PMIX_RANK", 0)):
        return {"PMIx": int(os.environ["PMIX_RANK"]) + 1}
    return found


def speaks() -> bool:
    """Whether this process is the one to report that MPI could not start."""
    if "PMIx" in _launched():  # rank 0 cannot know that there are others
        return os.environ["PMIX_RANK"] == "1"
    ranks = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")
    return next((os.environ[name] for name in ranks if name in os.environ), "0") == "0"


def alone() -> Comm:
    """COMM_SELF, for a solve on this rank alone."""
    world()
    from mpi4py import MPI

    return MPI.COMM_SELF


@cache
def world() -> Comm:
    """COMM_WORLD, once it is known to hold all the processes that were launched."""
    if not _is_installed():
        raise MissingDependency(_INSTALL)
    import mpi4py

    launched = _launched()
    # Under the wrong launcher MPI may crash as it starts, so ask for its vendor first.
    deferred = bool(launched) and "mpi4py.MPI" not in sys.modules
    if deferred:
        mpi4py.rc(initialize=False, finalize=True)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise _not_loaded("MPI", error) from None

    vendor = MPI.get_vendor()[0]
    if vendor == "MPICH" and set(launched) == {"Open MPI"}:
        raise _wrong_launcher("Open MPI", vendor)
    # MPICH aborts as it starts if PMIx names a rank but no server.
    serverless = "PMIX_RANK" in os.environ and not any("PMIX_SERVER" in v for v in os.environ)
    if serverless and launched.keys() & {"srun", "PMIx"} and not MPI.Is_initialized():
        raise _wrong_launcher(next(iter(launched)), vendor)
    if not MPI.Is_initialized():
        MPI.Init_thread()
    size = MPI.COMM_WORLD.size
    if launched and size not in launched.values() and size <= launched.get("PMIx", size):
        raise _wrong_launcher(next(iter(launched)), vendor)
    return MPI.COMM_WORLD


def _not_loaded(what: str, error: Exception) -> MissingDependency:
    if "GLIBC" in str(error):
        return MissingDependency(
            f"{what} did not load, because this system's C library is too old for its wheel, which "
            "needs glibc 2.34. Use conda's or your cluster's DOLFINx, or `make install "
            "ROUTE=system`."
        )
    return MissingDependency(f"{what} did not load ({error}). {_INSTALL}")


def _start_petsc() -> Any:
    world()
    on_closed_pipe = signal.getsignal(signal.SIGPIPE)
    petsc = importlib.import_module("petsc4py.PETSc")
    with suppress(ValueError, TypeError):  # PETSc would take a closed pipe for a crash
        signal.signal(signal.SIGPIPE, on_closed_pipe)
    return petsc


def _import_dolfinx() -> Any:
    """Up to release 0.9, importing FFCx sends all warnings to a logger that shows none.

    That of release 0.5 also configures the root logger.
    """
    show, handlers = warnings.showwarning, list(logging.root.handlers)
    try:
        importlib.import_module("dolfinx.jit")
        return importlib.import_module("dolfinx")
    finally:
        logging.root.handlers[:] = handlers
        if warnings.showwarning is not show:
            logging.captureWarnings(False)


def start_stack() -> None:
    """Load MPI, PETSc and DOLFINx, and refuse a build that we cannot use."""
    try:
        petsc = _start_petsc()
        version = _import_dolfinx().__version__
    except MissingDependency:
        raise
    except (ImportError, OSError) as error:
        raise _not_loaded("DOLFINx", error) from None
    if np.dtype(petsc.ScalarType) != np.float64:
        raise MissingDependency(
            f"This PETSc computes in {np.dtype(petsc.ScalarType)}, and we need real doubles. "
            "Choose its real build: on Debian by PETSC_DIR, in conda by petsc=*=*real*."
        )
    release = tuple(int(part) for part in version.split(".")[:2])
    if release != (0, 5) and release < (0, 8):
        raise MissingDependency(
            f"DOLFINx {version} is not supported. Use 0.5, or 0.8 or later: see docs/installing.md."
        )


def _is_parallel() -> bool:
    return any(count > 1 for count in _launched().values()) or "PMIX_RANK" in os.environ


def threads() -> int:
    """One under a launcher. Else the cores that this process may use, up to OMP_NUM_THREADS."""
    if _launched() or _is_parallel():
        return 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(usable_cores(), int(asked))) if asked.isdecimal() else usable_cores()


def start_together() -> None:
    """Under a launcher, start MPI and PETSc now. Their start needs every rank, and a first solve
    may involve only some. Errors wait for that solve."""
    if _is_parallel():
        with suppress(ExactcellError, ImportError):
            _start_petsc()


def team() -> Comm:
    """For work that can do without MPI: COMM_WORLD under a launcher, and else a stand-in."""
    return world() if _is_parallel() else SimpleNamespace(size=1, rank=0)


def _wrong_launcher(used: str, vendor: str) -> InputError:
    ours = Path(sys.prefix, "bin", "mpirun")
    right = ours if ours.exists() else f"the mpirun of {vendor}"
    if used in ("srun", "PMIx"):
        return InputError(
            f"This job was started by {used}, but {vendor} did not join its tasks, so each would "
            "run alone and overwrite the others' files. Choose a fitting `srun --mpi=` (pmi2 for "
            f"MPICH, pmix for Open MPI), or start it with {right}. For tasks that are meant to "
            "be independent, unset SLURM_STEP_NUM_TASKS and PMIX_RANK."
        )
    return InputError(
        f"This job was started by the mpirun of {used}, but Python here uses {vendor}, so the "
        f"ranks cannot find each other. Start it with {right}."
    )
