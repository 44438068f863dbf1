"""No message passes the limit, which is made small here. The file is also the ranks' script."""

import pickle

import numpy as np
import pytest
from mpi4py import MPI
from support import CRYSTAL, MILD, distance, python
from volume_meshes import tetrahedra

from fem import homogenize
from fem.matrix_free import convolution
from fem.runtime import messages, parallel
from fem.runtime.cache import vector_bytes
from meshes import PixelGrid

pytestmark = pytest.mark.slow

# In bytes. A block of the transforms travels whole, and here the least is 96 vectors.
LIMIT, ENVELOPE = 125 * vector_bytes(), 200
SIZES = []
PICKLING = ("send", "bcast", "gather", "allgather", "alltoall")
BUFFERING = ("Reduce", "Bcast", "Sendrecv", "Sendrecv_replace")


def watched(name):
    def method(comm, item, *arguments, **options):
        answer = getattr(MPI.Intracomm, name)(comm, item, *arguments, **options)
        if name in PICKLING:
            SIZES.extend(len(pickle.dumps(part)) for part in (item, answer))
        else:
            SIZES.append((item[0] if isinstance(item, list) else item).nbytes)
        return answer

    return method


Watched = type("Watched", (MPI.Intracomm,), {name: watched(name) for name in PICKLING + BUFFERING})


def main(comm):
    messages.MAX_BYTES, convolution._BLOCK_BYTES = LIMIT, 1
    random = np.random.default_rng(0)
    labels = (random.random((8, 17, 16)) < 0.3).astype(int)
    grains = PixelGrid.of(labels).oriented(random.normal(size=(*labels.shape, 3)))
    mesh = tetrahedra(labels[:3, :3, :3])
    for cell, phases in ((grains, {0: CRYSTAL, 1: MILD[1]}), (mesh, MILD)):
        shared = homogenize(cell, phases, fields=True, comm=comm)
        alone = homogenize(cell, phases, fields=True, comm=MPI.COMM_SELF)
        assert distance(shared.stiffness, alone.stiffness) < 1e-9
        assert distance(shared.fields.unit_mean_strain, alone.fields.unit_mean_strain) < 1e-4

    def share(rank):
        return np.arange(3000.0 * rank)

    wanted = [share(rank).sum() for rank in range(comm.size)]
    assert [part.sum() for part in messages.gather(comm, share(comm.rank))] == (
        [] if comm.rank else wanted
    )
    summed = parallel.on_root_with_shares(
        comm, lambda _: share(comm.rank), lambda parts: [part.sum() for part in parts(None)]
    )
    assert summed == wanted
    assert (parallel.total(comm, share(1)) == comm.size * share(1)).all()
    assert LIMIT / 2 < max(SIZES) < LIMIT + ENVELOPE, max(SIZES)


def test_large_arrays_travel_in_pieces_and_give_one_ranks_answer():
    done = python("-m", "mpi4py", __file__, ranks=3)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    main(Watched(MPI.COMM_WORLD))
