"""Join the nodes of an imported mesh that lie on one another, in any dimension."""

import numpy as np
from scipy.spatial import cKDTree

from meshes.connectivity import components
from moduli.errors import Array
from moduli.legend import Legend

COINCIDENT = 1e-9  # of the mesh's extent: nodes that are nearer than this are one


def welded(points: Array, reach: float) -> Array:
    """Number `points[point, axis]` from 0, alike where they lie within `reach` of each other."""
    order = np.lexsort(points.T[::-1])
    rising = points[order]
    is_new = np.append(True, (rising[1:] != rising[:-1]).any(axis=1))
    distinct = rising[is_new]
    pairs = cKDTree(distinct).query_pairs(reach, output_type="ndarray")
    numbers = np.empty(len(points), dtype=int)
    numbers[order] = components(len(distinct), *pairs.T)[np.cumsum(is_new) - 1]
    return numbers


def noting_welds(legend: Legend, count: int) -> Legend:
    """The legend with a note that so many nodes were joined to others, if any were."""
    if count <= 0:
        return legend
    return legend.noting(
        f"{count:,} nodes lie on other nodes and were joined to them, so the elements there "
        "are bonded. A crack needs a width."
    )
