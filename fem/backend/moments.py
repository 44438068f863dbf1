"""Add up the strains that a back end integrates, over the ranks."""

from collections.abc import Iterable
from itertools import chain

from fem.options import Options
from fem.problem.problem import Problem
from fem.runtime import messages
from fem.runtime.parallel import total
from fem.runtime.types import Comm
from moduli.results.moments import AnyMoments, ElementMoments, Moments, Strains

_FEW_ELEMENTS = 16  # to a phase. Below this, their own strains are smaller than its moments.


def phase_moments(comm: Comm, batches: Iterable[Strains], shape: tuple[int, ...]) -> Moments:
    """From each rank's batches. `shape` is (phases, rows, loads). Collective."""
    moments = Moments.zeros(*shape)
    for batch in batches:
        moments.add(batch)
    return Moments(total(comm, moments.first), total(comm, moments.second))


def kept_for_derivatives(
    comm: Comm, batches: Iterable[Strains], problem: Problem, options: Options, elements: int
) -> AnyMoments:
    """Each phase's moments, or else each of the cell's `elements`' own strains. Collective."""
    shape = problem.imposed.shape
    if options.derivatives == "elements" or elements < _FEW_ELEMENTS * len(problem.moduli):
        return ElementMoments.of(chain(*messages.allgather(comm, list(batches))), shape, elements)
    return phase_moments(comm, batches, shape)
