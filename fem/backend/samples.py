"""The strains that a back end samples, on one rank."""

from dataclasses import dataclass

import numpy as np

from fem.backend.functions import ElementFields
from fem.runtime.parallel import total
from fem.runtime.types import Comm
from moduli.errors import Array
from moduli.results.local.unit_fields import members_by_phase


@dataclass(frozen=True)
class Samples:
    """The total strain under each unit load, in one rank's load-bearing elements.

    A grid has one sample in each voxel and no `points`. Its voxels count along x, then y, then z.
    """

    index: Array  # [element], its place in the whole mesh or grid
    phase: Array  # [element]
    strain: Array  # [element, sample, component, load]
    mean_strain: Array  # [phase, component, load], over all ranks
    whole: ElementFields  # the same with the displacement, for `LocalFields.function`
    points: Array | None = None  # [element, sample, d]
    pieces: Array | None = None  # [piece, corner]: how to draw an element between its samples
    planes: range | None = None  # of a volume, those that this rank holds
    rotations: Array | None = None  # [element, 4], if the cell has orientations
    mean_stress: Array | None = None  # as `mean_strain`, for a fitted mesh with orientations
    potential: Array | None = None  # [element, sample, load]: in transport, its fluctuation


def phase_means(comm: Comm, phase: Array, strain: Array, phases: int) -> Array:
    """The mean in each phase of `strain[voxel, component, load]`, over all ranks."""
    sums = np.zeros((phases, *strain.shape[1:]))
    for index, members in members_by_phase(phase):
        sums[index] = strain[members].sum(axis=0)
    counts = total(comm, np.bincount(phase, minlength=phases))
    return total(comm, sums) / np.maximum(counts, 1)[:, None, None]
