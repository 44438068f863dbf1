"""One cell problem in the span of some solved fields, for any phases.

A displacement that was admissible for one set of phases is so for all, and likewise a stress in
equilibrium. Energies are linear in each phase's moduli, so the fields' moments in each phase are
all that has to be kept. Only solid phases appear here.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from moduli import plane_metrics, voigt
from moduli.errors import Array
from moduli.roundoff import SUM_NOISE, roundoff_margin

_ROUNDING = 1e-12  # of a field's energy, term by term: more than its moments can have lost


@dataclass(frozen=True, eq=False)
class Span:
    """Moments of the fields, as shares of the whole cell and in each phase's own axes.

    Attributes:
        loads: [mean strain, field], what each field has or, for a stress, does work on.
        first: [phase, row, field].
        second: [phase, row, row, field, field].
    """

    loads: Array
    first: Array
    second: Array

    @cached_property
    def squares(self) -> Array:
        """The mean square of each row of each field, as [phase, row, field]."""
        return np.einsum("prrnn->prn", self.second).copy()

    def rounding(self, metric: Array) -> Array:
        """More than round-off has done to each field's energy, or to its work on any other."""
        return _ROUNDING * np.einsum("prr,prn->n", np.abs(metric), self.squares)

    def gram(self, metric: Array) -> Array:
        """The fields' energies in `metric[phase, row, row]`, raised past their round-off."""
        return paired(metric, self.second) + np.diag(self.rounding(metric))

    def work(self, values: Array) -> Array:
        """The mean of each field times `values[phase, row]`."""
        return np.tensordot(values, self.first, 2)


def paired(metric: Array, second: Array) -> Array:
    """The sum of `metric[phase, row, row]` times `second[phase, row, row, field, field]`."""
    flat = second.reshape(metric.size, -1)
    if np.iscomplexobj(metric):  # or NumPy would make a complex copy of the moments
        return paired(metric.real, second) + 1j * paired(metric.imag, second)
    return (metric.ravel() @ flat).reshape(second.shape[3:])


def solved(gram: Array, right: Array) -> Array:
    """Solve gram @ x = right, with the fields scaled alike: their energies span the contrast."""
    sizes = np.abs(np.diagonal(gram))
    scale = np.where(sizes > 0, sizes, np.inf)[:, None] ** -0.5  # a field may be zero
    return scale * np.linalg.solve(scale * gram * scale.T + np.diag(sizes == 0), scale * right)


def _noise(gram: Array, amounts: Array) -> Array:
    """A matrix [load, load] above the round-off in the energy of `amounts[field, load]`.

    Nearly dependent fields take large amounts, whose energies cancel.
    """
    return np.diag(SUM_NOISE * np.abs(np.diagonal(gram)) @ amounts**2)


def _greatest(gram: Array, work: Array) -> Array:
    """A floor under the greatest 2 work . amounts - amounts . gram . amounts, as [load, load]."""
    amounts = solved(gram, work.T)
    return voigt.symmetric((2 * work - amounts.T @ gram) @ amounts) - _noise(gram, amounts)


@dataclass(frozen=True, eq=False)
class ReducedProblem:
    """Strains that bound the energy from above, and perhaps stresses that do so from below.

    Attributes:
        kind: "symmetric" stresses; or plane ones, in the "translated" or the "korn" norm of
            `plane_metrics`; or "none".
        operator: [row, (component, direction)], the strain of a gradient.
        cross: [phase, row of a strain, row of a stress, field, field], for plane stresses.
        leftovers: [field], a stress's divergence, squared, to be divided by the least modulus.
    """

    tensor: str
    rows: Array
    fractions: Array
    kind: str
    allowance: float
    operator: Array
    strains: Span
    stresses: Span | None = None
    cross: Array | None = None
    leftovers: Array | None = None

    def _energies(self, metric: Array, free: Array | None) -> Array:
        """The energy matrix of the strains, and last of the `free[phase, row]` strain.

        They are raised past their round-off.
        """
        energies = paired(metric, self.strains.second)
        if free is not None:
            pushed = np.einsum("prs,ps->pr", metric, free)
            side = -self.strains.work(pushed)
            own = self.fractions @ (pushed * free).sum(axis=1)
            energies = np.block([[energies, side[:, None]], [side, own]])
        return energies + np.diag(self._rounding(metric, free))

    def _rounding(self, metric: Array, free: Array | None) -> Array:
        rounding = self.strains.rounding(metric)
        if free is None:
            return rounding
        own = np.einsum("p,prr,pr->", self.fractions, np.abs(metric), free**2)
        return np.append(rounding, _ROUNDING * own)

    def upper(self, moduli: Array, free: Array | None = None) -> tuple[Array, Array]:
        """The least energy [load, load], and the amounts [field, load] that have it.

        With a `free` strain, the last load is a temperature rise. Complex moduli give an estimate.
        """
        return self._least(self._energies(moduli, free))

    def _least(self, energies: Array) -> tuple[Array, Array]:
        loads = self.strains.loads
        count, fields = loads.shape
        both = solved(energies[:fields, :fields], np.hstack([loads.T, -energies[:fields, fields:]]))
        amounts = both[:, :count]
        for _ in range(2):  # the first inverse is as badly conditioned as the cell
            amounts = amounts @ np.linalg.inv(loads @ amounts)
        if len(energies) > fields:
            heated = both[:, count:] - amounts @ (loads @ both[:, count:])
            amounts = np.block([[amounts, heated], [np.zeros(count), 1]])
        return voigt.symmetric(amounts.T @ energies @ amounts), amounts

    def bounds(
        self, moduli: Array, free: Array | None, condition: float = 1.0
    ) -> tuple[Array, Array | None, Array]:
        """The energy, and its lower and upper bounds. See `roundoff_margin` for `condition`."""
        energies = self._energies(moduli, free)
        energy, amounts = self._least(energies)
        if self.stresses is None:
            return energy, None, energy
        count = len(self.strains.loads)
        noise = _noise(energies, amounts)
        if self.kind == "symmetric":
            lower = self._complementary(self.stresses, moduli, free)
        else:
            # The energy was raised past its round-off, and here it must err the other way.
            raised = amounts.T * self._rounding(moduli, free) @ amounts
            error = self._plane_error(self.stresses, moduli, free, amounts)
            lower = energy - 2 * raised - noise - error

        imposed = np.ones((len(moduli), 1, len(energy)))  # each load's size
        if free is not None:
            imposed[:, 0, -1] = np.linalg.norm(free, axis=1)
        margin = self.allowance * energy + roundoff_margin(energy, moduli, imposed, condition)
        lower = voigt.symmetric(lower) - margin
        if not voigt.is_positive_definite(lower[:count, :count]):
            lower = np.zeros_like(lower)
        return energy, lower, energy + noise + margin

    def _complementary(self, stresses: Span, moduli: Array, free: Array | None) -> Array:
        gram = stresses.gram(np.linalg.inv(moduli))
        leftovers = self.leftovers
        if leftovers is None:  # a 3D mesh's model from 0.3 has only the allowance that covers them
            leftovers = (self.allowance / 2) ** 2 * stresses.squares.sum(axis=(0, 1))
        # (a + b)^2 <= (1 + share) a^2 + (1 + 1 / share) b^2, for the energy and the leftover.
        price = len(gram) * leftovers / np.linalg.eigvalsh(moduli).min()
        share = float(np.clip(np.sqrt(np.median(price / np.diag(gram).clip(1e-300))), 1e-15, 1e-3))
        gram = (1 + share) * gram + np.diag((1 + 1 / share) * price)
        work = stresses.loads if free is None else np.vstack([stresses.loads, -stresses.work(free)])
        return _greatest(gram, work)

    def _plane_error(
        self, stresses: Span, moduli: Array, free: Array | None, amounts: Array
    ) -> Array:
        """The Prager-Synge error between the displacement of `amounts` and the nearest stress."""
        assert self.cross is not None
        to_flux = self.operator.T @ moduli
        coefficients, size = to_flux @ self.operator, self.operator.shape[1]
        metric = np.zeros(stresses.second.shape[:3])
        if self.kind == "korn":  # two more rows hold the skew part and its mean
            metric[:, :size, :size], price = plane_metrics.korn_parts(coefficients)
            metric[:, size:, size:] = price[:, None, None] * np.eye(2)
        else:
            metric = np.linalg.inv(coefficients + plane_metrics.translation(coefficients))
        metric = voigt.symmetric(metric)
        mixed = to_flux.swapaxes(1, 2) @ metric[:, :size]
        between = paired(mixed, self.cross)
        if free is not None:
            between = np.vstack([between, -stresses.work(np.einsum("pr,prk->pk", free, mixed))])
        own = self._energies(voigt.symmetric(mixed[..., :size] @ to_flux), free)
        nearest = _greatest(stresses.gram(metric), amounts.T @ between)
        return amounts.T @ own @ amounts + _noise(own, amounts) - nearest
