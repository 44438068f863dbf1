"""The `exactcell` command, and `python -m exactcell`.

Python acts on Ctrl-C only between calls, and one call of Gmsh or MUMPS can take minutes. So the
work runs in a child process, which this one ends. Files appear whole or not at all, so a kill
at any moment loses nothing that was finished.
"""

import ctypes
import os
import select
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress

from exactcell.clashes import avoid_clashes

_STOPS = (signal.SIGINT, signal.SIGTERM)  # Ctrl-C, and a scheduler whose time is up
_SIGNAL_ON_PARENTS_DEATH = 1  # for prctl
# As in fem.runtime.launcher, which this process must not load: that would start MPI.
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")


def main(argv: Sequence[str] | None = None) -> int:
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
    if child := os.fork():
        return _watch(child)
    for stop in _STOPS:
        signal.signal(stop, signal.SIG_IGN)
    with suppress(AttributeError):  # Linux alone has it
        ctypes.CDLL(None).prctl(_SIGNAL_ON_PARENTS_DEATH, signal.SIGKILL)
    avoid_clashes()
    from exactcell import cli

    return cli.main(argv)


def _watch(child: int) -> int:
    """The child's status, once it has ended: MPICH hangs if a rank ends before its child."""
    stops: list[int] = []

    def interrupt(number: int, _: object) -> None:
        stops.append(number)
        # A launcher may kill rank 0, unheard, as soon as any rank's work ends.
        if next((os.environ[v] for v in RANK_VARIABLES if v in os.environ), "0") != "0":
            time.sleep(0.5)
        elif len(stops) == 1:
            show_cursor = "\x1b[?25h\n" * os.isatty(2)
            _say(f"{show_cursor}Interrupted. Finished cases are kept.")
        with suppress(ProcessLookupError):
            os.kill(child, signal.SIGKILL)

    for stop in _STOPS:
        signal.signal(stop, interrupt)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if stops:
        return 128 + stops[0]
    if status == -signal.SIGKILL:
        _say("error: The system killed the job, most likely for lack of memory.")
    return status if status >= 0 else 128 - status


def _say(line: str) -> None:
    """Write to standard error, unless that is closed or full."""
    with suppress(OSError):
        if select.select([], [2], [], 0.2)[1]:
            os.write(2, f"{line}\n".encode())


if __name__ == "__main__":
    sys.exit(main())
