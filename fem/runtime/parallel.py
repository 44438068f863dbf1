"""Keep ranks in step: shared verdicts, and quiet waiting."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from moduli.errors import OUT_OF_MEMORY, Array, ExactcellError, SolverError

T = TypeVar("T")


def rest(comm: Any) -> None:
    """A barrier that sleeps. MPI's own would keep a core busy."""
    request, pause = comm.Ibarrier(), 1e-5
    while not request.Test():
        time.sleep(pause)
        pause = min(2 * pause, 5e-3)


def agreed(comm: Any, work: Callable[[], T]) -> T:
    """Run `work`, which must not communicate. If it fails on any rank, all raise."""
    if comm.size == 1:
        return work()
    failure: Exception | None = None
    verdict: Exception | None = None
    try:
        result = work()
    except ExactcellError as error:
        failure = verdict = error
    except MemoryError:
        failure = verdict = SolverError(OUT_OF_MEMORY)
    except Exception as error:
        failure = error
        verdict = SolverError(f"Rank {comm.rank} failed with {type(error).__name__}: {error}")
    rest(comm)
    for shared in comm.allgather(verdict):
        if shared is not None:
            raise shared from (None if failure is verdict else failure)
    return result


def on_root(comm: Any, work: Callable[[], T]) -> T:
    """Run `work` on rank 0 while the others sleep. All get its result, or its error."""
    result: Any = agreed(comm, lambda: work() if comm.rank == 0 else None)
    return comm.bcast(result) if comm.size > 1 else result


def total(comm: Any, local: Array) -> Array:
    """The sum over the ranks, the same to the last bit on each."""
    summed = np.array(local, dtype=float, order="C")
    if comm.size > 1:
        comm.Reduce(summed.copy(), summed)
        comm.Bcast(summed)
    return summed


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """One BLAS thread for as long as the context lasts."""
    return _thread_pools().limit(limits=1)
