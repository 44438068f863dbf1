"""The dual problem on a grid: symmetric stresses in equilibrium. docs/bounds.md derives it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fem.backend.protocol import Bracket, Solution, widened
from fem.matrix_free import schemes
from fem.matrix_free.contacts import stencil_with_contacts
from fem.matrix_free.convolution import Convolution
from fem.matrix_free.iteration import ConjugateGradients, History, load_axes
from fem.matrix_free.plate.bending import plane_levels
from fem.matrix_free.preconditioner import (
    Angles,
    inverted,
    reference_medium,
    symbol_of,
)
from fem.matrix_free.primal import Fluctuation, in_unit_moduli, odd_loads
from fem.matrix_free.slab import Slab
from fem.matrix_free.stencil import Stencil
from fem.problem.problem import Problem
from moduli import voigt
from moduli.errors import Array

# Assumed, with voids: a strain in the solid extends into them with at most this times its norm.
EXTENSION = 1e5
_LARGE = 2**20  # voxels, from which single precision is worth a looser optimum
_FINEST_AIM = 1e-7  # how near a small grid's bound comes to the best that its stresses give
_SPREAD = [[(0, 1.0)], [(-1, 1 / 2), (0, 1 / 2)], [(-1, 1 / 6), (0, 2 / 3), (1, 1 / 6)]]


@dataclass(frozen=True)
class Stresses:
    """The fields behind a lower bound."""

    fields: list[Array]
    odd: Array  # [field, axis]
    work: Array  # [mechanical load, field]
    leftovers: Array  # [field]: divided by the least modulus, the price of its divergence


def bracket(
    slab: Slab, problem: Problem, solution: Solution, tolerance: float | None, limit: int
) -> tuple[Bracket, Stresses]:
    """The bracket of a primal solution, whose fields are used up."""
    (scaled, unit) = in_unit_moduli(problem)
    axes = solution.fluctuation.axes
    guesses = _primal_stresses(slab, scaled, solution.fluctuation)
    upper = solution.energy
    along_axes = axes.T @ solution.energy @ axes / unit
    aim = min(1e-4 if slab.size >= 2**18 else _FINEST_AIM, (tolerance or 1) / 30)
    lower, stresses = _lower_bound(slab, scaled, guesses, along_axes, aim, limit)
    # Loads are mixed, so a soft mode inherits the round-off of the stiff ones.
    stiffest = voigt.part(np.tensordot(slab.fractions, problem.unrelaxed, 1), problem.mechanical)
    loss = max(
        voigt.relative_eigenvalues(stiffest, voigt.part(upper, problem.mechanical))[-1],
        problem.contrast,
    )
    allowance = np.finfo(float).eps * loss * (100 + np.sqrt(slab.size))
    return widened(problem, slab.fractions, unit * lower, upper, allowance), stresses


def _primal_stresses(slab: Slab, problem: Problem, primal: Fluctuation) -> Iterator[Array]:
    """The mean stress of each voxel, load by load. Each field is dropped once it has served."""
    stencil = stencil_with_contacts(slab, primal.scheme, problem.moduli, oriented=problem.oriented)
    fields = primal.fields
    imposed = problem.imposed_along(primal.axes)
    rows, bending = stencil.scheme.rows, problem.bending
    heights = np.zeros(0) if bending is None else plane_levels(slab, bending)[0]
    for load in range(len(fields)):
        stress = slab.field(rows)
        for planes, strain in stencil.strains([fields.pop(0)], imposed[..., load]):
            for plane, own in enumerate(strain[:, 0, :rows], planes.start):
                moduli = slab.moduli_in(plane, problem.moduli)
                if bending is not None:
                    own += heights[plane] * (bending.strains @ primal.axes)[:, load, None, None]
                stress[plane] = np.einsum("lcrs,slc->rlc", moduli, own)
        yield stress


def _lower_bound(
    slab: Slab,
    problem: Problem,
    guesses: Iterator[Array],
    upper: Array,
    precision: float,
    limit: int,
) -> tuple[Array, Stresses]:
    """A bound within about `precision` of the best that these stresses give.

    With voids it starts from `guesses`: the stress at the voxels' centres for each load, whose
    energies are `upper`. Any field gives a bound, so a poor iteration only lowers it.
    """
    compliance = np.zeros_like(problem.moduli)
    compliance[problem.solid] = np.linalg.inv(problem.moduli[problem.solid])
    porous, scheme = not problem.solid.all(), schemes.splines(problem)
    # What weighs the corrections need only be about right, and so the same in any axes.
    rough = _isotropic(compliance) if problem.oriented else compliance
    free = [_FreeStrain.of(slab, problem, load) for load in problem.free]
    odd_rows = scheme.odd if slab.mirrored else np.zeros_like(scheme.odd)
    if porous:
        odd = odd_loads(slab, problem)
        stresses = [
            _on_splines(slab, problem, rough, guess, parity)
            for guess, parity in zip(guesses, odd, strict=True)
        ]
    else:
        odd = np.vstack([odd_rows, odd_loads(slab, problem)[problem.free]])
        stresses = _best_stresses(slab, problem, compliance, odd, free, precision, limit)
    stencil = Stencil(slab, scheme, compliance, rotated=problem.rotating("stress"))
    extension = EXTENSION**2 if porous else 1.0
    rotation = 2 if problem.oriented else 1  # with engineering shear, it can halve an eigenvalue
    softest = np.linalg.eigvalsh(problem.moduli[problem.solid]).min() / rotation
    price = len(stresses) * extension / softest
    scales = np.diag(upper if porous else stencil.energy(stresses))
    scales = np.maximum(scales, 1e-12 * scales.max())  # a free strain may cause no stress
    allowed = (max(precision, 1e-5) if porous else precision) ** 2 * scales / price
    leftovers = _equilibrate(slab, problem, rough, stresses, odd, allowed, limit)

    alike = (odd[:, None] == odd).all(axis=2)
    energy = stencil.energy(stresses) * alike
    sums = [
        [(stress[:, row] * share).sum() for stress in stresses]
        for row, share in enumerate(map(slab.shares, scheme.offsets))
    ]
    means = slab.mean(np.array(sums)) * (odd_rows[:, None] == odd).all(axis=2)
    # (a + b)^2 <= (1 + share) a^2 + (1 + 1 / share) b^2, for the energy and the leftover's price.
    share = max(np.sqrt((price * leftovers / scales).max()), 1e-15)
    charged = (1 + share) * energy + np.diag((1 + 1 / share) * price * leftovers + 1e-14 * scales)
    work = problem.imposed[0][:, problem.mechanical].T @ means  # [load, stress]
    if (bending := problem.bending) is not None:  # in its plane, a stress is constant up a voxel
        moments = [plane_levels(slab, bending)[0] @ stress.sum(axis=(2, 3)) for stress in stresses]
        work += bending.strains[:, problem.mechanical].T @ slab.mean(np.transpose(moments))
    kept = Stresses(stresses, odd, work, leftovers * rotation * extension)
    for place, strain in enumerate(free, len(stresses) - len(free)):
        beyond = strain.work(stencil, stresses, energy, place) * alike[place]
        work = np.vstack([work, -strain.uniform @ means - beyond])
    return voigt.symmetric(work @ np.linalg.solve(charged, work.T)), kept


@dataclass(frozen=True)
class _FreeStrain:
    """The phases' free strains: a `uniform` part, and the rest, as `size` times a unit stress."""

    uniform: Array  # [row]
    stresses: Array  # [phase, row], as `Stencil.forces` takes them, of mean energy 1
    size: float

    @classmethod
    def of(cls, slab: Slab, problem: Problem, load: int) -> "_FreeStrain":
        """The uniform part is isotropic, and takes most of the energy, so that little cancels."""
        free = -problem.imposed[..., load]
        swelling = problem.is_normal.astype(float)
        pressures = slab.fractions[:, None] * (problem.moduli @ swelling)
        uniform = (pressures * free).sum() / (pressures * swelling).sum() * swelling
        stresses = np.einsum("prs,ps->pr", problem.moduli, free - uniform)
        size = float(np.sqrt(slab.fractions @ (stresses * (free - uniform)).sum(axis=1)))
        if problem.oriented:  # they follow a stress in the cell's axes, which is zero
            stresses = np.pad(stresses, ((0, 0), (len(swelling), 0)))
        return cls(uniform, stresses / (size or 1), size)

    def work(self, stencil: Stencil, stresses: list[Array], energy: Array, place: int) -> Array:
        """What each stress does on the strains beyond the uniform one, given their `energy`.

        The stress at `place` is this load's own.
        """
        added = np.zeros((*self.stresses.shape, len(stresses)))
        added[..., place] = self.stresses
        cross = stencil.energy(stresses, added)[place] - energy[place]
        cross[place] = (cross[place] - 1) / 2
        return self.size * cross


def _isotropic(compliance: Array) -> Array:
    """Each phase's mean compliance, as a multiple of the identity in Mandel's form."""
    scales = voigt.mandel_scales(compliance.shape[-1], stress=True)
    means = np.einsum("prr,rr->p", compliance, scales) / len(scales)
    return means[:, None, None] * np.eye(len(scales)) / scales


def _best_stresses(
    slab: Slab,
    problem: Problem,
    compliance: Array,
    odd: Array,
    free: list[_FreeStrain],
    precision: float,
    limit: int,
) -> list[Array]:
    """Minimize the complementary energy, in the waves that have no divergence."""
    rotated = problem.rotating("stress")
    medium, floor, ceiling = reference_medium(compliance, problem.row_parity, rotated)
    unit = np.linalg.eigvalsh(medium)[-1]
    # A residual keeps its gradient part, which rounding lets through the projection.
    single = slab.size >= _LARGE and 3e-6 * ceiling / floor < precision
    work = np.float32 if single else float
    stencil = Stencil(slab, schemes.splines(problem), compliance / unit, work, rotated=rotated)
    mass = symbol_of(stencil, medium / unit)
    projected = balanced(problem, slab.spacing, mass)
    solver = ConjugateGradients(stencil, Convolution(stencil, projected), limit)
    stresses = []
    mean = (medium if rotated else np.tensordot(slab.fractions, compliance, 1)) / unit
    of_means, of_free = np.split(odd, [len(mean)])
    axes = load_axes(mean, list(range(len(mean))), of_means)
    for load, parity in zip(axes.T, of_means, strict=True):
        solver.inverse.set_parity(parity)
        stresses.append(slab.field(len(load)))
        stresses[-1] += load[:, None, None]
        gradient = partial(stencil.forces, stresses[-1])
        solver.minimize(stresses[-1], gradient, lambda so_far: so_far.is_within(precision, floor))
    for strain, parity in zip(free, of_free, strict=True):  # these stresses have zero mean
        solver.inverse.set_parity(parity)
        stresses.append(slab.field(len(mean)))
        gradient = partial(stencil.forces, stresses[-1], imposed=strain.stresses)
        if strain.size:
            solver.minimize(
                stresses[-1], gradient, lambda so_far: so_far.is_within(precision, floor)
            )
    return stresses


def balanced(
    problem: Problem, spacing: Array, mass: Callable[[Angles], Array]
) -> Callable[[Angles], Array]:
    """The inverse of `mass` among the waves of stress that have no divergence."""
    by_direction = problem.operator.reshape(len(problem.rows), -1, problem.dimensions) / spacing

    def projected(angles: Angles) -> Array:
        sines = np.broadcast_arrays(
            np.sin(angles[0][:, None] / 2), *(np.sin(a / 2) for a in angles[1:])
        )
        along = [
            sines[schemes.directions(problem.dimensions).index(d)]
            for d in range(problem.dimensions)
        ]
        divergence = np.tensordot(by_direction, along, 1)  # [row, equation, wave, wave]
        inverse = inverted(mass(angles), angles)
        pushed = np.einsum("rs...,se...->re...", inverse, divergence)
        schur = inverted(np.einsum("re...,rf...->ef...", divergence, pushed), angles)
        reaction = np.einsum("ef...,sf...->es...", schur, pushed)
        return inverse - np.einsum("re...,es...->rs...", pushed, reaction)

    return projected


def reaches(slab: Slab, marked: Array, degrees: Array) -> Array:
    """Whether each spline of those degrees reaches a voxel that is `marked` with 1."""
    return _spread(slab, marked, degrees) > 0


def add_divergence(slab: Slab, staggered: schemes.Scheme, stress: Array, out: Array) -> None:
    """Add the forces of a stress of splines to `out`, by the differences of that scheme."""
    for row, term in zip(*np.nonzero(staggered.weights), strict=True):
        component, filters = staggered.terms[term]
        for axis, (start, taps) in enumerate(filters):
            if len(taps) == 2:
                ahead, behind = (slab.shifted(stress[:, row], axis, -start - s) for s in (1, 0))
                out[:, component] += staggered.weights[row, term] * (ahead - behind)


def _spread(slab: Slab, values: Array, degrees: Array) -> Array:
    """The mean of [plane, line, column] values under each spline of those degrees."""
    for axis, degree in enumerate(degrees):
        if degree:
            values = np.sum(
                [weight * slab.shifted(values, axis, step) for step, weight in _SPREAD[degree]],
                axis=0,
            )
    return values


def _softness(slab: Slab, problem: Problem, compliance: Array, row: int) -> Array:
    """The compliance that each spline of a row meets. It is infinite where one reaches a void."""
    own = np.where(problem.solid, compliance[:, row, row], np.inf)[slab.index]
    return _spread(slab, own, schemes.spline_degrees(problem)[row])


def _on_splines(
    slab: Slab, problem: Problem, compliance: Array, stress: Array, parity: Array
) -> Array:
    """Coefficients from the voxels' stresses, with soft voxels weighing most."""
    odd = schemes.odd_axes(problem.row_parity) + parity
    for row, degrees in enumerate(schemes.spline_degrees(problem)):
        weighted = stress[:, row] * compliance[:, row, row][slab.index]
        slab.reflect(weighted, np.full(3, 1 / 2), odd[row])
        weight = _softness(slab, problem, compliance, row)
        stress[:, row] = _spread(slab, weighted, degrees) / weight
    return stress


def _weights(slab: Slab, problem: Problem, compliance: Array) -> tuple[Array, Array]:
    """How freely each coefficient may change: an index for each voxel into [kind, row].

    The weights are stiffnesses rounded to a few levels. They shape the correction alone.
    """
    rows, porous = len(problem.operator), not problem.solid.all()
    softness = np.diagonal(compliance[problem.solid], axis1=1, axis2=2)
    least = softness.min(axis=0)
    levels = int(2 ** (16 / rows)) - 1 if porous else 1
    ratio = np.maximum((softness.max(axis=0) / least) ** (1 / max(levels - 1, 1)), 2.0)
    index = np.zeros(slab.index.shape, dtype=np.uint16)
    for row, offsets in enumerate(schemes.splines(problem).offsets):
        level = np.zeros_like(index)
        if porous:
            steps = np.log(_softness(slab, problem, compliance, row) / least[row])
            level[...] = np.rint(np.clip(steps / np.log(ratio[row]), 0, levels))
        level[slab.shares(offsets) == 0] = levels
        index = index * np.uint16(levels + 1) + level
    kinds = np.indices((levels + 1,) * rows).reshape(rows, -1).T
    return index, (kinds < levels) * (ratio**-kinds * least.min() / least if porous else 1.0)


def _equilibrate(
    slab: Slab,
    problem: Problem,
    compliance: Array,
    stresses: list[Array],
    odd: Array,
    allowed: Array,
    limit: int,
) -> Array:
    """Take the divergence out of the stresses, and leave their zeros at the voids.

    Each has the parity `odd[load]`. Returns what is left, squared, in the norm that is dual to
    the strain's.
    """
    scheme = schemes.staggered(problem, slab.spacing)
    index, weights = _weights(slab, problem, compliance)
    stencil = Stencil(slab, scheme, weights[:, None] * np.eye(scheme.rows), index=index)
    laplacian = symbol_of(stencil, np.eye(scheme.rows))
    inverse = Convolution(stencil, lambda angles: inverted(laplacian(angles), angles))
    solver = ConjugateGradients(stencil, inverse, limit)

    def divergence(stress: Array, out: Array) -> float:
        """The energy that it returns is nominal, since only the residual counts."""
        out[...] = 0
        add_divergence(slab, scheme, stress, out)
        return 1.0

    leftovers, splines = np.zeros(len(stresses)), schemes.splines(problem)
    # Between mirrors, a coefficient's force counts by its share of the cell.
    margins = list(enumerate(splines.offsets)) if slab.mirrored else []
    for load, stress in enumerate(stresses):
        inverse.set_parity(odd[load])
        for row, offsets in margins:
            slab.reflect(stress[:, row], offsets, splines.odd[row] + odd[load])
            stress[:, row] *= slab.shares(offsets)
        shift = slab.field(scheme.components)
        solver.minimize(shift, partial(divergence, stress), partial(_is_small, allowed[load]))
        for planes, strain in stencil.strains([shift], None):
            stress[planes] += np.moveaxis(weights[index[planes]], -1, 1) * strain[:, 0]
        divergence(stress, solver.vectors[0])
        leftovers[load] = abs(inverse.apply(solver.vectors[0]))
        for row, offsets in margins:
            stress[:, row] /= np.maximum(slab.shares(offsets), 1 / 8)
            slab.reflect(stress[:, row], offsets, splines.odd[row] + odd[load])
    return leftovers


def _is_small(allowed: float, so_far: History) -> bool:
    """Past a fall by 1e-26, the iteration would only chase its own round-off."""
    return so_far.squares[-1] <= max(allowed, 1e-26 * so_far.squares[0])
