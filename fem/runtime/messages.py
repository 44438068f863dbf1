"""Send anything of any size. MPI counts in 32 bits, so large things go in several messages.

Whatever grows with the cell travels through these functions, or in `pieces`.
"""

import pickle
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from fem.runtime.types import Comm
from moduli.errors import Array

MAX_BYTES = 2**30  # that one call of MPI sends, or receives from all the ranks together


def fitting(item_bytes: int) -> int:
    """How many items of that size go in one message."""
    return max(1, MAX_BYTES // item_bytes)


def pieces(array: Array) -> list[Array]:
    """Flat views of a contiguous array, each of which fits in a message."""
    assert array.flags.c_contiguous
    flat, step = array.reshape(-1), fitting(array.itemsize)
    return [flat[start : start + step] for start in range(0, flat.size, step)]


def send(comm: Comm, item: Any, rank: int, tag: int = 0) -> None:
    packed = _packed(item)
    for start in range(0, len(packed), MAX_BYTES):
        is_last = start + MAX_BYTES >= len(packed)
        comm.send((packed[start : start + MAX_BYTES], is_last), rank, tag)


def receive(comm: Comm, rank: int, tag: int = 0) -> Any:
    packed, is_last = bytearray(), False
    while not is_last:
        piece, is_last = comm.recv(source=rank, tag=tag)
        packed += piece
    return pickle.loads(packed)


def broadcast(comm: Comm, item: Any) -> Any:
    """Rank 0's item, on all ranks."""
    if comm.size == 1:
        return item
    outgoing = None if comm.rank else item
    return _in_rounds(comm, [outgoing], lambda own: [comm.bcast(own[0])])[0]


def gather(comm: Comm, item: Any) -> list[Any]:
    """Each rank's item, on rank 0. The others get an empty list."""
    return _in_rounds(comm, [item], lambda own: comm.gather(own[0]) or [])


def allgather(comm: Comm, item: Any) -> list[Any]:
    """Each rank's item, on all ranks."""
    return _in_rounds(comm, [item], lambda own: comm.allgather(own[0]))


def alltoall(comm: Comm, items: Sequence[Any]) -> list[Any]:
    """Send `items[rank]` to each rank, and return what each has sent to this one."""
    return _in_rounds(comm, items, lambda own: comm.alltoall(own))


def _packed(item: Any) -> bytes:
    return pickle.dumps(item, pickle.HIGHEST_PROTOCOL)


def _in_rounds(
    comm: Comm, items: Sequence[Any], exchange: Callable[[list[bytes]], list[bytes]]
) -> list[Any]:
    """`exchange` takes a piece of each outgoing item, and gives one of each incoming item."""
    if comm.size == 1:
        return list(items)
    outgoing = [_packed(item) for item in items]
    longest = comm.allreduce(max(map(len, outgoing)), op=max)
    step = fitting(comm.size)
    incoming: dict[int, bytearray] = defaultdict(bytearray)
    for start in range(0, longest, step):
        arrived = exchange([packed[start : start + step] for packed in outgoing])
        for source, piece in enumerate(arrived):
            incoming[source] += piece
    del outgoing, arrived
    return [pickle.loads(incoming.pop(source)) for source in sorted(incoming)]
