"""`Backend.shear_compliance` on a grid."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fem.matrix_free.contacts import stencil_with_contacts, voxel_operator
from fem.matrix_free.convolution import Convolution
from fem.matrix_free.iteration import ConjugateGradients, History
from fem.matrix_free.plate.bending import UPWARD, assembled, plane_levels, work
from fem.matrix_free.preconditioner import inverted, reference_medium, symbol_of
from fem.matrix_free.schemes import CONSTANT, Scheme
from fem.matrix_free.slab import Slab
from fem.matrix_free.stencil import Stencil
from fem.problem.problem import Problem
from moduli.errors import Array

_FALL = 1e-9  # of the residual's square


def shear_compliance(
    slab: Slab, problem: Problem, scheme: Scheme, fields: list[Array], limit: int
) -> Array | None:
    """From the `fields` under the problem's two moments. None if the iteration falls short."""
    stencil = stencil_with_contacts(slab, scheme, problem.moduli, oriented=problem.oriented)
    forces = [_body_forces(stencil, problem, load, own) for load, own in enumerate(fields)]
    solid = problem.moduli[problem.solid]
    symbol = symbol_of(
        stencil, reference_medium(solid, problem.row_parity, problem.rotating("strain"))[0]
    )
    inverse = Convolution(stencil, lambda at: inverted(symbol(at), at, problem.components))
    solver = ConjugateGradients(stencil, inverse, limit)

    def gradient(field: Array, applied: Array, out: Array) -> float:
        """The energy that it returns is nominal, since only the residual counts."""
        stencil.forces(field, out)
        out -= applied
        return 1.0

    for field, applied in zip(fields, forces, strict=True):
        field.fill(0)
        solver.minimize(field, partial(gradient, field, applied), _has_fallen)
    # Lengths are in voxels, and so many of those make one of the cell's.
    works = np.array([[work(stencil, own, field) for field in fields] for own in forces])
    return works / slab.subdivisions**2 if solver.converged else None


def _has_fallen(so_far: History) -> bool:
    return so_far.squares[-1] <= _FALL * so_far.squares[0]


def _body_forces(stencil: Stencil, problem: Problem, load: int, field: Array) -> Array:
    """Those that a gradient of that moment leaves, less their sum."""
    slab, scheme, bending = stencil.slab, stencil.scheme, problem.bending
    assert bending is not None
    heights, within = plane_levels(slab, bending)
    imposed = problem.imposed_along(np.eye(2))[..., load]
    _, components, shifts = voxel_operator(scheme)
    # A bubble is a hat along the other axes.
    share = 1 / np.bincount(components)[components, None, None]
    rises = np.bincount(components, shifts[:, 0])[components] > 0
    lever = (rises * (2 * shifts[:, 0] - 1) / 3**0.5)[:, None, None]

    def tractions() -> Iterator[Array]:
        """For each plane, the mean and the mode `UPWARD`, as [mode, component, line, column]."""
        for planes, entries in stencil.strains([field], imposed):
            for plane, own in enumerate(entries[:, 0], planes.start):
                strain = np.zeros((2, 6, *own.shape[1:]))
                for at, (mode, level) in enumerate(((CONSTANT, heights[plane]), (UPWARD, within))):
                    places, rows = scheme.modes[mode]
                    strain[at, rows] = own[places]
                    strain[at] += level * bending.strains[:, load, None, None]
                pushed = bending.tractions[load] @ slab.moduli_in(plane, problem.moduli)
                yield np.einsum("lcis,mslc->milc", pushed, strain)

    found, is_solid = np.array(list(tractions())), problem.solid[slab.index]
    net = slab.mean(found[:, 0].sum(axis=(0, 2, 3))) / slab.mean(is_solid.sum())
    found[:, 0] -= net[:, None, None] * is_solid[:, None]
    owners = components % problem.components
    return assembled(stencil, (share * (mean[owners] + lever * up[owners]) for mean, up in found))
