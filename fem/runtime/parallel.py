"""Keep ranks in step: collective errors, sums and exchanges, and waiting that burns no core."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from fem.runtime import messages
from fem.runtime.types import Comm
from moduli.errors import OUT_OF_MEMORY, Array, ExactcellError, SolverError

T = TypeVar("T")
_SHARE_TAG = 7301


def _sleep_until(condition: Callable[[], bool]) -> None:
    """MPI's own waiting would keep a core busy."""
    pause = 1e-5
    while not condition():
        time.sleep(pause)
        pause = min(2 * pause, 5e-3)


def collectively(comm: Comm, work: Callable[[], T]) -> T:
    """Run `work`, which must not wait for other ranks. If it fails on any rank, all raise."""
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
    _sleep_until(comm.Ibarrier().Test)
    for shared in comm.allgather(verdict):
        if shared is not None:
            raise shared from (None if failure is verdict else failure)
    return result


def end_job(comm: Comm, message: str) -> None:
    """Stop every rank with status 2, after a failure that only this one knows of."""
    try:
        sys.stdout.flush()
        print(f"error: {message}", file=sys.stderr, flush=True)
        time.sleep(0.5)  # or the launcher may end before it has passed the message on
    finally:
        comm.Abort(2)


def on_root(comm: Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0 while the others sleep. All get its result, or its error."""
    result: Any = collectively(comm, lambda: work() if comm.rank == 0 else None)
    return messages.broadcast(comm, result)


def on_root_with_shares(
    comm: Comm, share: Callable[[Any], Any], work: Callable[[Callable[[Any], Iterator[Any]]], T]
) -> T:
    """`on_root` for work that reads distributed data, one rank's share at a time.

    `work` is given a function of a key, which yields `share(key)` of each rank in turn.
    """

    def of_each_rank(key: Any) -> Iterator[Any]:
        yield share(key)
        for rank in range(1, comm.size):
            comm.send([key], rank, _SHARE_TAG)
            yield messages.receive(comm, rank, _SHARE_TAG)

    def serve() -> T | None:
        if comm.rank == 0:
            try:
                return work(of_each_rank)
            finally:
                for rank in range(1, comm.size):
                    comm.send([], rank, _SHARE_TAG)
        while True:
            _sleep_until(lambda: comm.iprobe(0, _SHARE_TAG))
            if not (request := comm.recv(source=0, tag=_SHARE_TAG)):
                return None
            messages.send(comm, share(*request), 0, _SHARE_TAG)

    result: Any = collectively(comm, serve)
    return messages.broadcast(comm, result)


def total(comm: Comm, local: Array | float) -> Array:
    """The sum over the ranks, the same to the last bit on each."""
    summed = np.array(local, dtype=float, order="C")
    if comm.size > 1:
        for piece in messages.pieces(summed):
            comm.Reduce(piece.copy(), piece)
            comm.Bcast(piece)
    return summed


def anywhere(comm: Comm, condition: Any) -> bool:
    """Whether some entry of `condition` is true on some rank."""
    return any(comm.allgather(bool(np.any(condition))))


def joined(comm: Comm, rows: Array) -> Array:
    """Every rank's rows, in the order of the ranks, on all of them."""
    return rows if comm.size == 1 else np.concatenate(messages.allgather(comm, rows))


def shares(count: int, parts: int) -> Array:
    """Where each of `parts` even shares of `count` items starts, and where the last one ends."""
    return np.arange(parts + 1) * count // parts


def fetch_rows(comm: Comm, rows: Array, wanted: Array) -> Array:
    """`whole[wanted]`, where `whole` would be all ranks' `rows` in the order of the ranks."""
    if comm.size == 1:
        return rows[wanted]
    starts = np.cumsum([0, *comm.allgather(len(rows))])
    order = np.argsort(wanted, kind="stable")
    by_holder = np.split(wanted[order], np.searchsorted(wanted[order], starts[1:-1]))
    answers = [rows[asked - starts[comm.rank]] for asked in messages.alltoall(comm, by_holder)]
    found = np.empty((len(wanted), *rows.shape[1:]), dtype=rows.dtype)
    found[order] = np.concatenate(messages.alltoall(comm, answers))
    return found


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """One BLAS thread for as long as the context lasts."""
    return _thread_pools().limit(limits=1)
