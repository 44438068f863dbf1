"""The memory that this process may use: the machine's, less every limit set on it."""

import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
# By version of control groups: the limit, the usage, and the page cache within that usage, which
# the kernel reclaims.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)
_ceilings: list[int] = []  # on this process's resident bytes, from `only_a_share`


def control_groups(controller: str) -> Iterator[Path]:
    """This process's groups and all above them, since each one's limit holds."""
    yield _GROUPS
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                inner = Path(group.lstrip("/"))
                yield from (_GROUPS / controllers / part for part in (inner, *inner.parents))


def _left_in_groups() -> Iterator[int]:
    for folder in control_groups("memory"):
        for limit, usage, reclaimable in _MEMORY_FILES:
            used = psutil.Process().memory_info().rss
            with suppress(OSError, ValueError):
                used = int((folder / usage).read_text())
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                used -= sum(int(counts.get(name, 0)) for name in reclaimable)
            with suppress(OSError, ValueError):  # no such file, or "max"
                yield int((folder / limit).read_text()) - used


def _slurm_megabytes() -> int:
    """The job's memory on this machine, or 0 for no limit."""
    with suppress(ValueError):
        per_core = int(os.environ.get("SLURM_MEM_PER_CPU", 0))
        granted = per_core * int(os.environ.get("SLURM_CPUS_ON_NODE", 1))
        return int(os.environ.get("SLURM_MEM_PER_NODE", granted))
    return 0


def memory_of_rank(sharing: int = 1) -> int:
    """The bytes that this process can still take, on a machine that so many ranks share."""
    mine = psutil.Process().memory_info()
    free = [min(psutil.virtual_memory().available, *_left_in_groups(), 2**62) // sharing]
    if granted := _slurm_megabytes():
        free.append(2**20 * granted // sharing - mine.rss)
    data = getattr(mine, "data", mine.rss)  # which Linux alone reports
    for kind, used in ((resource.RLIMIT_AS, mine.vms), (resource.RLIMIT_DATA, data)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            free.append(limit - used)
    free += [ceiling - mine.rss for ceiling in _ceilings]
    return max(min(free), 0)


@contextmanager
def only_a_share(sharing: int) -> Iterator[None]:
    """Keep to one share of what is free now, while so many ranks each do work of their own."""
    _ceilings.append(psutil.Process().memory_info().rss + memory_of_rank(sharing))
    try:
        yield
    finally:
        _ceilings.pop()
