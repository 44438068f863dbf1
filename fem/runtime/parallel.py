"""Keep ranks in step: shared verdicts, quiet waiting, and what the machines have to offer."""

import os
import socket
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import psutil
from threadpoolctl import ThreadpoolController

from moduli.errors import Array, ExactcellError, SolverError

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


def neighbours(comm: Any) -> list[int]:
    """The ranks on this rank's machine."""
    names = comm.allgather(socket.gethostname())
    return [rank for rank, name in enumerate(names) if name == names[comm.rank]]


def free_memory(comm: Any) -> float:
    """The bytes that all the ranks together can still use."""
    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):
        free = min(free, int(_control_group("memory.max")) - psutil.Process().memory_info().rss)
    return float(comm.allreduce(free // len(neighbours(comm))))


def has_core(comm: Any) -> bool:
    """Whether this rank is among as many of its machine's ranks as there are cores."""
    mine = (
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )
    near, allowed = neighbours(comm), comm.allgather(set(mine))
    cores = len(set().union(*(allowed[rank] for rank in near)))
    with suppress(OSError, ValueError):
        quota, period = map(int, _control_group("cpu.max").split())
        cores = min(cores, -(-quota // period))
    return near.index(comm.rank) < cores


def _control_group(name: str) -> str:
    return Path("/sys/fs/cgroup", name).read_text()
