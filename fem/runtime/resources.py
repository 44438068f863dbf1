"""The memory and the cores that the ranks of this job may use."""

import os
import socket
from contextlib import AbstractContextManager, suppress

from fem.runtime.types import Comm
from moduli.memory import control_groups, memory_of_rank, only_a_share


def neighbours(comm: Comm) -> list[int]:
    """The ranks on this rank's machine."""
    if comm.size == 1:
        return [0]
    names = comm.allgather(socket.gethostname())
    return [rank for rank, name in enumerate(names) if name == names[comm.rank]]


def free_memory(comm: Comm) -> float:
    """The bytes that all the ranks together can still use."""
    own = memory_of_rank(len(neighbours(comm)))
    return float(own if comm.size == 1 else comm.allreduce(own))


def sharing_memory(comm: Comm, jobs: int) -> AbstractContextManager[None]:
    """While the ranks each take some of so many jobs alone, they split their machine's memory."""
    return only_a_share(max(1, min(jobs, len(neighbours(comm)))))


def _allowed_cores() -> set[int]:
    return set(
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )


def usable_cores(allowed: set[int] | None = None) -> int:
    """How many of the `allowed` cores, by default this process's, its quota can keep busy."""
    cores = len(allowed or _allowed_cores())
    for folder in control_groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = (
                    int(word) for name in names for word in (folder / name).read_text().split()
                )
                cores = min(cores, -(-quota // period)) if quota > 0 else cores
    return cores


def has_core(comm: Comm) -> bool:
    """Whether this rank is among as many of its machine's ranks as there are cores."""
    near = neighbours(comm)
    allowed = comm.allgather(_allowed_cores())
    return near.index(comm.rank) < usable_cores(set().union(*(allowed[rank] for rank in near)))
