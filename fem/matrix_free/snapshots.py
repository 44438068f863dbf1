"""The moments of several solves on one grid, for a reduced model."""

from collections.abc import Sequence

import numpy as np

from fem.backend.protocol import Element, ReducedBasis, Snapshot
from fem.matrix_free import schemes
from fem.matrix_free.contacts import stencil_with_contacts
from fem.matrix_free.fields import strain_moments, with_reflections
from fem.matrix_free.primal import odd_loads
from fem.matrix_free.slab import Slab
from fem.matrix_free.stencil import Stencil
from fem.problem.problem import stacked
from moduli.errors import Array
from moduli.results.moments import Moments


def reduced_basis(slab: Slab, element: Element, snapshots: Sequence[Snapshot]) -> ReducedBasis:
    problems, solutions = zip(*snapshots, strict=True)
    primal = [solution.fluctuation for solution in solutions]
    first = problems[0]
    problem, loads = stacked(problems, [own.axes for own in primal])

    def moments(
        stencil: Stencil, fields: list[Array], imposed: Array | None, odd: Array
    ) -> Moments:
        found = strain_moments(stencil, problem, element, fields, imposed)
        return with_reflections(found, problem, odd) if slab.mirrored else found

    strains = moments(
        stencil_with_contacts(slab, primal[0].scheme, first.moduli, oriented=first.oriented),
        [field for own in primal for field in own.fields],
        problem.imposed_along(np.eye(loads.shape[1])),
        np.concatenate([odd_loads(slab, own) for own in problems]),
    )
    dual = [solution.stress for solution in solutions]
    if any(own is None for own in dual):
        return ReducedBasis(slab.fractions, loads, strains)
    stresses = moments(
        Stencil(slab, schemes.splines(first), first.moduli, rotated=first.rotating("stress")),
        [field for own in dual for field in own.fields],
        None,
        np.concatenate([own.odd for own in dual]),
    )
    work = np.hstack([own.work for own in dual])
    leftovers = np.hstack([own.leftovers for own in dual])
    return ReducedBasis(slab.fractions, loads, strains, "symmetric", stresses, work, leftovers)
