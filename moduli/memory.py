"""The memory that this process may use: the machine's, less every limit set on it."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# By version of control groups: the limit, the usage, and the part of that which can be reclaimed.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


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
                words = (folder / "memory.stat").read_text().split()
                used -= int(words[words.index(reclaimable) + 1])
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
    if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        free.append(addresses - mine.vms)
    return max(min(free), 0)
