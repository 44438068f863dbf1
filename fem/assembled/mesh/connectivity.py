"""Sums and connected components over the nodes or facets of a distributed mesh.

Items are those of a DOLFINx index map: first a rank's own, then its ghosts. Only the items on the
ranks' interfaces and on the cell's faces are ever exchanged.
"""

import numpy as np

from fem.runtime.linear import PETSc, destroying
from fem.runtime.parallel import anywhere, joined
from fem.runtime.types import Comm, IndexMap
from meshes.connectivity import components, unwrapped
from moduli.errors import Array

# The global numbers of items on near faces, those of their periodic images, and the lattice steps
# between them as [pair, axis].
Links = tuple[Array, Array, Array]


def no_links(dimensions: int) -> Links:
    return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros((0, dimensions))


def item_count(index_map: IndexMap) -> int:
    return int(index_map.size_local + index_map.num_ghosts)


def global_numbers(index_map: IndexMap) -> Array:
    """The number by which all ranks know each of this rank's items."""
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts]).astype(np.int64)


def summed(comm: Comm, index_map: IndexMap, items: Array, weights: Array | None = None) -> Array:
    """How often each item occurs in all ranks' `items`, or the sum of its `weights`."""
    sums = np.bincount(items.ravel(), weights, item_count(index_map)).astype(float)
    if comm.size == 1:
        return sums
    ghosts = np.asarray(index_map.ghosts, dtype=PETSc.IntType)
    vector = PETSc.Vec().createGhost(ghosts, (index_map.size_local, None), comm=comm)
    with destroying(vector):
        with vector.localForm() as local:
            local.array[:] = sums
        vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        vector.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        with vector.localForm() as local:
            return np.array(local.array_r)


def representatives(
    comm: Comm,
    index_map: IndexMap,
    groups: Array | None = None,
    periodic: Links | None = None,
) -> tuple[Array, Array]:
    """Join the items of each row of `groups`, and periodic images, into classes across the ranks.

    Returns the lowest global number in each item's class, as [item], and the lattice steps from
    one member of the class to the item, as [item, dimension]. `periodic` is the same on all ranks.
    """
    numbers = global_numbers(index_map)
    near, far, moves = periodic or no_links(0)
    lowest = numbers.copy()
    bridges = np.zeros((0, 2), dtype=np.int64)
    if groups is not None and anywhere(comm, len(groups)):
        local = components(len(numbers), groups[:, :-1].ravel(), groups[:, 1:].ravel())
        lowest = _lowest_in_each(local, numbers)[local]
        # A local component reaches further only through items that others know, too.
        known_elsewhere = summed(comm, index_map, np.arange(len(numbers))) > 1
        known_elsewhere |= np.isin(numbers, np.concatenate([near, far]))
        own = np.column_stack([numbers, lowest])[known_elsewhere & (lowest != numbers)]
        bridges = joined(comm, own)

    # What is left is a small graph, which every rank solves for itself.
    steps = np.zeros((len(numbers), moves.shape[1]), dtype=np.int8)
    known = np.unique(np.concatenate([bridges.ravel(), near, far]))
    if len(known):
        group = components(len(known), *np.searchsorted(known, bridges).T)
        first, second = (group[np.searchsorted(known, end)] for end in (near, far))
        image, from_first = unwrapped(group.max() + 1, first, second, moves)
        place = np.searchsorted(known, lowest) % len(known)
        found = known[place] == lowest
        lowest[found] = _lowest_in_each(image[group], known)[image[group[place[found]]]]
        steps[found] = from_first[group[place[found]]]
    return lowest, steps


def _lowest_in_each(component: Array, numbers: Array) -> Array:
    lowest = np.full(component.max(initial=-1) + 1, np.iinfo(np.int64).max)
    descending = np.argsort(-numbers)
    lowest[component[descending]] = numbers[descending]
    return lowest
